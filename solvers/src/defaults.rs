//! The tuned numbers that steer the choice of an engine or a method, each with its reason.
//!
//! Work is counted in the sweep's multiplications, so that the choice among the numerical engines
//! does not depend on the clock.

use std::ops::RangeInclusive;
use std::time::Duration;

/// The multiplications that one core makes in a second, to word a forecast.
pub(crate) const FLOPS_PER_SECOND: f64 = 1e10;
/// Without a time limit, a run ends once its forecast passes this much work: hours.
pub(crate) const ENDLESS: f64 = 1e14;
/// The most closed classes of two or more states that are told apart. Each costs a search.
pub(crate) const MOST_CLASSES: usize = 5_000;

/// The doubles per state that the default method on full vectors holds.
pub(crate) const FULL_DOUBLES_PER_STATE: usize = 9;
/// The work per state of one product with the generator on full vectors.
pub(crate) const FULL_PRODUCT: f64 = 200.0;
/// The products of a usual linear solve on full vectors.
pub(crate) const FULL_SOLVE_PRODUCTS: f64 = 50.0;
/// On a grid of long queues they are more: so many for each step along its shortest side.
pub(crate) const FULL_PRODUCTS_PER_SIDE: f64 = 4.0;
/// The products that uniformization needs beyond the expected jumps.
pub(crate) const POISSON_TAIL: f64 = 30.0;
/// From this many jumps on, implicit steps keep the work from growing with the time.
pub(crate) const STIFF_JUMPS: f64 = 3e3;
/// Up to this many states, elimination is the quickest method whatever its fill.
pub(crate) const ALWAYS_DIRECT: usize = 600;
/// So it is on a band matrix up to this width, such as that of one long queue with phases.
pub(crate) const NARROW_BAND: usize = 24;
/// The default relaxation of Jacobi's method. Below 1, no chain makes it periodic.
pub(crate) const JACOBI_OMEGA: f64 = 0.75;
/// The step of the power method, times the largest rate. Below 1, for the same reason.
pub(crate) const POWER_STEP: f64 = 0.999;

/// The work of a usual linear solve by the sweep: that of 600,000 states on full vectors.
pub(crate) const SWEEP_SOLVE: f64 = 6e9;
/// The work of the sweep's shortest run through time.
pub(crate) const SWEEP_TRANSIENT: f64 = 1.2e11;
/// Its work per jump on a stiff chain, measured as for [`SWEEP_SOLVE`].
pub(crate) const SWEEP_PER_JUMP: f64 = 1.2e8;
/// A set of states that is no product seldom compresses well, and costs this factor more...
pub(crate) const CONSTRAINED: f64 = 5.0;
/// ...unless the relative tolerance is at least this.
pub(crate) const LOOSE_TOLERANCE: f64 = 1e-4;
/// Nor does a linear solve if each component is one site of a core, with at most so many sectors beside it.
pub(crate) const LIGHT_SIZES: RangeInclusive<usize> = 17..=160;
pub(crate) const FEW_SECTORS: usize = 16;
/// With so few components, the cores of a tree are about as large as the full vector.
pub(crate) const TOO_FEW_COMPONENTS: usize = 3;
/// That is not so in the long run if each is a queue this long, as the ranks stay far below that.
pub(crate) const LONG_SIDE: f64 = 30.0;

/// The time that the numerical engines have to themselves. Most small models need no more.
pub(crate) const HEAD_START: Duration = Duration::from_millis(500);
/// A simulation's share of the time while it has nothing to gain. It keeps its forecast fresh.
pub(crate) const SHARE_BEHIND: f64 = 0.04;
/// Its share while nobody has a useful answer.
pub(crate) const SHARE_OPEN: f64 = 0.15;
/// Its share when it is about to win. The rest guards against a wrong forecast.
pub(crate) const SHARE_FAVOURITE: f64 = 0.85;
/// A relative error that gives two digits, which is worth having even if the tolerance is missed.
pub(crate) const USEFUL_ERROR: f64 = 6e-3;
/// The factor by which better control variates often beat the forecast of a simulation.
pub(crate) const OPTIMISM: f64 = 10.0;
/// A relative error that would take a simulation days to better.
pub(crate) const BEYOND_SIMULATION: f64 = 1e-5;
/// A forecast of more seconds than this is not waited for, unless a time limit asks for it.
pub(crate) const HOURS: f64 = 3600.0;
/// The seconds that such a run gets for a rough answer: after a quick failure, and at most.
pub(crate) const PATIENCE: (f64, f64) = (10.0, 100.0);
