//! Observations, checked and laid out once before any estimator sees them.

use super::{Fitter, Procedure, marginal};
use crate::error::{Result, distrust, refuse};
use crate::estimator::Terms;
use crate::format::list;
use crate::limits;
use crate::memory;
use crate::message::{Flag, Message, message};
use crate::model::{Model, responses};
use crate::noise::listing::Kind;
use crate::numeric::batch::Batch;
use crate::numeric::vector::add_constant;
use crate::sample::layout::Layout;
use crate::sample::observations::Observations;
use crate::sample::order::undeclared_chain;
use crate::sample::{Rows, copies};
use crate::space::check_cells;
use nalgebra::DMatrix;
use std::sync::Arc;

pub struct Sample<'a> {
    pub observations: &'a Observations,
    /// The points as the model sees them, with their weights, groups, chains or copies. The offsets are zero.
    pub rows: Rows,
    /// The mean that was subtracted, for a model without a location.
    pub centre: Option<Vec<f64>>,
    /// The layout that the rows would have as chains, if they look like chains that nobody declared.
    pub as_chains: Option<Layout>,
    pub warnings: Vec<Message>,
}

impl<'a> Sample<'a> {
    /// With what any estimator would fail on refused.
    pub fn prepare(fitter: &Fitter, observations: &'a Observations) -> Result<Self> {
        let (model, free) = (&*fitter.model, fitter.free_parameters());
        // Each row gives pseudo-likelihood one term for each unit.
        let is_by_unit = matches!(fitter.procedure, Procedure::Rival(Terms::PseudoLikelihood));
        let sample = Self::new(model, observations, if is_by_unit { rows_by_unit(model, free) } else { free })?;
        if let Some(gap) = sample.gap_in(fitter, &sample.rows) {
            distrust!(
                "no observation has {gap}, so a parameter is infinite"; "take more data", "leave a variable out", Flag::Ridge.given("give")
            );
        }
        marginal::check_draws(fitter, observations, &sample.rows.batches)?;
        Ok(sample)
    }

    /// The rows must outnumber the `free` parameters.
    pub fn new(model: &dyn Model, observations: &'a Observations, free: usize) -> Result<Self> {
        let count = observations.values.nrows();
        let bytes = 12.0 * observations.values.len() as f64 + 24.0 * count as f64;
        memory::require(bytes, &format!("a fit to {count} observations"), "take fewer")?;
        let mut batches = observation_batches(model, observations)?;
        limits::enough_rows("data", count, free).map_err(|error| {
            let has_rows = count >= limits::FEWEST_ROWS;
            let error = if has_rows { error.or(Flag::Ridge.set_to("give", 1)) } else { error };
            let suits_rival = model.space().is_finite() && free == model.parameters().len();
            match has_rows && suits_rival && count >= rows_by_unit(model, free) + 2 {
                true => error.or(Flag::Estimator.set_to("in fit, give", "pseudo-likelihood")),
                false => error,
            }
        })?;
        let (mut layout, mut warnings) = (observations.layout(), Vec::from_iter(space_warning(model, observations)));
        warnings.extend((observations.divergences > 0).then(|| message!(
            "{} of the sampler's transitions diverged, so the draws may miss a part of their density", observations.divergences;
            "reparameterise the model", "raise the target acceptance rate"
        )));
        // Copies of one draw, as resampling leaves them, count as one unit. Those that a chain makes by staying put are
        // already allowed for.
        // Moving rounded rows onto their space would hide that they are rounded, and a coordinate that the others fix tells nothing.
        let first_free = usize::from(model.space().ties_coordinates());
        let as_given = (model.space().kind() == Kind::Curved)
            .then(|| as_batches(&observations.values.select_columns(&Vec::from_iter(first_free..model.dim()))));
        if model.space().is_continuous()
            && layout.groups.is_none()
            && let Some(copies) = copies::find(as_given.as_ref().unwrap_or(&batches), layout.chains.as_deref())
        {
            warnings.push(message!(
                "the {count} rows are copies of {} draws, so the copies of each count as one", copies.count;
                Flag::RowWeights.given("if they were resampled, give the draws themselves with"),
                Flag::Groups.given("if they only tie, number the rows in a column and name it with")
            ));
            layout = Layout { groups: Some(Arc::new(copies)), chains: None, ..layout };
        }
        let centre = model.capabilities().centres_observations().then(|| observations.mean());
        for (row, mean) in centre.iter().flatten().enumerate() {
            batches.iter_mut().for_each(|batch| add_constant(batch.row_mut(row), -mean));
        }
        Ok(Self {
            observations,
            rows: Rows { batches, offsets: vec![0.0; count], layout },
            centre,
            as_chains: undeclared_chains(model, observations),
            warnings,
        })
    }

