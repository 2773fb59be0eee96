//! The coordinates in which a family of noises is searched.

use crate::numeric::global_search::Range;

/// One key of the noise, as a function of a coordinate that is zero at the data.
pub struct SearchAxis {
    pub key: String,
    pub range: Range,
    pub value: Box<dyn Fn(f64) -> f64 + Sync>,
}

impl SearchAxis {
    pub fn new(key: &str, (low, high, step): (f64, f64, f64), value: impl Fn(f64) -> f64 + Sync + 'static) -> Self {
        Self { key: key.into(), range: Range { low: low.min(0.0), high: high.max(0.0), step }, value: Box::new(value) }
    }

    pub fn logarithmic(key: &str, centre: f64, (low, high): (f64, f64), step: f64) -> Self {
        Self::new(key, ((low / centre).ln(), (high / centre).ln(), step), move |t| centre * t.exp())
    }
}
