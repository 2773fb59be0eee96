//! Text, lines and markers in canvas units, on any plotters backend.

use super::style::{Look, Marker, Stroke};
use crate::report::render::text::printable;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// SVG viewers without the bundled font fall back to their own.
const FAMILY: &str = "DejaVu Sans, Verdana, sans-serif";
pub const FONT: i32 = 66;
const LINE_WIDTH: f64 = 9.0;

pub type Place = (f64, f64);
pub type Drawn = Result<(), String>;

pub struct Canvas<Backend: DrawingBackend> {
    area: DrawingArea<Backend, Shift>,
    /// How far this backend sets text above its anchor, as a share of the size.
    rise: f64,
}

fn whole((x, y): Place) -> (i32, i32) {
    (x.round() as i32, y.round() as i32)
}

fn failed(cause: impl std::fmt::Display) -> String {
    cause.to_string()
}

impl<Backend: DrawingBackend> Canvas<Backend> {
    /// A blank canvas. The font is bundled, so the system needs none.
    pub fn new(area: DrawingArea<Backend, Shift>, rise: f64) -> Result<Self, String> {
        plotters::style::register_font(FAMILY, FontStyle::Normal, dejavu::sans::regular())
            .map_err(|_| "the bundled font is damaged")?;
        area.fill(&WHITE).map_err(failed)?;
        Ok(Self { area, rise })
    }

    pub fn finish(&self) -> Drawn {
        self.area.present().map_err(failed)
    }

    pub fn width(&self, text: &str, size: i32) -> f64 {
        (FAMILY, size).into_font().box_size(text).map_or(0.0, |(width, _)| f64::from(width))
    }

    /// `text`, cut with an ellipsis to fit `room`.
    pub fn fit(&self, text: &str, size: i32, room: f64) -> String {
        let mut kept: String = text.chars().take(200).collect();
        while self.width(&kept, size) > room && kept.pop().is_some() {}
        if kept.len() < text.len() {
            kept.pop();
            kept.push('…');
        }
        kept
    }

    /// `text` in at most `most` lines that fit `room`. If it is too long, the start is cut, which is the formula, and
    /// not the values after it.
    pub fn wrap(&self, text: &str, size: i32, room: f64, most: usize) -> Vec<String> {
        // A break after a comma keeps each name with its value.
        let mut lines: Vec<String> = Vec::new();
        for word in text.split_inclusive([',', ';']).rev() {
            match lines.last_mut() {
                Some(line) if self.width(&format!("{word}{line}"), size) <= room => line.insert_str(0, word),
                _ => lines.push(word.into()),
            }
        }
        lines.reverse();
        if lines.len() > most {
            lines.drain(1..=lines.len() - most);
            lines[0] += " …";
        }
        while lines.len() < most {
            let Some(wide) = lines.iter().position(|line| self.width(line, size) > room) else { break };
            let fitting = self.fit(&lines[wide], size, room).trim_end_matches('…').len();
            let rest = lines[wide].split_off(fitting);
            lines.insert(wide + 1, rest);
        }
        lines.resize(lines.len().max(1), String::new());
        lines.iter().map(|line| self.fit(line.trim(), size, room)).collect()
    }

    pub fn text(&self, text: &str, place: Place, anchor: HPos, size: i32, colour: RGBColor) -> Drawn {
        let style = (FAMILY, size).into_font().color(&colour).pos(Pos::new(anchor, VPos::Center));
        self.area
            .draw_text(&printable(text), &style, whole((place.0, place.1 + self.rise * f64::from(size))))
            .map_err(failed)
    }

    /// Centred text that reads upwards.
    pub fn upright_text(&self, text: &str, place: Place, colour: RGBColor) -> Drawn {
        let font = (FAMILY, FONT).into_font().transform(FontTransform::Rotate270);
        self.area
            .draw_text(&printable(text), &font.color(&colour).pos(Pos::new(HPos::Center, VPos::Center)), whole(place))
            .map_err(failed)
    }

