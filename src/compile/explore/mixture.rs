//! The equations of vanishing states.

use std::collections::BTreeMap;

/// A probability, and its derivative by a parameter of the weights.
#[derive(Clone, Copy, Default)]
pub struct Share {
    pub value: f64,
    pub slope: f64,
}

impl Share {
    pub const WHOLE: Self = Self { value: 1.0, slope: 0.0 };
}

/// Where a vanishing state leads.
#[derive(Default)]
pub struct Fate {
    /// Tangible states and their probabilities.
    pub ends: Vec<(u32, Share)>,
    /// Immediate events, and how often each fires on average.
    pub firings: Vec<(usize, f64)>,
}

/// A state's fate as a mixture of the fates of others, and the firings on the way to them.
#[derive(Clone, Default)]
pub struct Mixture {
    pub states: BTreeMap<u32, Share>,
    pub firings: BTreeMap<usize, f64>,
}

impl Mixture {
    pub fn add(
        &mut self,
        share: Share,
        states: impl IntoIterator<Item = (u32, Share)>,
        firings: impl IntoIterator<Item = (usize, f64)>,
    ) {
        for (state, part) in states {
            let sum = self.states.entry(state).or_default();
            sum.value += share.value * part.value;
            sum.slope += share.slope * part.value + share.value * part.slope;
        }
        for (event, count) in firings {
            *self.firings.entry(event).or_default() += share.value * count;
        }
    }

    pub fn leads_anywhere(&self) -> bool {
        self.states.values().any(|share| share.value > 0.0)
    }

    /// Divides by the sum of what is left, which needs no subtraction.
    pub fn normalize(&mut self) {
        let total: f64 = self.states.values().map(|share| share.value).sum();
        let slope: f64 = self.states.values().map(|share| share.slope).sum();
        for share in self.states.values_mut() {
            share.value /= total;
            share.slope = (share.slope - share.value * slope) / total;
        }
        self.firings.values_mut().for_each(|count| *count /= total);
    }
}
