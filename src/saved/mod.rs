//! Saved distributions: one versioned NumPy archive with the vector and its model.
//!
//! `docs/saved-files.md` describes the format.

mod header;
mod npz;
mod pieces;
mod read;
mod vector;
mod write;

pub(crate) use read::Saved;
pub(crate) use write::Template;
