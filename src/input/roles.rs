//! Columns that the user has named for what they say of their rows: its source, its set, its weight.

use super::names::{LOG_RATIO, SOURCE};
use super::role::Role;
use super::sheet::Sheet;
use super::{Shape, Wanted, selection};
use crate::error::{Refusal, Result, refuse};
use crate::format::{quote, show};
use crate::limits;
use crate::memory;
use crate::message::{Flag, message};
use crate::sample::SOURCES;
use crate::sample::marks::{Marks, label_bits};
use std::cmp::Ordering;
use std::collections::HashSet;

/// Each field is the flag of the same name, and names a column or counts it from one.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Roles {
    /// Tells data from noise.
    pub source: Option<String>,
    /// Stands for `log_ratio`.
    pub offset: Option<String>,
    /// Rows with one label are a data row and its own noise rows.
    pub sets: Option<String>,
    /// Rows with one label may depend on each other.
    pub groups: Option<String>,
    /// Importance or sampling weights.
    pub row_weights: Option<String>,
    /// Each level but the first is a score.
    pub categories: Vec<String>,
    /// A sampler's own values of the log-density.
    #[doc(hidden)]
    pub log_densities: Option<String>,
    /// Columns that `mbar` averages or bins, and that are no states.
    #[doc(hidden)]
    pub observables: Vec<String>,
    /// The levels that a fit has found in its categories, the reference first.
    pub(crate) levels: Vec<(String, Vec<String>)>,
}

/// The file's columns that are read, and the roles of some.
pub struct Chosen {
    pub origins: Vec<usize>,
    pub roles: Vec<(usize, Role)>,
    /// Those that the user has named as variables or scores, whatever they are called.
    pub named: Vec<usize>,
}

impl Roles {
    pub(super) const NONE: &'static Self = &Self {
        source: None,
        offset: None,
        sets: None,
        groups: None,
        row_weights: None,
        categories: Vec::new(),
        log_densities: None,
        observables: Vec::new(),
        levels: Vec::new(),
    };

    fn named(&self) -> impl Iterator<Item = (&String, Role)> {
        let single = [
            (&self.source, Role::Source),
            (&self.offset, Role::Offset),
            (&self.sets, Role::Set),
            (&self.groups, Role::Group),
            (&self.row_weights, Role::Weight),
            (&self.log_densities, Role::LogDensity),
        ];
        let several = self
            .categories
            .iter()
            .map(|name| (name, Role::Category))
            .chain(self.observables.iter().map(|name| (name, Role::Observable)));
        single.into_iter().filter_map(|(name, role)| Some((name.as_ref()?, role))).chain(several)
    }

    /// The flags that are given.
    pub(crate) fn flags(&self) -> impl Iterator<Item = Flag> {
        self.named().map(|(_, role)| role.flag())
    }

    /// Whether a table may lack `log_ratio`.
    pub(super) fn replace_log_ratio(&self) -> bool {
        self.source.is_some() || self.offset.is_some() || self.sets.is_some()
    }
}

impl Chosen {
    pub fn role(&self, origin: usize) -> Option<Role> {
        self.roles.iter().find(|role| role.0 == origin).map(|role| role.1)
    }
}

impl Wanted<'_> {
    /// `columns` are those of `--columns`. Without them, all from `first` on are read.
    pub(super) fn choose(
        &self,
        columns: Option<&[String]>,
        names: &[String],
        width: usize,
        first: usize,
    ) -> Result<Chosen> {
        let origins = columns.map_or_else(
            || Ok((first..width).collect()),
            |columns| selection::resolve(columns, names, width, self.shape),
        )?;
        let named = columns
            .filter(|_| self.shape != Shape::States)
            .unwrap_or_default()
            .iter()
            .filter_map(|text| selection::find(text.trim(), names, width).ok());
        let mut chosen = Chosen { origins, roles: Vec::new(), named: named.collect() };
        for (name, role) in self.roles.named() {
            let origin = selection::find(name.trim(), names, width)?;
            // Sets can be their own groups, and a group can have a score of its own.
            if let Some(other) = chosen
                .role(origin)
                .filter(|other| *other == role || !(other.holds_words() && role.holds_words()))
                .filter(|_| role != Role::Observable)
            {
                refuse!([other.flag(), role.flag()] "both name column {}", origin + 1; "give each its own");
            }
            chosen.roles.push((origin, role));
            if !chosen.origins.contains(&origin) {
                let place = if columns.is_none() { 0 } else { chosen.origins.len() };
                chosen.origins.insert(place, origin);
            }
        }
        Ok(chosen)
    }
}

