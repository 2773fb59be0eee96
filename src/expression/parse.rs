//! Reads a formula with the mathematician's precedence: `-x^2` is −(x²) and `2^3^2` is 512.

use super::function::Function;
use super::graph::{Graph, Id, Node, Operator};
use super::predictor::Predictor;
use super::{hints, stable_log};
use crate::error::{Refusal, Result, refuse};
use crate::format::{list, quote};
use crate::limits::{FORMULA_LENGTH, FORMULA_NESTING, FORMULA_VARIABLES};
use crate::message::{Flag, Message, message};
use std::collections::HashSet;

const NUMBERING: &str = "write the formula in x alone, in x1 and x2, in x1, x2 and x3, and so on";
const NO_INDICES: &str = "there are no indices; write x1, x2, x3 for x[0], x[1], x[2]";

pub struct Parsed {
    pub graph: Graph,
    pub root: Id,
    /// What the formula takes logarithms of.
    pub logged: Vec<Id>,
}

/// The value of an expression without variables, such as `2*pi`.
pub fn constant(text: &str) -> Option<f64> {
    let (Parsed { graph, root, .. }, _) = read(text, Names::default()).ok()?;
    graph.value(root)
}

/// The names that a formula may use besides x1, x2, … and the functions.
#[derive(Clone, Copy, Default)]
pub struct Names<'a> {
    pub parameters: &'a [String],
    /// One for each variable, if their number is known. It may be empty, or no valid name.
    pub variables: &'a [String],
    /// Whether any other name is a further parameter.
    pub open: bool,
    /// How many of the variables, at their end, are covariates.
    pub covariates: usize,
    /// Their coefficients are among the parameters.
    pub predictors: &'a [Predictor],
    /// Whether the space ties the variables together, so that a formula need not name them all.
    pub are_tied: bool,
}

impl Names<'_> {
    /// The number of variables before the covariates, if there are any of those.
    fn responses(&self) -> Option<usize> {
        (self.covariates > 0).then(|| self.variables.len() - self.covariates)
    }
}

/// Each name in a text that is not a function's, once.
pub fn mentioned_names(text: &str) -> Vec<String> {
    let (mut parser, mut found) = (Parser::new(text, Names::default()), Vec::new());
    while let Some(next) = parser.peek() {
        if parser.accept("`") {
            found.push(parser.take_while(|c| c != '`'));
            parser.accept("`");
        } else if starts_name(next) {
            let name = parser.dotted_name();
            found.extend((parser.peek() != Some('(') && name != "pi").then_some(name));
        } else if !(next.is_ascii_digit() && parser.number().is_ok()) {
            parser.position += 1;
        }
    }
    let mut seen = HashSet::new();
    found.retain(|name| seen.insert(name.clone()));
    found
}

/// The names in a formula that are neither given nor variables, in the order in which they appear.
pub fn free_names(text: &str, names: Names) -> Result<Vec<String>> {
    Ok(read(text, Names { open: true, ..names })?.1.split_off(names.parameters.len()))
}

/// The formula, and its parameters.
pub(super) fn read(text: &str, names: Names) -> Result<(Parsed, Vec<String>)> {
    let mut parser = Parser::new(text, names);
    if parser.characters.len() > FORMULA_LENGTH {
        refuse!(
            "the formula has {} characters, and the limit is {FORMULA_LENGTH}", parser.characters.len();
            "shorten it"
        );
    }
    let root = parser.sum()?;
    let is_later = |node: &Node| matches!(node, Node::Variable(axis) if (1..names.responses().unwrap_or(usize::MAX)).contains(axis));
    if let Some(unused) = names.predictors.iter().find(|predictor| !mentioned_names(text).contains(&predictor.name)) {
        refuse!([Flag::Linear] "defines {}, which does not appear in the formula", quote(&unused.name); "use it or remove it");
    }
    if parser.uses_plain_x && parser.graph.nodes.iter().any(is_later) {
        refuse!("the variables are not numbered in one way"; NUMBERING);
    }
    match parser.peek() {
        None => Ok((Parsed { graph: parser.graph, root, logged: parser.logged }, parser.parameters)),
        Some(')') => Err(parser.error("this ')' closes nothing")),
        Some('[') => Err(parser.error(NO_INDICES)),
        Some(_) => Err(parser.error("expected an operator; write * for a product")),
    }
}

