//! Arrays and data frames that are already in memory, read as a file of them would be.

use super::Wanted;
use super::cell::{number_or_word, text_value, word};
use super::names::{CHAIN, SOURCE};
use super::role::Role;
use super::roles::Chosen;
use super::sheet::{BLOCK_VALUES, Block, Sheet};
use crate::error::{Error, Refusal, Result, refuse};
use crate::format::quote;
use crate::memory;
use crate::message::Message;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// Rows that stand for a file's content. Clones share them.
#[derive(Clone)]
pub struct Frame(Arc<Vec<(String, Field)>>);

/// What one name of a data frame holds.
#[derive(Clone)]
#[non_exhaustive]
pub enum Field {
    /// So many numbers in each row, row by row.
    Numbers(usize, Vec<f64>),
    /// A word in each row.
    Text(Vec<String>),
    /// A word in each row, and all the words in their own order.
    Levels(Vec<String>, Vec<String>),
    /// Why it cannot be used, which matters only if it is chosen.
    Unreadable(String),
}

impl Field {
    fn width(&self) -> usize {
        if let Self::Numbers(width, _) = self { (*width).max(1) } else { 1 }
    }

    fn rows(&self) -> Result<usize> {
        match self {
            Self::Numbers(_, values) => Ok(values.len() / self.width()),
            Self::Text(words) | Self::Levels(words, _) => Ok(words.len()),
            Self::Unreadable(reason) => Err(Refusal::Input(reason.into())),
        }
    }
}

impl Frame {
    /// `values` go row by row. There is a name for each column, or none.
    pub fn new(names: Vec<String>, width: usize, values: Vec<f64>) -> Result<Self, Error> {
        if width == 0 || !values.len().is_multiple_of(width) || ![0, width].contains(&names.len()) {
            refuse!(
                "{} numbers and {} names do not make rows of {width} columns", values.len(), names.len();
                "give whole rows, and one name for each column or none"
            );
        }
        if names.is_empty() {
            return Ok(Self::of_fields(vec![(String::new(), Field::Numbers(width, values))]));
        }
        let column = |k: usize| Field::Numbers(1, values.iter().skip(k).step_by(width).copied().collect());
        Ok(Self::of_fields(names.into_iter().zip((0..width).map(column)).collect()))
    }

    /// The columns of a field with several are numbered after its name.
    pub fn of_fields(fields: Vec<(String, Field)>) -> Self {
        Self(Arc::new(fields))
    }

    /// An array whose last index moves fastest: (row), (row, variable), or (chain, draw, variable, …).
    pub fn of_array(shape: &[usize], values: Vec<f64>) -> Result<Self, Error> {
        if shape.is_empty() || values.is_empty() || values.len() != shape.iter().product::<usize>() {
            refuse!("the array has the shape {shape:?}"; "give a row for each sample");
        }
        let &[chains, draws, _, ..] = shape else { return Self::new(Vec::new(), values.len() / shape[0], values) };
        let labels = (0..chains * draws).map(|row| (row / draws) as f64).collect();
        let width = values.len() / (chains * draws);
        let variables = (if width == 1 { "x1" } else { "x" }.into(), Field::Numbers(width, values));
        Ok(Self::of_fields(vec![variables, (CHAIN[0].into(), Field::Numbers(1, labels))]))
    }

    /// The same with one more column, whose rows are in the same order. Its name is in angle brackets.
    #[must_use]
    pub fn with_column(&self, name: &str, values: Vec<f64>) -> Self {
        self.with_field(name, Field::Numbers(1, values))
    }

    /// [`Frame::with_column`] for any field.
    #[must_use]
    pub fn with_field(&self, name: &str, field: Field) -> Self {
        let named = |(name, field): &(String, Field)| match name.is_empty() {
            true => (if field.width() == 1 { "x1" } else { "x" }.into(), field.clone()),
            false => (name.clone(), field.clone()),
        };
        Self::of_fields(self.0.iter().map(named).chain([(name.into(), field)]).collect())
    }

