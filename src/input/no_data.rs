//! The numbers that rasters and surveys write where they have no value.

use super::sheet::Sheet;
use crate::error::{Result, refuse};
use crate::format::{short, show};
use crate::message::message;
use crate::rules;
use std::ops::Range;

/// Codes that could also be measurements.
const CODES: [f64; 13] = [
    -99.0,
    -999.0,
    -9999.0,
    -99999.0,
    -999_999.0,
    -32768.0,
    -32767.0,
    -2_147_483_648.0,
    -2_147_483_647.0,
    9999.0,
    99999.0,
    32767.0,
    65535.0,
];

impl Sheet {
    /// Refuses a cell that is beyond all reason in its column, and warns of a usual code that lies far from the others.
    /// Only rows that are `used` count.
    pub fn check_no_data_values(&mut self, columns: Range<usize>, is_used: impl Fn(&[f64]) -> bool) -> Result<()> {
        let (mut lows, mut highs) = (vec![f64::INFINITY; columns.len()], vec![f64::NEG_INFINITY; columns.len()]);
        for (_, row) in self.rows().filter(|(_, row)| is_used(row)) {
            for ((low, high), &value) in lows.iter_mut().zip(&mut highs).zip(&row[columns.clone()]) {
                (*low, *high) = (if value < *low { value } else { *low }, if value > *high { value } else { *high });
            }
        }
        let ends =
            columns.zip(lows.into_iter().zip(highs)).flat_map(|(column, (low, high))| [(column, low), (column, high)]);
        let is_huge = |value: f64| (rules::NO_DATA.0..f64::INFINITY).contains(&value.abs());
        for (column, value) in ends.filter(|&(_, value)| is_huge(value) || CODES.contains(&value)) {
            let cells = || self.rows().filter(|(_, row)| is_used(row)).map(|(line, row)| (line, row[column]));
            // A code may have been rounded to single precision in some rows.
            let is_code = |cell: f64| (cell.abs() / value.abs() - 1.0).abs() < 1e-5;
            let others = cells().map(|cell| cell.1).filter(|&cell| !is_code(cell));
            let (low, high) =
                others.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), cell| (low.min(cell), high.max(cell)));
            let (count, line) = (
                cells().filter(|cell| is_code(cell.1)).count(),
                cells().find(|cell| cell.1 == value).map_or(0, |cell| cell.0),
            );
            let more = if count > 1 { format!(", as do {} more rows", count - 1) } else { String::new() };
            let finding = format!(
                "{} holds {}{more}, which looks like a code for no data, as the other rows lie between {} and {}",
                self.cell(line, column),
                show(value),
                short(low),
                short(high)
            );
            if low <= high && is_huge(value) && value.abs() > rules::NO_DATA.1 * low.abs().max(high.abs()) {
                refuse!("{finding}"; "fill it in or remove the row");
            }
            if low < high && !is_huge(value) && (low - value).max(value - high) > high - low {
                self.warnings.push(message!("{finding}"; "if it is one, fill it in or remove the row"));
            }
        }
        Ok(())
    }
}
