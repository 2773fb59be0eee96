//! What a question is about, with its files read: a model or a table, and any observations.

use super::observer::{Observer, Silent};
use super::question::{Question, order_name};
use super::render::entry::{Entry, fields};
use super::render::estimate;
use crate::error::{Result, refuse};
use crate::fit::Fit;
use crate::format::join;
use crate::inference::{FittedModel, Reading, SavedFit, Source};
use crate::input::Roles;
use crate::message::{Flag, Message, all_worded, leave_out};
use crate::model::recipe::{Loader, ModelListing, ModelOptions, Omitted, Recipe};
use crate::model::{CATALOGUE, FORMULA, responses};
use crate::problem::Study;
use crate::sample::covariates::Covariates;
use crate::sample::observations::Observations;
use crate::sample::order::RowOrder;
use crate::table::Table;
use serde_json::json;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Clone)]
enum Content {
    Model(Arc<dyn Recipe>),
    Table { table: Arc<Table>, file: PathBuf },
}

pub struct DataFile {
    pub file: PathBuf,
    pub observations: Arc<Observations>,
}

#[derive(Clone)]
pub struct Subject {
    content: Content,
    pub data: Option<Arc<DataFile>>,
    /// The covariates that predictions are for.
    pub design: Option<Arc<DataFile>>,
    rows: RowOrder,
    columns: Option<Vec<String>>,
    roles: Roles,
    /// The parameters that replace the model's own, once the observations are fitted or a sweep sets them.
    pub estimate: Option<Vec<f64>>,
    /// The fit that the model is from, after its name.
    pub saved: Option<(String, Arc<FittedModel>)>,
    /// What was doubtful in reading a table, and any flags without effect.
    pub doubts: Vec<String>,
}

impl Subject {
    pub fn load(question: &Question, observer: &dyn Observer) -> Result<Self> {
        let (options, seed) = (&question.model, question.seed);
        if let Some(saved) = &question.saved {
            return Self::of_saved(saved, options, observer);
        }
        let warn = |message: Message| observer.tell(&message);
        if let Some(file) = &options.table {
            if options.model.is_some()
                || options.log_density.is_some()
                || options.data.is_some()
                || options.own.is_some()
            {
                refuse!("a table replaces both the model and its data"; leave_out(&[Flag::Model, Flag::LogDensity, Flag::Data]));
            }
            check_flags(options, &[], "a table")?;
            if let Some(flag) = covariate_flag(options) {
                refuse!([flag] "does not apply to a table"; Flag::Terms.given("state its scores with"));
            }
            if options.roles.terms.is_some() && options.columns.is_some() {
                refuse!([Flag::Terms, Flag::Columns] "each state the scores"; "give one of them");
            }
            let loaded = options.origin(file).table(options.columns.as_deref())?;
            let doubts = all_worded(&loaded.messages, observer.wording());
            let table = Arc::new(loaded.report_to(&warn).rows(options.rows));
            return Ok(Self {
                doubts,
                content: Content::Table { table, file: file.clone() },
                data: None,
                design: None,
                rows: options.rows,
                columns: options.columns.clone(),
                roles: options.roles.clone(),
                estimate: None,
                saved: None,
            });
        }
        let (has_data, has_rows) = (options.data.is_some(), options.data.is_some() || options.design.is_some());
        let is_suited = |flag: &Flag| match flag {
            Flag::Groups | Flag::LogDensity => has_data,
            Flag::RowWeights | Flag::Given | Flag::Linear | Flag::Missing => has_rows,
            _ => *flag == Flag::Categories && !options.roles.linear.is_empty(),
        };
        match options.roles.flags().find(|flag| !is_suited(flag)) {
            Some(flag @ (Flag::Given | Flag::Linear)) => {
                refuse!([flag] "names columns of covariates"; Flag::Data.given("give them with"), Flag::Design.given(""))
            }
            Some(Flag::Missing) => refuse!([Flag::Missing] "applies to a table and to data"; "remove it"),
            Some(Flag::Terms) if has_rows => {
                refuse!([Flag::Terms] "states the scores of a table"; Flag::Linear.given("in a formula, give terms with"))
            }
            Some(flag) => refuse!([flag] "names a column of a table"; Flag::Table.given("give one with")),
            None => {}
        }
        let listing = listing(options)?;
        let takes_covariates = options.own.is_some() || listing.flags.contains(&Flag::Linear);
        if let Some(flag) = covariate_flag(options).filter(|_| !takes_covariates) {
            refuse!([flag] "does not apply to the model {}", listing.name; "remove it", Flag::LogDensity.given("use"));
        }
        match (&options.own, &options.log_density) {
            (Some(custom), _) => check_flags(options, &[], &custom.label),
            (_, Some(_)) => check_flags(options, listing.flags, "a formula"),
            _ => check_flags(options, listing.flags, &format!("the model {}", listing.name)),
        }?;
        let data = match options.data.clone().zip(options.observations(&warn)?) {
            Some((file, observations)) => Some(Arc::new(DataFile { file, observations })),
            None if options.rows != RowOrder::Auto => {
                refuse!([Flag::Rows] "applies to a table and to data"; "remove it")
            }
            None if options.columns.is_some() && !has_rows => {
                refuse!([Flag::Columns] "applies to a table and to data"; "remove it")
            }
            None => None,
        };
        let design = match (&options.design, &data) {
            (Some(file), Some(data)) => {
                Some(Arc::new(reading_of(&data.observations, options).design(options, file, &warn)?))
            }
            _ => options.design_rows(&warn)?,
        };
        let design =
            options.design.clone().zip(design).map(|(file, observations)| Arc::new(DataFile { file, observations }));
        let (rows, none) = (data.as_ref().or(design.as_ref()).map(|rows| &rows.observations), Covariates::default());
        let (column_names, covariates) = rows.map_or((&[][..], &none), |rows| (&rows.names, &rows.covariates));
        let columns = data.as_ref().map(|data| data.observations.values.ncols());
        let recipe = match &options.own {
            Some(custom) if covariates.count > 0 && custom.model.covariates() != covariates.count => {
                refuse!("the model has {} covariates, but the rows give {}", custom.model.covariates(), covariates.count; Flag::Given.given("name them with"))
            }
            Some(custom) => Arc::new(custom.clone()),
            None => {
                let observations = data.as_ref().map(|data| &*data.observations);
                let words = observations.map_or(&[][..], |observations| &observations.coding.items);
                (listing.load)(&Loader {
                    options,
                    seed,
                    columns,
                    column_names,
                    covariates,
                    observations,
                    words,
                    warn: &warn,
                })?
            }
        };
        Ok(Self {
            doubts: Vec::new(),
            content: Content::Model(recipe),
            data,
            design,
            rows: options.rows,
            columns: options.columns.clone(),
            roles: options.roles.clone(),
            estimate: None,
            saved: None,
        })
    }

