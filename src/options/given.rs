//! The value of an option as a front end has it. Each conversion fails with what to give instead.

use crate::fit::noise_size::NoiseSize;
use crate::format::show;
use crate::inference::FittedModel;
use crate::input::Frame;
use crate::limits;
use crate::report::{SavedFit, Shard, Vary, values};
use crate::space::Support;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

type Result<T> = std::result::Result<T, String>;

#[derive(Debug, Clone)]
pub enum Given {
    /// An end of an interval that is left open.
    Nothing,
    Switch(bool),
    Whole(i128),
    Number(f64),
    /// Any value can be text, as it is in a terminal.
    Text(String),
    Path(PathBuf),
    List(Vec<Given>),
    /// Values with a role each, such as from, to and count.
    Tuple(Vec<Given>),
    Named(Vec<(String, Given)>),
    Frame(Frame),
    /// The JSON of `fit-g2`.
    Fitted(String),
    Saved(Arc<FittedModel>),
}

impl fmt::Display for Given {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |items: &[Given], mark| items.iter().map(Given::to_string).collect::<Vec<_>>().join(mark);
        f.write_str(&match self {
            Self::Nothing => String::new(),
            Self::Switch(on) => on.to_string(),
            Self::Whole(value) => value.to_string(),
            Self::Number(value) => show(*value),
            Self::Text(text) => text.clone(),
            Self::Path(path) => path.display().to_string(),
            Self::List(items) => joined(items, ","),
            Self::Tuple(items) => joined(items, ":"),
            Self::Named(pairs) => {
                pairs.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(",")
            }
            Self::Frame(_) => "<array>".into(),
            Self::Fitted(_) | Self::Saved(_) => "<fit>".into(),
        })
    }
}

impl Given {
    fn real(&self) -> Option<f64> {
        match self {
            Self::Whole(value) => Some(*value as f64),
            Self::Number(value) => Some(*value).filter(|value| !value.is_nan()),
            Self::Text(text) => values::extended(text),
            _ => self.sole()?.real(),
        }
    }

    fn parts(&self) -> Option<&[Self]> {
        if let Self::List(parts) | Self::Tuple(parts) = self { Some(parts) } else { None }
    }

    fn sole(&self) -> Option<&Self> {
        if let [sole] = self.parts()? { Some(sole) } else { None }
    }

    pub fn switch(&self) -> Result<bool> {
        if let Self::Switch(on) = self { Ok(*on) } else { Err("give true or false".into()) }
    }

    pub fn number(&self) -> Result<f64> {
        values::finite(self.real())
    }

    pub fn positive(&self) -> Result<f64> {
        values::above_zero(self.real())
    }

    pub fn count<const LEAST: u64, const MOST: u64>(&self) -> Result<usize> {
        if let Self::Text(text) = self {
            values::count::<LEAST, MOST>(text)
        } else {
            values::whole(self.real(), LEAST, MOST)
        }
    }

    pub fn sample_size(&self) -> Result<usize> {
        self.count::<1, { limits::PLANNED_POINTS }>()
    }

    pub fn noise_size(&self) -> Result<NoiseSize> {
        if let Self::Text(text) = self { values::noise_size(text) } else { self.sample_size().map(NoiseSize::Count) }
    }

    pub fn seed(&self) -> Result<u64> {
        self.to_string().parse().map_err(|_| format!("give a whole number from 0 to {}", u64::MAX))
    }

    pub fn text(&self) -> Result<String> {
        match self {
            Self::Text(_) | Self::Path(_) | Self::Whole(_) | Self::Number(_) => Ok(self.to_string()),
            _ => self.sole().ok_or("give text")?.text(),
        }
    }

    pub fn path(&self) -> Result<PathBuf> {
        match self {
            Self::Path(path) => Ok(path.clone()),
            Self::Text(text) if !text.is_empty() => Ok(text.into()),
            _ => Err("give the name of a file".into()),
        }
    }

    /// By its name in any letter case.
    pub fn choice<T: Copy>(&self, choices: &[(&str, &str, T)]) -> Result<T> {
        let names = || choices.iter().map(|choice| choice.0).collect::<Vec<_>>().join(", ");
        let found = choices.iter().find(|choice| self.text().is_ok_and(|text| choice.0.eq_ignore_ascii_case(&text)));
        found.map(|choice| choice.2).ok_or_else(|| format!("give one of {}", names()))
    }

    /// Each item of a list, or of a text with commas.
    pub fn each<T>(&self, convert: &impl Fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        match (self, self.parts()) {
            (Self::Text(text), _) => text.split(',').map(|item| convert(&Self::Text(item.into()))).collect(),
            (_, Some(parts)) => {
                let lists = parts.iter().map(|part| part.each(convert)).collect::<Result<Vec<_>>>()?;
                Ok(lists.into_iter().flatten().collect())
            }
            _ => Ok(vec![convert(self)?]),
        }
    }

    /// Each item of a list, whatever commas it holds.
    pub fn all<T>(&self, convert: impl Fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        self.parts().unwrap_or(std::slice::from_ref(self)).iter().map(convert).collect()
    }

