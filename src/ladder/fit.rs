//! Every state's normaliser from the samples of all: MBAR (Shirts and Chodera, 2008).

use super::averages::{Estimates, Weighing};
use super::budget;
use super::dependence::{self, Arranged};
use super::equilibration;
use super::links::Link;
use super::pairs::Tree;

use super::solution::{Cover, Solution};
use super::terms::{self, Outputs};
use crate::error::{Error, Failure, Refusal, Result, distrust, overflow, refuse};
use crate::message::{CommandLine, Flag, Message, all_worded, leave_out, message};

use crate::format::quote;
use crate::limits;

use crate::rules;
use crate::sample::energies::Energies;
use crate::sample::variance::{Contribution, Sandwich, Wanted, add_up};
use nalgebra::DMatrix;

/// The estimates of all states. The vectors follow [`Energies::names`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FreeEnergies {
    /// −log Zₖ, less that of the state `reference`.
    pub free_energy: Vec<f64>,
    /// The state whose free energy is zero.
    pub reference: usize,
    /// The standard errors.
    pub std_error: Vec<f64>,
    /// The samples of each state that are worth one independent sample.
    pub inefficiency: Vec<f64>,
    /// What each state's samples add to the variance of the last free energy, as a share. If the last state is the
    /// reference, the first takes its place, here and in `next`.
    pub variance_share: Vec<f64>,
    /// Row j holds the responsibilities that a draw from state j is put down to each state.
    pub overlap: DMatrix<f64>,
    /// The least certain of the links that join the sampled states, if there are two of those.
    pub weakest_link: Option<Link>,
    /// Whether the errors take any state's samples for Markov chains.
    pub chains: bool,
    /// Whether they take all states to advance on one clock.
    pub coupled: bool,
    /// The covariance of the free energies, if it was asked for.
    pub covariance: Option<DMatrix<f64>>,
    /// One for each observable that was asked for, with a value for each state.
    pub averages: Vec<Estimates>,
    /// The free energy of each bin less that of the lowest, if it was asked for.
    pub profile: Option<Estimates>,
    /// With a budget, the further samples of each state, and the standard error of the last free energy after them.
    pub next: Option<(Vec<usize>, f64)>,
    /// What to know before relying on the numbers.
    pub warnings: Vec<String>,
    /// The same, for a front end to word.
    pub(crate) messages: Vec<Message>,
}

/// What is wanted beyond the free energies; see [`Energies::fit_with`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Extras {
    /// Whether to give their covariance.
    pub covariance: bool,
    /// Observables or states whose values are averaged in every state, by name.
    pub averages: Vec<String>,
    /// An observable, the ends and the number of its bins, and the state in which their free energies are wanted.
    pub profile: Option<(String, (f64, f64, usize), usize)>,
    /// Further samples to share out among the states.
    pub budget: Option<usize>,
    /// The samples to drop from the start of each chain, as equilibration.
    pub discard: usize,
    /// The state whose free energy is zero.
    pub reference: usize,
}

impl Extras {
    /// The reference, and the state at the other end, for whose free energy the shares and the plan are given.
    pub(super) fn ends(&self, states: usize) -> (usize, usize) {
        (self.reference, if self.reference + 1 == states { 0 } else { states - 1 })
    }
}

