//! Saving and resuming a split distribution. It passes through rank 0 in small pieces, so the file
//! is that of an unsplit one, and serves any number of ranks.

use std::ops::Range;

use super::ranks::Ranks;
use crate::Status;
use crate::engines::full::vector;
use crate::team::{Load, Save};

/// The entries of a piece.
const PIECE: usize = 1 << 16;

/// The positions of a rank's pieces in its share.
fn pieces(ranks: &Ranks, rank: usize) -> impl Iterator<Item = Range<usize>> + use<> {
    let length = ranks.range(rank).len();
    (0..length).step_by(PIECE).map(move |start| start..length.min(start + PIECE))
}

/// The pieces of all ranks, in order.
fn all_pieces(ranks: &Ranks) -> impl Iterator<Item = (usize, Range<usize>)> {
    (0..ranks.team.size()).flat_map(|rank| pieces(ranks, rank).map(move |piece| (rank, piece)))
}

/// The map that makes a distribution of an iterate's entries, unless there is none.
pub(super) fn normalizer(ranks: &Ranks, x: &[f64]) -> Option<impl Fn(f64) -> f64 + Sync + use<>> {
    let [sum, size] = ranks.sum([vector::sum(x), vector::norm_1(x)]);
    let factor = (2.0 / (sum.abs() + size)).copysign(sum);
    factor.is_normal().then_some(move |x: f64| (x * factor).max(0.0))
}

/// Hands an iterate to `save`, which only rank 0 has.
pub(super) fn save(ranks: &Ranks, x: &[f64], save: Option<&Save>, status: Option<Status>) {
    let Some(normalize) = normalizer(ranks, x) else { return };
    let own = |piece: Range<usize>| x[piece].iter().copied().map(&normalize).collect::<Vec<_>>();
    let Some(save) = save else {
        for piece in pieces(ranks, ranks.team.rank()) {
            ranks.team.exchange(&[(0, &own(piece))], &mut [], &mut || ());
        }
        return;
    };
    let mut all = all_pieces(ranks).map(|(rank, piece)| {
        if rank == 0 {
            return own(piece);
        }
        let mut values = vec![0.0; piece.len()];
        ranks.team.exchange(&[], &mut [(rank, &mut values)], &mut || ());
        values
    });
    save(ranks.states, &mut all, status);
    // The others are still sending if the save has failed.
    all.for_each(drop);
}

/// Fills `x` from `load`, which only rank 0 has. What that does not give is zero.
pub(super) fn load(ranks: &Ranks, x: &mut [f64], load: Option<&Load>) {
    let Some(load) = load else {
        for piece in pieces(ranks, ranks.team.rank()) {
            ranks.team.exchange(&[], &mut [(0, &mut x[piece])], &mut || ());
        }
        return;
    };
    let (mut open, mut waiting) = (all_pieces(ranks).peekable(), Vec::new());
    let mut deliver = |rank, piece: Range<usize>, values: &[f64]| match rank {
        0 => x[piece].copy_from_slice(values),
        _ => ranks.team.exchange(&[(rank, values)], &mut [], &mut || ()),
    };
    load(&mut |values| {
        waiting.extend_from_slice(values);
        while let Some((rank, piece)) = open.next_if(|next| next.1.len() <= waiting.len()) {
            deliver(rank, piece.clone(), waiting.drain(..piece.len()).as_slice());
        }
    });
    open.for_each(|(rank, piece)| deliver(rank, piece.clone(), &vec![0.0; piece.len()]));
}