    pub(super) fn to_sheet(&self, wanted: Wanted) -> Result<Sheet> {
        let mut names = Vec::new();
        let mut places: Vec<(usize, usize)> = Vec::new();
        for (index, (name, field)) in self.0.iter().enumerate() {
            let numbered = |k: usize| if field.width() == 1 { name.clone() } else { format!("{name}{}", k + 1) };
            names.extend((0..field.width()).filter(|_| !name.is_empty() || self.0.len() > 1).map(numbered));
            places.extend((0..field.width()).map(|k| (index, k)));
        }
        let spelled = wanted.columns.map(|chosen| self.spelled_out(chosen));
        let Chosen { origins, roles, named } = wanted.choose(spelled.as_deref(), &names, places.len(), 0)?;
        let places: Vec<(usize, usize)> = origins.iter().map(|&origin| places[origin]).collect();
        let rows = self.common_rows(&places)?;
        wanted.check_upright(rows, places.len())?;
        memory::require(8.0 * (rows * places.len()) as f64, "reading it", "use fewer rows")?;
        let (mut sheet, length) = (Sheet::new(&names, origins, "row"), BLOCK_VALUES.div_ceil(places.len().max(1)));
        let mut words = HashMap::new();
        let order = |(place, &origin): (&(usize, usize), &usize)| match &self.0[place.0].1 {
            Field::Levels(_, levels) => Some((origin, levels.clone())),
            _ => None,
        };
        sheet.level_orders = places.iter().zip(&sheet.origins).filter_map(order).collect();
        (sheet.roles, sheet.named) = (roles, named);
        let block = |first: usize| self.block(first..rows.min(first + length), &places, &sheet, &mut words);
        sheet.blocks = (0..rows).step_by(length).map(block).collect::<Result<_>>()?;
        sheet.marks.words = words;
        Ok(sheet)
    }

    /// The name of a field with several columns stands for them all, and so does its number among named fields.
    fn spelled_out(&self, chosen: &[String]) -> Vec<String> {
        let is_array = self.0.iter().filter(|(name, _)| name != CHAIN[0] && !name.starts_with('<')).count() == 1;
        let columns = |text: &String| {
            let by_number = || text.parse::<usize>().ok().filter(|_| !is_array)?.checked_sub(1);
            let index = self.0.iter().position(|(name, _)| name == text && !name.is_empty()).or_else(by_number);
            match index.and_then(|index| self.0.get(index)) {
                Some((name, field)) if field.width() > 1 => (1..=field.width()).map(|k| format!("{name}{k}")).collect(),
                Some((name, _)) if self.0.iter().any(|(_, field)| field.width() > 1) => vec![name.clone()],
                _ => vec![text.clone()],
            }
        };
        chosen.iter().flat_map(columns).collect()
    }

    fn common_rows(&self, places: &[(usize, usize)]) -> Result<usize> {
        let Some((first, field)) = places.first().map(|place| &self.0[place.0]) else { return Ok(0) };
        for (name, other) in places.iter().map(|place| &self.0[place.0]) {
            if other.rows()? != field.rows()? {
                refuse!(
                    "{} has {} rows, but {} has {}", quote(name), other.rows()?, quote(first), field.rows()?;
                    "give every column one row for each sample"
                );
            }
        }
        field.rows()
    }

    fn block(
        &self,
        rows: Range<usize>,
        places: &[(usize, usize)],
        sheet: &Sheet,
        known: &mut HashMap<u64, String>,
    ) -> Result<Block> {
        let (mut values, mut column) = (vec![0.0; rows.len() * places.len()], 0);
        for run in places.chunk_by(|a, b| *b == (a.0, a.1 + 1)) {
            let (name, field) = &self.0[run[0].0];
            let role = sheet.roles.iter().find(|role| role.0 == sheet.origins[column]).map(|role| role.1);
            let name = if role == Some(Role::Source) { SOURCE } else { name };
            for (row, cells) in rows.clone().zip(values.chunks_mut(places.len())) {
                match field {
                    Field::Numbers(width, numbers) => {
                        cells[column..][..run.len()].copy_from_slice(&numbers[row * width + run[0].1..][..run.len()]);
                    }
                    Field::Text(words) | Field::Levels(words, _) if role.is_some_and(Role::holds_words) => {
                        cells[column] = word(words[row].trim(), known)
                    }
                    Field::Text(words) | Field::Levels(words, _) if role.is_some_and(Role::holds_either) => {
                        cells[column] = number_or_word(words[row].trim(), known)
                    }
                    Field::Text(words) | Field::Levels(words, _) => {
                        let placed = |fault: Message| Refusal::Input(fault.of(&sheet.cell(row + 1, column)));
                        cells[column] = text_value(name, words[row].trim()).map_err(placed)?;
                    }
                    Field::Unreadable(_) => {}
                }
            }
            column += run.len();
        }
        Ok(Block { values, lines: rows.map(|row| row + 1).collect() })
    }
}

impl std::fmt::Debug for Frame {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Frame({} columns)", self.0.iter().map(|(_, field)| field.width()).sum::<usize>())
    }
}
