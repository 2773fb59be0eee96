//! The data and the noise of one attempt, wherever they come from.

use super::attempts::NoiseChoice;
use super::columns::{Columns, tabulate};
use super::cross_fit::CrossFit;
use super::noise_size::{NoiseSize, noise_count};
use super::sample::Sample;
use super::{Fitter, Procedure, marginal};
use crate::error::{Refusal, Result, refuse};
use crate::message::{Flag, Message, leave_out};
use crate::model::{Model, Smoothness};
use crate::noise::NoiseSpec;
use crate::noise::listing::Kind;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Purpose, stream};
use crate::sample::Rows;
use crate::table::Table;
use crate::theory::ranking::set_size;
use std::borrow::Cow;
use std::cell::OnceCell;
use std::sync::Arc;

/// What is fitted.
#[derive(Clone, Copy)]
pub enum Data<'a> {
    /// With the user's choice of noise, if any.
    Observed {
        sample: &'a Sample<'a>,
        noise: Option<&'a NoiseSpec>,
        size: NoiseSize,
    },
    Table(&'a Table),
    /// With θ* and c if the fit starts there.
    Simulated {
        rows: &'a [Rows; 2],
        truth: Option<&'a [f64]>,
        scrutiny: Scrutiny,
    },
}

/// How closely a fit is looked at.
#[derive(Clone, Copy, PartialEq)]
pub enum Scrutiny {
    /// One of many. It neither chooses among the local maxima of a kinked objective nor judges its tails.
    Replicate,
    /// It stands alone, and theory says that its variance is finite.
    KnownFinite,
    /// It stands alone, and only its samples can show their tails.
    UnknownTails,
}

impl<'a> Data<'a> {
    pub(super) fn rows(self) -> &'a Rows {
        match self {
            Self::Observed { sample, .. } => &sample.rows,
            Self::Table(table) => &table.data,
            Self::Simulated { rows, .. } => &rows[0],
        }
    }

    /// What was doubtful about the rows before any fit.
    pub(super) fn warnings(self) -> Vec<Message> {
        match self {
            Self::Observed { sample, .. } => sample.warnings.clone(),
            Self::Table(table) => table.warnings(),
            Self::Simulated { .. } => Vec::new(),
        }
    }
}

pub struct Samples<'a> {
    pub data: Data<'a>,
    /// What is evaluated on the rows: the model, or [`Columns`] if they hold its scores.
    pub form: Arc<dyn Model>,
    rows: [Cow<'a, Rows>; 2],
    /// Under observations and a noise.
    pub folds: Option<&'a CrossFit>,
    /// The noise points, if the rows hold their scores.
    points: Option<Rows>,
    pub warnings: Vec<Message>,
    /// The starts of each kind that these rows suggest, once they are needed.
    pub guesses: [OnceCell<Vec<Vec<f64>>>; 2],
}

