//! A smooth model of two or three variables, evaluated once on product grids that serve every noise and every kernel.

use super::Population;
use crate::density::grid::Total;
use crate::density::mass_map::{MassMap, Mode};
use crate::density::product::{Nodes, Region};
use crate::model::clear_outside;
use crate::numeric::batch::Batch;
use crate::numeric::elementary::{exp, ln};
use crate::numeric::memo::{Lazy, Memo};
use crate::numeric::vector::{add_products, greatest};
use std::sync::Arc;

/// How far below its peak the log of the density times the squared score is followed: as a rule, and for a kernel that
/// raises the tails. Each is by dimension from two.
const DEPTHS: [[f64; 2]; 2] = [[38.0, 30.0], [110.0, 90.0]];
/// By dimension from two: the relative error that is aimed at, and that which still beats the adaptive rule.
const TOLERANCES: [(f64, f64); 2] = [(1e-13, 1e-10), (5e-10, 1e-6)];
/// Where convergence is exponential, the mean of two grids has about this power of their difference as its error. In theory it is √2.
const POWER: f64 = 1.3;
/// What will do for a step of a search.
const ROUGH: f64 = 1e-4;
/// The numbers that one level may hold, by dimension from two.
const MOST_NUMBERS: [f64; 2] = [3e6, 2.4e7];
/// The step halves every so many levels.
const OCTAVE: f64 = 6.0;

/// Nodes with the model's values there.
pub struct Evaluated {
    pub points: Vec<Batch>,
    pub log_weights: Vec<f64>,
    pub log_densities: Vec<f64>,
    pub scores: Vec<Batch>,
}

/// Some integrals by one set of nodes, and the size against which the error of each is judged.
pub type Sums = (Vec<f64>, Vec<f64>);

type AddUp<'a> = dyn Fn(&Evaluated) -> Option<Sums> + Sync + 'a;

struct Cover {
    region: Region,
    border: Evaluated,
    /// The longest step that sees every mode.
    step: f64,
}

#[derive(Default)]
pub struct ProductGrids {
    is_smooth: Lazy<bool>,
    /// By depth, and then by level.
    covers: Memo<usize, Option<Arc<Cover>>>,
    levels: Memo<(usize, i32), Arc<[Evaluated; 2]>, 6>,
}

impl Population {
    fn evaluated(&self, Nodes { batches: points, log_weights }: Nodes) -> Evaluated {
        let (mut log_densities, mut scores) = (Vec::with_capacity(log_weights.len()), Vec::with_capacity(points.len()));
        let (count, scratch) = (self.theta().len(), &mut Batch::new(self.theta().len(), 0));
        self.model.log_density_many(self.theta(), &Vec::from_iter(&points), scratch, &mut |_, values, found| {
            // NaN is an overflow far out, and +∞ a node that has been rounded onto a pole.
            values
                .iter_mut()
                .for_each(|value| *value = if *value < f64::INFINITY { *value } else { f64::NEG_INFINITY });
            clear_outside(values, count, found);
            log_densities.extend_from_slice(values);
            scores.push(found.clone());
        });
        Evaluated { points, log_weights, log_densities, scores }
    }

    /// The log of each node's mass times its squared score, which has the units of its mean.
    fn log_sizes(&self, nodes: &Nodes) -> Vec<f64> {
        let found = self.evaluated(Nodes { batches: nodes.batches.clone(), log_weights: nodes.log_weights.clone() });
        let masses: Vec<f64> = found.log_densities.iter().zip(&found.log_weights).map(|(a, b)| a + b).collect();
        let (peak, mut squares) = (greatest(&masses), vec![1.0; masses.len()]);
        for k in 0..self.theta().len() {
            let score: Vec<f64> = found.scores.iter().flat_map(|scores| scores.row(k)).copied().collect();
            let typical = || score.iter().zip(&masses).filter(|(_, mass)| **mass > peak - 4.0).map(|(score, _)| *score);
            let (low, high) = (typical().fold(f64::MAX, f64::min), typical().fold(f64::MIN, f64::max));
            let standard: Vec<f64> = score
                .iter()
                .map(|score| 4.0 * (score - low) / (high - low).max(1e-9 * high.abs()).max(1e-150))
                .collect();
            add_products(&mut squares, &standard, &standard);
        }
        masses.iter().zip(squares).map(|(mass, square)| mass + ln(square.min(f64::MAX))).collect()
    }

