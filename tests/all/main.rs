//! End-to-end tests, in one binary to save link time.

mod analyses;
mod certify;
mod cluster;
mod command;
mod compile;
mod contract;
mod digits;
mod examples;
mod formats;
mod growth;
mod hints;
mod known_faults;
mod limits;
mod logic;
mod lumping;
mod manual;
mod page;
mod released;
mod saved;
mod shell;
mod simulation;
mod storm;
mod sweep;
mod trust;
mod unbounded;
