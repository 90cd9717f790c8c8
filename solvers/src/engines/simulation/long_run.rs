//! Long-run means, from runs that start in the initial state and in dispersed states.
//!
//! Many scouts set out, and those that stay furthest apart become the runs. The runs then grow
//! block by block. After each *epoch* of blocks the control variates are fitted anew for the next,
//! so that no weight depends on the samples that it is applied to.

use std::sync::Arc;
use std::time::Instant;

use fastrand::Rng;

use super::basis::{Basis, Guide};
use super::batches::{Batches, Finding};
use super::disperse::directions;
use super::fit::Regression;
use super::pool::{Found, Summary};
use super::proposals::Proposals;
use super::question::{Answer, Doubt, LANES, Rounds, side_by_side};
use super::run::{Block, Plan, Run};
use crate::chain::dynamics::{Dynamics, Fault};
use crate::{Estimate, Tolerance};

/// The runs that start in the initial state.
const UNPUSHED: usize = 4;
/// The variables of all scouts together, which bounds their memory.
const MOST_SCOUTED: usize = 2_000_000;
/// The windows of a scout's stage, and the share of the scouts that goes on to one as much longer.
const SCOUT_WINDOWS: u64 = 16;
const THINNING: usize = 3;
/// The events of the first blocks. At `4 * EPOCH` blocks, each two become one.
const FIRST_BLOCK: u64 = 64;
const EPOCH: usize = 32;
/// The blocks between two looks at the result.
const LOOK: usize = 4;
/// The warm-up takes one part in so many. The longer one serves after a start that lay very far
/// away, and while the controls still improve.
const WARM_UPS: [usize; 2] = [9, 2];
/// The most measures and variables for which controls are fitted, and the most features.
const MOST_MEASURES: usize = 32;
const MOST_VARIABLES: usize = 4096;
const MOST_FEATURES: usize = 768;
/// The windows for each feature in a fit.
const ROWS_PER_FEATURE: usize = 4;
/// The work on samples as a share of that on events, where controls do not help and where they do.
const EFFORT: (f64, f64) = (0.12, 2.0);
/// For so many events, controls get a fair trial if an error is so many times too large.
const EXPLORATION: u64 = 2_000_000;
const FAR: f64 = 4.0;

pub(super) struct LongRun {
    dynamics: Arc<dyn Dynamics>,
    tolerance: Tolerance,
    runs: Vec<Run>,
    plan: Plan,
    /// The blocks that each run has when the round ends, and the events of a block.
    goal: usize,
    block: u64,
    is_scouting: bool,
    events: u64,
    proposals: Proposals,
    guides: Vec<Arc<dyn Guide>>,
    estimates: Vec<Estimate>,
    /// The batches of the last look.
    batches: Option<[Batches; 2]>,
}

impl LongRun {
    pub fn new(
        dynamics: Arc<dyn Dynamics>,
        tolerance: Tolerance,
        mut rng: Rng,
    ) -> Result<Self, Fault> {
        let (outline, variables) = (dynamics.outline(), dynamics.outline().ranges.len());
        let mut directions = directions(outline, &mut rng);
        directions.truncate(MOST_SCOUTED / variables);
        let unpushed = UNPUSHED.max(LANES.saturating_sub(directions.len()));
        let starts = vec![None; unpushed].into_iter().chain(directions.into_iter().map(Some));
        let runs = starts.map(|direction| Run::new(&*dynamics, direction, &mut rng));
        let runs: Vec<Run> = runs.collect::<Result<_, _>>()?;
        let centres = runs[0].walker.observe().1.to_vec();
        let length = (variables as u64 / 2).max(32);
        let (windows, effort, attention) = (SCOUT_WINDOWS, EFFORT.0, vec![0.0; centres.len()]);
        let plan = Plan { windows, length, effort, centres, attention, ..Plan::default() };
        let proposals = Proposals::new(outline, rng);
        let (goal, block, is_scouting, events) = (1, FIRST_BLOCK, true, 0);
        let (guides, estimates) = (Vec::new(), Vec::new());
        Ok(Self {
            dynamics,
            tolerance,
            runs,
            plan,
            goal,
            block,
            is_scouting,
            events,
            proposals,
            guides,
            estimates,
            batches: None,
        })
    }

