//! Columns that the user has named for what they say of their rows: its source, its set, its weight.

use super::names::{LOG_RATIO, SOURCE, is_label, marks_row_names, suggests_log_noise};
use super::role::{Role, Roles};
use super::sheet::Sheet;
use super::terms::Expansion;
use super::{Shape, Wanted, selection};
use crate::error::{Refusal, Result, refuse};
use crate::format::show;
use crate::message::{Flag, Message, Topic, message};
use crate::numeric::random::split_mix;
use crate::sample::as_infinite;
use crate::sample::marks::label_bits;
use std::collections::HashSet;

/// The file's columns that are read, and the roles of some.
pub struct Chosen {
    pub origins: Vec<usize>,
    pub roles: Vec<(usize, Role)>,
    /// Those that the user has named as variables or scores, whatever they are called.
    pub named: Vec<usize>,
}

impl Chosen {
    pub fn role(&self, origin: usize) -> Option<Role> {
        self.roles.iter().find(|role| role.0 == origin).map(|role| role.1)
    }
}

impl Roles {
    /// The file's column for each role. Those of covariates and terms come last.
    fn find(&self, names: &[String], width: usize) -> Result<Vec<(usize, Role)>> {
        let (find, mut found) = (|name: &str| selection::find(name.trim(), names, width), Vec::new());
        for (text, role) in self.named() {
            match role {
                Role::Category if self.has_terms() => {}
                Role::Source | Role::Category => {
                    let (origin, value) = selection::find_with_value(text, names, width)?;
                    found.push((origin, if role == Role::Source && value.is_some() { Role::Marker } else { role }));
                }
                Role::Set if !names.contains(text) => {
                    text.split(',').try_for_each(|name| find(name).map(|origin| found.push((origin, role))))?;
                }
                _ => found.push((find(text)?, role)),
            }
        }
        let mut read =
            self.sums()?.iter().flat_map(|sum| sum.1.columns()).map(|name| find(&name)).collect::<Result<Vec<_>>>()?;
        let mut seen = HashSet::new();
        read.retain(|origin| seen.insert(*origin));
        let is_mentioned = |origin: &usize| names.get(*origin).is_some_and(|name| self.mentioned.contains(name));
        let is_open = self.is_design && self.given.is_empty() && self.coding.aliased.is_none();
        let is_given = |origin: &usize| match is_open {
            true => is_mentioned(origin) || (self.linear.is_empty() && (self.mentioned.is_empty() || names.is_empty())),
            false => is_mentioned(origin) && read.contains(origin) && !found.contains(&(*origin, Role::Given)),
        };
        let is_variable = |origin: &usize| names.get(*origin).is_none_or(|name| !marks_row_names(name));
        let further =
            Vec::from_iter((0..width).filter(is_variable).filter(is_given).map(|origin| (origin, Role::Given)));
        Ok([found, further, read.into_iter().map(|origin| (origin, Role::Term)).collect()].concat())
    }
}

impl Wanted<'_> {
    /// `columns` are those of `--columns`. Without them, those that a formula with covariates names are read, or else all from
    /// `first` on.
    pub(super) fn choose(
        &self,
        columns: Option<&[String]>,
        names: &[String],
        width: usize,
        first: usize,
    ) -> Result<Chosen> {
        let roles = self.roles.find(names, width)?;
        let is_response = |&(origin, name): &(usize, &String)| {
            self.roles.mentioned.contains(name) && roles.iter().all(|role| role.0 != origin)
        };
        let mentioned = Vec::from_iter(names.iter().enumerate().filter(is_response).map(|found| found.1.clone()));
        let columns = columns.or((!mentioned.is_empty() && !self.roles.are_tied).then_some(&mentioned));
        let origins = match columns {
            _ if self.roles.is_design => Vec::new(),
            Some(columns) => selection::resolve(columns, names, width, self.shape)?,
            None => (first..width).collect(),
        };
        let named = columns
            .filter(|_| self.shape != Shape::States)
            .unwrap_or_default()
            .iter()
            .filter_map(|text| selection::find(text.trim(), names, width).ok());
        let mut chosen = Chosen { origins, roles: Vec::new(), named: named.collect() };
        for (origin, role) in roles {
            let is_covariate = matches!(role, Role::Given | Role::Term);
            // Sets can be their own groups, and a group or a weight can have a score of its own.
            let clashes = |other: &Role| match is_covariate {
                true => *other == role || other.flag() == Flag::Source,
                false => role != Role::Observable && (*other == role || !(other.holds_words() && role.holds_words())),
            };
            if let Some(other) = chosen.role(origin).filter(clashes) {
                refuse!([other.flag(), role.flag()] "both name column {}", origin + 1; "give each its own");
            }
            chosen.roles.push((origin, role));
            chosen.named.extend(is_covariate.then_some(origin));
            if !chosen.origins.contains(&origin) {
                let place = if columns.is_none() { 0 } else { chosen.origins.len() };
                chosen.origins.insert(place, origin);
            }
        }
        let is_item = |origin: &usize| {
            let is_mark =
                names.get(*origin).is_some_and(|name| is_label(name) || (*origin == 0 && marks_row_names(name)));
            self.roles.has_items && chosen.role(*origin).is_none() && (!is_mark || chosen.named.contains(origin))
        };
        let items = Vec::from_iter(chosen.origins.iter().copied().filter(is_item));
        chosen.roles.extend(items.into_iter().map(|origin| (origin, Role::Item)));
        if self.roles.is_design && chosen.roles.is_empty() {
            refuse!("the formula names none of its columns"; "write it in the covariates' names");
        }
        Ok(chosen)
    }
}

