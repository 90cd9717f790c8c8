//! Lumping before a model is compiled, and lumped chains as models.
//!
//! `docs/lumping.md` describes the whole. The lumping of generators is in the solvers.

mod model;
mod symmetry;

use num_bigint::BigUint;
use tuckov_solvers::{Lump, Monitor};

pub(crate) use self::model::network_of;
pub(crate) use self::symmetry::{Counting, Family, Symmetry, Wishes};
use crate::compile::{self, CompileError, CompileOptions, Compiled};
use crate::network::{Expr, Network};

/// `auto` sets so many units apart for the measures. Beyond that it averages over the units.
const MOST_APART: usize = 3;

/// The unlumped model is compiled for its sizes if no component has more local states than this,
/// or than twice the largest of the counted model.
const CHEAP: usize = 20_000;

/// A counted model, compiled.
pub(crate) struct Counted {
    pub counting: Counting,
    pub compiled: Compiled,
}

/// What is known of the model without its counting.
pub(crate) enum Uncounted {
    Compiled(Box<Compiled>),
    Large { states: BigUint, dimensions: usize },
}

/// Compiles a model with its interchangeable units counted, if it has any that are worth it.
///
/// In `wishes`, the measures are `averaged`. Ordinary lumping fixes them. A search that the
/// monitor stops finds nothing, and leaves it to the compiler to say why.
pub(crate) fn count(
    network: &Network,
    wishes: &Wishes,
    mode: Lump,
    options: &CompileOptions,
    monitor: &Monitor,
) -> Result<Option<Counted>, CompileError> {
    compile::check::network(network, monitor)?;
    let exprs = [wishes.fixed, wishes.averaged].concat();
    let ordinary = Wishes { fixed: &exprs, averaged: &[], ..*wishes };
    let mut wishes = if mode == Lump::Ordinary { &ordinary } else { wishes };
    let Some(mut symmetry) = Symmetry::find(network, wishes, monitor) else { return Ok(None) };
    if mode == Lump::Auto && !symmetry.keeps(wishes.averaged) {
        let apart = Symmetry::find(network, &ordinary, monitor);
        if symmetry.units() <= apart.as_ref().map_or(0, Symmetry::units) + MOST_APART {
            let Some(apart) = apart else { return Ok(None) };
            (symmetry, wishes) = (apart, &ordinary);
        }
    }
    while let Some((counting, most)) = symmetry.propose(wishes, monitor) {
        let options = options.clone().counting(counting.first_count(), most);
        match compile::compile(counting.network(), &options, monitor) {
            Ok(compiled) => return Ok(Some(Counted { counting, compiled })),
            Err(error) if error.ends_the_run() => return Err(error),
            // A fault of the model is reported in its own terms when it is compiled as it is.
            Err(_) if !symmetry.retreat() => break,
            Err(_) => {}
        }
    }
    Ok(None)
}

impl Counting {
    /// The sizes of the model as it was given. `compiled` is the counted one.
    pub fn uncounted(
        &self,
        compiled: &Compiled,
        monitor: &Monitor,
    ) -> Result<Uncounted, CompileError> {
        let largest = compiled.states().sizes().iter().max().copied().unwrap_or(0);
        Ok(match compile::compile_if_cheap(self.source(), CHEAP.max(2 * largest), monitor)? {
            Ok(compiled) => Uncounted::Compiled(Box::new(compiled)),
            Err(dimensions) => {
                Uncounted::Large { states: self.source_states(compiled), dimensions }
            }
        })
    }

    /// Whether an expression reads single units, which the counts cannot tell apart.
    pub fn singles_out(&self, expr: &Expr) -> bool {
        self.translate(expr).is_none_or(|translation| translation.averaged)
    }
}
