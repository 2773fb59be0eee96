//! The stretch of one axis that a panel covers, and how its nodes are placed there.

use super::panel::{NODES, ORDER, RULE, Rule, Total, integrate, integrate_rows};
use crate::numeric::batch::{Batch, Coordinate};
use crate::numeric::wide::Wide;

/// Up to this many whole numbers are summed one by one.
const MOST_SUMMED: f64 = 8.0 * NODES as f64;

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    /// x = anchor + u.
    Linear,
    /// x = anchor + side·eᵘ, which turns a pole or a power-law tail into an exponential.
    Logarithmic { side: f64 },
    /// The whole numbers between two half-integers, one node each.
    Summed,
    /// Many whole numbers, over which the function is smooth.
    Smoothed,
}

/// u runs from `from` up to `to`.
#[derive(Clone, Copy)]
pub struct Span {
    pub scale: Scale,
    pub anchor: f64,
    pub from: f64,
    pub to: f64,
}

/// A point of a rule, and the log of dx/du there.
#[derive(Clone, Copy, Default)]
pub struct Node {
    pub x: Coordinate,
    pub log_weight: f64,
}

impl Span {
    /// The spans between two positions, which on a lattice are half-integers.
    pub fn between(left: f64, right: f64, lattice: bool) -> Vec<Self> {
        let whole = Self {
            scale: if lattice { Scale::Smoothed } else { Scale::Linear },
            anchor: left,
            from: 0.0,
            to: right - left,
        };
        if !lattice || whole.to > MOST_SUMMED || left.abs() > 1e15 {
            return vec![whole];
        }
        let summed = |from: f64| Self { scale: Scale::Summed, from, to: whole.to.min(from + NODES as f64), ..whole };
        (0..whole.to as usize).step_by(NODES).map(|from| summed(from as f64)).collect()
    }

    /// Between two logarithms of the distance from `anchor`.
    pub fn logarithmic(anchor: f64, side: f64, a: f64, b: f64) -> Self {
        Self { scale: Scale::Logarithmic { side }, anchor, from: a.min(b), to: a.max(b) }
    }

    pub fn length(&self) -> f64 {
        self.to - self.from
    }

    #[inline]
    pub fn node(&self, u: f64) -> Node {
        let (offset, log_weight) = match self.scale {
            Scale::Logarithmic { side } => (Wide::exp(u) * side, u),
            _ => (u.into(), 0.0),
        };
        Node { x: Coordinate { anchor: self.anchor, offset }, log_weight }
    }

    pub fn nodes(&self) -> [Node; NODES] {
        if self.scale != Scale::Summed {
            let (mut nodes, positions) = ([Node::default(); NODES], RULE.positions((self.from, self.to)));
            nodes.iter_mut().zip(positions).for_each(|(node, u)| *node = self.node(u));
            return nodes;
        }
        let whole = |index: usize| self.anchor + (self.from + index as f64 + 0.5).min(self.to - 0.5);
        std::array::from_fn(|index| Node { x: whole(index).into(), log_weight: 0.0 })
    }

    /// Whether its halves would have nodes that the density can tell apart.
    pub fn is_divisible(&self, exact: bool) -> bool {
        let origin = if exact && self.scale != Scale::Smoothed { 0.0 } else { self.anchor };
        match self.scale {
            Scale::Summed => false,
            Scale::Logarithmic { .. } => self.length() > 1e-9,
            _ => self.length() > 1e-12 * (origin + self.from).abs().max((origin + self.to).abs()).max(1e-280),
        }
    }

    pub fn halves(&self) -> Vec<Self> {
        let middle = 0.5 * (self.from + self.to);
        if self.scale == Scale::Smoothed {
            let [left, middle, right] = [self.from, middle.floor(), self.to].map(|u| self.anchor + u);
            return [Self::between(left, middle, true), Self::between(middle, right, true)].concat();
        }
        vec![Self { to: middle, ..*self }, Self { from: middle, ..*self }]
    }
}

impl Rule {
    /// The integral of `values` over a span, or their sum over its whole numbers. `shares` are their relative errors.
    pub fn apply(&self, span: &Span, values: &[f64], shares: &[f64]) -> Total {
        let width = span.length();
        if span.scale == Scale::Summed {
            let values = &values[..width as usize];
            return Total {
                value: values.iter().sum(),
                size: values.iter().map(|f| f.abs()).sum(),
                inherited: values.iter().zip(shares).map(|(f, share)| f.abs() * share).sum(),
                error: 0.0,
            };
        }
        let mut total = integrate(self, width, values, shares);
        if span.scale == Scale::Smoothed {
            let [first, third] = self.jumps.map(|weights| (1..=ORDER).map(|i| weights[i] * values[i]).sum::<f64>());
            total.value -= first * (2.0 / width) / 24.0;
            total.error += third.abs() * (2.0 / width).powi(3) * 7.0 / 5760.0;
        }
        total
    }

    /// [`Rule::apply`] to the first `count` rows of `values`, from lane `first` on.
    pub fn apply_to_rows(&self, span: &Span, values: &Batch, count: usize, first: usize, shares: &[f64]) -> Vec<Total> {
        if matches!(span.scale, Scale::Summed | Scale::Smoothed) {
            return (0..count).map(|row| self.apply(span, &values.row(row)[first..][..NODES], shares)).collect();
        }
        let mut totals = vec![Total::default(); count];
        integrate_rows(self, &mut totals, span.length(), values, first, shares);
        totals
    }

    /// The integral of `values`, which are not negative, and nothing else.
    pub fn mass(&self, span: &Span, values: impl Fn(usize) -> f64) -> f64 {
        match span.scale {
            Scale::Summed => (0..span.length() as usize).map(values).sum(),
            _ => 0.5 * span.length() * (1..=ORDER).map(|i| self.weights[i] * values(i)).sum::<f64>(),
        }
    }

    /// [`Rule::apply`] for values that are themselves integrals.
    pub fn apply_nested(&self, span: &Span, inner: [Total; NODES]) -> Total {
        let size = self.mass(span, |i| inner[i].size);
        let inherited = self.mass(span, |i| inner[i].error + inner[i].inherited);
        Total { size, inherited, ..self.apply(span, &inner.map(|total| total.value), &[0.0; NODES]) }
    }
}