    /// Values that none of the `rows` has, although a finite estimate needs them.
    pub(super) fn gap_in(&self, fitter: &Fitter, rows: &Rows) -> Option<String> {
        let name = |column: usize| self.observations.column_name(column);
        (fitter.ridge == 0.0).then(|| fitter.model.capabilities().gap(&rows.batches, &name))?
    }
}

fn rows_by_unit(model: &dyn Model, free: usize) -> usize {
    (2 * free).div_ceil(responses(model)).min(free)
}

/// Rows with covariates are often sorted by them, so only their residuals can show a chain.
fn undeclared_chains(model: &dyn Model, observations: &Observations) -> Option<Layout> {
    (model.covariates() == 0).then(|| observations.undeclared_chains())?
}

/// That a formula looks like a regression. Where that is only a suspicion, a density that `integrates` over the whole line clears it.
pub fn regression_warning(model: &dyn Model, observations: &Observations, integrates: bool) -> Option<Message> {
    let ends = model.space().ends()?;
    let is_bounded = |axis: usize| (ends[axis].1 - ends[axis].0).is_finite();
    let suspects = model
        .capabilities()
        .regressors()
        .into_iter()
        .filter(|found| found.is_linear || !integrates || is_bounded(found.axis));
    let name = |axis: usize| {
        observations.names.get(axis).filter(|name| !name.is_empty()).cloned().unwrap_or((axis + 1).to_string())
    };
    let names = Vec::from_iter(suspects.map(|found| name(found.axis)));
    (!names.is_empty()).then(|| {
        message!(
            "the formula looks like a regression on {}, but it is fitted as a joint density of all columns, which gives other estimates",
            list(&Vec::from_iter(names.iter().map(String::as_str))); Flag::Given.set_to("for a regression, give", names.join(","))
        )
    })
}

/// The warnings that may explain why a fit to these observations has failed.
pub fn doubts(model: &dyn Model, observations: &Observations) -> Vec<Message> {
    let order = undeclared_chains(model, observations).map(|_| undeclared_chain("the observations", None));
    regression_warning(model, observations, false)
        .into_iter()
        .chain(space_warning(model, observations))
        .chain(order)
        .collect()
}

/// That the observations seem to belong to another space.
pub fn space_doubt(model: &dyn Model, Observations { values, .. }: &Observations) -> Option<Message> {
    model
        .space()
        .doubt((values.ncols() == model.dim() && !values.is_empty()).then(|| values.columns(0, responses(model)))?)
}

fn space_warning(model: &dyn Model, observations: &Observations) -> Option<Message> {
    binary_warning(model, observations).or_else(|| space_doubt(model, observations))
}

fn binary_warning(model: &dyn Model, observations: &Observations) -> Option<Message> {
    let is_coded = |low: f64| response_values(model, observations).all(|&x| x == low || x == 1.0);
    (model.space().is_continuous() && (is_coded(0.0) || is_coded(-1.0))).then(|| {
        let remedy = match model.covariates() {
            0 => Flag::Model.set_to("for such data use", "boltzmann"),
            _ => Flag::Integer.given("for such data give"),
        };
        message!("the observations are all binary, but the model is continuous"; remedy)
    })
}

fn response_values<'a>(model: &dyn Model, observations: &'a Observations) -> impl Iterator<Item = &'a f64> + use<'a> {
    observations.values.iter().take(responses(model) * observations.values.nrows())
}

fn as_batches(rows: &DMatrix<f64>) -> Vec<Batch> {
    let (values, (count, dim)) = (rows.as_slice(), rows.shape());
    let batch = |(index, len): (usize, usize)| {
        let mut points = Batch::new(dim, len);
        (0..dim).for_each(|axis| {
            points.row_mut(axis).copy_from_slice(&values[axis * count + index * Batch::CAPACITY..][..len])
        });
        points
    };
    Batch::lengths(count).enumerate().map(batch).collect()
}

/// Checks observations against the model's space, and puts them as it takes them.
pub fn observation_batches(model: &dyn Model, observations: &Observations) -> Result<Vec<Batch>> {
    let (dim, space) = (observations.values.ncols(), model.space());
    if dim != model.dim() {
        refuse!("the observations have {dim} columns, but the model has {} variables", model.dim(); "give one column for each");
    }
    space.check(responses(model))?;
    let mut batches = as_batches(&observations.values);
    check_cells(&batches, dim, |_, x| {
        (!limits::LOCATION.contains(&x)).then(|| "give finite numbers below 1e50 in size".into())
    })?;
    space.read(&mut batches)?;
    Ok(batches)
}
