//! Lays a chart out and draws its frame and its data. Data are clipped here: plotters would draw
//! whatever lies outside on the edge.

use super::axis::{Axis, Scale};
use super::canvas::Frame;
use super::canvas::{Canvas, Drawn, FONT, Place};
use super::legend;
use super::style::{FAINT, GREY, INK, Marker};
use super::{CANVAS_SIZE, Chart, Series};
use plotters::prelude::DrawingBackend;
use plotters::style::text_anchor::HPos;

const LEGEND_WIDTH: f64 = 800.0;
const FOOTNOTE_HEIGHT: f64 = 74.0;
const TITLE_LINES: usize = 4;
const TITLE_HEIGHT: f64 = 80.0;
const TICK: f64 = 22.0;

pub fn draw(chart: &Chart, canvas: &Canvas<impl DrawingBackend>) -> Drawn {
    let points = || chart.series.iter().flat_map(|series| &series.points);
    let bars = chart
        .series
        .iter()
        .flat_map(|series| series.points.iter().zip(&series.errors))
        .map(|(point, error)| point.1 + error);
    let footnoted = chart.footnotes.iter().flat_map(|footnote| &footnote.values).map(|value| value.0);
    let x = chart.x.scale(points().map(|point| point.0).chain(footnoted));
    let y = chart.y.scale(points().map(|point| point.1).chain(bars));
    let widest_tick = y.ticks().iter().map(|(_, label)| canvas.width(label, FONT)).fold(0.0, f64::max);
    let footnotes = chart.footnotes.len().min(8);
    let left = (190.0 + widest_tick).max(if footnotes > 0 { 420.0 } else { 0.0 });
    let title = canvas.wrap(&chart.title, FONT, f64::from(CANVAS_SIZE.0) - left - 60.0, TITLE_LINES);
    let frame = Frame {
        left,
        right: f64::from(CANVAS_SIZE.0) - LEGEND_WIDTH,
        top: 160.0 + TITLE_HEIGHT * (title.len() - 1) as f64,
        bottom: f64::from(CANVAS_SIZE.1) - 250.0 - FOOTNOTE_HEIGHT * footnotes as f64,
    };
    for (row, line) in title.iter().enumerate() {
        canvas.text(line, (left, 75.0 + TITLE_HEIGHT * row as f64), HPos::Left, FONT, INK)?;
    }
    let has_axes = chart.words.is_empty();
    let frame = if has_axes { frame } else { Frame { left: 40.0, bottom: f64::from(CANVAS_SIZE.1) - 40.0, ..frame } };
    let plain = [(frame.right - frame.left) / (frame.bottom - frame.top), 1.0]
        .map(|reach| Axis::default().between(-reach, reach));
    let [x, y] = if has_axes { [x, y] } else { plain.each_ref().map(|axis| axis.scale(std::iter::empty())) };
    if has_axes {
        draw_ticks(canvas, &frame, &x, &y)?;
    }
    for tile in &chart.tiles {
        let corner = |a: f64, b: f64| frame.place((x.share(a).clamp(0.0, 1.0), y.share(b).clamp(0.0, 1.0)));
        let (a, b) = (corner(tile.x.0, tile.y.0), corner(tile.x.1, tile.y.1));
        // A little overlap leaves no seam between tiles.
        canvas.rule(a, b, 2.0, tile.colour)?;
    }
    // A cloud of observations lies under the curves.
    let (clouds, marked): (Vec<_>, Vec<_>) = chart.series.iter().partition(|series| series.look.marker == Marker::Dot);
    for series in clouds {
        draw_markers(canvas, &frame, &x, &y, series)?;
    }
    for series in chart.series.iter().filter(|series| series.has_line()) {
        let shares: Vec<Place> = series.points.iter().map(|&(a, b)| (x.share(a), y.share(b))).collect();
        for run in clip(&shares) {
            canvas.line(&run.into_iter().map(|share| frame.place(share)).collect::<Vec<_>>(), series.look)?;
        }
    }
    for (a, b) in
        [((0.0, 0.0), (1.0, 0.0)), ((0.0, 0.0), (0.0, 1.0)), ((1.0, 0.0), (1.0, 1.0)), ((0.0, 1.0), (1.0, 1.0))]
            .into_iter()
            .filter(|_| has_axes)
    {
        canvas.rule(frame.place(a), frame.place(b), 4.0, INK)?;
    }
    for series in marked {
        draw_markers(canvas, &frame, &x, &y, series)?;
    }
    for ((a, b), text, size) in &chart.words {
        // Each runs away from the middle.
        let (place, anchor) = (
            frame.place((x.share(*a), y.share(*b))),
            if a.abs() < 0.03 {
                HPos::Center
            } else if *a < 0.0 {
                HPos::Right
            } else {
                HPos::Left
            },
        );
        let room = (place.0 - frame.left).min(frame.right - place.0).min(900.0);
        canvas.text(&canvas.fit(text, *size, room), place, anchor, *size, INK)?;
    }
    for (row, footnote) in chart.footnotes.iter().take(footnotes).enumerate() {
        let (height, size) = (frame.bottom + 275.0 + FOOTNOTE_HEIGHT * row as f64, FONT * 5 / 6);
        canvas.text(
            &canvas.fit(&footnote.label, size, frame.left - 50.0),
            (frame.left - 30.0, height),
            HPos::Right,
            size,
            footnote.colour,
        )?;
        for (position, text) in &footnote.values {
            canvas.text(text, (frame.place((x.share(*position), 0.0)).0, height), HPos::Center, size, GREY)?;
        }
    }
    legend::draw(chart, canvas, &frame)?;
    canvas.finish()
}

