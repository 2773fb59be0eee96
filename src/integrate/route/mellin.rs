//! The matrices of a model whose E[qᵏ ψψᵀ] is cheap for complex k.
//!
//! A power kernel is one such transform. A logistic kernel is a contour integral over them:
//! 1/(1+βq) = (1/2πi) ∫ (π/sin πz)(βq)^(−z) dz on any line 0 < Re z < 1, and its two companions carry
//! a further factor 1 − z or z/β. The trapezoid rule converges exponentially on that line.

use crate::error::{Moment, Result, distrust, overflow};
use crate::integrate::estimate::Estimate;
use crate::integrate::integrals::Integrals;
use crate::integrate::laplace::{Rule, Transforms};
use crate::integrate::request::{Kernel, Request};
use crate::model::transform::{Distinct, Frame, Real, Transform};
use crate::numeric::memo::Memo;
use crate::numeric::special::complex_ln_gamma;
use nalgebra::{Complex, DMatrix, DVector};
use std::f64::consts::{PI, TAU};
use std::sync::{Arc, OnceLock};

const TOLERANCE: f64 = 1e-6;
/// The lines Re z to choose from. A fixed choice lets one table serve many γ.
const LINES: [f64; 13] = [0.03, 0.06, 0.1, 0.17, 0.25, 0.35, 0.5, 0.65, 0.75, 0.83, 0.9, 0.94, 0.97];
const MIDDLE: usize = 6;
/// The log of the cancellation accepted in return for a line nearer the middle, which is cheaper.
const SLACK: f64 = 2.5;
/// Minus the log of the relative error that aliasing and truncation may leave.
const DIGITS: f64 = 38.0;
const MOST_POINTS: usize = 20_000;
const RUN: usize = 12;

/// A matrix of `size` rows from its distinct entries. The coupled coordinate comes just before c.
fn assemble(size: usize, entries: &Distinct<f64>) -> DMatrix<f64> {
    let mut matrix = DMatrix::zeros(size, size);
    (0..size - 2).for_each(|i| matrix[(i, i)] = entries[3 + i]);
    matrix.view_mut((size - 2, size - 2), (2, 2)).copy_from_slice(&[entries[0], entries[1], entries[1], entries[2]]);
    matrix
}

/// One line, with the transforms on either side that bound its aliasing.
struct Line {
    x: f64,
    centre: f64,
    on_line: Real,
    /// (x′, the transform at −x′). Since every kernel is below (βq)^(−x′), the alias at distance L in
    /// log q is below e^(−|x′−x|L) β^(−x′) times that transform.
    neighbours: [(f64, Real); 2],
}

/// The transform on a line, times the trapezoid weight and π/sin πz.
struct Table {
    step: f64,
    terms: Vec<Distinct<Complex<f64>>>,
    /// Σ |weight|·envelope·(1 + t), which scales the rounding error.
    gain: f64,
}

pub struct Mellin {
    pub transform: Box<dyn Transform>,
    log_sizes: [OnceLock<f64>; LINES.len()],
    lines: Memo<usize, Result<Arc<Line>>>,
    tables: Memo<(usize, i32, u32), Result<Arc<Table>>>,
}

type Exponentials = [Distinct<f64>; 3];

/// Values, errors and log scale of one matrix.
type Integral = (Distinct<f64>, Distinct<f64>, f64);

impl Mellin {
    pub fn new(transform: Box<dyn Transform>) -> Self {
        Self { transform, log_sizes: Default::default(), lines: Memo::default(), tables: Memo::default() }
    }

