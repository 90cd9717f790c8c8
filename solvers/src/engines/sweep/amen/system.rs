//! The linear systems that are solved, and what is asked of a pass.

use std::borrow::Cow;

use tuckov_htd::blocks::{BlockTensor, Operator, Role, Weights};

/// What is known about the operator `M` of `M x = b`, with `w` for the unit vector of the weights.
/// The two singular kinds also take a chain that loses mass, with a [`System::restart`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// `w' M = 0` and `b = 0`: the solution with `w' x = 1`.
    Stationary,
    /// `M w = 0`: a solution of `M x = b - c w`, for the one `c` that has any.
    Poisson,
    /// `M` is nonsingular.
    Regular,
}

/// A linear system in weighted vectors.
pub(crate) struct System {
    pub kind: Kind,
    /// Of the solution. A function solves the system with the transposed operator.
    pub role: Role,
    /// Their unit vector stays in every basis, so each projected generator conserves probability.
    pub weights: Weights,
    pub right_side: Option<BlockTensor>,
    /// The distribution, of mass one, in which lost mass comes back. That term makes `M` singular.
    /// It is never formed: it is whatever balances the flows, so rounding hides no small loss.
    pub restart: Option<BlockTensor>,
}

/// A term of a right side.
pub(crate) struct Source<'a> {
    pub coefficient: f64,
    pub operator: Cow<'a, Operator>,
    pub tensor: BlockTensor,
}

/// How one pass treats the bases.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// The share of the norm that the truncations may drop together.
    pub tolerance: f64,
    pub max_rank: usize,
    pub local: LocalEffort,
    /// Whether the weights follow the iterate, which must be a distribution.
    pub reweight: bool,
}

/// What a pass saw.
#[derive(Clone, Copy, Default, Debug)]
pub(crate) struct Pass {
    /// The largest correction of a core, relative to the core.
    pub step: f64,
    /// The largest local residual before its solve.
    pub residual: f64,
    /// The sum of the squares of the local residuals, each of which is what its node can mend.
    pub squares: f64,
    /// The norm of the iterate.
    pub norm: f64,
    /// Whether the rank limit cut more than the tolerance allows.
    pub capped: bool,
    /// Whether a correction was cut short, so that the step tells nothing of the error.
    pub clipped: bool,
}

/// How hard the local systems are worked at.
#[derive(Clone, Copy)]
pub(crate) struct LocalEffort {
    /// The share of its residual that a solve may leave.
    pub(super) reduction: f64,
    pub(super) restart: usize,
    pub(super) cycles: usize,
    /// Systems up to this size are factored when GMRES fails.
    pub(super) direct_at_need: usize,
    /// The longest correction, relative to the core.
    pub(super) trust: f64,
}

impl LocalEffort {
    /// The bases limit the accuracy anyway.
    pub const USUAL: Self =
        Self { reduction: 0.02, restart: 30, cycles: 2, direct_at_need: 400, trust: f64::INFINITY };
    /// For weights under which a projected system has false slow modes, which a solve would blow up.
    pub const CAUTIOUS: Self = Self { trust: 0.08, ..Self::USUAL };
    /// For slow modes, which show in the residual only when little else is left.
    pub const THOROUGH: Self =
        Self { reduction: 1e-4, restart: 120, direct_at_need: 700, ..Self::USUAL };

    /// For an implicit step that lasts this many of the fastest moves. The residual of a slow mode
    /// is smaller by that factor, and must not be left.
    pub fn implicit(stiffness: f64) -> Self {
        let reduction = (0.1 / stiffness).clamp(1e-12, Self::THOROUGH.reduction);
        Self { reduction, ..if stiffness > 100.0 { Self::THOROUGH } else { Self::USUAL } }
    }
}
