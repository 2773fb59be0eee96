//! The trace over a sweep: lines for one varied value, a heat map for two.

use super::axis::Axis;
use super::legend::shade;
use super::style::{Look, Marker, label};
use super::{Chart, Tile};
use crate::error::{Refusal, Result};
use crate::estimator::Estimator;
use crate::nonlinearity::Nonlinearity;
use crate::report::render::digits::significant;
use crate::report::render::measure;
use crate::report::setup::Named;
use crate::theory::loss::Loss;
use crate::theory::prediction::Prediction;
use plotters::prelude::RGBColor;

/// Traces beyond this multiple of the least share the top colour, so that the valley stays visible.
const COLOUR_RANGE: f64 = 100.0;
/// Up to this many points, each gets a marker.
const FEW: usize = 30;

/// One varied value.
pub struct Span {
    pub name: String,
    pub log: bool,
    pub values: Vec<f64>,
}

/// The result at one point for one estimator.
#[derive(Clone, Copy, PartialEq)]
pub enum Cell {
    Trace(f64),
    Infinite,
    Singular,
    Unreliable,
    Inapplicable,
}

const ABSENCES: [(Cell, &str, RGBColor); 4] = [
    (Cell::Infinite, "infinite", RGBColor(205, 205, 205)),
    (Cell::Singular, "singular", RGBColor(213, 94, 0)),
    (Cell::Unreliable, "unreliable", RGBColor(240, 190, 215)),
    (Cell::Inapplicable, "inapplicable", RGBColor(120, 120, 120)),
];

impl From<&Result<Prediction>> for Cell {
    fn from(result: &Result<Prediction>) -> Self {
        match result {
            Ok(found) => Self::Trace(found.trace),
            Err(Refusal::Infinite(_)) => Self::Infinite,
            Err(Refusal::Singular(_)) => Self::Singular,
            Err(Refusal::Inapplicable(_)) => Self::Inapplicable,
            Err(_) => Self::Unreliable,
        }
    }
}

impl Cell {
    fn trace(self) -> Option<f64> {
        if let Self::Trace(trace) = self { Some(trace) } else { None }
    }
}

impl Span {
    /// The ends of the tile around value `index`, halfway to its neighbours.
    fn tile(&self, index: usize) -> (f64, f64) {
        let (centre, last) = (self.values[index], self.values.len() - 1);
        let towards = |other: f64, share: f64| {
            if self.log { centre * (other / centre).powf(share) } else { centre + share * (other - centre) }
        };
        let before = if index == 0 { towards(self.values[1], -0.5) } else { towards(self.values[index - 1], 0.5) };
        let after =
            if index == last { towards(self.values[last - 1], -0.5) } else { towards(self.values[index + 1], 0.5) };
        (before, after)
    }

    fn tiled_axis(&self) -> Axis {
        let (a, b) = (self.tile(0).0, self.tile(self.values.len() - 1).1);
        Axis::new(&self.name, self.log).between(a.min(b), a.max(b))
    }
}

/// `cells` holds the estimators of each point together, in the order of the sweep.
pub fn chart(title: String, loss: &Loss, spans: &[Span], estimators: &[Named<Estimator>], cells: &[Cell]) -> Chart {
    let cells_of = |position: usize| cells.iter().copied().skip(position).step_by(estimators.len()).collect::<Vec<_>>();
    if let [across, up] = spans {
        let position = estimators.iter().position(|estimator| estimator.value == Nonlinearity::Nce.into()).unwrap_or(0);
        return heat_map(title, across, up, heat_label(loss, &estimators[position]), &cells_of(position));
    }
    let span = &spans[0];
    let mut chart = Chart {
        title,
        x: Axis::new(&span.name, span.log),
        y: Axis::new(measure::trace_in_words(loss), true),
        ..Chart::default()
    };
    for (position, estimator) in estimators.iter().enumerate() {
        let (cells, look) = (cells_of(position), Look::of(estimator, position));
        let points: Vec<_> =
            span.values.iter().zip(&cells).map(|(&x, cell)| (x, cell.trace().unwrap_or(f64::NAN))).collect();
        let gaps = ABSENCES.iter().filter(|(absence, ..)| cells.contains(absence));
        if cells.iter().all(|cell| cell.trace().is_none()) {
            chart.note(format!("{} is {}.", label(estimator), gaps.map(|gap| gap.1).collect::<Vec<_>>().join(" or\n")));
        } else {
            let gaps: String = gaps.map(|(_, word, _)| format!("\n{word} in gaps")).collect();
            chart.add_labelled(
                if points.len() > FEW { look.without_marker() } else { look },
                points,
                label(estimator) + &gaps,
            );
        }
    }
    chart.legend.sort_by_key(|(look, _)| look.is_none());
    chart
}

fn heat_label(loss: &Loss, estimator: &Named<Estimator>) -> String {
    format!("{} of {}", if *loss == Loss::Kl { "N × KL" } else { "trace" }, label(estimator))
}

fn heat_map(title: String, across: &Span, up: &Span, measured: String, cells: &[Cell]) -> Chart {
    let mut chart = Chart { title, x: across.tiled_axis(), y: up.tiled_axis(), ..Chart::default() };
    let traces = || cells.iter().filter_map(|cell| cell.trace()).filter(|&trace| trace > 0.0);
    let (least, most) = (traces().fold(f64::INFINITY, f64::min), traces().fold(0.0, f64::max));
    let bar = Axis::new(measured, true).between(least, most.min(COLOUR_RANGE * least));
    let scale = bar.scale(std::iter::empty());
    for (index, &cell) in cells.iter().enumerate() {
        let absent = ABSENCES.iter().find(|(absence, ..)| *absence == cell).map(|absence| absence.2);
        let colour = absent.unwrap_or_else(|| shade(scale.share(cell.trace().unwrap_or(least))));
        chart.tiles.push(Tile { x: across.tile(index / up.values.len()), y: up.tile(index % up.values.len()), colour });
    }
    if most > COLOUR_RANGE * least {
        chart.legend.push((
            Some(Look::mark(shade(1.0), Marker::Square)),
            format!("{} or larger", significant(COLOUR_RANGE * least, 3)),
        ));
    }
    for (_, word, colour) in ABSENCES.into_iter().filter(|(absence, ..)| cells.contains(absence)) {
        chart.legend.push((Some(Look::mark(colour, Marker::Square)), word.into()));
    }
    chart.colour_bar = least.is_finite().then_some(bar);
    chart
}
