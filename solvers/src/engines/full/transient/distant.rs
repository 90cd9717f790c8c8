//! Times long after a large chain has forgotten its start, at about the cost of its steady state.
//!
//! The steady solve tells how long the chain remembers. That does not cover an oscillation, which
//! can cancel in a bias and yet last. No mode decays more slowly than the slowest of the chain that is
//! made reversible by averaging it with its reversal (Fill, "Eigenvalue bounds on convergence to
//! stationarity for nonreversible Markov chains", 1991), so that is estimated too.

use tuckov_htd::dense;

use crate::chain::Table;
use crate::engines::full::defect::SAFETY;
use crate::engines::full::steady::{random_reward, with_mixing_time};
use crate::engines::full::vector::{self, fused};
use crate::engines::full::{linear::LinearSolver, matrix::Side, run::Run, system::System};
use crate::question::{Answer, Kind, Question, Wanted};
use crate::{Distribution, Estimate, Halt, Method, Settings};

/// Below so many states or expected jumps, steps through the time are quick enough.
const WORTHWHILE: (usize, f64) = (20_000, 1e4);
/// The share of the tolerance that each source of error gets.
const SHARE: f64 = 0.3;
/// The share of a random reward that may be left when the slowest mode counts as found.
const RESOLUTION: f64 = 2e-2;
/// The search for that mode ends after this share of the steps that it would save.
const PATIENCE: f64 = 0.05;

/// An answer in which the times from the returned position on are filled in, if there are any.
pub(super) fn solve(question: &Question, fastest: f64) -> Result<Option<(usize, Answer)>, Halt> {
    let Question { generator, source, measures, settings, monitor, times, .. } = *question;
    let jumps = fastest * question.horizon();
    if settings.method != Method::Auto
        || settings.certify
        || jumps < WORTHWHILE.1
        || generator.states().count() < WORTHWHILE.0.into()
        || !question.parameters.is_empty()
        || matches!(question.wanted, Wanted::Distribution(_))
        || generator.loses_mass(monitor)
        || !generator.is_irreducible(monitor)?
    {
        return Ok(None);
    }
    let tight = &Settings { checkpoint: None, resume: None, ..settings.share(SHARE) };
    let (mut limit, memory) = with_mixing_time(Question {
        kind: Kind::LongRun,
        settings: tight,
        times: &[],
        ..*question
    });
    let (None, Some(memory), Some(Distribution::Full { values: pi, .. })) =
        (limit.halt, memory, limit.distribution.take())
    else {
        return Ok(None);
    };
    let mut solver = LinearSolver::singular(generator, Side::Left, tight.clone(), monitor)?;
    let tables: Vec<_> = measures.iter().map(|f| Table::new(&solver.system.layout, f)).collect();
    let bearable =
        |(mean, table): (&Estimate, &Table)| tight.tolerance.allowed(mean.value) / table.bound();
    let bearable = limit.estimates.iter().zip(&tables).map(bearable).fold(1.0, f64::min);
    let folds = (2.0 / bearable).ln();
    let mut memory = memory / solver.system.diagonal.iter().copied().fold(f64::INFINITY, f64::min);
    if folds * memory > question.horizon() {
        return Ok(None);
    }
    // By Gershgorin's theorem, even an oscillation lasts no longer than this.
    let mut lasting = 2.0 * fastest * memory * memory;
    if folds * lasting > times[0] {
        let most = (PATIENCE * jumps) as usize;
        lasting =
            lasting.min(reversible_memory(&solver.system, &pi, &tables, most, &mut solver.run)?);
    }
    memory = memory.max(lasting);
    let first = times.partition_point(|&time| time < folds * memory);
    let Some(&earliest) = times.get(first) else { return Ok(None) };

    // The integral of the distance from the steady state is all that the start adds.
    let mut start = source.values(&solver.system.layout);
    let (mass, mut extra, mut residual) = (vector::sum(&start), solver.system.zeros(), 2.0);
    vector::axpy(-mass, &pi, &mut start);
    let goal = bearable * earliest / (SAFETY * memory);
    if question.wanted != Wanted::Values && goal < residual {
        solver.eliminates = false;
        solver.iterate_until(&start, &mut extra, &mut |system, extra, _| {
            vector::axpy(-vector::sum(extra), &pi, extra);
            residual = vector::norm_1(&system.residual_of(Some(&start), extra));
            residual / goal
        })?;
    }
    let (mut answer, extra) =
        (question.blank(limit.method, limit.vectors), solver.system.layout.fold(&extra));
    for (series, (mean, table)) in limit.estimates.iter().zip(&tables).enumerate() {
        let (gain, doubt) = (table.sum(&extra, |f| f), SAFETY * memory * residual * table.bound());
        for (number, &time) in times.iter().enumerate().skip(first) {
            let error = mean.error + 2.0 * (-time / memory).exp() * table.bound();
            answer.values[series][number] = Estimate::new(mass * mean.value, error);
            answer.integrals[series][number] =
                Estimate::new(mass * mean.value * time + gain, error * time + doubt);
        }
    }
    solver.run.add_to(&mut answer);
    answer.absorb(&limit);
    answer
        .notes
        .push(format!("the chain is in its steady state from time {:.1e} on", folds * memory));
    let is_met = (first..times.len()).all(|time| question.gap_at(&answer, time) <= 1.0);
    Ok(is_met.then_some((first, answer)))
}