    /// The model at a saved estimate, from which a fit to any observations starts.
    fn of_saved(saved: &SavedFit, options: &ModelOptions, observer: &dyn Observer) -> Result<Self> {
        let fitted = saved.load(options.own.as_ref())?;
        check_flags(options, &[], "a saved fit")?;
        let is_of_data = |flag: &Flag| {
            options.data.is_some() && matches!(flag, Flag::Groups | Flag::RowWeights)
                || (*flag == Flag::Missing && options.data.as_ref().or(options.design.as_ref()).is_some())
        };
        let of_rows = [(Flag::Rows, options.rows != RowOrder::Auto), (Flag::Columns, options.columns.is_some())];
        let of_rows = of_rows.into_iter().filter(|flag| flag.1 && options.data.is_none()).map(|flag| flag.0);
        if let Some(flag) = options.roles.flags().filter(|flag| !is_of_data(flag)).chain(of_rows).next() {
            refuse!([flag] "does not apply to a saved fit"; "remove it");
        }
        let roles = Roles {
            groups: options.roles.groups.clone(),
            row_weights: options.roles.row_weights.clone(),
            ..fitted.reading.roles.clone()
        };
        let columns = fitted.reading.columns.clone().filter(|_| fitted.reading.covariates.count > 0);
        let (reading, warn) = (Reading { roles, columns, rows: RowOrder::Auto, ..fitted.reading.clone() }, |message| {
            observer.tell(&message)
        });
        let named = |file: &PathBuf, found: Result<Observations>| {
            found.map(|found| Arc::new(DataFile { file: file.clone(), observations: Arc::new(found) }))
        };
        Ok(Self {
            doubts: Vec::new(),
            content: Content::Model(fitted.recipe()?),
            data: options
                .data
                .as_ref()
                .map(|file| named(file, reading.observations(options, file, &warn)))
                .transpose()?,
            design: options
                .design
                .as_ref()
                .map(|file| named(file, reading.design(options, file, &warn)))
                .transpose()?,
            rows: options.rows,
            columns: options.columns.clone(),
            roles: Roles { drops_missing: reading.roles.drops_missing || options.roles.drops_missing, ..reading.roles },
            estimate: Some(fitted.fit.theta().to_vec()),
            saved: Some((saved.label(), fitted)),
        })
    }