impl Sheet {
    /// Takes out the columns that only mark their rows, and gives the others their usual names and forms.
    pub(super) fn apply_roles(&mut self, shape: Shape, flags: &Roles) -> Result<()> {
        let roles = std::mem::take(&mut self.roles);
        let with = |wanted: Role| Vec::from_iter(roles.iter().filter(|role| role.1 == wanted).map(|role| role.0));
        if self.names.is_empty() && !roles.is_empty() && (shape == Shape::Table || flags.has_covariates()) {
            self.name_columns(shape, &with(Role::Given));
        }
        let placed: Vec<(usize, Role)> = roles.iter().map(|&(origin, role)| (self.place_of(origin), role)).collect();
        placed.iter().try_for_each(|&(column, role)| self.convert(column, role, flags))?;
        let expansion = flags.has_terms().then(|| Expansion::begin(self, flags)).transpose()?;
        let is_source = |role: &&(usize, Role)| role.1.flag() == Flag::Source;
        let source =
            placed.iter().find(is_source).map(|role| role.0).or(self.column(SOURCE)).filter(|_| shape == Shape::Table);
        if flags.drops_missing {
            self.drop_missing(&placed, source)?;
        }
        // A row without weight is no part of the sample.
        if let Some(&(column, _)) = placed.iter().find(|role| role.1 == Role::Weight) {
            let is_faulty = |weight: f64| !weight.is_nan() && !(0.0..f64::INFINITY).contains(&weight);
            if let Some((line, row)) = self.rows().find(|(_, row)| is_faulty(row[column])) {
                refuse!("{} holds the weight {}", self.cell(line, column), show(row[column]); "give weights from zero up, and not their logarithms");
            }
            let largest = self.rows().map(|(_, row)| row[column]).fold(0.0, f64::max);
            self.retain(|row| row[column].is_nan() || row[column] > 1e-30 * largest);
        }
        let only_marks = |role: Role| matches!(role, Role::Set | Role::Group | Role::Weight | Role::LogDensity);
        let stays = |origin: usize| {
            let mut its = roles.iter().filter(|role| role.0 == origin).peekable();
            its.peek().is_none() || its.any(|role| !only_marks(role.1))
        };
        let kept: Vec<usize> = (0..self.width()).filter(|&column| stays(self.origins[column])).collect();
        if kept.is_empty() {
            refuse!(
                "every column is a label or a weight, so no column is left for the values themselves";
                "add a column of values"
            );
        }
        self.take_marks(&placed, &kept, source)?;
        for (item, origin) in with(Role::Item).into_iter().enumerate() {
            self.number_levels(self.place_of(origin), flags.coding.items.get(item))?;
        }
        if let Some(expansion) = expansion {
            let mut read = with(Role::Given);
            read.extend(with(Role::Term).into_iter().filter(|origin| !with(Role::Given).contains(origin)));
            return expansion.finish(self, shape, &with(Role::Given), &read);
        }
        for (text, origin) in flags.categories.iter().zip(with(Role::Category)) {
            let reference =
                text.split_once('=').filter(|_| !self.file_names.contains(text)).map(|_| self.column_and_value(text));
            self.expand(self.place_of(origin), reference.transpose()?.and_then(|found| found.1), &flags.coding.levels)?;
        }
        Ok(())
    }

    /// Covariates are u, or u1, u2 and so on.
    fn name_columns(&mut self, shape: Shape, given: &[usize]) {
        let mut responses = 0;
        let name = |origin: &usize| match given.iter().position(|covariate| covariate == origin) {
            _ if shape == Shape::Table => format!("column{}", origin + 1),
            Some(_) if given.len() == 1 => "u".into(),
            Some(place) => format!("u{}", place + 1),
            None => {
                responses += 1;
                format!("x{responses}")
            }
        };
        self.names = self.origins.iter().map(name).collect();
    }

