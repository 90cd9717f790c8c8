//! Sparse elimination of states after Grassmann, Taksar and Heyman (1985).
//!
//! Each pivot is the sum of the rates that leave its state, so nothing is ever subtracted and
//! every probability keeps its digits, however stiff the chain.

use tuckov_htd::{Scaled, Sparse, dense};

use crate::engines::full::matrix::Side;
use crate::{Halt, Monitor};

/// Below this, a pivot may have lost digits to underflow.
const TINY: f64 = 1e-290;

/// An order of elimination with little fill, and what it would cost.
pub(crate) struct Ordering {
    /// The states in their order, and the place of each.
    states: Vec<usize>,
    places: Vec<usize>,
    fill: f64,
    pub(crate) operations: f64,
}

impl Ordering {
    /// The approximate minimum degree order (Amestoy, Davis and Duff, 1996), with a chosen state
    /// moved to the end.
    pub(crate) fn new(matrix: &Sparse, last: Option<usize>) -> Result<Self, Halt> {
        let size = matrix.rows();
        let (mut starts, mut indices) = (vec![0], Vec::with_capacity(matrix.nonzeros()));
        for row in 0..size {
            indices.extend(matrix.row_entries(row).map(|entry| entry.0));
            starts.push(indices.len());
        }
        let (mut states, mut places, cost) =
            amd::order(size, &starts, &indices, &amd::Control::default())
                .map_err(|_| Halt::Memory(None))?;
        if let Some(last) = last {
            states[places[last]..].rotate_left(1);
            states.iter().enumerate().for_each(|(place, &state)| places[state] = place);
        }
        Ok(Self { states, places, fill: cost.n_div as f64, operations: cost.n_mult_subs_lu as f64 })
    }

    /// The doubles that the factors take.
    pub(crate) fn doubles(&self) -> usize {
        (2.5 * self.fill) as usize + 6 * self.states.len()
    }
}

/// The chain as each state sees it when the states before it are gone.
pub(crate) struct Gth {
    states: Vec<usize>,
    /// For each place, the later places that it is linked with either way.
    starts: Vec<usize>,
    later: Vec<u32>,
    /// The probability of a jump to each of those, and the rate of the jump from there.
    onward: Vec<f64>,
    back: Vec<f64>,
    pivots: Vec<f64>,
    /// The largest rate, by which all are divided.
    unit: f64,
    /// Whether no mass is lost, so that the last pivot is zero by right.
    singular: bool,
}

impl Gth {
    /// Factors `diagonal - outgoing`, whose rows add up to `leaks`.
    pub(crate) fn new(
        outgoing: &Sparse,
        leaks: &[f64],
        ordering: &Ordering,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let (starts, later) = pattern(outgoing, ordering);
        let least = dense::max_abs(leaks).max(f64::MIN_POSITIVE);
        let unit = outgoing.entries().map(|entry| entry.2).fold(least, f64::max);
        let (onward, back) = (vec![0.0; later.len()], vec![0.0; later.len()]);
        let states = ordering.states.clone();
        let (pivots, singular) = (Vec::new(), leaks.iter().all(|&leak| leak == 0.0));
        let mut factors = Self { states, starts, later, onward, back, pivots, unit, singular };
        factors.eliminate(outgoing, leaks, &ordering.places, monitor).map(|()| factors)
    }

    /// Factors a chain that loses no mass.
    pub(crate) fn conservative(outgoing: &Sparse, monitor: &Monitor) -> Result<Self, Halt> {
        Self::new(outgoing, &vec![0.0; outgoing.rows()], &Ordering::new(outgoing, None)?, monitor)
    }

    fn links(&self, place: usize) -> std::ops::Range<usize> {
        self.starts[place]..self.starts[place + 1]
    }

    fn eliminate(
        &mut self,
        outgoing: &Sparse,
        leaks: &[f64],
        places: &[usize],
        monitor: &Monitor,
    ) -> Result<(), Halt> {
        let size = places.len();
        let (mut row, mut lost) = (vec![0.0; size], vec![0.0; size]);
        // Each finished place waits, with a cursor into its links, at the next one that needs it.
        let mut waiting: Vec<Vec<(usize, usize)>> = vec![Vec::new(); size];
        for place in 0..size {
            monitor.check()?;
            let state = self.states[place];
            outgoing.row_entries(state).for_each(|(to, rate)| row[places[to]] = rate / self.unit);
            let mut leak = leaks[state] / self.unit;
            let mut earlier = std::mem::take(&mut waiting[place]);
            earlier.sort_unstable();
            for &(through, cursor) in &earlier {
                let rate = std::mem::take(&mut row[through]);
                self.back[cursor] = rate;
                leak += rate * lost[through];
                self.pass_on(through, rate, &mut row);
                if cursor + 1 < self.starts[through + 1] {
                    waiting[self.later[cursor + 1] as usize].push((through, cursor + 1));
                }
            }
            row[place] = 0.0;
            let links = self.links(place);
            let pivot = leak + links.clone().map(|k| row[self.later[k] as usize]).sum::<f64>();
            let divisor = pivot.max(f64::MIN_POSITIVE);
            for k in links.clone() {
                self.onward[k] = std::mem::take(&mut row[self.later[k] as usize]) / divisor;
            }
            lost[place] = leak / divisor;
            self.pivots.push(pivot);
            if !links.is_empty() {
                waiting[self.later[links.start] as usize].push((place, links.start));
            }
        }
        Ok(())
    }

