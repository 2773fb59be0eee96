//! Every state's normaliser from the samples of all: MBAR (Shirts and Chodera, 2008).

use super::chances::{Chances, Likelihood};
use super::links::{self, Link};
use super::terms;
use crate::error::{Error, Failure, Refusal, Result, distrust, overflow};
use crate::format::list_at;
use crate::limits::FEWEST_ROWS;
use crate::memory;
use crate::message::{CommandLine, Flag, Message, all_worded, message};
use crate::numeric::newton::convex::minimize;
use crate::rules;
use crate::sample::energies::Energies;
use crate::sample::order::RowOrder;
use crate::sample::tail_index::tail_index;
use crate::sample::variance::{Part, Spread, Wanted, add_up};
use nalgebra::{DMatrix, DVector};

/// In standard errors.
const TOLERANCE: f64 = 1e-7;
const STEPS_PER_HESSIAN: usize = 8;

/// The estimates of all states. The vectors follow [`Energies::names`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FreeEnergies {
    /// −log Zₖ + log Z₁.
    pub free_energy: Vec<f64>,
    /// The standard errors.
    pub std_error: Vec<f64>,
    /// The samples of each state that are worth one independent sample.
    pub inefficiency: Vec<f64>,
    /// What each state's samples add to the variance of the last free energy, as a share.
    pub variance_share: Vec<f64>,
    /// Row j holds the chances that a draw from state j is put down to each state.
    pub overlap: DMatrix<f64>,
    /// The least certain of the links that join the sampled states, if there are two of those.
    pub weakest_link: Option<Link>,
    /// Whether the errors take any state's samples for Markov chains.
    pub chains: bool,
    /// What to know before relying on the numbers.
    pub warnings: Vec<String>,
    /// The same, for a front end to word.
    pub(crate) messages: Vec<Message>,
}

/// The solution, before anything is known of its worth.
pub struct Solved<'a> {
    chances: Chances<'a>,
    sampled: Vec<usize>,
    /// Σ rⱼrₖ.
    products: DMatrix<f64>,
    links: Vec<Link>,
    /// The log of each sample's density under the mixture, if some state has no samples.
    log_mixture: Vec<f64>,
}

impl Energies {
    /// The free energy of every state, with errors that hold for chains.
    ///
    /// ```
    /// // Three densities on [0, 1], of which the second is e times the first, and the third has no samples.
    /// let points: Vec<f64> = (0..200).map(|n| (0.618_034 * f64::from(n)).fract()).collect();
    /// let energies = [vec![0.0; 200], vec![-1.0; 200], points].concat();
    /// let found = asym::Energies::new(vec!["a".into(), "b".into(), "c".into()], &[100, 100, 0], energies)?.fit()?;
    /// assert!((found.free_energy[1] + 1.0).abs() < 1e-9);
    /// assert!((found.free_energy[2] - 0.4587).abs() < found.std_error[2]);
    /// # Ok::<(), asym::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Unreliable`], naming the states, if some do not overlap the others.
    pub fn fit(&self) -> Result<FreeEnergies, Error> {
        Ok(self.solve()?.conclude()?)
    }

    pub(crate) fn solve(&self) -> Result<Solved<'_>> {
        let counts = self.counts();
        memory::require_matrices(8, counts.len())?;
        let sampled: Vec<usize> = (0..counts.len()).filter(|&state| counts[state] > 0).collect();
        let mut levels = vec![f64::NEG_INFINITY; counts.len()];
        for (&state, free) in sampled.iter().zip(links::first_guess(self, &sampled)) {
            levels[state] = free + (counts[state] as f64).ln();
        }
        let likelihood = Likelihood { start: Chances { energies: self, levels }, sampled: sampled.clone() };
        let mut changes = DVector::zeros(sampled.len() - 1);
        if !changes.is_empty() {
            changes = minimize(&likelihood, changes, TOLERANCE, STEPS_PER_HESSIAN)?.point;
        }
        let (mut chances, mut log_mixture) = (likelihood.at(&changes), Vec::new());
        if sampled.len() < counts.len() {
            let batches = sampled.iter().flat_map(|&state| chances.batches(state));
            chances.visit(batches, |piece| log_mixture.extend(&piece.log_mixture[..piece.samples.len()]));
            for state in (0..counts.len()).filter(|&state| counts[state] == 0) {
                let (log_scale, weights) = importance(self.in_state(state), &log_mixture);
                chances.levels[state] = (-log_scale - weights.iter().sum::<f64>().ln()).max(f64::NEG_INFINITY);
            }
        }
        let products = chances.products();
        Ok(Solved { links: links::links(&products, &sampled, &counts), chances, sampled, products, log_mixture })
    }

    fn listed(&self, states: &[usize]) -> String {
        list_at(self.names(), states)
    }
}

