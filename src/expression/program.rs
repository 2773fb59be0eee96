//! A formula and its derivatives, ready to run on batches.

use super::function::Function;
use super::graph::{Id, Node, Operator};
use super::parse::parse;
use crate::error::Result;
use crate::numeric::batch::Batch;
use crate::numeric::search::root;
use multiversion::multiversion;
use std::cell::RefCell;

/// A part of a formula with more roots than this oscillates, and its roots mark nothing special.
const MOST_ROOTS: usize = 4;
/// In a node's dependencies, bits 0 to 2 are the variables and this one is any parameter.
const ON_PARAMETERS: u8 = 8;

#[derive(Debug, Clone)]
pub struct Program {
    nodes: Vec<Node>,
    dependencies: Vec<u8>,
    /// The nodes that the value and the scores need, in order.
    live: Vec<Id>,
    value: Id,
    scores: Vec<Id>,
    dim: usize,
}

impl Program {
    pub fn compile(text: &str, parameters: &[String]) -> Result<Self> {
        let (mut graph, value, dim) = parse(text, parameters)?;
        let scores: Vec<Id> = (0..parameters.len()).map(|index| graph.derivative(value, index)).collect();
        let nodes = graph.nodes;
        let mut dependencies: Vec<u8> = Vec::with_capacity(nodes.len());
        for &node in &nodes {
            dependencies.push(match node {
                Node::Variable(axis) => 1 << axis,
                Node::Parameter(_) => ON_PARAMETERS,
                _ => node.arguments().fold(0, |all, id| all | dependencies[id]),
            });
        }
        let live = needed_by(&nodes, &[&scores[..], &[value]].concat());
        Ok(Self { nodes, dependencies, live, value, scores, dim })
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    /// Whether a parameter moves the place of a kink.
    pub fn has_moving_kink(&self) -> bool {
        let moves = |id: Id| self.has_parameter(id) && self.dependencies[id] != ON_PARAMETERS;
        self.live.iter().any(|&id| matches!(self.nodes[id], Node::Call(Function::Abs, argument) if moves(argument)))
    }

    pub fn is_linear_in_parameters(&self) -> bool {
        !self.scores.iter().any(|&id| self.has_parameter(id))
    }

    fn has_parameter(&self, id: Id) -> bool {
        self.dependencies[id] & ON_PARAMETERS != 0
    }

    pub fn evaluate(&self, theta: &[f64], points: &Batch, value: &mut [f64], scores: &mut Batch) {
        thread_local!(static SCRATCH: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) });
        SCRATCH.with_borrow_mut(|rows| {
            let len = points.len();
            self.run(&self.live, theta, len, |axis| points.row(axis), rows);
            value.copy_from_slice(&rows[self.value * len..][..len]);
            for (row, id) in self.scores.iter().enumerate() {
                scores.row_mut(row).copy_from_slice(&rows[id * len..][..len]);
            }
        });
    }

    /// Where a part of the formula that depends on this variable alone changes sign. Kinks, poles and
    /// the centres of narrow bumps are all among these.
    pub fn roots(&self, theta: &[f64], axis: usize) -> Vec<f64> {
        // The odd offset keeps round numbers, the likeliest poles, off the scan.
        let scan: Vec<f64> = (-400..=400).map(|step| 1e-9 * ((f64::from(step) + 0.371) / 8.0).sinh()).collect();
        let on_axis = |&id: &Id| self.dependencies[id] & !ON_PARAMETERS == 1 << axis;
        let parts: Vec<Id> = needed_by(&self.nodes, &[self.value]);
        let mut rows = Vec::new();
        self.run(&parts, theta, scan.len(), |_| &scan, &mut rows);
        let mut roots = Vec::new();
        for id in parts.iter().copied().filter(on_axis).filter(|&id| self.may_be_special(id, &parts)) {
            let values = &rows[id * scan.len()..][..scan.len()];
            let changes: Vec<usize> = (1..scan.len()).filter(|&i| values[i - 1] * values[i] < 0.0).collect();
            if changes.len() <= MOST_ROOTS {
                let needed = needed_by(&self.nodes, &[id]);
                let at = |x: f64| {
                    let (x, mut rows) = ([x], Vec::new());
                    self.run(&needed, theta, 1, |_| &x, &mut rows);
                    rows[id]
                };
                let exact_zero = |i: usize| (scan[i - 1] < 0.0 && scan[i] > 0.0 && at(0.0) == 0.0).then_some(0.0);
                roots.extend(changes.iter().filter_map(|&i| exact_zero(i).or_else(|| root(at, scan[i - 1], scan[i]))));
            }
        }
        roots.sort_by(f64::total_cmp);
        roots.dedup_by(|a, b| (*a - *b).abs() <= 1e-14 * b.abs());
        roots
    }

    /// Whether the node is squared, divided by, raised to a power or passed to a function other than exp.
    fn may_be_special(&self, id: Id, parts: &[Id]) -> bool {
        parts.iter().any(|&user| match self.nodes[user] {
            Node::Call(function, a) => a == id && function != Function::Exp,
            Node::Binary(Operator::Multiply, a, b) => a == id && b == id,
            Node::Binary(Operator::Power, a, _) | Node::Binary(Operator::Divide, _, a) => a == id,
            _ => false,
        })
    }

    /// Writes node `id` of every point to `rows[id * len..]`.
    fn run<'a>(
        &self,
        ids: &[Id],
        theta: &[f64],
        len: usize,
        variable: impl Fn(usize) -> &'a [f64],
        rows: &mut Vec<f64>,
    ) {
        let needed = ids.last().map_or(0, |last| (last + 1) * len);
        rows.resize(rows.len().max(needed), 0.0);
        if len == 0 {
            return;
        }
        for &id in ids {
            let (earlier, rest) = rows.split_at_mut(id * len);
            // What does not depend on the point is computed once and spread.
            let width = if self.dependencies[id] & !ON_PARAMETERS == 0 { 1 } else { len };
            let (out, row) = (&mut rest[..width], |id: Id| &earlier[id * len..][..width]);
            match self.nodes[id] {
                Node::Constant(bits) => out.fill(f64::from_bits(bits)),
                Node::Parameter(index) => out.fill(theta[index]),
                Node::Variable(axis) => out.copy_from_slice(variable(axis)),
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
}

/// The nodes that `outputs` depend on, in order.
fn needed_by(nodes: &[Node], outputs: &[Id]) -> Vec<Id> {
    let mut needed = vec![false; nodes.len()];
    outputs.iter().for_each(|&id| needed[id] = true);
    for id in (0..nodes.len()).rev() {
        if needed[id] {
            nodes[id].arguments().for_each(|argument| needed[argument] = true);
        }
    }
    (0..nodes.len()).filter(|&id| needed[id]).collect()
}

#[multiversion(targets = "simd")]
fn operate(operator: Operator, out: &mut [f64], a: &[f64], b: &[f64]) {
    let items = out.iter_mut().zip(a.iter().zip(b));
    // Naming the operator in each arm lets the compiler vectorise that loop.
    match operator {
        Operator::Add => items.for_each(|(out, (a, b))| *out = a + b),
        Operator::Subtract => items.for_each(|(out, (a, b))| *out = a - b),
        Operator::Multiply => items.for_each(|(out, (a, b))| *out = a * b),
        Operator::Divide => items.for_each(|(out, (a, b))| *out = a / b),
        Operator::Chain => items.for_each(|(out, (a, b))| *out = Operator::Chain.apply(*a, *b)),
        _ => items.for_each(|(out, (a, b))| *out = operator.apply(*a, *b)),
    }
}
