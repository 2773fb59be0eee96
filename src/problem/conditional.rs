//! Predictions for a model with covariates. Each matrix is a mean over the rows of a design.

use super::Study;
use crate::density::Sampler;
use crate::error::{Refusal, Result, distrust, refuse, rule_out};
use crate::expression::Outputs;
use crate::fit::verify::DivergenceTo;
use crate::integrate::estimate::{Estimate, Uncertainty};
use crate::integrate::integrals::Integrals;
use crate::integrate::laplace::Rule;
use crate::integrate::replicates::Replicates;
use crate::message::{Flag, Topic, leave_out};
use crate::model::matching::PointTerms;
use crate::model::transform::Frame;
use crate::model::{Model, responses};
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::dense::{symmetric_product, view};
use crate::numeric::linear::all_finite;
use crate::numeric::random::{Generator, Purpose, pick, running_sums, stream};
use crate::numeric::tasks;
use crate::population::conditional::{DRAWN_NODES, Distinct, KEPT_ROWS, Options, RowLaw, RowLaws, SAMPLED_ROWS};
use crate::population::ensemble::Effort;
use crate::population::matched_noise::Reference;
use crate::rules;
use crate::sample::observations::Observations;
use crate::sample::{gather, gather_into};
use crate::theory::ranking::information_of_points;
use nalgebra::{DMatrix, DVector};
use rand::seq::index;
use std::sync::Arc;

/// Draws that a noise is matched to, for each response. Those of many responses are dear.
const MATCHED_DRAWS: usize = 32_768;

/// Rows on which a finer rule measures the error, and the most of a line's mass in one panel of either rule.
const CHECKED_ROWS: usize = 16;
const PANEL_SHARES: [f64; 2] = [0.3, 0.1];

/// The relative error that is left if the two agree: of sums, and of lines and the rule for ranking.
const LEAST_ERRORS: [f64; 2] = [1e-11, 1e-7];

/// Of draws, for the jackknife.
const GROUPS: usize = 8;

/// The covariates that predictions are for.
pub struct RowDesign {
    /// Whole points. Their responses are only hints, or NaN.
    rows: Vec<Batch>,
    count: usize,
    weights: Option<Arc<[f64]>>,
}

/// Adds a multiple of one row's matrix to a sum, and returns the share of it that the row's far tails make.
type RowMatrix<'a> = dyn Fn(&RowLaw, f64, &mut DMatrix<f64>) -> f64 + Sync + 'a;

impl RowDesign {
    /// From covariates, with the responses before them or alone.
    pub fn new(model: &dyn Model, rows: &Observations) -> Result<Self> {
        let (count, width) = rows.values.shape();
        if model.covariates() == 0 {
            refuse!("a design holds covariates, and this model has none"; leave_out(&[Flag::Design]));
        }
        if count == 0 || ![model.covariates(), model.dim()].contains(&width) || !all_finite(rows.values.as_slice()) {
            refuse!("the design has {count} rows of {width} columns"; format!("give finite values of the model's {} covariates", model.covariates()));
        }
        let batch = |(index, len): (usize, usize)| {
            let (mut points, first) = (Batch::new(model.dim(), len), model.dim() - width);
            (0..first).for_each(|axis| points.row_mut(axis).fill(f64::NAN));
            for (axis, column) in (first..).zip(rows.values.as_slice().chunks(count)) {
                points.row_mut(axis).copy_from_slice(&column[index * Batch::CAPACITY..][..len]);
            }
            points
        };
        Ok(Self { rows: Batch::lengths(count).enumerate().map(batch).collect(), count, weights: rows.weights.clone() })
    }

    pub fn into_rows(self) -> Vec<Batch> {
        self.rows
    }

    /// So many rows in proportion to their weights, at even steps.
    fn spaced(&self, count: usize) -> Vec<Batch> {
        let shares = running_sums((0..self.count).map(|row| self.weights.as_ref().map_or(1.0, |weights| weights[row])));
        let row = |k: usize| {
            shares[..self.count - 1]
                .partition_point(|&sum| sum < (k as f64 + 0.5) / count as f64 * shares[self.count - 1])
        };
        gather(&self.rows, &Vec::from_iter((0..count).map(row)))
    }
}

/// A study's answers for a model with covariates.
#[derive(Clone, Copy)]
pub struct Conditional<'a> {
    pub(super) study: &'a Study,
}

/// A density that does not integrate at its true parameters is a fault of the question.
fn as_input(error: Refusal) -> Refusal {
    if error.message().topic == Topic::Normalizer { Refusal::Input(error.message()) } else { error }
}