/// A formula, and its number of variables.
pub fn parse(text: &str, names: Names) -> Result<(Parsed, usize)> {
    check_names(names)?;
    let (parsed, _) = read(text, names)?;
    let uses = |node: Node| parsed.graph.contains(node);
    if let Some(unused) = (0..names.parameters.len()).find(|&index| !uses(Node::Parameter(index))) {
        refuse!("parameter '{}' does not appear in the formula", names.parameters[unused]; "use it or remove it");
    }
    let last = || (0..FORMULA_VARIABLES).rfind(|&axis| uses(Node::Variable(axis))).map_or(1, |last| last + 1);
    let dim = names.responses().unwrap_or_else(last);
    if names.are_tied {
        return Ok((parsed, dim.max(names.variables.len() - names.covariates)));
    }
    match (0..dim).find(|&axis| !uses(Node::Variable(axis))).map(|axis| (axis + 1, names.variables.get(axis))) {
        Some((number, Some(name))) => {
            let name = if name.is_empty() { String::new() } else { format!(" ({})", quote(name)) };
            refuse!("variable {number}{name} does not appear in the formula"; "use it", Flag::Columns.given("leave it out with"))
        }
        Some(_) => refuse!("the variables are not numbered in one way"; NUMBERING),
        None => Ok((parsed, dim)),
    }
}

/// The keyboard's character for one that was pasted from typeset text.
fn plain(character: char) -> char {
    match character {
        '−' => '-',
        '×' | '·' => '*',
        other if other.is_whitespace() => ' ',
        other => other,
    }
}

/// The axis that x, x1, x2, … stand for.
pub fn variable(name: &str) -> Option<usize> {
    let number: usize =
        if name == "x" { 1 } else { name.strip_prefix('x').filter(|rest| !rest.starts_with('0'))?.parse().ok()? };
    (number <= FORMULA_VARIABLES).then(|| number - 1)
}

fn starts_name(character: char) -> bool {
    character.is_alphabetic() || character == '_'
}

fn continues_name(character: char) -> bool {
    starts_name(character) || character.is_ascii_digit()
}

fn check_names(Names { parameters, predictors, .. }: Names) -> Result<()> {
    let coefficients: HashSet<String> =
        predictors.iter().flat_map(Predictor::coefficients).map(|pair| pair.0).collect();
    for (index, name) in parameters.iter().enumerate() {
        if !predictors.is_empty() && name.contains('.') && !coefficients.contains(name) {
            let known = parameters.iter().filter(|known| coefficients.contains(*known)).map(String::as_str);
            refuse!("no term has the coefficient {}", quote(name); format!("use {}", list(&Vec::from_iter(known))));
        }
        if !(coefficients.contains(name) || name.starts_with(starts_name) && name.chars().all(continues_name)) {
            refuse!("'{name}' cannot name a parameter"; "use letters, digits and _, and start with a letter");
        }
        if name == "pi"
            // Formulas of the first release could call a parameter x4.
|| variable(name).is_some_and(|axis| axis < 3)
            || Function::named(name).is_some_and(|function| !function.shares_its_name())
        {
            refuse!("'{name}' already has a meaning in formulas"; "give the parameter another name");
        }
        if parameters[..index].contains(name) {
            refuse!("parameter '{name}' is given twice"; "give it once");
        }
    }
    Ok(())
}

struct Parser<'a> {
    characters: Vec<char>,
    position: usize,
    depth: usize,
    names: Names<'a>,
    /// Those given, and any that were found.
    parameters: Vec<String>,
    uses_plain_x: bool,
    graph: Graph,
    logged: Vec<Id>,
}

impl<'a> Parser<'a> {
    fn new(text: &str, names: Names<'a>) -> Self {
        Self {
            characters: text.chars().map(plain).collect(),
            position: 0,
            depth: 0,
            names,
            parameters: names.parameters.to_vec(),
            uses_plain_x: false,
            graph: Graph::default(),
            logged: Vec::new(),
        }
    }

    fn error(&self, problem: impl Into<Message>) -> Refusal {
        let first = self.position.saturating_sub(40);
        let excerpt: String = self.characters.iter().skip(first).take(80).collect();
        let indent = " ".repeat(self.position - first);
        let placed = problem.into().within(&format!("formula, column {}", self.position + 1));
        Refusal::Input(placed.showing(format!("\n  {excerpt}\n  {indent}^")))
    }

    fn take_while(&mut self, accept: impl Fn(char) -> bool) -> String {
        let taken: String = self.characters[self.position..].iter().take_while(|&&c| accept(c)).collect();
        self.position += taken.chars().count();
        taken
    }

    fn peek(&mut self) -> Option<char> {
        self.take_while(|c| c == ' ');
        self.characters.get(self.position).copied()
    }

