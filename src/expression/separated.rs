//! A formula with covariates, cut where the responses enter: f(x, u, θ) = g(x, η(u, θ)).
//!
//! A sum over x then needs only g and its few derivatives in η, however many covariates and parameters make up η.

use super::graph::{Graph, Id, Node};
use super::program::Program;

#[derive(Debug)]
pub struct Separated {
    /// Its scores are the inputs η of the kernel, and then the derivatives that `slopes` lists.
    pub inputs: Program,
    pub input_count: usize,
    /// g. Its variables are the responses and then the inputs. Its scores are the derivatives in those inputs that depend on θ,
    /// which come first.
    pub kernel: Program,
    pub statistic_count: usize,
    /// The input and the parameter of each derivative that is not zero throughout.
    pub slopes: Vec<(usize, usize)>,
}

impl Program {
    pub fn separated(&self) -> Separated {
        let (needed, nodes) = (self.graph.needed_by(&[self.root()]), &self.graph.nodes);
        let of_response = || needed.iter().copied().filter(|&id| self.has_response(id));
        let is_input = |&id: &Id| !self.has_response(id) && self.graph.value(id).is_none();
        let mut inputs = Vec::from_iter(of_response().flat_map(|id| nodes[id].arguments()).filter(is_input));
        inputs.sort_unstable_by_key(|&id| (!self.has_parameter(id), id));
        inputs.dedup();
        let statistic_count = inputs.iter().filter(|&&id| self.has_parameter(id)).count();

        let (mut kernel, mut moved) = (Graph::default(), vec![0; nodes.len()]);
        for (index, &id) in inputs.iter().enumerate() {
            moved[id] = kernel.insert(Node::Variable(self.dim() + index));
        }
        for &id in needed.iter().filter(|id| !is_input(id)) {
            moved[id] = kernel.insert(match nodes[id] {
                Node::Call(function, a) => Node::Call(function, moved[a]),
                Node::Binary(operator, a, b) => Node::Binary(operator, moved[a], moved[b]),
                leaf => leaf,
            });
        }
        let root = moved[self.root()];
        let statistics =
            (0..statistic_count).map(|index| kernel.derivative(root, Node::Variable(self.dim() + index))).collect();

        let (mut graph, mut outputs, mut slopes) = (self.graph.clone(), inputs.clone(), Vec::new());
        for (index, &input) in inputs[..statistic_count].iter().enumerate() {
            for id in self.graph.needed_by(&[input]) {
                if let Node::Parameter(parameter) = nodes[id] {
                    outputs.push(graph.derivative(input, nodes[id]));
                    slopes.push((index, parameter));
                }
            }
        }
        let zero = graph.constant(0.0);
        Separated {
            inputs: Self::assemble(graph, zero, outputs, self.dim()),
            input_count: inputs.len(),
            kernel: Self::assemble(kernel, root, statistics, self.dim()),
            statistic_count,
            slopes,
        }
    }
}
