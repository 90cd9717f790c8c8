//! The elementwise reciprocal by Newton-Schulz iteration.

use std::sync::Arc;

use super::hadamard::Peaks;
use crate::{Error, Htd, Scaled, Truncated, Truncation};

/// A step doubles the entries that are far too small, so this many span any sensible range.
const MOST_STEPS: usize = 200;
/// Steps in a row without a smaller defect, after which only truncation is left in it.
const MOST_FAILURES: usize = 3;

/// The Newton-Schulz iteration `y <- y + y (1 - x y)` for the elementwise reciprocal of `x`, one
/// step at a time. [`Htd::reciprocal`] runs it to the end.
#[derive(Debug)]
pub struct NewtonSchulz {
    x: Htd,
    ones: Htd,
    truncation: Truncation,
    /// The error allowed in the defect `1 - x y`.
    tolerance: Scaled,
    peak: Scaled,
    iterate: Htd,
    best: Option<(Scaled, Htd)>,
    failures: usize,
    steps: usize,
    work_doubles: usize,
}

impl NewtonSchulz {
    /// Starts from a constant that has the sign of `x` and is below every reciprocal in size.
    pub fn new(x: &Htd, truncation: Truncation) -> Result<Self, Error> {
        let x = x.singular()?.into_owned();
        let ones = Htd::ones(Arc::clone(x.tree()), &x.sizes())?.singular()?.into_owned();
        let (norm, bound) = (x.root_norm(), Peaks::new(&x).overall);
        let peak = if bound < norm { bound } else { norm };
        if peak.is_zero() {
            return Err(Error::Singular);
        }
        let sign = if x.sum() < Scaled::ZERO { -1.0 } else { 1.0 };
        let iterate = ones.clone().scaled(Scaled::from(sign) / peak);
        let tolerance = truncation.tolerance(ones.root_norm()).max(ones.root_norm() * 1e-13);

        Ok(Self {
            x,
            ones,
            truncation,
            tolerance,
            peak,
            iterate,
            best: None,
            failures: 0,
            steps: 0,
            work_doubles: 0,
        })
    }

    /// Makes a step, and returns the result once there is one.
    pub fn step(&mut self) -> Result<Option<Truncated>, Error> {
        let within =
            |tolerance| Truncation { absolute: tolerance, relative: 0.0, ..self.truncation };
        let fine = within(self.tolerance * 0.1).max_rank(usize::MAX);
        let product = self.iterate.hadamard(&self.x, fine)?;
        let defect = Htd::linear_combination([(1.0, &self.ones), (-1.0, &product.vector)], fine)?;
        let size = defect.vector.root_norm() + defect.error + product.error;
        if self.best.as_ref().is_none_or(|(best, _)| size < *best) {
            (self.best, self.failures) = (Some((size, self.iterate.clone())), 0);
        } else {
            self.failures += 1;
        }
        self.steps += 1;
        if size <= self.tolerance || self.failures == MOST_FAILURES || self.steps == MOST_STEPS {
            return self.result().map(Some);
        }
        let coarse = within(self.tolerance * 0.25 / self.peak);
        let correction = defect.vector.hadamard(&self.iterate, coarse)?;
        let next =
            Htd::linear_combination([(1.0, &self.iterate), (1.0, &correction.vector)], coarse)?;
        let work = product.work_doubles.max(correction.work_doubles).max(next.work_doubles);
        (self.iterate, self.work_doubles) = (next.vector, self.work_doubles.max(work));
        Ok(None)
    }

    fn result(&mut self) -> Result<Truncated, Error> {
        match self.best.take() {
            Some((error, vector))
                if error <= self.tolerance || vector.max_rank() == self.truncation.max_rank =>
            {
                Ok(Truncated { vector, error, work_doubles: self.work_doubles })
            }
            _ => Err(Error::NoConvergence { method: "the Newton-Schulz iteration" }),
        }
    }
}

impl Htd {
    /// The elementwise reciprocal `y` of a vector whose entries all have the same sign, by
    /// Newton-Schulz iteration.
    ///
    /// Here the tolerance and the error refer to the defect `1 - x y`, which holds the relative
    /// error of each entry: a relative tolerance bounds its root mean square, from `1e-13` up.
    pub fn reciprocal(&self, truncation: Truncation) -> Result<Truncated, Error> {
        let mut iteration = NewtonSchulz::new(self, truncation)?;
        loop {
            if let Some(result) = iteration.step()? {
                return Ok(result);
            }
        }
    }
}