/// A state's density over the mixture's at each sample, as the log of the largest and the shares of that.
fn importance(energies: &[f64], log_mixture: &[f64]) -> (f64, Vec<f64>) {
    let logs = || energies.iter().zip(log_mixture).map(|(energy, log_mixture)| -energy - log_mixture);
    let largest = logs().fold(f64::NEG_INFINITY, f64::max);
    (largest, logs().map(|log_weight| (log_weight - largest).exp()).collect())
}

impl Solved<'_> {
    pub fn overlap(&self) -> DMatrix<f64> {
        let counts = self.chances.energies.counts();
        let entry =
            |j: usize, k: usize| if counts[k] == 0 { 0.0 } else { self.products[(j, k)] / counts[j].max(1) as f64 };
        DMatrix::from_fn(counts.len(), counts.len(), entry)
    }

    /// The sampled states that hang together.
    pub fn groups(&self) -> Vec<Vec<usize>> {
        links::groups(self.sampled[0], &self.links, rules::LEAST_OVERLAP.recip())
    }

    pub fn conclude(&self) -> Result<FreeEnergies> {
        let (energies, counts) = (self.chances.energies, self.chances.energies.counts());
        let mut warnings = self.check_links()?;
        warnings.extend(self.check_unsampled()?);
        let influence = terms::influence(&self.products, &self.sampled).ok_or(Refusal::Failed(Failure::Stalled))?;
        let (layouts, detected) = terms::layouts(energies, &self.products);
        let (few, many): (Vec<usize>, Vec<usize>) =
            self.sampled.iter().partition(|&&state| counts[state] < FEWEST_ROWS);
        let sources: Vec<_> =
            many.iter().map(|&state| self.chances.source(&influence, state, &layouts[state])).collect();
        let mut spread = match &sources[..] {
            [] => Spread::default(),
            sources => add_up(sources, Wanted::Variances(counts.len())).ok_or_else(overflow)?,
        };
        spread.parts.extend(self.chances.implied_parts(&influence, &few));
        if energies.order != RowOrder::Coupled {
            spread.pool_allowances();
        }
        let variances = spread.variances();
        let parts: Vec<(usize, Part)> = many.into_iter().chain(few).zip(spread.parts).collect();
        let (last, mut inefficiency, mut variance_share) =
            (counts.len() - 1, vec![1.0; counts.len()], vec![0.0; counts.len()]);
        for (state, part) in &parts {
            inefficiency[*state] = part.inefficiency;
            variance_share[*state] = part.variances[last] / variances[last].max(f64::MIN_POSITIVE);
        }
        if !detected.is_empty() {
            warnings.push(message!( "the samples of {} are serially dependent, so they are treated as chains", energies.listed(&detected); Flag::Rows.set_to("if their order means nothing, give", "independent")
            ));
        }
        warnings.extend(self.chain_warnings(&parts));
        if self.chances.contradiction().abs()
            > rules::CONTRADICTION * inefficiency.iter().copied().fold(1.0, f64::max).sqrt()
        {
            warnings.push("the energies contradict the samples, so the result is not to be trusted; check that they are -log p, in units of kT, and that each sample stands under the state that drew it".into());
        }
        let free = |state: usize| self.chances.levels[state] - (counts[state].max(1) as f64).ln();
        Ok(FreeEnergies {
            free_energy: (0..counts.len()).map(|state| free(state) - free(0)).collect(),
            std_error: variances.iter().map(|variance| variance.sqrt()).collect(),
            inefficiency,
            variance_share,
            overlap: self.overlap(),
            weakest_link: self.weakest_link(),
            chains: layouts.iter().any(|layout| layout.sequence().is_some()),
            warnings: all_worded(&warnings, &CommandLine),
            messages: warnings,
        })
    }

    fn weakest_link(&self) -> Option<Link> {
        let Link { states: (a, b), variance } = *self.links.iter().max_by(|a, b| a.variance.total_cmp(&b.variance))?;
        Some(Link { states: (a.min(b), a.max(b)), variance })
    }

    fn check_links(&self) -> Result<Vec<Message>> {
        let (energies, groups) = (self.chances.energies, self.groups());
        if groups.len() > 1 {
            let named: Vec<String> =
                groups.iter().take(8).map(|group| format!("({})", energies.listed(group))).collect();
            distrust!(
                "the states form {} groups that do not overlap: {}{}; add states between them, or more samples",
                groups.len(),
                named.join(", "),
                if groups.len() > named.len() { ", …" } else { "" }
            );
        }
        let thin = self.weakest_link().filter(|link| link.variance > rules::THIN_OVERLAP.recip()).map(
            |Link { states: (a, b), variance }| {
                message!(
                    "states {} overlap in only about {:.0} points, so the errors are rough",
                    energies.listed(&[a, b]),
                    variance.recip()
                )
            },
        );
        Ok(thin.into_iter().collect())
    }

    /// A state without samples is an importance sample from the others.
    fn check_unsampled(&self) -> Result<Option<Message>> {
        let (energies, mut beyond, mut doubtful) = (self.chances.energies, Vec::new(), Vec::new());
        for state in (0..self.products.nrows()).filter(|state| !self.sampled.contains(state)) {
            let effective = Some(self.products[(state, state)].recip()).filter(|size| size.is_finite()).unwrap_or(0.0);
            let tail = (rules::FEWEST_EFFECTIVE..rules::PLENTY_EFFECTIVE).contains(&effective).then(|| {
                let mut weights = importance(energies.in_state(state), &self.log_mixture).1;
                // A chain that stays put repeats its terms, which hides their tail.
                weights.sort_unstable_by(f64::total_cmp);
                weights.dedup();
                tail_index(&mut weights)
            });
            match tail.flatten() {
                _ if effective < rules::FEWEST_EFFECTIVE => beyond.push(state),
                Some((index, error)) if index - error > rules::HEAVY_INDEX => beyond.push(state),
                Some((rules::HEAVY_INDEX.., _)) => doubtful.push(state),
                _ => doubtful.extend((effective < rules::THIN_OVERLAP).then_some(state)),
            }
        }
        if !beyond.is_empty() {
            distrust!(
                "the samples do not cover {}, which drew none", energies.listed(&beyond); "sample there", Flag::Columns.given("choose the other states with")
            );
        }
        let warning = || {
            message!(
                "the samples barely cover {}, which drew none, so the errors there may be too small",
                energies.listed(&doubtful)
            )
        };
        Ok((!doubtful.is_empty()).then(warning))
    }

    /// The first state's warnings in full, and the names of the others that have any.
    fn chain_warnings(&self, parts: &[(usize, Part)]) -> Vec<Message> {
        let energies = self.chances.energies;
        let of_state = |(state, part): &(usize, Part)| {
            let source = format!("state {}", energies.listed(&[*state]));
            Some((
                *state,
                part.dependence.get(part.variances.imax())?.warnings(&source, energies.samples(*state).len()),
            ))
            .filter(|found| !found.1.is_empty())
        };
        let (states, mut warnings): (Vec<usize>, Vec<Vec<Message>>) = parts.iter().filter_map(of_state).unzip();
        let others = (states.len() > 1)
            .then(|| message!("the chains of {} are also too short or at odds", energies.listed(&states[1..])));
        warnings.drain(..).take(1).flatten().chain(others).collect()
    }
}
