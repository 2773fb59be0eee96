//! Which form of noise gives held-out observations the highest log-density.

use super::bounds::{Bounds, Ends};
use super::clusters::{GAUSSIAN, Mixture};
use super::flow::{Dependence, Finish, Flow, Recipe, Stage};
use super::{Points, correlation_time, mixed_log_density};
use crate::numeric::vector::add_multiple;
use rayon::prelude::*;

/// Variables up to which sparse maps, and curved maps and mixtures, are worth their time.
const SPARSE_DIM: usize = 500;
const CURVED_DIM: usize = 64;
const MOST_PARTS: usize = 16;
/// A point this much less likely than under the best form so far is lost to the noise, however much less.
const LOST: f64 = 15.0;

#[derive(Clone, Copy)]
pub struct Form {
    pub bounds: Ends,
    pub parts: usize,
    pub recipe: Recipe,
}

/// The observations on the line: those that fit, and those that judge, with their log-Jacobians.
#[derive(Clone)]
struct Split {
    fitting: Points,
    held_out: Points,
    log_slopes: Vec<f64>,
    time: f64,
}

/// A form with the log-density of each held-out point.
type Entry = (Form, Vec<f64>);

/// By how much a form beats another, for each point.
fn lead(form: &[f64], other: &[f64]) -> f64 {
    let gap = |(a, b): (&f64, &f64)| Some(a.max(f64::MIN) - b.max(f64::MIN)).filter(|gap| !gap.is_nan()).unwrap_or(0.0);
    let mut gaps: Vec<f64> = form.iter().zip(other).map(gap).collect();
    let middle = *gaps.select_nth_unstable_by(form.len() / 2, f64::total_cmp).1;
    gaps.iter().map(|gap| gap.clamp(middle - LOST, middle + LOST)).sum::<f64>() / form.len() as f64
}

/// Of forms that all but tie, the earlier and simpler one.
fn best(entries: impl IntoIterator<Item = Entry>) -> Option<Entry> {
    entries.into_iter().reduce(|best, next| if lead(&next.1, &best.1) > 0.002 { next } else { best })
}

impl Split {
    /// Three stretches of every seven judge, so that about as many fit as will in a fold, and no chain leaks.
    fn new(points: &Points, ends: &[(f64, f64)], kind: Ends) -> Option<Self> {
        let (fitting, held_out): (Vec<usize>, Vec<usize>) =
            (0..points.nrows()).partition(|row| row * 14 / points.nrows() % 7 < 4);
        let (mut fitting, mut held_out) = (points.select_rows(&fitting), points.select_rows(&held_out));
        let time = correlation_time(&fitting);
        let log_slopes = Bounds::fit(&mut fitting, ends, kind)?.open(&mut held_out);
        Some(Self { fitting, held_out, log_slopes, time })
    }

    fn after(&self, stage: &Stage) -> Self {
        let (held_out, mut log_slopes) = stage.applied(&self.held_out);
        add_multiple(&mut log_slopes, 1.0, &self.log_slopes);
        Self { fitting: stage.applied(&self.fitting).0, held_out, log_slopes, time: self.time }
    }

    fn judged(&self, parts: &[(f64, Flow)]) -> Vec<f64> {
        mixed_log_density(parts, &self.held_out)
            .iter()
            .zip(&self.log_slopes)
            .map(|(value, log_slope)| value + log_slope)
            .collect()
    }

