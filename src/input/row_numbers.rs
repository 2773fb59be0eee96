//! Tells a column that numbers the rows from one that holds data.

use super::Shape;
use super::names::{marks_row_names, suggests_row_numbers};
use super::sheet::Sheet;
use crate::message::{Flag, message};

/// Fewer rows or distinct values than this are no evidence.
const FEW: usize = 5;
/// Rows from which a headerless column of distinct whole numbers is suspect.
const MANY: usize = 20;

/// What to do with a column, and what to say about it.
enum Reading {
    Data(Option<&'static str>),
    RowNumbers(Option<&'static str>),
}

/// Removes the columns that only number the rows. A file that was read and saved again has several.
pub fn remove(sheet: &mut Sheet, shape: Shape) {
    let mut kept = Vec::new();
    for column in 0..sheet.width() {
        let remaining = sheet.width() - column + kept.len();
        let reading =
            if remaining > 1 { read(sheet, column, kept.is_empty(), remaining, shape) } else { Reading::Data(None) };
        let (Reading::Data(remark) | Reading::RowNumbers(remark)) = reading;
        let remedy = match shape {
            Shape::Square => "save the matrix alone".into(),
            _ => Flag::Columns.given("say which to use with"),
        };
        let remark = remark.map(|remark| message!("{} {remark}", sheet.column_name(column); remedy));
        sheet.warnings.extend(remark);
        kept.extend(matches!(reading, Reading::Data(_)).then_some(column));
    }
    if kept.len() < sheet.width() {
        sheet.select(&kept);
    }
}

fn read(sheet: &Sheet, column: usize, leading: bool, width: usize, shape: Shape) -> Reading {
    let name = sheet.names.get(column).map(String::as_str);
    let (certain, likely) = (leading && name.is_some_and(marks_row_names), name.is_some_and(suggests_row_numbers));
    // The energies of a state can be whole numbers too.
    let has_role = sheet.named.contains(&sheet.origins[column])
        || name.is_some_and(|name| shape.needs(name))
        || (shape == Shape::States && !certain && !likely);
    if has_role || !(leading || likely) {
        return Reading::Data(None);
    }
    let values = || sheet.rows().map(|(_, row)| row[column]);
    if !values().all(|value| value.fract() == 0.0 && value >= 0.0) {
        let has_numbers = values().any(|value| value.fract() != 0.0 && !value.is_nan());
        let remark = has_numbers.then_some("has no name, so it is ignored as row names although it holds numbers");
        return if certain { Reading::RowNumbers(remark) } else { Reading::Data(None) };
    }
    let (count, first) = (values().count(), values().next().unwrap_or(0.0));
    let counts = first <= 1.0 && values().enumerate().all(|(index, value)| value == first + index as f64);
    let plausible = if shape == Shape::Square { width > count } else { count >= FEW };
    let distinct = || {
        let mut sorted: Vec<f64> = values().collect();
        sorted.sort_unstable_by(f64::total_cmp);
        sorted.dedup();
        sorted.len()
    };
    // X is R's name for an unnamed column, and also everybody's for a first coordinate.
    let is_coordinate = name == Some("X") && sheet.names.iter().any(|other| other == "Y");
    match name {
        _ if certain || (counts && likely && name != Some("X")) => Reading::RowNumbers(None),
        _ if counts && plausible => Reading::RowNumbers(Some("only counts the rows, so it is ignored")),
        _ if shape == Shape::Square => {
            if likely && plausible {
                Reading::RowNumbers(None)
            } else {
                Reading::Data(None)
            }
        }
        Some(name) if likely => {
            let (many, is_outer_level) = (distinct() >= FEW.max(count / 4), leading && name == "level_0");
            if is_outer_level || (many && !is_coordinate && (name != "X" || distinct() * 2 >= count)) {
                Reading::RowNumbers(Some("looks like row numbers, so it is ignored"))
            } else {
                Reading::Data(
                    (distinct() > 2 && (many || name != "X")).then_some("could be row numbers, but is read as data"),
                )
            }
        }
        None if count >= MANY && distinct() == count => {
            Reading::Data(Some("could be row numbers, but is read as data"))
        }
        _ => Reading::Data(None),
    }
}
