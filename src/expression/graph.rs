//! An expression as a list of shared nodes, each after its arguments, and its derivatives.

use super::function::Function;
use crate::numeric::elementary::times;
use std::collections::HashMap;

/// The position of a node in its graph.
pub type Id = usize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of the value, so that nodes can be hashed.
    Constant(u64),
    Variable(usize),
    Parameter(usize),
    Call(Function, Id),
    Binary(Operator, Id, Id),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    /// A product in the chain rule, where 0·∞ is 0, as in the derivative of |x|^a at x = 0.
    Chain,
    /// The larger argument, for a shift that cancels. Its derivative is taken as zero.
    Shift,
    /// A term less such a shift, which is exactly zero for the largest term.
    Excess,
    Max,
}

impl Operator {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract | Self::Excess => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            Self::Chain => times(a, b),
            Self::Shift => a.max(b).clamp(f64::MIN, f64::MAX),
            Self::Max => {
                if a > b || a.is_nan() {
                    a
                } else {
                    b
                }
            }
        }
    }
}

impl Node {
    pub fn arguments(self) -> impl Iterator<Item = Id> {
        let pair = match self {
            Self::Call(_, a) => [Some(a), None],
            Self::Binary(_, a, b) => [Some(a), Some(b)],
            _ => [None, None],
        };
        pair.into_iter().flatten()
    }
}

#[derive(Debug, Clone, Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    known: HashMap<Node, Id>,
}

impl Graph {
    pub fn insert(&mut self, node: Node) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    pub fn contains(&self, node: Node) -> bool {
        self.known.contains_key(&node)
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.insert(Node::Constant(value.to_bits()))
    }

