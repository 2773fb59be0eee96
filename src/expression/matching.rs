//! A formula's exact derivatives in x, put together as score matching needs them.

use super::graph::{Graph, Id, Node, Operator};
use super::program::{MOST_NODES, Program};
use crate::error::{Result, distrust};
use crate::limits;

/// With ℓ the log-density, a point's term is ρ = Σᵢ hᵢ(∂ᵢ²ℓ + (∂ᵢℓ)²/2) + ∂ᵢhᵢ ∂ᵢℓ.
pub struct MatchingPrograms {
    /// ρ, and its gradient in θ as the scores.
    pub term: Program,
    /// The same with the value zero, so that the error is that of the gradient alone.
    pub gradient: Program,
    /// √hᵢ ∂ᵢψ as the scores, axis by axis, in as many variables as quadrature takes.
    pub slopes: Program,
}

/// √h up to its sign: the product of the distances to the finite ends.
fn taper(graph: &mut Graph, axis: usize, (low, high): (f64, f64)) -> Id {
    let (x, one) = (graph.insert(Node::Variable(axis)), graph.constant(1.0));
    [low, high].into_iter().filter(|end| end.is_finite()).fold(one, |product, end| {
        let end = graph.constant(end);
        let distance = graph.binary(Operator::Subtract, x, end);
        graph.binary(Operator::Multiply, product, distance)
    })
}

impl MatchingPrograms {
    pub fn new(program: &Program, support: &[(f64, f64)]) -> Result<Self> {
        use Operator::{Add, Chain};
        let (mut graph, count) = (program.graph.clone(), program.scores.len());
        let (zero, half) = (graph.constant(0.0), graph.constant(0.5));
        let (mut term, mut slopes) = (zero, Vec::new());
        for (axis, &ends) in support.iter().enumerate() {
            let (x, root) = (Node::Variable(axis), taper(&mut graph, axis, ends));
            let weight = graph.binary(Operator::Multiply, root, root);
            let slope = graph.derivative(program.root(), x);
            // ρ = ∂(h ∂ℓ) + h(∂ℓ)²/2
            let flux = graph.binary(Chain, weight, slope);
            let (divergence, square) = (graph.derivative(flux, x), graph.binary(Chain, flux, slope));
            let half_square = graph.binary(Chain, half, square);
            term = [divergence, half_square].into_iter().fold(term, |sum, part| graph.binary(Add, sum, part));
            for &score in program.scores.iter().filter(|_| support.len() <= limits::QUADRATURE_DIM) {
                let slope = graph.derivative(score, x);
                slopes.push(graph.binary(Chain, root, slope));
            }
        }
        let mut gradient = Vec::new();
        for parameter in 0..count {
            gradient.push(graph.derivative(term, Node::Parameter(parameter)));
            if graph.nodes.len() > MOST_NODES {
                distrust!(
                    "the formula's third derivatives are too large to evaluate"; "shorten it, or fix some parameters"
                );
            }
        }
        let assemble = |root: Id, scores: &[Id]| Program::assemble(graph.clone(), root, scores.to_vec(), program.dim());
        Ok(Self {
            term: assemble(term, &gradient),
            gradient: assemble(zero, &gradient),
            slopes: assemble(zero, &slopes),
        })
    }
}
