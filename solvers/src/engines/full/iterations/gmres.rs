//! Restarted GMRES on full vectors, with a fixed restart length or a growing one: the GMR of Suñé,
//! Domingo and Carrasco (2000).

use tuckov_htd::dense;

use super::round::Round;
use crate::Halt;
use crate::engines::full::operator::Operator;
use crate::engines::full::vector::{self, fused};
use crate::numerics::gmres::{Gmres, RESTART, Space};

/// GMR's first restart length, what it adds after a slow cycle, and how often.
const GMR_RESTART: (usize, usize, usize) = (20, 2, 5);
/// A cycle that leaves more than this share of the residual is slow.
const SLOW: f64 = 0.1;

pub(super) struct Restarts {
    length: usize,
    longest: usize,
}

impl Restarts {
    pub(super) fn new(length: Option<usize>, grows: bool) -> Self {
        let length = length.unwrap_or(if grows { GMR_RESTART.0 } else { RESTART });
        Self { length, longest: length + usize::from(grows) * GMR_RESTART.1 * GMR_RESTART.2 }
    }

    /// The vectors that a round may hold.
    pub(super) fn vectors(&self) -> usize {
        self.longest + 4
    }

    pub(super) fn run(
        &mut self,
        twice: bool,
        x: &mut [f64],
        round: &mut Round,
    ) -> Result<(), Halt> {
        round.run.borrow(self.vectors().min(x.len() + 4) * x.len())?;
        let operator = round.operator;
        let mut space = FullSpace { operator, lifted: operator.system.zeros(), spare: Vec::new() };
        let (mut watch, mut going) = (None, true);
        while going {
            let mut r = space.take();
            operator.residual(round.b, x, &mut r, &mut space.lifted);
            let watch = watch.get_or_insert_with(|| round.watch(&r));
            let mut cycle = Gmres::new(&mut space, r).reorthogonalizing(twice);
            let first = cycle.residual();
            while going && cycle.steps() < self.length.min(x.len()) {
                going = round.step() && cycle.step(&mut space)?;
                going = going && watch.goes_on(cycle.residual(), round);
            }
            if cycle.residual() > SLOW * first {
                self.length = self.longest.min(self.length + GMR_RESTART.1);
            }
            let mut correction = space.take();
            correction.fill(0.0);
            vector::add_all(&cycle.correction(), &mut correction);
            operator.correct(&correction, x, &mut space.lifted);
            space.spare.extend(cycle.basis.into_iter().chain([correction]));
        }
        Ok(())
    }
}

/// Full vectors, whose storage is reused.
struct FullSpace<'a> {
    operator: Operator<'a>,
    lifted: Vec<f64>,
    spare: Vec<Vec<f64>>,
}

impl FullSpace<'_> {
    /// A vector with any contents.
    fn take(&mut self) -> Vec<f64> {
        self.spare.pop().unwrap_or_else(|| self.operator.system.zeros())
    }
}

impl Space for FullSpace<'_> {
    type Vector = Vec<f64>;

    fn apply(&mut self, x: &Vec<f64>) -> Result<Vec<f64>, Halt> {
        let mut out = self.take();
        self.operator.apply(x, &mut out, &mut self.lifted, |_, _, _| []);
        Ok(out)
    }

    /// Classical Gram-Schmidt, which passes over `y` less often than the modified one.
    fn orthogonalize(&mut self, basis: &[Vec<f64>], y: &mut Vec<f64>) -> Result<Vec<f64>, Halt> {
        let mut products = Vec::with_capacity(basis.len());
        for group in basis.chunks(8) {
            let sums: [f64; 8] = fused([], [y], |start, [], [y]| {
                let product = |x: &Vec<f64>| dense::dot(&x[start..start + y.len()], y);
                std::array::from_fn(|i| group.get(i).map_or(0.0, product))
            });
            products.extend(&sums[..group.len()]);
        }
        vector::add_all(&Vec::from_iter(products.iter().map(|p: &f64| -p).zip(basis)), y);
        Ok(products)
    }

    fn normalize(&mut self, x: &mut Vec<f64>) -> f64 {
        let norm = vector::norm(x);
        let factor = if norm.is_normal() { norm.recip() } else { 0.0 };
        vector::map(x, |value| factor * value);
        norm
    }
}
