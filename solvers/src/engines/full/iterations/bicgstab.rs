//! BiCGSTAB (van der Vorst, 1992), with a random shadow residual, which unlike the usual choice does
//! not break down on sparse residuals, and with its vector updates fused.

use tuckov_htd::dense::{axpy, dot};

use super::round::Round;
use crate::Halt;
use crate::engines::full::vector::{Shadow, fused};

/// The least cosine that the stabilizing step assumes, after Sleijpen and van der Vorst
/// (1995). A smaller one would cost the next coefficients their digits.
const LEAST_COSINE: f64 = 0.7;

pub(super) fn bicgstab(x: &mut [f64], round: &mut Round) -> Result<(), Halt> {
    let [mut r, mut p, mut v, mut t, mut lifted] = round.vectors()?;
    let shadow = Shadow::new(round.run.iterations as u64);
    round.operator.residual(round.b, x, &mut r, &mut lifted);
    let mut watch = round.watch(&r);
    let [mut rho] = fused([&mut p], [&r], |start, [p], [r]| {
        p.copy_from_slice(r);
        [shadow.dot(start, r)]
    });
    while round.step() {
        let [sigma] = round.operator.apply(&p, &mut v, &mut lifted, |at, v, _| [shadow.dot(at, v)]);
        let alpha = rho / sigma;
        if !alpha.is_finite() {
            break;
        }
        let [square, shadow_s] = fused([x, &mut r], [&lifted, &v], |at, [x, r], [lifted, v]| {
            axpy(alpha, lifted, x);
            axpy(-alpha, v, r);
            [dot(r, r), shadow.dot(at, r)]
        });
        if !watch.goes_on(square.sqrt(), round) || !round.step() {
            break;
        }
        let products = |at, t: &[f64], s: &[f64]| [dot(t, s), dot(t, t), shadow.dot(at, t)];
        let [ts, tt, shadow_t] = round.operator.apply(&r, &mut t, &mut lifted, products);
        let cosine = ts / (tt.sqrt() * square.sqrt());
        let omega = cosine.abs().max(LEAST_COSINE).copysign(cosine) * (square / tt).sqrt();
        let next_rho = shadow_s - omega * shadow_t;
        let beta = next_rho / rho * (alpha / omega);
        if !beta.is_finite() || !omega.is_finite() {
            break;
        }
        rho = next_rho;
        let [square] =
            fused([x, &mut r, &mut p], [&lifted, &t, &v], |_, [x, r, p], [lifted, t, v]| {
                axpy(omega, lifted, x);
                axpy(-omega, t, r);
                let entries = p.iter_mut().zip(&*r).zip(v);
                entries.for_each(|((p, r), v)| *p = r + beta * (*p - omega * v));
                [dot(r, r)]
            });
        if !watch.goes_on(square.sqrt(), round) {
            break;
        }
    }
    Ok(())
}
