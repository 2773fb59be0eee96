//! The levels of a category, and a column for each.

use super::names::SOURCE;
use super::sheet::Sheet;
use crate::error::{Result, refuse};
use crate::format::{list, quote};
use crate::limits;
use crate::memory;
use crate::message::{Flag, message};
use crate::sample::SOURCES;
use crate::sample::marks::label_bits;
use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};

impl Sheet {
    /// Levels that differ only in case or in a final point are likely one.
    fn doubt_spellings(&mut self, column: usize, levels: &[(String, f64)]) {
        let mut seen = HashMap::new();
        let twins = levels
            .iter()
            .find_map(|(level, _)| Some((seen.insert(level.trim_end_matches('.').to_lowercase(), level)?, level)));
        if let Some((one, other)) = twins {
            let doubt = message!("{} has both {} and {} as levels", self.column_name(column), quote(one), quote(other); "if they are one, spell them alike");
            self.warnings.push(doubt);
        }
    }

    /// Remembers the levels that only one source has, whose coefficients would be infinite.
    pub(super) fn note_empty_levels(&mut self, column: usize, levels: &[(String, f64)]) {
        self.doubt_spellings(column, levels);
        let Some(source) = self.column(SOURCE) else { return };
        let seen: HashSet<(u64, bool)> =
            self.rows().map(|(_, row)| (label_bits(row[column]), row[source] == 1.0)).collect();
        for (index, (level, code)) in levels.iter().enumerate() {
            let lacking = [true, false].into_iter().position(|is_data| !seen.contains(&(label_bits(*code), is_data)));
            let (kind, name) = (
                if index == 0 { "reference level" } else { "level" },
                quote(&format!("{}={level}", self.names[column])),
            );
            self.marks
                .empty_levels
                .extend(lacking.map(|side| format!("no {} row has the {kind} {name}", SOURCES[side])));
        }
    }

    /// Each level with its code: in the order that was `fitted`, or else sorted by number or by `key` after any `reference`.
    pub(super) fn levels(
        &self,
        column: usize,
        reference: Option<&str>,
        fitted: Option<&[String]>,
        key: fn(&str) -> String,
    ) -> Result<Vec<(String, f64)>> {
        let codes: HashSet<u64> = self.rows().map(|(_, row)| label_bits(row[column])).collect();
        let mut levels: Vec<(String, f64)> =
            codes.into_iter().map(f64::from_bits).map(|code| (self.marks.word(code), code)).collect();
        levels.sort_by_cached_key(|level| (key(&level.0), level.0.clone()));
        if let Some(fitted) = fitted {
            if let Some((level, _)) = levels.iter().find(|level| !fitted.contains(&level.0)) {
                refuse!("{} has the level {}, which the fit has not seen", self.names.get(column).cloned().unwrap_or_else(|| self.column_name(column)), quote(level); "leave out those rows, or fit again with them");
            }
            let code = |word: &String| levels.iter().find(|level| level.0 == *word).map_or(f64::NAN, |level| level.1);
            return Ok(fitted.iter().map(|word| (word.clone(), code(word))).collect());
        }
        if !(2..=limits::PARAMETERS).contains(&levels.len()) {
            refuse!(
                "{} has {} levels, but a category needs 2 to {}", self.column_name(column), levels.len(), limits::PARAMETERS;
                "leave it out", "merge some levels"
            );
        }
        let as_number = |level: &(String, f64)| level.0.parse::<f64>().ok();
        let are_numbers = levels.iter().all(|level| as_number(level).is_some());
        let order =
            self.level_orders.iter().find(|order| order.0 == self.origins[column]).map_or(&[][..], |order| &order.1);
        let place = |level: &(String, f64)| order.iter().position(|known| known.trim() == level.0);
        let by_number = |a, b| {
            as_number(a).zip(as_number(b)).filter(|_| are_numbers).map_or(Ordering::Equal, |(a, b)| a.total_cmp(&b))
        };
        let mut ranked = Vec::from_iter(levels.iter().map(|level| (place(level), level)));
        ranked.sort_by(|a, b| a.0.cmp(&b.0).then_with(|| by_number(a.1, b.1)));
        let mut levels = Vec::from_iter(ranked.into_iter().map(|level| level.1.clone()));
        if let Some(reference) = reference {
            let first = self.find_level(column, &levels, reference)?;
            levels[..=first].rotate_right(1);
        }
        Ok(levels)
    }

