//! Charts: what they hold is described here, and drawn the same way into SVG and PNG.

mod axis;
pub mod budget;
pub mod convergence;
pub mod densities;
mod draw;
pub mod landscape;
mod legend;
mod pen;
mod style;
pub mod weights;

use crate::failure::{Failure, Outcome};
use crate::output::file;
use axis::Axis;
use plotters::prelude::{BitMapBackend, IntoDrawingArea, RGBColor, SVGBackend};
use std::path::Path;
use style::{Look, Stroke};

/// Plotters draws in whole units with no smoothing, so the canvas is several times the final size.
const CANVAS: (u32, u32) = (3360, 2000);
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

    /// Writes a PNG if the name ends so, and an SVG otherwise.
    pub fn save(&self, path: &Path) -> Outcome {
        let is_png = path.to_string_lossy().to_lowercase().ends_with(".png");
        let content = if is_png { self.png() } else { self.svg() };
        file::write(
            path,
            &content.map_err(|cause| Failure::Work(format!("cannot draw '{}': {cause}", path.display())))?,
        )
    }

    fn svg(&self) -> Result<Vec<u8>, String> {
        let mut text = String::new();
        draw::draw(self, &pen::Pen::new(SVGBackend::with_string(&mut text, CANVAS).into_drawing_area(), 0.0)?)?;
        let size = |shrink: u32| format!("width=\"{}\" height=\"{}\"", CANVAS.0 / shrink, CANVAS.1 / shrink);
        let rounded = format!("{} stroke-linejoin=\"round\"", size(SVG_SHRINK));
        Ok(text.replacen(&size(1), &rounded, 1).into_bytes())
    }

    fn png(&self) -> Result<Vec<u8>, String> {
        let (width, height) = (CANVAS.0 as usize, CANVAS.1 as usize);
        let mut canvas = vec![0; 3 * width * height];
        draw::draw(self, &pen::Pen::new(BitMapBackend::with_buffer(&mut canvas, CANVAS).into_drawing_area(), 0.15)?)?;
        let mut pixels = Vec::with_capacity(canvas.len() / PNG_SHRINK.pow(2));
        for (y, x) in (0..height).step_by(PNG_SHRINK).flat_map(|y| (0..width).step_by(PNG_SHRINK).map(move |x| (y, x)))
        {
            for channel in 0..3 {
                let block = (0..PNG_SHRINK.pow(2))
                    .map(|k| usize::from(canvas[3 * ((y + k / PNG_SHRINK) * width + x + k % PNG_SHRINK) + channel]));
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
