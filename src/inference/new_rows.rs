//! Reads rows as a fit read its own: the same columns, roles and levels.

use super::FittedModel;
use crate::error::{Refusal, Result, refuse};
use crate::format::quote;
use crate::input::{Loaded, Origin, Roles};
use crate::message::{Flag, Message, Topic, message};
use crate::model::recipe::ModelOptions;
use crate::sample::covariates::Covariates;
use crate::sample::observations::Observations;
use crate::sample::order::RowOrder;
use crate::table::Table;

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
    /// Their number and their predictors.
    pub covariates: Covariates,
}

impl Reading {
    pub fn names(&self) -> Option<&[String]> {
        self.variables.iter().all(|name| !name.is_empty()).then_some(&self.variables[..])
    }

    /// Takes over how these rows got their covariates.
    pub fn learn_terms(&mut self, Observations { covariates, coding, .. }: &Observations) {
        self.covariates =
            Covariates { count: covariates.count, predictors: covariates.predictors.clone(), ..Covariates::default() };
        (self.roles.given, self.roles.coding) = (covariates.given.clone(), coding.clone());
    }

    /// The variables that are not covariates.
    pub fn responses(&self) -> &[String] {
        &self.variables[..self.variables.len() - self.covariates.count]
    }

    /// What makes the fit's covariates or scores from a file's columns.
    fn terms(&self, given: &Roles) -> Roles {
        let Roles { given: covariates, linear, terms, coding, drops_missing, .. } = self.roles.clone();
        Roles {
            given: covariates,
            linear,
            terms,
            has_items: !coding.items.is_empty(),
            coding,
            drops_missing: drops_missing || given.drops_missing,
            ..Roles::default()
        }
    }

    /// The columns of a table that are scores as they stand.
    fn plain_scores(&self) -> Vec<String> {
        let is_level = |name: &str| {
            self.roles
                .coding
                .levels
                .iter()
                .any(|(column, levels)| levels.iter().any(|level| name == format!("{column}={level}")))
        };
        self.variables.iter().filter(|name| !is_level(name)).cloned().collect()
    }

    /// The same for a table, whose categories are its factors unless it has terms.
    fn scores(&self, given: &Roles) -> Roles {
        let factors = self.roles.coding.levels.iter().filter(|_| self.roles.terms.is_none());
        Roles { categories: factors.map(|pair| pair.0.clone()).collect(), ..self.terms(given) }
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
        let columns = given.columns.as_deref().or(self.names().map(|_| self.responses())).or(self.columns.as_deref());
        let read = |roles: &Roles| {
            let origin = Origin { roles, ..given.origin(file) };
            origin.rows(columns).or_else(|error| {
                // The fit's own file may have had no names either, and its covariates at other places.
                let as_fitted = || {
                    origin
                        .rows(self.columns.as_deref())
                        .ok()
                        .filter(|found| self.covariates.count > 0 && found.value.names == self.variables)
                };
                let error = match error {
                    Refusal::Input(cause) if cause.topic == Topic::NoColumn && given.columns.is_none() => {
                        Refusal::Input(
                            cause.instead(Flag::Columns.given("name it as in the fit, or choose the variables with")),
                        )
                    }
                    other => other,
                };
                given.columns.is_none().then(|| as_fitted().or_else(|| self.by_position(origin))).flatten().ok_or(error)
            })
        };
        let mut found = self.with_layout(&given.roles, self.terms(&given.roles), warn, read)?.rows(self.order(given));
        found.names = if found.values.ncols() == self.variables.len() { self.variables.clone() } else { Vec::new() };
        found.covariates.count = self.covariates.count.min(found.values.ncols());
        Ok(found)
    }

    /// All columns of a file without names, where no terms need any.
    fn by_position(&self, origin: Origin) -> Option<Loaded<Observations>> {
        let roles = Roles { given: Vec::new(), is_design: false, ..origin.roles.clone() };
        roles
            .linear
            .is_empty()
            .then(|| Origin { roles: &roles, ..origin }.rows(None).ok())?
            .filter(|found| found.value.names.is_empty())
    }

    /// Rows of the covariates alone.
    pub fn design(&self, given: &ModelOptions, file: &Path, warn: &dyn Fn(Message)) -> Result<Observations> {
        if self.covariates.count == 0 {
            refuse!([Flag::Design] "holds covariates, and this model has none"; "remove it");
        }
        let roles = Roles { is_design: true, has_items: false, ..self.terms(&given.roles) };
        let origin = Origin { roles: &roles, ..given.origin(file) };
        let by_name = if roles.given.is_empty() && roles.linear.is_empty() {
            Origin { roles: &given.roles, ..origin }.rows(None)
        } else {
            origin.rows(Some(&[]))
        };
        let mut found = by_name.or_else(|error| self.by_position(origin).ok_or(error))?.report_to(warn);
        if found.values.ncols() != self.covariates.count {
            refuse!("the rows have {} columns, but the fit has {} covariates", found.values.ncols(), self.covariates.count; "give one column for each");
        }
        (found.names, found.covariates.count) =
            (self.variables[self.responses().len()..].into(), self.covariates.count);
        Ok(found)
    }

