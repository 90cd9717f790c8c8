//! Whether a model needs bounds, and the first ones.

use tuckov_solvers::Monitor;

use super::pilot::{Pilot, Span};
use super::reach::{self, ENDLESS, LONG, Ray, ways};
use super::scout::Scout;
use super::survey::{self, Home};
use super::thresholds;
use super::window::{HORIZON, Side, Way, Window};
use crate::Model;
use crate::compile::digits::{barely_drift, long_counters};
use crate::network::{Expr, Network, Var};

/// A finite model is solved as it is, unless its long variables have more joint values than this.
const MOST_VOLUME: f64 = 1e7;
/// What may be spent, in rough nanoseconds, on variables that turn out short, and on the survey.
const IN_VAIN: u64 = 3_000_000;
const SURVEY: u64 = 100_000_000;
/// With more events, even setting up a walker would slow a closed net down. The compiler tells
/// if such a net is open.
const MANY_EVENTS: usize = 500;
/// The least room between a bound and the values that have been seen.
const MARGIN: i64 = 4;
/// The most wells that are sought one behind the other.
const WELLS: usize = 3;
/// A threshold is taken in up to so many widths away, or while the window stays this small.
const NEARBY: (i64, f64) = (8, 2e5);

/// The question that bounds are sought for.
#[derive(Clone, Copy)]
pub(crate) struct Search<'a> {
    pub model: &'a Model,
    pub spans: &'a [Span],
    /// The measures and the conditions.
    pub asked: &'a [Expr],
    /// The upper bounds that the user has set.
    pub fixed: &'a [(Var, i64)],
    /// Whether a finite model has to stay whole.
    pub is_exact: bool,
    /// Whether the compiler has met a variable that the walks did not find long.
    pub is_forced: bool,
    /// Whether long counters may be held as digits.
    pub has_digits: bool,
    pub monitor: &'a Monitor,
}

/// The first bounds, and what has been seen beyond them.
#[derive(Clone, Default)]
pub(crate) struct Outlook {
    pub window: Window,
    /// Whether the model is too wide to be solved as it is.
    pub is_endless: bool,
    /// A way on which the chain can leave for ever, or for further than any solver could follow.
    pub escape: Option<Way>,
    /// A way on which it may stay far from where it usually is.
    pub well: Option<Way>,
    /// A fixed bound that hides such a place, or a change of the rules.
    pub hidden: Option<Way>,
    /// The variables that may become infinite in a finite time.
    pub explosive: Vec<Var>,
}

