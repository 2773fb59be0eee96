//! Runs a list of nodes on a batch: quickly, beside a running bound on the rounding error, and again in
//! [`Anchored`] arithmetic for the points where that bound is too large.

use super::Outputs;
use super::anchored::Anchored;
use super::anchored_functions::{apply, call};
use super::function::Function;
use super::graph::{Id, Node, Operator};
use super::program::Program;
use crate::numeric::batch::{Batch, Coordinate};
use crate::numeric::elementary::{ln, times};
use crate::numeric::linear::all_finite;
use crate::numeric::special::ln_gammas;
use multiversion::multiversion;
use std::cell::RefCell;

/// By dimension, the error of a log-density that is good enough for quadrature.
const TOLERANCES: [f64; 3] = [1e-13, 1e-10, 1e-7];
/// The same for a fit or a sampler.
const SAMPLE_TOLERANCE: f64 = 1e-9;
/// The relative error that the plain formula may add to the rounding of its result.
const ORDINARY_ERROR: f64 = 64.0 * f64::EPSILON;
const HALF_ULP: f64 = 0.5 * f64::EPSILON;
/// What underflow may cost.
const UNDERFLOW: f64 = 1e-290;
/// Stands for a finite log-density beyond the range of `f64`.
const SATURATED: f64 = 1e300;

/// The value and the error of node `id` at every point are at `id * len..` of these.
#[derive(Default)]
pub struct Scratch {
    pub values: Vec<f64>,
    errors: Vec<f64>,
    /// For each point, the error of the value and the scores together.
    joint: Vec<f64>,
    anchored: Vec<Anchored>,
}

impl Program {
    /// Evaluates `root`, and the scores if they are asked for. `ids` lists the nodes that those need. Points that
    /// are not `wanted` may get any result.
    pub(super) fn evaluate_nodes(
        &self,
        root: Id,
        ids: &[Id],
        theta: &[f64],
        points: &Batch,
        wanted: &[bool],
        mut out: Outputs,
    ) {
        thread_local!(static SCRATCH: RefCell<Scratch> = RefCell::default());
        let len = points.len();
        let score_ids = if out.scores.is_some() { &self.scores[..] } else { &[] };
        SCRATCH.with_borrow_mut(|scratch| {
            // Room for a full batch, so that longer ones do not move the rows again.
            for rows in [&mut scratch.values, &mut scratch.errors] {
                rows.reserve((self.graph.nodes.len() * Batch::CAPACITY).saturating_sub(rows.len()));
            }
            self.run(ids, theta, len, |axis| points.row(axis), &mut scratch.values);
            let row = |id: Id| id * len..(id + 1) * len;
            out.values.copy_from_slice(&scratch.values[row(root)]);
            if let Some(scores) = &mut out.scores {
                score_ids
                    .iter()
                    .enumerate()
                    .for_each(|(k, &id)| scores.row_mut(k).copy_from_slice(&scratch.values[row(id)]));
            }
            let is_odd = |&id: &Id| {
                let values = &scratch.values[row(id)];
                !all_finite(values) && (0..len).any(|index| !values[index].is_finite() && wanted[index])
            };
            let tracked = match points.routine {
                true => (self.is_fragile && points.rows() < 3) || score_ids.iter().chain([&root]).any(is_odd),
                false => self.is_fragile || out.errors.is_some(),
            };
            // Parameters at which the formula is undefined leave nothing to rescue.
            if !tracked || len == 0 || ids.iter().any(|&id| !self.varies(id) && scratch.values[id * len].is_nan()) {
                return out.errors.iter_mut().for_each(|errors| errors.fill(0.0));
            }
            self.bound_errors(ids, points, scratch);
            let tolerance = if points.is_exact() { TOLERANCES[points.rows().min(3) - 1] } else { SAMPLE_TOLERANCE };
            let Scratch { values, errors, joint, anchored } = scratch;
            joint_errors(joint, values, errors, len, root, score_ids, theta);
            out.errors.iter_mut().for_each(|errors| errors.copy_from_slice(joint));
            if !wanted.contains(&false) && all_suffice(out.values, joint, tolerance) {
                return;
            }
            for index in 0..len {
                if !wanted[index] {
                    out.errors.iter_mut().for_each(|errors| errors[index] = 0.0);
                    continue;
                }
                // Further along a line, a polynomial that has left the range has nothing more to show.
                if self.is_polynomial
                    && index > 0
                    && out.values[index - 1] == -SATURATED
                    && out.values[index] == f64::NEG_INFINITY
                {
                    out.values[index] = -SATURATED;
                    out.errors.iter_mut().for_each(|errors| errors[index] = errors[index - 1]);
                    if let Some(scores) = &mut out.scores {
                        (0..score_ids.len()).for_each(|k| scores.row_mut(k)[index] = scores.row(k)[index - 1]);
                    }
                    continue;
                }
                if suffices(out.values[index], joint[index], tolerance) {
                    continue;
                }
                self.run_anchored(ids, theta, points, index, anchored);
                let careful = |id: Id| (anchored[id].value().round(), anchored[id].total_error().round());
                let ((value, error), finite) = (careful(root), anchored[root].value().is_finite());
                out.values[index] = if finite { value.clamp(-SATURATED, SATURATED) } else { value };
                if let Some(scores) = &mut out.scores {
                    score_ids.iter().enumerate().for_each(|(k, &id)| scores.row_mut(k)[index] = careful(id).0);
                }
                let share =
                    score_ids.iter().zip(theta).map(|(&id, &parameter)| score_error(careful(id), parameter)).sum();
                out.errors.iter_mut().for_each(|errors| errors[index] = joint_error(error, share));
            }
        });
    }

