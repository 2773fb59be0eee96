//! A global search over a box of a few coordinates, where the cost may be infinite in parts and have
//! several minima.

use super::search::{Minimum, minimize_scalar, minimize_simplex};
use rayon::prelude::*;

const MOST_STARTS: usize = 4;

/// One coordinate. Zero is the member nearest the data, and lies on the scan.
#[derive(Debug, Clone, Copy)]
pub struct Range {
    pub low: f64,
    pub high: f64,
    pub step: f64,
}

impl Range {
    fn scan(&self) -> Vec<f64> {
        let inner = ((self.low / self.step).ceil() as i32..=(self.high / self.step).floor() as i32)
            .map(|k| f64::from(k) * self.step);
        let mut points: Vec<f64> = [self.low].into_iter().chain(inner).chain([self.high]).collect();
        points.dedup();
        points
    }

    pub fn is_edge(&self, x: f64) -> bool {
        (x - self.low).min(self.high - x) < 0.01 * self.step
    }
}

/// The distinct local minima, the lowest first. There are none if the cost is nowhere finite.
pub fn minima(cost: impl Fn(&[f64]) -> f64 + Sync, ranges: &[Range], tolerance: f64) -> Vec<Minimum<Vec<f64>>> {
    let points = scan(ranges);
    let costs: Vec<f64> = points.par_iter().map(|point| cost(point)).collect();
    let within = |a: &[f64], b: &[f64], steps: f64| {
        a.iter().zip(b).zip(ranges).all(|((a, b), range)| (a - b).abs() <= steps * range.step)
    };
    let unbeaten = |&i: &usize| {
        costs[i].is_finite() && (0..points.len()).all(|j| costs[j] >= costs[i] || !within(&points[i], &points[j], 1.01))
    };
    let mut starts: Vec<usize> = (0..points.len()).filter(unbeaten).collect();
    starts.sort_by(|&a, &b| costs[a].total_cmp(&costs[b]));
    starts.truncate(MOST_STARTS);

    let clamp = |point: &[f64]| -> Vec<f64> {
        point.iter().zip(ranges).map(|(x, range)| x.clamp(range.low, range.high)).collect()
    };
    let polish = |&start: &usize| {
        let mut best = Minimum { point: points[start].clone(), cost: costs[start] };
        if let [range] = ranges {
            let bounds = ((best.point[0] - range.step).max(range.low), (best.point[0] + range.step).min(range.high));
            let found = minimize_scalar(|x| cost(&[x]), best.point[0], bounds, tolerance);
            return if found.cost < best.cost { Minimum { point: vec![found.point], cost: found.cost } } else { best };
        }
        // A simplex can collapse against an infinite region; a fresh one, turned round, frees it.
        for size in [0.5, -0.05] {
            let edges: Vec<f64> = ranges.iter().map(|range| size * range.step).collect();
            let found =
                minimize_simplex(|point| cost(&clamp(point)), &best.point, &edges, 20.0 * tolerance / size.abs());
            best = Minimum { point: clamp(&found.point), cost: found.cost };
        }
        best
    };
    let mut found: Vec<_> = starts.par_iter().map(polish).collect();
    // Mirror images tie up to rounding, which must not decide between them.
    found.sort_by(|a, b| (a.cost as f32).total_cmp(&(b.cost as f32)).then(b.point[0].total_cmp(&a.point[0])));
    let mut distinct: Vec<Minimum<Vec<f64>>> = Vec::new();
    for minimum in found {
        if !distinct.iter().any(|known| within(&known.point, &minimum.point, 0.5)) {
            distinct.push(minimum);
        }
    }
    distinct
}

/// A full grid in one or two coordinates, and a line along each in more.
fn scan(ranges: &[Range]) -> Vec<Vec<f64>> {
    if let [first, second] = ranges {
        return first.scan().into_iter().flat_map(|x| second.scan().into_iter().map(move |y| vec![x, y])).collect();
    }
    let line = |(axis, range): (usize, &Range)| {
        range
            .scan()
            .into_iter()
            .filter(move |&x| axis == 0 || x != 0.0)
            .map(move |x| (0..ranges.len()).map(|k| if k == axis { x } else { 0.0 }).collect())
    };
    ranges.iter().enumerate().flat_map(line).collect()
}
