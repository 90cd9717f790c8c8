//! Bounds on values at times and on their integrals, by uniformization.
//!
//! The powers and the Poisson weights are sums of products of positive numbers, so each has a
//! relative error that grows by a known amount with each step, however small it is. The one
//! difference is the rate of staying in a state. A chain whose total rates are off by at most `e`
//! has, at time `t`, probabilities that are off by at most the factor `exp(e t)`.

use tuckov_htd::dense::max_abs;

use super::rounding::{Enclosure, dot_roundings, gamma, rate_roundings};
use crate::chain::Layout;
use crate::defaults::{ENDLESS, FULL_PRODUCT};
use crate::engines::full::matrix::{Rates, Side, leaks};
use crate::engines::full::run::Run;
use crate::engines::full::vector::{self, dot};
use crate::numerics::transient::poisson::Poisson;
use crate::question::{Answer, Question};
use crate::{Estimate, Halt, Method};

/// The share of the allowed error that the weights left out may take.
const TRUNCATION: f64 = 0.01;
/// Entries below this become 0, before subnormal numbers slow the arithmetic down.
const FLUSHED: f64 = 1e-290;
/// More than a step loses to that, and than the counts weigh that [`Poisson`] leaves out.
const LOST: f64 = 1e-270;
/// Up to this many steps, bounds are found even if they cannot meet the tolerance.
const CHEAP_STEPS: f64 = 1e5;
/// The states that are worked on between two looks at the clock.
const STATES_PER_REPORT: usize = 20_000;

/// For each measure, a sum of its values and the same sum of its sizes.
type Sums = Vec<[f64; 2]>;

fn add_to(sums: &mut Sums, weight: f64, terms: &Sums) {
    let terms = terms.as_flattened();
    sums.as_flattened_mut().iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
}

/// Writes the values and the integrals into the answer.
pub(super) fn prove(question: &Question, answer: &mut Answer) -> Result<(), Halt> {
    let Question { generator, source, measures, times, settings, monitor, .. } = *question;
    super::rounding::reserve(generator.states(), monitor)?;
    let layout = Layout::new(generator.states());
    let rates = Rates::new(&layout, generator.moves(), Side::Left, settings.generator, monitor)?;
    let mut run = Run::new(monitor, Method::Uniformization);
    run.hold(rates.doubles() + (4 + 2 * measures.len()) * layout.len())?;
    (answer.generator, answer.peak_doubles) = (Some(rates.form()), run.peak);
    let mut stays = leaks(&layout, generator.moves(), monitor)?;
    rates.for_each(|_, from, rate| stays[from] += rate);
    let rate = max_abs(&stays).max((1e-3 / question.horizon()).min(1e100));
    vector::map(&mut stays, |exit| rate - exit);

    // Besides the product and the total rates, a step rounds the rate of staying and the scaling
    // (3), the Poisson mean (2) and weight (2), and the two sums.
    let per_step = 2.0 * rate_roundings(generator, Side::Left)? + 9.0;
    let jumps = rate * question.horizon();
    let is_endless = jumps * FULL_PRODUCT * layout.len() as f64 > ENDLESS;
    if jumps > CHEAP_STEPS && gamma(per_step * jumps) > settings.tolerance.allowed(1.0)
        || is_endless && monitor.limits().time.is_none()
    {
        return Err(Halt::Unproven("the chain makes too many jumps up to the last time"));
    }
    let functions = (0..measures.len()).map(|number| super::measure(question, &layout, number));
    let functions = functions.collect::<Result<Vec<_>, _>>()?;
    let Enclosure { values: mut x, sizes: mut next, share } = Enclosure::start(&layout, source)?;
    // The factor covers what the rounded total rates let the mass grow by.
    let mass = 2.0 * vector::sum(&x);
    let largest: Vec<_> = functions.iter().map(|f| max_abs(&f.sizes)).collect();

    let zeros = vec![[0.0; 2]; measures.len()];
    let (mut means, mut earlier, scale) = (zeros.clone(), zeros.clone(), rate.recip());
    let open = |time: &f64| (Poisson::new(rate * time), zeros.clone(), zeros.clone());
    let (mut sums, mut done) = (times.iter().map(open).collect::<Vec<_>>(), 0);
    loop {
        let count = answer.iterations as f64;
        let observe = |f: &Enclosure| [dot(&x, &f.values), dot(&x, &f.sizes)];
        means.iter_mut().zip(&functions).for_each(|(mean, f)| *mean = observe(f));
        for (time, (poisson, values, integrals)) in sums.iter_mut().enumerate().skip(done) {
            if poisson.is_ahead_of(count) {
                break;
            }
            let weight = poisson.take(count);
            add_to(values, weight, &means);
            add_to(integrals, weight, &earlier);
            // The integral weighs the later counts by their number, which takes this one in.
            let rest = weight + poisson.rest();
            if time > done || count <= poisson.mean() || rest > 1e-3 {
                continue;
            }
            let is_done =
                |answer: &Answer| rest < LOST || question.gap_at(answer, time) <= TRUNCATION;
            let write = |answer: &mut Answer, rounding: &dyn Fn(&Enclosure) -> f64| {
                for (series, (function, &largest)) in functions.iter().zip(&largest).enumerate() {
                    let lost = LOST * (count + 1.0) * (1.0 + scale) * (1.0 + mass);
                    let lost = if largest == 0.0 { 0.0 } else { lost * (1.0 + largest) };
                    let bound = |[value, size]: [f64; 2], length: f64| {
                        let left_out = rest * mass * largest * length + lost * (1.0 + length);
                        Estimate::new(value, rounding(function) * size + left_out)
                    };
                    answer.values[series][time] = bound(values[series], 1.0);
                    answer.integrals[series][time] =
                        bound(integrals[series].map(|sum| sum / rate), times[time]);
                }
            };
            write(answer, &|_| 0.0);
            if is_done(answer) {
                let roundings = per_step * count + poisson.roundings() + dot_roundings(x.len());
                write(answer, &|function| share + function.share + gamma(roundings + 3.0));
                done += 1;
            }
        }
        if done == times.len() {
            return Ok(());
        } else if monitor.limits().iterations.is_some_and(|most| answer.iterations >= most) {
            return Err(Halt::Iterations);
        } else if answer.iterations.is_multiple_of(1 + STATES_PER_REPORT / x.len()) {
            (run.iterations, run.error) = (answer.iterations, (1.0 - count / jumps).max(0.0));
            run.report()?;
        }
        add_to(&mut earlier, 1.0, &means);
        rates.multiply(&x, &mut next, &|first, out| {
            let terms = x[first..].iter().zip(&stays[first..]);
            out.iter_mut().zip(terms).for_each(|(out, (x, stay))| *out = x * stay);
        });
        vector::update(&mut x, &next, |_, y| if y * scale < FLUSHED { 0.0 } else { y * scale });
        answer.iterations += 1;
    }
}
