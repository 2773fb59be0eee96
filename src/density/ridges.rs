//! Curved ridges, which neither a Gaussian outline nor a straight path follows.

use super::ascent::{Search, ascend};
use super::mass_map::{MassMap, Mode, Peak};
use super::{LogDensity, at, at_whole};
use crate::numeric::batch::Batch;
use crate::numeric::search::local_minima;
use std::sync::LazyLock;

/// Where a line is scanned, in widths of its expected peak.
static RUNGS: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let rung = |step: i32| (0.4 * f64::from(step) + 0.6 * f64::from(step.signum() * (step.abs() - 25).max(0))).sinh();
    (-40..=40).map(rung).collect()
});

/// Steps ever farther along each axis from `main`, both ways, and ascents in the others.
pub fn crests(density: &LogDensity, main: &Mode, steps: i32) -> Vec<Vec<Vec<f64>>> {
    const GROWTH: f64 = 1.5;
    const TOLERANCE: f64 = 1e-7;
    let dim = main.centre.len();
    let directions = Vec::from_iter((0..dim).filter(|_| dim > 1).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]));
    let (mut crests, mut open) =
        (vec![vec![main.centre.clone(); 2]; directions.len()], Vec::from_iter(0..directions.len()));
    // Beside a ridge that has been missed, the vertices differ by a good part of their fall.
    let top = if dim > 1 { at(density, &main.centre) } else { 0.0 };
    let is_settled = |best: f64, worst: f64| top.is_finite() && top - best > 50.0 && best - worst < 1e-5 * (top - best);
    for step in 0..steps {
        let search = |&k: &usize| {
            let ((axis, side), before, last) =
                (directions[k], &crests[k][step as usize], &crests[k][step as usize + 1]);
            let position = main.centre[axis] + side * main.factor.row(axis).norm() * GROWTH.powi(step);
            let guess = |k: usize| if k == axis { position } else { last[k] + GROWTH * (last[k] - before[k]) };
            let edge = |k: usize| if k == axis { 0.0 } else { (last[k] - before[k]).abs() + main.factor[(k, k)] };
            Search { start: (0..dim).map(guess).collect(), edges: (0..dim).map(edge).collect(), tolerance: TOLERANCE }
        };
        let mut searches: Vec<Search> = open.iter().map(search).collect();
        let mut peaks = ascend(density, &searches, is_settled);
        // A ridge can move by so many of its widths that one search cannot find its peak.
        if searches.iter().any(|search| (0..dim).any(|k| TOLERANCE * search.edges[k] > 1e-2 * main.factor[(k, k)])) {
            for (search, peak) in searches.iter_mut().zip(&peaks) {
                search.start.copy_from_slice(peak.0.as_slice());
                search.edges.iter_mut().for_each(|edge| *edge *= 10.0 * TOLERANCE);
            }
            peaks = ascend(density, &searches, is_settled);
        }
        for (k, peak) in std::mem::take(&mut open).into_iter().zip(peaks).filter(|(_, peak)| peak.1.abs() < 1e200) {
            crests[k].push(peak.0.data.into());
            open.push(k);
        }
    }
    crests.into_iter().map(|mut points| points.split_off(2)).collect()
}

/// The peaks of the line that follows `prefix`, each with its height, from a scan around the `expected` one.
pub fn peaks(
    density: &LogDensity,
    mass_map: &MassMap,
    prefix: &[f64],
    nearest: &Mode,
    expected: Peak,
) -> Vec<(Peak, f64)> {
    let axis = prefix.len();
    let (low, high) = mass_map.support[axis];
    let (anchor, _) = nearest.complete(prefix);
    let depths = |positions: &[f64]| {
        let mut points = Batch::new(anchor.len(), positions.len());
        for (row, &x) in anchor.iter().enumerate() {
            let slope = if row < axis { 0.0 } else { nearest.factor[(row, axis)] / nearest.factor[(axis, axis)] };
            points.row_mut(row).iter_mut().zip(positions).for_each(|(y, at)| *y = x + slope * (at - anchor[axis]));
        }
        points.routine = true;
        let mut values = vec![0.0; positions.len()];
        if mass_map.lattice {
            at_whole(density, &points, &mut values)
        } else {
            density(&points, &mut values)
        }
        values.iter().map(|value| if value.is_nan() { f64::INFINITY } else { -value }).collect::<Vec<_>>()
    };
    let Peak { centre, width, .. } = expected;
    let mut scan: Vec<f64> = RUNGS.iter().map(|rung| centre + width * rung).collect();
    scan.retain(|&x| low < x && x < high);
    let scanned = depths(&scan);
    let maxima: Vec<usize> =
        local_minima(&scanned).into_iter().filter(|&i| i > 0 && i + 1 < scan.len()).take(3).collect();
    let located = maxima.into_iter().map(|found| locate(&depths, &scan, &scanned, found));
    let least_width = if mass_map.lattice { 1.0 } else { 0.0 };
    let peak = |(centre, width, depth): (f64, f64, f64)| {
        (Peak { centre, width: width.max(least_width), of_data: true }, -depth)
    };
    located.filter(|found| found.1 > 0.0).map(peak).collect()
}

/// The centre, width and depth at entry `found` of a scan. The peak may be far narrower or far wider than the scan's steps.
fn locate(depths: &dyn Fn(&[f64]) -> Vec<f64>, scan: &[f64], scanned: &[f64], found: usize) -> (f64, f64, f64) {
    let drop = |values: &[f64], i: usize| values[i - 1].max(values[i + 1]) - values[i];
    if drop(scanned, found) < 0.1 {
        let fallen = (0..scan.len()).filter(|&i| scanned[i] > scanned[found] + 0.5);
        let width = fallen.map(|i| (scan[i] - scan[found]).abs()).reduce(f64::min);
        return (scan[found], 0.7 * width.unwrap_or(0.0), scanned[found]);
    }
    let (mut positions, mut values, mut i) = (scan.to_vec(), scanned.to_vec(), found);
    for _ in 0..12 {
        if drop(&values, i) < 2.0 {
            break;
        }
        let (left, right) = (positions[i - 1], positions[i + 1]);
        positions = (0..=16).map(|step| left + (right - left) * f64::from(step) / 16.0).collect();
        values = depths(&positions);
        i = local_minima(&values).first().map_or(8, |&i| i.clamp(1, 15));
    }
    let spacing = 0.5 * (positions[i + 1] - positions[i - 1]);
    (positions[i], spacing / drop(&values, i).clamp(0.01, 2.0).sqrt(), values[i])
}