    /// By its word, or else by its number.
    pub(super) fn find_level(&self, column: usize, levels: &[(String, f64)], wanted: &str) -> Result<usize> {
        let value = |text: &str| super::cell::number(text).map(|found| found.0);
        let by_number = || levels.iter().position(|level| value(wanted).is_some() && value(&level.0) == value(wanted));
        let Some(found) = levels.iter().position(|level| level.0 == wanted).or_else(by_number) else {
            let known = list(&Vec::from_iter(levels.iter().map(|level| level.0.as_str())));
            refuse!("{} never holds {}", self.column_name(column), quote(wanted); format!("give one of {known}"));
        };
        Ok(found)
    }

    /// Replaces an item's levels by their places, unless they are a few whole numbers. A fit may have fixed them.
    pub(super) fn number_levels(&mut self, column: usize, fitted: Option<&Vec<String>>) -> Result<()> {
        let (low, high) = self
            .rows()
            .fold((f64::MAX, f64::MIN), |(low, high), (_, row)| (low.min(row[column]), high.max(row[column])));
        let are_whole = || {
            self.rows().all(|(_, row)| row[column].fract() == 0.0 && row[column].abs() < 1e6)
                && high - low < limits::LEVELS as f64
        };
        if fitted.map_or_else(are_whole, Vec::is_empty) {
            self.marks.coding.items.push(Vec::new());
            return Ok(());
        }
        let (levels, width) = (self.levels(column, None, fitted.map(Vec::as_slice), str::to_string)?, self.width());
        if levels.len() > limits::LEVELS {
            refuse!("{} has {} levels, but an item has up to {}", self.column_name(column), levels.len(), limits::LEVELS; Flag::Columns.given("choose the items with"));
        }
        for cell in self.blocks.iter_mut().flat_map(|block| block.values.iter_mut().skip(column).step_by(width)) {
            *cell = levels.iter().position(|level| level.1 == *cell).unwrap_or(0) as f64;
        }
        self.doubt_spellings(column, &levels);
        self.marks.coding.items.push(levels.into_iter().map(|level| level.0).collect());
        Ok(())
    }

    /// Replaces a column by one for each of its levels but the first. A fit may have fixed them.
    pub(super) fn expand(
        &mut self,
        column: usize,
        reference: Option<&str>,
        known: &[(String, Vec<String>)],
    ) -> Result<()> {
        let Some(name) = self.names.get(column).cloned() else {
            refuse!("the columns have no names"; "give them those of the fit");
        };
        let fitted = known.iter().find(|pair| name.eq_ignore_ascii_case(&pair.0)).map(|pair| &pair.1[..]);
        let levels = self.levels(column, reference, fitted, str::to_string)?;
        self.marks.coding.levels.push((name, levels.iter().map(|level| level.0.clone()).collect()));
        self.note_empty_levels(column, &levels);
        let (width, added) = (self.width(), &levels[1..]);
        // The rows are held twice while they move into the table.
        memory::require(
            16.0 * (self.rows().count() * added.len()) as f64,
            "a score for each level",
            "merge some levels",
        )?;
        for block in &mut self.blocks {
            let widened = block.values.chunks(width).flat_map(|row| {
                let indicators = added.iter().map(move |level| f64::from(level.1 == row[column]));
                row[..column].iter().copied().chain(indicators).chain(row[column + 1..].iter().copied())
            });
            let mut values = Vec::with_capacity(block.values.len() / width * (width + added.len() - 1));
            values.extend(widened);
            block.values = values;
        }
        let (name, origin) = (self.names[column].clone(), self.origins[column]);
        self.names.splice(column..=column, added.iter().map(|level| format!("{name}={}", level.0)));
        self.origins.splice(column..=column, added.iter().map(|_| origin));
        Ok(())
    }
}