    /// The best form with one part. The best dependence is found first, and then its finish.
    fn single(&self, bounds: Ends) -> Option<Entry> {
        let (dim, ones) = (self.fitting.ncols(), vec![1.0; self.fitting.nrows()]);
        let kinds = [
            (Dependence::None, usize::MAX),
            (Dependence::Sparse, SPARSE_DIM),
            (Dependence::Full, usize::MAX),
            (Dependence::Curved, CURVED_DIM),
        ];
        let kinds: Vec<Dependence> = kinds
            .into_iter()
            .filter(|&(kind, most)| dim <= most && (dim > 1 || kind == Dependence::None))
            .map(|kind| kind.0)
            .collect();
        let with = |has_margins: bool| {
            let start = if has_margins { &self.after(&Stage::margins(&self.fitting, self.time)) } else { self };
            let finished = |residuals: &Self, dependence: Dependence, finish: Finish| {
                let flow = Flow::finishing(&residuals.fitting, finish, self.time);
                (
                    Form { bounds, parts: 1, recipe: Recipe { has_margins, dependence, finish } },
                    residuals.judged(&[(1.0, flow)]),
                )
            };
            let fit = |&kind: &Dependence| {
                let stage = Stage::dependence(&start.fitting, kind, &ones, self.time)?;
                let residuals = start.after(&stage);
                let normal = finished(&residuals, kind, Finish::Normal);
                let is_elliptical = dim > 1 && lead(&finished(&residuals, kind, Finish::Radial).1, &normal.1) > 0.002;
                let stage = is_elliptical.then(|| stage.reweighed(&start.fitting, kind, self.time)).flatten();
                best(
                    [normal].into_iter().chain(stage.map(|stage| finished(&start.after(&stage), kind, Finish::Radial))),
                )
                .map(|entry| (entry, residuals))
            };
            let fitted: Vec<(Entry, Self)> = kinds.iter().filter_map(fit).collect();
            let chosen = best(fitted.iter().map(|(entry, _)| entry.clone()))?;
            let dependence = chosen.0.recipe.dependence;
            let residuals = fitted
                .iter()
                .find(|(entry, _)| entry.0.recipe.dependence == dependence && dependence != Dependence::None);
            best(
                [chosen]
                    .into_iter()
                    .chain(residuals.map(|(_, residuals)| finished(residuals, dependence, Finish::Margins))),
            )
        };
        let (plain, margins) = rayon::join(|| with(false), || with(true));
        best(plain.into_iter().chain(margins))
    }

    /// The best mixture, unless it has no hope of beating `rival`.
    fn mixed(&self, rival: &Entry) -> Option<Entry> {
        let dim = Some(self.fitting.ncols()).filter(|&dim| dim <= CURVED_DIM)?;
        let mut latest = Mixture::whole(&self.fitting)?;
        let (mut values, mut parts) = (self.judged(&latest.parts), 1);
        for count in 2..=MOST_PARTS {
            let Some((has_gap, finer)) = latest.split(&self.fitting) else { break };
            let found = self.judged(&finer.parts);
            let gain = lead(&found, &values);
            let is_hopeless = lead(&rival.1, &found) > 8.0 * gain.max(0.1) && count > 2;
            latest = finer;
            if gain > 0.005 {
                (values, parts) = (found, count);
            }
            if is_hopeless || count > parts + usize::from(has_gap || dim <= 4) {
                break;
            }
        }
        let mixture = (parts > 1 && lead(&rival.1, &values) < 0.1 * dim as f64 + 1.0)
            .then(|| Mixture::grown(&self.fitting, parts))??;
        let recipe = |dependence: Dependence, finish: Finish| Recipe { has_margins: false, dependence, finish };
        let straight = [Dependence::None, Dependence::Sparse, Dependence::Full]
            .map(|kind| [Finish::Normal, Finish::Radial].map(|finish| recipe(kind, finish)));
        let recipes = [
            straight.as_flattened(),
            &[Recipe { has_margins: true, ..GAUSSIAN }, recipe(Dependence::Curved, Finish::Margins)],
        ]
        .concat();
        let entry = |&recipe: &Recipe| {
            Some((Form { parts, recipe, ..rival.0 }, self.judged(&mixture.flows(&self.fitting, recipe, self.time)?)))
        };
        best(recipes.par_iter().filter_map(entry).collect::<Vec<_>>())
    }
}

/// `points` are in the order of drawing, and within `ends`.
pub fn choose(points: &Points, ends: &[(f64, f64)]) -> Form {
    let mut kinds = vec![Ends::Mapped];
    kinds.extend(ends.iter().any(|(low, high)| low.is_finite() || high.is_finite()).then_some(Ends::Ignored));
    kinds.extend((ends.iter().filter(|(low, high)| (high - low).is_finite()).count() > 1).then_some(Ends::Shares));
    let splits: Vec<(Ends, Split)> =
        kinds.into_iter().filter_map(|kind| Some((kind, Split::new(points, ends, kind)?))).collect();
    let single = best(splits.par_iter().filter_map(|(kind, split)| split.single(*kind)).collect::<Vec<_>>());
    let with_mixture = |single: Entry| {
        let mixed =
            splits.iter().find(|(kind, _)| *kind == single.0.bounds).and_then(|(_, split)| split.mixed(&single));
        best([single].into_iter().chain(mixed))
    };
    single.and_then(with_mixture).map_or(Form { bounds: Ends::Ignored, parts: 1, recipe: GAUSSIAN }, |entry| entry.0)
}
