//! Positive shares that add up to one, with the measure dx₁…dx_{d−1}.

use super::{Cover, Ends, Flows, LINE, Picture, Slopes, Space, cells, check_cells, divide, rounding};
use crate::density::rule::{self, Factor, Node, Rule};
use crate::density::tail_paths::Path;
use crate::error::Result;
use crate::error::refuse;
use crate::format::short;
use crate::noise::elliptical::{Cloud, Student};
use crate::noise::listing::{Data, Imitation, Kind, MATCHED};
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::numeric::batch::Row;
use crate::numeric::elementary::{logistic_pair, softplus};
use crate::numeric::random::Generator;
use crate::numeric::special::ln_gamma;
use crate::numeric::vector::{add_logarithms, add_multiple};
use crate::tempering::Transform;
use nalgebra::{DMatrix, DMatrixView};
use rand::RngExt;
use rand_distr::Exp1;
use std::f64::consts::PI;
use std::sync::Arc;

/// The log of the least share that double precision holds with all its digits.
const LEAST: f64 = -690.0;

#[derive(Clone, Copy)]
pub struct Simplex(pub usize);

/// One or a hundred, and by how much of it a sum may miss it.
fn whole(first_sum: f64, values: impl Iterator<Item = f64> + Clone, dim: usize) -> (f64, f64) {
    let total = if first_sum > 50.0 { 100.0 } else { 1.0 };
    (total, (rounding(values) * dim as f64 / total).clamp(0.01, 0.1) + 1e-9)
}

/// How far these rows lie off the simplex, if rounding explains that.
pub fn distance(rows: DMatrixView<f64>) -> Option<f64> {
    let (total, tolerance) = whole(rows.row(0).sum(), rows.iter().copied(), rows.ncols());
    let gap = |farthest: f64, sum: f64| Some((sum - total).abs().max(farthest)).filter(|&gap| gap <= tolerance * total);
    rows.row_iter().map(|row| row.sum()).try_fold(0.0, gap).filter(|_| rows.min() >= 0.0)
}

impl Simplex {
    fn sums(&self, points: &Batch) -> Vec<f64> {
        let mut sums = vec![0.0; points.len()];
        (0..self.0).for_each(|axis| add_multiple(&mut sums, 1.0, points.row(axis)));
        sums
    }

    fn close(&self, points: &mut Batch) {
        let sums = self.sums(points);
        divide(points, self.0, &sums);
    }

    /// The log of each share over the last.
    fn log_ratios(&self, x: &Batch) -> Batch {
        let mut y = Batch::new(self.0 - 1, x.len());
        for axis in 0..self.0 - 1 {
            let shares = x.row(axis).iter().zip(x.row(self.0 - 1));
            y.row_mut(axis).iter_mut().zip(shares).for_each(|(y, (own, last))| *y = own.ln() - last.ln());
        }
        y
    }
}

impl Space for Simplex {
    fn kind(&self) -> Kind {
        Kind::Curved
    }

