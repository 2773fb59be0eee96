//! The parts of a mixture: Gaussians that are split one at a time, and settled by expectation and maximisation.

use super::flow::{Dependence, Finish, Flow, Recipe, Stage};
use super::{Points, column, mixed_log_density, standardised};
use crate::numeric::dense::{product, symmetric_product, view};

use crate::numeric::linear::eigen;
use crate::numeric::random::{Purpose, pick, running_sums, stream};
use crate::numeric::vector::sum;

const SETTLING_STEPS: usize = 4;
/// Rows of a part, and places among them, at which a cut is tried.
const CUT_ROWS: usize = 500;
/// A share of a point below this is left out of a part's moments.
const NEGLIGIBLE: f64 = 1e-3;

pub const GAUSSIAN: Recipe = Recipe { has_margins: false, dependence: Dependence::Full, finish: Finish::Normal };

pub struct Mixture {
    pub parts: Vec<(f64, Flow)>,
    /// Each part's share of each point.
    shares: Vec<Vec<f64>>,
}

/// The gain in log-likelihood for each row from cutting some values in two normal parts, and where.
fn best_cut(values: &[f64], fewest_share: f64) -> (f64, f64) {
    let mut sorted: Vec<f64> = values.iter().copied().step_by(values.len().div_ceil(CUT_ROWS)).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let (sums, squares) = (running_sums(sorted.iter().copied()), running_sums(sorted.iter().map(|x| x * x)));
    let (count, last) = (sorted.len() as f64, sorted.len() - 1);
    let merit = |size: f64, sum: f64, square: f64| {
        -0.5 * size / count * ((square / size - (sum / size).powi(2)).max(1e-12) * (count / size).powi(2)).ln()
    };
    let gain = |k: usize| {
        let size = (k + 1) as f64;
        merit(size, sums[k], squares[k]) + merit(count - size, sums[last] - sums[k], squares[last] - squares[k])
            - merit(count, sums[last], squares[last])
    };
    let fewest = ((fewest_share * count) as usize).max(3);
    let cuts = (fewest..sorted.len().saturating_sub(fewest)).map(|k| (gain(k), 0.5 * (sorted[k] + sorted[k + 1])));
    cuts.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::NEG_INFINITY, 0.0))
}

/// The gain from the best cut of some points along a variable or a principal axis, and which lie beyond it.
fn halves(points: &Points) -> Option<(f64, Vec<bool>)> {
    let (rows, dim) = points.shape();
    let units = Points::from_iterator(rows, dim, (0..dim).flat_map(|axis| standardised(column(points, axis))));
    let (sizes, axes) = eigen(symmetric_product(view(&units).transpose(), view(&units)))?;
    let mut largest = Vec::from_iter(0..dim);
    largest.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
    let principal = product(view(&units), view(&axes.select_columns(&largest[..dim.min(4)])));
    let lines =
        (0..dim).map(|axis| column(&units, axis)).chain((0..principal.ncols()).map(|axis| column(&principal, axis)));
    let fewest_share = (dim + 4) as f64 / rows as f64;
    let cuts = lines.map(|values| {
        // Without a gap the best cut is the outermost, and then one near the middle serves better.
        let cut = Some(best_cut(values, fewest_share)).filter(|cut| cut.0 > 0.0);
        (cut.unwrap_or_else(|| best_cut(values, fewest_share.max(0.25))), values)
    });
    let ((gain, place), values) = cuts.max_by(|a, b| a.0.0.total_cmp(&b.0.0)).filter(|best| best.0.0.is_finite())?;
    Some((gain, values.iter().map(|&value| value > place).collect()))
}

impl Mixture {
    pub fn whole(points: &Points) -> Option<Self> {
        Self::settled(points, vec![vec![1.0; points.nrows()]], 1)
    }

    /// With up to so many parts.
    pub fn grown(points: &Points, parts: usize) -> Option<Self> {
        let mut mixture = Self::whole(points)?;
        for _ in 1..parts {
            let Some((_, finer)) = mixture.split(points) else { break };
            mixture = finer;
        }
        Some(mixture)
    }

    fn settled(points: &Points, mut shares: Vec<Vec<f64>>, steps: usize) -> Option<Self> {
        let mut parts = Vec::new();
        for _ in 0..steps {
            let part = |shares: &Vec<f64>| {
                let rows: Vec<usize> = (0..shares.len()).filter(|&row| shares[row] > NEGLIGIBLE).collect();
                let size = Some(sum(shares)).filter(|&size| size > points.ncols() as f64 + 2.0)?;
                let weights: Vec<f64> = rows.iter().map(|&row| shares[row]).collect();
                let stage = Stage::whitening(&points.select_rows(&rows), &weights, 1e-9)?;
                Some((size / shares.len() as f64, Flow { stages: vec![stage], radius: None }))
            };
            parts = shares.iter().filter_map(part).collect();
            shares = parts.iter().map(|part| mixed_log_density(std::slice::from_ref(part), points)).collect();
            for row in 0..points.nrows() {
                let highest = shares.iter().map(|of_part| of_part[row]).reduce(f64::max)?;
                shares.iter_mut().for_each(|of_part| of_part[row] = (of_part[row] - highest).exp());
                let total: f64 = shares.iter().map(|of_part| of_part[row]).sum();
                shares.iter_mut().for_each(|of_part| of_part[row] /= total);
            }
        }
        Some(Self { parts, shares })
    }

    /// With one more part, and whether a gap parts the new from the old.
    pub fn split(&self, points: &Points) -> Option<(bool, Self)> {
        let cut = |(part, shares): (usize, &Vec<f64>)| {
            let rows: Vec<usize> = (0..shares.len()).filter(|&row| shares[row] > 0.5).collect();
            let (gain, beyond) =
                (rows.len() > 2 * points.ncols() + 10).then(|| halves(&points.select_rows(&rows)))??;
            let moved: Vec<usize> =
                rows.iter().zip(beyond).filter(|(_, beyond)| *beyond).map(|(&row, _)| row).collect();
            Some((gain > 0.0, rows.len() as f64 * if gain > 0.0 { gain } else { gain.exp() }, part, moved))
        };
        let (has_gap, _, part, moved) =
            self.shares.iter().enumerate().filter_map(cut).max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))?;
        let (mut shares, mut new) = (self.shares.clone(), vec![0.0; points.nrows()]);
        moved.into_iter().for_each(|row| new[row] = std::mem::take(&mut shares[part][row]));
        shares.push(new);
        Some((has_gap, Self::settled(points, shares, if has_gap { SETTLING_STEPS / 2 } else { 2 * SETTLING_STEPS })?))
    }

    /// Each part fitted anew, to points that are dealt out by their shares.
    pub fn flows(&self, points: &Points, recipe: Recipe, time: f64) -> Option<Vec<(f64, Flow)>> {
        let (mut rng, mut members) = (stream(0, Purpose::Calibration, 9), vec![Vec::new(); self.parts.len()]);
        (0..points.nrows()).for_each(|row| {
            members[pick(&mut rng, &running_sums(self.shares.iter().map(|of_part| of_part[row])))].push(row)
        });
        let part = |rows: &Vec<usize>| {
            let flow =
                (rows.len() > points.ncols() + 4).then(|| Flow::fit(points.select_rows(rows), recipe, time))??;
            Some((rows.len() as f64, flow))
        };
        let parts: Vec<(f64, Flow)> = members.iter().filter_map(part).collect();
        let total = Some(parts.iter().map(|part| part.0).sum::<f64>()).filter(|&total| total > 0.0)?;
        Some(parts.into_iter().map(|(size, flow)| (size / total, flow)).collect())
    }
}
