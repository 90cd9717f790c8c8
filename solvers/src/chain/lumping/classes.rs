//! A finished partition of one component's local states.

/// The class of each local state. Classes are numbered in the order of their first members,
/// which keeps banded factors banded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Classes {
    of: Vec<u32>,
    leaders: Vec<u32>,
    sizes: Vec<u32>,
}

impl Classes {
    /// States are in one class if they have the same label, which is below their number.
    pub fn by_labels(labels: impl ExactSizeIterator<Item = u32>) -> Self {
        let mut numbers = vec![u32::MAX; labels.len()];
        let (mut leaders, mut sizes) = (Vec::new(), Vec::new());
        let class = |(state, label): (usize, u32)| {
            let number = &mut numbers[label as usize];
            if *number == u32::MAX {
                *number = leaders.len() as u32;
                leaders.push(state as u32);
                sizes.push(0);
            }
            sizes[*number as usize] += 1;
            *number
        };
        Self { of: labels.enumerate().map(class).collect(), leaders, sizes }
    }

    pub fn discrete(size: usize) -> Self {
        Self::by_labels(0..size as u32)
    }

    pub fn single(size: usize) -> Self {
        Self::by_labels(std::iter::repeat_n(0, size))
    }

    /// These classes, joined by a partition of them.
    pub fn then(&self, next: &Self) -> Self {
        Self::by_labels(self.of.iter().map(|&class| next.of[class as usize]))
    }

    pub fn all(&self) -> &[u32] {
        &self.of
    }

    pub fn of(&self, state: usize) -> usize {
        self.of[state] as usize
    }

    /// The first member of each class.
    pub fn leaders(&self) -> &[u32] {
        &self.leaders
    }

    pub fn count(&self) -> usize {
        self.leaders.len()
    }

    pub fn is_discrete(&self) -> bool {
        self.count() == self.of.len()
    }

    /// The share of its class that a state makes up.
    pub fn share(&self, state: usize) -> f64 {
        1.0 / f64::from(self.sizes[self.of(state)])
    }

    pub fn sums(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.count()];
        self.of.iter().zip(values).for_each(|(&class, value)| sums[class as usize] += value);
        sums
    }

    /// The mean over each class. It is the common value, without rounding, where there is one.
    pub fn means(&self, values: &[f64]) -> Vec<f64> {
        let mut means: Vec<f64> = self.leaders.iter().map(|&s| values[s as usize]).collect();
        let mut sums = None;
        for (state, &value) in values.iter().enumerate() {
            let class = self.of(state);
            if value != values[self.leaders[class] as usize] {
                let sums = sums.get_or_insert_with(|| self.sums(values));
                means[class] = sums[class] / f64::from(self.sizes[class]);
            }
        }
        means
    }

    pub fn is_constant(&self, values: &[f64]) -> bool {
        let leading = |state| values[self.leaders[self.of(state)] as usize];
        values.iter().enumerate().all(|(state, &value)| super::alike(value, leading(state)))
    }
}
