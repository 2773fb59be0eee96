//! Scores whose values are those of the label of a matched set, or of a weight.

use super::Roles;
use super::names::{LOG_RATIO, SOURCE};
use super::sheet::Sheet;
use crate::message::{Flag, Message, message};

use crate::rules;
use crate::sample::marks::label_bits;
use foldhash::HashMap;

/// Rows on which a column's values are compared with those of a design.
const GLIMPSE: usize = 2000;

/// Those on which most columns fail already.
const FEW: usize = 50;

/// Up to so many of a column's first values on the data rows, side 0, or on the noise rows.
type Leading<'a> = dyn Fn(usize, usize) -> Vec<f64> + 'a;

impl Sheet {
    pub fn doubt_design(&mut self, roles: &Roles) {
        let Some(source) = self.column(SOURCE) else { return };
        let log_ratio = self.column(LOG_RATIO);
        let is_score = |&column: &usize| column != source && Some(column) != log_ratio && !self.is_label(column);
        let of_kind = |kind: f64| self.rows().map(|(_, row)| row).filter(move |row| row[source] == kind);
        let glimpses = [1.0, 0.0].map(|kind| Vec::from_iter(of_kind(kind).take(GLIMPSE)));
        let doubt = |column: usize| {
            self.doubt_score(column, roles, &|side, most| match most {
                ..=GLIMPSE => glimpses[side].iter().take(most).map(|row| row[column]).collect(),
                _ => of_kind([1.0, 0.0][side]).take(most).map(|row| row[column]).collect(),
            })
        };
        let doubts: Vec<_> = (0..self.width()).filter(is_score).filter_map(doubt).collect();
        self.warnings.extend(doubts);
    }

    fn doubt_score(&self, column: usize, roles: &Roles, leading: &Leading) -> Option<Message> {
        match self.column_name(column) {
            _ if (0..2).any(|side| leading(side, rules::TELLING_ROWS).len() < rules::TELLING_ROWS) => None,
            name if roles.sets.is_none() && labels_sets(leading) => Some(
                message!("{name} looks like the label of matched sets, which a plain fit ignores at the price of a bias"; Flag::Sets.set_to("if it is, give", &self.names[column])),
            ),
            name if roles.row_weights.is_none() && weighs(leading) => Some(
                message!("{name} looks like a weight, but is taken for a score"; Flag::RowWeights.set_to("if it is one, give", &self.names[column])),
            ),
            _ => None,
        }
    }
}

fn labels_sets(leading: &Leading) -> bool {
    // Most columns fail on a few rows: the noise has other values than the data, or they repeat among the data.
    let (data, noise) = (leading(0, GLIMPSE), leading(1, FEW));
    let lacks_labels = |may_be_one: &dyn Fn(f64) -> bool| {
        2 * noise.iter().filter(|&&value| value.fract() == 0.0 || may_be_one(value)).count() < noise.len()
    };
    let mut counts: HashMap<u64, [u32; 2]> = data.iter().map(|&value| (label_bits(value), [0; 2])).collect();
    if 10 * counts.len() < 9 * data.len() || lacks_labels(&|value| counts.contains_key(&label_bits(value))) {
        return false;
    }
    for side in 0..2 {
        for value in leading(side, usize::MAX) {
            counts.entry(label_bits(value)).and_modify(|count| count[side] += 1);
        }
    }
    10 * counts.values().filter(|count| count[0] == 1 && count[1] > 0).count() >= 9 * counts.len()
}

fn weighs(leading: &Leading) -> bool {
    if (0..2).all(|side| leading(side, FEW).windows(2).any(|pair| pair[0] != pair[1])) {
        return false;
    }
    let sides = [0, 1].map(|side| leading(side, GLIMPSE));
    let is_constant = |side: usize| sides[side].iter().all(|&value| value == sides[side][0]);
    let others = |side: usize| sides[1 - side].iter().filter(|&&value| value != sides[side][0]).count();
    (0..2).any(|side| is_constant(side) && 2 * others(side) > sides[1 - side].len())
        && sides.iter().flatten().all(|&value| value > 0.0)
}
