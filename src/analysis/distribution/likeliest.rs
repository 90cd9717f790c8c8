//! The largest entries of a distribution.
//!
//! A compact vector is searched from the leaves of its tree to the root. Each node keeps a beam of
//! the partial states that could still belong to a large entry (compare Chertkov, Ryzhakov, Novikov
//! and Oseledets, "Optimization of functions given in the tensor train format", 2022). They are
//! ranked by an upper bound on their entries, so the best one that was dropped tells whether the
//! answer is certain. If it is not, the beams are widened.

use tuckov_htd::dense::{self, Matrix, View};
use tuckov_htd::{Htd, NodeKind, Truncation};
use tuckov_solvers::{Distribution, Monitor, StateSet, Status};

/// The first width of the beams, beside the states that are asked for, and its growth.
const WIDTH: (usize, usize) = (16, 4);
/// No wider search follows one of so many multiplications. It would take minutes.
const MOST_WORK: usize = 10_000_000_000;
/// What a candidate costs beside its multiplications.
const OVERHEAD: usize = 50;
/// Squared norms from Gramians are noise below this share of the largest.
const NOISE: f64 = 1e-14;

pub(super) struct Found {
    /// The most likely first.
    pub states: Vec<Vec<usize>>,
    /// How many times as likely as the last of them another state may be, unless that is ruled out.
    pub doubt: Option<f64>,
}

/// The `count` most likely of the `states`. Probabilities within the share `slack` count as equal.
pub(super) fn search(
    distribution: &Distribution,
    states: &StateSet,
    count: usize,
    slack: f64,
    monitor: &Monitor,
) -> Result<Found, Status> {
    match distribution {
        Distribution::Htd(vector) => {
            Bounds::new(vector).ok_or(Status::Stagnated)?.search(states, count, slack, monitor)
        }
        Distribution::Full { states, values } => {
            let mut best = Best::new(count, 0.0);
            values.iter().enumerate().for_each(|(position, &value)| best.offer(value, || position));
            let positions = best.finish().0.into_iter().map(|(_, position)| position);
            let mut order: Vec<(usize, usize)> = positions.zip(0..).collect();
            order.sort_unstable();
            let (mut found, mut rest) = (vec![Vec::new(); order.len()], states.iter().enumerate());
            for (position, rank) in order {
                found[rank] = rest.find(|it| it.0 == position).unwrap_or_default().1;
            }
            Ok(Found { states: found, doubt: None })
        }
        _ => Err(Status::Stagnated),
    }
}

/// Keeps the items of the highest scores above a floor.
struct Best<T> {
    items: Vec<(f64, T)>,
    room: usize,
    floor: f64,
    /// The highest score for which there was no room.
    dropped: f64,
}

impl<T> Best<T> {
    fn new(room: usize, floor: f64) -> Self {
        Self { items: Vec::new(), room, floor, dropped: 0.0 }
    }

    fn offer(&mut self, score: f64, item: impl FnOnce() -> T) {
        if score > self.floor.max(self.dropped) {
            self.items.push((score, item()));
            if self.items.len() > 2 * self.room {
                self.tidy();
            }
        }
    }

    fn tidy(&mut self) {
        self.items.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.dropped = self.items.get(self.room).map_or(self.dropped, |item| item.0);
        self.items.truncate(self.room);
    }

    fn finish(mut self) -> (Vec<(f64, T)>, f64) {
        self.tidy();
        (self.items, self.dropped)
    }
}

/// A vector, and what bounds its entries given the coordinates of a partial state at a node.
struct Bounds {
    /// Scaled so that no coordinate at any node is above 1.
    vector: Htd,
    /// For each node, the most that each coordinate is multiplied by on the way to the root.
    outside: Vec<Vec<f64>>,
    /// For each node, the quadratic form that gives the sum of the squared entries, and its scale.
    gramians: Vec<(Matrix, f64)>,
}

/// The partial states that a node keeps.
#[derive(Default)]
struct Beam {
    /// For each, its local state at a leaf, or else its places in the beams of the children.
    origins: Vec<[usize; 2]>,
    /// A row for each.
    coordinates: Vec<f64>,
}