    /// A fit to this subject, with all that it needs to stand by itself.
    pub fn fitted_model(&self, fit: &Fit, estimator: &str, seed: u64) -> FittedModel {
        let source = match &self.content {
            Content::Model(recipe) => Source::Model(recipe.clone(), self.data.as_ref().map(|data| &*data.observations)),
            Content::Table { table, .. } => Source::Table(table),
        };
        let mut reading = Reading {
            variables: self.variables().into(),
            columns: self.columns.clone(),
            rows: self.rows,
            roles: self.roles.clone(),
            ..Reading::default()
        };
        match (&self.saved, self.data.as_ref().or(self.design.as_ref())) {
            (Some((_, saved)), _) => reading.covariates = saved.reading.covariates.clone(),
            (_, Some(rows)) => reading.learn_terms(&rows.observations),
            _ => {}
        }
        FittedModel::of(fit.clone(), estimator, source, reading, seed)
    }

    /// Their names, as far as observations or a saved fit give them.
    pub fn variables(&self) -> &[String] {
        let saved = self.saved.as_ref().and_then(|saved| saved.1.reading.names());
        let of_recipe = if let Content::Model(recipe) = &self.content { recipe.variables() } else { &[] };
        saved.or(self.data.as_ref().map(|data| &data.observations.names[..])).unwrap_or(of_recipe)
    }

    /// The rows of the table or of the observations that were left out for an empty cell.
    pub fn dropped(&self) -> usize {
        let rows = self.data.as_ref().or(self.design.as_ref());
        self.table().map_or(rows.map_or(0, |rows| rows.observations.dropped.len()), |table| table.dropped)
    }

    pub fn recipe(&self) -> Option<&dyn Recipe> {
        if let Content::Model(recipe) = &self.content { Some(&**recipe) } else { None }
    }

    pub fn table(&self) -> Option<&Table> {
        if let Content::Table { table, .. } = &self.content { Some(table) } else { None }
    }

    pub fn problem(&self) -> Result<Study> {
        Ok(match &self.content {
            Content::Model(recipe) => {
                let problem = Study::from_model(recipe.build()?);
                let problem =
                    self.estimate.as_ref().map_or(Ok(problem.clone()), |theta| problem.at_parameters(theta))?;
                self.design.as_ref().map_or(Ok(problem.clone()), |design| problem.design(&design.observations))?
            }
            Content::Table { table, .. } => Study::from_table(table.clone()),
        })
    }

    /// The model's settings that a sweep can vary.
    pub fn settings(&self) -> Vec<&str> {
        if let Content::Model(recipe) = &self.content { recipe.settings() } else { Vec::new() }
    }

    pub fn is_whole(&self, setting: &str) -> bool {
        matches!(&self.content, Content::Model(recipe) if recipe.is_whole(setting))
    }

    pub fn set(&mut self, setting: &str, value: f64) -> Result<()> {
        if let Content::Model(recipe) = &self.content
            && (self.estimate.is_some() || recipe.varies_parameters())
            && (recipe.settings().contains(&setting) || recipe.varies_parameters() || setting == "theta")
        {
            let model = recipe.build()?;
            let theta = self.estimate.get_or_insert_with(|| model.parameters());
            let sole = (setting == "theta" && theta.len() == 1).then_some(0);
            let Some(index) = model.parameter_names().iter().position(|name| name == setting).or(sole) else {
                refuse!(
                    "'{setting}' cannot vary, as it is no parameter or the estimate holds for one value of it";
                    "vary a parameter, gamma or noise.KEY"
                );
            };
            theta[index] = value;
            return Ok(());
        }
        if let Content::Model(recipe) = &mut self.content
            && let Some(changed) = recipe.with(setting, value)?
        {
            *recipe = changed;
            return Ok(());
        }
        let settings: String = self.settings().iter().map(|name| format!("{name}, ")).collect();
        refuse!("'{setting}' cannot vary in this model"; format!("vary {settings}gamma or noise.KEY"))
    }

    /// The model in a few words, without the values that are `varied` or estimated.
    pub fn summary(&self, varied: &[&str]) -> String {
        let model = match &self.content {
            Content::Model(recipe) => {
                recipe.summary(&Omitted { varied, estimated: self.data.is_some() || self.saved.is_some() })
            }
            Content::Table { table, file } => {
                let ((data, noise), chains) = (table.sizes(), if table.has_chains() { ", as chains" } else { "" });
                format!("table {}, {data} data and {noise} noise rows{chains}", file.display())
            }
        };
        let model = self.saved.as_ref().map_or(model.clone(), |saved| format!("{model}; fitted {}", saved.0));
        let mut parts = vec![model];
        parts.extend(self.roles.linear.iter().map(|(name, terms)| format!("{name}: {}", terms.trim())));
        parts.extend((!self.roles.given.is_empty()).then(|| format!("given {}", self.roles.given.join(", "))));
        parts.extend(self.data.iter().map(|data| format!("data {}", data.file.display())));
        parts.extend(self.separate_design().map(|design| format!("design {}", design.file.display())));

        parts.extend(
            (self.roles.drops_missing && self.has_rows())
                .then(|| format!("{} dropped for an empty cell", self.dropped())),
        );
        parts.join("; ")
    }

