//! Each variable less its mean and over its standard deviation, both being regressions on a few terms of earlier ones.

use super::regression::{Line, select};
use super::{Points, column, column_mut, standardised};
use crate::numeric::dense::{product, symmetric_product, view};

use crate::numeric::factor::Factor;
use crate::numeric::vector::{add_logarithms, add_multiple, add_products, dot, exp_into, scale as scale_by, sum};
use rayon::prelude::*;

const MOST_MEAN_TERMS: usize = 14;
const MOST_SCALE_TERMS: usize = 4;
/// Rounds in which the mean and the variance are fitted in turn.
const ROUNDS: usize = 4;
/// Curved terms stop changing beyond this many standard deviations, and a log-variance this far beyond those fitted.
const REACH: f64 = 6.0;

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Straight,
    Square,
    Step,
    Hyperbola,
}

/// A function of one variable, perhaps times a step in another.
#[derive(Clone, Copy)]
struct Term {
    axis: usize,
    shape: Shape,
    gate: Option<usize>,
}

struct Regression {
    intercept: f64,
    terms: Vec<(Term, f64)>,
}

struct Conditional {
    axis: usize,
    mean: Regression,
    log_variance: Regression,
    range: (f64, f64),
}

/// In the order of conditioning.
pub struct Triangular(Vec<Conditional>);

/// exp(`factor`·x) of each.
fn exponentials(values: &[f64], factor: f64) -> Vec<f64> {
    let mut powers = vec![0.0; values.len()];
    exp_into(&mut powers, &values.iter().map(|value| factor * value).collect::<Vec<_>>());
    powers
}

fn logarithms(values: &[f64]) -> Vec<f64> {
    let mut logs = vec![0.0; values.len()];
    add_logarithms(&mut logs, values);
    logs
}

impl Shape {
    const ALL: [Self; 4] = [Self::Straight, Self::Square, Self::Step, Self::Hyperbola];

    fn of(self, z: f64) -> f64 {
        match self {
            Self::Straight => z,
            Self::Square => (z * z).min(REACH * REACH),
            Self::Step => z / (1.0 + z * z).sqrt(),
            Self::Hyperbola => (1.0 + z * z).sqrt(),
        }
    }
}

impl Term {
    fn values(self, points: &Points) -> Vec<f64> {
        let mut values: Vec<f64> = column(points, self.axis).iter().map(|&z| self.shape.of(z)).collect();
        if let Some(gate) = self.gate {
            values.iter_mut().zip(column(points, gate)).for_each(|(value, &z)| *value *= Shape::Step.of(z));
        }
        values
    }
}

impl Regression {
    fn new(line: &Line, terms: &[Term]) -> Self {
        Self {
            intercept: line.intercept,
            terms: line.slopes.iter().map(|&(term, slope)| (terms[term], slope)).collect(),
        }
    }

    fn values(&self, points: &Points) -> Vec<f64> {
        let mut values = vec![self.intercept; points.nrows()];
        for &(term, slope) in &self.terms {
            match term {
                Term { axis, shape: Shape::Straight, gate: None } => {
                    add_multiple(&mut values, slope, column(points, axis))
                }
                _ => add_multiple(&mut values, slope, &term.values(points)),
            }
        }
        values
    }
}

/// What all the regressions of one fit share.
struct Design<'a> {
    points: &'a Points,
    /// Each shape of each variable. None if only straight terms are wanted.
    shaped: Vec<[Vec<f64>; 4]>,
    weights: &'a [f64],
    time: f64,
}

