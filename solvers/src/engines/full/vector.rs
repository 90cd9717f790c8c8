//! Fused, threaded passes over full vectors.

use tuckov_htd::dense;

/// The entries of each vector that a kernel sees at once: several fit the first-level cache.
pub(crate) const CHUNK: usize = 512;
/// The length from which a second thread pays.
pub(crate) const PARALLEL: usize = 1 << 16;

/// Calls `kernel(first position, writes, reads)` on matching chunks, and adds up its results.
/// The order of the additions does not depend on the number of threads.
pub(crate) fn fused<const W: usize, const R: usize, const S: usize>(
    writes: [&mut [f64]; W],
    reads: [&[f64]; R],
    kernel: impl Fn(usize, [&mut [f64]; W], [&[f64]; R]) -> [f64; S] + Sync,
) -> [f64; S] {
    let length = writes.first().map_or_else(|| reads[0].len(), |first| first.len());
    split(0, length, writes, reads, &kernel)
}

fn split<const W: usize, const R: usize, const S: usize>(
    start: usize,
    length: usize,
    writes: [&mut [f64]; W],
    reads: [&[f64]; R],
    kernel: &(impl Fn(usize, [&mut [f64]; W], [&[f64]; R]) -> [f64; S] + Sync),
) -> [f64; S] {
    if length <= CHUNK {
        return kernel(start, writes, reads.map(|read| &read[start..start + length]));
    }
    let half = (length / 2).next_multiple_of(CHUNK);
    let mut tails = writes;
    let heads = tails.each_mut().map(|tail| tail.split_off_mut(..half).expect("equal lengths"));
    let head = || split(start, half, heads, reads, kernel);
    let tail = || split(start + half, length - half, tails, reads, kernel);
    let (head, tail) = if length >= PARALLEL && rayon::current_num_threads() > 1 {
        rayon::join(head, tail)
    } else {
        (head(), tail())
    };
    std::array::from_fn(|i| head[i] + tail[i])
}

pub(crate) fn dot(x: &[f64], y: &[f64]) -> f64 {
    fused([], [x, y], |_, [], [x, y]| [dense::dot(x, y)])[0]
}

/// The 2-norm, also where the squares overflow or underflow.
pub(crate) fn norm(x: &[f64]) -> f64 {
    let square = dot(x, x);
    if (1e-250..1e250).contains(&square) { square.sqrt() } else { dense::norm(x) }
}

pub(crate) fn sum(x: &[f64]) -> f64 {
    fused([], [x], |_, [], [x]| [dense::dot(x, &[1.0; CHUNK][..x.len()])])[0]
}

pub(crate) fn norm_1(x: &[f64]) -> f64 {
    fused([], [x], |_, [], [x]| [x.iter().map(|value| value.abs()).sum()])[0]
}

/// `y += alpha * x`.
pub(crate) fn axpy(alpha: f64, x: &[f64], y: &mut [f64]) {
    fused([y], [x], |_, [y], [x]| {
        dense::axpy(alpha, x, y);
        []
    });
}

/// Replaces each entry of `y` by `map(y, x)`.
pub(crate) fn update(y: &mut [f64], x: &[f64], map: impl Fn(f64, f64) -> f64 + Sync) {
    fused([y], [x], |_, [y], [x]| {
        y.iter_mut().zip(x).for_each(|(y, &x)| *y = map(*y, x));
        []
    });
}

/// Replaces each entry by `map` of it.
pub(crate) fn map(x: &mut [f64], map: impl Fn(f64) -> f64 + Sync) {
    fused([x], [], |_, [x], []| {
        x.iter_mut().for_each(|x| *x = map(*x));
        []
    });
}

/// Adds a combination of vectors to `y`, in one pass over it.
pub(crate) fn add_all(terms: &[(f64, &Vec<f64>)], y: &mut [f64]) {
    fused([y], [], |at, [y], []| {
        terms.iter().for_each(|(weight, x)| dense::axpy(*weight, &x[at..at + y.len()], y));
        []
    });
}

/// The position of the largest value.
pub(crate) fn argmax(values: impl Iterator<Item = f64>) -> usize {
    values.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |largest| largest.0)
}

/// Makes a distribution of an iterate, without its negative entries. Fails if nothing is left.
pub(crate) fn normalize(x: &mut [f64]) -> bool {
    let sign = sum(x).signum();
    map(x, |value| if value * sign < 0.0 { 0.0 } else { value * sign });
    let factor = sum(x).recip();
    map(x, |value| value * factor);
    factor.is_finite() && factor > 0.0
}

/// A number in `[-1, 1)` that looks random and depends on the seed alone.
pub(crate) fn noise(seed: u64) -> f64 {
    2.0 * fastrand::Rng::with_seed(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15)).f64() - 1.0
}

/// A random vector of any length that takes no memory: its chunks are windows of one table.
pub(crate) struct Shadow(Vec<f64>);

impl Shadow {
    pub(crate) fn new(seed: u64) -> Self {
        Self((0..2 * CHUNK as u64).map(|i| noise(seed << 32 | i)).collect())
    }

    /// The inner product with the chunk that begins at `start`.
    pub(crate) fn dot(&self, start: usize, chunk: &[f64]) -> f64 {
        let weight = noise(start as u64);
        let shift = (weight.to_bits() >> 16) as usize % CHUNK;
        (weight + weight.signum()) * dense::dot(&self.0[shift..shift + chunk.len()], chunk)
    }
}