    /// Writes node `id` of every point to `rows[id * len..]`.
    pub(super) fn run<'a>(
        &self,
        ids: &[Id],
        theta: &[f64],
        len: usize,
        variable: impl Fn(usize) -> &'a [f64],
        rows: &mut Vec<f64>,
    ) {
        let needed = ids.last().map_or(0, |last| (last + 1) * len);
        rows.resize(rows.len().max(needed), 0.0);
        for &id in ids.iter().filter(|_| len > 0) {
            let (earlier, rest) = rows.split_at_mut(id * len);
            // What does not depend on the point is computed once and spread.
            let width = if self.varies(id) { len } else { 1 };
            let (out, row) = (&mut rest[..width], |id: Id| &earlier[id * len..][..width]);
            match self.graph.nodes[id] {
                Node::Constant(bits) => out.fill(f64::from_bits(bits)),
                Node::Parameter(index) => out.fill(theta[index]),
                Node::Variable(axis) => out.copy_from_slice(variable(axis)),
                Node::Call(Function::Lgamma, a) => ln_gammas(out, row(a)),
                Node::Call(function, a) => {
                    let function = function.pointer();
                    out.iter_mut().zip(row(a)).for_each(|(out, &a)| *out = function(a));
                }
                Node::Binary(operator, a, b) => operate(operator, out, row(a), row(b)),
            }
            let first = rest[0];
            rest[width..len].fill(first);
        }
    }

    fn bound_errors(&self, ids: &[Id], points: &Batch, Scratch { values, errors, .. }: &mut Scratch) {
        let len = points.len();
        errors.resize(values.len(), 0.0);
        for &id in ids {
            let (earlier, rest) = errors.split_at_mut(id * len);
            let width = if self.varies(id) { len } else { 1 };
            let (out, results) = (&mut rest[..width], &values[id * len..][..width]);
            let operand = |id: Id| [&values[id * len..][..width], &earlier[id * len..][..width]];
            match self.graph.nodes[id] {
                Node::Variable(axis) if points.is_exact() => {
                    for ((out, &x), exact) in
                        out.iter_mut().zip(results).zip(points.exact_row(axis).unwrap_or_default())
                    {
                        *out = exact.minus(x).abs() + UNDERFLOW;
                    }
                }
                Node::Constant(_) | Node::Parameter(_) | Node::Variable(_) => out.fill(0.0),
                Node::Call(function, a) => {
                    let [arguments, errors] = operand(a);
                    for (((out, &result), &x), &error) in out.iter_mut().zip(results).zip(arguments).zip(errors) {
                        // A slope says nothing about a large error.
                        let inherited = if error > 1e-3 * (1.0 + x.abs()) {
                            f64::INFINITY
                        } else {
                            times(error, function.steepness(x, result).abs())
                        };
                        *out = inherited + function.rounding(x, result) + UNDERFLOW;
                    }
                }
                Node::Binary(operator, a, b) => bound_operation(operator, out, results, operand(a), operand(b)),
            }
            let first = rest[0];
            rest[width..len].fill(first);
        }
    }

    fn run_anchored(&self, ids: &[Id], theta: &[f64], points: &Batch, index: usize, numbers: &mut Vec<Anchored>) {
        numbers.resize(numbers.len().max(self.graph.nodes.len()), Anchored::default());
        for &id in ids {
            numbers[id] = match self.graph.nodes[id] {
                Node::Constant(bits) => f64::from_bits(bits).into(),
                Node::Parameter(k) => theta[k].into(),
                Node::Variable(axis) => {
                    let plain = Coordinate { anchor: 0.0, offset: points.row(axis)[index].into() };
                    points.exact_row(axis).map_or(plain, |exact| exact[index]).into()
                }
                Node::Call(function, a) => call(function, numbers[a]),
                Node::Binary(operator, a, b) => apply(operator, numbers[a], numbers[b]),
            };
        }
    }
}

