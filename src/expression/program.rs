//! A formula and its derivatives, and what can be read off their form.

use super::Outputs;
use super::features;
use super::function::Function;
use super::graph::{Graph, Id, Node, Operator};
use super::parse::{Names, Parsed, parse};
use crate::error::Result;
use crate::numeric::batch::Batch;
use crate::numeric::search::root;
use std::cell::RefCell;

/// A part of a formula with more roots than this oscillates, and its roots mark nothing special.
const MOST_ROOTS: usize = 4;
/// Each node costs 4 kB on every thread.
pub(super) const MOST_NODES: usize = 100_000;
/// In a node's dependencies, bits 0 to 2 are the first variables, bit 3 is any other, and this one is any parameter.
const ON_PARAMETERS: u8 = 16;

/// And this one is any covariate.
const ON_COVARIATES: u8 = 32;

/// A node, and those that it needs in order.
#[derive(Debug, Clone)]
struct Summand {
    root: Id,
    needs: Vec<Id>,
}

#[derive(Debug, Clone)]
pub struct Program {
    pub(super) graph: Graph,
    dependencies: Vec<u8>,
    value: Summand,
    pub(super) scores: Vec<Id>,
    /// The nodes that the value and the scores need.
    with_scores: Vec<Id>,
    terms: Vec<Summand>,
    turning_parts: Vec<Id>,
    /// Whether rounding or overflow inside the formula can matter at ordinary points.
    pub(super) is_fragile: bool,
    /// Whether its variables are only added and multiplied.
    pub(super) is_polynomial: bool,
    dim: usize,
}

impl Program {
    pub fn compile(text: &str, names: Names) -> Result<Self> {
        let (Parsed { mut graph, root, logged }, dim) = parse(text, names)?;
        let scores: Vec<Id> =
            (0..names.parameters.len()).map(|index| graph.derivative(root, Node::Parameter(index))).collect();
        let (terms, turning_parts) =
            (features::terms(&mut graph, root, &logged), features::turning_parts(&mut graph, root));
        Ok(Self::assemble(graph, root, scores, dim).with_features(terms, turning_parts))
    }

    /// The program that gives `root` as its value, and `scores` as its scores.
    pub(super) fn assemble(graph: Graph, root: Id, scores: Vec<Id>, dim: usize) -> Self {
        let mut dependencies: Vec<u8> = Vec::with_capacity(graph.nodes.len());
        for &node in &graph.nodes {
            dependencies.push(match node {
                Node::Variable(axis) if axis >= dim => ON_COVARIATES,
                Node::Variable(axis) => 1 << axis.min(3),
                Node::Parameter(_) => ON_PARAMETERS,
                _ => node.arguments().fold(0, |all, id| all | dependencies[id]),
            });
        }
        let part = |root: Id| Summand { root, needs: graph.needed_by(&[root]) };
        let varies = |id: Id| dependencies[id] & !ON_PARAMETERS != 0;
        let magnifies = |&id: &Id| match graph.nodes[id] {
            Node::Call(Function::Log | Function::Log1p | Function::Sqrt | Function::Atanh, a)
            | Node::Binary(Operator::Power, a, _)
            | Node::Binary(Operator::Divide, _, a) => {
                varies(a) && !matches!(graph.nodes[a], Node::Variable(_) | Node::Call(Function::Abs, _))
            }
            _ => false,
        };
        let is_plain = |&id: &Id| match graph.nodes[id] {
            Node::Variable(_) | Node::Binary(Operator::Add | Operator::Subtract | Operator::Multiply, ..) => true,
            Node::Binary(Operator::Divide, _, divisor) => !varies(divisor),
            _ => !varies(id),
        };
        Self {
            is_polynomial: part(root).needs.iter().all(is_plain),
            is_fragile: part(root).needs.iter().any(magnifies),
            value: part(root),
            with_scores: graph.needed_by(&[&scores[..], &[root]].concat()),
            terms: Vec::new(),
            scores,
            turning_parts: Vec::new(),
            dependencies,
            graph,
            dim,
        }
    }

    fn with_features(self, terms: Vec<Id>, turning_parts: Vec<Id>) -> Self {
        let part = |root: Id| Summand { root, needs: self.graph.needed_by(&[root]) };
        Self { terms: terms.into_iter().filter(|&id| self.varies(id)).map(part).collect(), turning_parts, ..self }
    }

    pub(super) fn root(&self) -> Id {
        self.value.root
    }

