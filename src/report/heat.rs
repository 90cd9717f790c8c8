//! The joint distribution of two variables, as a heat map.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{Area, Drawn, FONT, frame, label, tick};
use super::cell::rounded;

/// The decades below the likeliest cell that the colours cover.
const DECADES: i32 = 4;
/// The colours from the least probability to the greatest. They get steadily darker.
const RAMP: [[f64; 3]; 4] =
    [[255.0, 255.0, 255.0], [166.0, 214.0, 238.0], [0.0, 114.0, 178.0], [8.0, 29.0, 68.0]];
/// The pixels beside the map, and the height of a decade in the key.
const KEY: (u32, i32) = (104, 60);

/// The values of a variable, in cells of `step` each.
#[derive(Clone, Debug)]
pub(crate) struct Axis {
    pub name: String,
    pub first: i64,
    pub step: i64,
    pub cells: usize,
}

impl Axis {
    pub fn cell(&self, value: i64) -> Option<usize> {
        let cell = usize::try_from((value - self.first).div_euclid(self.step));
        cell.ok().filter(|&cell| cell < self.cells)
    }

    fn border(&self, cell: usize) -> f64 {
        (self.first + self.step * cell as i64) as f64 - 0.5
    }
}

#[derive(Clone, Debug)]
pub(crate) struct HeatMap {
    pub(super) title: String,
    axes: [Axis; 2],
    /// The probability of each cell, row by row from the bottom.
    masses: Vec<f64>,
}

/// The colour of a probability that is so many decades below the greatest.
fn colour(decades: f64) -> ShapeStyle {
    let place = (1.0 - decades / f64::from(DECADES)).clamp(0.0, 1.0) * (RAMP.len() - 1) as f64;
    let below = (place as usize).min(RAMP.len() - 2);
    let mix = |part: usize| {
        let (from, to) = (RAMP[below][part], RAMP[below + 1][part]);
        (from + (place - below as f64) * (to - from)) as u8
    };
    RGBColor(mix(0), mix(1), mix(2)).filled()
}

impl HeatMap {
    pub fn new(axes: [Axis; 2], masses: Vec<f64>) -> Self {
        let title = format!("Joint distribution of {} and {}", axes[0].name, axes[1].name);
        Self { title, axes, masses }
    }

    pub(super) fn draw(&self, area: &Area) -> Drawn {
        let [x, y] = &self.axes;
        let mut chart = frame(area, 64)
            .margin_right(KEY.0)
            .build_cartesian_2d(x.border(0)..x.border(x.cells), y.border(0)..y.border(y.cells))?;
        let greatest = self.masses.iter().copied().fold(0.0, f64::max);
        let depths = self.masses.iter().map(|mass| (greatest / mass).log10()).enumerate();
        chart.draw_series(depths.filter(|it| it.1 < f64::from(DECADES)).map(|(cell, depth)| {
            let corner = |more| (x.border(cell % x.cells + more), y.border(cell / x.cells + more));
            Rectangle::new([corner(0), corner(1)], colour(depth))
        }))?;
        chart
            .configure_mesh()
            .disable_mesh()
            .label_style(FONT)
            .x_labels(7)
            .y_labels(7)
            .x_desc(&x.name)
            .y_desc(&y.name)
            .x_label_formatter(&|&at| tick(at, true))
            .y_label_formatter(&|&at| tick(at, true))
            .draw()?;
        // The key gives the probability of one pair of values.
        let (left, top) = ((area.dim_in_pixel().0 - KEY.0) as i32 + 14, 44);
        label(area, "probability", (left, top - 22), HPos::Left)?;
        for row in (0..DECADES * KEY.1).step_by(4) {
            let corners = [(left, top + row), (left + 14, top + row + 4)];
            area.draw(&Rectangle::new(corners, colour(f64::from(row) / f64::from(KEY.1))))?;
        }
        (0..=DECADES).try_for_each(|decade| {
            let mass = greatest / (x.step * y.step) as f64 / 10_f64.powi(decade);
            label(area, &rounded(mass, 2), (left + 20, top + decade * KEY.1), HPos::Left)
        })
    }
}
