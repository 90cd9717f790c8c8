//! What lies beyond a bound. The mass at the bound says nothing of a second mode further out, or
//! of a region from which the chain never returns, so walkers are set down there and watched.

use super::pilot::{Pilot, Seen};
use super::reach::{ENDLESS, Ray};
use super::scout::Scout;
use super::window::Side;
use crate::network::Var;

/// The doublings of a side's width from which a walker has to come back.
const RETURNS: u32 = 5;
/// A way back may take so many times as long as the last, which was half as far.
const SLOWER: u64 = 8;
/// The events of the shortest look at the drift, the most looks, and the factor between them.
const GLANCE: f64 = 1024.0;
const LOOKS: i32 = 16;
const LONGER: f64 = 4.0 / 3.0;
/// The standard deviations from which a displacement is a drift.
const SURE: f64 = 4.0;
/// The random moves before a look, which vary the phases of the short variables.
const WANDER: usize = 8;

/// The chain at home, for comparison.
pub(super) struct Home<'a> {
    pub pilot: &'a Pilot,
    pub vars: &'a [Var],
}

impl Home<'_> {
    /// What a walker saw that did not come back from some way beyond a side.
    pub fn well(&self, scout: &mut Scout, side: &Side) -> Option<Vec<Seen>> {
        let way = side.way;
        let own = self.vars.iter().position(|&var| var == way.var)?;
        let usual = self.pilot.late[own].changes;
        let (mut far, mut near, mut needed) = (self.pilot.state.clone(), side.bound, 0);
        for doubling in 1..=RETURNS {
            scout.go_to(&far)?;
            let goal = (side.centre + (side.width() << doubling)).min(way.end(scout.network));
            scout.push(way, goal, |state| state.clone_into(&mut far))?;
            if way.height(&far) <= near {
                return None;
            }
            scout.go_to(&far)?;
            let mut seen: Vec<_> = self.vars.iter().map(|it| Seen::new(far[it.index()])).collect();
            let distance = (way.height(&far) - near) as u64;
            let patience = usual.max(SLOWER * needed).max(SLOWER * SLOWER * distance);
            let mut events = 0;
            while way.height(scout.state()) > near {
                let is_frozen = seen[own].changes == 0 && events > self.pilot.events;
                if scout.rate() == 0.0 || is_frozen {
                    // That is no news if the variable comes to rest at home too.
                    return (self.pilot.paths == 0 && usual > SLOWER * SLOWER).then_some(seen);
                } else if seen[own].changes > patience {
                    return Some(seen);
                }
                scout.step()?;
                events += 1;
                seen.iter_mut()
                    .zip(self.vars)
                    .for_each(|(it, var)| it.add(scout.state()[var.index()]));
            }
            (near, needed) = (way.height(&far), seen[own].changes);
        }
        None
    }

    /// The greatest height on a ray, beyond a side, from which the chain moves on or not at all.
    pub fn repulsion(&self, scout: &mut Scout, ray: &Ray, side: &Side) -> Option<i64> {
        let mut distance = (ray.top - side.centre) / if ray.top > ENDLESS { 2 } else { 1 };
        while distance > 2 * side.width() {
            let height = side.centre + distance;
            if drift(scout, ray, height, GLANCE).is_some_and(|it| it > 0.0 || self.pilot.paths == 0)
            {
                return Some(height);
            }
            distance /= if distance > 16 * ENDLESS { 16 } else { 2 };
        }
        None
    }
}

/// Whether the chain moves on from the far end of an endless ray, in looks of up to so many events.
pub(super) fn escapes(scout: &mut Scout, ray: &Ray, events: u64) -> bool {
    let glance = GLANCE.max(events as f64 / LONGER.powi(LOOKS - 1));
    ray.top > ENDLESS && drift(scout, ray, ray.top / 2, glance).is_some_and(|speed| speed > 0.0)
}

/// Whether a variable may reach infinity in a finite time: the higher it is, the sooner it doubles.
pub(super) fn explodes(scout: &mut Scout, ray: &Ray) -> bool {
    let heights = [ray.top / 2, ray.top >> 12];
    let mut growth =
        heights.into_iter().map_while(|it| Some(drift(scout, ray, it, GLANCE)? / it as f64));
    ray.top > ENDLESS && growth.next().zip(growth.next()).is_some_and(|it| it.0 > 2.0 * it.1)
}

/// The speed at which the chain moves on from a height of a ray, if it does so in every look. That
/// is zero where nothing moves at all.
fn drift(scout: &mut Scout, ray: &Ray, height: i64, glance: f64) -> Option<f64> {
    let moved: Vec<usize> = (0..ray.step.len()).filter(|&var| ray.step[var] != 0).collect();
    let own = moved.iter().position(|&var| var == ray.way.var.index())?;
    let (mut speed, mut is_sure) = (0.0, false);
    for look in 0..LOOKS {
        scout.go_to(&ray.at(height))?;
        scout.wander(WANDER)?;
        let events = (glance * LONGER.powi(look)) as usize;
        let mut last: Vec<i64> = moved.iter().map(|&var| scout.state()[var]).collect();
        let (mut time, mut sums) = (0.0, vec![(0.0, 0.0); moved.len()]);
        for event in 0..events {
            if scout.rate() == 0.0 {
                break;
            }
            // The other variables need a while to follow.
            let weight = f64::from(event >= events / 2);
            time += weight / scout.rate();
            scout.step()?;
            for ((&var, last), sum) in moved.iter().zip(&mut last).zip(&mut sums) {
                let rise = ((scout.state()[var] - *last) * ray.step[var].signum()) as f64 * weight;
                (*last, *sum) = (scout.state()[var], (sum.0 + rise, sum.1 + rise * rise));
            }
        }
        // The longer the look, the more a drift has to show.
        let least = SURE * (f64::from(look) / f64::from(LOOKS) - 0.5) * sums[own].1.sqrt();
        if scout.rate() == 0.0 {
            (speed, is_sure) = (0.0, true);
        } else if sums[own].0 <= least || sums.iter().any(|sum| sum.0 < -SURE / 2.0 * sum.1.sqrt())
        {
            return None;
        } else {
            (speed, is_sure) = (sums[own].0 / time, sums[own].0 > SURE * sums[own].1.sqrt());
        }
    }
    is_sure.then_some(speed)
}