    /// `None` unless the kernels are all powers, or all logistic with one β.
    pub fn expect(&self, request: &Request) -> Option<Result<Estimate>> {
        let kernels = request.kernels.iter().map(|(kernel, _)| kernel);
        let parts = match request.kernels.first().filter(|_| request.tilt.is_none())?.0 {
            Kernel::Power(_) => {
                let exponent = |kernel: &Kernel| if let Kernel::Power(k) = kernel { Some(*k) } else { None };
                self.powers(&kernels.map(exponent).collect::<Option<Vec<_>>>()?)
            }
            Kernel::Logistic(beta, _) => {
                let moment = |kernel: &Kernel| match kernel {
                    Kernel::Logistic(on_line, moment) if *on_line == beta => Some(*moment),
                    _ => None,
                };
                self.logistic(beta, &kernels.map(moment).collect::<Option<Vec<_>>>()?)
            }
            Kernel::Ranking(ref rule, beta) => self.ranking(rule, beta),
            _ => return None,
        };
        Some(parts.map(|(centre, parts)| estimate(self.transform.frame(centre), &parts, TOLERANCE)))
    }

    fn powers(&self, exponents: &[f64]) -> Result<(f64, Vec<Integral>)> {
        let centre = self.transform.centre(exponents[0])?;
        let part = |&k: &f64| {
            let real = self.transform.real(k, centre)?;
            let errors = std::array::from_fn(|e| real.rounding * real.sizes[e] + real.drift * real.values[e].abs());
            Ok((real.values, errors, real.log_scale))
        };
        Ok((centre, exponents.iter().map(part).collect::<Result<_>>()?))
    }

    fn logistic(&self, beta: f64, moments: &[Moment]) -> Result<(f64, Vec<Integral>)> {
        let (line, _, parts) = self.contour(beta, moments)?;
        Ok((line.centre, parts))
    }