    pub(super) fn table(&self, given: &ModelOptions, file: &Path, warn: &dyn Fn(Message)) -> Result<Table> {
        let Roles { source, offset, log_noise, sets, .. } = self.roles.clone();
        let read = |roles: &Roles| Origin { roles, ..given.origin(file) }.table(Some(&self.plain_scores()));
        Ok(self
            .with_layout(
                &given.roles,
                Roles { source, offset, log_noise, sets, ..self.scores(&given.roles) },
                warn,
                read,
            )?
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

    /// The rows of `--data`, `--design` or `--table` to evaluate, if any is given, and any offset of each.
    pub(crate) fn rows_to_evaluate(
        &self,
        given: &ModelOptions,
        warn: &dyn Fn(Message),
    ) -> Result<Option<(Observations, Vec<f64>)>> {
        // Each row gets its value, so groups and weights do not matter, and none is dropped unasked.
        let roles = Roles { groups: None, row_weights: None, drops_missing: false, ..self.reading.roles.clone() };
        let (reading, is_table) = (Reading { roles, ..self.reading.clone() }, self.is_table());
        let rows = match (&given.data, &given.design, &given.table) {
            (None, _, None) if given.columns.is_some() => {
                refuse!([Flag::Columns] "applies to a table and to data"; "remove it")
            }
            (None, None, None) if given.roles.drops_missing => {
                refuse!([Flag::Missing] "applies to a table and to data"; "remove it")
            }
            (None, None, None) => return Ok(None),
            (_, Some(file), _) => reading.design(given, file, warn)?,
            (Some(file), ..) if !is_table => {
                // A file of covariates alone is read twice, which standard input cannot be.
                let (given, has_covariates) = (&given.with_kept_input(file)?, reading.covariates.count > 0);
                match reading.observations(given, file, warn) {
                    Err(error)
                        if has_covariates && given.columns.is_none() && error.message().topic == Topic::NoColumn =>
                    {
                        reading.design(given, file, warn)?
                    }
                    found => found?,
                }
            }
            (.., Some(_)) if is_table && given.columns.is_some() => {
                refuse!([Flag::Columns] "does not apply to the fit of a table, which knows its columns"; "remove it")
            }
            (.., Some(file)) if is_table => return self.scores_to_evaluate(&reading, given, file, warn).map(Some),
            _ => {
                refuse!("this is the fit of {}", if is_table { "a table" } else { "observations" }; if is_table { Flag::Table } else { Flag::Data }.given("give the rows with"))
            }
        };
        Ok(Some((rows, Vec::new())))
    }

    fn scores_to_evaluate(
        &self,
        reading: &Reading,
        given: &ModelOptions,
        file: &Path,
        warn: &dyn Fn(Message),
    ) -> Result<(Observations, Vec<f64>)> {
        let (given, Roles { offset, log_noise, .. }) = (given.with_kept_input(file)?, &reading.roles);
        let name = offset.clone().or(log_noise.clone()).unwrap_or("log_ratio".into());
        let read = |extra: &[String]| {
            let mut roles = reading.scores(&given.roles);
            let columns = match roles.terms.take() {
                Some(terms) => {
                    (roles.linear, roles.given, roles.is_design) = (vec![(String::new(), terms)], extra.into(), true);
                    Vec::new()
                }
                None => Some([extra, &reading.plain_scores()].concat())
                    .filter(|columns| !columns.is_empty())
                    .unwrap_or(roles.categories.clone()),
            };
            Origin { roles: &roles, ..given.origin(file) }.rows(Some(&columns))
        };
        let with_offset = reading.has_offset.then(|| read(std::slice::from_ref(&name)).ok()).flatten();
        let has_offset = with_offset.is_some();
        let found = with_offset.map_or_else(|| read(&[]), Ok)?.report_to(warn);
        let of_terms = Vec::from_iter(found.covariates.predictors.iter().flat_map(|terms| &terms.offsets));
        if reading.has_offset && !has_offset && (of_terms.is_empty() || offset.is_some() || log_noise.is_some()) {
            warn(message!(
                "the rows have no finite column {}, so their log-ratios leave out the offset", quote(&name);
                "add that column to include it"
            ));
        }
        let mut offsets = found.values.column(0)
            * if !has_offset {
                0.0
            } else if log_noise.is_some() {
                -1.0
            } else {
                1.0
            };
        (0..found.names.len())
            .filter(|&k| of_terms.contains(&&found.names[k]))
            .for_each(|k| offsets += found.values.column(k));
        let mut scores = Observations::new(found.values.select_columns(&self.places_in(&found.names)?));
        scores.dropped = found.dropped;
        Ok((scores, offsets.data.into()))
    }
}
