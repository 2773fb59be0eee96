//! Reads rows as a fit read its own: the same columns, roles and levels.

use super::FittedModel;
use crate::error::{Result, refuse};
use crate::format::quote;
use crate::input::{Loaded, Origin, Roles};
use crate::message::{Flag, Message, message};
use crate::model::recipe::ModelOptions;
use crate::sample::observations::Observations;
use crate::sample::order::RowOrder;
use crate::table::Table;
use nalgebra::DMatrix;
use std::path::Path;

/// How a fit's file was read.
#[derive(Clone, Default)]
pub struct Reading {
    /// A name for each variable or score, which is empty if it had none.
    pub variables: Vec<String>,
    pub columns: Option<Vec<String>>,
    pub rows: RowOrder,
    pub roles: Roles,
    pub has_offset: bool,
}

impl Reading {
    pub fn names(&self) -> Option<&[String]> {
        self.variables.iter().all(|name| !name.is_empty()).then_some(&self.variables[..])
    }

    /// The columns of a table that are scores as they stand.
    fn plain_scores(&self) -> Vec<String> {
        let is_level = |name: &str| {
            self.roles
                .levels
                .iter()
                .any(|(column, levels)| levels.iter().any(|level| name == format!("{column}={level}")))
        };
        self.variables.iter().filter(|name| !is_level(name)).cloned().collect()
    }

    fn categories(&self) -> Roles {
        let levels = self.roles.levels.clone();
        Roles { categories: levels.iter().map(|pair| pair.0.clone()).collect(), levels, ..Roles::default() }
    }

    /// With the `given` groups and weights, or else those of the fit if the file has such columns.
    fn with_layout<T>(
        &self,
        given: &Roles,
        base: Roles,
        warn: &dyn Fn(Message),
        read: impl Fn(&Roles) -> Result<Loaded<T>>,
    ) -> Result<T> {
        let bare = Roles { groups: given.groups.clone(), row_weights: given.row_weights.clone(), ..base };
        let (groups, weights) = (
            bare.groups.clone().or(self.roles.groups.clone()),
            bare.row_weights.clone().or(self.roles.row_weights.clone()),
        );
        let whole = Roles { groups, row_weights: weights, ..bare.clone() };
        let found = read(&whole).or_else(|error| {
            let found = Some(&bare).filter(|bare| **bare != whole).and_then(|bare| read(bare).ok()).ok_or(error)?;
            warn(message!("the fit had groups or weights that these rows lack, so they count alike and as independent"; Flag::Groups.given("give"), Flag::RowWeights.given("")));
            Ok::<_, crate::error::Refusal>(found)
        });
        Ok(found?.report_to(warn))
    }

    fn order(&self, given: &ModelOptions) -> RowOrder {
        if given.rows == RowOrder::Auto { self.rows } else { given.rows }
    }

    /// By the variables' names, or by position in a file that has none.
    pub fn observations(&self, given: &ModelOptions, file: &Path, warn: &dyn Fn(Message)) -> Result<Observations> {
        let columns = given.columns.as_deref().or(self.names()).or(self.columns.as_deref());
        let read = |roles: &Roles| {
            let origin = Origin { roles, ..given.origin(file) };
            origin.rows(columns).or_else(|error| {
                let unnamed = given.columns.is_none().then(|| origin.rows(None).ok()).flatten();
                unnamed.filter(|found| found.value.names.is_empty()).ok_or(error)
            })
        };
        let mut found = self.with_layout(&given.roles, Roles::default(), warn, read)?.rows(self.order(given));
        found.names = if found.values.ncols() == self.variables.len() { self.variables.clone() } else { Vec::new() };
        Ok(found)
    }

    pub(super) fn table(&self, given: &ModelOptions, file: &Path, warn: &dyn Fn(Message)) -> Result<Table> {
        let Roles { source, offset, sets, .. } = self.roles.clone();
        let read = |roles: &Roles| Origin { roles, ..given.origin(file) }.table(Some(&self.plain_scores()));
        Ok(self
            .with_layout(&given.roles, Roles { source, offset, sets, ..self.categories() }, warn, read)?
            .rows(self.order(given)))
    }
}

impl FittedModel {
    /// The place of each of its variables among `names`.
    pub(super) fn places_in(&self, names: &[String]) -> Result<Vec<usize>> {
        let place = |name: &String| match names.iter().position(|found| found.eq_ignore_ascii_case(name)) {
            Some(loose) => Ok(names.iter().position(|found| found == name).unwrap_or(loose)),
            None => refuse!("the rows have no column {}", quote(name); "give the columns that were fitted"),
        };
        self.reading.variables.iter().map(place).collect()
    }

    /// The rows of `--data` or `--table` to evaluate, if either is given, and any offset of each.
    pub(crate) fn rows_to_evaluate(
        &self,
        given: &ModelOptions,
        warn: &dyn Fn(Message),
    ) -> Result<Option<(Observations, Vec<f64>)>> {
        let (reading, is_table) = (&self.reading, self.is_table());
        let file = match (&given.data, &given.table) {
            (None, None) if given.columns.is_some() => {
                refuse!([Flag::Columns] "applies to a table and to data"; "remove it")
            }
            (None, None) => return Ok(None),
            (Some(file), _) if !is_table => {
                return Ok(Some((
                    Reading { roles: Roles::default(), ..reading.clone() }.observations(given, file, warn)?,
                    Vec::new(),
                )));
            }
            (_, Some(_)) if is_table && given.columns.is_some() => {
                refuse!([Flag::Columns] "does not apply to the fit of a table, which knows its columns"; "remove it")
            }
            (_, Some(file)) if is_table => file,
            _ => {
                refuse!("this is the fit of {}", if is_table { "a table" } else { "observations" }; if is_table { Flag::Table } else { Flag::Data }.given("give the rows with"))
            }
        };
        let (roles, offset) = (reading.categories(), reading.roles.offset.clone().unwrap_or("log_ratio".into()));
        let read = |extra: &[String]| {
            let columns = [extra, &reading.plain_scores()].concat();
            Origin { roles: &roles, ..given.origin(file) }.rows(Some(if columns.is_empty() {
                &roles.categories
            } else {
                &columns
            }))
        };
        let with_offset = reading.has_offset.then(|| read(std::slice::from_ref(&offset)).ok()).flatten();
        let has_offset = with_offset.is_some();
        let found = with_offset.map_or_else(|| read(&[]), Ok)?.report_to(warn);
        if reading.has_offset && !has_offset {
            warn(message!(
                "the rows have no finite column {}, so their log-ratios leave out the offset",
                quote(&offset)
            ));
        }
        let places = self.places_in(&found.names)?;
        let scores = DMatrix::from_fn(found.values.nrows(), places.len(), |row, k| found.values[(row, places[k])]);
        Ok(Some((
            Observations::new(scores),
            if has_offset { found.values.column(0).iter().copied().collect() } else { Vec::new() },
        )))
    }
}