    fn accept(&mut self, symbol: &str) -> bool {
        self.peek();
        let found = self.characters[self.position..].iter().take(symbol.len()).copied().eq(symbol.chars());
        self.position += if found { symbol.len() } else { 0 };
        found
    }

    fn chain(&mut self, operators: [(&str, Operator); 2], operand: fn(&mut Self) -> Result<Id>) -> Result<Id> {
        let mut left = operand(self)?;
        while let Some(&(_, operator)) = operators.iter().find(|(symbol, _)| self.accept(symbol)) {
            let right = operand(self)?;
            left = self.graph.binary(operator, left, right);
        }
        Ok(left)
    }

    fn sum(&mut self) -> Result<Id> {
        self.chain([("+", Operator::Add), ("-", Operator::Subtract)], Self::product)
    }

    fn product(&mut self) -> Result<Id> {
        self.chain([("*", Operator::Multiply), ("/", Operator::Divide)], Self::signed)
    }

    /// Every nested construct passes through here, so here the depth is counted.
    fn signed(&mut self) -> Result<Id> {
        if self.depth > FORMULA_NESTING {
            return Err(self.error(format!("nested deeper than the limit of {FORMULA_NESTING}")));
        }
        self.depth += 1;
        let id = if self.accept("-") {
            let operand = self.signed()?;
            self.graph.negate(operand)
        } else if self.accept("+") {
            self.signed()?
        } else {
            self.power()?
        };
        self.depth -= 1;
        Ok(id)
    }

    fn power(&mut self) -> Result<Id> {
        let base = self.atom()?;
        if !(self.accept("^") || self.accept("**")) {
            return Ok(base);
        }
        let exponent = self.signed()?;
        Ok(self.graph.binary(Operator::Power, base, exponent))
    }

    fn atom(&mut self) -> Result<Id> {
        match self.peek() {
            Some('(') => self.bracketed(),
            Some(c) if c.is_ascii_digit() || c == '.' => self.number(),
            Some(c) if starts_name(c) => self.name(),
            Some('`') => self.quoted_name(),
            Some(c) => Err(self.error(format!("expected a number, a name or '(', not {c:?}"))),
            None => Err(self.error("the formula ends too soon; expected a number, a name or '('")),
        }
    }

    fn bracketed(&mut self) -> Result<Id> {
        if !self.accept("(") {
            return Err(self.error("expected '(' after a function's name"));
        }
        let opened = self.position;
        let inner = self.sum()?;
        if self.peek() == Some('[') {
            return Err(self.error(NO_INDICES));
        }
        if !self.accept(")") {
            return Err(self.error(format!("expected an operator, or ')' to close the '(' in column {opened}")));
        }
        Ok(inner)
    }

    fn number(&mut self) -> Result<Id> {
        let start = self.position;
        let mut digits = self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let ['e' | 'E', '0'..='9', ..] | ['e' | 'E', '+' | '-', '0'..='9', ..] = self.characters[self.position..] {
            digits.extend(&self.characters[self.position..self.position + 2]);
            self.position += 2;
            digits += &self.take_while(|c| c.is_ascii_digit());
        }
        let Some(value) = digits.parse::<f64>().ok().filter(|value| value.is_finite()) else {
            self.position = start;
            return Err(self.error(format!("'{digits}' is not a finite number")));
        };
        Ok(self.graph.constant(value))
    }

    fn dotted_name(&mut self) -> String {
        let mut name = self.take_while(continues_name);
        while matches!(self.characters[self.position..], ['.', next, ..] if continues_name(next)) {
            self.position += 1;
            name = format!("{name}.{}", self.take_while(continues_name));
        }
        name
    }

    fn predictor(&mut self, predictor: &Predictor) -> Result<Id> {
        let mut sum = self.graph.constant(0.0);
        let with_coefficients = predictor.coefficients().map(|(name, column)| (Some(name), column));
        for (coefficient, column) in
            with_coefficients.chain(predictor.offsets.iter().map(|column| (None, Some(column))))
        {
            let mut factor = |name: Option<&String>, known: &[String], node: fn(usize) -> Node| match name {
                None => Ok(self.graph.constant(1.0)),
                Some(name) => match known.iter().rposition(|known| known == name) {
                    Some(index) => Ok(self.graph.insert(node(index))),
                    None => Err(Refusal::Input(message!("nothing is called {}", quote(name); "check its spelling"))),
                },
            };
            let coefficient = factor(coefficient.as_ref(), self.names.parameters, Node::Parameter)?;
            let column = factor(column, self.names.variables, Node::Variable)?;
            let term = self.graph.binary(Operator::Multiply, coefficient, column);
            sum = self.graph.binary(Operator::Add, sum, term);
        }
        Ok(sum)
    }

