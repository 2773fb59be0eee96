//! A noise that follows the covariates. Each response is logistic after a link, with a location and a log-scale that are linear in
//! the covariates and the earlier responses. A whole number is the floor of such a value.

use super::listing::{Kind, NoiseListing, Values};
use super::{Noise, NoiseSpec};
use crate::density::lines::Link;
use crate::error::{Result, overflow};
use crate::numeric::batch::Batch;
use crate::numeric::dense::{symmetric_product, view};
use crate::numeric::factor::Factor;
use crate::numeric::newton::convex::Hessian;
use crate::numeric::newton::{Rules, Surface, maximize};
use crate::numeric::random::Generator;
use crate::sample::coordinate;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::Open01;
use statrs::function::logistic::logistic;
use std::sync::Arc;

pub const LISTING: NoiseListing = NoiseListing {
    name: "regression",
    spec: NoiseSpec::Listed("regression"),
    is_matched: true,
    prepare: None,
    purpose: "models with covariates",
    suits: |values| values.has_covariates && matches!(values.kind, Kind::Binary | Kind::Counts | Kind::Real),
    build: |data| Ok(Arc::new(Regression::fit(&data.values(), data.dim(), &data.points()?.0)?)),
};

const MOST_ROWS: usize = 4000;

/// Rows for each predictor from which its square is one too.
const ROWS_FOR_SQUARES: usize = 20;

/// Predictors are cut at this many standard deviations, so that an outlier gets a noise like its neighbours'.
const CUT: f64 = 5.0;

/// The precisions of normal priors on the coefficients of standardised variables: for the location, and for the log-scale.
const PRIORS: [f64; 2] = [0.25, 25.0];

struct Regression {
    dim: usize,
    is_binary: bool,
    responses: Vec<Response>,
}

/// The law of one response.
#[derive(Clone)]
struct Response {
    is_integer: bool,
    /// Of the value whose floor a whole number is.
    ends: [f64; 2],
    link: Link,
    /// The mean and the standard deviation after the link.
    standard: (f64, f64),
    /// Each with its axis, its power, its mean and its standard deviation.
    predictors: Vec<(usize, i32, f64, f64)>,
    /// Those of the location and then of the log-scale, each with its intercept first.
    coefficients: DVector<f64>,
}

/// The likelihood of one response's coefficients.
struct Likelihood<'a> {
    response: &'a Response,
    design: &'a DMatrix<f64>,
    values: &'a [f64],
    /// The precision and the mean of each coefficient's prior.
    prior: (DVector<f64>, DVector<f64>),
}

fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

/// The log of a standard logistic's mass between two bounds, or of its density if they are equal, with its derivatives in a shift and in
/// the log of a scale.
fn log_mass([from, to]: [f64; 2]) -> [f64; 3] {
    let (width, times) = (to - from, |a: f64, b: f64| if b == 0.0 { 0.0 } else { a * b });
    let (of_width, slope) =
        if width > 0.0 { ((-(-width).exp_m1()).ln(), times(width, width.exp_m1().recip())) } else { (0.0, 1.0) };
    let (below, above) = (logistic(from), logistic(-to));
    [of_width - softplus(from) - softplus(-to), below - above, times(from, below) - times(to, above) - slope]
}

fn mean_and_deviation(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let values = DVector::from_vec(values.collect());
    let mean = values.mean();
    (mean, values.add_scalar(-mean).norm() / (values.len() as f64).sqrt())
}

impl Response {
    fn features(&self, point: impl Fn(usize) -> f64) -> impl Iterator<Item = f64> {
        let feature = move |&(axis, power, mean, deviation): &(usize, i32, f64, f64)| {
            let standard = ((point(axis) - mean) / deviation).clamp(-CUT, CUT);
            if power == 1 { standard } else { 0.5 * (standard * standard - 1.0) }
        };
        std::iter::once(1.0).chain(self.predictors.iter().map(feature))
    }