impl Sheet {
    /// Takes out the columns that only mark their rows, and gives the others their usual names and forms.
    pub(super) fn apply_roles(&mut self, shape: Shape, known: &[(String, Vec<String>)]) -> Result<()> {
        let roles = std::mem::take(&mut self.roles);
        let place = |sheet: &Self, origin: usize| sheet.origins.iter().position(|&kept| kept == origin).unwrap_or(0);
        if shape == Shape::Table && self.names.is_empty() && !roles.is_empty() {
            self.names = self.origins.iter().map(|origin| format!("column{}", origin + 1)).collect();
        }
        // A row without weight is no part of the sample.
        if let Some(column) = roles.iter().find(|role| role.1 == Role::Weight).map(|role| place(self, role.0)) {
            if let Some((line, row)) = self.rows().find(|(_, row)| !(0.0..f64::INFINITY).contains(&row[column])) {
                refuse!("{} holds the weight {}", self.cell(line, column), show(row[column]); "give weights from zero up, and not their logarithms");
            }
            let largest = self.rows().map(|(_, row)| row[column]).fold(0.0, f64::max);
            self.retain(|row| row[column] > 1e-30 * largest);
        }
        let stays = |origin: usize| {
            let mut its = roles.iter().filter(|role| role.0 == origin).peekable();
            its.peek().is_none()
                || its.any(|role| matches!(role.1, Role::Source | Role::Offset | Role::Category | Role::Observable))
        };
        let kept: Vec<usize> = (0..self.width()).filter(|&column| stays(self.origins[column])).collect();
        if kept.is_empty() {
            refuse!("no column is left for the values themselves");
        }
        let placed: Vec<(usize, Role)> = roles.iter().map(|&(origin, role)| (place(self, origin), role)).collect();
        let marks = self.take_marks(&placed, &kept, shape)?;
        roles
            .iter()
            .filter(|role| role.1 == Role::Category)
            .try_for_each(|role| self.expand(place(self, role.0), known))?;
        let Marks { words, empty_levels, levels, .. } = std::mem::take(&mut self.marks);
        self.marks = Marks { words, empty_levels, levels, ..marks };
        Ok(())
    }

    /// Checks the columns that have these roles and keeps only those `kept`, in one pass.
    fn take_marks(&mut self, roles: &[(usize, Role)], kept: &[usize], shape: Shape) -> Result<Marks> {
        let (mut marks, width) = (Marks::default(), self.width());
        // A noise row needs no group.
        let source = roles
            .iter()
            .find(|role| role.1 == Role::Source)
            .map(|role| role.0)
            .or(self.column(SOURCE))
            .filter(|_| shape == Shape::Table);
        for index in 0..self.blocks.len() {
            for &(column, role) in roles {
                let block = &self.blocks[index];
                let values = block.values.chunks_exact(width).map(|row| row[column]);
                let is_faulty = |row: &[f64]| match role {
                    Role::Group if source.is_some_and(|source| row[source] == 0.0) => false,
                    _ if role.holds_words() => row[column].is_nan(),
                    _ => !row[column].is_finite() && role != Role::Offset,
                };
                if let Some(row) = block.values.chunks_exact(width).position(is_faulty) {
                    refuse!("{} is missing or infinite", self.cell(block.lines[row], column); "fill it in or remove the row");
                }
                match role {
                    Role::Set => marks.sets.extend(values),
                    Role::Group => marks.groups.extend(values),
                    Role::Weight => marks.weights.extend(values),
                    Role::LogDensity => marks.log_densities.extend(values),
                    _ => {}
                }
            }
            if kept.len() < width {
                self.blocks[index].select(kept, width);
            }
        }
        for &(column, role) in roles {
            match role {
                Role::Observable => marks.observables.push(self.origins[column]),
                Role::Source => self.names[column] = SOURCE.into(),
                Role::Offset => self.names[column] = LOG_RATIO.into(),
                _ => {}
            }
        }
        self.select_names(kept);
        Ok(marks)
    }

    /// Remembers the levels that only one source has, whose coefficients would be infinite.
    fn note_empty_levels(&mut self, column: usize, levels: &[(String, f64)]) {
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

    /// Replaces a column by one for each of its levels but the first. A fit may have fixed them.
    fn expand(&mut self, column: usize, known: &[(String, Vec<String>)]) -> Result<()> {
        let codes: HashSet<u64> = self.rows().map(|(_, row)| label_bits(row[column])).collect();
        let mut levels: Vec<(String, f64)> =
            codes.into_iter().map(f64::from_bits).map(|code| (self.marks.word(code), code)).collect();
        let as_number = |level: &(String, f64)| level.0.parse::<f64>().ok();
        let are_numbers = levels.iter().all(|level| as_number(level).is_some());
        let order =
            self.level_orders.iter().find(|order| order.0 == self.origins[column]).map_or(&[][..], |order| &order.1);
        let place = |level: &(String, f64)| order.iter().position(|known| known.trim() == level.0);
        let by_number = |a, b| {
            as_number(a).zip(as_number(b)).filter(|_| are_numbers).map_or(Ordering::Equal, |(a, b)| a.total_cmp(&b))
        };
        levels.sort_by_cached_key(|level| level.0.clone());
        let mut ranked = Vec::from_iter(levels.iter().map(|level| (place(level), level)));
        ranked.sort_by(|a, b| a.0.cmp(&b.0).then_with(|| by_number(a.1, b.1)));
        let mut levels = Vec::from_iter(ranked.into_iter().map(|level| level.1.clone()));
        if let Some((name, fitted)) =
            known.iter().find(|pair| self.names.get(column).is_some_and(|name| name.eq_ignore_ascii_case(&pair.0)))
        {
            if let Some((level, _)) = levels.iter().find(|level| !fitted.contains(&level.0)) {
                refuse!("{name} has the level {}, which the fit has not seen", quote(level); "leave out those rows, or fit again with them");
            }
            let code = |word: &String| levels.iter().find(|level| level.0 == *word).map_or(f64::NAN, |level| level.1);
            levels = fitted.iter().map(|word| (word.clone(), code(word))).collect();
        }
        if self.names.is_empty() {
            refuse!("the columns have no names"; "give them those of the fit");
        }
        self.marks.levels.push((self.names[column].clone(), levels.iter().map(|level| level.0.clone()).collect()));
        if !(2..=limits::PARAMETERS).contains(&levels.len()) {
            return Err(Refusal::Input(message!(
                "{} has {} levels, but a category needs 2 to {}",
                self.column_name(column),
                levels.len(),
                limits::PARAMETERS
            )));
        }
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
