//! Intervals from batch means of several runs, after checks that the runs have mixed.
//!
//! If batches are long against the chain's memory, their means vary no more between runs or
//! between early and late than within a run (Gelman and Rubin, "Inference from iterative
//! simulation using multiple sequences", 1992).

use super::disperse::Start;
use super::interval::{Moments, UNSEEN};
use super::question::Doubt;
use super::run::{Block, Run};

/// The batches of a run. A stretch at least as long as one comes before them as its warm-up.
const BATCHES: usize = 8;
/// The ratios of variances between runs and between positions that chance passes once in 2,000.
const MOST_BETWEEN_RUNS: f64 = 3.0;
const MOST_BETWEEN_POSITIONS: f64 = 4.0;
/// The same for a variable, of which there are many.
const MOST_FOR_A_VARIABLE: f64 = 6.0;
/// What a warm-up earns is put down to its start beyond so many standard deviations.
const NOISE: f64 = 5.0;
/// A measure varies along a run if its mean distance from its mean is this share of it.
const VARYING: f64 = 1e-11;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(super) struct Batches {
    /// How each run was pushed.
    starts: Vec<Option<Start>>,
    warm_ups: Vec<Block>,
    /// Those of one run after another.
    batches: Vec<Block>,
    time: f64,
    /// Whether the runs differ for good in some variable.
    are_apart: bool,
}

/// What the batches tell of a measure.
pub(super) struct Finding {
    pub value: f64,
    pub error: Result<f64, Doubt>,
    /// The factor by which the controls have divided its variance.
    pub gain: f64,
}

/// A measure with or without its controls.
struct Mean {
    value: f64,
    /// Of the batches, each weighted by its time.
    moments: Moments,
    /// The half-width, widened for the correlation of the batches, if they have mixed.
    error: Option<f64>,
}

/// The variances between runs and between positions as multiples of that within runs, and the
/// correlation of neighbours. All are NaN if nothing varies.
fn analysis_of_variance(values: &[f64]) -> [f64; 3] {
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let (runs, all) = (values.len() / BATCHES, mean(values));
    let (mut within, mut between, mut neighbours, mut positions) = (0.0, 0.0, 0.0, [0.0; BATCHES]);
    for run in values.chunks(BATCHES) {
        let own = mean(run);
        between += (own - all).powi(2) * BATCHES as f64;
        within += run.iter().map(|value| (value - own).powi(2)).sum::<f64>();
        neighbours += run.windows(2).map(|it| (it[0] - all) * (it[1] - all)).sum::<f64>();
        positions.iter_mut().zip(run).for_each(|(sum, value)| *sum += value - all);
    }
    let pairs = (runs * (BATCHES - 1)) as f64;
    let late = positions.iter().map(|sum| sum * sum).sum::<f64>() / pairs;
    let correlation = neighbours / pairs / ((within + between) / values.len() as f64);
    [between / (runs - 1) as f64 / (within / pairs), late / (within / pairs), correlation]
}

impl Batches {
    /// The batches after a warm-up of at least one in `parts` of the blocks.
    pub fn new(runs: &[Run], parts: usize) -> Self {
        let count = runs[0].blocks.len();
        let length = (count - count.div_ceil(parts)) / BATCHES;
        let parts = || runs.iter().map(|run| run.blocks.split_at(count - BATCHES * length));
        let warm_ups = parts().map(|(warm_up, _)| Block::join(warm_up)).collect();
        let batches: Vec<_> = parts().flat_map(|it| it.1.chunks(length)).map(Block::join).collect();
        Self::of(runs.iter().map(|run| run.start).collect(), warm_ups, batches)
    }

    /// The runs of several simulations as those of one. Runs that differ within one simulation
    /// stay apart, however many others agree.
    pub fn pooled(all: Vec<Self>) -> Self {
        let (mut starts, mut warm_ups, mut batches) = (Vec::new(), Vec::new(), Vec::new());
        let are_apart = all.iter().any(|own| own.are_apart);
        for own in all {
            starts.extend(own.starts);
            warm_ups.extend(own.warm_ups);
            batches.extend(own.batches);
        }
        let pooled = Self::of(starts, warm_ups, batches);
        Self { are_apart: are_apart || pooled.are_apart, ..pooled }
    }

