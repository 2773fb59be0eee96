//! A space as `--support` states it.

use super::{Domain, Ends};
use crate::error::{Result, refuse};
use crate::format::short;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Support {
    Interval(Ends),
    Circle,
    Sphere,
    Simplex,
}

const NAMES: [(&str, Support); 3] =
    [("circle", Support::Circle), ("sphere", Support::Sphere), ("simplex", Support::Simplex)];

impl Support {
    pub fn named(text: &str) -> Option<Self> {
        NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim())).map(|found| found.1)
    }

    /// Whether one of these makes a whole of all variables.
    pub fn ties(list: &[Self]) -> bool {
        list.iter().any(|support| matches!(support, Self::Sphere | Self::Simplex))
    }

    pub fn ends(self) -> Option<Ends> {
        if let Self::Interval(ends) = self { Some(ends) } else { None }
    }

    /// As it is typed, with each end as `number` writes it.
    pub fn text(self, number: fn(f64) -> String) -> String {
        let name = || NAMES.iter().filter(|found| found.1 == self).map(|found| found.0).collect();
        self.ends().map_or_else(name, |(low, high)| format!("{}:{}", number(low), number(high)))
    }

    pub fn summary(self) -> String {
        format!(", on {}{}", if self.ends().is_some() { "" } else { "the " }, self.text(short))
    }

    /// Of so many variables, from one support for all or one for each.
    pub fn domain(list: &[Self], dim: usize) -> Result<Domain> {
        if list.len() != 1 && list.len() != dim {
            refuse!("{} supports for {dim} variables", list.len(); "give one for all, or one for each");
        }
        let each = Vec::from_iter(list.iter().cycle().take(dim).map(|support| support.ends()));
        Ok(match list.iter().find(|support| matches!(support, Self::Sphere | Self::Simplex)) {
            Some(whole) if list.iter().any(|support| support != whole) => {
                refuse!("the {} is the support of all variables together", whole.text(short); "give no other beside it")
            }
            Some(Self::Sphere) => Domain::Sphere,
            Some(_) => Domain::Simplex,
            None => each.iter().copied().collect::<Option<_>>().map_or(Domain::Angles(each), Domain::Intervals),
        })
    }
}
