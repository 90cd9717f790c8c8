//! The Galerkin system of one node.

use tuckov_htd::blocks::{Core, LocalOperator, Role, Scratch};
use tuckov_htd::dense::{Lu, Matrix, axpy, dot, norm, scale};

use super::batched_lu::Pattern;
use super::coarse::{Coarse, CoarseSolver};
use super::krylov::{Gmres, Preconditioned};
use super::precondition::{BlockJacobi, Rotation};
use super::system::{Kind, LocalEffort};
use crate::{Halt, Monitor};

/// Systems up to this size are factored at once, which is quicker than their preconditioner.
const DIRECT: usize = 64;

/// `operator * correction = residual`.
pub(super) struct LocalSystem<'a> {
    pub around: LocalOperator<'a>,
    pub patterns: &'a [Pattern],
    pub kind: Kind,
    pub role: Role,
    /// The unit vector of the weights. The range of a singular operator is taken orthogonal to it.
    pub unit: &'a Core,
    /// Where lost mass comes back, with the mass one.
    pub restart: Option<&'a Core>,
    pub iterate: &'a Core,
    /// Whether the iterate is no distribution.
    pub signed: bool,
    /// Whether the chain of the blocks and the site's states is far slower than the rest.
    pub slow: bool,
    pub effort: LocalEffort,
    pub monitor: &'a Monitor,
}

/// What the local solves share.
#[derive(Default)]
pub(super) struct Workspace {
    pub scratch: Scratch,
    pub gmres: Gmres,
    /// The products with the local operator in the last solve.
    pub products: usize,
}

impl LocalSystem<'_> {
    /// A correction that reduces the residual.
    pub fn solve(&self, residual: Core, work: &mut Workspace) -> Result<Core, Halt> {
        let size = residual.values.len();
        if size <= DIRECT
            && let Some(correction) = self.directly(&residual)
        {
            return Ok(correction);
        }
        let fallback = (size <= self.effort.direct_at_need
            && self.monitor.admit(3 * size * size).is_ok())
        .then(|| residual.clone());
        let (correction, left) = self.iteratively(residual, work)?;
        let fallback = fallback.filter(|_| left > self.effort.reduction.sqrt());
        Ok(fallback.and_then(|residual| self.directly(&residual)).unwrap_or(correction))
    }

    fn directly(&self, residual: &Core) -> Option<Core> {
        let size = residual.values.len();
        let border = Border::new(self.kind, self.unit, self.iterate, self.restart);
        let mut matrix = assembled(&self.around, residual, size + usize::from(border.is_some()));
        if let Some(Border { gauge, slack, .. }) = &border {
            let rate = (0..size).map(|i| matrix.row(i)[i].abs()).sum::<f64>() / size as f64;
            (0..size).for_each(|i| matrix.row_mut(i)[size] = rate * slack.values[i]);
            axpy(rate, &gauge.values, &mut matrix.row_mut(size)[..size]);
        }
        let mut correction = residual.clone();
        correction.values.resize(matrix.rows(), 0.0);
        Lu::new(matrix.view()).ok()?.solve(&mut correction.values);
        correction.values.truncate(size);
        norm(&correction.values).is_finite().then_some(correction)
    }

    /// The correction, and the share of the residual that it leaves.
    fn iteratively(&self, residual: Core, work: &mut Workspace) -> Result<(Core, f64), Halt> {
        let node = self.around.node;
        let rotation = Rotation::new(&self.around)?;
        let around = rotation.operator(&self.around);
        let [unit, iterate] = [self.unit, self.iterate].map(|c| rotation.forward(node, c.clone()));
        let restart = self.restart.map(|restart| rotation.forward(node, restart.clone()));
        let border = Border::new(self.kind, &unit, &iterate, restart.as_ref());
        let shapes = Some(&iterate).filter(|_| self.slow && !self.signed);
        let coarse = (self.slow || node.blocks.len() > 1)
            .then(|| Coarse::new(&around, self.role, &unit, shapes));
        let coarse =
            coarse.flatten().map(|coarse| coarse.factored(self.kind, restart.is_some(), &unit));
        let (mut residual, mut correction) = (rotation.forward(node, residual).values, iterate);
        correction.values.fill(0.0);
        let Workspace { scratch, gmres, products } = work;
        let jacobi = BlockJacobi::new(&around, self.patterns);
        let mut system = Rotated {
            around,
            jacobi,
            coarse,
            unit,
            border,
            scratch,
            products,
            monitor: self.monitor,
        };
        let (start, mut left) = (norm(&residual), 1.0);
        let LocalEffort { reduction, restart, cycles, .. } = self.effort;
        for _ in 0..cycles {
            let before = left;
            left = gmres.cycle(
                &mut system,
                &mut residual,
                &mut correction.values,
                restart,
                reduction * start,
            )? / start;
            if left <= reduction || left > 0.8 * before {
                break;
            }
        }
        Ok((rotation.back(node, correction), left))
    }
}

