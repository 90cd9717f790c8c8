//! One rank's rows of the matrix `-Q`, and their products with a split vector.
//!
//! The *halo* is the set of other ranks' states that these rows read. Since the ranks own stretches
//! of the same order, the halo's entries from each rank lie side by side.

use std::ops::Range;

use num_traits::ToPrimitive;

use super::ranks::Ranks;
use crate::chain::Layout;
use crate::engines::full::matrix::{Coupling, Fill, Order, Side, Sweep};
use crate::engines::full::system::{Rhs, System};
use crate::engines::full::{run::Run, vector::fused};
use crate::{Generator, GeneratorForm, Halt, StateSet};

pub(super) struct Share<'a> {
    pub(super) ranks: &'a Ranks<'a>,
    /// The rates among its own states, and their whole exit rates.
    pub(super) system: System,
    coupling: Coupling,
    /// For each rank that reads from this one, the positions that it reads.
    sends: Vec<(usize, Vec<Range<u32>>)>,
    /// For each rank that this one reads from, the number of entries.
    receives: Vec<(usize, usize)>,
}

/// The positions of a subset's states in a layout.
fn positions(layout: &Layout, subset: &StateSet) -> Vec<Range<u32>> {
    let (mut has, mut runs, mut start) = (vec![false; layout.len()], Vec::new(), 0);
    layout.for_each_shared(&Layout::new(subset), |here, _| has[here] = true);
    for run in has.chunk_by(|a, b| a == b) {
        let end = start + run.len() as u32;
        runs.extend(run[0].then_some(start..end));
        start = end;
    }
    runs
}

fn length(runs: &[Range<u32>]) -> usize {
    runs.iter().map(Range::len).sum()
}

impl<'a> Share<'a> {
    /// The rows for vectors on the left side.
    pub(super) fn new(ranks: &'a Ranks, chain: &Generator, run: &mut Run) -> Result<Self, Halt> {
        let own = chain.restricted(ranks.owned(ranks.team.rank()));
        let system = System::new(&own, Side::Left, GeneratorForm::Auto, &run.monitor);
        ranks.agree(system.and_then(|system| Self::around(system, ranks, chain, run)))
    }

    /// The rows for the other side.
    pub(super) fn transposed(&self, chain: &Generator, run: &mut Run) -> Result<Self, Halt> {
        let system = self.system.transposed(&run.monitor);
        self.ranks.agree(system.and_then(|system| Self::around(system, self.ranks, chain, run)))
    }

    fn around(
        system: System,
        ranks: &'a Ranks,
        chain: &Generator,
        run: &mut Run,
    ) -> Result<Self, Halt> {
        let (own, monitor) = (system.layout.states(), &run.monitor.clone());
        let near = |set: &StateSet, is_before: bool| match is_before {
            true => chain.preimage(set, monitor),
            false => chain.image(set, monitor).map(|after| after.intersection(chain.states())),
        };
        let is_left = system.side == Side::Left;
        let (halo, readers) = (near(own, is_left)?.difference(own), near(own, !is_left)?);
        halo.count().to_u32().ok_or(Halt::TooManyStates)?;
        let (mut sends, mut receives) = (Vec::new(), Vec::new());
        for rank in (0..ranks.team.size()).filter(|&rank| rank != ranks.team.rank()) {
            let theirs = ranks.owned(rank);
            let count = halo.intersection(&theirs).count().to_usize().unwrap_or(0);
            receives.extend((count > 0).then_some((rank, count)));
            if !readers.intersection(&theirs).is_empty() {
                let read = near(&theirs, is_left)?.intersection(own);
                sends.push((rank, positions(&system.layout, &read)));
            }
        }
        let halo = Layout::new(&halo);
        let coupling = Coupling::new([&system.layout, &halo], chain.moves(), system.side, monitor)?;
        run.hold(system.doubles() + coupling.doubles())?;
        let sent = sends.iter().map(|send| length(&send.1)).sum();
        for (buffer, length) in ranks.buffers.borrow_mut().iter_mut().zip([sent, halo.len()]) {
            if length > buffer.len() {
                run.hold(length - buffer.len())?;
                *buffer = vec![0.0; length];
            }
        }
        Ok(Self { ranks, system, coupling, sends, receives })
    }

    /// Lets `local` write `out` while the halo of `x` travels, and then adds what the halo brings.
    fn overlapped(&self, x: &[f64], out: &mut [f64], local: impl Fn(&mut [f64])) {
        let [outgoing, halo] = &mut *self.ranks.buffers.borrow_mut();
        let (mut unpacked, mut unfilled) = (&mut outgoing[..], &mut halo[..]);
        let (mut sends, mut receives) = (Vec::new(), Vec::new());
        for (rank, runs) in &self.sends {
            let mut end = 0;
            for run in runs {
                let entries = &x[run.start as usize..run.end as usize];
                unpacked[end..][..entries.len()].copy_from_slice(entries);
                end += entries.len();
            }
            sends.push((*rank, &*unpacked.split_off_mut(..end).expect("the buffer has room")));
        }
        for &(rank, count) in &self.receives {
            receives.push((rank, unfilled.split_off_mut(..count).expect("the buffer has room")));
        }
        self.ranks.team.exchange(&sends, &mut receives, &mut || local(out));
        self.coupling.add_product(halo, out);
    }

    /// `out = fill + rates * x`.
    pub(super) fn multiply(&self, x: &[f64], out: &mut [f64], fill: Fill) {
        self.overlapped(x, out, |out| self.system.rates.multiply(x, out, fill));
    }

    /// `b - A x`.
    pub(super) fn residual(&self, b: Rhs, x: &[f64]) -> Vec<f64> {
        let mut out = self.system.zeros();
        self.overlapped(x, &mut out, |out| self.system.residual(b, x, out));
        out
    }

    /// Adds to `x` a multiple of the change that symmetric Gauss-Seidel makes within each rank.
    pub(super) fn smooth(&self, omega: f64, b: Rhs, x: &mut [f64]) {
        let mut change = self.residual(b, x);
        self.system.spread(&mut change);
        crate::engines::full::vector::axpy(omega, &change, x);
    }

    /// The product with the matrix between the triangles of symmetric Gauss-Seidel, as on unsplit
    /// vectors. The triangles leave out the rates between ranks. Gives the sums of `inspect`.
    pub(super) fn apply<const S: usize>(
        &self,
        u: &[f64],
        out: &mut [f64],
        lifted: &mut [f64],
        inspect: impl Fn(usize, &[f64], &[f64]) -> [f64; S] + Sync,
    ) -> [f64; S] {
        self.system.lift(u, lifted);
        let (diagonal, lifted) = (&self.system.diagonal[..], &*lifted);
        self.overlapped(lifted, out, |out| {
            fused([out], [diagonal, lifted, u], |_, [out], [diagonal, lifted, u]| {
                let inputs = diagonal.iter().zip(lifted).zip(u);
                out.iter_mut().zip(inputs).for_each(|(out, ((d, t), u))| *out = d * (t - u));
                []
            });
        });
        let sweep = Sweep { across: Some(lifted), ..Sweep::triangular(Order::Ascending) };
        self.system.sweep(sweep, out, &|_, _| ());
        self.ranks.sum(fused([out], [u, lifted], |start, [out], [u, lifted]| {
            out.iter_mut().zip(lifted).for_each(|(out, lifted)| *out = lifted - *out);
            inspect(start, out, u)
        }))
    }
}