impl Search<'_> {
    /// `None` if the model is to be solved as it is.
    pub fn outlook(&self) -> Option<Outlook> {
        let network = self.model.network();
        let candidates = reach::candidates(network);
        let is_declared = |var: &Var| network.variables()[var.index()].upper.is_some();
        let is_asked = self.is_forced || !self.fixed.is_empty();
        let is_dear = network.events().len() > MANY_EVENTS && !candidates.iter().any(is_declared);
        if !is_asked
            && (candidates.is_empty()
                || is_dear
                || self.has_digits && self.stays_whole(&candidates))
        {
            return None;
        }
        let stops = self.spans.iter().map(Span::stop).collect();
        let scout = &mut Scout::new(self.model, stops, self.monitor)?;
        let mut vars = Vec::new();
        for var in candidates {
            let is_worth = !vars.is_empty() || is_declared(&var) || scout.work() < IN_VAIN;
            vars.extend((self.is_forced || is_worth && reach::is_long(scout, var)).then_some(var));
        }
        scout.restart()?;
        let start = scout.state().to_vec();
        let far = vars.iter().flat_map(|&var| ways(var));
        let far = far.filter(|way| way.end(network) - way.height(&start) >= LONG);
        let ray = |way| scout.go_to(&start).and_then(|()| Ray::find(scout, way, &vars));
        let rays: Vec<Ray> = far.filter_map(ray).collect();
        let is_endless =
            self.is_forced || rays.iter().any(|ray| ray.top - ray.way.height(&start) >= ENDLESS);
        if !is_endless && (self.is_exact || reach::volume(&rays, &start) <= MOST_VOLUME) {
            vars.clear();
        }
        vars.retain(|var| self.fixed.iter().all(|fixed| fixed.0 != *var));
        vars.extend(self.fixed.iter().map(|fixed| fixed.0));
        let mut outlook = Outlook { is_endless, ..Outlook::default() };
        (!vars.is_empty()).then_some(())?;
        self.fill(&mut outlook, scout, &vars, &rays)?;
        outlook.window.tidy(network);
        (is_endless || !outlook.window.sides.is_empty()).then_some(outlook)
    }

    fn fill(
        &self,
        outlook: &mut Outlook,
        scout: &mut Scout,
        vars: &[Var],
        rays: &[Ray],
    ) -> Option<()> {
        let mut pilots = Vec::new();
        for (number, span) in self.spans.iter().enumerate() {
            let mut pilot = Pilot::new(scout, vars, number, span)?;
            let mut was_away = false;
            while (pilot.runaway.is_some() || !pilot.is_settled) && !pilot.is_spent {
                let ray = rays.iter().find(|ray| Some(ray.way) == pilot.runaway && was_away);
                if matches!(span, Span::LongRun)
                    && ray.is_some_and(|it| survey::escapes(scout, it, pilot.events))
                {
                    outlook.escape = pilot.runaway;
                    break;
                }
                was_away = true;
                pilot.extend(scout);
            }
            pilots.push(pilot);
        }
        outlook.window = self.first_window(scout, vars, &pilots)?;
        let long_run = self.spans.iter().position(|span| matches!(span, Span::LongRun));
        let home = &pilots[long_run.unwrap_or(0)];
        match long_run {
            Some(_) if outlook.escape.is_some() => {}
            Some(_) => self.survey(outlook, scout, &Home { pilot: home, vars }),
            None => {
                let explosive = rays.iter().filter(|ray| survey::explodes(scout, ray));
                outlook.explosive = explosive.map(|ray| ray.way.var).collect();
            }
        }
        self.take_in_thresholds(outlook, &home.state, long_run.is_some());
        Some(())
    }

    /// Whether the variables are finite counters that drift so little that they may be anywhere. As
    /// digits they cost no more whole than cut.
    fn stays_whole(&self, vars: &[Var]) -> bool {
        let network = self.model.network();
        let counters = long_counters(network, self.asked);
        let is_finite = |&var: &Var| {
            counters.iter().any(|it| it.var == var && it.highest - it.lowest < ENDLESS)
        };
        vars.iter().all(is_finite) && barely_drift(network, &counters)
    }

    /// A little more than the pilots have seen, on each side where that cuts much away.
    fn first_window(&self, scout: &mut Scout, vars: &[Var], pilots: &[Pilot]) -> Option<Window> {
        let (network, home) = (scout.network, &pilots[0]);
        let breadth = |seen: &[super::pilot::Seen]| -> f64 {
            seen.iter().map(|it| ((it.range[1] - it.range[0] + LONG / 8) as f64).ln()).sum()
        };
        let origin: Vec<i64> = network.variables().iter().map(|it| it.initial_value()).collect();
        let moves = matches!(self.spans, [Span::LongRun])
            && self.fixed.is_empty()
            && network.initial_condition().is_none()
            && home.paths == 0
            && breadth(&home.all) > breadth(&home.late) + 1.0
            && scout.go_to(&home.state).and_then(|()| scout.reaches(&origin)) == Some(true);
        let mut sides = Vec::new();
        for (position, &var) in vars.iter().enumerate() {
            let pair = ways(var).map(|way| {
                let seen = pilots.iter().map(|it| it.all[position].height(way));
                let seen = match moves {
                    true => home.late[position].height(way),
                    false => seen.fold(way.start(network), i64::max),
                };
                let centres = pilots.iter().map(|it| it.centre(position, way));
                let centre = centres.max().unwrap_or(seen);
                Side { way, centre, bound: seen + (seen - centre) / 4 + MARGIN }
            });
            let kept = (pair[0].bound + pair[1].bound).max(LONG / 4);
            for side in pair {
                let room = side.way.end(network) - side.bound;
                if let Some(bound) = self.fixed(side.way) {
                    sides.push(Side { bound, centre: side.centre.min(bound - MARGIN), ..side });
                    continue;
                }
                let goes_on = |scout: &mut Scout| {
                    scout.go_to(&home.state)?;
                    let goal = side.bound.min(side.way.height(&home.state) + 16 * LONG) + LONG / 4;
                    scout.push(side.way, goal, |_| {})
                };
                // A bound that is never met costs nothing, and tells the compiler the range.
                let is_open = side.way.end(network) == HORIZON;
                if is_open || room >= kept && goes_on(scout) == Some(true) {
                    sides.push(side);
                }
            }
        }
        Some(Window { sides, start: moves.then(|| home.state.clone()) })
    }

    fn fixed(&self, way: Way) -> Option<i64> {
        self.fixed.iter().find(|fixed| fixed.0 == way.var && way.sign > 0).map(|fixed| fixed.1)
    }

    /// Widens the side at a position until it holds a height.
    fn take_in(&self, outlook: &mut Outlook, position: usize, height: i64) {
        let side = &mut outlook.window.sides[position];
        match self.fixed(side.way) {
            _ if height <= side.bound => {}
            Some(_) => outlook.hidden = Some(side.way),
            None => side.bound = height + MARGIN,
        }
    }

    fn survey(&self, outlook: &mut Outlook, scout: &mut Scout, home: &Home) {
        for position in 0..outlook.window.sides.len() {
            let side = outlook.window.sides[position];
            let ray =
                scout.go_to(&home.pilot.state).and_then(|()| Ray::find(scout, side.way, home.vars));
            if let Some(height) = ray.and_then(|ray| home.repulsion(scout, &ray, &side)) {
                if height - side.centre > ENDLESS {
                    outlook.escape = Some(side.way);
                    return;
                }
                outlook.well = Some(side.way);
                self.take_in(outlook, position, height);
            }
            let share = SURVEY / outlook.window.sides.len() as u64;
            scout.limit = scout.work() + share.max(3 * home.pilot.work.min(SURVEY / 3));
            for _ in 0..WELLS {
                let Some(seen) = home.well(scout, &outlook.window.sides[position]) else { break };
                outlook.well = Some(side.way);
                for other in 0..outlook.window.sides.len() {
                    let Side { way, centre, bound } = outlook.window.sides[other];
                    let own = home.vars.iter().position(|&var| var == way.var).map(|it| seen[it]);
                    let Some(own) = own else { continue };
                    self.take_in(outlook, other, own.height(way));
                    if outlook.window.sides[other].bound > bound {
                        outlook.window.sides[other].centre =
                            centre.max(way.sign * own.mean() as i64);
                    }
                }
            }
            scout.limit = u64::MAX;
        }
    }

    /// A move that is rare because it lies beyond a threshold may yet have a lasting effect.
    fn take_in_thresholds(&self, outlook: &mut Outlook, home: &[i64], is_long_run: bool) {
        let network: &Network = self.model.network();
        for position in 0..outlook.window.sides.len() {
            let sides = &outlook.window.sides;
            let (side, all) =
                (sides[position], sides.iter().map(|it| it.width() as f64).product::<f64>());
            let widths = ((NEARBY.1 / all) as i64).max(NEARBY.0);
            let most = side.centre + widths * side.width();
            let mut exprs =
                Vec::from_iter(self.asked.iter().filter(|_| self.fixed(side.way).is_none()));
            exprs.extend(
                is_long_run
                    .then(|| thresholds::rules(network, side.way, home))
                    .into_iter()
                    .flatten(),
            );
            if let Some(height) =
                thresholds::last(&exprs, side.way, home, most.min(side.way.end(network)))
            {
                self.take_in(outlook, position, height);
            }
        }
    }
}

impl Outlook {
    /// Why no bounds will do, for a question with these means and the variables that they read.
    pub fn objection<'a>(
        &self,
        network: &Network,
        means: impl Iterator<Item = (&'a str, &'a [Var])>,
    ) -> Option<String> {
        let name = |var: Var| &network.variables()[var.index()].name;
        let explosion = means.filter_map(|(mean, reads)| {
            let var = name(*reads.iter().find(|var| self.explosive.contains(var))?);
            Some(format!(
                "the mean of `{mean}` seems infinite: `{var}` grows ever faster, and can pass \
                 every bound in a finite time"
            ))
        });
        let escape = self.escape.map(|way| {
            format!(
                "there seems to be no steady state: `{}` {} without limit. Check the load, or ask \
                 for the values at given times",
                name(way.var),
                if way.sign > 0 { "grows" } else { "falls" },
            )
        });
        let hidden = self.hidden.map(|way| {
            format!(
                "the model behaves differently beyond the bound on `{}`; raise it, or leave out --bound",
                name(way.var)
            )
        });
        escape.or(hidden).or(explosion.min())
    }
}
