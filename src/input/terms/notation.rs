//! Terms in the notation of Wilkinson and Rogers (Applied Statistics 22, 1973), as R reads it.

use crate::error::{Result, refuse};
use crate::expression::mentioned_names;
use crate::format::quote;
use crate::limits;
use crate::message::Flag;
use std::collections::BTreeSet;

/// What a term is a product of.
#[derive(Clone, PartialEq)]
pub struct Variable {
    /// As it was written, without blanks.
    pub label: String,
    pub form: Form,
    /// The name of a column, or a formula in the columns.
    pub argument: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// A factor if it holds text.
    Column,
    Factor,
    Number,
    /// With this many columns.
    Spline(usize),
}

/// The variables of one term, by their places.
pub type Term = BTreeSet<usize>;

pub struct Terms {
    /// In the order in which they first appear.
    pub variables: Vec<Variable>,
    /// Single terms as typed, then interactions by their order.
    pub terms: Vec<Term>,
    pub offsets: Vec<Variable>,
    pub has_intercept: bool,
}

struct Parser<'a> {
    rest: &'a str,
    depth: usize,
    found: Terms,
}

impl Variable {
    pub fn column(name: &str) -> Self {
        Self { label: name.into(), form: Form::Column, argument: name.into() }
    }

    /// The columns that it reads.
    pub fn columns(&self) -> Vec<String> {
        if matches!(self.form, Form::Column | Form::Factor) {
            vec![self.argument.clone()]
        } else {
            mentioned_names(&self.argument)
        }
    }
}

impl Terms {
    pub fn parse(text: &str) -> Result<Self> {
        if text.split('`').step_by(2).any(|unquoted| unquoted.contains('|')) {
            refuse!("asym fits no random effects"; Flag::Groups.given("for errors that allow for groups, give"));
        }
        let found = Self { variables: Vec::new(), terms: Vec::new(), offsets: Vec::new(), has_intercept: true };
        let mut parser = Parser { rest: text, depth: 0, found };
        parser.accept('~');
        let mut terms = parser.sum()?;
        if parser.accept('~') {
            refuse!("the terms hold a response"; "write only what follows the ~");
        }
        if !parser.rest.is_empty() {
            return parser.expected("+, -, *, : or /");
        }
        terms.sort_by_key(Term::len);
        Ok(Self { terms, ..parser.found })
    }

    pub fn columns(&self) -> impl Iterator<Item = String> {
        let used = self.terms.iter().flatten().map(|&index| &self.variables[index]);
        used.chain(&self.offsets).flat_map(Variable::columns)
    }
}

fn joined(mut terms: Vec<Term>, more: impl IntoIterator<Item = Term>) -> Result<Vec<Term>> {
    for term in more {
        if terms.len() >= limits::FORMULA_PARAMETERS {
            refuse!("there are over {} terms", limits::FORMULA_PARAMETERS; "take fewer interactions");
        }
        terms.extend((!terms.contains(&term)).then_some(term));
    }
    Ok(terms)
}

fn interactions<'a>(left: &'a [Term], right: &'a [Term]) -> impl Iterator<Item = Term> + 'a {
    left.iter().flat_map(move |a| right.iter().map(move |b| a | b))
}

