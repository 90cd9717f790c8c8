//! Restarted GMRES on full vectors, with a fixed restart length or a growing one (GMR).

use super::Round;
use crate::Halt;
use crate::engines::full::operator::{FullSpace, Operator};
use crate::numerics::{Gmres, Space};

/// GMR's first restart length, what it adds after a slow cycle, and how often.
const GMR_RESTART: (usize, usize, usize) = (20, 2, 5);
/// A cycle that leaves more than this share of the residual is slow.
const SLOW: f64 = 0.1;

pub(crate) struct Restarts {
    length: usize,
    longest: usize,
    adaptive: bool,
}

impl Restarts {
    pub(crate) fn fixed(length: Option<usize>) -> Self {
        let length = length.unwrap_or(Gmres::<FullSpace>::RESTART);
        Self { length, longest: length, adaptive: false }
    }

    pub(crate) fn adaptive(length: Option<usize>) -> Self {
        let length = length.unwrap_or(GMR_RESTART.0);
        Self { length, longest: length + GMR_RESTART.1 * GMR_RESTART.2, adaptive: true }
    }

    /// The vectors that a round may hold.
    pub(crate) fn vectors(&self) -> usize {
        self.longest + 4
    }

    pub(crate) fn run(
        &mut self,
        operator: Operator,
        x: &mut [f64],
        round: &mut Round,
    ) -> Result<(), Halt> {
        round.run.borrow(self.vectors().min(x.len() + 4) * x.len())?;
        let mut space = FullSpace::new(operator);
        let (mut scratch, mut watch) = (space.take(), None);
        loop {
            let mut r = space.take();
            operator.residual(round.b, x, &mut r, &mut scratch);
            let watch = watch.get_or_insert_with(|| round.watch(&r));
            let mut cycle = Gmres::new(&mut space, r)?.reorthogonalizing(self.adaptive);
            let (first, mut going) = (cycle.residual(), true);
            while going && cycle.steps() < self.length.min(x.len()) {
                going = round.step() && cycle.step(&mut space)?;
                going = going && watch.goes_on(cycle.residual(), round);
            }
            if cycle.residual() > SLOW * first {
                self.length = self.longest.min(self.length + GMR_RESTART.1);
            }
            let correction = cycle.finish(&mut space, None)?;
            operator.correct(&correction, x, &mut scratch);
            space.recycle(correction);
            if !going {
                return Ok(());
            }
        }
    }
}
