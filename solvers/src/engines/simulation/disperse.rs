//! Starts that lie far from where a chain usually is, and are reachable by construction.
//!
//! A walker is pushed along the enabled moves, whatever their rates, to an extreme of a variable
//! or of a sum. A well that chance would take ages to find is then a few steps away. Other walkers
//! wander without a direction and stop behind a rare move, for traps that lie at no extreme.

use fastrand::Rng;

use crate::chain::dynamics::{Fault, Outline, Sum, Walker};

/// The variables that are pushed alone. Random directions reach the extremes of the others.
const MOST_SINGLES: usize = 40;
const RANDOM_DIRECTIONS: usize = 12;
const WANDERERS: usize = 16;
/// The work of one push in rough nanoseconds, which ends the way along a very wide range.
const MOST_WORK: u64 = 10_000_000;
/// The steps without a new record after which a push ends.
const PATIENCE: usize = 40;
/// A state is frozen if its exit rate is below this share of others'.
const FROZEN: f64 = 1e-6;
/// The moves from the end of a push that are tried for such a state.
const MOST_DOORS: usize = 128;

/// How a push ended.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct Start {
    /// A rough probability that the chain goes this far by itself, once it is on the way: the
    /// product of the odds of the steps, as in a birth-death chain.
    pub chance: f64,
}

/// The directions that are worth a push, the most telling first. An empty one means to wander.
pub(super) fn directions(outline: &Outline, rng: &mut Rng) -> Vec<Sum> {
    let count = outline.ranges.len();
    let mut singles: Vec<usize> = (0..count).collect();
    rng.shuffle(&mut singles);
    singles.sort_by_key(|var| outline.measured.binary_search(var).is_err());
    let mut sums = vec![Sum::from_iter((0..count).map(|var| (var, 1.0)))];
    sums.extend(outline.sums.iter().filter(|sum| **sum != sums[0]).cloned().collect::<Vec<_>>());
    sums.extend(outline.conditions.iter().cloned());
    for _ in 0..(RANDOM_DIRECTIONS / 2).min(count - 1) {
        sums.push((0..count).map(|var| (var, rng.f64() - 0.5)).collect());
    }
    sums.extend(vec![Sum::new(); WANDERERS / 2]);
    sums.extend(singles.iter().take(MOST_SINGLES).map(|&var| vec![(var, 1.0)]));
    let opposite = |sum: &Sum| sum.iter().map(|&(var, weight)| (var, -weight)).collect();
    sums.into_iter().flat_map(|sum| [opposite(&sum), sum]).collect()
}

/// Pushes a walker from where it is in a direction, through states whose measures are `allowed`.
pub(super) fn push(
    walker: &mut dyn Walker,
    outline: &Outline,
    direction: &Sum,
    allowed: &dyn Fn(&[f64]) -> bool,
    rng: &mut Rng,
) -> Result<Start, Fault> {
    if direction.is_empty() {
        return wander(walker, allowed, rng);
    }
    let mut weights = vec![0.0; outline.ranges.len()];
    direction.iter().for_each(|&(var, weight)| weights[var] = weight);
    let (mut state, mut chosen) = (walker.state().to_vec(), Vec::new());
    let (mut height, mut record, mut idle, mut chance) = (0.0, 0.0, 0, 1.0);
    let limit = walker.work() + MOST_WORK;
    let mut frozen = Frozen { fastest: walker.observe().0, heaviest: None };
    while walker.work() < limit && idle < 2 * PATIENCE && walker.observe().0 > 0.0 {
        // The best move rises, or else is level; now and then one that falls leads further.
        let (level_first, mut best, mut gain) = (rng.u8(..4) > 0, -1.0, 0.0);
        let (mut up, mut down) = (0.0, 0.0);
        walker.moves(&mut |rate, changes| {
            let rise = changes.iter().fold(0.0, |rise, &(var, change)| {
                let within = |value: i64| value.clamp(outline.ranges[var].0, outline.ranges[var].1);
                rise + weights[var] * (within(state[var] + change) - within(state[var])) as f64
            });
            up += if rise > 0.0 { rate } else { 0.0 };
            down += if rise < 0.0 { rate } else { 0.0 };
            let class = if rise > 0.0 { 2 } else { u8::from(rise == 0.0 && level_first) };
            let merit = f64::from(class) + rng.f64();
            if merit > best {
                (best, gain) = (merit, rise);
                changes.clone_into(&mut chosen);
            }
        })?;
        if gain <= 0.0 && idle >= PATIENCE {
            break;
        }
        let against = if down > 0.0 { down } else { walker.observe().0 };
        height += if take(walker, &mut state, &chosen, allowed)? { gain } else { 0.0 };
        idle += 1;
        if height > record + 1e-9 * gain.abs() {
            (record, idle, chance) = (height, 0, chance * (up / against).min(1.0));
        }
        frozen.visit(walker, chance);
    }
    // The push may have ended before a door that leads in another direction.
    let mut doors = Vec::new();
    walker.moves(&mut |rate, changes| doors.push((rate, changes.to_vec())))?;
    let (total, end) = (walker.observe().0, state.clone());
    rng.shuffle(&mut doors);
    for (rate, changes) in doors.iter().take(MOST_DOORS) {
        take(walker, &mut state, changes, allowed)?;
        frozen.visit(walker, chance * rate / total);
        state.clone_from(&end);
    }
    let (start, state) =
        frozen.heaviest.map_or((Start { chance }, end), |found| (found.1, found.2));
    walker.set_state(&state).map(|()| start)
}