/// The relative error of a score, given as its value and its error. Near a root, the size of its parameter sets the scale.
#[inline(always)]
fn score_error((score, error): (f64, f64), parameter: f64) -> f64 {
    let scale = if parameter == 0.0 { 1.0 } else { parameter.abs() };
    error * scale / (score.abs() * scale + 1.0)
}

/// The error of a value, with the relative errors of its scores. An unknown error is infinite.
#[inline(always)]
fn joint_error(of_value: f64, of_scores: f64) -> f64 {
    let error = of_value + if of_scores < 1.0 { of_scores } else { 2.0 * ln(1.0 + of_scores) };
    if error.is_nan() { f64::INFINITY } else { error }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn joint_errors(
    out: &mut Vec<f64>,
    values: &[f64],
    errors: &[f64],
    len: usize,
    root: Id,
    scores: &[Id],
    theta: &[f64],
) {
    out.clear();
    out.resize(len, 0.0);
    for (&id, &parameter) in scores.iter().zip(theta) {
        for ((out, &score), &error) in out.iter_mut().zip(&values[id * len..]).zip(&errors[id * len..]) {
            *out += score_error((score, error), parameter);
        }
    }
    let pairs = out.iter().zip(&errors[root * len..]);
    // Only far out is the logarithm needed.
    if pairs.fold(true, |all, (of_scores, of_value)| all & (of_scores + of_value < 1.0)) {
        return out.iter_mut().zip(&errors[root * len..]).for_each(|(out, of_value)| *out += of_value);
    }
    for (out, &of_value) in out.iter_mut().zip(&errors[root * len..]) {
        *out = joint_error(of_value, *out);
    }
}

/// Whether a quick value is good enough.
#[inline(always)]
fn suffices(value: f64, error: f64, tolerance: f64) -> bool {
    value.is_finite() & (error <= tolerance + ORDINARY_ERROR * value.abs())
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn all_suffice(values: &[f64], errors: &[f64], tolerance: f64) -> bool {
    values.iter().zip(errors).fold(true, |all, (&value, &error)| all & suffices(value, error, tolerance))
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn operate(operator: Operator, out: &mut [f64], a: &[f64], b: &[f64]) {
    let items = out.iter_mut().zip(a.iter().zip(b));
    // Naming the operator in each arm lets the compiler vectorise that loop.
    match operator {
        Operator::Add => items.for_each(|(out, (a, b))| *out = a + b),
        Operator::Subtract | Operator::Excess => items.for_each(|(out, (a, b))| *out = a - b),
        Operator::Multiply => items.for_each(|(out, (a, b))| *out = a * b),
        Operator::Divide => items.for_each(|(out, (a, b))| *out = a / b),
        Operator::Chain => items.for_each(|(out, (a, b))| *out = Operator::Chain.apply(*a, *b)),
        _ => items.for_each(|(out, (a, b))| *out = operator.apply(*a, *b)),
    }
}

/// Each operand is its values and their errors.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn bound_operation(operator: Operator, out: &mut [f64], results: &[f64], a: [&[f64]; 2], b: [&[f64]; 2]) {
    macro_rules! each {
        (|$result:pat_param, $a:pat_param, $b:pat_param| $inherited:expr) => {
            for (((out, &result), a), b) in
                out.iter_mut().zip(results).zip(a[0].iter().zip(a[1])).zip(b[0].iter().zip(b[1]))
            {
                let ($result, $a, $b) = (result, (*a.0, *a.1), (*b.0, *b.1));
                *out = $inherited + HALF_ULP * result.abs();
            }
        };
    }
    match operator {
        Operator::Add | Operator::Subtract => each!(|_, (_, da), (_, db)| da + db),
        Operator::Multiply | Operator::Chain => {
            each!(|_, (a, da), (b, db)| da * (b.abs() + db) + db * a.abs() + UNDERFLOW)
        }
        Operator::Divide => {
            each!(|result, (_, da), (b, db)| (da + db * result.abs()) / (b.abs() - db).max(0.0) + UNDERFLOW)
        }
        Operator::Power => {
            each!(|result, (a, da), (b, db)| result.abs() * (times(da, (b / a).abs()) + times(db, ln(a.abs()).abs()))
                + UNDERFLOW)
        }
        Operator::Excess => each!(|result, (_, da), (_, db)| if result == 0.0 { 0.0 } else { da + db }),
        Operator::Shift => each!(|_, (a, da), (b, db)| if a > b { da } else { db }),
        Operator::Max => each!(|_, (a, da), (b, db)| if a - b > da + db {
            da
        } else if b - a > da + db {
            db
        } else {
            da + db
        }),
    }
}
