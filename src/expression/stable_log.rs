//! Rewrites the logarithm of a sum of exponentials so that it neither underflows nor overflows.
//!
//! Written plainly, the log-density of a mixture is −∞ a few dozen widths from its modes.

use super::function::Function;
use super::graph::{Graph, Id, Node, Operator};

const MOST_TERMS: usize = 64;
/// Nodes to visit at most. Shared nodes could otherwise take exponential time.
const MOST_VISITS: usize = 500;

/// Terms (factor, exponent), which stand for Σ factor·e^exponent.
type Terms = Vec<(Id, Id)>;

/// log(argument), as m + log Σ factor·e^(exponent − m) with m the largest exponent.
pub fn log(graph: &mut Graph, argument: Id) -> Option<Id> {
    let terms = exponentials(graph, argument, &mut { MOST_VISITS })?;
    let shift = match terms[..] {
        [(factor, exponent)] => {
            let log_factor = graph.call(Function::Log, factor);
            return Some(graph.binary(Operator::Add, log_factor, exponent));
        }
        _ => terms.iter().map(|term| term.1).reduce(|a, b| graph.binary(Operator::Shift, a, b))?,
    };
    let mut sum = graph.constant(0.0);
    for (factor, exponent) in terms {
        let shifted = graph.binary(Operator::Excess, exponent, shift);
        let power = graph.call(Function::Exp, shifted);
        let term = graph.binary(Operator::Chain, factor, power);
        sum = graph.binary(Operator::Add, sum, term);
    }
    let log_sum = graph.call(Function::Log, sum);
    Some(graph.binary(Operator::Add, shift, log_sum))
}

/// log(1 + u) as log1p(u), if a parameter can make u tiny, as in Student's t. Rounding would else swamp it.
pub fn near_one(graph: &mut Graph, argument: Id) -> Option<Id> {
    let Node::Binary(Operator::Add, a, b) = graph.nodes[argument] else { return None };
    let (_, rest) = [(a, b), (b, a)].into_iter().find(|&(one, _)| graph.value(one) == Some(1.0))?;
    let Node::Binary(Operator::Divide, _, divisor) = graph.nodes[rest] else { return None };
    graph.value(divisor).is_none().then(|| graph.call(Function::Log1p, rest))
}

/// The node as a sum of exponentials, or `None` if it has none within reach.
fn exponentials(graph: &mut Graph, id: Id, visits_left: &mut usize) -> Option<Terms> {
    *visits_left = visits_left.checked_sub(1)?;
    let (zero, one) = (graph.constant(0.0), graph.constant(1.0));
    let (operator, a, b) = match graph.nodes[id] {
        Node::Call(Function::Exp, exponent) => return Some(vec![(one, exponent)]),
        Node::Call(Function::Cosh, exponent) => {
            let half = graph.constant(0.5);
            return Some(vec![(half, exponent), (half, graph.negate(exponent))]);
        }
        Node::Binary(operator, a, b) => (operator, a, b),
        _ => return None,
    };
    let left = exponentials(graph, a, visits_left);
    let right = exponentials(graph, b, visits_left);
    if left.is_none() && right.is_none() {
        return None;
    }
    let (left, right) = (left.unwrap_or(vec![(a, zero)]), right.unwrap_or(vec![(b, zero)]));
    let terms: Terms = match operator {
        Operator::Add => [left, right].concat(),
        Operator::Subtract => left.into_iter().chain(right.into_iter().map(|(f, e)| (graph.negate(f), e))).collect(),
        Operator::Multiply => pairwise(graph, &left, &right, Operator::Multiply, Operator::Add),
        Operator::Divide if right.len() == 1 => pairwise(graph, &left, &right, Operator::Divide, Operator::Subtract),
        _ => return None,
    };
    Some(terms).filter(|terms| terms.len() <= MOST_TERMS)
}

fn pairwise(graph: &mut Graph, left: &Terms, right: &Terms, on_factors: Operator, on_exponents: Operator) -> Terms {
    let pairs = left.iter().flat_map(|a| right.iter().map(move |b| (a, b))).take(MOST_TERMS + 1);
    pairs.map(|(a, b)| (graph.binary(on_factors, a.0, b.0), graph.binary(on_exponents, a.1, b.1))).collect()
}