    /// The number of variables, without the covariates that follow them.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// Whether a parameter moves the place of a kink.
    pub fn has_moving_kink(&self) -> bool {
        self.value.needs.iter().any(|&id| self.is_kink(id) && self.has_parameter(id) && self.varies(id))
    }

    pub fn has_kinks(&self) -> bool {
        self.value.needs.iter().any(|&id| self.is_kink(id) && self.varies(id))
    }

    /// The same formula, whose terms are those parts of its sum that depend on each variable in turn, and the share of its
    /// nodes that one needs.
    pub fn conditionals(&self) -> (Self, f64) {
        let (mut graph, mut terms) = (self.graph.clone(), Vec::new());
        let zero = graph.constant(0.0);
        for axis in 0..self.dim {
            let mut parts = vec![zero; self.root() + 1];
            for &id in &self.value.needs {
                parts[id] = match self.graph.nodes[id] {
                    Node::Variable(own) if own == axis => id,
                    node if node.arguments().all(|argument| parts[argument] == zero) => zero,
                    _ if graph.nodes.len() > MOST_NODES => id,
                    Node::Binary(sum @ (Operator::Add | Operator::Subtract), a, b) => {
                        graph.binary(sum, parts[a], parts[b])
                    }
                    Node::Binary(Operator::Multiply, a, b) if !self.varies(a) => {
                        graph.binary(Operator::Multiply, a, parts[b])
                    }
                    Node::Binary(scaling @ (Operator::Multiply | Operator::Divide), a, b) if !self.varies(b) => {
                        graph.binary(scaling, parts[a], b)
                    }
                    _ => id,
                };
            }
            terms.push(Summand { root: parts[self.root()], needs: graph.needed_by(&[parts[self.root()]]) });
        }
        let share = terms.iter().map(|term| term.needs.len()).sum::<usize>() as f64
            / (self.dim * self.value.needs.len()) as f64;
        (Self { terms, ..Self::assemble(graph, self.root(), Vec::new(), self.dim) }, share)
    }

    /// Whether a score may have a kink or a jump in x.
    pub fn has_kinked_score(&self) -> bool {
        self.graph.needed_by(&self.scores).into_iter().any(|id| self.is_kink(id) && self.has_response(id))
    }

    fn is_kink(&self, id: Id) -> bool {
        match self.graph.nodes[id] {
            Node::Call(Function::Abs | Function::Sign, _) | Node::Binary(Operator::Max, ..) => true,
            Node::Call(Function::Sqrt, a) => self.is_square(a),
            Node::Binary(Operator::Power, a, b) => {
                self.is_square(a) && self.graph.value(b).is_none_or(|power| power.fract() != 0.0 && power < 1.0)
            }
            _ => false,
        }
    }

    /// Whether a node is a multiple of the square of one that varies, whose root is then an absolute value.
    fn is_square(&self, id: Id) -> bool {
        match self.graph.nodes[id] {
            Node::Binary(Operator::Multiply, a, b) if a == b => self.varies(a),
            Node::Binary(Operator::Multiply, a, b) => self.is_square(a) || self.is_square(b),
            Node::Binary(Operator::Divide, a, _) => self.is_square(a),
            _ => false,
        }
    }

    /// Whether a part in several variables is divided by, or has its root or logarithm taken. Only then can the formula have
    /// a pole at a point, or along a slanted wall.
    pub fn has_joint_poles(&self) -> bool {
        self.value.needs.iter().any(|&id| match self.graph.nodes[id] {
            Node::Call(Function::Log | Function::Log1p | Function::Sqrt | Function::Atanh, a)
            | Node::Binary(Operator::Power, a, _)
            | Node::Binary(Operator::Divide, _, a) => (self.dependencies[a] & !ON_PARAMETERS).count_ones() > 1,
            _ => false,
        })
    }

    pub fn is_linear_in_parameters(&self) -> bool {
        self.scores.iter().all(|&id| self.dependencies[id] & ON_PARAMETERS == 0)
    }

    /// Whether a node depends on the point.
    pub(super) fn varies(&self, id: Id) -> bool {
        self.dependencies[id] & !ON_PARAMETERS != 0
    }

    pub(super) fn has_response(&self, id: Id) -> bool {
        self.dependencies[id] & !(ON_PARAMETERS | ON_COVARIATES) != 0
    }

    pub(super) fn has_parameter(&self, id: Id) -> bool {
        self.dependencies[id] & ON_PARAMETERS != 0
    }