    fn has_rows(&self) -> bool {
        self.data.is_some() || self.design.is_some() || self.table().is_some()
    }

    /// The design, unless that is the observations.
    fn separate_design(&self) -> Option<&Arc<DataFile>> {
        self.design.as_ref().filter(|design| self.data.as_ref().is_none_or(|data| !Arc::ptr_eq(data, design)))
    }
    pub fn describe(&self) -> Entry {
        let mut described = fields(match &self.content {
            Content::Model(recipe) => recipe.describe(),
            Content::Table { table, file } => {
                json!({ "model": "table", "table": file.to_string_lossy(), "scores": table.names() })
            }
        });
        if let Some((label, fitted)) = &self.saved {
            described
                .retain(|key, _| !["param", "weights", "theta", "mixing", "mixing_matrix"].contains(&key.as_str()));
            described.insert("fitted".into(), label.clone().into());
            described.extend(estimate::values(&fitted.fit));
        }
        described.extend(self.data.iter().map(|data| ("data".into(), data.file.to_string_lossy().into())));
        described.extend(self.separate_design().map(|design| ("design".into(), design.file.to_string_lossy().into())));
        if self.has_rows() {
            described.insert("rows".into(), order_name(self.rows).into());
            described.insert("columns".into(), self.columns.clone().into());
            let Roles {
                source,
                offset,
                log_noise,
                sets,
                groups,
                row_weights,
                categories,
                given,
                linear,
                terms,
                drops_missing,
                ..
            } = &self.roles;
            let linear = Vec::from_iter(linear.iter().map(|(name, terms)| format!("{name}: {}", terms.trim())));
            let given = fields(json!({
                "source": source, "offset": offset, "log_noise": log_noise, "sets": sets, "groups": groups, "row_weights": row_weights,
                "categories": categories, "given": given, "linear": linear, "terms": terms, "missing": drops_missing.then_some("drop"),
            }));
            described.extend(given.into_iter().filter(|(_, value)| !value.is_null() && *value != json!([])));
        }
        described
    }
}

impl Question {
    pub(crate) fn dim(&self) -> Option<usize> {
        Some(responses(Subject::load(self, &Silent).ok()?.problem().ok()?.model()?))
    }
}

/// A flag that asks for a model with covariates.
fn covariate_flag(options: &ModelOptions) -> Option<Flag> {
    options.roles.flags().find(|flag| *flag == Flag::Given).or(options.design.as_ref().map(|_| Flag::Design))
}

/// How more rows are read as these observations were.
fn reading_of(observations: &Observations, options: &ModelOptions) -> Reading {
    let mut reading =
        Reading { variables: observations.names.clone(), roles: options.roles.clone(), ..Reading::default() };
    reading.variables.resize(observations.values.ncols(), String::new());
    reading.learn_terms(observations);
    reading
}

fn listing(options: &ModelOptions) -> Result<&'static ModelListing> {
    match (&options.model, &options.log_density) {
        (None, None) => Ok(&CATALOGUE[0]),
        (None, Some(_)) if options.own.is_none() => Ok(&FORMULA),
        (_, Some(_)) => refuse!([Flag::Model, Flag::LogDensity] "each state a model"; "give one of them"),
        (Some(name), None) => match CATALOGUE.iter().find(|listing| listing.name.eq_ignore_ascii_case(name)) {
            Some(listing) => Ok(listing),
            None => refuse!("unknown model '{name}'"; format!("use {}", names_of(|_| true))),
        },
    }
}

/// Such as "a, b or c".
fn names_of(wanted: impl Fn(&&ModelListing) -> bool) -> String {
    join(CATALOGUE.iter().filter(wanted).map(|listing| listing.name.into()).collect(), " or ")
}

fn check_flags(options: &ModelOptions, accepted: &[Flag], model: &str) -> Result<()> {
    if let Some(flag) = options.specific_flags().find(|flag| !accepted.contains(flag)) {
        let owner = if FORMULA.flags.contains(&flag) {
            Flag::LogDensity.given("use")
        } else {
            Flag::Model.set_to("use", names_of(|listing| listing.flags.contains(&flag)))
        };
        refuse!([flag] "does not apply to {model}"; "remove it", owner);
    }
    if options.data.is_some() && options.mixing.is_some() {
        refuse!([Flag::Mixing] "does not apply to data, from which the matrix is estimated"; "remove it");
    }
    Ok(())
}