    fn measure(&self) -> &'static str {
        "shares"
    }

    fn ranges(&self) -> Vec<Ends> {
        vec![(0.0, 1.0); self.0]
    }

    fn check(&self, dim: usize) -> Result<()> {
        if dim < 2 {
            refuse!("a whole has two shares or more, but the model has one"; "name the last one, as in + 0*x3");
        }
        Ok(())
    }

    fn read(&self, points: &mut [Batch]) -> Result<()> {
        check_cells(points, self.0, |_, x| {
            match x {
            0.0 => Some("a density on the simplex has no zeros, so add that share to another, or replace it by half the least that could be recorded".into()),
            _ => (x < 0.0).then(|| "a share cannot be negative, so correct it".into()),
        }
        })?;
        let first = points.first().and_then(|batch| self.sums(batch).first().copied());
        let (total, tolerance) = whole(first.unwrap_or(1.0), cells(points, self.0), self.0);
        for (index, batch) in points.iter_mut().enumerate() {
            let sums = self.sums(batch);
            if let Some(lane) = sums.iter().position(|sum| (sum / total - 1.0).abs() > tolerance) {
                refuse!(
                    "the shares of observation {} add up to {}, not {total}", index * Batch::CAPACITY + lane + 1, short(sums[lane]);
                    "divide each row by its sum", "add a column for the rest"
                );
            }
            self.close(batch);
        }
        Ok(())
    }

    /// Each share breaks off a part of what is left, by the double-exponential rule of Takahasi and Mori, which takes any power at an end.
    fn rule(&self, level: usize) -> Option<Rule> {
        let axes = self.0.checked_sub(1)?;
        let count = rule::cells(axes, level, 1.5)?;
        // Finer rules go nearer to the faces, so their difference shows what lies beyond.
        let reach = (-LEAST / axes as f64 * (1.0 - 0.5 * 0.8_f64.powi(level as i32)) / PI).asinh();
        let step = 2.0 * reach / count as f64;
        let part = |later: usize| {
            Factor::of_cells(count, move |place| {
                let time = step * place - reach;
                let odds = PI * time.sinh();
                let (value, rest) = logistic_pair(odds);
                Node {
                    value,
                    rest,
                    log_weight: (step * PI * time.cosh()).ln() - softplus(-odds) - later as f64 * softplus(odds),
                }
            })
        };
        Rule::new((1..=axes).rev().map(part).collect(), true)
    }

    fn largest_integrated(&self) -> String {
        "4 shares".into()
    }

    fn faces(&self) -> Vec<Path> {
        let face = |axis: usize| {
            // Unequal shares keep the path off a line of symmetry.
            let size = move |other: usize| f64::from(other != axis) * (2.0 + (other as f64).sin());
            let total: f64 = (0..self.0).map(size).sum();
            let point =
                |gap: f64| (0..self.0).map(|k| if k == axis { gap } else { (1.0 - gap) * size(k) / total }).collect();
            Path::into_face(format!("near x{} = 0", axis + 1), point)
        };
        (0..self.0).map(face).collect()
    }

    fn transforms(&self) -> Vec<Transform> {
        vec![Transform::real(LINE); self.0 - 1]
    }

    fn cover(&self) -> Option<&dyn Cover> {
        Some(self)
    }

    fn slopes(&self) -> Slopes<'_> {
        Slopes::Flows(self)
    }

    fn noises(&self) -> Vec<NoiseSpec> {
        vec![MATCHED.spec, NoiseSpec::Uniform]
    }

    fn suitable_noises(&self) -> &'static str {
        "matched or uniform"
    }

    fn noise(&self, imitation: Imitation, data: &dyn Data) -> Result<Arc<dyn Noise>> {
        if imitation == Imitation::None {
            return Ok(Arc::new(*self));
        }
        let Cloud { points, weights } = Cloud::of(data)?;
        let log_ratio = |axis: usize, point: usize| points[(axis, point)].ln() - points[(self.0 - 1, point)].ln();
        let points = DMatrix::from_fn(self.0 - 1, points.ncols(), log_ratio);
        Ok(Arc::new(LogRatios(*self, Student::fit(&Cloud { points, weights })?)))
    }

    fn picture(&self) -> Picture {
        if self.0 == 3 { Picture::Triangle } else { Picture::None }
    }
}

/// The log of each share over the last (Aitchison, J. R. Stat. Soc. B 44, 1982).
impl Cover for Simplex {
    fn points(&self, y: &Batch) -> (Batch, Row) {
        let (mut x, mut log_weights) = (y.with_rows(self.0), Row::zeros());
        for lane in 0..y.len() {
            let top = (0..self.0).map(|axis| x.row(axis)[lane]).fold(0.0, f64::max);
            for axis in 0..self.0 {
                let log = x.row(axis)[lane] - top;
                x.row_mut(axis)[lane] = log.max(LEAST).exp();
                log_weights[lane] += if log < LEAST { f64::NEG_INFINITY } else { 0.0 };
            }
        }
        self.close(&mut x);
        (0..self.0).for_each(|axis| add_logarithms(&mut log_weights[..y.len()], x.row(axis)));
        (x, log_weights)
    }

    fn lift(&self, x: &Batch, _: &mut Generator) -> Batch {
        self.log_ratios(x)
    }
}

/// xₖ(eₖ − x), which multiplies one share. It vanishes on that share's face.
impl Flows for Simplex {
    fn flow(&self, axis: usize, time: f64, points: &mut Batch) {
        let factor = time.exp();
        points.row_mut(axis).iter_mut().for_each(|x| *x *= factor);
        self.close(points);
    }

    fn divergence(&self, x: f64) -> f64 {
        1.0 - self.0 as f64 * x
    }
}

/// The uniform density.
impl Noise for Simplex {
    fn dim(&self) -> usize {
        self.0
    }

    fn log_density(&self, _: &Batch, values: &mut [f64]) {
        values.fill(ln_gamma(self.0 as f64));
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        (0..self.0).for_each(|axis| points.row_mut(axis).fill_with(|| rng.sample(Exp1)));
        self.close(points);
    }
}

/// Student's law of the log-ratios. Near a face it is heavier than any power.
struct LogRatios(Simplex, Student);

impl Noise for LogRatios {
    fn dim(&self) -> usize {
        self.0.0
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        let log_volumes = &mut Row::zeros()[..points.len()];
        (0..self.dim()).for_each(|axis| add_logarithms(log_volumes, points.row(axis)));
        self.1.log_density(&self.0.log_ratios(points), values);
        add_multiple(values, -1.0, log_volumes);
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        let mut y = Batch::new(self.dim() - 1, points.len());
        self.1.sample(rng, &mut y);
        let x = self.0.points(&y).0;
        (0..self.dim()).for_each(|axis| points.row_mut(axis).copy_from_slice(x.row(axis)));
    }
}