impl Design<'_> {
    /// Schwarz's price of a term, with an allowance for the number that it is picked from.
    fn price(&self, terms: usize) -> f64 {
        let rows = self.points.nrows() as f64 / self.time;
        (rows.ln() + (terms.max(1) as f64).ln()) / rows
    }

    fn terms(&self, earlier: &[usize], shapes: &[Shape]) -> (Vec<Term>, Vec<&[f64]>) {
        let of = |axis: usize, shape: Shape| {
            self.shaped.get(axis).map_or(column(self.points, axis), |all| &all[shape as usize])
        };
        earlier
            .iter()
            .flat_map(|&axis| shapes.iter().map(move |&shape| (Term { axis, shape, gate: None }, of(axis, shape))))
            .unzip()
    }

    fn conditional(&self, axis: usize, earlier: &[usize]) -> Conditional {
        let (target, rows, is_curved) = (column(self.points, axis), self.points.nrows(), !self.shaped.is_empty());
        let (plain_terms, plain_values) = self.terms(earlier, &Shape::ALL[..if is_curved { 3 } else { 1 }]);
        let (scale_terms, scale_values) =
            self.terms(if is_curved { earlier } else { &[] }, &[Shape::Straight, Shape::Step, Shape::Hyperbola]);
        let (mut weights, mut scale) = (self.weights.to_vec(), Line::default());
        let mut round = 0;
        loop {
            // Where one variable sets the spread, it often also sets how closely this one follows another.
            let gate = scale.slopes.last().map(|&(term, _)| scale_terms[term].axis);
            let gated: Vec<Term> = earlier
                .iter()
                .filter(|_| gate.is_some())
                .map(|&axis| Term { axis, shape: Shape::Straight, gate })
                .collect();
            let gated_values: Vec<Vec<f64>> = gated.iter().map(|term| term.values(self.points)).collect();
            let values: Vec<&[f64]> =
                plain_values.iter().copied().chain(gated_values.iter().map(Vec::as_slice)).collect();
            let mean = select(target, &weights, &values, self.price(values.len()), MOST_MEAN_TERMS);
            let squares: Vec<f64> =
                mean.values(&values, rows).iter().zip(target).map(|(mean, x)| (x - mean).powi(2) + 1e-200).collect();
            scale = self.log_variance(&squares, &scale_values);
            let fitted = scale.values(&scale_values, rows);
            round += 1;
            if scale.slopes.is_empty() || round == ROUNDS {
                let range = fitted.iter().fold((f64::MAX, f64::MIN), |(low, high), &value| {
                    (low.min(value - REACH), high.max(value + REACH))
                });
                let mean = Regression::new(&mean, &[&plain_terms[..], &gated].concat());
                return Conditional { axis, mean, log_variance: Regression::new(&scale, &scale_terms), range };
            }
            weights = exponentials(&fitted, -1.0);
        }
    }

    /// The terms are chosen for the logarithms of the squares, which no outlier sways, and then fitted by Fisher's scoring.
    fn log_variance(&self, squares: &[f64], terms: &[&[f64]]) -> Line {
        let mut line = Line::default();
        if !terms.is_empty() {
            line = select(&logarithms(squares), self.weights, terms, self.price(terms.len()), MOST_SCALE_TERMS);
        }
        if line.slopes.is_empty() {
            return Line { intercept: (dot(squares, self.weights) / sum(self.weights)).ln(), slopes: Vec::new() };
        }
        let chosen: Vec<usize> = line.slopes.iter().rev().map(|slope| slope.0).collect();
        let values: Vec<&[f64]> = chosen.iter().map(|&term| terms[term]).collect();
        // The mean of ln χ² is −1.27.
        line.intercept += 1.27;
        for _ in 0..3 {
            let mut working = line.values(terms, squares.len());
            let precisions = exponentials(&working, -1.0);
            working
                .iter_mut()
                .zip(squares)
                .zip(precisions)
                .for_each(|((fitted, square), precision)| *fitted += (square * precision).min(20.0) - 1.0);
            line = select(&working, self.weights, &values, 0.0, values.len());
            line.slopes.iter_mut().for_each(|slope| slope.0 = chosen[slope.0]);
            line.slopes.sort_by_key(|slope| std::cmp::Reverse(chosen.iter().position(|&term| term == slope.0)));
        }
        line
    }
}

