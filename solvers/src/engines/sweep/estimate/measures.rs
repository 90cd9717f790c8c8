//! The values of the measures under an iterate.

use std::sync::{Arc, OnceLock};

use tuckov_htd::Htd;
use tuckov_htd::blocks::{BlockTensor, Role, Weights, bilinear};
use tuckov_htd::dense::{axpy, dot, norm};

use crate::engines::sweep::setup::Setup;
use crate::{Halt, Monitor, StateFunction};

/// A function that varies by less than this share of its mean is constant but for rounding.
const CONSTANT: f64 = 1e-14;

/// A function of the state, laid out on the tree when first needed.
pub(crate) struct Measure {
    pub function: StateFunction,
    vector: OnceLock<Option<Htd>>,
}

impl Measure {
    pub fn new(function: StateFunction) -> Self {
        Self { function, vector: OnceLock::new() }
    }

    /// The component and the values of a function of one component.
    fn local(&self) -> Option<(usize, Vec<f64>)> {
        let span = Some(self.function.span()).filter(|span| span.len() == 1)?;
        let edges = self.function.layer(span.start).iter();
        let mut edges = edges.filter(|edge| (edge.from, edge.to) == (0, 0));
        let mut values = edges.next()?.weights.to_vec();
        edges.for_each(|edge| axpy(1.0, &edge.weights, &mut values));
        Some((span.start, values))
    }

    /// The norm of the weighted function. `masses` are the marginals of the weights.
    pub fn norm(&self, setup: &Setup, weights: &Weights, masses: &[Vec<f64>]) -> Result<f64, Halt> {
        let Some((component, values)) = self.local() else {
            return Ok(norm(&self.weighted(setup, weights)?.cores[setup.layout.root()].values));
        };
        Ok(values.iter().zip(&masses[component]).map(|(f, mass)| f * f * mass).sum::<f64>().sqrt())
    }

    /// The function times the root of the weights, with orthonormal bases.
    pub fn weighted(&self, setup: &Setup, weights: &Weights) -> Result<BlockTensor, Halt> {
        let mut tensor = self.raw(setup, weights)?;
        tensor.orthogonalize(&setup.layout);
        Ok(tensor)
    }

    /// The same with the function's own bases, which is far cheaper at a high rank.
    fn raw(&self, setup: &Setup, weights: &Weights) -> Result<BlockTensor, Halt> {
        let layout = &setup.layout;
        let vector = self.vector.get_or_init(|| {
            self.function.to_htd(&Arc::new(layout.tree.clone()), &layout.sizes).ok()
        });
        let vector = vector.as_ref().ok_or(Halt::Breakdown)?;
        let mut tensor = BlockTensor::restricted(layout, vector);
        weights.multiply(layout, Role::Function.exponent(), &mut tensor);
        Ok(tensor)
    }
}

/// The inner product of each measure with a weighted iterate, and the iterate's marginals.
pub(crate) fn evaluate(
    setup: &Setup,
    measures: &[Measure],
    weights: &Weights,
    iterate: &BlockTensor,
) -> Result<(Vec<f64>, Vec<Vec<f64>>), Halt> {
    let layout = &setup.layout;
    let marginals = setup.marginals(weights, iterate).of_modes(layout);
    let value = |measure: &Measure| match measure.local() {
        Some((component, values)) => Ok(dot(&values, &marginals[component])),
        None => Ok(bilinear(layout, &measure.raw(setup, weights)?, &setup.identity, iterate)),
    };
    Ok((measures.iter().map(value).collect::<Result<_, Halt>>()?, marginals))
}

/// The norm of a weighted function, and of its part that varies. That is zero for a constant,
/// whose adjoint is zero too: solving for it would chase rounding errors.
pub(crate) fn spread(
    setup: &Setup,
    weights: &Weights,
    function: &BlockTensor,
    reserved: usize,
    monitor: &Monitor,
) -> Result<(f64, f64), Halt> {
    let unit = weights.unit(&setup.layout);
    let mean = bilinear(&setup.layout, function, &setup.identity, &unit);
    let varying = setup.distance([function, &unit], mean, reserved, monitor)?;
    Ok((varying.hypot(mean), if varying <= CONSTANT * mean.abs() { 0.0 } else { varying }))
}