    /// Keeps the scouts that are furthest from each other, by a farthest-first traversal.
    fn thin_out(&mut self) {
        let outline = self.dynamics.outline();
        let marks = |run: &Run| {
            let (last, all) = (&run.blocks[run.blocks.len() - 1], Block::join(&run.blocks));
            let at = |var: usize| last.variables.get(var).copied().unwrap_or(0.0);
            let sums = outline.sums.iter().map(|sum| sum.iter().map(|it| it.1 * at(it.0)).sum());
            let means = all.measures.iter().map(|sums| sums[0] / all.time);
            last.variables.iter().copied().chain(sums).chain(means).chain([all.time.ln()]).collect()
        };
        let mut marks: Vec<Vec<f64>> = self.runs.iter().map(marks).collect();
        for column in 0..marks[0].len() {
            let mean = marks.iter().map(|it| it[column]).sum::<f64>() / marks.len() as f64;
            let spread = marks.iter().map(|it| (it[column] - mean).abs()).sum::<f64>();
            // A variable that moved little is no sign of a well, even if no other scout's moved.
            let least = if column < outline.ranges.len() { 0.05 } else { 1e-9 * mean.abs() };
            let scale = spread / marks.len() as f64 + least + f64::MIN_POSITIVE;
            marks.iter_mut().for_each(|it| it[column] /= scale);
        }
        let mut distances = vec![f64::INFINITY; marks.len()];
        for kept in 0..LANES.max(marks.len() / THINNING) {
            let farthest = (0..marks.len()).max_by(|&a, &b| distances[a].total_cmp(&distances[b]));
            let next = farthest.filter(|_| kept >= UNPUSHED).unwrap_or(kept);
            for (distance, own) in distances.iter_mut().zip(&marks) {
                let apart = own.iter().zip(&marks[next]).map(|(a, b)| (a - b).abs());
                *distance = distance.min(apart.fold(0.0, f64::max));
            }
            distances[next] = -1.0;
        }
        let mut kept = distances.iter().map(|&distance| distance < 0.0);
        self.runs.retain(|_| kept.next() == Some(true));
    }

    /// The means of the runs from the initial state so far, for which nobody vouches.
    fn unsure(&self, doubt: Doubt) -> Answer {
        let own = self.runs.iter().filter(|run| run.start.is_none());
        let mean = |run: &Run, measure: usize| match run.blocks.last() {
            Some(block) if !run.is_absorbed() => block.measures[measure][0] / block.time,
            _ => run.walker.observe().1[measure],
        };
        let found = self.dynamics.outline().constant.iter().enumerate().map(|(measure, &known)| {
            let sum: f64 = own.clone().map(|run| mean(run, measure)).sum();
            let certain = (self.runs[0].walker.observe().1[measure], Ok(0.0));
            if known { certain } else { (sum / own.clone().count() as f64, Err(doubt)) }
        });
        Answer::new(found.collect(), self.events)
    }

    fn look(&self, batches: &[Batches; 2], events: u64) -> Answer {
        let mut gain = f64::INFINITY;
        let found = self.dynamics.outline().constant.iter().enumerate().map(|(measure, &known)| {
            if known {
                return (self.runs[0].walker.observe().1[measure], Ok(0.0));
            }
            let [all, late] = batches.each_ref().map(|it| it.finding(measure, events as f64));
            let error = |it: &Finding| it.error.unwrap_or(f64::INFINITY);
            let finding = if error(&late) < error(&all) { late } else { all };
            gain = gain.min(finding.gain);
            (finding.value, finding.error)
        });
        let answer = Answer::new(found.collect(), events);
        Answer { gain, ..answer }
    }

