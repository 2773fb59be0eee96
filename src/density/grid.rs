//! Nested adaptive quadrature of many functions at once.

use super::LogDensity;
use super::mass_map::{MassMap, Mode, Peak};
pub use super::panel::Total;
use super::panel::{NODES, RULE};
use crate::numeric::batch::Batch;
use crate::numeric::search::local_minima;
use rayon::prelude::*;

/// Writes one row of values for each function, given the points.
pub type Integrand<'a> = Box<dyn FnMut(&Batch, &mut Batch) + 'a>;

/// What one line may cost.
struct Budget {
    /// Relative, for the error estimate; the true error of a smooth integrand is far smaller.
    tolerance: f64,
    splits: usize,
    tail_panels: usize,
}

/// By dimension.
const BUDGETS: [Budget; 3] = [
    Budget { tolerance: 3e-13, splits: 3000, tail_panels: 230 },
    Budget { tolerance: 1e-9, splits: 60, tail_panels: 30 },
    Budget { tolerance: 1e-5, splits: 8, tail_panels: 8 },
];

struct Panel {
    ends: (f64, f64),
    totals: Vec<Total>,
}

struct Worker<'a> {
    integrand: Integrand<'a>,
    points: Batch,
    values: Batch,
}

pub struct Grid<'a> {
    pub mass_map: &'a MassMap,
    pub density: &'a LogDensity<'a>,
    /// The number of functions.
    pub count: usize,
    /// Makes an integrand for each thread.
    pub integrand: &'a (dyn Fn() -> Integrand<'a> + Sync),
    /// Whether a thousand times the usual tolerance will do.
    pub rough: bool,
}

impl<'a> Grid<'a> {
    pub fn integrate(&self) -> Vec<Total> {
        self.line(&[], &mut self.worker())
    }

