//! Each standard error against the number of noise rows: `fit --table --plot`.

use super::Chart;
use super::axis::Axis;
use super::style::{GREY, Look, Marker, Stroke};
use crate::fit::Fit;
use crate::nonlinearity::Nonlinearity;
use crate::report::render::digits::significant;
use crate::report::render::text::printable;
use crate::report::setup::Named;
use crate::rules;

const PALETTE: [Nonlinearity; 6] =
    [Nonlinearity::Nc, Nonlinearity::InvPo, Nonlinearity::InvIs, Nonlinearity::Is, Nonlinearity::Po, Nonlinearity::Nce];

/// The odds of each share fall as one power of the noise rows, which takes the largest to 5% at `needed`.
pub fn chart(title: String, fit: &Fit, needed: f64) -> Chart {
    let (now, odds) = (fit.sizes.1 as f64 / fit.sizes.0 as f64, |share: f64| share / (1.0 - share).max(1e-3));
    let mut shown = Vec::from_iter(0..fit.estimate.len() - usize::from(fit.c_std_error.is_some()));
    shown.sort_by(|&a, &b| fit.noise_share[b].total_cmp(&fit.noise_share[a]));
    let power = (odds(fit.noise_share[shown[0]]) / odds(rules::ENOUGH_NOISE_SHARE)).ln() / (needed / now).ln();
    let power = if power.is_finite() { power.clamp(0.2, 1.0) } else { 1.0 };
    let fewest = if fit.n_sets.is_some() { 1.0 } else { 0.0 };
    let (low, high) = ((now.min(needed) / 4.0).max(fewest), 4.0 * now.max(needed));
    let y = Axis { ends: [Some(0.0), None], ..Axis::new("standard error, over that of this table", false) };
    let mut chart =
        Chart { title, x: Axis::new("noise rows for each data row", true).between(low, high), y, ..Chart::default() };
    for (&k, palette) in shown.iter().zip(PALETTE) {
        let share = fit.noise_share[k];
        let point = |step: u32| {
            let rows = low * (high / low).powf(f64::from(step) / 60.0);
            (rows, (1.0 - share + share * (now / rows).powf(power)).sqrt())
        };
        chart.add_labelled(
            Look::line(Look::of(&Named::from(palette), 0).colour, Stroke::Solid),
            (0..=60).map(point).collect(),
            printable(&fit.parameters[k]),
        );
    }
    chart.add_labelled(Look::mark(GREY, Marker::Circle), vec![(now, 1.0)], "this table");
    chart.add_labelled(
        Look::line(GREY, Stroke::Dotted),
        vec![(needed, 0.0), (needed, 1.0)],
        format!("every share is 5%\nat {}", significant(needed, 2)),
    );
    chart.legend.extend(
        (shown.len() > PALETTE.len())
            .then(|| (None, format!("Not shown: {} more,\nwith smaller shares.", shown.len() - PALETTE.len()))),
    );
    chart
}