    /// Appends the value of each point to `values`, and its scores to `scores` unless that is empty. There may be any number
    /// of points, with a column for each variable. Digits that cancel stay lost.
    pub fn evaluate_columns(&self, theta: &[f64], columns: &[&[f64]], values: &mut Vec<f64>, scores: &mut [Vec<f64>]) {
        thread_local!(static ROWS: RefCell<Vec<f64>> = RefCell::default());
        let (ids, count) = (if scores.is_empty() { &self.value.needs } else { &self.with_scores }, columns[0].len());
        ROWS.with_borrow_mut(|rows| {
            for (first, len) in (0..).step_by(Batch::CAPACITY).zip(Batch::lengths(count)) {
                self.run(ids, theta, len, |axis| &columns[axis][first..first + len], rows);
                values.extend_from_slice(&rows[self.root() * len..][..len]);
                scores
                    .iter_mut()
                    .zip(&self.scores)
                    .for_each(|(out, id)| out.extend_from_slice(&rows[id * len..][..len]));
            }
        });
    }

    /// Points that are not `wanted` may get any result.
    pub fn evaluate(&self, theta: &[f64], points: &Batch, wanted: &[bool], out: Outputs) {
        let ids = if out.scores.is_some() { &self.with_scores } else { &self.value.needs };
        self.evaluate_nodes(self.value.root, ids, theta, points, wanted, out);
    }

    /// The number of terms that may each peak at a mode of their own.
    pub fn term_count(&self) -> usize {
        self.terms.len()
    }

    /// Unless it `is_exact`, digits that cancel stay lost.
    pub fn evaluate_term(&self, index: usize, theta: &[f64], (points, is_exact): (&Batch, bool), values: &mut [f64]) {
        let (Summand { root, needs }, out) = (&self.terms[index], Outputs { values, scores: None, errors: None });
        self.evaluate_nodes(*root, needs, theta, points, &[is_exact; Batch::CAPACITY], out);
    }

    /// Where a part of the formula that depends on this variable alone changes sign. Kinks, poles and
    /// the centres of narrow bumps are all among these.
    pub fn roots(&self, theta: &[f64], axis: usize) -> Vec<f64> {
        let on_axis = |&id: &Id| self.dependencies[id] & !ON_PARAMETERS == 1 << axis.min(3) && axis < 3;
        let (bare, parts): (Vec<Id>, Vec<Id>) = self
            .turning_parts
            .iter()
            .copied()
            .filter(on_axis)
            .partition(|&id| matches!(self.graph.nodes[id], Node::Variable(_)));
        let (mut rows, mut roots) = (Vec::new(), vec![0.0; bare.len()]);
        if parts.is_empty() {
            return roots;
        }
        // The odd offset keeps round numbers, the likeliest poles, off the scan.
        let scan: Vec<f64> = (-560..=560).map(|step| 1e-9 * ((f64::from(step) + 0.371) / 8.0).sinh()).collect();
        self.run(&self.graph.needed_by(&parts), theta, scan.len(), |_| &scan, &mut rows);
        for id in parts {
            let values = &rows[id * scan.len()..][..scan.len()];
            let changes: Vec<usize> = (1..scan.len()).filter(|&i| values[i - 1] * values[i] < 0.0).collect();
            let needed = self.graph.needed_by(&[id]);
            let at = |x: f64| {
                let (x, mut rows) = ([x], Vec::new());
                self.run(&needed, theta, 1, |_| &x, &mut rows);
                rows[id]
            };
            let locate = |&i: &usize| match (scan[i - 1], scan[i]) {
                (..0.0, 0.0..) if at(0.0) == 0.0 => Some(0.0),
                (low, high) => root(at, low, high).map(|near| nearest_root(at, near)),
            };
            roots.extend(changes.iter().filter(|_| changes.len() <= MOST_ROOTS).filter_map(locate));
        }
        roots.sort_by(f64::total_cmp);
        roots.dedup_by(|a, b| (*a - *b).abs() <= 1e-14 * b.abs());
        roots
    }
}

/// A pole must be placed to the last bit, and a search stops a few short.
fn nearest_root(f: impl Fn(f64) -> f64, near: f64) -> f64 {
    let around = (1..=16).flat_map(|bits| [near.to_bits().wrapping_add(bits), near.to_bits().wrapping_sub(bits)]);
    around.map(f64::from_bits).fold(near, |best, x| if f(x).abs() < f(best).abs() { x } else { best })
}