/// About one over the spectral gap of the reversible chain with the same undirected flows, or infinity
/// after `most` steps. Conjugate gradients solve for the bias of a random reward, in which the slowest
/// mode stands out, and its Rayleigh quotient is the rate of that.
fn reversible_memory(
    left: &System,
    pi: &[f64],
    tables: &[Table],
    most: usize,
    run: &mut Run,
) -> Result<f64, Halt> {
    let right = left.transposed(&run.monitor)?;
    run.borrow(right.rates.doubles() + 7 * pi.len())?;
    let mut degrees = left.zeros();
    left.rates.multiply(pi, &mut degrees, &|start, out| {
        let exits = pi[start..].iter().zip(&left.diagonal[start..]);
        out.iter_mut()
            .zip(exits)
            .for_each(|(out, (pi, rate))| *out = pi * rate + f64::MIN_POSITIVE);
    });
    let mut residual = Vec::from_iter(random_reward(left, tables).into_iter().map(f64::from));
    let mean = vector::dot(&residual, pi);
    vector::update(&mut residual, pi, |reward, pi| pi * (reward - mean));
    let scaled_square =
        |r: &[f64], degrees: &[f64]| r.iter().zip(degrees).map(|(r, d)| r * r / d).sum::<f64>();
    let [mut square] =
        fused([], [&residual, &degrees], |_, [], [r, degrees]| [scaled_square(r, degrees)]);
    let [mut bias, mut direction, mut weighted, mut ahead, mut product] =
        [(); 5].map(|()| left.zeros());
    let (goal, mut beta, mut energy) = (RESOLUTION * RESOLUTION * square, 0.0, 0.0);
    for _ in 0..most {
        run.report()?;
        fused(
            [&mut direction, &mut weighted],
            [&residual, &degrees, pi],
            |_, [p, weighted], [r, degrees, pi]| {
                p.iter_mut()
                    .zip(r.iter().zip(degrees))
                    .for_each(|(p, (r, d))| *p = r / d + beta * *p);
                weighted.iter_mut().zip(p.iter().zip(pi)).for_each(|(out, (p, pi))| *out = p * pi);
                []
            },
        );
        right.rates.multiply(&direction, &mut ahead, &|_, out| out.fill(0.0));
        // This is minus twice the Laplacian of the flows.
        left.rates.multiply(&weighted, &mut product, &|start, out| {
            let inputs = pi[start..]
                .iter()
                .zip(&ahead[start..])
                .zip(degrees[start..].iter().zip(&direction[start..]));
            out.iter_mut()
                .zip(inputs)
                .for_each(|(out, ((pi, ahead), (d, p)))| *out = pi * ahead - d * p);
        });
        let alpha = -square / vector::dot(&direction, &product);
        let [next] = fused(
            [&mut bias, &mut residual],
            [&direction, &product, &degrees],
            |_, [bias, r], [p, product, degrees]| {
                dense::axpy(alpha, p, bias);
                dense::axpy(alpha, product, r);
                [scaled_square(r, degrees)]
            },
        );
        (energy, beta, square) = (energy + 0.5 * alpha * square, next / square, next);
        if square <= goal {
            let mean = vector::dot(&bias, pi);
            vector::map(&mut bias, |g| (g - mean).powi(2));
            return Ok(SAFETY * vector::dot(&bias, pi) / energy);
        }
    }
    Ok(f64::INFINITY)
}
