//! Charts as SVG.

use std::ops::Range;

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{Area, Drawn, FONT, frame, label, tick};
use super::cell::rounded;
use super::heat::HeatMap;

/// The palette of Okabe and Ito, which stays distinct under colour blindness, and a grey.
pub(super) const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(140, 140, 140),
];
const GRID: RGBColor = RGBColor(228, 232, 238);
const WIDTH: u32 = 520;
const ROW: u32 = 20;
/// More dots than this would hide their curve.
const MOST_DOTS: usize = 40;

#[derive(Clone, Debug)]
pub(crate) enum Chart {
    Curves(Curves),
    /// Horizontal bars, the first on top.
    Bars {
        title: String,
        label: String,
        bars: Vec<(String, f64)>,
    },
    HeatMap(HeatMap),
    /// A dimension tree, children before parents.
    Tree(Vec<TreeNode>),
}

/// Named curves over a common axis.
#[derive(Clone, Debug)]
pub(crate) struct Curves {
    title: String,
    x_label: String,
    y_label: String,
    logarithmic: bool,
    pub(super) series: Vec<(String, Vec<(f64, f64)>)>,
}

#[derive(Clone, Debug)]
pub(crate) struct TreeNode {
    pub children: Option<(usize, usize)>,
    /// The name of a leaf.
    pub name: String,
    pub rank: Option<usize>,
}

impl Curves {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        let [title, x_label, y_label] = [title, x_label, y_label].map(str::to_owned);
        Self { title, x_label, y_label, logarithmic: false, series: Vec::new() }
    }

    /// Makes the vertical axis logarithmic for the series that are added afterwards.
    pub fn logarithmic(mut self) -> Self {
        self.logarithmic = true;
        self
    }

    /// Adds a curve, without the points that cannot be drawn.
    pub fn series(mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let scaled =
            points.into_iter().map(|(x, y)| (x, if self.logarithmic { y.log10() } else { y }));
        let points = scaled.filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
        self.series.push((name.to_owned(), points));
        self
    }

    fn points(&self) -> impl Iterator<Item = &(f64, f64)> + Clone {
        self.series.iter().flat_map(|(_, points)| points)
    }

    fn draw(&self, area: &Area) -> Drawn {
        let mut heights = span(self.points().map(|point| point.1));
        if self.logarithmic {
            heights = heights.start.floor()..heights.end.ceil();
        }
        let whole_x = self.points().all(|point| point.0.fract() == 0.0);
        let whole_y = self.logarithmic || self.points().all(|point| point.1.fract() == 0.0);
        let mut chart = frame(area, 80)
            .build_cartesian_2d(span(self.points().map(|point| point.0)), heights)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .label_style(FONT)
            .x_labels(8)
            .y_labels(7)
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .x_label_formatter(&|&x| tick(x, whole_x))
            .y_label_formatter(&|&y| match tick(y, whole_y) {
                power if self.logarithmic && !power.is_empty() => format!("1e{power}"),
                plain => plain,
            })
            .draw()?;
        for ((_, points), colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            chart.draw_series(LineSeries::new(points.iter().copied(), colour.stroke_width(2)))?;
            if points.len() <= MOST_DOTS {
                chart.draw_series(points.iter().map(|&at| Circle::new(at, 3, colour.filled())))?;
            }
        }
        Ok(())
    }
}

impl From<Curves> for Chart {
    fn from(curves: Curves) -> Self {
        Self::Curves(curves)
    }
}

impl Chart {
    pub(super) fn title(&self) -> &str {
        match self {
            Self::Curves(Curves { title, .. })
            | Self::Bars { title, .. }
            | Self::HeatMap(HeatMap { title, .. }) => title,
            Self::Tree(nodes) if nodes.iter().any(|node| node.rank.is_some()) => {
                "Dimension tree, with the rank of each node"
            }
            Self::Tree(_) => "Dimension tree",
        }
    }