    /// Shares a rate into an eliminated place among the places that follow it.
    fn pass_on(&self, through: usize, rate: f64, row: &mut [f64]) {
        if rate == 0.0 {
            return;
        }
        let (later, onward) = (&self.later[self.links(through)], &self.onward[self.links(through)]);
        // Fill makes long stretches of neighbouring places, which need no indices.
        for (later, onward) in later.chunks(16).zip(onward.chunks(16)) {
            let first = later[0] as usize;
            if later.len() == 16 && later[15] as usize == first + 15 {
                let sums = row[first..first + 16].iter_mut();
                sums.zip(onward).for_each(|(sum, share)| *sum += rate * share);
            } else {
                later.iter().zip(onward).for_each(|(&to, share)| row[to as usize] += rate * share);
            }
        }
    }

    pub(crate) fn doubles(&self) -> usize {
        self.later.len() * 5 / 2 + 3 * self.states.len()
    }

    /// The relative error to expect in each entry of a solution with data of one sign.
    pub(crate) fn accuracy(&self) -> f64 {
        let underflows = !self.singular && self.pivots.iter().any(|&pivot| pivot < TINY);
        if underflows { f64::INFINITY } else { Self::accuracy_for(self.states.len()) }
    }

    pub(crate) fn accuracy_for(states: usize) -> f64 {
        (8.0 + 4.0 * (states as f64).sqrt()) * f64::EPSILON
    }

    /// Overwrites `b` with the solution. Of a singular system, that with a zero in the last place.
    pub(crate) fn solve(&self, side: Side, b: &mut [f64]) {
        let mut x: Vec<f64> = self.states.iter().map(|&state| b[state] / self.unit).collect();
        let (push, pull) = match side {
            Side::Left => (&self.onward, &self.back),
            Side::Right => (&self.back, &self.onward),
        };
        let divide = |value: f64, place: usize| match self.pivots[place] {
            0.0 if self.singular && place + 1 == self.pivots.len() => 0.0,
            pivot => value / pivot,
        };
        for place in 0..x.len() {
            if side == Side::Right {
                x[place] = divide(x[place], place);
            }
            let value = x[place];
            self.links(place).for_each(|k| x[self.later[k] as usize] += push[k] * value);
        }
        for place in (0..x.len()).rev() {
            x[place] += self.links(place).map(|k| pull[k] * x[self.later[k] as usize]).sum::<f64>();
            if side == Side::Left {
                x[place] = divide(x[place], place);
            }
        }
        self.states.iter().zip(x).for_each(|(&state, value)| b[state] = value);
    }

    /// The stationary distribution of an irreducible chain, and the relative error of each entry.
    /// That is infinite when the rates between two likely states underflow in both directions.
    pub(crate) fn stationary(&self) -> (Vec<f64>, f64) {
        let size = self.states.len();
        // With an exponent each, weights may span any range.
        let mut weights = vec![Scaled::from(1.0); size];
        let (mut total, mut trusted) = (Scaled::from(1.0), true);
        for place in (0..size - 1).rev() {
            let flow = |k: usize| weights[self.later[k] as usize] * Scaled::from(self.back[k]);
            let inflow =
                self.links(place).map(flow).fold(Scaled::from(0.0), |sum, flow| sum + flow);
            weights[place] = inflow / Scaled::from(self.pivots[place].max(TINY));
            trusted &= self.pivots[place] >= TINY || (weights[place] / total).value() > 1e30;
            total = total + weights[place];
        }
        let mut x = vec![0.0; size];
        for (&state, weight) in self.states.iter().zip(weights) {
            x[state] = (weight / total).value();
        }
        (x, if trusted { self.accuracy() } else { f64::INFINITY })
    }
}

/// The later places that each place is linked with after the fill, as starts and sorted lists.
fn pattern(outgoing: &Sparse, ordering: &Ordering) -> (Vec<usize>, Vec<u32>) {
    let size = outgoing.rows();
    let neighbours = Sparse::collect(size, size, |add| {
        outgoing.entries().for_each(|(from, to, _)| {
            let (from, to) = (ordering.places[from], ordering.places[to]);
            add(from.min(to), from.max(to), 1.0);
        });
    });
    let (mut starts, mut later) = (vec![0], Vec::<u32>::with_capacity(ordering.fill as usize));
    let (mut children, mut seen) = (vec![Vec::new(); size], vec![usize::MAX; size]);
    let mut found = Vec::new();
    for place in 0..size {
        let inherited = std::mem::take(&mut children[place]);
        let inherited =
            inherited.iter().flat_map(|&c: &usize| &later[starts[c] + 1..starts[c + 1]]);
        let all = inherited.chain(neighbours.row(place).0).copied();
        found.extend(all.filter(|&to| std::mem::replace(&mut seen[to as usize], place) != place));
        found.sort();
        if let Some(&parent) = found.first() {
            children[parent as usize].push(place);
        }
        later.append(&mut found);
        starts.push(later.len());
    }
    (starts, later)
}