    /// Whether the log-density and the scores are smooth across each mark, where a kink or a narrow bump would lie. A fourth
    /// difference then falls sixteenfold as its step halves.
    fn is_smooth_at_marks(&self, mass_map: &MassMap) -> bool {
        const OFFSETS: [f64; 7] = [0.0, -1.0, 1.0, -2.0, 2.0, -4.0, 4.0];
        let main = &mass_map.modes[0];
        let is_smooth = |axis: usize, mark: f64| {
            let point = |offset: f64| {
                let beside = |k: usize| main.centre[k] + 0.0371 * main.factor[(k, k)];
                Vec::from_iter(
                    (0..self.dim())
                        .map(|k| if k == axis { mark + offset * main.factor[(k, k)] / 128.0 } else { beside(k) }),
                )
            };
            let found =
                self.evaluated(Nodes { batches: vec![Batch::of_points(&OFFSETS.map(point))], log_weights: Vec::new() });
            let rows = (0..self.theta().len()).map(|k| found.scores[0].row(k)).chain([&found.log_densities[..]]);
            rows.into_iter().all(|f| {
                let fourth =
                    |near: usize| (6.0 * f[0] - 4.0 * (f[near] + f[near + 1]) + f[near + 2] + f[near + 3]).abs();
                let of_position =
                    ((f[6] - f[0]).abs() + (f[5] - f[0]).abs()) * 128.0 * mark.abs() / main.factor[(axis, axis)];
                fourth(1)
                    <= fourth(3) / 10.0
                        + 1e-13 * (f.iter().map(|value| value.abs()).sum::<f64>() + 0.02 * of_position + 0.1)
            })
        };
        (0..self.dim()).all(|axis| {
            let (low, high) = mass_map.support[axis];
            mass_map.marks[axis].iter().filter(|&&mark| low < mark && mark < high).all(|&mark| is_smooth(axis, mark))
        })
    }

    fn cover(&self, depth: usize) -> Option<Arc<Cover>> {
        self.grids.covers.get(depth, || {
            let is_kinked = self.model.capabilities().careful().is_some_and(|careful| careful.has_kinks());
            let mass_map = self.mass_map().ok().filter(|map| !map.lattice && map.walls.is_empty() && !is_kinked)?;
            let centres: Vec<Vec<f64>> = mass_map.modes.iter().map(|mode| mode.centre.clone()).collect();
            let mut masses = vec![0.0; centres.len()];
            self.log_unnormalized(&Batch::of_points(&centres), &mut masses);
            masses
                .iter_mut()
                .zip(&mass_map.modes)
                .for_each(|(mass, mode)| *mass += mode.factor.diagonal().map(f64::ln).sum());
            let within = |depth: f64| {
                Vec::from_iter(
                    mass_map
                        .modes
                        .iter()
                        .zip(&masses)
                        .filter(|(_, mass)| **mass > greatest(&masses) - depth)
                        .map(|pair| pair.0),
                )
            };
            if within(6.0).is_empty() || !self.is_smooth_at_marks(&mass_map) {
                return None;
            }
            let region =
                Region::new(&mass_map, &within(6.0), DEPTHS[depth][self.dim() - 2], &|nodes| self.log_sizes(nodes))?;
            let step = within(0.65 * DEPTHS[0][self.dim() - 2])
                .iter()
                .try_fold(0.3, |step: f64, mode| Some(step.min(region.step_for(mode)?)))?;
            Some(Arc::new(Cover { border: self.evaluated(region.border()), region, step }))
        })
    }

    /// Whether the density itself converges on the grids.
    fn is_smooth(&self) -> bool {
        let mass = |nodes: &Evaluated| {
            let log_mass = self.mass_map().ok()?.log_mass;
            let total = nodes.log_densities.iter().zip(&nodes.log_weights).map(|(a, b)| exp(a - log_mass + b)).sum();
            Some((vec![total], vec![total]))
        };
        self.fits_grid() && self.dim() > 1 && self.grids.is_smooth.get((), || self.refine(&[], false, &mass).is_some())
    }

    /// The integrals that `add_up` forms, on ever finer grids, unless they do not converge as those of a smooth function do.
    /// `outlines` are where else they may have mass. A step of a search takes the second grid with whatever error it has.
    pub fn on_product_grid(&self, outlines: &[Mode], is_search: bool, add_up: &AddUp) -> Option<Vec<Total>> {
        self.is_smooth().then(|| self.refine(outlines, is_search, add_up))?
    }

