//! IDR(s)STAB(l) (Sleijpen and van Gijzen, 2010).
//!
//! On a singular matrix, rounding lets the null vector grow unseen in the search directions. A
//! term of rank one makes the matrix nonsingular and leaves the correction a solution.

use tuckov_htd::dense::{self, Matrix};

use super::round::Round;
use crate::Halt;
use crate::engines::full::vector::{self, Shadow, axpy, dot, fused};

/// A vector, and its products with the first powers of the matrix.
type Stack = Vec<Vec<f64>>;

struct Idr<'a, 'b> {
    round: &'a mut Round<'b>,
    /// The positive vector of the rank-one term, with sum 1.
    deflation: Option<Vec<f64>>,
    shadows: Vec<Shadow>,
    lifted: Vec<f64>,
    spare: Vec<Vec<f64>>,
    correction: Vec<f64>,
}

pub(super) fn idrstab(
    (s, l): (usize, usize),
    x: &mut [f64],
    round: &mut Round,
) -> Result<(), Halt> {
    let (operator, s) = (round.operator, s.min(x.len().saturating_sub(1)).max(1));
    round.run.borrow((2 * s * (l + 2) + l + 5) * x.len())?;
    let [mut r, mut lifted, correction] = round.vectors()?;
    operator.residual(round.b, x, &mut r, &mut lifted);
    let deflation = operator.system.singular.then(|| {
        let mut weights: Vec<_> = x.iter().map(|x| x.abs() + f64::MIN_POSITIVE).collect();
        vector::normalize(&mut weights);
        weights
    });
    let shadows = (0..s).map(|k| Shadow::new((round.run.iterations * s + k) as u64)).collect();
    let spare = Vec::new();
    let mut idr = Idr { round, deflation, shadows, lifted, spare, correction };
    idr.iterate(l, vec![r]);
    operator.correct(&idr.correction, x, &mut idr.lifted);
    Ok(())
}

/// The solution of a small system, if it has a finite one.
fn solve(matrix: &Matrix, mut b: Vec<f64>) -> Option<Vec<f64>> {
    dense::Lu::new(matrix.view()).ok()?.solve(&mut b);
    b.iter().all(|value| value.is_finite()).then_some(b)
}

/// `y -= sum(weights * xs)`, in one pass over `y`.
fn subtract<'a>(weights: &[f64], xs: impl Iterator<Item = &'a Vec<f64>>, y: &mut [f64]) {
    vector::add_all(&Vec::from_iter(weights.iter().map(|weight| -weight).zip(xs)), y);
}

impl Idr<'_, '_> {
    fn take(&mut self) -> Vec<f64> {
        self.spare.pop().unwrap_or_else(|| self.round.operator.system.zeros())
    }

    fn copy(&mut self, stack: &[Vec<f64>]) -> Stack {
        let copy = |source| {
            let mut copy = self.take();
            copy.clone_from(source);
            copy
        };
        stack.iter().map(copy).collect()
    }

    /// Adds the next power to a stack.
    fn extend(&mut self, stack: &mut Stack) -> Option<()> {
        self.round.step().then_some(())?;
        let (last, mut next) = (stack.last()?, self.take());
        self.round.operator.apply(last, &mut next, &mut self.lifted, |_, _, _| []);
        if let Some(weights) = &self.deflation {
            axpy(vector::sum(last), weights, &mut next);
        }
        stack.push(next);
        Some(())
    }

    fn project(&self, x: &[f64]) -> Vec<f64> {
        let product = |shadow: &Shadow| fused([], [x], |at, [], [x]| [shadow.dot(at, x)])[0];
        self.shadows.iter().map(product).collect()
    }

    /// `s` stacks from the Krylov space of `r`, with orthonormal tops, each of which `reduce` has
    /// seen before it got its last power. Fewer if the space has no more.
    fn directions(
        &mut self,
        r: &Stack,
        reduce: impl Fn(&Self, &mut Stack) -> Option<()>,
    ) -> Option<Vec<Stack>> {
        let (mut found, top): (Vec<Stack>, _) = (Vec::new(), r.len());
        while found.len() < self.shadows.len() {
            let mut stack = self.copy(found.last().map_or(r, |last| &last[1..]));
            reduce(self, &mut stack)?;
            self.extend(&mut stack)?;
            let before = vector::norm(&stack[top]);
            for other in &found {
                let product = dot(&other[top], &stack[top]);
                stack.iter_mut().zip(other).for_each(|(mine, other)| axpy(-product, other, mine));
            }
            let norm = vector::norm(&stack[top]);
            if norm.is_nan() || norm <= 1e-12 * before {
                break;
            }
            stack.iter_mut().for_each(|power| vector::map(power, |value| value / norm));
            found.push(stack);
        }
        Some(found)
    }

    /// Runs until the round ends or a coefficient breaks down.
    fn iterate(&mut self, l: usize, mut r: Stack) -> Option<()> {
        let mut watch = self.round.watch(&r[0]);
        let mut u = self.directions(&r, |_, _| Some(()))?;
        self.shadows.truncate(u.len());
        let s = u.len();
        (s > 0).then_some(())?;
        loop {
            for j in 1..=l {
                let columns: Vec<_> = u.iter().map(|stack| self.project(&stack[j])).collect();
                let sigma = Matrix::from_fn(s, s, |row, column| columns[column][row]);
                let alpha = solve(&sigma, self.project(&r[j - 1]))?;
                alpha.iter().zip(&u).for_each(|(a, u)| axpy(*a, &u[0], &mut self.correction));
                for (i, power) in r.iter_mut().enumerate() {
                    subtract(&alpha, u.iter().map(|stack| &stack[i + 1]), power);
                }
                watch.goes_on(vector::norm(&r[0]), self.round).then_some(())?;
                self.extend(&mut r)?;
                let next = self.directions(&r, |idr, stack| {
                    let beta = solve(&sigma, idr.project(&stack[j]))?;
                    for (i, power) in stack.iter_mut().enumerate() {
                        subtract(&beta, u.iter().map(|stack| &stack[i]), power);
                    }
                    Some(())
                });
                let next = next.filter(|next| next.len() == s)?;
                self.spare.extend(std::mem::replace(&mut u, next).into_iter().flatten());
            }
            self.stabilize(&mut r, &mut u)?;
            watch.goes_on(vector::norm(&r[0]), self.round).then_some(())?;
        }
    }

    /// Applies the polynomial of degree `l` that minimizes the residual.
    fn stabilize(&mut self, r: &mut Stack, u: &mut [Stack]) -> Option<()> {
        let l = r.len() - 1;
        let gram = Matrix::from_fn(l, l, |i, j| dot(&r[i + 1], &r[j + 1]));
        let gamma = solve(&gram, r[1..].iter().map(|power| dot(power, &r[0])).collect())?;
        vector::add_all(&Vec::from_iter(gamma.iter().copied().zip(&*r)), &mut self.correction);
        for (stack, kept) in u.iter_mut().map(|stack| (stack, 2)).chain([(r, 1)]) {
            for i in 0..kept {
                let (power, higher) = stack[i..].split_first_mut()?;
                subtract(&gamma, higher.iter(), power);
            }
            self.spare.extend(stack.drain(kept..));
        }
        Some(())
    }
}