impl Conditional<'_> {
    fn design(&self) -> Result<&Arc<RowDesign>> {
        match &self.study.design {
            Some(design) => Ok(design),
            None => {
                refuse!("a model with covariates needs rows of them to answer for"; Flag::Design.given("give"), Flag::Data.given(""))
            }
        }
    }

    fn laws_with(&self, largest_share: f64) -> Result<RowLaws> {
        let (truth, settings) = (self.study.member("integrate")?, self.study.settings);
        truth.check_size()?;
        let effort = Some(Effort { seed: settings.seed, draws: settings.draws });
        RowLaws::new(
            &truth.model,
            truth.theta(),
            &self.design()?.rows,
            Options { effort, margin: None, largest_share: Some(largest_share) },
        )
        .map_err(as_input)
    }

    fn laws(&self) -> Result<Arc<RowLaws>> {
        self.study.row_laws.get((), || self.laws_with(PANEL_SHARES[0]).map(Arc::new))
    }

    fn distinct(&self) -> Result<Distinct<'_>> {
        let design = self.design()?;
        Ok(Distinct::new(&design.rows, design.weights.as_deref(), responses(&*self.study.member("integrate")?.model)))
    }

    /// The weighted mean of a matrix over some rows, and the largest share of their tails.
    fn mean_over(laws: &RowLaws, rows: &Distinct, size: usize, add: &RowMatrix) -> Result<(DMatrix<f64>, f64)> {
        let (total, zero) = (rows.weights.iter().sum::<f64>(), || (DMatrix::zeros(size, size), 0.0_f64));
        let parts = tasks::map(rows.points.len(), usize::MAX, size * size, |batches| {
            let (mut sum, mut tails) = zero();
            for index in batches {
                let weights = &rows.weights[index * Batch::CAPACITY..];
                laws.each(&rows.points[index], &mut |lane, law| {
                    tails = tails.max(add(law, weights[lane] / total, &mut sum))
                })?;
            }
            Ok((sum, tails))
        });
        parts
            .into_iter()
            .try_fold(zero(), |all, part: Result<_>| part.map(|part| (all.0 + part.0, all.1.max(part.1))))
            .map_err(as_input)
    }

    /// The mean of a matrix over the design, as the second moments of a score with mean zero.
    fn moments(&self, size: usize, add: &RowMatrix) -> Result<Estimate> {
        let (laws, rows) = (self.laws()?, self.distinct()?);
        let integrals = move |matrix: DMatrix<f64>| {
            let mut moment = matrix.resize(size + 1, size + 1, 0.0);
            moment[(size, size)] = 1.0;
            Integrals::unscaled(vec![moment], DVector::zeros(size))
        };
        let mut frame = Frame::plain(DVector::zeros(size));
        if laws.is_sampled() {
            let groups = self.by_groups(&laws, rows, size, add)?;
            let sum: DMatrix<f64> = groups.iter().sum();
            let value = integrals(sum.clone());
            let without =
                move |group: usize| integrals((&sum - &groups[group]) * (GROUPS as f64 / (GROUPS - 1) as f64));
            let uncertainty = Uncertainty::Jackknife(Replicates::new(GROUPS, false, size * size, without));
            return Ok(Estimate { frame, value, uncertainty, warnings: Vec::new() });
        }
        let (mean, tails) = Self::mean_over(&laws, &rows, size, add)?;
        if tails > rules::TAIL_SHARE || !all_finite(mean.as_slice()) {
            distrust!("at some covariates the terms have such heavy tails that their variance may not exist"; Flag::Support.given("bound the response with"), Flag::Estimator.set_to("use", "ranking"));
        }
        frame.rounding = LEAST_ERRORS[0];
        if !laws.is_summed() {
            let some = self.design()?.spaced(CHECKED_ROWS);
            let some = Distinct::new(&some, None, responses(&*laws.model));
            let [usual, finer] = [
                Self::mean_over(&laws, &some, size, add)?.0,
                Self::mean_over(&self.laws_with(PANEL_SHARES[1])?, &some, size, add)?.0,
            ];
            let change = (0..size).map(|k| (usual[(k, k)] / finer[(k, k)] - 1.0).abs()).fold(0.0, f64::max);
            frame.rounding = LEAST_ERRORS[1] + 10.0 * change + tails;
        }
        Ok(Estimate::bounded(frame, integrals(mean), vec![DMatrix::zeros(size + 1, size + 1)], 1e-3))
    }

    /// Parts of the mean that differ in their draws. If the rows are too many to sample, they differ in those too.
    fn by_groups(&self, laws: &RowLaws, rows: Distinct, size: usize, add: &RowMatrix) -> Result<Vec<DMatrix<f64>>> {
        let is_whole = rows.weights.len() <= KEPT_ROWS;
        let some = || {
            self.design().map(|design| Distinct {
                points: design.spaced(KEPT_ROWS).into(),
                weights: vec![1.0; KEPT_ROWS],
                of_row: None,
            })
        };
        let rows = if is_whole { rows } else { some()? };
        let (total, masses) =
            (rows.weights.iter().sum::<f64>(), vec![GROUPS as f64 / DRAWN_NODES as f64; DRAWN_NODES / GROUPS]);
        let mut groups = vec![DMatrix::zeros(size, size); GROUPS];
        let mut visit = |row: usize, law: &RowLaw| {
            for part in 0..GROUPS {
                add(
                    &law.part(part, &masses),
                    rows.weights[row] / total / GROUPS as f64,
                    &mut groups[if is_whole { part } else { row % GROUPS }],
                );
            }
        };
        laws.each(&rows.points[0], &mut visit).map_err(as_input)?;
        Ok(groups)
    }

    pub(super) fn fisher(&self) -> Result<Estimate> {
        self.moments(self.laws()?.theta.len(), &|law, weight, sum| {
            let mut covariance = DMatrix::zeros(law.means.len(), law.means.len());
            law.covariance(&mut Vec::new(), &mut covariance);
            law.add_matrix(weight, &covariance, sum);
            (0..law.means.len())
                .map(|k| law.tail_share(law.statistic(k).iter().map(|value| value * value)))
                .fold(0.0, f64::max)
        })
    }

    /// 𝓙 for so many noise points beside each data point.
    pub(super) fn ranking_information(&self, noise_points: f64) -> Result<Estimate> {
        let (rule, noise) = (Rule::new(noise_points, 0.35), self.noise()?);
        let is_truth = matches!(self.study.noise, Some(NoiseSpec::Data));
        let mut found = self.moments(self.laws()?.theta.len(), &|law, weight, sum| {
            let mut log_q = vec![0.0; law.masses.len()];
            if !is_truth {
                noise.log_density_many(&law.points(), &mut log_q);
                log_q.iter_mut().zip(law.log_densities()).for_each(|(log_q, own)| *log_q = own - *log_q);
            }
            let statistics = DMatrix::from_fn(log_q.len(), law.means.len(), |node, k| law.statistic(k)[node]);
            law.add_matrix(weight, &information_of_points(&rule, noise_points, law.masses, &log_q, &statistics), sum);
            0.0
        })?;
        found.frame.rounding = found.frame.rounding.max(LEAST_ERRORS[1]);
        Ok(found)
    }

    /// The second moments of (g, ψ), where `terms` gives g, or of both times a `map`.
    pub(super) fn joint_moments(&self, terms: &PointTerms, map: Option<&DMatrix<f64>>) -> Result<Estimate> {
        let laws = self.laws()?;
        let (theta, count, is_biased) = (&laws.theta, laws.theta.len(), std::sync::OnceLock::new());
        let found = self.moments(2 * count, &|law, weight, sum| {
            let (mut both, mut gradients) = (DMatrix::zeros(2 * count, law.masses.len()), Batch::new(count, 0));
            for (points, first) in law.points().iter().zip((0..).step_by(Batch::CAPACITY)) {
                gradients.resize(points.len());
                terms(
                    theta,
                    points,
                    Outputs { values: &mut Row::zeros()[..points.len()], scores: Some(&mut gradients), errors: None },
                );
                (0..points.len())
                    .for_each(|lane| gradients.point(lane, &mut both.column_mut(first + lane).as_mut_slice()[..count]));
            }
            for (node, mut column) in both.column_iter_mut().enumerate() {
                law.add_vector(
                    1.0,
                    &Vec::from_iter((0..law.means.len()).map(|k| law.statistic(k)[node])),
                    &mut column.as_mut_slice()[count..],
                );
                column.apply(|value| *value = if law.masses[node] > 0.0 { *value } else { 0.0 });
            }
            let tails = both
                .row_iter()
                .map(|values| law.tail_share(values.iter().map(|value| value * value)))
                .fold(0.0, f64::max);
            let mean = |k: usize, power: i32| {
                both.row(k).iter().zip(law.masses).map(|(value, mass)| mass * value.powi(power)).sum::<f64>()
            };
            if !laws.is_sampled() && (0..count).any(|k| mean(k, 1).powi(2) > rules::BIASED_TERMS * mean(k, 2)) {
                is_biased.get_or_init(|| ());
            }
            both.column_iter_mut().zip(law.masses).for_each(|(mut column, mass)| column *= (weight * mass).sqrt());
            let both = map.map_or(both.clone(), |map| DMatrix::identity(2, 2).kronecker(map) * &both);
            *sum += symmetric_product(view(&both), view(&both).transpose());
            tails
        })?;
        if is_biased.get().is_some() {
            rule_out!("its equations do not hold on average, as where the density jumps or has a pole"; Flag::Estimator.set_to("use", "ml"));
        }
        Ok(found)
    }

    /// Fails where theory says that these terms would miss the truth, or have no variance, at some of the rows. Returns whether it
    /// could tell.
    pub(super) fn check_terms(&self, terms: &PointTerms) -> Result<bool> {
        let some =
            Arc::new(RowDesign { rows: self.design()?.spaced(CHECKED_ROWS), count: CHECKED_ROWS, weights: None });
        let study = self.study.changed(|study| (study.design, study.row_laws) = (Some(some), Arc::default()));
        match (!study.samples_rows()).then(|| study.conditional().joint_moments(terms, None)) {
            Some(Err(error @ (Refusal::Inapplicable(_) | Refusal::Unreliable(_)))) => Err(error),
            outcome => Ok(matches!(outcome, Some(Ok(_)))),
        }
    }

    /// It is matched to draws over the whole design.
    pub(super) fn noise(&self) -> Result<Arc<dyn Noise>> {
        self.study.shared.row_noise.get((), || {
            self.study.check_noise()?;
            let (laws, spec) = (self.laws()?, self.study.noise_spec().unwrap_or(NoiseSpec::Data));
            if matches!(spec, NoiseSpec::Data) {
                return Ok(laws as _);
            }
            let rows = self.design()?.spaced(if laws.is_sampled() {
                KEPT_ROWS
            } else {
                MATCHED_DRAWS / responses(&*laws.model).pow(4) + 1024
            });
            let count = rows.iter().map(Batch::len).sum::<usize>();
            let mut points = if laws.is_sampled() {
                gather(&rows, &Vec::from_iter((0..DRAWN_NODES).map(|k| k * count / DRAWN_NODES)))
            } else {
                rows
            };
            if spec.is_matched() {
                laws.draw(&mut points, &mut stream(0, Purpose::Calibration, 8)).map_err(as_input)?;
            }
            spec.build(&Reference::Observations(&laws.model, &points), true)
        })
    }

    /// It draws a row of the design, and then its responses.
    pub(super) fn sampler(&self) -> Result<Arc<Sampler>> {
        let (laws, design) = (self.laws()?, self.design()?.clone());
        laws.check_count(&self.distinct()?, KEPT_ROWS)?;
        laws.totals(&self.distinct()?).map_err(as_input)?;
        let shares =
            running_sums((0..design.count).map(|row| design.weights.as_ref().map_or(1.0, |weights| weights[row])));
        Ok(Arc::new(move |rng: &mut Generator, points: &mut Batch| {
            gather_into(points, &design.rows, &Vec::from_iter((0..points.len()).map(|_| pick(rng, &shares))));
            Noise::sample(&*laws, rng, points);
        }))
    }

    /// So many whole points, and the row of each. They go through the design in order as often as they can, and the rest are
    /// picked at random.
    pub(super) fn draws(&self, count: usize) -> Result<(Vec<Batch>, Vec<usize>)> {
        let (laws, design, rng) =
            (self.laws()?, self.design()?, &mut stream(self.study.settings.seed, Purpose::Sample, 0));
        laws.check_count(&self.distinct()?, SAMPLED_ROWS)?;
        let mut rest = index::sample(rng, design.count, count % design.count).into_vec();
        rest.sort_unstable();
        let rows = Vec::from_iter((0..count - rest.len()).map(|draw| draw % design.count).chain(rest));
        let mut points = gather(&design.rows, &rows);
        laws.draw(&mut points, rng).map_err(as_input)?;
        Ok((points, rows))
    }

    /// The mean over the design of the Kullback–Leibler divergence from the truth.
    pub(super) fn divergence(&self) -> Result<Box<DivergenceTo>> {
        let (laws, design) = (self.laws()?, self.design()?.clone());
        Ok(Box::new(move |theta, _| {
            let rows = Distinct::new(&design.rows, design.weights.as_deref(), responses(&*laws.model));

            let add = |law: &RowLaw, weight: f64, sum: &mut DMatrix<f64>| {
                let mut other = vec![0.0; law.masses.len()];
                laws.model.log_density_anywhere(theta, &law.points(), &mut other);
                // E[Δ] + log E[exp(−Δ)], on the truth's own nodes.
                let gaps = Vec::from_iter(
                    law.log_densities()
                        .zip(other)
                        .zip(law.masses)
                        .filter(|node| *node.1 > 0.0)
                        .map(|((own, other), mass)| (own - other, mass)),
                );
                let mean: f64 = gaps.iter().map(|(gap, mass)| gap * *mass).sum();
                sum[0] += weight * gaps.iter().map(|(gap, mass)| (mean - gap).exp_m1() * *mass).sum::<f64>().ln_1p();
                0.0
            };
            Ok(Self::mean_over(&laws, &rows, 1, &add)?.0[0].max(0.0))
        }))
    }
}