/// The estimates, before anything is known of their worth.
pub enum Solved<'a> {
    Pooled(Solution<'a>),
    /// Where most energies were not computed.
    Paired(&'a Energies, Tree<'a>, DMatrix<f64>),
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
        let (extras, (energies, notes)) = (Extras::default(), self.trimmed(0)?);
        let solved = energies.solve(&extras)?;
        match solved.reach() {
            (_, Some(fault)) => Err(Refusal::Unreliable(fault).into()),
            _ => Ok(solved.conclude(&extras)?.noting(notes)),
        }
    }

    /// [`Energies::fit`] with more results. A state that the samples do not reach gets NaN and a warning.
    ///
    /// # Errors
    /// [`Error::Unreliable`] unless two states are reached, and most of those that have samples.
    pub fn fit_with(&self, extras: &Extras) -> Result<FreeEnergies, Error> {
        let (energies, notes) = self.trimmed(extras.discard)?;
        Ok(energies.solve(extras)?.conclude_partly(extras)?.noting(notes))
    }

    pub(crate) fn solve(&self, extras: &Extras) -> Result<Solved<'_>> {
        limits::count("the place of the reference state", extras.reference as u64, 0..=self.names().len() as u64 - 1)?;
        if !self.is_sparse {
            return Ok(Solved::Pooled(Solution::new(self)?));
        }
        let tree = Tree::new(self).about(extras.reference);
        let products = tree.products();
        Ok(Solved::Paired(self, tree, products))
    }

    /// An observable, or the energies in a state.
    pub(crate) fn values_of(&self, name: &str) -> Result<&[f64]> {
        let observable = self.observables.iter().find(|known| known.0 == name).map(|known| &known.1[..]);
        match observable.or_else(|| Some(self.in_state(self.names().iter().position(|known| known == name)?))) {
            Some(values) if values.iter().all(|value| value.is_finite()) => Ok(values),
            Some(_) => refuse!(
                "{} is infinite for some samples, so it has no average", quote(name);
                "give finite values"
            ),
            None => refuse!("nothing is named {}", quote(name); "give a column, or an array beside u_kn"),
        }
    }
}

/// The values of some of `count` states, and `rest` for the others.
pub fn placed<T: Clone>(values: &[T], states: &[usize], count: usize, rest: T) -> Vec<T> {
    let mut all = vec![rest; count];
    states.iter().zip(values).for_each(|(&state, value)| all[state] = value.clone());
    all
}