impl<'a> Samples<'a> {
    /// `folds` keeps the noise that is matched to observations, for other amounts of it.
    pub fn draw(
        fitter: &Fitter,
        data: Data<'a>,
        choice: &NoiseChoice,
        folds: &'a OnceCell<Result<CrossFit>>,
    ) -> Result<Self> {
        let of = |rows: [Cow<'a, Rows>; 2]| Self {
            data,
            form: fitter.model.clone(),
            rows,
            folds: None,
            points: None,
            warnings: Vec::new(),
            guesses: Default::default(),
        };
        let (sample, spec) = match (data, &choice.spec) {
            (Data::Table(table), _) => return Ok(of(table.samples().map(Cow::Borrowed))),
            (Data::Simulated { rows, .. }, _) => return Ok(of(rows.each_ref().map(Cow::Borrowed))),
            (Data::Observed { sample, .. }, None) => return Ok(of([Cow::Borrowed(&sample.rows), Cow::default()])),
            (Data::Observed { sample, .. }, Some(spec)) => (sample, spec),
        };
        let (model, free) = (&*fitter.model, fitter.free_parameters());
        let matched = folds.get_or_init(|| {
            if matches!((spec, &fitter.procedure), (NoiseSpec::Optimal, Procedure::Ranking)) {
                refuse!("no optimal noise is known for ranking"; leave_out(&[Flag::Noise]));
            }
            spec.check_for(model)?;
            let needs_rank =
                matches!(spec, NoiseSpec::Gaussian { .. } | NoiseSpec::GenGauss { .. } | NoiseSpec::Listed(_));
            if needs_rank && model.space().kind() == Kind::Real && !fitter.is_marginal && model.covariates() == 0 {
                sample.observations.check_columns(false)?;
            }
            CrossFit::new(&fitter.model, spec, &sample.rows, fitter.seed)
        });
        let folds = matched.as_ref().map_err(Refusal::clone)?;
        let count = |gamma: f64| noise_count(model, sample.rows.len(), gamma, free, "take fewer observations".into());
        let rng = &mut stream(fitter.seed, Purpose::Replicate, 0);
        let noise = match fitter.procedure {
            Procedure::Ranking => {
                let each = set_size(choice.gamma).map_err(|error| Refusal::Input(error.message()))?;
                count(each.recip())?;
                folds.draw_sets(each as usize, rng)
            }
            _ => folds.draw_noise(count(choice.gamma)?, rng),
        };
        let rows = [Cow::Borrowed(&folds.data), Cow::Owned(noise)];
        let mut samples = Self { folds: Some(folds), warnings: folds.warnings.clone(), ..of(rows) };
        let is_linear = model.smoothness() == Smoothness::Linear || model.parameters().is_empty();
        if fitter.is_marginal || (model.has_costly_calls() && is_linear && !fitter.normalized) {
            samples.tabulate(model, &sample.observations.log_densities);
        }
        Ok(samples)
    }

    /// Computes a linear model's scores once, as its calls are costly. The data's log-densities may be `stored`.
    fn tabulate(&mut self, model: &dyn Model, stored: &[f64]) {
        let [data, noise] = self.rows();
        let data = if stored.is_empty() { tabulate(model, data) } else { marginal::with_stored(data, stored) };
        let mut noise = tabulate(model, noise);
        self.warnings.extend(model.parameters().is_empty().then(|| marginal::confine(&mut noise)).flatten());
        let [_, points] = std::mem::replace(&mut self.rows, [data, noise].map(Cow::Owned));
        (self.form, self.points) = (Arc::new(Columns(model.parameter_names())), Some(points.into_owned()));
    }

    /// The data, then the noise.
    pub fn rows(&self) -> [&Rows; 2] {
        self.rows.each_ref().map(|rows| &**rows)
    }

    /// The noise as it was drawn.
    pub fn noise_points(&self) -> &Rows {
        self.points.as_ref().unwrap_or(&self.rows[1])
    }

    pub fn observed(&self) -> Option<&'a [Batch]> {
        if let Data::Observed { sample, .. } = self.data { Some(&sample.rows.batches) } else { None }
    }

    pub fn scrutiny(&self) -> Scrutiny {
        if let Data::Simulated { scrutiny, .. } = self.data { scrutiny } else { Scrutiny::UnknownTails }
    }

    /// Whether an optimum is replaced by the equivalent one nearest to θ*.
    pub fn aligns(&self) -> bool {
        matches!(self.data, Data::Simulated { .. })
    }

    /// log p⁰ of each data row.
    pub fn log_densities(&self, theta: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.rows[0].len()];
        self.form.log_density_anywhere(theta, &self.rows[0].batches, &mut values);
        let of_noise = self.folds.map_or(&self.rows[0].offsets, |folds| &folds.data.offsets);
        let bases =
            self.rows[0].offsets.iter().zip(of_noise).map(|(all, noise)| if all == noise { 0.0 } else { all - noise });
        values.iter().zip(bases).map(|(value, base)| value + base).collect()
    }
}
