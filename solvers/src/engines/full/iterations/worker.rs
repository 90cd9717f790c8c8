//! From the method that was asked for to its steps.

use tuckov_htd::dense;

use super::decompositional::Decompositional;
use super::relaxation::{richardson, symmetric_sweeps};
use super::{bicgstab::bicgstab, gmres::Restarts, idrstab::idrstab, round::Round};
use super::{sor::Sor, tfqmr::tfqmr};
use crate::defaults::{JACOBI_OMEGA, POWER_STEP};
use crate::engines::full::{blocks::Blocks, direct::Eliminator, multilevel::Multilevel};
use crate::engines::full::{operator::Splitting, run::Run, system::System};
use crate::{Halt, Method, Preconditioner, Settings, Stop};

/// The default relaxation of the block methods, which keeps them from being periodic.
const BLOCK_OMEGA: (f64, f64) = (0.9, 0.98);
/// The default orders `s` and `l` of IDR(s)STAB(l). Its memory grows with their product.
const IDR_ORDERS: (usize, usize) = (4, 2);

/// A method, with what it remembers between rounds.
#[derive(Default)]
pub(super) enum Worker {
    Richardson(f64),
    Sor(Sor),
    SymmetricSweeps,
    Decompositional(Decompositional),
    Multilevel(Multilevel),
    #[default]
    Bicgstab,
    Tfqmr,
    Idrstab(usize, usize),
    Gmres(Restarts),
    Gmr(Restarts),
}

impl Worker {
    pub(super) fn new(system: &System, settings: &Settings, run: &mut Run) -> Result<Self, Halt> {
        let relaxed = |default| Self::Richardson(settings.omega.unwrap_or(default));
        Ok(match settings.method {
            Method::Power => Self::Richardson(POWER_STEP / dense::max_abs(&system.diagonal)),
            Method::Jacobi => relaxed(JACOBI_OMEGA),
            Method::BlockJacobi => relaxed(BLOCK_OMEGA.0),
            Method::BlockGaussSeidel => relaxed(BLOCK_OMEGA.1),
            Method::Lu => Self::Richardson(1.0),
            Method::GaussSeidel => Self::Sor(Sor::gauss_seidel()),
            Method::Sor => Self::Sor(Sor::new(settings.omega)),
            Method::Decompositional => Self::Decompositional(Decompositional::new(system, run)?),
            Method::Multilevel => Self::Multilevel(Multilevel::new(system, settings.cycle, run)?),
            Method::Tfqmr => Self::Tfqmr,
            Method::Idrstab => Self::Idrstab(
                settings.shadow.unwrap_or(IDR_ORDERS.0),
                settings.degree.unwrap_or(IDR_ORDERS.1),
            ),
            Method::Gmres => Self::Gmres(Restarts::new(settings.restart, false)),
            Method::Gmr => Self::Gmr(Restarts::new(settings.restart, true)),
            _ => Self::Bicgstab,
        })
    }

    /// The part of the matrix that the method solves with.
    pub(super) fn splitting(
        &self,
        system: &System,
        settings: &Settings,
        run: &mut Run,
    ) -> Result<Splitting, Halt> {
        // The rule on the residual is about the residual without a preconditioner.
        let is_plain = settings.stop == Stop::Residual2 && settings.method != Method::Auto;
        let mut blocks = || Blocks::new(system, settings.inner, run);
        Ok(match (settings.method, settings.preconditioner) {
            (Method::Jacobi, _) => Splitting::Diagonal,
            (Method::BlockJacobi, _) => Splitting::BlockDiagonal(blocks()?),
            (Method::BlockGaussSeidel, _) => Splitting::BlockLower(blocks()?),
            (Method::Lu, _) => {
                let mut eliminator = Eliminator { refines: true, ..Eliminator::default() };
                Splitting::Factors(eliminator.factor(system, f64::INFINITY, run)?)
            }
            _ if !self.is_krylov() => Splitting::None,
            (_, Preconditioner::None) => Splitting::None,
            (_, Preconditioner::Auto) if is_plain => Splitting::None,
            (_, Preconditioner::Diagonal) => Splitting::Diagonal,
            (_, Preconditioner::BlockGaussSeidel) => Splitting::BlockLower(blocks()?),
            _ => Splitting::Symmetric,
        })
    }

    pub(super) fn is_krylov(&self) -> bool {
        use Worker::{Bicgstab, Gmr, Gmres, Idrstab, Tfqmr};
        matches!(self, Bicgstab | Tfqmr | Idrstab(..) | Gmres(_) | Gmr(_))
    }

    pub(super) fn run(&mut self, x: &mut Vec<f64>, round: &mut Round) -> Result<(), Halt> {
        match self {
            Self::Richardson(omega) => richardson(*omega, x, round),
            Self::Sor(sor) => sor.run(x, round),
            Self::SymmetricSweeps => symmetric_sweeps(x, round),
            Self::Decompositional(method) => method.run(x, round),
            Self::Multilevel(levels) => {
                while round.step() {
                    levels.cycle(round.operator.system, x, &round.run.monitor)?;
                }
                Ok(())
            }
            Self::Bicgstab => bicgstab(x, round),
            Self::Tfqmr => tfqmr(x, round),
            Self::Idrstab(s, l) => idrstab((*s, *l), x, round),
            Self::Gmres(restarts) => restarts.run(false, x, round),
            Self::Gmr(restarts) => restarts.run(true, x, round),
        }
    }
}
