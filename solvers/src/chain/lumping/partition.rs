//! A partition under refinement. Splitting costs only as much as the states that are named.

use std::ops::Range;

use super::alike;
use super::classes::Classes;

pub(super) struct Partition {
    /// The states, class by class.
    order: Vec<u32>,
    positions: Vec<u32>,
    class: Vec<u32>,
    ranges: Vec<Range<u32>>,
    /// The classes by which the others have yet to be split.
    pending: Vec<u32>,
    is_pending: Vec<bool>,
}

impl Partition {
    pub fn whole(size: usize) -> Self {
        Self::by_labels(std::iter::repeat_n(0, size))
    }

    /// States are in one class if they have the same label.
    pub fn by_labels(labels: impl Iterator<Item = usize>) -> Self {
        let mut class: Vec<u32> = labels.map(|label| label as u32).collect();
        let mut order: Vec<u32> = (0..class.len() as u32).collect();
        order.sort_by_key(|&state| class[state as usize]);
        let (mut ranges, mut start) = (Vec::new(), 0);
        for run in order.chunk_by(|&a, &b| class[a as usize] == class[b as usize]) {
            ranges.push(start..start + run.len() as u32);
            start += run.len() as u32;
        }
        let mut positions = vec![0; order.len()];
        for (number, range) in (0..).zip(&ranges) {
            for position in range.clone() {
                let state = order[position as usize] as usize;
                (positions[state], class[state]) = (position, number);
            }
        }
        let is_pending = vec![false; ranges.len()];
        Self { order, positions, class, ranges, pending: Vec::new(), is_pending }
    }

    pub fn len(&self) -> usize {
        self.order.len()
    }

    pub fn count(&self) -> usize {
        self.ranges.len()
    }

    pub fn is_discrete(&self) -> bool {
        self.count() == self.len()
    }

    pub fn class(&self, state: u32) -> u32 {
        self.class[state as usize]
    }

    pub fn members(&self, class: u32) -> &[u32] {
        let Range { start, end } = self.ranges[class as usize];
        &self.order[start as usize..end as usize]
    }

    /// Whether a state is a class by itself, which nothing can split.
    pub fn is_alone(&self, state: u32) -> bool {
        self.ranges[self.class(state) as usize].len() == 1
    }

    pub fn classes(&self) -> Classes {
        Classes::by_labels(self.class.iter().copied())
    }

    /// Makes every class a splitter. The small ones come first, as they are cheap.
    pub fn suspect_all(&mut self) {
        self.pending = (0..self.count() as u32).collect();
        self.pending.sort_by_key(|&class| std::cmp::Reverse(self.ranges[class as usize].len()));
        self.is_pending.fill(true);
    }

    pub fn next_splitter(&mut self) -> Option<u32> {
        self.pending.pop().inspect(|&class| self.is_pending[class as usize] = false)
    }

    /// Separates states whose values differ.
    pub fn split_by(&mut self, values: &[f64]) {
        if !self.is_discrete() && values.iter().any(|&value| value != values[0]) {
            self.split(&mut (0..).zip(values.iter().copied()).collect());
        }
    }

    /// Separates states whose values differ, where those that are not listed have the value 0.
    pub fn split(&mut self, values: &mut Vec<(u32, f64)>) {
        values.retain(|&(state, value)| value != 0.0 && !self.is_alone(state));
        values.sort_unstable_by(|a, b| {
            self.class(a.0).cmp(&self.class(b.0)).then_with(|| a.1.total_cmp(&b.1))
        });
        let mut rest = &values[..];
        while let Some(&(first, _)) = rest.first() {
            let class = self.class(first);
            let length = rest.iter().take_while(|item| self.class(item.0) == class).count();
            self.split_class(class, &rest[..length]);
            rest = &rest[length..];
        }
    }

    fn split_class(&mut self, class: u32, mut sorted: &[(u32, f64)]) {
        let first_new = self.count() as u32;
        while let Some(&(_, least)) = sorted.first() {
            // Each value is compared with the least of its group, so differences cannot add up.
            let length = 1 + sorted[1..].iter().take_while(|item| alike(item.1, least)).count();
            if length < self.ranges[class as usize].len() {
                self.split_off(class, &sorted[..length]);
            }
            sorted = &sorted[length..];
        }
        // The rates into the largest part follow from those into the others and into the whole.
        let parts = (first_new..self.count() as u32).chain([class]);
        let spared = match self.is_pending[class as usize] {
            true => Some(class),
            false => parts.clone().max_by_key(|&part| self.ranges[part as usize].len()),
        };
        for part in parts.filter(|&part| Some(part) != spared) {
            self.is_pending[part as usize] = true;
            self.pending.push(part);
        }
    }

    fn split_off(&mut self, class: u32, group: &[(u32, f64)]) {
        let (new, end) = (self.count() as u32, self.ranges[class as usize].end);
        let mut start = end;
        for &(state, _) in group {
            start -= 1;
            let (position, other) = (self.positions[state as usize], self.order[start as usize]);
            self.order.swap(position as usize, start as usize);
            self.positions.swap(state as usize, other as usize);
            self.class[state as usize] = new;
        }
        self.ranges[class as usize].end = start;
        self.ranges.push(start..end);
        self.is_pending.push(false);
    }
}