    pub fn saved_fit(&self) -> Result<SavedFit> {
        if let Self::Saved(fitted) = self {
            Ok(SavedFit::Loaded(fitted.clone()))
        } else {
            self.path().map(SavedFit::File)
        }
    }

    pub fn level(&self) -> Result<f64> {
        self.real()
            .filter(|level| *level > 0.0 && *level < 1.0)
            .ok_or("give a share between 0 and 1, such as 0.95".into())
    }

    /// A formula without a name is its own.
    pub fn named_formulas(&self) -> Result<Vec<(String, String)>> {
        let split = |item: &Self| {
            let text = item.text()?;
            let (name, formula) =
                text.split_once('=').filter(|(name, _)| !name.contains('`')).unwrap_or((&text, &text));
            Ok((name.trim().into(), formula.into()))
        };
        match self {
            Self::Named(pairs) => pairs.iter().map(|(name, formula)| Ok((name.clone(), formula.text()?))).collect(),
            _ => self.all(split),
        }
    }

    /// Each a name and its terms.
    pub fn predictors(&self) -> Result<Vec<(String, String)>> {
        let is_name =
            |name: &str| name.starts_with(char::is_alphabetic) && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        let split = |item: &Self| {
            Ok(item
                .text()?
                .split_once([':', '~'])
                .map_or_else(Default::default, |(name, terms)| (name.trim().into(), terms.into())))
        };
        let found: Vec<(String, String)> =
            if let Self::Named(_) = self { self.named_formulas() } else { self.all(split) }?;
        Some(found)
            .filter(|found| found.iter().all(|pair| is_name(&pair.0)))
            .ok_or("write a name and its terms, as in 'eta: a + b'".into())
    }

    pub fn column(&self) -> Result<String> {
        self.text().map_err(|_| "give the name or the number of a column".into())
    }

    /// The name of a column may hold a comma, if it comes in a list.
    pub fn columns(&self) -> Result<Vec<String>> {
        let name = |part: &Self| Ok(part.to_string());
        self.parts().map_or_else(|| self.each(&name), |parts| parts.iter().map(name).collect())
    }

    pub fn parameters(&self) -> Result<Vec<(String, f64)>> {
        match self {
            Self::Named(pairs) => pairs.iter().map(|(name, value)| Ok((name.trim().into(), value.number()?))).collect(),
            _ => self.each(&|item| values::parameter(&item.text()?)),
        }
    }

    pub fn supports(&self) -> Result<Vec<Support>> {
        const FORM: &str = "give (low, high), circle, sphere or simplex, or one for each variable";
        let end = |end: &Self, open: f64| if let Self::Nothing = end { Some(open) } else { end.real() };
        let pair = |given: &Self| match given.parts()? {
            [low, high] if low.parts().is_none() => {
                Some(Support::Interval((end(low, f64::NEG_INFINITY)?, end(high, f64::INFINITY)?)))
            }
            _ => None,
        };
        let typed = |item: &Self| {
            item.text().and_then(|text| {
                Support::named(&text).map_or_else(|| values::interval(&text).map(Support::Interval), Ok)
            })
        };
        match (pair(self), self.parts()) {
            (Some(pair), _) => Ok(vec![pair]),
            (_, Some(parts)) if !parts.iter().all(|part| matches!(part, Self::Text(_))) => parts
                .iter()
                .map(|part| if let Self::Text(_) = part { typed(part) } else { pair(part).ok_or(FORM.into()) })
                .collect(),
            _ => self.each(&typed),
        }
    }

    /// A report records an axis as text, so each is read from that text.
    pub fn axes(&self) -> Result<Vec<Vary>> {
        let axis = |(name, span): &(String, Self)| match span {
            Self::List(parts) if parts.iter().any(|part| matches!(part, Self::Text(_))) => {
                Vary::parse(&format!("{name}={}", Self::Tuple(parts.clone())))
            }
            _ => Vary::parse(&format!("{name}={span}")),
        };
        match self {
            Self::Named(spans) => spans.iter().map(axis).collect(),
            _ => self.all(|axis| Vary::parse(&axis.text()?)),
        }
    }

    pub fn profile(&self) -> Result<(String, (f64, f64, usize))> {
        let text = self.parts().map_or_else(|| self.to_string(), |parts| Self::Tuple(parts.into()).to_string());
        let [bins, high, low, name] = text.rsplitn(4, ':').collect::<Vec<_>>()[..] else {
            return Err("give the column, the low end, the high end and the number of bins".into());
        };
        let [low, high] = [low, high].map(|end| values::finite(values::extended(end)));
        Some((name.to_string(), (low?, high?, values::count::<1, { limits::PROFILE_BINS }>(bins)?)))
            .filter(|(_, bins)| bins.0 < bins.1)
            .ok_or("give a low end below the high end".into())
    }

    pub fn shard(&self) -> Result<Shard> {
        match self.parts() {
            Some([number, count]) => Shard::parse(&format!("{number}/{count}")),
            _ => Shard::parse(&self.text()?),
        }
    }
}