    fn of(starts: Vec<Option<Start>>, warm_ups: Vec<Block>, batches: Vec<Block>) -> Self {
        let are_apart = (0..batches[0].variables.len()).any(|var| {
            let origin = batches[0].variables[var];
            let values: Vec<_> = batches.iter().map(|it| it.variables[var] - origin).collect();
            analysis_of_variance(&values)[0] > MOST_FOR_A_VARIABLE
        });
        let time = batches.iter().map(|batch| batch.time).sum();
        Self { starts, warm_ups, batches, time, are_apart }
    }

    fn mean(&self, integral: impl Fn(&Block) -> f64) -> Mean {
        let value = self.batches.iter().map(&integral).sum::<f64>() / self.time;
        let usual = self.time / self.batches.len() as f64;
        let excess = |batch: &Block| integral(batch) - value * batch.time;
        let moments = Moments::of(self.batches.iter().map(|batch| excess(batch) / usual));
        // Unweighted, so that a run in which little time passes is heard too.
        let means: Vec<f64> = self.batches.iter().map(|it| excess(it) / it.time).collect();
        let [between, late, correlation] = analysis_of_variance(&means);
        let inflation = between.max((1.0 + correlation) / (1.0 - correlation)).max(1.0);
        let mut error = moments.half_width() * inflation.sqrt();
        if self.are_apart {
            // Any one of the runs may be in the well that counts.
            let own = means.chunks(BATCHES).map(|run| run.iter().sum::<f64>() / BATCHES as f64);
            error *= (self.starts.len() as f64).sqrt();
            error += own.fold(0.0, |most, it| it.abs().max(most));
        }
        let is_unmixed = between > MOST_BETWEEN_RUNS || late > MOST_BETWEEN_POSITIONS;
        Mean { value, moments, error: (!is_unmixed).then_some(error) }
    }

    /// What they tell of a measure, after so many events in all.
    pub fn finding(&self, measure: usize, events: f64) -> Finding {
        let [plain, controlled] = [0, 1].map(|k| self.mean(|block| block.measures[measure][k]));
        let variance = plain.moments.variance();
        let distance =
            self.batches.iter().map(|it| it.measures[measure][2]).sum::<f64>() / self.time;
        let is_rounding = variance.sqrt() < 100.0 * f64::EPSILON * plain.value.abs();
        if is_rounding && distance > VARYING * plain.value.abs() {
            // The runs go round one cycle of states, and only the holding times are random.
            let error = UNSEEN * distance / events + self.traps(measure, &plain, events);
            return Finding { value: plain.value, error: Ok(error), gain: 1.0 };
        }
        let Some(error) = plain.error else {
            let own = self.starts.iter().zip(self.batches.chunks(BATCHES));
            let own = Vec::from_iter(own.filter(|it| it.0.is_none()).flat_map(|it| it.1));
            let integral: f64 = own.iter().map(|batch| batch.measures[measure][0]).sum();
            let value = integral / own.iter().map(|batch| batch.time).sum::<f64>();
            return Finding { value, error: Err(Doubt::Unmixed), gain: 1.0 };
        };
        if !plain.moments.is_rich() || is_rounding || distance == 0.0 {
            return Finding { value: plain.value, error: Err(Doubt::Seldom), gain: 1.0 };
        }
        // States that no sample has met may hold so many of the independent episodes of the run.
        let unseen = UNSEEN * variance / distance + self.traps(measure, &plain, events);
        let agrees = (controlled.value - plain.value).abs() <= error;
        match controlled.error.filter(|&less| agrees && less < error) {
            Some(error) => {
                let gain = variance / controlled.moments.variance();
                Finding { value: controlled.value, error: Ok(error + unseen), gain }
            }
            None => Finding { value: plain.value, error: Ok(error + unseen), gain: 1.0 },
        }
    }

    /// What an unseen visit to one of the dispersed starts may add to the mean, judged by what
    /// the way back from there has earned.
    fn traps(&self, measure: usize, plain: &Mean, events: f64) -> f64 {
        let usual = self.time / self.starts.len() as f64;
        let earned = |block: &Block| block.measures[measure][0] - plain.value * block.time;
        let share = |(start, warm_up): (&Option<Start>, &Block)| {
            // The way back from the initial state is no trap, however long it is.
            let more =
                (earned(warm_up) - earned(&self.warm_ups[0])).abs().min(earned(warm_up).abs());
            let noise = (plain.moments.variance() * self.time * warm_up.time.min(usual)).sqrt();
            let frequency = start.as_ref()?.unseen_frequency(events / self.time, self.time);
            Some((more - NOISE * noise) * frequency)
        };
        self.starts.iter().zip(&self.warm_ups).filter_map(share).fold(0.0, f64::max)
    }
}
