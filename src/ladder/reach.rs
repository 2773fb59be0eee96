//! Which states the samples reach, and the answer for those alone.

use super::averages::Estimates;
use super::budget;
use super::fit::{Extras, FreeEnergies, Solved, placed};
use super::links::{self, Link};
use super::solution::Cover;
use crate::error::{Refusal, Result};
use crate::message::{Flag, Message, message};
use crate::rules;
use nalgebra::DMatrix;

impl Solved<'_> {
    /// The states that hang together. Unless they are paired, those without samples are in no group.
    pub fn groups(&self) -> Vec<Vec<usize>> {
        let first = if let Self::Pooled(solution) = self { solution.sampled[0] } else { 0 };
        links::groups(first, self.parts().2, rules::LEAST_OVERLAP.recip())
    }

    /// The states that may get a number, and why others do not.
    pub(super) fn reach(&self) -> (Vec<usize>, Option<Message>) {
        let (energies, groups) = (self.parts().0, self.groups());
        let unsampled = |state: &usize| energies.samples(*state).is_empty() && matches!(self, Self::Pooled(_));
        let all = 0..energies.names().len();
        if groups.len() > 1 {
            let named: Vec<String> =
                groups.iter().take(8).map(|group| format!("({})", energies.listed(group))).collect();
            let more = if groups.len() > named.len() { ", …" } else { "" };
            let fault = message!("the states form {} groups that do not overlap: {}{more}", groups.len(), named.join(", "); "add states between them", "more samples");
            let main = groups.iter().find(|group| 2 * group.len() > groups.iter().map(Vec::len).sum());
            return match main {
                Some(main) => (all.filter(|state| main.contains(state) || unsampled(state)).collect(), Some(fault)),
                None => (Vec::new(), Some(fault.or(Flag::Columns.given("choose one group with")))),
            };
        }
        let (beyond, within): (Vec<usize>, Vec<usize>) =
            all.partition(|&state| matches!(self, Self::Pooled(solution) if solution.cover(state) == Cover::None));
        let fault = message!("the samples do not cover {}, which drew none", energies.listed(&beyond); "sample there");
        (within, (!beyond.is_empty()).then_some(fault))
    }

    /// [`Self::conclude`] for the states that are reached.
    pub fn conclude_partly(&self, extras: &Extras) -> Result<FreeEnergies> {
        let (energies, count) = (self.parts().0, self.parts().0.names().len());
        let (kept, Some(fault)) = self.reach() else { return self.conclude(extras) };
        if let (Some((.., at)), Self::Pooled(_), 1) = (&extras.profile, self, self.groups().len())
            && !kept.contains(at)
        {
            // Each bin needs only its own samples, however poorly they cover the whole state.
            let profile = Extras { profile: extras.profile.clone(), reference: kept[0], ..Extras::default() };
            let of_all = self.conclude(&profile)?;
            let rest = self.conclude_partly(&Extras { profile: None, ..extras.clone() })?;
            return Ok(FreeEnergies { profile: of_all.profile, ..rest });
        }
        if kept.len() < 2 {
            return Err(Refusal::Unreliable(fault));
        }
        let place = |state: usize| kept.iter().position(|&known| known == state);
        let profile = extras.profile.clone().and_then(|(name, bins, at)| Some((name, bins, place(at)?)));
        let has_ends = <[usize; 2]>::from(extras.ends(count)).iter().all(|end| kept.contains(end));
        let mut some = energies.select(&kept)?;
        for name in extras.averages.iter().filter(|name| energies.observables.iter().all(|known| known.0 != **name)) {
            let values = energies.values_of(name)?;
            some = some
                .observable(name, kept.iter().flat_map(|&state| &values[energies.samples(state)]).copied().collect())?;
        }
        let of_kept = Extras {
            profile,
            budget: extras.budget.filter(|_| has_ends),
            reference: place(extras.reference).unwrap_or(0),
            ..extras.clone()
        };
        let found = some.solve(&of_kept)?.conclude_partly(&of_kept)?;

        let in_place = |values: &[f64], rest: f64| placed(values, &kept, count, rest);
        let reference = place(extras.reference).is_none().then(|| {
            let wanted = if extras.reference == 0 { "first" } else { "reference" };
            message!(
                "the {wanted} state has no number, so the free energies are measured from that of {}", energies.listed(&[kept[found.reference]]);
                Flag::Reference.given("choose another zero with")
            )
        });
        let left_out: Vec<usize> = (0..count).filter(|&state| place(state).is_none()).collect();
        let notes =
            [fault.within(&format!("no number for {}", energies.listed(&left_out)))].into_iter().chain(reference);
        let found = found.noting(notes);
        let covariance = found.covariance.map(|some| {
            DMatrix::from_fn(count, count, |j, k| place(j).zip(place(k)).map_or(f64::NAN, |entry| some[entry]))
        });
        let averages = found.averages.iter().map(|some| Estimates {
            value: in_place(&some.value, f64::NAN),
            std_error: in_place(&some.std_error, f64::NAN),
        });
        Ok(FreeEnergies {
            free_energy: in_place(&found.free_energy, f64::NAN),
            std_error: in_place(&found.std_error, f64::NAN),
            inefficiency: in_place(&found.inefficiency, f64::NAN),
            variance_share: in_place(&found.variance_share, 0.0),
            overlap: self.overlap(),
            weakest_link: found
                .weakest_link
                .map(|link| Link { states: (kept[link.states.0], kept[link.states.1]), ..link }),
            covariance,
            averages: averages.collect(),
            next: found
                .next
                .map(|(counts, error)| (placed(&counts, &kept, count, 0), error))
                .or(extras.budget.map(|budget| (self.exploration(budget), f64::NAN))),
            reference: kept[found.reference],
            ..found
        })
    }

    /// While the ends do not hang together no error can be planned for, so the states without samples get equal parts,
    /// or else all do.
    pub fn exploration(&self, budget: usize) -> Vec<usize> {
        let counts = self.parts().0.counts();
        budget::apportion(
            &counts.iter().map(|&count| f64::from(count == 0 || !counts.contains(&0))).collect::<Vec<_>>(),
            budget,
        )
    }
}