/// Watches for states that are hardly ever left. They matter more than an extreme, if time adds up
/// there.
struct Frozen {
    fastest: f64,
    heaviest: Option<(f64, Start, Vec<i64>)>,
}

impl Frozen {
    fn visit(&mut self, walker: &dyn Walker, chance: f64) {
        let rate = walker.observe().0;
        self.fastest = self.fastest.max(rate);
        let (weight, most) = (chance * self.fastest / rate, self.heaviest.as_ref().map(|it| it.0));
        if rate > 0.0 && rate < FROZEN * self.fastest && weight > most.unwrap_or(FROZEN) {
            self.heaviest = Some((weight, Start { chance }, walker.state().to_vec()));
        }
    }
}

/// Takes any moves with equal probability, and goes back to the end of the last rare one.
fn wander(
    walker: &mut dyn Walker,
    allowed: &dyn Fn(&[f64]) -> bool,
    rng: &mut Rng,
) -> Result<Start, Fault> {
    let (mut state, mut chosen) = (walker.state().to_vec(), Vec::new());
    let (mut end, mut chance) = (state.clone(), 1.0_f64);
    for _ in 0..rng.usize(1..=2 * PATIENCE) {
        let (total, mut count, mut share) = (walker.observe().0, 0, 0.0);
        if total == 0.0 {
            return Ok(Start { chance });
        }
        walker.moves(&mut |rate, changes| {
            count += 1;
            if rng.usize(..count) == 0 {
                share = rate / total;
                changes.clone_into(&mut chosen);
            }
        })?;
        if take(walker, &mut state, &chosen, allowed)? && share * share <= chance {
            chance = chance.min(share);
            end.clone_from(&state);
        }
    }
    walker.set_state(&end).map(|()| Start { chance })
}

/// Makes a move from `state`, and takes it back unless it is allowed.
fn take(
    walker: &mut dyn Walker,
    state: &mut [i64],
    changes: &[(usize, i64)],
    allowed: &dyn Fn(&[f64]) -> bool,
) -> Result<bool, Fault> {
    changes.iter().for_each(|&(var, change)| state[var] += change);
    walker.set_state(state)?;
    if allowed(walker.observe().1) {
        return Ok(true);
    }
    changes.iter().for_each(|&(var, change)| state[var] -= change);
    walker.set_state(state).map(|()| false)
}

impl Start {
    /// How often per unit of `exposure` the chain may come here without that having been seen.
    /// `attempts` is how often it sets out per unit.
    pub(super) fn unseen_frequency(self, attempts: f64, exposure: f64) -> f64 {
        /// The chance counts one way only.
        const OTHER_WAYS: f64 = 1000.0;
        (OTHER_WAYS * self.chance * attempts).min(super::interval::UNSEEN / exposure)
    }
}
