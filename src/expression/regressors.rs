//! The variables that a formula treats as a regression treats its covariates.

use super::graph::{Id, Node, Operator};
use super::program::Program;

/// A variable without a term of its own.
pub struct Regressor {
    pub axis: usize,
    /// Whether the formula is linear in it. Otherwise it only ever stands beside a coefficient.
    pub is_linear: bool,
}

impl Program {
    /// There is none unless some other variable is treated differently.
    pub fn regressors(&self) -> Vec<Regressor> {
        let (needed, nodes) = (self.graph.needed_by(&[self.root()]), &self.graph.nodes);
        // The one variable that each node depends on.
        let mut sole: Vec<Option<usize>> = vec![None; nodes.len()];
        for &id in &needed {
            let mut of_arguments = nodes[id].arguments().filter(|&a| self.varies(a)).map(|a| sole[a]);
            sole[id] = match nodes[id] {
                Node::Variable(axis) => Some(axis),
                _ => of_arguments.next().flatten().filter(|&first| of_arguments.all(|other| other == Some(first))),
            };
        }
        let (mut is_summand, mut has_own_term) = (vec![false; nodes.len()], vec![false; self.dim()]);
        is_summand[self.root()] = true;
        let mut is_bare = vec![false; self.dim()];
        for &id in needed.iter().rev() {
            let scales = |factor: Id| !self.varies(factor);
            match (nodes[id], sole[id]) {
                _ if !is_summand[id] => {}
                (_, Some(axis)) => has_own_term[axis] = true,
                (Node::Binary(Operator::Add | Operator::Subtract, a, b), _) => {
                    (is_summand[a], is_summand[b]) = (true, true)
                }
                (Node::Binary(Operator::Multiply, a, b), _) if scales(a) => is_summand[b] = true,
                (Node::Binary(Operator::Multiply | Operator::Divide, a, b), _) if scales(b) => is_summand[a] = true,
                _ => {}
            }
            let is_term = matches!(nodes[id], Node::Binary(Operator::Multiply, ..)) && sole[id].is_some();
            if !is_term && (sole[id].is_none() || self.has_parameter(id)) {
                let plain = nodes[id].arguments().filter(|&a| !self.has_parameter(a));
                plain.filter_map(|a| sole[a]).for_each(|axis| is_bare[axis] = true);
            }
        }
        let regressor = |axis: usize| {
            let mut degrees = vec![0_u8; nodes.len()];
            for &id in &needed {
                degrees[id] = match nodes[id] {
                    Node::Variable(own) => u8::from(own == axis),
                    Node::Binary(Operator::Add | Operator::Subtract, a, b) => degrees[a].max(degrees[b]),
                    Node::Binary(Operator::Multiply, a, b) => (degrees[a] + degrees[b]).min(2),
                    Node::Binary(Operator::Divide, a, b) if degrees[b] == 0 => degrees[a],
                    node => 2 * u8::from(node.arguments().any(|a| degrees[a] > 0)),
                };
            }
            let is_linear = degrees[self.root()] == 1;
            (!has_own_term[axis] && (is_linear || !is_bare[axis])).then_some(Regressor { axis, is_linear })
        };
        let found = Vec::from_iter((0..self.dim()).filter_map(regressor));
        if found.len() < self.dim() { found } else { Vec::new() }
    }
}
