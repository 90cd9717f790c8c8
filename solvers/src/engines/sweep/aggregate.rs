//! The small chains that aggregation gives, solved without subtraction.

/// The most multiplications that an elimination may take; beyond it, iteration stands in.
const ELIMINATION_WORK: usize = 30_000_000;
/// A few are enough, since the mean field comes back to each chain in every round.
const GAUSS_SEIDEL_SWEEPS: usize = 30;
/// The rate, relative to the largest, at which a state without a way out is left all the same.
const TRAPPED: f64 = 1e-100;

/// A chain given by its rates, which may be reducible or all zero.
pub(super) struct SmallChain {
    states: usize,
    rates: Vec<(usize, usize, f64)>,
}

/// The factors of a negated generator in a band, by the method of Grassmann, Taksar and Heyman,
/// "Regenerative analysis and steady state distributions for Markov chains", 1985.
pub(super) struct Eliminated {
    band: usize,
    /// Below the diagonal the remaining rates, above it the multipliers.
    entries: Vec<f64>,
    leaving: Vec<f64>,
}

impl SmallChain {
    pub fn new(states: usize) -> Self {
        Self { states, rates: Vec::new() }
    }

    /// Adds a rate. Self-loops and rates that are not positive are left out.
    pub fn add(&mut self, from: usize, to: usize, rate: f64) {
        if from != to && rate > 0.0 && rate.is_finite() {
            self.rates.push((from, to, rate));
        }
    }

    /// The multiplications of an elimination.
    pub fn work(&self) -> usize {
        self.band().pow(2).saturating_mul(self.states)
    }

    /// The rate at which a state is left.
    pub fn exit_rate(&self, state: usize) -> f64 {
        self.rates.iter().filter(|rate| rate.0 == state).map(|rate| rate.2).sum()
    }

    /// The stationary distribution when every state also jumps, at `restart.0`, to the
    /// distribution `restart.1`. For a wide band, only an improvement of `guess`.
    pub fn stationary(&self, restart: Option<(f64, &[f64])>, guess: &[f64]) -> Vec<f64> {
        let mut x = match restart {
            None if self.rates.is_empty() => guess.to_vec(),
            _ if self.work() > ELIMINATION_WORK => self.relaxed(restart, guess),
            None => self.eliminate(vec![0.0; self.states]).null_vector(),
            Some((rate, target)) => {
                let mut x = target.to_vec();
                self.eliminate(vec![rate; self.states]).solve_from_left(&mut x);
                x
            }
        };
        let sum: f64 = x.iter().sum();
        if !sum.is_normal() {
            return guess.to_vec();
        }
        x.iter_mut().for_each(|value| *value /= sum);
        x
    }

    /// Factors the negated generator of the chain that also loses mass at these rates.
    pub fn eliminate(&self, mut losses: Vec<f64>) -> Eliminated {
        let (n, band) = (self.states, self.band());
        let at = |from: usize, to: usize| from * 2 * band + band + to;
        let rates = self.rates.iter().map(|rate| rate.2);
        let largest = rates.chain(losses.iter().copied()).fold(1e-200, f64::max);
        let (mut entries, mut leaving) = (vec![0.0; n * (2 * band + 1)], vec![0.0; n]);
        self.rates.iter().for_each(|&(from, to, rate)| entries[at(from, to)] += rate);
        for k in (0..n).rev() {
            let first = k.saturating_sub(band);
            let (above, row) = entries.split_at_mut(at(k, first));
            let row = &row[..k - first];
            leaving[k] = (row.iter().sum::<f64>() + losses[k]).max(TRAPPED * largest);
            for i in first..k {
                above[at(i, k)] /= leaving[k];
                let share = above[at(i, k)];
                if share != 0.0 {
                    tuckov_htd::dense::axpy(share, row, &mut above[at(i, first)..at(i, k)]);
                    losses[i] += share * losses[k];
                }
            }
        }
        Eliminated { band, entries, leaving }
    }

    fn band(&self) -> usize {
        self.rates.iter().map(|&(from, to, _)| from.abs_diff(to)).max().unwrap_or(0)
    }

    fn relaxed(&self, restart: Option<(f64, &[f64])>, guess: &[f64]) -> Vec<f64> {
        let mut leaving = vec![restart.map_or(0.0, |restart| restart.0); self.states];
        let mut entering = vec![Vec::new(); self.states];
        for &(from, to, rate) in &self.rates {
            leaving[from] += rate;
            entering[to].push((from, rate));
        }
        let mut x = guess.to_vec();
        for _ in 0..GAUSS_SEIDEL_SWEEPS {
            for state in
                (0..self.states).chain((0..self.states).rev()).filter(|&s| leaving[s] > 0.0)
            {
                let inflow: f64 = entering[state].iter().map(|&(from, rate)| x[from] * rate).sum();
                x[state] = (inflow + restart.map_or(0.0, |(rate, target)| rate * target[state]))
                    / leaving[state];
            }
        }
        x
    }
}

impl Eliminated {
    fn entry(&self, from: usize, to: usize) -> f64 {
        self.entries[from * 2 * self.band + self.band + to]
    }

    fn earlier(&self, state: usize) -> std::ops::Range<usize> {
        state.saturating_sub(self.band)..state
    }

    fn null_vector(&self) -> Vec<f64> {
        let mut x = vec![1.0; self.leaving.len()];
        for k in 1..x.len() {
            x[k] = self.earlier(k).map(|i| x[i] * self.entry(i, k)).sum();
            if x[k] > 1e100 {
                tuckov_htd::dense::scale(1.0 / x[k], &mut x[..=k]);
            }
        }
        x
    }

    /// Overwrites `b` with the `x` of `-x Q = b`.
    pub fn solve_from_left(&self, b: &mut [f64]) {
        for k in (0..b.len()).rev() {
            b[k] /= self.leaving[k];
            self.earlier(k).for_each(|j| b[j] += b[k] * self.entry(k, j));
        }
        for k in 0..b.len() {
            b[k] += self.earlier(k).map(|i| b[i] * self.entry(i, k)).sum::<f64>();
        }
    }

    /// Overwrites `b` with the `x` of `-Q x = b`.
    pub fn solve_from_right(&self, b: &mut [f64]) {
        for k in (0..b.len()).rev() {
            self.earlier(k).for_each(|i| b[i] += self.entry(i, k) * b[k]);
        }
        for k in 0..b.len() {
            b[k] = (b[k] + self.earlier(k).map(|j| self.entry(k, j) * b[j]).sum::<f64>())
                / self.leaving[k];
        }
    }
}