impl Parser<'_> {
    fn expected<T>(&self, what: &str) -> Result<T> {
        let place = if self.rest.is_empty() { "at their end".into() } else { format!("at {}", quote(self.rest)) };
        refuse!("the terms need {what} {place}"; "write them as in a + log(b) + a:factor(c)", "put arithmetic inside I()")
    }

    fn accept(&mut self, symbol: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn sum(&mut self) -> Result<Vec<Term>> {
        let (mut terms, mut is_added) = (Vec::new(), !self.accept('-'));
        loop {
            if let Some(digit) = ['0', '1'].into_iter().find(|&digit| self.accept(digit)) {
                self.found.has_intercept = (digit == '1') == is_added;
            } else if is_added {
                terms = joined(terms, self.product()?)?;
            } else {
                let removed = self.product()?;
                terms.retain(|term| !removed.contains(term));
            }
            is_added = self.accept('+');
            if !is_added && !self.accept('-') {
                return Ok(terms);
            }
        }
    }

    fn product(&mut self) -> Result<Vec<Term>> {
        let mut left = self.interaction()?;
        loop {
            if self.accept('*') {
                let right = self.interaction()?;
                left = joined(joined(left.clone(), right.clone())?, interactions(&left, &right))?;
            } else if self.accept('/') {
                let outer = [left.iter().flatten().copied().collect()];
                left = joined(left, interactions(&outer, &self.interaction()?))?;
            } else {
                return Ok(left);
            }
        }
    }

    fn interaction(&mut self) -> Result<Vec<Term>> {
        let mut left = self.power()?;
        while self.accept(':') {
            left = joined(Vec::new(), interactions(&left, &self.power()?))?;
        }
        Ok(left)
    }

    fn power(&mut self) -> Result<Vec<Term>> {
        let base = self.atom()?;
        if !self.accept('^') {
            return Ok(base);
        }
        if base.len() < 2 {
            refuse!("among terms, ^ means interactions, and one term has none"; "write a power as in I(a^2)");
        }
        let Ok(order) = self.word().parse::<usize>() else { return self.expected("a whole number") };
        (1..order.min(base.len())).try_fold(base.clone(), |terms, _| joined(terms.clone(), interactions(&terms, &base)))
    }

    fn word(&mut self) -> String {
        let rest = self.rest.trim_start();
        let end = rest.find(|c: char| !c.is_alphanumeric() && c != '_' && c != '.').unwrap_or(rest.len());
        self.rest = &rest[end..];
        rest[..end].into()
    }

    fn atom(&mut self) -> Result<Vec<Term>> {
        if self.accept('(') {
            self.depth += 1;
            limits::count("the nesting of the terms", self.depth as u64, 0..=limits::FORMULA_NESTING as u64)?;
            let inner = self.sum()?;
            self.depth -= 1;
            return if self.accept(')') { Ok(inner) } else { self.expected("a ')'") };
        }
        let variable = if self.accept('`') {
            let Some((name, rest)) = self.rest.split_once('`') else { return self.expected("a closing backtick") };
            self.rest = rest;
            Variable::column(name)
        } else if !self.rest.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return self.expected("the name of a column");
        } else {
            let name = self.word();
            if self.accept('(') { self.call(&name)? } else { Variable::column(&name) }
        };
        if variable.label.starts_with("offset(") {
            self.found.offsets.push(variable);
            return Ok(Vec::new());
        }
        let known = &mut self.found.variables;
        let index = known.iter().position(|known| *known == variable).unwrap_or(known.len());
        known.extend((index == known.len()).then_some(variable));
        Ok(vec![Term::from([index])])
    }

    /// After the opening bracket.
    fn call(&mut self, function: &str) -> Result<Variable> {
        let (mut depth, mut is_quoted) = (1, false);
        let closes = |character: char| {
            is_quoted ^= character == '`';
            depth += if is_quoted { 0 } else { i32::from(character == '(') - i32::from(character == ')') };
            depth == 0
        };
        let Some((inner, rest)) = self.rest.split_once(closes) else { return self.expected("a ')' for the '('") };
        self.rest = rest;
        let label = |inner: &str| format!("{function}({})", inner.replace([' ', '`'], ""));
        let (form, argument) = match function {
            "I" | "offset" => (Form::Number, inner.into()),
            "factor" | "as.factor" => (Form::Factor, inner.trim().trim_matches('`').into()),
            "spline" | "ns" => {
                let count = |text: &str| text.trim_start_matches([' ', 'd', 'f', '=']).trim().parse().ok();
                let parts = inner.rsplit_once(',').and_then(|(argument, last)| Some((argument, count(last)?)));
                let Some((argument, count @ 1..=limits::SPLINE_COLUMNS)) = parts else {
                    refuse!("{} needs its number of columns, from 1 to {}", quote(&label(inner)), limits::SPLINE_COLUMNS; "write it as in spline(a, 4)");
                };
                return Ok(Variable { label: label(argument), form: Form::Spline(count), argument: argument.into() });
            }
            "poly" | "bs" | "s" => refuse!("{function}() is no term here"; "write spline(a, 4) or a + I(a^2)"),
            "strata" => refuse!("strata() is no term here"; Flag::Sets.given("name the sets with")),
            "cluster" => refuse!("cluster() is no term here"; Flag::Groups.given("name the groups with")),
            _ => (Form::Number, format!("{function}({inner})")),
        };
        Ok(Variable { label: label(inner), form, argument })
    }
}