    fn worker(&self) -> Worker<'a> {
        Worker {
            integrand: (self.integrand)(),
            points: Batch::new(self.mass_map.dim(), 0),
            values: Batch::new(self.count, 0),
        }
    }

    fn budget(&self) -> &'static Budget {
        &BUDGETS[self.mass_map.dim() - 1]
    }

    fn tolerance(&self) -> f64 {
        self.budget().tolerance * if self.rough { 1e3 } else { 1.0 }
    }

    /// The integrals over all coordinates after `prefix`.
    fn line(&self, prefix: &[f64], worker: &mut Worker) -> Vec<Total> {
        let axis = prefix.len();
        let (nearest, mut peaks) = self.mass_map.peaks(prefix);
        if axis > 0 {
            self.follow_ridges(prefix, nearest, &mut peaks);
        }
        let breaks = self.mass_map.breaks(axis, &peaks, 9.0);
        let spans: Vec<_> = breaks.windows(2).map(|pair| (pair[0], pair[1])).collect();
        let mut panels = self.panels(prefix, &spans, worker);
        let mut beyond = vec![0.0; self.count];
        let (low, high) = self.mass_map.support[axis];
        for (side, end) in [(-1.0, low), (1.0, high)] {
            panels.reverse();
            if end.is_infinite() && !panels.is_empty() {
                self.extend_tail(prefix, side, peaks[0].centre, &mut panels, &mut beyond, worker);
            }
        }
        let mut totals = self.refine(prefix, panels, worker);
        totals.iter_mut().zip(beyond).for_each(|(total, beyond)| total.inherited += beyond);
        totals
    }

    /// Adds ever wider panels after the last until the rest is negligible, and adds that rest to `beyond`.
    fn extend_tail(
        &self,
        prefix: &[f64],
        side: f64,
        centre: f64,
        panels: &mut Vec<Panel>,
        beyond: &mut [f64],
        worker: &mut Worker,
    ) {
        let totals = self.add_up(panels);
        for added in 0.. {
            let (last, before) = (&panels[panels.len() - 1], &panels[panels.len().saturating_sub(2)]);
            // The rest of a geometric series.
            let rest = |k: usize| {
                let ratio = (last.totals[k].size / before.totals[k].size).min(0.9999);
                last.totals[k].size * ratio / (1.0 - ratio)
            };
            let matters = |k: usize| rest(k).max(last.totals[k].size) > 0.1 * self.tolerance() * totals[k].size;
            if added == self.budget().tail_panels || !(0..self.count).any(matters) {
                beyond.iter_mut().enumerate().for_each(|(k, beyond)| *beyond += 2.0 * rest(k));
                return;
            }
            let inner = if side > 0.0 { last.ends.1 } else { last.ends.0 };
            let outer = inner + 3.0 * side * (inner - centre).abs();
            panels.extend(self.panels(prefix, &[(inner.min(outer), inner.max(outer))], worker));
        }
    }

    /// Halves the worst panels until every integral meets the tolerance or the budget is spent.
    fn refine(&self, prefix: &[f64], mut panels: Vec<Panel>, worker: &mut Worker) -> Vec<Total> {
        let mut splits_left = self.budget().splits;
        loop {
            let totals = self.add_up(&panels);
            let allowed: Vec<f64> =
                totals.iter().map(|t| (self.tolerance() * t.size).max(t.inherited).max(1e-295)).collect();
            let open: Vec<usize> = (0..self.count).filter(|&k| totals[k].error > allowed[k]).collect();
            let fault = |panel: &Panel| {
                let (left, right) = panel.ends;
                let divisible = right - left > 1e-12 * left.abs().max(right.abs()).max(1e-280);
                open.iter().filter(|_| divisible).map(|&k| panel.totals[k].error / allowed[k]).fold(0.0, f64::max)
            };
            let mut faults: Vec<(usize, f64)> = panels.iter().map(fault).enumerate().collect();
            let worst = faults.iter().map(|fault| fault.1).fold(0.0, f64::max);
            faults.retain(|&(_, fault)| fault >= (worst / 16.0).max(0.5 / panels.len() as f64));
            faults.sort_by(|a, b| b.1.total_cmp(&a.1));
            faults.truncate(splits_left);
            if faults.is_empty() {
                return totals;
            }
            splits_left -= faults.len();
            faults.sort_by_key(|fault| std::cmp::Reverse(fault.0));
            let halves = faults.iter().flat_map(|&(index, _)| {
                let (left, right) = panels.swap_remove(index).ends;
                [(left, 0.5 * (left + right)), (0.5 * (left + right), right)]
            });
            let halves: Vec<_> = halves.collect();
            panels.extend(self.panels(prefix, &halves, worker));
        }
    }

    fn add_up(&self, panels: &[Panel]) -> Vec<Total> {
        let mut totals = vec![Total::default(); self.count];
        for panel in panels {
            totals.iter_mut().zip(&panel.totals).for_each(|(total, &part)| *total += part);
        }
        totals
    }

    fn panels(&self, prefix: &[f64], spans: &[(f64, f64)], worker: &mut Worker) -> Vec<Panel> {
        if prefix.len() + 1 == self.mass_map.dim() {
            return spans
                .chunks(Batch::CAPACITY / NODES)
                .flat_map(|spans| self.innermost(prefix, spans, worker))
                .collect();
        }
        let positions: Vec<f64> = spans.iter().flat_map(|&ends| RULE.positions(ends)).collect();
        let inner = |worker: &mut Worker, &x: &f64| self.line(&[prefix, &[x]].concat(), worker);
        let lines: Vec<Vec<Total>> = if prefix.is_empty() {
            positions.par_iter().map_init(|| self.worker(), inner).collect()
        } else {
            positions.iter().map(|x| inner(worker, x)).collect()
        };
        let panel = |(&ends, lines): (&(f64, f64), &[Vec<Total>])| {
            let total = |k: usize| RULE.apply_nested(ends.1 - ends.0, std::array::from_fn(|i| lines[i][k]));
            Panel { ends, totals: (0..self.count).map(total).collect() }
        };
        spans.iter().zip(lines.chunks(NODES)).map(panel).collect()
    }

    fn innermost(&self, prefix: &[f64], spans: &[(f64, f64)], worker: &mut Worker) -> Vec<Panel> {
        let Worker { integrand, points, values } = worker;
        points.resize(spans.len() * NODES);
        values.resize(spans.len() * NODES);
        prefix.iter().enumerate().for_each(|(row, &x)| points.row_mut(row).fill(x));
        for (positions, &ends) in points.row_mut(prefix.len()).chunks_mut(NODES).zip(spans) {
            positions.copy_from_slice(&RULE.positions(ends));
        }
        integrand(points, values);
        let panel = |(index, &ends): (usize, &(f64, f64))| {
            let total = |k: usize| RULE.apply(ends.1 - ends.0, &values.row(k)[index * NODES..]);
            Panel { ends, totals: (0..self.count).map(total).collect() }
        };
        spans.iter().enumerate().map(panel).collect()
    }

    /// Adds the peaks of a curved ridge, which the Gaussian outlines miss.
    fn follow_ridges(&self, prefix: &[f64], nearest: &Mode, peaks: &mut Vec<Peak>) {
        let axis = prefix.len();
        let (low, high) = self.mass_map.support[axis];
        let (anchor, _) = nearest.complete(prefix);
        let depths = |positions: &[f64]| {
            let mut points = Batch::new(anchor.len(), positions.len());
            for (row, &x) in anchor.iter().enumerate() {
                let slope = if row < axis { 0.0 } else { nearest.factor[(row, axis)] / nearest.factor[(axis, axis)] };
                points.row_mut(row).iter_mut().zip(positions).for_each(|(y, at)| *y = x + slope * (at - anchor[axis]));
            }
            let mut values = vec![0.0; positions.len()];
            (self.density)(&points, &mut values);
            values.iter().map(|value| if value.is_nan() { f64::INFINITY } else { -value }).collect::<Vec<_>>()
        };
        let Peak { centre, width } = peaks[0];
        let mut scan: Vec<f64> = (-25..=25).map(|step| centre + width * (0.4 * f64::from(step)).sinh()).collect();
        scan.retain(|&x| low < x && x < high);
        let scanned = depths(&scan);
        for found in local_minima(&scanned).into_iter().filter(|&i| i > 0 && i + 1 < scan.len()).take(3) {
            let (mut positions, mut values, mut i) = (scan.clone(), scanned.clone(), found);
            let drop = |values: &[f64], i: usize| values[i - 1].max(values[i + 1]) - values[i];
            for _ in 0..6 {
                if drop(&values, i) < 2.0 {
                    break;
                }
                let (left, right) = (positions[i - 1], positions[i + 1]);
                positions = (0..=16).map(|step| left + (right - left) * f64::from(step) / 16.0).collect();
                values = depths(&positions);
                i = local_minima(&values).first().map_or(8, |&i| i.clamp(1, 15));
            }
            let spacing = 0.5 * (positions[i + 1] - positions[i - 1]);
            let ridge = Peak { centre: positions[i], width: spacing / drop(&values, i).clamp(0.01, 2.0).sqrt() };
            let covers =
                |peak: &Peak| (peak.centre - ridge.centre).abs() < 4.0 * peak.width && peak.width < 8.0 * ridge.width;
            if ridge.width > 0.0 && !peaks.iter().any(covers) {
                peaks.push(ridge);
            }
        }
    }
}
