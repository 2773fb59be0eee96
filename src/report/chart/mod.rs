//! Charts: what they hold is described here, and drawn the same way into SVG and PNG.

mod axis;
pub mod budget;
mod canvas;
pub mod contours;
pub mod convergence;
pub mod curved;
pub mod densities;
pub(crate) mod draw;
pub mod efficiency;
pub mod histograms;
pub mod intervals;
pub mod ladders;
pub mod landscape;
mod legend;
pub mod network;
pub mod noise_rows;
pub mod regression;
mod style;
pub mod weights;

use axis::Axis;
use plotters::prelude::{BitMapBackend, IntoDrawingArea, RGBColor, SVGBackend};
use style::{Look, Stroke};

/// Plotters draws in whole units with no smoothing, so the canvas is several times the final size.
const CANVAS_SIZE: (u32, u32) = (3360, 2000);
const SVG_SHRINK: u32 = 4;
const PNG_SHRINK: usize = 2;

/// Points joined by a line, shown as markers, or both.
struct Series {
    look: Look,
    /// A point that is not finite breaks the line.
    points: Vec<(f64, f64)>,
    /// Half the length of each point's error bar, if it has one.
    errors: Vec<f64>,
}

/// A row of figures under the horizontal axis.
struct Footnote {
    label: String,
    colour: RGBColor,
    values: Vec<(f64, String)>,
}

/// A coloured rectangle in data coordinates.
struct Tile {
    x: (f64, f64),
    y: (f64, f64),
    colour: RGBColor,
}

/// A picture of a result.
#[derive(Default)]
pub struct Chart {
    title: String,
    x: Axis,
    y: Axis,
    tiles: Vec<Tile>,
    series: Vec<Series>,
    /// Beside the plot, where it covers no data. A label may have several lines.
    legend: Vec<(Option<Look>, String)>,
    /// The scale of the tiles' colours.
    colour_bar: Option<Axis>,
    footnotes: Vec<Footnote>,
    /// Words at a place, with their size. A chart that has any has no axes, and runs from −1 to 1 upwards at the same scale as across.
    words: Vec<((f64, f64), String, i32)>,
}

impl Chart {
    fn add(&mut self, look: Look, points: Vec<(f64, f64)>) {
        self.series.push(Series { look, points, errors: Vec::new() });
    }

    fn add_labelled(&mut self, look: Look, points: Vec<(f64, f64)>, label: impl Into<String>) {
        self.add(look, points);
        self.legend.push((Some(look), label.into()));
    }

    fn note(&mut self, text: impl Into<String>) {
        self.legend.push((None, text.into()));
    }

    /// The picture as SVG, or why it cannot be drawn.
    pub fn svg(&self) -> Result<Vec<u8>, String> {
        let mut text = String::new();
        draw::draw(
            self,
            &canvas::Canvas::new(SVGBackend::with_string(&mut text, CANVAS_SIZE).into_drawing_area(), 0.0)?,
        )?;
        let size = |shrink: u32| format!("width=\"{}\" height=\"{}\"", CANVAS_SIZE.0 / shrink, CANVAS_SIZE.1 / shrink);
        let rounded = format!("{} stroke-linejoin=\"round\"", size(SVG_SHRINK));
        Ok(text.replacen(&size(1), &rounded, 1).into_bytes())
    }

    /// The picture as PNG, or why it cannot be drawn.
    pub fn png(&self) -> Result<Vec<u8>, String> {
        let (width, height) = (CANVAS_SIZE.0 as usize, CANVAS_SIZE.1 as usize);
        let mut large = vec![0; 3 * width * height];
        draw::draw(
            self,
            &canvas::Canvas::new(BitMapBackend::with_buffer(&mut large, CANVAS_SIZE).into_drawing_area(), 0.15)?,
        )?;
        let mut pixels = Vec::with_capacity(large.len() / PNG_SHRINK.pow(2));
        for (y, x) in (0..height).step_by(PNG_SHRINK).flat_map(|y| (0..width).step_by(PNG_SHRINK).map(move |x| (y, x)))
        {
            for channel in 0..3 {
                let block = (0..PNG_SHRINK.pow(2))
                    .map(|k| usize::from(large[3 * ((y + k / PNG_SHRINK) * width + x + k % PNG_SHRINK) + channel]));
                pixels.push((block.sum::<usize>() / PNG_SHRINK.pow(2)) as u8);
            }
        }
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, (width / PNG_SHRINK) as u32, (height / PNG_SHRINK) as u32);
        encoder.set_color(png::ColorType::Rgb);
        let written = encoder
            .write_header()
            .and_then(|mut writer| writer.write_image_data(&pixels).and_then(|()| writer.finish()));
        written.map(|()| bytes).map_err(|cause| cause.to_string())
    }
}

impl Series {
    fn has_line(&self) -> bool {
        self.look.stroke != Stroke::None
    }
}
