//! The sums of measures over a split vector.

use super::share::Share;
use crate::StateFunction;
use crate::chain::Table;

pub(super) struct Measures<'a> {
    share: &'a Share<'a>,
    /// On the states of this rank.
    pub(super) tables: Vec<Table>,
    /// A bound on the magnitude of each, on all states.
    pub(super) bounds: Vec<f64>,
}

impl<'a> Measures<'a> {
    pub(super) fn new(share: &'a Share, functions: &[StateFunction]) -> Self {
        let tables: Vec<_> =
            functions.iter().map(|f| Table::new(&share.system.layout, f)).collect();
        let bounds = tables.iter().map(|table| share.ranks.most([table.bound()])[0]).collect();
        Self { share, tables, bounds }
    }

    /// For each measure, the sum of the vector times `map` of the measure.
    pub(super) fn sums(&self, x: &[f64], map: impl Fn(f64) -> f64 + Copy) -> Vec<f64> {
        let x = self.share.system.layout.fold(x);
        let mut sums: Vec<_> = self.tables.iter().map(|table| table.sum(&x, map)).collect();
        self.share.ranks.add_up(&mut sums);
        sums
    }

    /// For each measure its value, the size of its terms, and its own part of a defect.
    pub(super) fn weigh(&self, x: &[f64], defect: &[f64]) -> Vec<[f64; 3]> {
        let [x, defect] = [x, defect].map(|vector| self.share.system.layout.fold(vector));
        let own = |it: &Table| [it.sum(&x, |f| f), it.sum(&x, f64::abs), it.sum(&defect, f64::abs)];
        let mut sums: Vec<_> = self.tables.iter().map(own).collect();
        self.share.ranks.add_up(sums.as_flattened_mut());
        sums
    }
}