    /// For each t, the inverse transforms of Γ(z)·t^(−z) times 1, z and t/(1 − z). Their kernels are e^(−tq), tq·e^(−tq) and
    /// (1 − e^(−tq))/q. Also the line, and the relative error of NCE's like matrix.
    fn exponentials(&self, rule: &Rule, beta: f64) -> Result<(Arc<Line>, Vec<Exponentials>, f64)> {
        let (line, table, parts) = self.contour(beta, &[Moment::Information])?;
        // The table holds Γ(z)Γ(1 − z).
        let points: Vec<Complex<f64>> =
            (0..table.terms.len()).map(|index| Complex::new(line.x, index as f64 * table.step)).collect();
        let divided: Vec<Complex<f64>> = points.iter().map(|z| (-complex_ln_gamma(1.0 - z)).exp()).collect();
        let blur = 10.0
            * table.terms.last().zip(divided.last()).map_or(0.0, |(terms, factor)| (terms[2] * factor).norm())
            + 1e-13 * table.gain * line.on_line.sizes[2];
        let at = |&time: &f64| {
            let (mut sums, mut phase, turn) =
                ([[0.0; 6]; 3], Complex::new(1.0, 0.0), Complex::cis(-table.step * time.ln()));
            for ((terms, z), divided) in table.terms.iter().zip(&points).zip(&divided) {
                let plain = divided * phase;
                for (sums, factor) in sums.iter_mut().zip([plain, plain * z, plain / (1.0 - z)]) {
                    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += (term * factor).re);
                }
                phase *= turn;
            }
            let scale = (line.on_line.log_scale - line.x * time.ln()).exp();
            // Far from the saddle point nothing but rounding is left.
            let factors =
                [f64::from(sums[0][2] > blur), f64::from(sums[1][2] > blur), time].map(|factor| factor * scale);
            std::array::from_fn(|kernel| sums[kernel].map(|sum| sum * factors[kernel]))
        };
        let error = (0..6)
            .filter(|&e| e != 1 && parts[0].0[e] != 0.0)
            .map(|e| (parts[0].1[e] / parts[0].0[e]).abs())
            .fold(0.0, f64::max);
        Ok((line.clone(), rule.times.iter().map(at).collect(), error))
    }

    pub fn laplace(&self, rule: &Rule, beta: f64) -> Result<Transforms> {
        let (line, found, _) = self.exponentials(rule, beta)?;
        let size = self.transform.frame(line.centre).1.len() + 1;
        let entry = |row: usize, k: usize| match size - row {
            0 => found[k][2][2],
            1 => found[k][0][2],
            2 => found[k][0][1],
            _ => 0.0,
        };
        Ok(Transforms { value: DMatrix::from_fn(size + 1, found.len(), entry), replicates: Vec::new() })
    }

    fn ranking(&self, rule: &Rule, beta: f64) -> Result<(f64, Vec<Integral>)> {
        let (line, found, error) = self.exponentials(rule, beta)?;
        let values: Distinct<f64> =
            std::array::from_fn(|e| found.iter().zip(&rule.weights).map(|(found, weight)| weight * found[1][e]).sum());
        Ok((line.centre, vec![(values, values.map(|value| error * value.abs()), 0.0)]))
    }

    /// The line and the table that suit a logistic kernel, and its matrices.
    fn contour(&self, beta: f64, moments: &[Moment]) -> Result<(Arc<Line>, Arc<Table>, Vec<Integral>)> {
        let log_beta = beta.ln();
        let index = self.choose_line(log_beta);
        let line = self.line(index)?;
        let log_scale = line.on_line.log_scale - line.x * log_beta;
        // The log of the neighbour's entry e at the scale of this line.
        let log_alias =
            |(x, real): &(f64, Real), e: usize| real.sizes[e].ln() + real.log_scale - x * log_beta - log_scale;
        let mut needed = 0.0_f64;
        for neighbour in &line.neighbours {
            for e in (0..6).filter(|&e| line.on_line.sizes[e] > 0.0) {
                needed = needed.max(
                    (DIGITS + log_alias(neighbour, e) - line.on_line.sizes[e].ln()) / (neighbour.0 - line.x).abs(),
                );
            }
        }
        let rung = ((needed / 90.0).ln() / 1.25_f64.ln()).ceil().clamp(0.0, 30.0) as i32;
        let period = 90.0 * 1.25_f64.powi(rung);
        let table =
            |refinement| self.tables.get((index, rung, refinement), || self.table(&line, TAU / period, refinement));

        let mut current = table(0)?;
        let mut sums = invert(&current, line.x, log_beta);
        let mut changes = [0.0; 6];
        for refinement in 1..=self.transform.refinements() {
            current = table(refinement)?;
            let coarse = std::mem::replace(&mut sums, invert(&current, line.x, log_beta));
            changes = std::array::from_fn(|e| (0..3).map(|m| (sums[m][e] - coarse[m][e]).abs()).fold(0.0, f64::max));
            if (0..6).all(|e| changes[e] <= (2e-14 + line.on_line.rounding) * current.gain * line.on_line.sizes[e]) {
                break;
            }
        }
        let part = |&moment: &Moment| {
            let values = sums[moment as usize];
            let errors = std::array::from_fn(|e| {
                let aliasing: f64 =
                    line.neighbours.iter().map(|n| (log_alias(n, e) - (n.0 - line.x).abs() * period).exp()).sum();
                let rounding = line.on_line.rounding * current.gain * line.on_line.sizes[e];
                let drift = line.on_line.drift + f64::EPSILON * log_scale.abs();
                changes[e] + 2.0 * aliasing + rounding + drift * values[e].abs()
            });
            (values, errors, log_scale - if moment == Moment::Noise { log_beta } else { 0.0 })
        };
        let parts = moments.iter().map(part).collect();
        Ok((line, current, parts))
    }

    /// The line nearest the middle on which the integrand is not much above its saddle point.
    fn choose_line(&self, log_beta: f64) -> usize {
        let height = |index: usize| {
            let x = LINES[index];
            let log_size = self.log_sizes[index]
                .get_or_init(|| self.transform.real(-x, 0.0).map_or(f64::INFINITY, |real| real.log_scale));
            log_size - x * log_beta - (PI * x).sin().ln()
        };
        // The height is convex in x.
        let upward = height(MIDDLE + 1) < height(MIDDLE);
        let walk = |steps: usize| if upward { MIDDLE + steps } else { MIDDLE - steps };
        let lowest = (0..MIDDLE).find(|&steps| height(walk(steps + 1)) >= height(walk(steps))).unwrap_or(MIDDLE);
        walk((0..lowest).find(|&steps| height(walk(steps)) <= height(walk(lowest)) + SLACK).unwrap_or(lowest))
    }

    fn line(&self, index: usize) -> Result<Arc<Line>> {
        self.lines.get(index, || {
            let x = LINES[index];
            let centre = self.transform.centre(-x)?;
            // Short of x′ = 1, where the moments of the score under the noise can overflow.
            let upper = 1.0 - (1.0 - x) / 16.0;
            let neighbours = [(0.0, self.transform.real(0.0, centre)?), (upper, self.transform.real(-upper, centre)?)];
            Ok(Arc::new(Line { x, centre, on_line: self.transform.real(-x, centre)?, neighbours }))
        })
    }

    fn table(&self, line: &Line, step: f64, refinement: u32) -> Result<Arc<Table>> {
        let (mut terms, mut gain, mut quiet) = (Vec::new(), 0.0, 0);
        let (sin, cos) = (PI * line.x).sin_cos();
        for (index, sample) in self.transform.line(line.x, line.centre, step, refinement)?.enumerate().take(MOST_POINTS)
        {
            let t = index as f64 * step;
            let growth = (PI * t).exp();
            let sine = Complex::new(sin * (growth + growth.recip()), cos * (growth - growth.recip())) * 0.5;
            let weight = sine.inv() * if index == 0 { 0.5 * step } else { step };
            let relative = (0..6)
                .filter(|&e| line.on_line.sizes[e] > 0.0)
                .map(|e| sample.values[e].l1_norm() / line.on_line.sizes[e]);
            let size = weight.l1_norm() * (1.0 + t) * relative.fold(sample.envelope, f64::max);
            if !size.is_finite() {
                return Err(overflow());
            }
            gain += size;
            terms.push(sample.values.map(|value| value * weight));
            quiet = if size < 1e-18 * gain { quiet + 1 } else { 0 };
            if quiet == 4 {
                return Ok(Arc::new(Table { step, terms, gain }));
            }
        }
        distrust!("the quadrature does not converge, as the data and the noise are too unlike"; "bring them closer")
    }
}

