//! What all charts are drawn with.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::cell::rounded;

pub(super) const FONT: (&str, u32) = ("sans-serif", 15);

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub(super) fn frame<'a, 'b>(
    area: &'a Area<'b>,
    left: u32,
) -> ChartBuilder<'a, 'static, SVGBackend<'b>> {
    let mut builder = ChartBuilder::on(area);
    builder.margin(12).margin_right(24).x_label_area_size(44).y_label_area_size(left);
    builder
}

/// The label of a tick. An axis of whole numbers has none between them.
pub(super) fn tick(at: f64, whole: bool) -> String {
    if whole && (at - at.round()).abs() > 1e-6 {
        String::new()
    } else {
        rounded(if whole { at.round() } else { at }, 6)
    }
}

pub(super) fn label(area: &Area, text: &str, at: (i32, i32), side: HPos) -> Drawn {
    let style = TextStyle::from(FONT.into_font()).pos(Pos::new(side, VPos::Center));
    area.draw_text(text, &style, at)
}
