//! The logic of properties, which knows no file format and no engine.
//!
//! A reader gives a [`Formula`]. A [`Plan`] reduces the formulas of a run to few kinds of node, and
//! shares the equal ones. Its *leaves* are what an engine has to find. The plan combines their
//! estimates, and a [`Batch`] says how much tighter they must be.

pub(crate) mod arithmetic;
mod formula;
mod goal;
mod lower;
mod ltl;
mod plan;
mod product;

pub(crate) use formula::{Filter, Kind, Path};
pub use formula::{Formula, Interval};
pub(crate) use goal::{Batch, Goal, tighter};
pub(crate) use plan::{Id, Leaf, Ltl, Node, Operator, Plan, Start};
pub(crate) use product::{Labelled, Product};
