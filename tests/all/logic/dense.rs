//! Dense algebra on small chains, by series and repeated squaring.

pub type Matrix = Vec<Vec<f64>>;

/// What is nearer than this to 0 or 1 is taken for it.
pub const NOISE: f64 = 1e-12;

fn matrix(size: usize, entry: impl Fn(usize, usize) -> f64) -> Matrix {
    (0..size).map(|i| (0..size).map(|j| entry(i, j)).collect()).collect()
}

fn product(a: &Matrix, b: &Matrix) -> Matrix {
    matrix(a.len(), |i, j| a[i].iter().zip(b).map(|(a, row)| a * row[j]).sum())
}

pub fn applied(a: &Matrix, x: &[f64]) -> Vec<f64> {
    a.iter().map(|row| row.iter().zip(x).map(|(a, x)| a * x).sum()).collect()
}

/// The exponential of a matrix times a time.
pub fn exp(a: &Matrix, time: f64) -> Matrix {
    let size = a.len();
    let series = (1..16).rev().fold(matrix(size, |_, _| 0.0), |rest, k| {
        let rest = product(a, &rest);
        matrix(size, |i, j| f64::from(i == j) + rest[i][j] * time / 64.0 / f64::from(k))
    });
    (0..6).fold(series, |power, _| product(&power, &power))
}

/// The generator of some rates, in which only these states move.
pub fn generator(rates: &Matrix, moves: impl Fn(usize) -> bool) -> Matrix {
    let entry = |i: usize, j: usize| rates[i][j] - f64::from(i == j) * rates[i].iter().sum::<f64>();
    matrix(rates.len(), |i, j| if moves(i) { entry(i, j) } else { 0.0 })
}

/// Where a chain is in the long run.
pub fn limit(generator: &Matrix) -> Matrix {
    let size = generator.len();
    (0..30).fold(matrix(size, |i, j| f64::from(i == j) + generator[i][j] / 16.0), |power, _| {
        let square = product(&power, &power);
        let sums: Vec<f64> = square.iter().map(|row| row.iter().sum()).collect();
        matrix(size, |i, j| square[i][j] / sums[i])
    })
}

/// The probability of `hold U goal` without a time bound.
pub fn until(rates: &Matrix, hold: &[bool], goal: &[bool]) -> Vec<f64> {
    applied(&limit(&generator(rates, |i| hold[i] && !goal[i])), &super::numbers(goal))
}

/// The integral of a mean up to a time.
pub fn integral(generator: &Matrix, f: &[f64], time: f64) -> Vec<f64> {
    let size = f.len();
    let entry = |i: usize, j| if i == size { 0.0 } else { *generator[i].get(j).unwrap_or(&f[i]) };
    exp(&matrix(size + 1, entry), time)[..size].iter().map(|row| row[size]).collect()
}

/// The integral of a mean over all time, where that is finite.
pub fn total(generator: &Matrix, f: &[f64]) -> Vec<f64> {
    let endless = applied(&limit(generator), f);
    let (mut power, mut sum) = (exp(generator, 1.0), integral(generator, f, 1.0));
    for _ in 0..18 {
        sum = applied(&power, &sum).iter().zip(&sum).map(|(later, sum)| sum + later).collect();
        power = product(&power, &power);
    }
    let value = |(sum, rate)| if rate > NOISE { f64::INFINITY } else { sum };
    sum.into_iter().zip(endless).map(value).collect()
}
