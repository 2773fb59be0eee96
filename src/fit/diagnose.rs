//! Whether the point where the solver stopped deserves to be called an estimate.

use super::metric::Information;
use super::objective::{DATA, Objective, Visit};
use super::solver::{Solution, Summit};
use crate::error::{Failure, Refusal, Result, distrust};
use crate::integrate::request::Request;
use crate::integrate::verdict::existence::check_rank;
use crate::integrate::verdict::sample_check::{SampleCheck, Verdict};
use crate::message::{Flag, Message, message};
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::Batch;
use crate::numeric::gram::Precision;
use crate::numeric::newton::Metric;
use crate::numeric::vector::{dot, greatest, least};
use crate::population::contrast::Nodes;
use crate::rules;
use crate::sample::bridge::{Bridge, check_overlap};
use crate::sample::consistency::Classifier;
use crate::sample::{Rows, centre_scores, effective_size};
use nalgebra::DVector;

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

/// What is known of a solution that deserves it.
pub struct Judgement {
    pub summit: Summit,
    /// In points, as [`Bridge::overlap`].
    pub overlap: f64,
    pub warnings: Vec<Message>,
}

pub fn judge(
    objective: &Objective,
    weight: &Weight,
    solution: &mut Solution,
    names: &[String],
    scrutiny: Scrutiny,
) -> Result<Judgement> {
    let (exact, variances, kept) = (solution.summit.take())
        .map_or_else(Default::default, |summit| (Some(summit.metric), summit.variances, summit.log_ratios));
    let point = &solution.point;
    if matches!(weight, Weight::Power(exponent) if *exponent >= 0.0)
        && objective.samples[DATA].offsets.contains(&f64::INFINITY)
    {
        distrust!("some data lie where the noise has no mass, which this nonlinearity cannot allow for; use nce");
    }
    check_room(objective, solution)?;
    let diverged = solution.failure.clone().unwrap_or(Refusal::Failed(Failure::Diverged));
    let (constant, _) = objective.constant(point).ok_or(diverged.clone())?;
    let log_ratios = || kept.get_or_init(|| objective.log_ratios(objective.theta(point), constant));
    if matches!(weight, Weight::Power(exponent) if !(-1.0..=0.0).contains(exponent))
        && has_collapsed(weight, log_ratios(), point.len())
    {
        return Err(Refusal::Failed(Failure::Diverged));
    }
    let precision = if scrutiny == Scrutiny::Replicate {
        Precision::rough(point.len())
    } else {
        Precision::for_results(point.len())
    };
    let metric = exact.or_else(|| objective.metric_if_suited(point, precision));
    let sizes = objective.samples.map(|rows| rows.len() as f64);
    let overlap = match &metric {
        // For NCE, the overlap is N_d times the last entry of 𝓘.
        Some(Information { matrix, .. }) if *weight == objective.nce() => sizes[0] * matrix[matrix.len() - 1],
        _ if objective.samples.iter().any(|rows| rows.layout.weights.is_some()) => {
            Classifier::new(objective.samples, [&log_ratios()[0], &log_ratios()[1]], 0.0).overlap
        }
        _ => Bridge::at(&log_ratios()[0], &log_ratios()[1], 0.0).0.overlap,
    };
    let effective = objective.samples.map(|rows| rows.layout.effective_share());
    let verdict =
        check_overlap(overlap * effective[0].min(effective[1]), [0, 1].map(|side| sizes[side] * effective[side]));
    // A power objective can run away however well the samples overlap; NCE's cannot.
    if solution.failure.is_some() && (verdict.is_ok() || !matches!(weight, Weight::Logistic(_))) {
        if solution.failure == Some(Refusal::Failed(Failure::Stalled)) {
            check_unweighted_rank(objective, point, names)?;
        }
        return Err(diverged);
    }
    let mut warnings = verdict?;
    if point.len() > rules::MANY_PARAMETERS && objective.penalty == 0.0 && overlap < rules::CROWDED * point.len() as f64
    {
        warnings.push(message!(
            "data and noise overlap in only about {overlap:.0} points for {} parameters, so the estimates are too large and their errors too small; take more points, or a noise nearer the data",
            names.len()
        ));
    }
    let metric = metric.ok_or(diverged)?;
    let separated = if check_rank(&metric.matrix, &metric.centre, names, rules::SAMPLE_RANK_THRESHOLD).is_err() {
        check_unweighted_rank(objective, point, names)?;
        true
    } else {
        !objective.has_kinks() && objective.penalty == 0.0 && still_receding(objective, point, &metric, log_ratios())
    };
    if separated {
        distrust!(
            "some combination of the scores separates data from noise, so its parameter is infinite"; "take more data or more noise", "fewer parameters", Flag::Ridge.given("")
        );
    }
    let check = |samples| sample_check(objective, samples, weight, point, constant, &metric.centre);
    let no_noise = Rows::default();
    match (scrutiny, weight) {
        (Scrutiny::Replicate, _) | (Scrutiny::KnownFinite, Weight::Logistic(_)) => {}
        // These weights are bounded on both samples, and the overlap says how many points they rest on.
        (Scrutiny::UnknownTails, Weight::Logistic(_)) => {
            warnings.extend(check([objective.samples[DATA], &no_noise]).score_warning())
        }
        (Scrutiny::KnownFinite, _) => warnings.extend(check(objective.samples).judge(Verdict::Warn)?),
        (Scrutiny::UnknownTails, _) => warnings.extend(check(objective.samples).judge(Verdict::Refuse)?),
    }
    Ok(Judgement { summit: Summit { metric, variances, log_ratios: kept }, overlap, warnings })
}