    /// The drawing, or `None` if there is nothing to draw.
    pub(crate) fn to_svg(&self) -> Option<String> {
        let height = match self {
            Self::Curves(curves) => curves.points().next().map(|_| 300)?,
            Self::Bars { bars, .. } => bars.first().map(|_| ROW * bars.len() as u32 + 70)?,
            Self::HeatMap(_) => 400,
            Self::Tree(nodes) => nodes.first().map(|_| ROW * (nodes.len() as u32 / 2 + 2))?,
        };
        let mut svg = String::new();
        {
            let area = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
            area.fill(&WHITE).ok()?;
            match self {
                Self::Curves(curves) => curves.draw(&area),
                Self::Bars { label, bars, .. } => draw_bars(&area, label, bars),
                Self::HeatMap(map) => map.draw(&area),
                Self::Tree(nodes) => draw_tree(&area, nodes),
            }
            .and_then(|()| area.present())
            .ok()?;
        }
        Some(svg)
    }
}

/// A range with a little room around the numbers, never so narrow that it has no ticks.
fn span(numbers: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    let least = numbers.clone().fold(f64::INFINITY, f64::min).clamp(-1e300, 1e300);
    let most = numbers.fold(f64::NEG_INFINITY, f64::max).clamp(-1e300, 1e300);
    let size = least.abs().max(most.abs());
    let room = match most - least {
        _ if size < 1e-300 => 1.0,
        width if width > 1e-4 * size => 0.04 * width,
        _ => 0.1 * size,
    };
    least - room..most + room
}

fn shortened(name: &str) -> String {
    const MOST: usize = 20;
    if name.chars().count() > MOST {
        name.chars().take(MOST - 1).chain(['…']).collect()
    } else {
        name.to_owned()
    }
}

fn draw_bars(area: &Area, axis: &str, bars: &[(String, f64)]) -> Drawn {
    let lengths = bars.iter().map(|bar| bar.1).filter(|length| length.is_finite());
    let widths = span(lengths.chain([0.0]));
    let (left, right) = (widths.start, widths.end);
    let mut chart =
        frame(area, 140).margin_right(84).build_cartesian_2d(widths, -(bars.len() as f64)..0.0)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .disable_y_mesh()
        .disable_y_axis()
        .label_style(FONT)
        .x_labels(6)
        .x_desc(axis)
        .x_label_formatter(&|&x| tick(x, false))
        .draw()?;
    for (row, (name, length)) in bars.iter().enumerate() {
        let middle = -(row as f64) - 0.5;
        let (x, y) = chart.backend_coord(&(left, middle));
        label(area, &shortened(name), (x - 6, y), HPos::Right)?;
        let (end, _) = chart.backend_coord(&(right, middle));
        label(area, &rounded(*length, 3), (end + 6, y), HPos::Left)?;
        if length.is_finite() {
            let corners = [(0.0, middle - 0.36), (*length, middle + 0.36)];
            let colour = COLOURS[usize::from(*length < 0.0)];
            chart.draw_series([Rectangle::new(corners, colour.filled())])?;
        }
    }
    Ok(())
}

/// Draws the root on the left and the leaves one below the other on the right.
fn draw_tree(area: &Area, nodes: &[TreeNode]) -> Drawn {
    // Per node: its leaves, and its height above the lowest of them.
    let mut shape: Vec<(i32, i32)> = Vec::with_capacity(nodes.len());
    for node in nodes {
        let join =
            |(a, b): (usize, usize)| (shape[a].0 + shape[b].0, 1 + shape[a].1.max(shape[b].1));
        shape.push(node.children.map_or((1, 0), join));
    }
    let mut first_row = vec![0; nodes.len()];
    for (index, node) in nodes.iter().enumerate().rev() {
        if let Some((upper, lower)) = node.children {
            first_row[upper] = first_row[index];
            first_row[lower] = first_row[index] + shape[upper].0;
        }
    }
    let (row, right) = (ROW as i32, WIDTH as i32 - 170);
    let depth = shape.last().map_or(1, |root| root.1.max(1));
    let place = |node: usize| {
        let (leaves, height) = shape[node];
        (right - (right - 20) * height / depth, row * first_row[node] + row * (leaves + 1) / 2)
    };
    for (index, node) in nodes.iter().enumerate() {
        let (x, y) = place(index);
        for child in node.children.into_iter().flat_map(<[usize; 2]>::from) {
            let end = place(child);
            area.draw(&PathElement::new([(x, y), (x, end.1), end], COLOURS[0]))?;
            if let Some(rank) = nodes[child].rank {
                label(area, &rank.to_string(), (end.0 - 4, end.1 - 7), HPos::Right)?;
            }
        }
        if node.children.is_none() {
            label(area, &shortened(&node.name), (x + 6, y), HPos::Left)?;
        }
    }
    Ok(())
}