    /// The location and the scale after the link.
    fn law(&self, coefficients: &DVector<f64>, features: impl Iterator<Item = f64>) -> (f64, f64) {
        let (of_location, of_scale) = coefficients.as_slice().split_at(self.predictors.len() + 1);
        let add = |(a, b): (f64, f64), (feature, (first, second)): (f64, (&f64, &f64))| {
            (a + feature * first, b + feature * second)
        };
        let (location, log_scale) = features.zip(of_location.iter().zip(of_scale)).fold((0.0, 0.0), add);
        let (scale, [low, high]) =
            (self.standard.1 * log_scale.clamp(-30.0, 5.0).exp(), self.ends.map(|end| self.link.forward(end)));
        ((self.standard.0 + self.standard.1 * location).clamp(low - 300.0 * scale, high + 300.0 * scale), scale)
    }

    /// log p(x), and its derivatives in the two linear functions.
    fn log_density(&self, x: f64, (location, scale): (f64, f64)) -> [f64; 3] {
        let standard = |ends: [f64; 2]| ends.map(|end| (self.link.forward(end) - location) / scale);
        let (own, whole) = (log_mass(standard([x, x + f64::from(self.is_integer)])), log_mass(standard(self.ends)));
        let stretch = if self.is_integer { 0.0 } else { (scale * self.link.stretch(x)).ln() };
        [own[0] - whole[0] - stretch, (own[1] - whole[1]) * self.standard.1 / scale, own[2] - whole[2]]
    }

    fn draw(&self, (location, scale): (f64, f64), rng: &mut Generator) -> f64 {
        let ([low, high], share) =
            (self.ends.map(|end| (self.link.forward(end) - location) / scale), rng.sample::<f64, _>(Open01));
        let between = |sign: f64| (1.0 - share) * logistic(sign * low) + share * logistic(sign * high);
        let x = self.link.back(location + scale * (between(1.0) / between(-1.0)).ln());
        let x = x.clamp(self.ends[0].next_up().max(-1e50), self.ends[1].next_down().min(1e50));
        if self.is_integer { x.floor() } else { x }
    }

    /// With the coefficients that fit these rows under its link, and their log-likelihood.
    fn fitted(mut self, design: &DMatrix<f64>, values: &[f64]) -> Option<(Self, f64)> {
        let (count, middle) = (design.ncols(), 0.5 * f64::from(self.is_integer));
        let linked = DVector::from_iterator(values.len(), values.iter().map(|x| self.link.forward(x + middle)));
        let (mean, deviation) = mean_and_deviation(linked.iter().copied());
        self.standard = (mean, if deviation > 0.0 { deviation } else { 1.0 });
        let standard = linked.add_scalar(-mean) / self.standard.1;
        let gram = symmetric_product(view(design).transpose(), view(design)) + DMatrix::identity(count, count) * 1e-3;
        let location = Factor::regularised(&gram)?.solve(&design.tr_mul(&standard));
        let residual =
            (standard - design * &location).norm() / (values.len().saturating_sub(count).max(1) as f64).sqrt();
        // Two values cannot tell a scale from a location.
        let is_binary = self.is_integer && self.ends[1] - self.ends[0] <= 2.0;
        let mut centre = DVector::zeros(2 * count);
        centre[count] =
            if is_binary { 0.0 } else { (0.55 * residual.max(if self.is_integer { 0.05 } else { 1e-9 })).ln() };
        let precision = |k: usize, _| if k >= count && is_binary { 1e6 } else { PRIORS[usize::from(k > count)] };
        let start = &centre + location.resize_vertically(2 * count, 0.0);
        let likelihood =
            Likelihood { response: &self, design, values, prior: (DVector::from_fn(2 * count, precision), centre) };
        let found = maximize(&likelihood, start, None);
        found.value.is_finite().then_some((Self { coefficients: found.point, ..self }, found.value))
    }
}

impl Likelihood<'_> {
    /// The sum of the log-densities, and each row's gradient.
    fn terms(&self, coefficients: &DVector<f64>) -> (f64, DMatrix<f64>) {
        let of_row = |(row, &x): (usize, &f64)| {
            self.response.log_density(x, self.response.law(coefficients, self.design.row(row).iter().copied()))
        };
        let (terms, count) = (Vec::from_iter(self.values.iter().enumerate().map(of_row)), self.design.ncols());
        let gradients = DMatrix::from_fn(terms.len(), 2 * count, |row, k| {
            terms[row][1 + k / count] * self.design[(row, k % count)]
        });
        (terms.iter().map(|term| term[0]).sum(), gradients)
    }
}

