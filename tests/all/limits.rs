//! Limits and interrupts hold from the first byte.