    /// Gives a source its zeros and ones, and an offset its sign.
    fn convert(&mut self, column: usize, role: Role, flags: &Roles) -> Result<()> {
        let width = self.width();
        let marked = match (role, &flags.source) {
            (Role::Marker, Some(text)) => {
                let codes: HashSet<u64> =
                    self.rows().map(|(_, row)| row[column]).filter(|code| !code.is_nan()).map(label_bits).collect();
                let mut values =
                    Vec::from_iter(codes.into_iter().map(f64::from_bits).map(|code| (self.marks.word(code), code)));
                values.sort_by(|a, b| a.0.cmp(&b.0));
                Some(values[self.find_level(column, &values, self.column_and_value(text)?.1.unwrap_or_default())?].1)
            }
            (Role::LogNoise, _) => None,
            (Role::Offset, _) if self.names.get(column).is_some_and(|name| suggests_log_noise(name)) => {
                let doubt = Message::from(format!(
                    "{} is added to the scores, but the log of the noise's density must be subtracted",
                    self.column_name(column)
                ));
                self.warnings.push(doubt.or(Flag::LogNoise.set_to("if it holds that, give", &self.names[column])));
                return Ok(());
            }
            _ => return Ok(()),
        };
        let cells = self.blocks.iter_mut().flat_map(|block| block.values.iter_mut().skip(column).step_by(width));
        cells
            .filter(|cell| !cell.is_nan())
            .for_each(|cell| *cell = marked.map_or(-*cell, |code| f64::from(*cell == code)));
        Ok(())
    }

    /// A noise row needs no group, and a row without weight no scores.
    fn drop_missing(&mut self, roles: &[(usize, Role)], source: Option<usize>) -> Result<()> {
        let role = |column: usize| roles.iter().rev().find(|role| role.0 == column).map(|role| role.1);
        let is_offset = |column: &usize| matches!(role(*column), Some(Role::Offset | Role::LogNoise));
        let offset = (0..self.width()).find(is_offset).or(self.column(LOG_RATIO));
        let is_used =
            |&column: &usize| !self.is_label(column) && self.names.get(column).is_none_or(|name| !name.is_empty());
        let used = Vec::from_iter((0..self.width()).filter(is_used).map(|column| (column, role(column))));
        let is_whole = |row: &[f64]| {
            used.iter().all(|&(column, role)| {
                !row[column].is_nan()
                    || match role {
                        Some(Role::Group) => source.is_some_and(|source| row[source] == 0.0),
                        None => {
                            Some(column) != source
                                && offset.is_some_and(|offset| as_infinite(row[offset]).is_infinite())
                        }
                        _ => false,
                    }
            })
        };
        self.marks.dropped =
            self.rows().enumerate().filter(|(_, (_, row))| !is_whole(row)).map(|found| found.0).collect();
        if !self.marks.dropped.is_empty() {
            self.retain(is_whole);
        }
        if self.rows().next().is_none() {
            refuse!("every row has an empty cell"; Flag::Columns.given("leave out the emptiest columns with"));
        }
        Ok(())
    }

    /// Checks the columns that have these roles and keeps only those `kept`, in one pass.
    fn take_marks(&mut self, roles: &[(usize, Role)], kept: &[usize], source: Option<usize>) -> Result<()> {
        let (width, sets) =
            (self.width(), Vec::from_iter(roles.iter().filter(|role| role.1 == Role::Set).map(|role| role.0)));
        for index in 0..self.blocks.len() {
            let block = &self.blocks[index];
            for &(column, role) in roles {
                let values = block.values.chunks_exact(width).map(|row| row[column]);
                let is_faulty = |row: &[f64]| match role {
                    Role::Group if source.is_some_and(|source| row[source] == 0.0) => false,
                    Role::Offset | Role::LogNoise => false,
                    _ if role.holds_words() => row[column].is_nan(),
                    _ => !row[column].is_finite(),
                };
                if let Some(row) = block.values.chunks_exact(width).position(is_faulty) {
                    let fault = message!("{} is missing or infinite", self.cell(block.lines[row], column); "fill it in or remove the row");
                    let is_missing = block.values[row * width + column].is_nan();
                    return Err(Refusal::Input(if is_missing { fault.on(Topic::Missing) } else { fault }));
                }
                match role {
                    Role::Group => self.marks.groups.extend(values),
                    Role::Weight => self.marks.weights.extend(values),
                    Role::LogDensity => self.marks.log_densities.extend(values),
                    _ => {}
                }
            }
            for row in block.values.chunks_exact(width).filter(|_| !sets.is_empty()) {
                let joined = |code: f64, &column: &usize| {
                    (split_mix(split_mix(label_bits(code), 0) ^ label_bits(row[column]), 1) >> 11) as f64
                };
                let code = sets[1..].iter().fold(row[sets[0]], joined);
                if sets.len() > 1 && self.marks.sets.last() != Some(&code) {
                    let words = Vec::from_iter(sets.iter().map(|&column| self.marks.word(row[column])));
                    self.marks.words.insert(code.to_bits(), words.join(", "));
                }
                self.marks.sets.push(code);
            }
            if kept.len() < width {
                self.blocks[index].select(kept, width);
            }
        }
        let named = |wanted: Role| {
            Vec::from_iter(
                roles.iter().filter(|role| role.1 == wanted).filter_map(|role| self.names.get(role.0).cloned()),
            )
        };
        self.marks.finer_sets = [named(Role::Group), named(Role::Set)].concat().join(",");
        for &(column, role) in roles {
            match role {
                Role::Observable => self.marks.observables.push(self.origins[column]),
                Role::Source | Role::Marker => self.names[column] = SOURCE.into(),
                Role::Offset | Role::LogNoise => self.names[column] = LOG_RATIO.into(),
                _ => {}
            }
        }
        self.select_names(kept);
        Ok(())
    }
}
