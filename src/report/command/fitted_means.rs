//! The numbers behind `fit --plot` with covariates: the first response and its fitted mean against one covariate.

use crate::fit::sample::observation_batches;
use crate::format::short;
use crate::inference::FittedModel;
use crate::population::ensemble::Effort;
use crate::report::chart::regression::{Curve, Picture, Summary};
use crate::sample::coordinate;
use crate::sample::covariates::SourceColumn;
use crate::sample::marks::label_bits;
use crate::sample::observations::Observations;
use std::collections::BTreeMap;
use std::f64::consts::TAU;

const MOST_ROWS: usize = 2000;
const MOST_CURVES: usize = 6;

/// Rows in a bin at least, and bins at most.
const BINS: (usize, usize) = (20, 12);

/// `None` if the means are out of reach.
pub fn picture(fitted: &FittedModel, all: &Observations, level: f64) -> Option<Picture> {
    let (total, sources) = (all.values.nrows(), &all.covariates.sources);
    let rows = Vec::from_iter((0..total.min(MOST_ROWS)).map(|k| k * total / total.min(MOST_ROWS)));
    let mut means = fitted
        .means_at(&Observations::new(all.values.select_rows(&rows)), Effort { seed: 0, draws: None })
        .ok()?
        .swap_remove(0);
    let column = |source: &SourceColumn| Vec::from_iter(rows.iter().map(|&row| all.source_values(source)[row]));
    let columns = Vec::from_iter(sources.iter().map(column));
    // The first covariate that is a number with more than two values, if there is one.
    let is_graded = |&k: &usize| {
        let other = columns[k].iter().find(|x| **x != columns[k][0]);
        sources[k].levels.is_empty() && columns[k].iter().any(|x| *x != columns[k][0] && Some(x) != other)
    };
    let shown = (0..sources.len()).find(is_graded).or((!sources.is_empty()).then_some(0))?;
    let points = observation_batches(&**fitted.fit.model(), all).ok()?;
    let mut observed = Vec::from_iter(rows.iter().map(|&row| coordinate(&points, row, 0)));
    let (x, mut order) = (&columns[shown], Vec::from_iter(0..rows.len()));
    order.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
    // Each mean direction takes the turn nearest to the last, and each angle that nearest to its mean.
    let (nearest, mut last) = (|angle: f64, to: f64| angle - TAU * ((angle - to) / TAU).round(), 0.0);
    for &row in order.iter().filter(|_| fitted.fit.model().space().is_angle(0)) {
        last = nearest(means.values[row], last);
        (means.values[row], observed[row]) = (last, nearest(observed[row], last));
    }

    let (others, mut alike) =
        (|| (0..sources.len()).filter(move |&k| k != shown), BTreeMap::<Vec<u64>, Vec<usize>>::new());
    order
        .iter()
        .for_each(|&row| alike.entry(others().map(|k| label_bits(columns[k][row])).collect()).or_default().push(row));
    let curve = |members: &Vec<usize>| {
        let setting = |k: usize| {
            let value = columns[k][members[0]];
            format!(
                "{} = {}",
                sources[k].name,
                sources[k].levels.get(value as usize).cloned().unwrap_or_else(|| short(value))
            )
        };
        let point = |&row: &usize| {
            let (low, high) = fitted.mean_interval(0, (means.values[row], means.std_error[row]), level);
            (x[row], [means.values[row], low, high])
        };
        let data = members.iter().map(|&row| (x[row], observed[row])).collect();
        Curve { settings: others().map(setting).collect(), data, means: members.iter().map(point).collect() }
    };
    let summary = match alike.len() {
        ..=MOST_CURVES => Summary::Curves(alike.values().map(curve).collect()),
        _ => {
            let (size, mut bins) = ((rows.len() / BINS.1).max(BINS.0), vec![Vec::new()]);
            for tied in order.chunk_by(|&a, &b| x[a] == x[b]) {
                bins.extend(
                    bins.last()
                        .is_some_and(|last| last.len() >= size || !sources[shown].levels.is_empty() && !last.is_empty())
                        .then(Vec::new),
                );
                bins.last_mut()?.extend_from_slice(tied);
            }
            let bin = |members: &Vec<usize>| {
                let mean = |value: &dyn Fn(usize) -> f64| {
                    members.iter().map(|&row| value(row)).sum::<f64>() / members.len() as f64
                };
                let error = (mean(&|row| (observed[row] - means.values[row]).powi(2)) / members.len() as f64).sqrt();
                [mean(&|row| x[row]), mean(&|row| means.values[row]), mean(&|row| observed[row]), 2.0 * error]
            };
            Summary::Bins {
                data: x.iter().copied().zip(observed.iter().copied()).collect(),
                bins: bins.iter().map(bin).collect(),
            }
        }
    };
    let names = [sources[shown].name.clone(), all.names.first().cloned().unwrap_or("x".into())];
    Some(Picture { names, levels: sources[shown].levels.clone(), summary, level, hidden: total - rows.len() })
}