    /// Plans the next epoch, with the controls that would have served the last one best.
    fn replan(&mut self) {
        let (measures, variables) = (self.plan.centres.len(), self.dynamics.outline().ranges.len());
        let (first, events) = (2 * (1 + measures), (LANES * EPOCH) as f64 * self.block as f64);
        // At this size the fit takes a tenth of the time of the epoch.
        let size = ((15.0 * events).cbrt() as usize).min(MOST_FEATURES);
        let windows = ((ROWS_PER_FEATURE * size).div_ceil(LANES * EPOCH) as u64).max(1);
        let centres = self.estimates.iter().map(|estimate| estimate.value).collect();
        let (length, effort) = (self.block.div_ceil(windows), EFFORT.0);
        let recent = self.runs.iter().flat_map(|run| run.blocks.iter().rev().take(EPOCH));
        let recent = Block::join(&Vec::from_iter(recent.cloned()));
        let attention = recent.measures.iter().map(|it| recent.time / it[2] / measures as f64);
        let attention = attention.map(|it| if it.is_finite() { it } else { 0.0 }).collect();
        let mut plan = Plan { windows, length, effort, centres, attention, ..Plan::default() };
        if measures <= MOST_MEASURES && variables <= MOST_VARIABLES {
            let (mut weights, gain) = self.fit(3 * size / 4);
            let old = &self.plan.basis;
            let mut used: Vec<_> = weights.iter().flat_map(|it| it.iter().enumerate()).collect();
            used.sort_by_key(|(rank, _)| *rank);
            let mut kept = Vec::new();
            for (_, (column, _)) in used {
                let feature = column.checked_sub(first).and_then(|index| old.features.get(index));
                kept.extend(feature.filter(|it| !kept.contains(*it)));
            }
            let states = self.runs.iter_mut().flat_map(|run| run.states.drain(..));
            let states: Vec<_> = states.collect();
            let size = if states.is_empty() { 0 } else { size };
            let features = self.proposals.next(&kept, &states, size);
            // The guides that have weights stay for one more epoch.
            let mut guides = self.guides.clone();
            let mut place = |guide: &Arc<dyn Guide>| {
                guides.iter().position(|it| Arc::ptr_eq(it, guide)).unwrap_or_else(|| {
                    guides.push(guide.clone());
                    guides.len() - 1
                })
            };
            let mut basis =
                Basis::new(features, Vec::new(), &self.proposals.coordinates, variables);
            for (column, _) in weights.iter_mut().flatten().filter(|it| it.0 >= first) {
                *column = first
                    + match old.features.get(*column - first) {
                        Some(it) => basis.features.iter().take_while(|other| *other != it).count(),
                        None => {
                            let guide = &old.guides[*column - first - old.features.len()];
                            basis.features.len() + place(guide)
                        }
                    };
            }
            basis.guides = guides;
            let is_far = |it: &Estimate| it.error > FAR * self.tolerance.allowed(it.value);
            let explores = self.events < EXPLORATION && self.estimates.iter().any(is_far);
            let least = if explores { 1.0 } else { EFFORT.0 };
            let effort = ((gain - 1.0) / 2.0).clamp(least, EFFORT.1);
            plan = Plan { basis, weights, effort, ..plan };
        }
        for run in &mut self.runs {
            (run.rows, run.samples) = (Vec::new(), 0);
        }
        self.plan = plan;
    }

    /// The weights for each measure on at most `room` features, and the gain for the hardest.
    fn fit(&self, mut room: usize) -> (Vec<Vec<(usize, f64)>>, f64) {
        let (measures, columns) = (self.estimates.len(), self.plan.columns());
        let (mut weights, mut gain) = (vec![Vec::new(); measures], 1.0);
        if self.plan.basis.len() == 0 {
            return (weights, gain);
        }
        let rows: Vec<_> = self.runs.iter().map(|run| &run.rows[..]).collect();
        let samples = self.runs.iter().map(|run| run.samples as f64).sum();
        let regression = Regression::new(&rows, columns, 1 + measures, samples);
        let excess = |it: &Estimate| it.error / self.tolerance.allowed(it.value);
        let mut order: Vec<_> = (0..measures).filter(|&k| self.estimates[k].error > 0.0).collect();
        order.sort_by(|&a, &b| excess(&self.estimates[a]).total_cmp(&excess(&self.estimates[b])));
        let mut free: Vec<bool> = (0..columns).map(|column| column < 2 * (1 + measures)).collect();
        let taken = |free: &[bool]| free.iter().filter(|&&it| it).count();
        for (position, &measure) in order.iter().enumerate() {
            // The hardest measure comes last, and gets at least half of the room.
            let (later, before) = (order.len() - 1 - position, taken(&free));
            let share = if later == 0 { room } else { room / (later + order.len()) };
            let fit = regression.fit(1 + measure, &mut free, share);
            room -= taken(&free) - before;
            (weights[measure], gain) = (fit.weights, fit.gain);
        }
        (weights, gain)
    }
}