impl Solved<'_> {
    pub(super) fn parts(&self) -> (&Energies, &DMatrix<f64>, &[Link]) {
        match self {
            Self::Pooled(solution) => (solution.responsibilities.energies, &solution.products, &solution.links),
            Self::Paired(energies, tree, products) => (energies, products, &tree.links),
        }
    }

    pub fn overlap(&self) -> DMatrix<f64> {
        let (energies, products, _) = self.parts();
        let counts = energies.counts();
        let entry = |j: usize, k: usize| if counts[k] == 0 { 0.0 } else { products[(j, k)] / counts[j].max(1) as f64 };
        DMatrix::from_fn(counts.len(), counts.len(), entry)
    }

    pub(super) fn conclude(&self, extras: &Extras) -> Result<FreeEnergies> {
        let (energies, products, links) = self.parts();
        let count = products.nrows();
        let weakest_link = links.iter().max_by(|a, b| a.variance.total_cmp(&b.variance));
        let weakest_link =
            weakest_link.map(|&Link { states: (a, b), variance }| Link { states: (a.min(b), a.max(b)), variance });
        let thin = weakest_link.filter(|link| link.variance > rules::THIN_OVERLAP.recip()).map(
            |Link { states: (a, b), variance }| {
                message!(
                    "states {} overlap in only about {:.0} points, so the errors are rough", energies.listed(&[a, b]), variance.recip();
                    "add a state between them", "more samples"
                )
            },
        );
        let Arranged { layouts, is_coupled, warning } = dependence::arrange(energies, products);
        let mut found = FreeEnergies {
            free_energy: Vec::new(),
            reference: extras.reference,
            std_error: Vec::new(),
            inefficiency: vec![1.0; count],
            variance_share: vec![0.0; count],
            overlap: self.overlap(),
            weakest_link,
            chains: layouts.iter().any(|layout| layout.sequence().is_some()),
            coupled: is_coupled,
            covariance: None,
            averages: Vec::new(),
            profile: None,
            next: None,
            warnings: Vec::new(),
            messages: thin.into_iter().collect(),
        };
        let sampled: Vec<usize> = (0..count).filter(|&state| !energies.samples(state).is_empty()).collect();
        let wanted = if extras.covariance { Wanted::Sum(count) } else { Wanted::Variances(count) };
        let ends = extras.ends(count);
        found.messages.extend(equilibration::warning(energies, products, extras.discard));

        let solution = match self {
            Self::Pooled(solution) => solution,
            Self::Paired(_, tree, _) => {
                if !extras.averages.is_empty() || extras.profile.is_some() || extras.budget.is_some() {
                    refuse!(
                        [Flag::Average, Flag::Profile, Flag::Budget] "need every sample's energy in every state, but many are NaN";
                        "compute the missing energies", "leave those options out"
                    );
                }
                let several: Vec<usize> =
                    sampled.into_iter().filter(|&state| energies.samples(state).len() > 1).collect();
                let mut sandwich = add_up(
                    &several.iter().map(|&state| tree.source(state, &layouts[state])).collect::<Vec<_>>(),
                    wanted,
                )
                .ok_or_else(overflow)?;
                if !is_coupled {
                    sandwich.pool_allowances();
                }
                found.free_energy.clone_from(&tree.free_energy);
                found.messages.push(message!(
                    "many energies are NaN, so the free energies add up Bennett's ratios between the pairs of states that have them";
                    "to pool all samples, compute every energy"
                ));
                found.messages.extend(tree.one_way().first().map(|&(a, b)| {
                    message!(
                        "{} pairs, such as {}, have energies one way only, whose exponential average may be biased beyond its error", tree.one_way().len(), energies.listed(&[a, b]);
                        "compute their energies both ways"
                    )
                }));
                found.messages.extend(warning);
                found.take(energies, &several, &sandwich, ends.1);
                return Ok(found.worded());
            }
        };

        let doubtful: Vec<usize> = (0..count).filter(|&state| solution.cover(state) != Cover::Good).collect();
        found.messages.extend((!doubtful.is_empty()).then(|| {
            message!(
                "the samples barely cover {}, which drew none, so the errors there may be too small", energies.listed(&doubtful);
                "sample there"
            )
        }));
        found.messages.extend(warning);
        found.free_energy = solution.free_energy(extras.reference);
        let influence =
            terms::influence(products, &sampled, extras.reference).ok_or(Refusal::Failed(Failure::Stalled))?;
        let mut sandwich =
            solution.sandwich(&Outputs::linear(&solution.responsibilities, &influence), &layouts, wanted)?;
        if let Some(implied) = extras.covariance.then(|| solution.implied_covariance(&influence, &layouts)).flatten() {
            sandwich.covariance = if sandwich.covariance.is_empty() { implied } else { implied + sandwich.covariance };
        }
        found.take(energies, &sampled, &sandwich, ends.1);
        found.messages.extend(poor_reference(solution, &found));
        if solution.responsibilities.contradiction().abs()
            > rules::CONTRADICTION * found.inefficiency.iter().copied().fold(1.0, f64::max).sqrt()
        {
            found.messages.push(message!("the energies contradict the samples, so the result is not to be trusted"; "check that they are -log p, in units of kT, and that each sample stands under the state that drew it"));
        }

        let weighing = Weighing { solution, influence: &influence, layouts: &layouts };
        found.averages =
            extras.averages.iter().map(|name| weighing.average(energies.values_of(name)?)).collect::<Result<_>>()?;
        if let Some((name, bins, at)) = &extras.profile {
            limits::count("the number of bins", bins.2 as u64, 1..=limits::PROFILE_BINS)?;
            if *at >= count || !(bins.1 - bins.0).is_normal() || bins.1 < bins.0 {
                refuse!(
                    "the profile needs one of the states, and a low end below its high end";
                    "correct its state or its range"
                );
            }
            let (profile, thin) = weighing.profile(energies.values_of(name)?, *at, *bins)?;
            let empty = profile.value.iter().filter(|value| value.is_nan()).count();
            found.messages.extend((thin + empty > 0).then(|| {
                message!("of the profile's {} bins, {empty} have too few samples for a number and {thin} have rough errors", bins.2; "take wider bins", "sample there")
            }));
            found.profile = Some(profile);
        }
        if let Some(budget) = extras.budget {
            limits::count("the number of states in a plan", count as u64, limits::LADDER_STATES)?;
            let of_last =
                |part: &Contribution| part.dependence.get(ends.1).map_or(1.0, |found| found.time / found.allowance);
            let measured = placed(&sandwich.parts.iter().map(of_last).collect::<Vec<_>>(), &sampled, count, 1.0);
            let Some(next) = budget::plan(solution, &layouts, &measured, ends, budget) else {
                distrust!("the first and the last state have no error to lower"; leave_out(&[Flag::Budget]))
            };
            found.next = Some(next);
        }
        Ok(found.worded())
    }
}