impl Bounds {
    fn new(vector: &Htd) -> Option<Self> {
        // In the bases of the singular vectors the first coordinate dominates, so signs matter little.
        let vector = vector.truncated(Truncation::relative(0.0)).ok()?.vector;
        let (nodes, sign) = (vector.tree().nodes(), vector.sum().parts().0.signum());
        let (mut inside, mut cores) = (Vec::<Vec<f64>>::new(), Vec::new());
        for (node, kind) in nodes.iter().enumerate() {
            let (mut core, mut most) = (vector.core(node).to_vec(), vec![0.0; vector.rank(node)]);
            for (row, entries) in core.chunks(most.len()).enumerate() {
                for (most, entry) in most.iter_mut().zip(entries) {
                    *most = match *kind {
                        NodeKind::Leaf(_) => entry.abs().max(*most),
                        NodeKind::Branch(left, right) => {
                            let (left, right) = (&inside[left], &inside[right]);
                            *most + entry.abs() * left[row / right.len()] * right[row % right.len()]
                        }
                    };
                }
            }
            let scale = 1.0 / dense::max_abs(&most);
            dense::scale(scale, &mut most);
            dense::scale(if node + 1 == nodes.len() { sign * scale } else { scale }, &mut core);
            inside.push(most);
            cores.push(core);
        }
        let mut outside: Vec<_> = inside.iter().map(|most| vec![0.0; most.len()]).collect();
        outside[nodes.len() - 1].fill(1.0);
        for (node, kind) in nodes.iter().enumerate().rev() {
            let NodeKind::Branch(left, right) = *kind else { continue };
            for (row, entries) in cores[node].chunks(inside[node].len()).enumerate() {
                let (a, b) = (row / inside[right].len(), row % inside[right].len());
                let above = entries.iter().zip(&outside[node]);
                let above: f64 = above.map(|(entry, most)| entry.abs() * most).sum();
                outside[left][a] += above * inside[right][b];
                outside[right][b] += above * inside[left][a];
            }
        }
        let vector = Htd::from_cores(vector.tree().clone(), &vector.sizes(), cores).ok()?;
        let gramians = vector.gramians().into_iter().map(|it| {
            let rank = it.matrix.nrows();
            (Matrix::new(rank, rank, it.matrix.iter().copied().collect()), it.scale.value())
        });
        Some(Self { gramians: gramians.collect(), vector, outside })
    }

    fn search(
        &self,
        states: &StateSet,
        count: usize,
        slack: f64,
        monitor: &Monitor,
    ) -> Result<Found, Status> {
        let (mut width, mut floor) = (count + WIDTH.0, 0.0);
        loop {
            let (mut beams, mut dropped, mut work) = (Vec::new(), 0.0_f64, 0);
            for node in 0..self.outside.len() {
                let (beam, lost) =
                    self.beam(node, &beams, Best::new(width, floor), &mut work, monitor)?;
                dropped = dropped.max(lost);
                beams.push(beam);
            }
            let entries = beams[beams.len() - 1].coordinates.iter().enumerate();
            let found = entries.map(|(place, &entry)| (entry, self.state(&beams, place)));
            let found: Vec<_> = found.filter(|it| states.contains(&it.1)).take(count).collect();
            let last = found.get(count - 1).map_or(0.0, |it| it.0);
            let is_certain =
                dropped <= last * (1.0 + slack) || states.count() == found.len().into();
            if is_certain || work > MOST_WORK {
                let states = found.into_iter().map(|it| it.1).collect();
                return Ok(Found { states, doubt: (!is_certain).then_some(dropped / last) });
            }
            // The floor stays a little lower, so that rounding loses none of the states found.
            (width, floor) = (width * WIDTH.1, floor.max(last * (1.0 - 1e-6)));
        }
    }

    /// The beam of a node from those of its children, and the highest bound that it left out.
    fn beam(
        &self,
        node: usize,
        beams: &[Beam],
        mut best: Best<([usize; 2], Vec<f64>)>,
        work: &mut usize,
        monitor: &Monitor,
    ) -> Result<(Beam, f64), Status> {
        let (core, rank) = (self.vector.core(node), self.vector.rank(node));
        let ((gramian, scale), outside) = (&self.gramians[node], &self.outside[node]);
        let noise = NOISE * dense::max_abs(gramian.data());
        let mut offer = |rows: &[f64], left: usize| {
            let weighted = dense::product(View::new(rows, rows.len() / rank, rank), gramian.view());
            for (place, row) in rows.chunks(rank).enumerate() {
                let squares = dense::dot(row, weighted.row(place)) + noise * dense::dot(row, row);
                let linear: f64 = row.iter().zip(outside).map(|(x, most)| x.abs() * most).sum();
                let bound = match node == self.vector.tree().root() {
                    true => row[0],
                    false => linear.min((squares * scale).sqrt()),
                };
                best.offer(bound, || ([left, place], row.to_vec()));
            }
        };
        match self.vector.tree().nodes()[node] {
            NodeKind::Leaf(_) => offer(core, 0),
            NodeKind::Branch(left, right) => {
                let (m, n) = (self.vector.rank(left), self.vector.rank(right));
                let rights = View::new(&beams[right].coordinates, beams[right].origins.len(), n);
                let lefts = beams[left].coordinates.chunks(m).filter(|_| rights.rows() > 0);
                for (place, row) in lefts.enumerate() {
                    monitor.check()?;
                    let half = dense::product(View::new(row, 1, m), View::new(core, m, n * rank));
                    offer(dense::product(rights, View::new(half.data(), n, rank)).data(), place);
                    *work += rights.rows() * (rank * (n + rank) + OVERHEAD);
                }
            }
        }
        let (kept, dropped) = best.finish();
        let (origins, rows): (_, Vec<_>) = kept.into_iter().map(|(_, item)| item).unzip();
        Ok((Beam { origins, coordinates: rows.concat() }, dropped))
    }

    /// The state at a place in the beam of the root.
    fn state(&self, beams: &[Beam], place: usize) -> Vec<usize> {
        let tree = self.vector.tree();
        let (mut state, mut pending) = (vec![0; tree.modes()], vec![(tree.root(), place)]);
        while let Some((node, place)) = pending.pop() {
            let [a, b] = beams[node].origins[place];
            match tree.nodes()[node] {
                NodeKind::Leaf(mode) => state[mode] = b,
                NodeKind::Branch(left, right) => pending.extend([(left, a), (right, b)]),
            }
        }
        state
    }
}
