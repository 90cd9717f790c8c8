//! The transpose-free quasi-minimal residual method (Freund, 1993), a half step at a time.

use tuckov_htd::dense::{axpy, dot};

use super::round::Round;
use crate::Halt;
use crate::engines::full::vector::{self, Shadow, fused};

pub(super) fn tfqmr(x: &mut [f64], round: &mut Round) -> Result<(), Halt> {
    // `d` is kept lifted, so that it can be added to the iterate as it is.
    let [mut w, mut u, mut au, mut v, mut d, mut lifted] = round.vectors()?;
    let shadow = Shadow::new(round.run.iterations as u64);
    round.operator.residual(round.b, x, &mut w, &mut lifted);
    u.copy_from_slice(&w);
    let (mut watch, mut tau) = (round.watch(&w), vector::norm(&w));
    let [mut rho] = fused([], [&w], |at, [], [w]| [shadow.dot(at, w)]);
    let (mut alpha, mut theta, mut eta) = (0.0, 0.0, 0.0);
    while round.step() {
        let first_half = round.steps % 2 == 1;
        round.operator.apply(&u, &mut au, &mut lifted, |_, _, _| []);
        if first_half {
            let [sigma] = fused([&mut v], [&au], |at, [v], [au]| {
                axpy(1.0, au, v);
                [shadow.dot(at, v)]
            });
            alpha = rho / sigma;
        }
        let carried = theta * theta * eta / alpha;
        let [square, next_rho] = fused([&mut w], [&au], |at, [w], [au]| {
            axpy(-alpha, au, w);
            [dot(w, w), shadow.dot(at, w)]
        });
        theta = square.sqrt() / tau;
        let cosine = theta.hypot(1.0).recip();
        (tau, eta) = (tau * theta * cosine, cosine * cosine * alpha);
        if !(carried.is_finite() && eta.is_finite() && tau.is_finite()) {
            break;
        }
        fused([x, &mut d], [&lifted], |_, [x, d], [lifted]| {
            d.iter_mut().zip(lifted).for_each(|(d, lifted)| *d = lifted + carried * *d);
            axpy(eta, d, x);
            []
        });
        if !watch.goes_on(tau, round) {
            break;
        }
        if first_half {
            vector::axpy(-alpha, &v, &mut u);
        } else {
            let beta = next_rho / std::mem::replace(&mut rho, next_rho);
            vector::update(&mut u, &w, |u, w| w + beta * u);
            vector::update(&mut v, &au, |v, au| beta * (au + beta * v));
        }
    }
    Ok(())
}