fn draw_ticks(canvas: &Canvas<impl DrawingBackend>, frame: &Frame, x: &Scale, y: &Scale) -> Drawn {
    let mut free_from = f64::MIN;
    for (share, label) in x.ticks() {
        let ((across, _), half) = (frame.place((share, 0.0)), 0.5 * canvas.width(&label, FONT));
        canvas.rule((across, frame.top), (across, frame.bottom), 3.0, FAINT)?;
        canvas.rule((across, frame.bottom), (across, frame.bottom + TICK), 4.0, INK)?;
        if across - half > free_from {
            canvas.text(&label, (across, frame.bottom + 72.0), HPos::Center, FONT, INK)?;
            free_from = across + half + 30.0;
        }
    }
    for (share, label) in y.ticks() {
        let (_, height) = frame.place((0.0, share));
        canvas.rule((frame.left, height), (frame.right, height), 3.0, FAINT)?;
        canvas.rule((frame.left - TICK, height), (frame.left, height), 4.0, INK)?;
        canvas.text(&label, (frame.left - TICK - 18.0, height), HPos::Right, FONT, INK)?;
    }
    canvas.text(&x.axis.label, (0.5 * (frame.left + frame.right), frame.bottom + 175.0), HPos::Center, FONT, INK)?;
    canvas.upright_text(&y.axis.label, (75.0, 0.5 * (frame.top + frame.bottom)), INK)
}

fn draw_markers(canvas: &Canvas<impl DrawingBackend>, frame: &Frame, x: &Scale, y: &Scale, series: &Series) -> Drawn {
    let inside = |share: f64| (0.0..=1.0).contains(&share);
    for (index, &(a, b)) in
        series.points.iter().enumerate().filter(|(_, point)| inside(x.share(point.0)) && inside(y.share(point.1)))
    {
        if let Some(error) = series.errors.get(index) {
            // An end that a log axis cannot show goes to the frame.
            let height = |end: f64| {
                Some(y.share(end)).filter(|share| !share.is_nan()).map_or(0.0, |share| share.clamp(0.0, 1.0))
            };
            let [low, high] = [b - error, b + error].map(|end| frame.place((x.share(a), height(end))));
            canvas.rule(low, high, 5.0, series.look.colour)?;
            for (across, height) in [low, high] {
                canvas.rule((across - 26.0, height), (across + 26.0, height), 4.0, series.look.colour)?;
            }
        }
        canvas.marker(frame.place((x.share(a), y.share(b))), series.look)?;
    }
    Ok(())
}

/// The runs of a path that lie in the unit square.
pub fn clip(points: &[Place]) -> Vec<Vec<Place>> {
    let mut runs: Vec<Vec<Place>> = Vec::new();
    let mut joined = false;
    for pair in points.windows(2) {
        let (from, to) = (pair[0], pair[1]);
        let (mut enter, mut leave) = (0.0_f64, 1.0_f64);
        for (start, change) in [(from.0, to.0 - from.0), (from.1, to.1 - from.1)] {
            let (a, b) = ((-1e-9 - start) / change, (1.0 + 1e-9 - start) / change);
            (enter, leave) = (enter.max(a.min(b)), leave.min(a.max(b)));
        }
        let visible = enter < leave && (from.0 + from.1 + to.0 + to.1).is_finite();
        if visible {
            let at = |share: f64| {
                ((from.0 + share * (to.0 - from.0)).clamp(0.0, 1.0), (from.1 + share * (to.1 - from.1)).clamp(0.0, 1.0))
            };
            match runs.last_mut().filter(|_| joined && enter == 0.0) {
                Some(run) => run.push(at(leave)),
                None => runs.push(vec![at(enter), at(leave)]),
            }
        }
        joined = visible && leave == 1.0;
    }
    runs
}
