//! The simulator, against exact answers.