impl Surface for Likelihood<'_> {
    type Metric = Hessian;

    fn evaluate(&self, coefficients: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let ((value, gradients), gap) = (self.terms(coefficients), coefficients - &self.prior.1);
        let pull = gap.component_mul(&self.prior.0);
        Some((value - 0.5 * pull.dot(&gap), gradients.row_sum_tr() - pull))
            .filter(|found| (found.0 + found.1.sum()).is_finite())
    }

    fn metric(&self, coefficients: &DVector<f64>) -> Result<Hessian> {
        let gradients = self.terms(coefficients).1;
        Hessian::new(
            symmetric_product(view(&gradients).transpose(), view(&gradients)) + DMatrix::from_diagonal(&self.prior.0),
        )
        .ok_or_else(overflow)
    }

    fn rules(&self, _: usize) -> Rules {
        Rules { tolerance: 0.3, patience: 4, most_steps: 25, renews_in_turn: true, ..Rules::default() }
    }
}

impl Regression {
    fn fit(space: &Values, count: usize, points: &[Batch]) -> Result<Self> {
        let (dim, total) = (points[0].rows(), points.iter().map(Batch::len).sum::<usize>());
        let rows = Vec::from_iter((0..total).step_by(total.div_ceil(MOST_ROWS)));
        let column = |axis: usize| rows.iter().map(move |&row| coordinate(points, row, axis));
        let response = |axis: usize| {
            let linear = (0..axis).chain(count..dim).map(|other| (other, mean_and_deviation(column(other))));
            let mut predictors = Vec::from_iter(
                linear
                    .filter(|(_, (_, deviation))| *deviation > 0.0)
                    .map(|(other, (mean, deviation))| (other, 1, mean, deviation)),
            );
            let has_three_values = |&&(other, ..): &&(usize, i32, f64, f64)| {
                let (least, most) =
                    column(other).fold((f64::MAX, f64::MIN), |(least, most), x| (least.min(x), most.max(x)));
                rows.len() >= ROWS_FOR_SQUARES * dim && column(other).any(|x| least < x && x < most)
            };
            predictors.extend(Vec::from_iter(
                predictors
                    .iter()
                    .filter(has_three_values)
                    .map(|&(other, _, mean, deviation)| (other, 2, mean, deviation)),
            ));
            let (is_integer, (low, high)) =
                (space.kind != Kind::Real, if space.kind == Kind::Binary { (0.0, 1.0) } else { space.ends[axis] });
            let (ends, coefficients) = ([low, high + f64::from(is_integer)], DVector::zeros(0));
            let plain =
                Response { is_integer, ends, link: Link::IDENTITY, standard: (0.0, 1.0), predictors, coefficients };
            let features = rows.iter().flat_map(|&row| plain.features(move |other| coordinate(points, row, other)));
            let design = DMatrix::from_row_iterator(rows.len(), plain.predictors.len() + 1, features);
            let values = Vec::from_iter(column(axis).map(|x| if space.kind == Kind::Binary { x.max(0.0) } else { x }));
            let mut links = vec![Link { low: ends[0], high: ends[1] }, Link::IDENTITY];
            links.dedup();
            let fits = links.into_iter().filter_map(|link| Response { link, ..plain.clone() }.fitted(&design, &values));
            fits.max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0).ok_or_else(overflow)
        };
        Ok(Self {
            dim,
            is_binary: space.kind == Kind::Binary,
            responses: (0..count).map(response).collect::<Result<_>>()?,
        })
    }
}

impl Noise for Regression {
    fn dim(&self) -> usize {
        self.dim
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        for (lane, value) in values.iter_mut().enumerate() {
            let term = |(axis, response): (usize, &Response)| {
                let (x, features) = (points.row(axis)[lane], response.features(|other| points.row(other)[lane]));
                // `max` turns NaN, at an end or beyond, into no mass.
                response.log_density(
                    if self.is_binary { x.max(0.0) } else { x },
                    response.law(&response.coefficients, features),
                )[0]
                .max(f64::NEG_INFINITY)
            };
            *value = self.responses.iter().enumerate().map(term).sum();
        }
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        for (axis, response) in self.responses.iter().enumerate() {
            for lane in 0..points.len() {
                let x = response.draw(
                    response.law(&response.coefficients, response.features(|other| points.row(other)[lane])),
                    rng,
                );
                points.row_mut(axis)[lane] = if self.is_binary { 2.0 * x - 1.0 } else { x };
            }
        }
    }
}
