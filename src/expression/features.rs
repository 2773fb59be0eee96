//! The parts of a formula that show where its density has something to find.

use super::function::Function;
use super::graph::{Graph, Id, Node, Operator};
use super::stable_log;

const MOST_TERMS: usize = 64;

/// The log of each term of a mixture, and the exponent of each bump. Each may peak at a mode of its own.
/// `logged` holds what the formula takes logarithms of.
pub fn terms(graph: &mut Graph, value: Id, logged: &[Id]) -> Vec<Id> {
    let mut terms = Vec::new();
    for id in graph.needed_by(logged) {
        let is_sum = |id: Id| matches!(graph.nodes[id], Node::Binary(Operator::Add, ..));
        match graph.nodes[id] {
            Node::Call(Function::Exp, exponent) => terms.push(exponent),
            Node::Binary(Operator::Add, a, b) if is_outer_sum(graph, logged, id) => {
                for term in [a, b].into_iter().filter(|&term| !is_sum(term)).collect::<Vec<_>>() {
                    terms.push(stable_log::log(graph, term).unwrap_or_else(|| graph.call(Function::Log, term)));
                }
            }
            _ => {}
        }
    }
    for id in graph.needed_by(&[value]) {
        match graph.nodes[id] {
            Node::Call(Function::Exp, a) if !matches!(graph.nodes[a], Node::Binary(Operator::Excess, ..)) => {
                terms.push(a)
            }
            Node::Binary(Operator::Max, a, b) => terms.extend([a, b]),
            _ => {}
        }
    }
    terms.sort_unstable();
    terms.dedup();
    terms.truncate(MOST_TERMS);
    terms
}

/// Whether a sum is reached from a logarithm through sums, products and numerators alone.
fn is_outer_sum(graph: &Graph, logged: &[Id], sum: Id) -> bool {
    let mut outer = vec![false; graph.nodes.len()];
    logged.iter().for_each(|&id| outer[id] = true);
    for id in (sum + 1..graph.nodes.len()).rev() {
        match graph.nodes[id] {
            Node::Binary(Operator::Add | Operator::Multiply, a, b) if outer[id] && a != b => {
                (outer[a], outer[b]) = (true, true)
            }
            Node::Binary(Operator::Divide, a, _) if outer[id] => outer[a] = true,
            _ => {}
        }
    }
    outer[sum]
}

/// The parts whose roots may be kinks, poles or the centres of narrow bumps: those that are squared, divided by,
/// raised to a power, or passed to a function other than exp, and the differences within `max` and `min`.
pub fn turning_parts(graph: &mut Graph, value: Id) -> Vec<Id> {
    let mut parts = Vec::new();
    for id in graph.needed_by(&[value]) {
        match graph.nodes[id] {
            Node::Call(function, a) if function != Function::Exp => parts.push(a),
            Node::Binary(Operator::Multiply, a, b) if a == b => parts.push(a),
            Node::Binary(Operator::Power, a, _) | Node::Binary(Operator::Divide, _, a) => parts.push(a),
            Node::Binary(Operator::Max, a, b) => parts.push(graph.binary(Operator::Subtract, a, b)),
            _ => {}
        }
    }
    // A square never changes sign.
    parts.retain(|&id| !matches!(graph.nodes[id], Node::Binary(Operator::Multiply, a, b) if a == b));
    parts.sort_unstable();
    parts.dedup();
    parts
}
