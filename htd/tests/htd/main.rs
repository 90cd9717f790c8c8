//! Every operation against dense arrays, and at 2,000 dimensions against closed forms.

mod arithmetic;
mod blocks;
mod dense;
mod operators;
mod support;
mod trees;
mod vectors;
mod wide;