    pub fn rectangle(&self, a: Place, b: Place, colour: RGBColor) -> Drawn {
        let corners = [(a.0.min(b.0), a.1.min(b.1)), (a.0.max(b.0), a.1.max(b.1))];
        self.area.draw(&Rectangle::new(corners.map(whole), colour.filled())).map_err(failed)
    }

    /// A horizontal or vertical line.
    pub fn rule(&self, a: Place, b: Place, width: f64, colour: RGBColor) -> Drawn {
        let half = 0.5 * width;
        self.rectangle((a.0.min(b.0) - half, a.1.min(b.1) - half), (a.0.max(b.0) + half, a.1.max(b.1) + half), colour)
    }

    pub fn line(&self, points: &[Place], look: Look) -> Drawn {
        let pieces = match look.stroke {
            Stroke::None => Vec::new(),
            Stroke::Solid | Stroke::Wide => vec![points.to_vec()],
            Stroke::Dashed => dashes(points, 46.0, 30.0),
            Stroke::Dotted => dashes(points, 16.0, 14.0),
        };
        let width = LINE_WIDTH * if look.stroke == Stroke::Wide { 2.6 } else { 1.0 };
        for piece in pieces {
            // Plotters joins thick segments badly when they are shorter than they are wide.
            let (mut path, last) = (Vec::<Place>::new(), piece.len().saturating_sub(1));
            for (index, &point) in piece.iter().enumerate() {
                if path.last().is_some_and(|before| (point.0 - before.0).hypot(point.1 - before.1) < 2.0 * width) {
                    if index < last {
                        continue;
                    }
                    path.truncate(path.len().max(2) - 1);
                }
                path.push(point);
            }
            let path: Vec<_> = path.into_iter().map(whole).collect();
            self.area.draw(&PathElement::new(path, look.colour.stroke_width(width as u32))).map_err(failed)?;
        }
        Ok(())
    }

    pub fn marker(&self, (x, y): Place, look: Look) -> Drawn {
        // Corners, the turn of the first, and the outer and inner radius.
        let (corners, turn, radii) = match look.marker {
            Marker::None => return Ok(()),
            Marker::Dot => (8, 0.0, [11.0; 2]),
            Marker::Circle => (24, 0.0, [19.0; 2]),
            Marker::Triangle => (3, 0.0, [26.0; 2]),
            Marker::Wedge => (3, 0.5, [26.0; 2]),
            Marker::Diamond => (4, 0.0, [24.0; 2]),
            Marker::Square => (4, 0.125, [27.0; 2]),
            Marker::Star => (10, 0.0, [46.0, 19.0]),
        };
        let corner = |index: usize| {
            let (sin, cos) = (std::f64::consts::TAU * (turn + index as f64 / corners as f64)).sin_cos();
            whole((x + radii[index % 2] * sin, y - radii[index % 2] * cos))
        };
        self.area
            .draw(&Polygon::new((0..corners).map(corner).collect::<Vec<_>>(), look.colour.filled()))
            .map_err(failed)
    }
}

/// The stretches of a path that a dashed line covers.
fn dashes(points: &[Place], dash: f64, gap: f64) -> Vec<Vec<Place>> {
    let mut pieces: Vec<Vec<Place>> = vec![points.iter().take(1).copied().collect()];
    let mut left = dash;
    for pair in points.windows(2) {
        let (mut from, to) = (pair[0], pair[1]);
        loop {
            let length = (to.0 - from.0).hypot(to.1 - from.1);
            let share = (left / length).min(1.0);
            from = (from.0 + share * (to.0 - from.0), from.1 + share * (to.1 - from.1));
            pieces.last_mut().into_iter().for_each(|piece| piece.push(from));
            if length <= left {
                left -= length;
                break;
            }
            left = if pieces.len() % 2 == 1 { gap } else { dash };
            pieces.push(vec![from]);
        }
    }
    pieces.into_iter().step_by(2).collect()
}

/// The plot's rectangle on the canvas.
pub struct Frame {
    pub left: f64,
    pub right: f64,
    pub top: f64,
    pub bottom: f64,
}

impl Frame {
    /// From shares of each axis.
    pub fn place(&self, (x, y): Place) -> Place {
        (self.left + x * (self.right - self.left), self.bottom + y * (self.top - self.bottom))
    }
}
