//! The points of a sweep, in a fixed order, and its division into shards.

use crate::format::show;
use crate::report::values;
use std::ops::Range;

/// One `--vary`.
#[derive(Debug, Clone)]
pub struct Vary {
    pub(super) text: String,
    pub(super) name: String,
    from: f64,
    to: f64,
    /// The values themselves, in place of a range.
    listed: Vec<f64>,
    pub(super) count: usize,
    pub(super) log: bool,
    /// Whether the model takes only whole numbers for it.
    pub(super) whole: bool,
}

impl Vary {
    /// Reads NAME=FROM:TO:COUNT, with `:log` after it for a logarithmic scale, or NAME=A,B,… for these values.
    pub fn parse(text: &str) -> Result<Self, String> {
        const FORM: &str = "write NAME=FROM:TO:COUNT, with :log or without, or list the values, as in gamma=0.1:10:21:log or gamma=1,2,7";
        let (name, range) = text.split_once('=').ok_or(FORM)?;
        let (from, to, count, log) = match range.split(':').collect::<Vec<_>>()[..] {
            [list] => return Self::of_list(text, name, list),
            [from, to, count] => (from, to, count, false),
            [from, to, count, scale] if scale.eq_ignore_ascii_case("log") => (from, to, count, true),
            _ => return Err(FORM.into()),
        };
        let count = values::count::<1, 1_000_000_000>(count).map_err(|remedy| format!("for COUNT, {remedy}"))?;
        let (from, to) = (values::number(from)?, values::number(to)?);
        if log && (from <= 0.0 || to <= 0.0) {
            return Err("a log scale needs positive ends".into());
        }
        Ok(Self { text: text.into(), name: name.trim().into(), from, to, listed: Vec::new(), count, log, whole: false })
    }

    fn of_list(text: &str, name: &str, list: &str) -> Result<Self, String> {
        let listed = list.split(',').map(values::number).collect::<Result<Vec<_>, _>>()?;
        let mut sorted = listed.clone();
        sorted.sort_by(f64::total_cmp);
        if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(format!("{} is listed twice; give each value once", show(pair[0])));
        }
        // A chart takes the scale on which the values lie more evenly.
        let unevenness = |place: fn(f64) -> f64| {
            let gaps = || sorted.windows(2).map(|pair| place(pair[1]) - place(pair[0]));
            gaps().fold(0.0, f64::max) / gaps().fold(f64::INFINITY, f64::min)
        };
        let (from, to, log) =
            (sorted[0], sorted[sorted.len() - 1], sorted[0] > 0.0 && unevenness(f64::ln) < unevenness(|value| value));
        Ok(Self {
            text: text.into(),
            name: name.trim().into(),
            from,
            to,
            count: listed.len(),
            listed,
            log,
            whole: false,
        })
    }

    /// The indices of its two ends.
    pub(super) fn ends(&self) -> [usize; 2] {
        let place = |end: f64| self.listed.iter().position(|&value| value == end);
        [place(self.from).unwrap_or(0), place(self.to).unwrap_or(self.count - 1)]
    }

    pub(super) fn value(&self, index: usize) -> f64 {
        let (before, after) = (index as f64, (self.count - 1 - index) as f64);
        let blend = |from: f64, to: f64| (from * after + to * before) / (before + after);
        // Rounding must not move a point off a value such as alpha = 2, where the answer changes in kind.
        let tidy = |value: f64| format!("{value:.13e}").parse().unwrap_or(value);
        let value = match (index, self.log) {
            _ if !self.listed.is_empty() => self.listed[index],
            (0, _) => self.from,
            _ if index + 1 == self.count => self.to,
            (_, true) => tidy(blend(self.from.ln(), self.to.ln()).exp()),
            (_, false) => {
                Some(blend(self.from, self.to)).filter(|value| value.abs() > 1e-15 * self.from.abs()).map_or(0.0, tidy)
            }
        };
        if self.whole { value.round() } else { value }
    }
}

/// The index on each axis of point number `point`. The last axis moves fastest.
pub fn indices(axes: &[Vary], mut point: usize) -> Vec<usize> {
    let mut indices = vec![0; axes.len()];
    for (index, axis) in indices.iter_mut().zip(axes).rev() {
        (*index, point) = (point % axis.count, point / axis.count);
    }
    indices
}

/// Slice `number` of `count`, counted from one.
#[derive(Debug, Clone, Copy)]
pub struct Shard {
    pub(super) number: usize,
    pub(super) count: usize,
}

impl Shard {
    pub(super) const WHOLE: Self = Self { number: 1, count: 1 };

    /// Reads K/N.
    pub fn parse(text: &str) -> Result<Self, String> {
        let pair = text.split_once('/').and_then(|(number, count)| {
            Some(Self { number: number.trim().parse().ok()?, count: count.trim().parse().ok()? })
        });
        pair.filter(|shard| (1..=shard.count).contains(&shard.number))
            .ok_or_else(|| "write K/N with K from 1 to N, such as 2/8".into())
    }

    pub(super) fn points(&self, total: usize) -> Range<usize> {
        let end = |number: usize| (total as u128 * number as u128).div_ceil(self.count as u128) as usize;
        end(self.number - 1)..end(self.number)
    }
}
