//! What can go wrong only where data are contrasted with noise: overlap, and the tails of the weights.

use super::objective::{DATA, Objective, Visit};
use super::solution::Solution;
use super::{Contrast, Local};
use crate::error::{Failure, Refusal, Result, distrust};
use crate::fit::Scrutiny;
use crate::fit::diagnose::check_collinearity;
use crate::fit::m_estimator::Optimum;
use crate::integrate::request::Request;
use crate::integrate::verdict::existence::check_finite;
use crate::integrate::verdict::sample_check::{SampleCheck, Verdict};
use crate::integrate::verdict::tails::Tails;
use crate::integrate::{Integrator, Method, Settings};
use crate::message::{Flag, Message, message};
use crate::noise::NoiseSpec;
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::Batch;
use crate::numeric::gram::Precision;
use crate::numeric::vector::dot;
use crate::population::contrast::Nodes;
use crate::rules;
use crate::sample::bridge::{Bridge, check_overlap};
use crate::sample::consistency::Classifier;
use crate::sample::{Rows, centre_scores, effective_size};
use nalgebra::DVector;

impl Contrast<'_> {
    pub(super) fn check_solution(&self, solution: &Solution) -> Result<()> {
        let (objective, point) = (&self.objective, &solution.point);
        objective.check_room(solution)?;
        let Weight::Power(exponent) = self.weight else { return Ok(()) };
        if exponent >= 0.0 && objective.samples[DATA].offsets.contains(&f64::INFINITY) {
            distrust!("some data lie where the noise has no mass, which this nonlinearity cannot allow for"; "use nce");
        }
        let log_ratios = || Some(objective.log_ratios(objective.theta(point), objective.constant(point)?.0));
        if !(-1.0..=0.0).contains(&exponent)
            && log_ratios().is_some_and(|found| has_collapsed(&self.weight, &found, point.len()))
        {
            return Err(Refusal::Failed(Failure::Diverged));
        }
        Ok(())
    }

    /// The overlap in points, as [`Bridge::overlap`], and any warnings about it.
    pub(super) fn check_overlap(&self, optimum: &Optimum<Local>, constant: f64) -> Result<(f64, Vec<Message>)> {
        let (objective, count) = (&self.objective, optimum.point.len());
        let sizes = objective.samples.map(|rows| rows.len() as f64);
        let overlap = match &optimum.local {
            // For NCE, the overlap is N_d times the last entry of 𝓘.
            Some(Local { metric, .. }) if self.weight == objective.nce() => {
                sizes[0] * metric.matrix[metric.matrix.len() - 1]
            }
            _ => {
                let [data, noise] = objective.log_ratios(objective.theta(&optimum.point), constant);
                match objective.samples.iter().any(|rows| rows.layout.weights.is_some()) {
                    true => Classifier::new(objective.samples, [&data, &noise], 0.0).overlap,
                    false => Bridge::at(&data, &noise, 0.0).0.overlap,
                }
            }
        };
        let effective = objective.samples.map(|rows| rows.layout.effective_share());
        let verdict =
            check_overlap(overlap * effective[0].min(effective[1]), [0, 1].map(|side| sizes[side] * effective[side]));
        // A power objective can run away however well the samples overlap; NCE's cannot.
        let is_runaway = optimum.failure.is_some() && !matches!(self.weight, Weight::Logistic(_));
        let mut warnings = if is_runaway { Vec::new() } else { verdict? };
        if count > rules::MANY_PARAMETERS && objective.penalty == 0.0 && overlap < rules::CROWDED * count as f64 {
            warnings.push(message!(
                "data and noise overlap in only about {overlap:.0} points for {} parameters, so the estimates are too large and their errors too small", objective.theta(&optimum.point).len();
                "take more points", "a noise nearer the data"
            ));
        }
        Ok((overlap, warnings))
    }

    /// Whether the estimating functions have a variance: by theory where the tails are known, and else by the samples.
    pub(super) fn check_tails(&self, point: &DVector<f64>, local: &Local) -> Result<Vec<Message>> {
        let (objective, no_noise) = (&self.objective, Rows::default());
        let check =
            |samples| sample_check(objective, samples, &self.weight, point, local.constant, &local.metric.centre);
        match (self.samples.scrutiny(), &self.weight) {
            (Scrutiny::Replicate, _) | (Scrutiny::KnownFinite, Weight::Logistic(_)) => Ok(Vec::new()),
            // These weights are bounded on both samples, and the overlap says how many points they rest on.
            (Scrutiny::UnknownTails, Weight::Logistic(_)) => {
                Ok(Vec::from_iter(check([objective.samples[DATA], &no_noise]).score_warning()))
            }
            (Scrutiny::KnownFinite, _) => check(objective.samples).judge(Verdict::Warn),
            (Scrutiny::UnknownTails, _) => match self.fitted_integrator(objective.theta(point)) {
                Some(integrator) => {
                    let warnings = check(objective.samples).judge(Verdict::Warn)?;
                    check_variance_exists(&integrator.tails, &self.weight, objective.normalized).map(|()| warnings)
                }
                None => check(objective.samples).judge(Verdict::Refuse),
            },
        }
    }

    /// Of the density that was fitted to observations, against their noise.
    fn fitted_integrator(&self, theta: &[f64]) -> Option<Integrator> {
        let (fitted, noise) = (self.fitter.at(theta), NoiseSpec::Custom(self.samples.folds?.typical_noise()));
        let settings = Settings { method: Method::Auto, draws: None, seed: self.fitter.seed, is_search: false };
        (matches!(self.weight, Weight::Power(_)) && fitted.checks_fits())
            .then(|| Integrator::for_model(&fitted, &noise, settings).ok())?
    }
}

