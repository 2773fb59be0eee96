//! One colour and one marker for each nonlinearity, from Okabe and Ito's colour-blind-safe palette.

use crate::estimator::{Estimator, Rival};
use crate::nonlinearity::Nonlinearity;
use crate::report::setup::Named;
use plotters::prelude::RGBColor;

pub const INK: RGBColor = RGBColor(20, 20, 20);
pub const GREY: RGBColor = RGBColor(105, 105, 105);
pub const SILVER: RGBColor = RGBColor(195, 195, 195);
pub const FAINT: RGBColor = RGBColor(232, 232, 232);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stroke {
    None,
    Solid,
    /// Solid, and wide enough to show under other lines.
    Wide,
    Dashed,
    Dotted,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Marker {
    None,
    /// Small, for many points.
    Dot,
    Circle,
    Triangle,
    Wedge,
    Diamond,
    Square,
    Star,
}

#[derive(Debug, Clone, Copy)]
pub struct Look {
    pub colour: RGBColor,
    pub stroke: Stroke,
    pub marker: Marker,
}

impl Look {
    pub const fn line(colour: RGBColor, stroke: Stroke) -> Self {
        Self { colour, stroke, marker: Marker::None }
    }

    pub const fn mark(colour: RGBColor, marker: Marker) -> Self {
        Self { colour, stroke: Stroke::None, marker }
    }

    /// The line and the marker of an estimator. `position` tells apart those with no colour of their own.
    pub fn of(estimator: &Named<impl Clone + Into<Estimator>>, position: usize) -> Self {
        let nonlinearity = match estimator.widened().value {
            Estimator::Contrast(nonlinearity) => nonlinearity,
            Estimator::Rival(Rival::MaximumLikelihood) => {
                return Self { colour: INK, stroke: Stroke::Solid, marker: Marker::Diamond };
            }
            Estimator::Ranking => {
                return Self { colour: RGBColor(170, 30, 70), stroke: Stroke::Solid, marker: Marker::Circle };
            }
            Estimator::Rival(_) => {
                return Self { colour: RGBColor(120, 60, 160), stroke: Stroke::Dotted, marker: Marker::Triangle };
            }
        };
        let (colour, marker) = match nonlinearity {
            Nonlinearity::Is => (RGBColor(230, 159, 0), Marker::Diamond),
            Nonlinearity::Po => (RGBColor(204, 121, 167), Marker::Square),
            Nonlinearity::Nc => (RGBColor(0, 114, 178), Marker::Circle),
            Nonlinearity::InvPo => (RGBColor(213, 94, 0), Marker::Wedge),
            Nonlinearity::InvIs => (RGBColor(0, 158, 115), Marker::Triangle),
            Nonlinearity::Nce => (RGBColor(86, 180, 233), Marker::Square),
            _ => {
                let stroke = [Stroke::Solid, Stroke::Dashed, Stroke::Dotted][position % 3];
                return Self { colour: [INK, GREY][position % 2], stroke, marker: Marker::Star };
            }
        };
        // NCE often coincides with NC, which must show through.
        Self { colour, stroke: if nonlinearity == Nonlinearity::Nce { Stroke::Dashed } else { Stroke::Solid }, marker }
    }

    /// Of an estimator's fit. The first is solid and the others are broken, as they often coincide.
    pub fn of_fit(estimator: &Named<Estimator>, position: usize) -> Self {
        let look = if estimator.value == Nonlinearity::Nce.into() && position == 0 {
            Self::of(&Named::from(Nonlinearity::Nc), 0)
        } else {
            Self::of(estimator, position)
        };
        Self { stroke: [Stroke::Solid, Stroke::Dashed, Stroke::Dotted][position.min(2)], ..look }
    }

    pub const fn without_marker(self) -> Self {
        Self::line(self.colour, self.stroke)
    }

    pub const fn without_line(self) -> Self {
        Self::mark(self.colour, self.marker)
    }
}

/// The legend of a fitted density. A long name gets a line of its own, where it would be cut short.
pub fn fit_label(estimator: &Named<impl Clone + Into<Estimator>>) -> String {
    let name = label(estimator);
    format!("fitted by{}{name}", if name.len() > 10 { '\n' } else { ' ' })
}

/// The paper's spelling of a name.
pub fn label(estimator: &Named<impl Clone + Into<Estimator>>) -> String {
    match estimator.widened().value {
        Estimator::Contrast(Nonlinearity::InvPo) => "InvPO".into(),
        Estimator::Contrast(Nonlinearity::InvIs) => "InvIS".into(),
        Estimator::Contrast(Nonlinearity::Power(_) | Nonlinearity::Fitted(_)) => estimator.name.clone(),
        Estimator::Rival(rival) => rival.listing().label.into(),
        Estimator::Ranking => estimator.name.clone(),
        _ => estimator.name.to_uppercase(),
    }
}