impl Rounds for LongRun {
    fn work(&mut self, deadline: Instant) -> Result<Option<Answer>, Fault> {
        let Self { dynamics, runs, plan, goal, .. } = self;
        if !side_by_side(runs, |run| run.extend(&**dynamics, plan, *goal, deadline))? {
            return Ok(None);
        }
        let added = if self.is_scouting { 1 } else { LOOK as u64 };
        self.events += added * self.runs.len() as u64 * plan.windows * plan.length;
        if self.runs.iter().any(Run::is_absorbed) {
            return Ok(Some(self.unsure(Doubt::Absorbed)));
        } else if self.is_scouting {
            self.thin_out();
            self.plan.length *= THINNING as u64;
            self.goal += 1;
            self.is_scouting = self.runs.len() > LANES;
            let answer = self.unsure(Doubt::Early);
            if !self.is_scouting {
                self.runs.iter_mut().for_each(|run| run.blocks = vec![Block::join(&run.blocks)]);
                (self.goal, self.estimates) = (LOOK, answer.estimates.clone());
                self.replan();
            }
            return Ok(Some(answer));
        }
        let batches = || WARM_UPS.map(|share| Batches::new(&self.runs, share));
        self.batches = (self.goal >= EPOCH).then(batches);
        let look = self.batches.as_ref().map(|batches| self.look(batches, self.events));
        let answer = look.unwrap_or_else(|| self.unsure(Doubt::Early));
        self.estimates.clone_from(&answer.estimates);
        if self.goal == 4 * EPOCH {
            for run in &mut self.runs {
                run.blocks = run.blocks.chunks(2).map(Block::join).collect();
            }
            (self.goal, self.block) = (2 * EPOCH, 2 * self.block);
        }
        if self.goal.is_multiple_of(EPOCH) {
            self.replan();
        }
        self.goal += LOOK;
        Ok(Some(answer))
    }

    fn summary(&self, answer: &Answer) -> Summary {
        let found = match &self.batches {
            _ if answer.doubt == Some(Doubt::Absorbed) => Found::Unsure(Doubt::Absorbed),
            Some(batches) => Found::Batches(Box::new(batches.clone())),
            None => Found::Unsure(Doubt::Early),
        };
        Summary { events: self.events, found }
    }

    fn pooled(&self, mut own: Answer, summaries: Vec<Summary>) -> Answer {
        let events = summaries.iter().map(|summary| summary.events).sum();
        let (mut all, mut doubt) = ([Vec::new(), Vec::new()], None);
        for summary in summaries {
            match summary.found {
                Found::Batches(both) => all.iter_mut().zip(*both).for_each(|it| it.0.push(it.1)),
                Found::Unsure(why) => doubt = doubt.max(Some(why)),
                Found::Paths(_) => unreachable!("all ranks have the same question"),
            }
        }
        if doubt.is_none() {
            return self.look(&all.map(Batches::pooled), events);
        }
        let constant = &self.dynamics.outline().constant;
        let open = own.estimates.iter_mut().zip(constant).filter(|it| !it.1);
        open.for_each(|(estimate, _)| estimate.error = f64::INFINITY);
        Answer { doubt, events, ..own }
    }

    fn guide(&mut self, guides: Vec<Arc<dyn Guide>>) {
        self.guides = guides;
    }
}
