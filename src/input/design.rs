//! Scores whose values are those of the label of a matched set, or of a weight.

use super::Roles;
use super::names::{LOG_RATIO, SOURCE, is_label};
use super::sheet::Sheet;
use crate::message::{Flag, Message, message};
use crate::rules;
use crate::sample::marks::label_bits;
use foldhash::{HashMap, HashMapExt};

/// Rows on which a column's values are compared with those of a design.
const GLIMPSE: usize = 2000;

/// A column's values on the data rows and on the noise rows.
type Sides = [Vec<f64>; 2];

impl Sheet {
    pub fn doubt_design(&mut self, roles: &Roles) {
        let Some(source) = self.column(SOURCE) else { return };
        let log_ratio = self.column(LOG_RATIO);
        let is_score =
            |&column: &usize| column != source && Some(column) != log_ratio && !is_label(&self.names[column]);
        let of_kind = |kind: f64| self.rows().map(|(_, row)| row).filter(move |row| row[source] == kind);
        let glimpses = [1.0, 0.0].map(|kind| Vec::from_iter(of_kind(kind).take(GLIMPSE)));
        let doubt = |column: usize| {
            self.doubt_score(column, roles, |most| match most {
                GLIMPSE => glimpses.each_ref().map(|rows| rows.iter().map(|row| row[column]).collect()),
                _ => [1.0, 0.0].map(|kind| of_kind(kind).take(most).map(|row| row[column]).collect()),
            })
        };
        let doubts: Vec<_> = (0..self.width()).filter(is_score).filter_map(doubt).collect();
        self.warnings.extend(doubts);
    }

    /// `leading` gives up to so many of the column's first values.
    pub fn doubt_score(&self, column: usize, roles: &Roles, leading: impl Fn(usize) -> Sides) -> Option<Message> {
        let glimpse = leading(GLIMPSE);
        match self.column_name(column) {
            _ if glimpse.iter().any(|values| values.len() < rules::TELLING_ROWS) => None,
            name if roles.sets.is_none() && labels_sets(&glimpse, || leading(usize::MAX)) => Some(
                message!("{name} looks like the label of matched sets, which a plain fit ignores at the price of a bias"; Flag::Sets.set_to("if it is, give", &self.names[column])),
            ),
            name if roles.row_weights.is_none() && weighs(&glimpse) => Some(
                message!("{name} looks like a weight, but is taken for a score"; Flag::RowWeights.set_to("if it is one, give", &self.names[column])),
            ),
            _ => None,
        }
    }
}

fn labels_sets([data, noise]: &Sides, all: impl FnOnce() -> Sides) -> bool {
    let mut counts: HashMap<u64, [u32; 2]> = HashMap::with_capacity(GLIMPSE);
    counts.extend(data.iter().map(|&value| (label_bits(value), [0; 2])));
    // Most columns fail on a few rows: their values repeat among the data, or the noise has others.
    let is_near = |&&value: &&f64| counts.contains_key(&label_bits(value)) || value.fract() == 0.0;
    if 10 * counts.len() < 9 * data.len() || 2 * noise.iter().take(50).filter(is_near).count() < noise.len().min(50) {
        return false;
    }
    for (side, values) in all().into_iter().enumerate() {
        values.into_iter().for_each(|value| _ = counts.entry(label_bits(value)).and_modify(|count| count[side] += 1));
    }
    10 * counts.values().filter(|count| count[0] == 1 && count[1] > 0).count() >= 9 * counts.len()
}

fn weighs(sides: &Sides) -> bool {
    let is_constant = |side: usize| sides[side].iter().all(|&value| value == sides[side][0]);
    let others = |side: usize| sides[1 - side].iter().filter(|&&value| value != sides[side][0]).count();
    (0..2).any(|side| is_constant(side) && 2 * others(side) > sides[1 - side].len())
        && sides.iter().flatten().all(|&value| value > 0.0)
}