/// A warning if the reference has no samples, and its own error is most of every other.
fn poor_reference(solution: &Solution, found: &FreeEnergies) -> Option<Message> {
    let (energies, reference) = (solution.responsibilities.energies, found.reference);
    let sampled = || solution.sampled.iter().copied();
    let nearest =
        sampled().max_by(|&a, &b| solution.products[(a, reference)].total_cmp(&solution.products[(b, reference)]))?;
    let largest = sampled().map(|state| found.std_error[state]).fold(0.0, f64::max);
    let dominates = (found.std_error[nearest] / largest).powi(2) > rules::POOR_REFERENCE
        && solution.products[(reference, reference)].recip() < rules::THIN_EFFECTIVE.0;
    let is_poor = energies.samples(reference).is_empty() && (dominates || solution.cover(reference) != Cover::Good);
    (is_poor && sampled().len() > 1).then(|| message!(
        "the zero of the free energies is {}, which drew no samples, and its error enters every other", energies.listed(&[reference]);
        Flag::Reference.set_to("give", &energies.names()[nearest])
    ))
}

impl FreeEnergies {
    /// With these messages before its own.
    pub(crate) fn noting(mut self, notes: impl IntoIterator<Item = Message>) -> Self {
        self.messages.splice(..0, notes);
        self.worded()
    }

    fn worded(self) -> Self {
        Self { warnings: all_worded(&self.messages, &CommandLine), ..self }
    }

    /// Takes the errors from a sandwich that has a part for each of `states`. The shares are of the free energy `last`.
    fn take(&mut self, energies: &Energies, states: &[usize], sandwich: &Sandwich, last: usize) {
        let of_last = |part: &Contribution| part.variances[last];
        let total: f64 = sandwich.parts.iter().map(of_last).sum();
        for (&state, part) in states.iter().zip(&sandwich.parts) {
            (self.inefficiency[state], self.variance_share[state]) =
                (part.inefficiency, of_last(part) / total.max(f64::MIN_POSITIVE));
        }
        self.std_error = sandwich.variances().iter().map(|variance| variance.sqrt()).collect();
        let given = &sandwich.covariance;
        let stretch = |k: usize| {
            Some(self.std_error[k] / given[(k, k)].sqrt()).filter(|factor| factor.is_finite()).unwrap_or(0.0)
        };
        let entry = |j: usize, k: usize| 0.5 * (given[(j, k)] + given[(k, j)]) * (stretch(j) * stretch(k));
        self.covariance = (!given.is_empty()).then(|| DMatrix::from_fn(given.nrows(), given.nrows(), entry));

        // The first state's warnings in full, and the names of the others that have any.
        let of_state = |(&state, part): (&usize, &Contribution)| {
            let (source, rows) = match self.coupled {
                true => ("states' joint".into(), energies.counts().into_iter().max().unwrap_or(0)),
                false => (format!("state {}", energies.listed(&[state])), energies.samples(state).len()),
            };
            Some((state, part.dependence.get(part.variances.imax())?.warnings(&source, rows)))
                .filter(|found| !found.1.is_empty())
        };
        let judged = states.iter().zip(&sandwich.parts).take(if self.coupled { 1 } else { usize::MAX });
        let (states, mut warnings): (Vec<usize>, Vec<Vec<Message>>) = judged.filter_map(of_state).unzip();
        let others = (states.len() > 1).then(|| {
            message!(
                "the chains of {} are also too short, or disagree", energies.listed(&states[1..]);
                "sample for longer"
            )
        });
        self.messages.extend(warnings.drain(..).take(1).flatten().chain(others));
    }
}