    fn name(&mut self) -> Result<Id> {
        let start = self.position;
        let name = self.dotted_name();
        if let Some(predictor) = self.names.predictors.iter().find(|predictor| predictor.name == name) {
            if self.parameters.contains(&name) || self.names.variables.contains(&name) {
                refuse!([Flag::Linear] "defines {}, but a parameter or a column has that name", quote(&name); "give it another");
            }
            return self.predictor(predictor);
        }
        let called = self.peek() == Some('(');
        if called && (name == "max" || name == "min") {
            return self.extreme(name == "min");
        }
        if let Some(function) = Function::named(&name)
            .filter(|_| called || !(self.parameters.contains(&name) || self.names.variables.contains(&name)))
        {
            let argument = self.bracketed()?;
            return Ok(self.apply(function, argument));
        }
        let node = if let Some(index) = self.parameters.iter().position(|known| *known == name) {
            Node::Parameter(index)
        } else if let Some(axis) = self.column(&name, start)? {
            Node::Variable(axis)
        } else if let Some(axis) =
            variable(&name).filter(|&axis| self.names.responses().is_none_or(|count| axis < count))
        {
            self.uses_plain_x |= name == "x";
            Node::Variable(axis)
        } else if name == "pi" {
            Node::Constant(std::f64::consts::PI.to_bits())
        } else if self.names.open
            && !called
            && (self.names.variables.is_empty() || hints::may_be_parameter(&name, self.names.variables))
        {
            self.parameters.push(name);
            Node::Parameter(self.parameters.len() - 1)
        } else {
            self.position = start;
            return Err(self.error(hints::unknown_name(&name, called, self.names.variables)));
        };
        Ok(self.graph.insert(node))
    }

    /// Any name of a parameter or a column, between backticks.
    fn quoted_name(&mut self) -> Result<Id> {
        let start = self.position;
        self.accept("`");
        let name = self.take_while(|c| c != '`');
        let (is_closed, parameter) = (self.accept("`"), self.parameters.iter().position(|known| *known == name));
        let node = parameter.map(Node::Parameter).or(self.column(&name, start)?.map(Node::Variable));
        let Some(node) = node.filter(|_| is_closed) else {
            self.position = start;
            return Err(self.error(if is_closed {
                format!("nothing is called {}", quote(&name))
            } else {
                "this backtick is not closed".into()
            }));
        };
        Ok(self.graph.insert(node))
    }

    /// The variable that a column's name stands for.
    fn column(&mut self, name: &str, start: usize) -> Result<Option<usize>> {
        let variables = self.names.variables;
        let Some(axis) = variables.iter().position(|known| known == name).filter(|_| name != "pi") else {
            return Ok(None);
        };
        // x1, x2, … always count by position, unless they name covariates.
        if variable(name).is_some() && name != "x" && self.names.responses().is_none_or(|count| axis < count) {
            return Ok(None);
        }
        let is_clear = variables.iter().filter(|known| *known == name).count() == 1;
        if !is_clear {
            self.position = start;
            return Err(
                self.error(format!("two columns are called '{name}'; write x1, x2, … for the columns in their order"))
            );
        }
        Ok(Some(axis))
    }

    /// `max` or `min` of two arguments or more. A minimum is minus the maximum of their opposites.
    fn extreme(&mut self, least: bool) -> Result<Id> {
        let orient = |graph: &mut Graph, id: Id| if least { graph.negate(id) } else { id };
        let mut arguments = Vec::new();
        while self.accept(if arguments.is_empty() { "(" } else { "," }) {
            let argument = self.sum()?;
            arguments.push(orient(&mut self.graph, argument));
        }
        if arguments.len() < 2 || !self.accept(")") {
            return Err(self.error("max and min take two arguments or more, as in max(x, 0)"));
        }
        let largest = arguments[1..].iter().fold(arguments[0], |a, &b| self.graph.binary(Operator::Max, a, b));
        Ok(orient(&mut self.graph, largest))
    }

    fn apply(&mut self, function: Function, argument: Id) -> Id {
        self.logged.extend(matches!(function, Function::Log | Function::Log1p).then_some(argument));
        let graph = &mut self.graph;
        let stable = match function {
            Function::Log => stable_log::log(graph, argument).or_else(|| stable_log::near_one(graph, argument)),
            Function::Log1p => {
                let one = graph.constant(1.0);
                let sum = graph.binary(Operator::Add, one, argument);
                stable_log::log(graph, sum)
            }
            _ => None,
        };
        stable.unwrap_or_else(|| graph.call(function, argument))
    }
}