/// The three contour integrals, without their factors β^(−x) and 1/β.
fn invert(table: &Table, x: f64, log_beta: f64) -> [Distinct<f64>; 3] {
    let (mut plain, mut by_t) = ([0.0; 6], [0.0; 6]);
    let turn = Complex::cis(-table.step * log_beta);
    // Phases advance by multiplication within a run. The runs go from the small end, to keep rounding low.
    for (run, terms) in table.terms.chunks(RUN).enumerate().rev() {
        let mut phase = Complex::cis(-table.step * log_beta * (run * RUN) as f64);
        for (index, terms) in (run * RUN..).zip(terms) {
            let t = index as f64 * table.step;
            for (e, term) in terms.iter().enumerate() {
                let turned = term * phase;
                plain[e] += turned.re;
                by_t[e] += t * turned.im;
            }
            phase *= turn;
        }
    }
    [plain, std::array::from_fn(|e| (1.0 - x) * plain[e] + by_t[e]), std::array::from_fn(|e| x * plain[e] - by_t[e])]
}

pub fn estimate((frame, mean): (Frame, DVector<f64>), parts: &[Integral], tolerance: f64) -> Estimate {
    let size = mean.len() + 1;
    let matrices = parts.iter().map(|part| assemble(size, &part.0)).collect();
    let value = Integrals { matrices, log_scales: parts.iter().map(|part| part.2).collect(), mean };
    Estimate::bounded(frame, value, parts.iter().map(|part| assemble(size, &part.1)).collect(), tolerance)
}
