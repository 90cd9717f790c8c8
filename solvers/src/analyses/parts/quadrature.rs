//! Integrals from time 0 of the means of measures, by adaptive Clenshaw-Curtis rules.

use std::f64::consts::PI;

use crate::Estimate;

/// The intervals between the nodes of a panel. Every other node gives the rule that checks it.
const ORDER: usize = 16;

/// After `n` events, or with `n` states, no pulse of a measure is narrower than `1 / sqrt(n)` of
/// its time. A panel of so many such widths has a node within one of them.
const PULSES: f64 = 20.0;

struct Panel {
    start: f64,
    end: f64,
    /// By series and node, once they are known.
    values: Vec<Vec<Estimate>>,
    is_rough: bool,
}

/// Panels that cover the time from 0 on.
pub(super) struct Quadrature {
    panels: Vec<Panel>,
    fastest: f64,
    states: f64,
    /// The weights on an interval of length 1: of all nodes, and of every other.
    rules: [Vec<f64>; 2],
}

impl Quadrature {
    /// Prepares for a chain whose states are left at most at the rate `fastest`.
    pub fn new(fastest: f64, states: f64) -> Self {
        Self { panels: Vec::new(), fastest, states, rules: [ORDER, ORDER / 2].map(weights) }
    }

    /// Adds panels up to a time. Their lengths grow in proportion to the time.
    pub fn extend(&mut self, time: f64) {
        let mut start = self.panels.last().map_or(0.0, |panel| panel.end);
        while start < time {
            let share = PULSES / (self.fastest * start).min(self.states).sqrt();
            let end = time.min(start + (start * share.min(1.0)).max(1.0 / self.fastest));
            self.panels.push(Panel::new(start, end));
            start = end;
        }
    }

    /// Gets the values at the nodes of the new panels from `means`, by series and time.
    pub fn evaluate(
        &mut self,
        means: impl FnOnce(&[f64]) -> Option<Vec<Vec<Estimate>>>,
    ) -> Option<()> {
        let new: Vec<_> = self.panels.iter_mut().filter(|it| it.values.is_empty()).collect();
        let values = means(&new.iter().flat_map(|panel| panel.nodes()).collect::<Vec<_>>())?;
        for (number, panel) in new.into_iter().enumerate() {
            let own = |series: &Vec<Estimate>| series[number * (ORDER + 1)..][..=ORDER].to_vec();
            panel.values = values.iter().map(own).collect();
        }
        Some(())
    }

    /// The value and the integral of a series at increasing times, at each of which a panel ends.
    pub fn at(&self, series: usize, times: &[f64]) -> Vec<(Estimate, Estimate)> {
        let (mut total, mut found) = (Estimate::new(0.0, 0.0), Vec::new());
        for panel in &self.panels {
            let (Estimate { value, error }, roughness) = panel.integral(series, &self.rules);
            total = Estimate::new(total.value + value, total.error + error + roughness);
            if times.get(found.len()) == Some(&panel.end) {
                found.push((panel.values[series][ORDER], total));
            }
        }
        found
    }

    /// Marks the panels that keep the rule's error up to a time above what is allowed, if any do.
    pub fn mark(&mut self, series: usize, time: f64, allowed: f64) -> bool {
        let count = self.panels.partition_point(|panel| panel.end <= time);
        let mut is_any = false;
        for panel in &mut self.panels[..count] {
            let (integral, roughness) = panel.integral(series, &self.rules);
            // A smaller difference is the noise of the values.
            let is_rough = roughness > (allowed / count as f64).max(2.0 * integral.error);
            (panel.is_rough, is_any) = (panel.is_rough || is_rough, is_any || is_rough);
        }
        is_any
    }

    /// Halves the marked panels.
    pub fn refine(&mut self) {
        for panel in std::mem::take(&mut self.panels) {
            let (Panel { start, end, .. }, middle) = (&panel, panel.start.midpoint(panel.end));
            match panel.is_rough {
                true => self.panels.extend([Panel::new(*start, middle), Panel::new(middle, *end)]),
                false => self.panels.push(panel),
            }
        }
    }
}

impl Panel {
    fn new(start: f64, end: f64) -> Self {
        Self { start, end, values: Vec::new(), is_rough: false }
    }

    fn nodes(&self) -> impl Iterator<Item = f64> {
        let share = |node: usize| (1.0 - (PI * node as f64 / ORDER as f64).cos()) / 2.0;
        let inner = (0..ORDER).map(move |node| self.start + share(node) * (self.end - self.start));
        inner.chain([self.end])
    }

    /// The integral with the error that its values give it, and the error of the rule.
    fn integral(&self, series: usize, [fine, coarse]: &[Vec<f64>; 2]) -> (Estimate, f64) {
        let (values, length) = (&self.values[series], self.end - self.start);
        let sum = |weights: &[f64], step: usize, of: fn(&Estimate) -> f64| {
            let terms = values.iter().step_by(step).zip(weights);
            length * terms.map(|(value, weight)| weight * of(value)).sum::<f64>()
        };
        let (value, error) = (sum(fine, 1, |it| it.value), sum(fine, 1, |it| it.error));
        (Estimate::new(value, error), (value - sum(coarse, 2, |it| it.value)).abs())
    }
}

/// The weights of the Clenshaw-Curtis rule with an even number of intervals.
fn weights(order: usize) -> Vec<f64> {
    let weight = |node: usize| {
        let wave = |k: usize| {
            let (angle, twice) = (2.0 * PI * (k * node) as f64 / order as f64, 2 * k < order);
            angle.cos() * f64::from(1 + u8::from(twice)) / (4 * k * k - 1) as f64
        };
        let share = if node.is_multiple_of(order) { 0.5 } else { 1.0 };
        share * (1.0 - (1..=order / 2).map(wave).sum::<f64>()) / order as f64
    };
    (0..=order).map(weight).collect()
}
