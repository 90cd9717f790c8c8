//! The order in which a node's operator is applied, so that links share their products.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::factor::Factor;

/// One index of the operator on a leg, between two sectors.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Channel {
    pub from: usize,
    pub to: usize,
}

/// One Kronecker product of a channel per leg, between two blocks.
#[derive(Clone, Copy)]
pub struct Link {
    pub channels: [usize; 3],
    pub from: usize,
    pub to: usize,
}

/// Which indices of leg 0 matter. Factors of a site often touch only a few of its states.
#[derive(Clone)]
pub enum Slices {
    All,
    Runs(Vec<Range<usize>>),
}

impl Slices {
    /// The parts of `within` that matter.
    pub fn runs(&self, within: Range<usize>) -> impl Iterator<Item = Range<usize>> + '_ {
        const WHOLE: &[Range<usize>] = std::slice::from_ref(&(0..usize::MAX));
        let runs = match self {
            Self::All => WHOLE,
            Self::Runs(runs) => runs,
        };
        let clipped =
            move |run: &Range<usize>| run.start.max(within.start)..run.end.min(within.end);
        runs.iter().map(clipped).filter(|run| !run.is_empty())
    }

    /// The rows or columns in which any of the factors has an entry.
    fn touched<'a>(factors: impl Iterator<Item = Option<&'a Factor>>, rows: bool) -> Self {
        let mut indices = Vec::new();
        for factor in factors {
            let Some(Factor::Sparse(matrix)) = factor else { return Self::All };
            indices
                .extend(matrix.entries().map(|(row, column, _)| if rows { row } else { column }));
        }
        indices.sort_unstable();
        indices.dedup();
        Self::Runs(
            indices.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len()).collect(),
        )
    }
}

/// A block of the operand times one factor of the first leg.
pub struct Source {
    pub block: usize,
    pub channel: usize,
    pub slices: Slices,
}

/// The sum of the links that share a block of the result and a channel of the open leg.
pub struct Target {
    pub channel: usize,
    pub slices: Slices,
    /// `(link, source)` pairs.
    pub steps: Vec<(usize, usize)>,
}

/// Two legs are contracted, `first` and then `second`, and one stays open.
pub struct Plan {
    pub first: usize,
    pub second: usize,
    pub open: usize,
    pub sources: Vec<Source>,
    /// By block of the result.
    pub targets: Vec<Vec<Target>>,
}

impl Plan {
    pub fn new(links: &[Link], site: &[Factor], open: usize) -> Self {
        let (first, second) = [(1, 2), (2, 0), (1, 0)][open];
        let mut sources: Vec<Source> = Vec::new();
        let mut readers: Vec<Vec<usize>> = Vec::new();
        let blocks = links.iter().map(|link| link.to + 1).max().unwrap_or(0);
        let mut targets: Vec<Vec<Target>> = (0..blocks).map(|_| Vec::new()).collect();
        let (mut source_numbers, mut target_numbers) = (FxHashMap::default(), FxHashMap::default());
        for (number, link) in links.iter().enumerate() {
            let (block, channel) = (link.from, link.channels[first]);
            let source = *source_numbers.entry((block, channel)).or_insert_with(|| {
                sources.push(Source { block, channel, slices: Slices::All });
                readers.push(Vec::new());
                sources.len() - 1
            });
            readers[source].push(number);
            let (siblings, channel) = (&mut targets[link.to], link.channels[open]);
            let target = *target_numbers.entry((link.to, channel)).or_insert_with(|| {
                siblings.push(Target { channel, slices: Slices::All, steps: Vec::new() });
                siblings.len() - 1
            });
            siblings[target].steps.push((number, source));
        }
        let site_factor = |link: usize| site.get(links[link].channels[0]);
        for (source, readers) in sources.iter_mut().zip(readers) {
            source.slices = Slices::touched(readers.into_iter().map(site_factor), false);
        }
        for target in targets.iter_mut().flatten() {
            target.slices =
                Slices::touched(target.steps.iter().map(|step| site_factor(step.0)), true);
        }
        Self { first, second, open, sources, targets }
    }
}