/// First come the variables that predict the spread or the bend of the others, and then those that many others lean on.
fn leaders_first(points: &Points) -> Option<Vec<usize>> {
    let (rows, dim) = points.shape();
    let each = |of: &Points, function: fn(f64) -> f64| {
        let columns = (0..dim).flat_map(|axis| {
            standardised(&standardised(column(of, axis)).into_iter().map(function).collect::<Vec<_>>())
        });
        Points::from_iterator(rows, dim, columns)
    };
    let (straight, bent) = (each(points, |z| z), each(points, |z| Shape::Hyperbola.of(z)));
    let precision =
        Factor::regularised(&symmetric_product(view(&straight).transpose(), view(&straight)))?.into_inverse();
    let residuals = product(view(&straight), view(&precision));
    let (sizes, residuals) = (each(&residuals, |z| (z * z + 1e-6).ln()), each(&residuals, |z| z));
    let evidence = |cause: &Points, effect: &Points| {
        product(view(cause).transpose(), view(effect)).map(|sum| (sum / rows as f64).powi(2))
    };
    let influence = evidence(&straight, &sizes) + evidence(&bent, &residuals);
    let leaning = |axis: usize| {
        (0..dim)
            .map(|other| precision[(axis, other)].powi(2) / (precision[(axis, axis)] * precision[(other, other)]))
            .sum::<f64>()
    };
    let leads: Vec<f64> =
        (0..dim).map(|axis| influence.row(axis).sum() - influence.column(axis).sum() + 0.1 * leaning(axis)).collect();
    let mut order = Vec::from_iter(0..dim);
    order.sort_by(|&a, &b| leads[b].total_cmp(&leads[a]));
    Some(order)
}

impl Triangular {
    /// Unless it `is_curved`, the means are straight and the variances constant. `time` rows count as one.
    pub fn fit(points: &Points, weights: &[f64], is_curved: bool, time: f64) -> Option<Self> {
        let order = if is_curved { leaders_first(points)? } else { Vec::from_iter(0..points.ncols()) };
        let shapes = |axis: usize| Shape::ALL.map(|shape| Term { axis, shape, gate: None }.values(points));
        let design =
            Design { points, shaped: (0..points.ncols()).filter(|_| is_curved).map(shapes).collect(), weights, time };
        Some(Self((0..order.len()).into_par_iter().map(|k| design.conditional(order[k], &order[..k])).collect()))
    }

    /// Each variable alone.
    pub fn diagonal(points: &Points, weights: &[f64]) -> Self {
        let design = Design { points, shaped: Vec::new(), weights, time: 1.0 };
        Self((0..points.ncols()).map(|axis| design.conditional(axis, &[])).collect())
    }

    pub fn forward(&self, points: &mut Points, log_slopes: &mut [f64]) {
        for conditional in self.0.iter().rev() {
            let (mean, log_variance) = conditional.moments(points);
            let values = column_mut(points, conditional.axis);
            add_multiple(values, -1.0, &mean);
            scale_by(values, &exponentials(&log_variance, -0.5));
            add_multiple(log_slopes, -0.5, &log_variance);
        }
    }

    pub fn inverse(&self, points: &mut Points) {
        for conditional in &self.0 {
            let (mut values, log_variance) = conditional.moments(points);
            add_products(&mut values, column(points, conditional.axis), &exponentials(&log_variance, 0.5));
            column_mut(points, conditional.axis).copy_from_slice(&values);
        }
    }
}

impl Conditional {
    /// The mean and the log-variance.
    fn moments(&self, points: &Points) -> (Vec<f64>, Vec<f64>) {
        let (low, high) = self.range;
        (
            self.mean.values(points),
            self.log_variance.values(points).into_iter().map(|value| value.max(low).min(high)).collect(),
        )
    }
}
