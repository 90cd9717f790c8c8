//! The readers and writers, against closed forms, published values and each other.

mod apnn;
mod corpus;
mod encodings;
mod export;
mod foreign;
mod fuzz;
mod jani;
mod limits;
mod matrices;
mod measures;
mod nets;
mod petri_tools;
mod prism;
mod properties;
mod support;