/// Fails if NCE's solver gave up as the parameters are too many for the overlap.
pub fn check_room(objective: &Objective, solution: &Solution) -> Result<()> {
    if objective.is_overrun(solution.value, solution.point.len()) {
        distrust!(
            "too little overlap for {} parameters, which can tell data from noise all but perfectly", objective.theta(&solution.point).len(); "use a noise nearer the data", "more points", Flag::Ridge.given("")
        );
    }
    Ok(())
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

pub fn check_unweighted_rank(objective: &Objective, point: &DVector<f64>, names: &[String]) -> Result<()> {
    let inside = |_, log_q: &[f64], weights: &mut Batch| {
        weights
            .row_mut(0)
            .iter_mut()
            .zip(log_q)
            .for_each(|(weight, &log_q)| *weight = f64::from(log_q > f64::NEG_INFINITY));
    };
    let Some(centre) = objective.centre(point).filter(|_| objective.penalty == 0.0) else { return Ok(()) };
    match objective.moments(point, &centre, Precision::Double, false, inside) {
        Some([data, noise]) => check_rank(&(data.matrix + noise.matrix), &centre, names, rules::SAMPLE_RANK_THRESHOLD)
            .map_err(|error| error.or(Flag::Ridge.given("give"))),
        None => Ok(()),
    }
}

/// Where the maximum lies at infinity, the gradient vanishes but each Newton step still moves some
/// log-ratios by about one.
fn still_receding(
    objective: &Objective,
    point: &DVector<f64>,
    metric: &Information,
    log_ratios: &[Vec<f64>; 2],
) -> bool {
    // The gradient vanishes that way only once some points are classified beyond doubt.
    if log_ratios.iter().all(|log_q| greatest(log_q).max(-least(log_q)) < 12.0) {
        return false;
    }
    let after_step = || {
        let next = point + metric.step(&metric.slope(&objective.evaluate(point)?.1));
        Some(objective.log_ratios(objective.theta(&next), objective.constant(&next)?.0))
    };
    after_step().is_none_or(|moved| {
        log_ratios
            .iter()
            .flatten()
            .zip(moved.iter().flatten())
            .any(|(old, new)| old.abs() < 200.0 && (new - old).abs() > rules::RECEDING)
    })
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
