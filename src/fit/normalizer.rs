//! Whether a fitted density has a normaliser, and its value.

use super::{Fit, Fitter, Procedure};
use crate::error::{Refusal, Result};
use crate::message::{Flag, Message, Topic, message};
use crate::model::capabilities::Identifiability;
use crate::numeric::batch::Batch;
use crate::population::Population;

fn vouches_for_itself(fitted: &Population) -> bool {
    fitted.model.capabilities().identifiability() != Identifiability::Unknown
}

/// That the density has no log Z, if following it outwards from the data shows so.
pub fn missing(fitted: &Population, data: &[Batch]) -> Option<Message> {
    let is_known = fitted.model.log_normalizer(fitted.theta()).is_some_and(|(log_z, _)| log_z.is_finite());
    let place = (!is_known && !vouches_for_itself(fitted)).then(|| fitted.escape_from(data))??;
    Some(message!(
        "the fitted density does not integrate, as its mass is unbounded {place}, so it has no log Z";
        Flag::Support.given("bound it with"), "give it lighter tails"
    ))
}

/// Withholds log Z if the fitted density has none, and otherwise adds its exact value.
pub(super) fn check(fitter: &Fitter, fit: &mut Fit, data: &[Batch]) -> Result<()> {
    let (fitted, is_contrast) = (fitter.at(fit.theta()), matches!(fitter.procedure, Procedure::Contrast(_)));
    let is_integrated = is_contrast && !fitter.is_marginal && !vouches_for_itself(&fitted) && fitted.checks_fits();
    let diverges = || fitted.dim() > 1 && matches!(fitted.normalizer(), Err(Refusal::Input(_)));
    if is_integrated && (fitted.mass_map().is_err() || (missing(&fitted, data).is_none() && diverges())) {
        let verdict = message!("the best fit is a density that does not integrate, so it has no log Z"; Flag::Support.given("bound it with"), "give it lighter tails");
        return Err(Refusal::Unreliable(verdict.on(Topic::Normalizer)));
    }
    if is_contrast && fitter.normalized {
        return Ok(());
    }
    match (!fitter.procedure.is_likelihood()).then(|| missing(&fitted, data)).flatten() {
        Some(missing) if fitted.theta().is_empty() => return Err(Refusal::Unreliable(missing)),
        Some(missing) => {
            (fit.log_z, fit.has_normalizer) = (f64::NAN, false);
            fit.warn([missing, message!("the estimates describe the density's shape only where the rows lie"; "do not use them elsewhere")]);
        }
        None if fitter.is_marginal => {}
        None if is_contrast => fit.exact_log_z = fitted.known_log_z(),
        None => add_log_z(&fitted, fit),
    }
    Ok(())
}

/// For an estimator that needs no log Z: that of the `fitted` density, where asym can compute it.
pub fn add_log_z(fitted: &Population, fit: &mut Fit) {
    fit.exact_log_z = fitted.known_log_z();
    fit.log_z = fit.exact_log_z.unwrap_or(fit.log_z);
    fit.warn((fit.exact_log_z.is_none() && fitted.checks_fits()).then(
        || message!("the fitted density does not seem to integrate"; Flag::Support.given("bound it with"), "give it lighter tails"),
    ));
}
