//! The legend and the colour bar, to the right of the frame.

use super::canvas::{Canvas, Drawn, FONT, Frame};

use super::style::{GREY, INK};
use super::{CANVAS_SIZE, Chart};
use plotters::prelude::{DrawingBackend, RGBColor};
use plotters::style::colors::colormaps::ViridisRGB;
use plotters::style::text_anchor::HPos;

const SIZE: i32 = FONT * 9 / 10;
const SAMPLE_WIDTH: f64 = 124.0;
const BAR_STEPS: u32 = 128;

/// The colour for a share of the colour bar.
pub fn shade(share: f64) -> RGBColor {
    ViridisRGB::get_color(share.clamp(0.0, 1.0))
}

pub fn draw(chart: &Chart, canvas: &Canvas<impl DrawingBackend>, frame: &Frame) -> Drawn {
    let (left, mut height) = (frame.right + 60.0, frame.top + 35.0);
    if let Some(axis) = &chart.colour_bar {
        let (top, bottom) = (frame.top + 100.0, frame.top + 1050.0);
        let level = |share: f64| bottom + share * (top - bottom);
        canvas.text(&axis.label, (left, height), HPos::Left, FONT, INK)?;
        for step in 0..BAR_STEPS {
            let [low, high] = [step, step + 1].map(|step| f64::from(step) / f64::from(BAR_STEPS));
            canvas.rule((left, level(low)), (left + 90.0, level(high)), 2.0, shade(0.5 * (low + high)))?;
        }
        for (share, label) in axis.scale(std::iter::empty()).ticks() {
            canvas.rule((left + 90.0, level(share)), (left + 110.0, level(share)), 4.0, INK)?;
            canvas.text(&label, (left + 130.0, level(share)), HPos::Left, SIZE, INK)?;
        }
        height = bottom + 110.0;
    }
    for (look, label) in &chart.legend {
        let indent = if look.is_some() { SAMPLE_WIDTH + 26.0 } else { 0.0 };
        if let Some(look) = *look {
            canvas.line(&[(left, height), (left + SAMPLE_WIDTH, height)], look)?;
            canvas.marker((left + 0.5 * SAMPLE_WIDTH, height), look)?;
        }
        for (index, line) in label.lines().enumerate() {
            let (size, colour) = if look.is_some() && index == 0 { (SIZE, INK) } else { (SIZE * 9 / 10, GREY) };
            canvas.text(
                &canvas.fit(line, size, f64::from(CANVAS_SIZE.0) - left - indent - 20.0),
                (left + indent, height),
                HPos::Left,
                size,
                colour,
            )?;
            height += 64.0;
        }
        height += 34.0;
    }
    Ok(())
}
