//! Formulas in the parameters alone, and equations between them.

use super::graph::Node;
use super::parse::{Names, Parsed, read};
use super::{Outputs, Program};
use crate::error::{Result, refuse};
use crate::format::{list, quote};
use crate::numeric::batch::Batch;
use nalgebra::DVector;

/// A function of the parameters, with its gradient.
pub struct Quantity {
    program: Program,
    /// The parameters that appear in it.
    pub used: Vec<usize>,
}

impl Quantity {
    pub fn new(text: &str, parameters: &[String]) -> Result<Self> {
        let (Parsed { mut graph, root, .. }, found) = read(text, Names { parameters, open: true, ..Names::default() })?;
        let has_variable = graph.nodes.iter().any(|node| matches!(node, Node::Variable(_)));
        if let Some(name) = found.get(parameters.len()).map(|name| quote(name)).or(has_variable.then(|| "x".into())) {
            let known = list(&Vec::from_iter(parameters.iter().map(String::as_str)));
            refuse!("{name} is no parameter"; format!("use {known}, between backticks if a name holds other signs than letters and digits"));
        }
        let used = Vec::from_iter((0..parameters.len()).filter(|&k| graph.contains(Node::Parameter(k))));
        if used.is_empty() {
            refuse!("it holds no parameter"; "write it in the parameters' names");
        }
        let scores = used.iter().map(|&k| graph.derivative(root, Node::Parameter(k))).collect();
        Ok(Self { program: Program::assemble(graph, root, scores, 1), used })
    }

    /// The left side less the right of each equation in such a text as `a = 0, b = 2*g`.
    pub fn of_equations(text: &str, parameters: &[String]) -> Result<Vec<Self>> {
        let mut quantities = Vec::new();
        for equation in split_outside(text, ',') {
            let sides = Vec::from_iter(split_outside(equation, '=').into_iter().filter(|side| !side.trim().is_empty()));
            if sides.len() < 2 {
                refuse!("{} is no equation", quote(equation.trim()); "write one such as a=0 or a=2*b");
            }
            for pair in sides.windows(2) {
                quantities.push(Self::new(&format!("{} - ({})", pair[0], pair[1]), parameters)?);
            }
        }
        Ok(quantities)
    }

    /// The value and the gradient.
    pub fn at(&self, parameters: &[f64]) -> (f64, DVector<f64>) {
        let (mut value, mut scores) = ([0.0], Batch::new(self.used.len(), 1));
        let outputs = Outputs { values: &mut value, scores: Some(&mut scores), errors: None };
        self.program.evaluate(parameters, &Batch::of_points(&[vec![0.0]]), &[true], outputs);
        let mut gradient = DVector::zeros(parameters.len());
        self.used.iter().enumerate().for_each(|(row, &k)| gradient[k] = scores.row(row)[0]);
        (value[0], gradient)
    }
}

/// At each `mark` that is outside brackets and backticks.
fn split_outside(text: &str, mark: char) -> Vec<&str> {
    let (mut depth, mut is_quoted) = (0, false);
    let is_mark = move |character: char| {
        is_quoted ^= character == '`';
        depth += if is_quoted { 0 } else { i32::from(character == '(') - i32::from(character == ')') };
        character == mark && depth == 0 && !is_quoted
    };
    text.split(is_mark).collect()
}
