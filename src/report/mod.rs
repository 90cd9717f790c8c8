//! The result of an analysis, and its four forms: table, JSON, CSV and HTML.

mod canvas;
mod cell;
mod chart;
mod csv;
mod ending;
mod heat;
mod html;
mod json;
mod outcome;
mod parcel;
mod rows;
mod table;
mod text;

pub(crate) use cell::Cell;
pub(crate) use chart::{Chart, Curves, TreeNode};
pub(crate) use ending::Ending;
pub(crate) use heat::{Axis, HeatMap};
pub(crate) use outcome::status_name;
pub use outcome::{Derivative, Measure, Report};
pub(crate) use parcel::Parcel;
pub(crate) use rows::{Form, Rows};
pub(crate) use table::Table;

#[cfg(test)]
mod tests;