    fn refine(&self, outlines: &[Mode], is_search: bool, add_up: &AddUp) -> Option<Vec<Total>> {
        let index = self.dim() - 2;
        let (aim, enough) = if is_search { (ROUGH, ROUGH) } else { TOLERANCES[index] };
        let relative = |errors: &[f64], sizes: &[f64]| {
            errors
                .iter()
                .zip(sizes)
                .map(|(error, size)| if *error == 0.0 { 0.0 } else { (error / size).min(1.0) })
                .fold(1e-17, f64::max)
        };
        let level_for = |step: f64| (-OCTAVE * step.log2()).ceil() as i32;
        let step_of = |level: i32| (-f64::from(level) / OCTAVE).exp2();
        'depths: for depth in 0..DEPTHS.len() {
            let cover = self.cover(depth)?;
            let beyond: Vec<f64> = add_up(&cover.border)?.0.into_iter().map(f64::abs).collect();
            let numbers =
                |level: i32| cover.region.count(step_of(level)) * (self.dim() + self.theta().len() + 2) as f64;
            let finest = (0..100).take_while(|&level| numbers(level) < MOST_NUMBERS[index]).last()?;
            let steps = outlines.iter().filter(|_| !is_search).filter_map(|outline| cover.region.step_for(outline));
            let (mut level, mut before) = (level_for(steps.fold(cover.step, f64::min)), None::<(i32, f64, Vec<f64>)>);
            while level <= finest {
                let grids = self.grids.levels.get((depth, level), || {
                    let grid = |half: usize| self.evaluated(cover.region.grid(step_of(level), half));
                    Arc::new(rayon::join(|| grid(0), || grid(1)).into())
                });
                let (first, second) = rayon::join(|| add_up(&grids[0]), || add_up(&grids[1]));
                let ((first, sizes), (second, _)) = (first?, second?);
                let gaps: Vec<f64> = first.iter().zip(&second).map(|(a, b)| (a - b).abs()).collect();
                let (gap, is_last) = (relative(&gaps, &sizes), is_search && (before.is_some() || level == finest));
                if relative(&beyond, &sizes) > aim.max(1e-12) && !(is_search && depth > 0) {
                    continue 'depths;
                }
                // The log of the gap falls in proportion to the number of nodes on an axis.
                let nodes = |level: i32| step_of(level).recip();
                let (earlier, log_gap) =
                    before.as_ref().map_or((0.0, 0.0), |(level, gap, _)| (nodes(*level), gap.ln()));
                let means: Vec<f64> = first.iter().zip(&second).map(|(a, b)| 0.5 * (a + b)).collect();
                // That is seen if the gap has fallen so, and if the last mean was better than its grids.
                let is_exponential = before.as_ref().is_some_and(|(_, last_gap, last)| {
                    let missed: Vec<f64> = means.iter().zip(last).map(|(a, b)| (a - b).abs()).collect();
                    gap.ln() / log_gap > 0.6 + 0.4 * nodes(level) / earlier
                        && relative(&missed, &sizes) < last_gap.powf(POWER - 0.1)
                });
                let credit = if is_exponential { gap.powf(POWER - 1.0) } else { 1.0 };
                let wanted = if is_exponential || before.is_none() { aim.powf(POWER.recip()) } else { aim };
                let rate = (log_gap - gap.ln()) / (nodes(level) - earlier);
                let needed = if rate > 0.0 { nodes(level) + (gap / wanted).ln() / rate } else { f64::INFINITY };
                let is_hopeless = level == finest || (before.is_some() && needed > 2.0 * nodes(finest));
                if credit * gap <= aim || is_last || (is_hopeless && credit * gap <= enough) {
                    let total = |k: usize| Total {
                        value: means[k],
                        size: sizes[k],
                        error: credit * gaps[k].max(0.1 * gap * sizes[k])
                            + 2.0 * beyond[k]
                            + 32.0 * f64::EPSILON * sizes[k],
                        ..Total::default()
                    };
                    return Some((0..gaps.len()).map(total).collect());
                } else if is_hopeless {
                    return None;
                }
                let most = if is_search { 1.7 } else { 2.5 };
                (before, level) = (
                    Some((level, gap, means)),
                    level_for(needed.min(most * nodes(level)).recip()).max(level + 2).min(finest),
                );
            }
            return None;
        }
        None
    }
}
