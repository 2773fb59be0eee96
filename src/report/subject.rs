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
use crate::model::{CATALOGUE, FORMULA};
use crate::problem::Study;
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
                refuse!("a table stands for the model and its data"; leave_out(&[Flag::Model, Flag::LogDensity, Flag::Data]));
            }
            check_flags(options, &[], "a table")?;
            let loaded = options.origin(file).table(options.columns.as_deref())?;
            let doubts = all_worded(&loaded.messages, observer.wording());
            let table = Arc::new(loaded.report_to(&warn).rows(options.rows));
            return Ok(Self {
                doubts,
                content: Content::Table { table, file: file.clone() },
                data: None,
                rows: options.rows,
                columns: options.columns.clone(),
                roles: options.roles.clone(),
                estimate: None,
                saved: None,
            });
        }
        let suits_data =
            |flag: &Flag| options.data.is_some() && matches!(flag, Flag::Groups | Flag::RowWeights | Flag::LogDensity);
        if let Some(flag) = options.roles.flags().find(|flag| !suits_data(flag)) {
            refuse!([flag] "names a column of a table"; Flag::Table.given("give one with"));
        }
        let listing = listing(options)?;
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
            None if options.columns.is_some() => refuse!([Flag::Columns] "applies to a table and to data"; "remove it"),
            None => None,
        };
        let columns = data.as_ref().map(|data| data.observations.values.ncols());
        let column_names = data.as_ref().map_or(&[][..], |data| &data.observations.names);
        let recipe = match &options.own {
            Some(custom) => Arc::new(custom.clone()),
            None => (listing.load)(&Loader { options, seed, columns, column_names, warn: &warn })?,
        };
        Ok(Self {
            doubts: Vec::new(),
            content: Content::Model(recipe),
            data,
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
        let is_of_data = |flag: &Flag| options.data.is_some() && matches!(flag, Flag::Groups | Flag::RowWeights);
        let of_rows = [(Flag::Rows, options.rows != RowOrder::Auto), (Flag::Columns, options.columns.is_some())];
        let of_rows = of_rows.into_iter().filter(|flag| flag.1 && options.data.is_none()).map(|flag| flag.0);
        if let Some(flag) = options.roles.flags().filter(|flag| !is_of_data(flag)).chain(of_rows).next() {
            refuse!([flag] "does not apply to a saved fit"; "remove it");
        }
        let reading = Reading { variables: fitted.reading.variables.clone(), ..Reading::default() };
        let read = |file: &PathBuf| {
            let found = reading.observations(options, file, &|message| observer.tell(&message));
            found.map(|found| Arc::new(DataFile { file: file.clone(), observations: Arc::new(found) }))
        };
        Ok(Self {
            doubts: Vec::new(),
            content: Content::Model(fitted.recipe()?),
            data: options.data.as_ref().map(read).transpose()?,
            rows: options.rows,
            columns: options.columns.clone(),
            roles: options.roles.clone(),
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
        let reading = Reading {
            variables: self.variables().into(),
            columns: self.columns.clone(),
            rows: self.rows,
            roles: self.roles.clone(),
            has_offset: false,
        };
        FittedModel::of(fit.clone(), estimator, source, reading, seed)
    }

    /// Their names, as far as observations or a saved fit give them.
    pub fn variables(&self) -> &[String] {
        let saved = self.saved.as_ref().and_then(|saved| saved.1.reading.names());
        saved.or(self.data.as_ref().map(|data| &data.observations.names[..])).unwrap_or_default()
    }

    pub fn table(&self) -> Option<&Table> {
        if let Content::Table { table, .. } = &self.content { Some(table) } else { None }
    }

    pub fn problem(&self) -> Result<Study> {
        Ok(match &self.content {
            Content::Model(recipe) => {
                let problem = Study::from_model(recipe.build()?);
                self.estimate.as_ref().map_or(Ok(problem.clone()), |theta| problem.at_parameters(theta))?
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
        self.data.as_ref().map_or(model.clone(), |data| format!("{model}; data {}", data.file.display()))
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
        if self.data.is_some() || self.table().is_some() {
            described.insert("rows".into(), order_name(self.rows).into());
            described.insert("columns".into(), self.columns.clone().into());
            let Roles { source, offset, sets, groups, row_weights, categories, .. } = &self.roles;
            let given = fields(
                json!({ "source": source, "offset": offset, "sets": sets, "groups": groups, "row_weights": row_weights, "categories": (!categories.is_empty()).then_some(categories) }),
            );
            described.extend(given.into_iter().filter(|(_, value)| !value.is_null()));
        }
        described
    }
}

impl Question {
    pub(crate) fn dim(&self) -> Option<usize> {
        Some(Subject::load(self, &Silent).ok()?.problem().ok()?.model()?.dim())
    }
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
