//! Spares the adjoint solve the far reaches of a space whose mass sits in one corner.
//!
//! That solve would have to wait until the farthest state has drifted home. But every trap has a
//! state in which the expected distance from home does not fall. So it need only watch such
//! states, and the likely ones.

use crate::engines::full::{run::Run, system::System, vector};
use crate::{Halt, StateFunction};

/// The local states, of all components together, from which the way home may be long.
const LONG_WAY: usize = 300;
/// The probability from which a state is watched in any case.
const LIKELY: f64 = 1e-20;
/// The sweeps over which the drift is averaged.
const SWEEPS: usize = 8;
/// The fall in distance per sweep that counts as a drift.
const DRIFT: f64 = 0.02;

/// The states to watch, if they are at most a quarter of all.
pub(super) fn watched_states(
    adjoint: &System,
    x: &[f64],
    run: &mut Run,
) -> Result<Option<Vec<bool>>, Halt> {
    let sizes = adjoint.generator.sizes();
    let few = |count: usize| 4 * count <= x.len();
    if sizes.iter().sum::<usize>() < LONG_WAY || !few(x.iter().filter(|&&x| x >= LIKELY).count()) {
        return Ok(None);
    }
    run.borrow(3 * x.len())?;
    let local = |(component, marginal): (usize, Vec<f64>)| {
        let home = vector::argmax(marginal.iter().copied());
        let distance = |local: usize| local.abs_diff(home) as f64;
        StateFunction::local(component, (0..marginal.len()).map(distance).collect::<Vec<_>>())
    };
    let locals: Vec<_> = adjoint.layout.marginals(x).into_iter().enumerate().map(local).collect();
    let mut distance = adjoint.layout.values(&StateFunction::sum(sizes, &locals));
    let (mut before, mut half) = (adjoint.zeros(), adjoint.zeros());
    for _ in 0..SWEEPS {
        run.monitor.check()?;
        before.copy_from_slice(&distance);
        adjoint.smooth(None, &mut distance, &mut half);
    }
    vector::axpy(-1.0, &distance, &mut before);
    let watched: Vec<_> =
        x.iter().zip(before).map(|(&x, fall)| x >= LIKELY || fall < DRIFT).collect();
    Ok(few(watched.iter().filter(|&&watched| watched).count()).then_some(watched))
}
