//! An axis: its range, the place of a value on it, and round numbers for its ticks.

use crate::format::short;

#[derive(Debug, Clone, Default)]
pub struct Axis {
    pub label: String,
    pub log: bool,
    /// Ends that are not given are fitted to the data.
    pub ends: [Option<f64>; 2],
    /// Ticks to use instead of round numbers.
    pub ticks: Vec<f64>,
    /// What those ticks are called, unless by their values.
    pub tick_names: Vec<String>,
}

/// An axis with its range settled, in logarithms if it is logarithmic.
pub struct Scale<'a> {
    pub axis: &'a Axis,
    low: f64,
    high: f64,
}

impl Axis {
    pub fn new(label: impl Into<String>, log: bool) -> Self {
        Self { label: label.into(), log, ..Self::default() }
    }

    pub fn between(self, low: f64, high: f64) -> Self {
        Self { ends: [Some(low), Some(high)], ..self }
    }

    fn transform(&self, value: f64) -> f64 {
        if self.log { value.log10() } else { value }
    }

    /// The range is always finite and never empty, whatever the values.
    pub fn scale(&self, values: impl Iterator<Item = f64>) -> Scale<'_> {
        let usable = |value: &f64| value.abs() < 1e300;
        let seen = values.map(|value| self.transform(value)).filter(usable);
        let (low, high) = seen
            .fold(None, |ends: Option<(f64, f64)>, v| {
                Some(ends.map_or((v, v), |(low, high)| (low.min(v), high.max(v))))
            })
            .unwrap_or((0.0, 1.0));
        let given = self.ends.map(|end| end.map(|end| self.transform(end)).filter(usable));
        let margin = 0.05 * (given[1].unwrap_or(high) - given[0].unwrap_or(low));
        let (low, high) = (given[0].unwrap_or(low - margin), given[1].unwrap_or(high + margin));
        let room = if high - low > 1e-11 * high.abs() + 1e-300 {
            0.0
        } else if self.log || low == 0.0 {
            0.1
        } else {
            0.1 * low.abs()
        };
        Scale { axis: self, low: low.min(high) - room, high: low.max(high) + room }
    }
}

impl Scale<'_> {
    /// Zero at the low end and one at the high end.
    pub fn share(&self, value: f64) -> f64 {
        (self.axis.transform(value) - self.low) / (self.high - self.low)
    }

    /// The share and the label of each tick.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        if !self.axis.tick_names.is_empty() {
            return self
                .axis
                .ticks
                .iter()
                .map(|&tick| self.share(tick))
                .zip(self.axis.tick_names.iter().cloned())
                .collect();
        }
        let decades = self.high - self.low;
        let labelled = |values: Vec<f64>, label: &dyn Fn(f64) -> String| {
            values.into_iter().map(|value| (self.share(value), label(value))).collect::<Vec<_>>()
        };
        let mut ticks = if !self.axis.ticks.is_empty() {
            labelled(self.axis.ticks.clone(), &short)
        } else if self.axis.log && decades > 0.9 {
            let multiples: &[f64] = if decades > 3.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
            let stride = (decades / 8.0).ceil() as i32;
            let powers = (self.low.floor() as i32..=self.high.ceil() as i32).filter(|power| power % stride == 0);
            let values = powers
                .flat_map(|power| multiples.iter().map(move |multiple| multiple * 10.0_f64.powi(power)))
                .collect();
            labelled(values, if decades > 3.0 || self.low < -4.0 || self.high > 6.0 { &power_label } else { &short })
        } else {
            let (low, high) =
                if self.axis.log { (10.0_f64.powf(self.low), 10.0_f64.powf(self.high)) } else { (self.low, self.high) };
            let decade = ((high - low) / 8.0).log10().floor();
            let step = [1.0, 2.0, 5.0, 10.0]
                .map(|multiple| multiple * 10.0_f64.powf(decade))
                .into_iter()
                .find(|step| (high - low) / step <= 8.5)
                .unwrap_or(high - low);
            let values = (0..10).map(|index| ((low / step - 1e-9).ceil() + f64::from(index)) * step + 0.0).collect();
            let decimals = (-(step.log10() + 1e-9).floor()).max(0.0) as usize;
            let plain = (1e-4..1e7).contains(&low.abs().max(high.abs()));
            labelled(values, &|value| if plain { format!("{value:.decimals$}") } else { short(value) })
        };
        ticks.retain(|(share, _)| (-1e-9..=1.0 + 1e-9).contains(share));
        ticks.iter_mut().for_each(|(_, label)| *label = label.replace('-', "−"));
        ticks
    }
}

/// Such as 2×10⁻⁵.
fn power_label(value: f64) -> String {
    let text = format!("{value:.0e}");
    let (digit, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    let raised: String = exponent.chars().filter_map(|c| "⁰¹²³⁴⁵⁶⁷⁸⁹⁻".chars().nth("0123456789-".find(c)?)).collect();
    if digit == "1" { format!("10{raised}") } else { format!("{digit}×10{raised}") }
}
