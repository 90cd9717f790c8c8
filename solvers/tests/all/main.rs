//! Integration tests, in one binary to save link time.

mod analyses;
mod certify;
mod compact;
mod full;
mod lumping;
mod sets;
mod sweep;
