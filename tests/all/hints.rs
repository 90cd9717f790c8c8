//! Likely slips get a hint, and errors name their cause.