/// The row and the column that make a singular system regular.
struct Border {
    /// The operator's null vector.
    null: Core,
    /// Corrections are orthogonal to this.
    gauge: Core,
    /// Any multiple of this may be added to the right side.
    slack: Core,
}

impl Border {
    fn new(kind: Kind, unit: &Core, iterate: &Core, restart: Option<&Core>) -> Option<Self> {
        let anchor = || restart.unwrap_or(unit).clone();
        match kind {
            Kind::Stationary => {
                let null = normalized(iterate.clone());
                Some(Self { gauge: null.clone(), null, slack: anchor() })
            }
            Kind::Poisson => {
                Some(Self { null: unit.clone(), gauge: anchor(), slack: unit.clone() })
            }
            Kind::Regular => None,
        }
    }
}

struct Rotated<'a> {
    around: LocalOperator<'a>,
    jacobi: BlockJacobi<'a>,
    coarse: Option<CoarseSolver>,
    unit: Core,
    border: Option<Border>,
    scratch: &'a mut Scratch,
    products: &'a mut usize,
    monitor: &'a Monitor,
}

impl Preconditioned for Rotated<'_> {
    fn precondition(&mut self, x: &mut [f64]) {
        let coarse = self.coarse.as_ref().map(|solver| (&solver.coarse, solver.solve(x)));
        self.jacobi.solve(&self.unit, x);
        coarse.into_iter().for_each(|(coarse, values)| coarse.prolong(&values, x));
        if let Some(Border { null, gauge, .. }) = &self.border {
            axpy(-dot(&gauge.values, x), &null.values, x);
        }
    }

    fn multiply(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Halt> {
        self.monitor.check()?;
        *self.products += 1;
        out.fill(0.0);
        self.around.add_product(1.0, &self.unit, x, out, self.scratch);
        if let Some(Border { slack, .. }) = &self.border {
            axpy(-dot(&self.unit.values, out), &slack.values, out);
        }
        Ok(())
    }
}

pub(super) fn normalized(mut core: Core) -> Core {
    scale(1.0 / norm(&core.values), &mut core.values);
    core
}

/// The local operator on cores in the shape of `core`, in the corner of a matrix of this size.
fn assembled(around: &LocalOperator, core: &Core, size: usize) -> Matrix {
    let mut matrix = Matrix::zeros(size, size);
    for (link, coefficient) in around.operator.links() {
        let (from, to) = (core.shape(around.node, link.from), core.shape(around.node, link.to));
        let (first_row, first_column) = (core.range(link.to).start, core.range(link.from).start);
        let factors = [0, 1, 2].map(|leg| &around.factors[leg][link.channels[leg]]);
        factors[0].for_each(from[0], |i0, j0, a| {
            factors[1].for_each(from[1], |i1, j1, b| {
                let row = first_row + (i0 * to[1] + i1) * to[2];
                let column = first_column + (j0 * from[1] + j1) * from[2];
                factors[2].for_each(from[2], |i2, j2, c| {
                    matrix.row_mut(row + i2)[column + j2] += coefficient * a * b * c
                });
            });
        });
    }
    matrix
}
