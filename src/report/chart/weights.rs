//! Fitted and named weights g₂′ against q: Figure 2, and `fit-g2 --plot`.

use super::Chart;
use super::axis::Axis;
use super::style::{INK, Look, Marker, SILVER, Stroke, label};
use crate::format::short;
use crate::nonlinearity::Nonlinearity;
use crate::report::render::digits::significant;
use crate::report::setup::Named;
use crate::theory::nonlinearity::BestNonlinearity;

const STEPS: u32 = 200;

/// g₂′ on [0, `q_max`], scaled to one at q = 1, which is among the points. A pole at zero is left out.
pub fn curve(nonlinearity: &Nonlinearity, gamma: f64, q_max: f64) -> Vec<(f64, f64)> {
    let mut ratios: Vec<f64> =
        (0..=STEPS).map(|step| q_max * f64::from(step) / f64::from(STEPS)).chain([1.0]).collect();
    ratios.sort_by(f64::total_cmp);
    ratios.dedup();
    let scaled = |q: f64| (q, nonlinearity.g2_prime(q, gamma) / nonlinearity.g2_prime(1.0, gamma));
    ratios.into_iter().map(scaled).filter(|point| point.1.is_finite()).collect()
}

fn frame(title: String, q_max: f64) -> Chart {
    let x = Axis::new("ratio q of model to noise density", false).between(0.0, q_max);
    Chart { title, x, y: Axis::new("g₂′(q), scaled to 1 at q = 1", false), ..Chart::default() }
}

/// Adds a fitted curve, with a star at its end if that is the largest ratio there is.
fn add_fit(chart: &mut Chart, best: &BestNonlinearity, look: Look, name: &str) {
    let q_max = best.polynomial.q_max();
    let points = curve(&Nonlinearity::Fitted(best.polynomial.clone()), 1.0, q_max);
    if best.max_ratio.is_some_and(|ratio| ratio <= q_max) {
        chart.add_labelled(look, points, name);
        chart.add_labelled(
            Look::mark(INK, Marker::Star),
            vec![(q_max, best.polynomial.weight(q_max))],
            format!("largest q, {}", significant(q_max, 3)),
        );
    } else {
        chart.add_labelled(look, points, format!("{name}\ncut at q = {}", short(q_max)));
    }
}

pub fn beside_nce(title: String, best: &BestNonlinearity, gamma: f64) -> Chart {
    let q_max = best.polynomial.q_max();
    let mut chart = frame(title, q_max);
    let nce = Look::line(Look::of(&Named::from(Nonlinearity::Nce), 0).colour, Stroke::Wide);
    chart.add_labelled(nce, curve(&Nonlinearity::Nce, gamma, q_max), "NCE\n1/(1 + γq)");
    add_fit(
        &mut chart,
        best,
        Look::line(INK, Stroke::Dashed),
        &format!("fit of degree {}", best.polynomial.coefficients().len() - 1),
    );
    chart
}

/// `fits` holds α and the fit for the super-Gaussian, then the sub-Gaussian model.
pub fn over_table_1(named: &[Named], fits: &[(f64, BestNonlinearity); 2]) -> Chart {
    let q_max = fits[0].1.polynomial.q_max();
    let mut chart = frame("ICA in four dimensions, Gaussian noise, γ = 1".into(), q_max);
    chart.y = chart.y.between(0.0, 2.5);
    for estimator in named {
        let stroke = if estimator.value == Nonlinearity::Nc { Stroke::Wide } else { Stroke::Solid };
        chart.add_labelled(
            Look::line(Look::of(estimator, 0).colour, stroke),
            curve(&estimator.value, 1.0, q_max),
            label(estimator),
        );
    }
    let mut farthest = 0.0_f64;
    for ((alpha, best), look) in fits.iter().zip([Look::line(INK, Stroke::Dashed), Look::line(SILVER, Stroke::Dotted)])
    {
        add_fit(&mut chart, best, look, &format!("fitted, α = {alpha}"));
        let from_nc = |(q, nc): (f64, f64)| (best.polynomial.weight(q) - nc).abs();
        farthest =
            curve(&Nonlinearity::Nc, 1.0, best.polynomial.q_max()).into_iter().map(from_nc).fold(farthest, f64::max);
    }
    chart.note(format!("The fits differ from NC\nby at most {}.", significant(farthest, 2)));
    chart
}
