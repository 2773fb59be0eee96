//! What a marginal likelihood needs beyond any other fit: a density without parameters, whose every value is costly.

use super::Fitter;
use crate::error::{Result, refuse};
use crate::format::short;
use crate::message::{Flag, Message, message};
use crate::noise::listing::Kind;
use crate::numeric::batch::Batch;
use crate::sample::observations::Observations;
use crate::sample::{Rows, gather};

/// Stored values that are computed again.
const SPOT_CHECKS: usize = 32;

pub const CONTRADICTION: &str = "the draws do not follow this density, so log Z is not to be trusted; check for draws that need their weights, a missing Jacobian or bound, a warm-up, or the density of another model";

/// Fails on rows that cannot be draws of the posterior, and unless some of the stored log-densities are the model's, as far
/// as single precision or six digits show.
pub fn check_draws(fitter: &Fitter, draws: &Observations, data: &[Batch]) -> Result<()> {
    let (model, stored) = (&fitter.model, &draws.log_densities);
    if fitter.is_marginal && !model.parameters().is_empty() {
        refuse!("a marginal likelihood needs a density without parameters"; "fix them at numbers", "make them variables");
    }
    if fitter.is_marginal && model.space().kind() == Kind::Real {
        draws.check_columns(true)?;
    }
    if stored.is_empty() {
        return Ok(());
    }
    if !fitter.is_marginal {
        refuse!("stored log-densities serve only a marginal likelihood"; "leave them out");
    }
    let rows: Vec<usize> = (0..SPOT_CHECKS).map(|k| (2 * k + 1) * stored.len() / (2 * SPOT_CHECKS)).collect();
    let mut computed = vec![0.0; SPOT_CHECKS];
    model.log_density_batch(&[], &gather(data, &rows)[0], &mut computed, &mut Batch::new(0, SPOT_CHECKS));
    let gaps: Vec<f64> = rows.iter().zip(&computed).map(|(&row, value)| stored[row] - value).collect();
    let mean = gaps.iter().sum::<f64>() / SPOT_CHECKS as f64;
    let rounding = 1e-3 + 2e-6 * computed.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
    if !gaps.iter().all(|gap| (gap - mean).abs() < 10.0 * rounding) {
        refuse!("the stored values are not those of the log-posterior; they may be in another order, hold a Jacobian, or lack the prior"; "leave them out");
    }
    if mean.abs() > rounding {
        refuse!("the stored values exceed the log-posterior by {} throughout, so one of the two lacks a constant", short(mean); "leave them out");
    }
    Ok(())
}

/// The data as a table without scores.
pub fn with_stored(data: &Rows, stored: &[f64]) -> Rows {
    let offsets = data.offsets.iter().zip(stored).map(|(offset, value)| offset + value).collect();
    Rows {
        batches: Batch::lengths(data.len()).map(|len| Batch::new(0, len)).collect(),
        offsets,
        layout: data.layout.clone(),
    }
}

/// Takes the noise points at which the log-density is NaN to lie outside its support, and says so.
pub fn confine(noise: &mut Rows) -> Option<Message> {
    let count = noise.offsets.iter().filter(|offset| offset.is_nan()).count();
    noise.offsets.iter_mut().for_each(|offset| *offset = offset.max(f64::NEG_INFINITY));
    (count > 0).then(|| {
        message!(
            "the log-density is NaN at {count} of {} new points, which count as outside its support", noise.len();
            "if they are, return -inf there", Flag::Support.given("give")
        )
    })
}