    pub fn value(&self, id: Id) -> Option<f64> {
        match self.nodes[id] {
            Node::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn call(&mut self, function: Function, a: Id) -> Id {
        match self.value(a) {
            Some(value) => self.constant(function.pointer()(value)),
            None => self.insert(Node::Call(function, a)),
        }
    }

    pub fn negate(&mut self, a: Id) -> Id {
        self.with_constant(-1.0, Operator::Multiply, a)
    }

    fn with_constant(&mut self, value: f64, operator: Operator, b: Id) -> Id {
        let a = self.constant(value);
        self.binary(operator, a, b)
    }

    /// The node for `a operator b`, with constants folded and small powers multiplied out.
    pub fn binary(&mut self, operator: Operator, a: Id, b: Id) -> Id {
        use Operator::{Add, Chain, Divide, Multiply, Power, Subtract};
        match (operator, self.value(a), self.value(b)) {
            (_, Some(a), Some(b)) => self.constant(operator.apply(a, b)),
            (Add, Some(0.0), _) | (Multiply | Chain, Some(1.0), _) | (Chain, _, Some(0.0)) => b,
            (Add | Subtract, _, Some(0.0)) | (Multiply | Chain | Divide | Power, _, Some(1.0)) => a,
            (Chain | Divide, Some(0.0), _) => a,
            (Power, _, Some(n)) if n.fract() == 0.0 && (2.0..=16.0).contains(&n) => {
                let half = self.constant((n / 2.0).floor());
                let root = self.binary(Power, a, half);
                let square = self.binary(Multiply, root, root);
                if n % 2.0 == 0.0 { square } else { self.binary(Multiply, square, a) }
            }
            _ => self.insert(Node::Binary(operator, a, b)),
        }
    }

    /// The nodes that `outputs` depend on, in order.
    pub fn needed_by(&self, outputs: &[Id]) -> Vec<Id> {
        let mut needed = vec![false; self.nodes.len()];
        outputs.iter().for_each(|&id| needed[id] = true);
        for id in (0..self.nodes.len()).rev() {
            if needed[id] {
                self.nodes[id].arguments().for_each(|argument| needed[argument] = true);
            }
        }
        (0..self.nodes.len()).filter(|&id| needed[id]).collect()
    }

    /// The derivative of `output` in a parameter or a variable.
    pub fn derivative(&mut self, output: Id, input: Node) -> Id {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let mut slopes = vec![zero; output + 1];
        for id in self.needed_by(&[output]) {
            let node = self.nodes[id];
            slopes[id] = match node {
                _ if node == input => one,
                Node::Call(function, a) if slopes[a] != zero => {
                    let outer = self.function_slope(function, a, id);
                    self.binary(Operator::Chain, outer, slopes[a])
                }
                Node::Binary(operator, a, b) if slopes[a] != zero || slopes[b] != zero => {
                    let (in_a, in_b) = self.operator_slopes(operator, a, b, id);
                    let left = self.binary(Operator::Chain, in_a, slopes[a]);
                    let right = self.binary(Operator::Chain, in_b, slopes[b]);
                    self.binary(Operator::Add, left, right)
                }
                _ => zero,
            };
        }
        slopes[output]
    }

    /// The partial derivatives of `result = a operator b`.
    fn operator_slopes(&mut self, operator: Operator, a: Id, b: Id, result: Id) -> (Id, Id) {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        match operator {
            Operator::Add => (one, one),
            Operator::Subtract | Operator::Excess => (one, self.constant(-1.0)),
            Operator::Max => {
                let gap = self.binary(Operator::Subtract, a, b);
                let sign = self.call(Function::Sign, gap);
                let half = self.with_constant(0.5, Operator::Multiply, sign);
                (self.with_constant(0.5, Operator::Add, half), self.with_constant(0.5, Operator::Subtract, half))
            }
            Operator::Multiply | Operator::Chain => (b, a),
            Operator::Divide => {
                let quotient = self.binary(Operator::Divide, result, b);
                (self.binary(Operator::Divide, one, b), self.negate(quotient))
            }
            Operator::Power => {
                let lowered = self.binary(Operator::Subtract, b, one);
                let power = self.binary(Operator::Power, a, lowered);
                let log = self.call(Function::Log, a);
                (self.binary(Operator::Chain, b, power), self.binary(Operator::Chain, result, log))
            }
            Operator::Shift => (zero, zero),
        }
    }

    /// f′(a), where `result` is f(a).
    fn function_slope(&mut self, function: Function, a: Id, result: Id) -> Id {
        use Function as F;
        use Operator::{Add, Divide, Multiply, Subtract};
        let square = self.binary(Multiply, a, a);
        let (numerator, denominator) = match function {
            F::Exp => return result,
            F::Expm1 => return self.call(F::Exp, a),
            F::Abs => return self.call(F::Sign, a),
            F::Sign => return self.constant(0.0),
            F::Digamma => return self.call(F::Polygamma(1), a),
            F::Polygamma(1) => return self.call(F::Polygamma(2), a),
            F::Polygamma(_) => unreachable!("no formula is differentiated four times"),
            F::Lgamma => return self.call(F::Digamma, a),
            F::Softplus => return self.call(F::Sigmoid, a),
            F::Sigmoid => {
                let opposite = self.negate(a);
                let rest = self.call(F::Sigmoid, opposite);
                return self.binary(Multiply, result, rest);
            }
            F::Erf | F::Erfc => {
                let exponent = self.negate(square);
                let bell = self.call(F::Exp, exponent);
                let height = std::f64::consts::FRAC_2_SQRT_PI * if function == F::Erf { 1.0 } else { -1.0 };
                return self.with_constant(height, Multiply, bell);
            }
            F::Sin => return self.call(F::Cos, a),
            F::Sinh => return self.call(F::Cosh, a),
            F::Cosh => return self.call(F::Sinh, a),
            F::Cos => {
                let sine = self.call(F::Sin, a);
                return self.negate(sine);
            }
            F::Log => (1.0, a),
            F::Log1p => (1.0, self.with_constant(1.0, Add, a)),
            F::Sqrt => (0.5, result),
            F::Atan => (1.0, self.with_constant(1.0, Add, square)),
            F::Atanh => (1.0, self.with_constant(1.0, Subtract, square)),
            F::Tan | F::Tanh => {
                let cosine = self.call(if function == F::Tan { F::Cos } else { F::Cosh }, a);
                (1.0, self.binary(Multiply, cosine, cosine))
            }
            F::Asin | F::Acos | F::Asinh | F::Acosh => {
                let radicand = match function {
                    F::Asinh => self.with_constant(1.0, Add, square),
                    F::Acosh => self.with_constant(-1.0, Add, square),
                    _ => self.with_constant(1.0, Subtract, square),
                };
                (if function == F::Acos { -1.0 } else { 1.0 }, self.call(F::Sqrt, radicand))
            }
        };
        self.with_constant(numerator, Divide, denominator)
    }
}