/// Fails if the tails are known to make this weight's variance infinite.
pub fn check_variance_exists(tails: &Tails, weight: &Weight, normalized: bool) -> Result<()> {
    check_finite(tails, &Request::moments(weight, normalized)).map_err(Refusal::of_fit)
}

impl Objective<'_> {
    /// Fails if NCE gave up as the parameters are too many for the overlap.
    pub fn check_room(&self, solution: &Solution) -> Result<()> {
        if self.is_overrun(solution.value, solution.point.len()) {
            distrust!(
                "too little overlap for {} parameters, which can tell data from noise all but perfectly", self.theta(&solution.point).len();
                "use a noise nearer the data", "more points", Flag::Ridge.given("")
            );
        }
        Ok(())
    }

    /// Fails if the scores are collinear on the two samples together.
    pub fn check_identified(&self, point: &DVector<f64>) -> Result<()> {
        let inside = |_, log_q: &[f64], weights: &mut Batch| {
            let is_inside = log_q.iter().map(|&log_q| f64::from(log_q > f64::NEG_INFINITY));
            weights.row_mut(0).iter_mut().zip(is_inside).for_each(|(weight, is_inside)| *weight = is_inside);
        };
        let Some(centre) = self.centre(point).filter(|_| self.penalty == 0.0) else { return Ok(()) };
        let Some([data, noise]) = self.moments(point, &centre, Precision::Double, inside) else { return Ok(()) };
        check_collinearity(&**self.model, &(data.matrix + noise.matrix), &centre, rules::NEARLY_DEPENDENT)
    }
}

/// A weight that grows with q, or with 1/q, can be maximised by fitting a few points and ignoring the rest.
fn has_collapsed(weight: &Weight, [data, noise]: &[Vec<f64>; 2], parameters: usize) -> bool {
    let too_few = |log_ratios: &[f64], terms: fn(&Weight, &[f64], &mut [f64]) -> f64| {
        let mut slopes = vec![0.0; log_ratios.len()];
        for (log_q, slopes) in log_ratios.chunks(Batch::CAPACITY).zip(slopes.chunks_mut(Batch::CAPACITY)) {
            terms(weight, log_q, slopes);
        }
        let needed = rules::FEWEST_EFFECTIVE.max(parameters as f64).min(0.1 * slopes.len() as f64);
        effective_size(slopes.iter().sum(), dot(&slopes, &slopes)) < needed
    };
    too_few(data, Weight::data_terms) || too_few(noise, Weight::noise_terms)
}

/// From the rows in `samples`.
fn sample_check(
    objective: &Objective,
    samples: [&Rows; 2],
    weight: &Weight,
    point: &DVector<f64>,
    constant: f64,
    centre: &DVector<f64>,
) -> SampleCheck {
    let request = Request { check_tails: true, ..Request::moments(weight, objective.normalized) };
    let theta = objective.theta(point);
    let mut pilot = objective.pilot_scores(theta);
    centre_scores(&mut pilot, centre);
    let blank = SampleCheck::new(
        &request,
        &pilot,
        objective.matrix_tasks(theta.len()).len(),
        Some(objective.samples.map(Rows::len)),
    );
    let log_odds = (objective.samples[0].len() as f64 / objective.samples[1].len() as f64).ln();
    let state = || (blank.clone(), Nodes::new(theta.len()), Batch::new(request.kernels.len() + 1, 0));
    let record = |(check, nodes, weights): &mut (SampleCheck, Nodes, Batch),
                  Visit { side, log_q, scores, .. }: Visit| {
        nodes.set_pooled(log_q, 0.0, log_odds);
        std::mem::swap(scores, &mut nodes.scores);
        request.weigh(nodes, weights);
        nodes.from_noise = side != DATA;
        check.record(nodes, weights);
    };
    let checks =
        Objective { samples, ..objective.clone() }.pass(theta, constant, centre, state, record, |(check, ..)| check);
    checks.into_iter().map(|(_, check)| check).fold(blank.clone(), SampleCheck::merge)
}
