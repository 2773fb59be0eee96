//! `asym mbar`: every state's normaliser, from samples of all.

use super::mbar_extras::{self, show};
use crate::error::{Error, Refusal, Result, answer, refuse};
use crate::format::{list, quote};
use crate::input::Origin;
use crate::input::energies::choose_states;
use crate::ladder::{Estimates, Extras, FreeEnergies};
use crate::message::Flag;
use crate::model::recipe::{ModelOptions, matrix_rows};
use crate::report::chart::ladders;
use crate::report::question::order_name;
use crate::report::render::digits;
use crate::report::render::entry::{fields, plain_entry, rows_by_item};
use crate::report::render::text::{Table, printable, verdict};
use crate::report::{Attachment, Observer, Report};
use crate::sample::energies::Energies;
use crate::sample::order::RowOrder;
use serde_json::json;

/// The keys that hold one value for each state. In CSV each state gets a row.
const PER_STATE: [&str; 9] = [
    "states",
    "n_samples",
    "free_energy",
    "std_error",
    "inefficiency",
    "variance_share",
    "overlap",
    "covariance",
    "n_next",
];

/// States up to which the overlap matrix is listed.
const LISTED_OVERLAP: usize = 2048;

/// `asym mbar`: what is each state's normaliser, from samples of all?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Mbar {
    /// Energies that are already in memory, in place of those in the table.
    pub energies: Option<Energies>,
    /// Columns to average in every state.
    pub average: Vec<String>,
    /// A column, and the ends and the number of the bins of its free-energy profile.
    pub profile: Option<(String, (f64, f64, usize))>,
    /// The state of that profile. The default is the sole state without samples, or else the first.
    pub at: Option<String>,
    /// Also give the covariance of the free energies.
    pub matrices: bool,
    /// Share out this many further samples.
    pub budget: Option<usize>,
    /// Drop this many samples from the start of each chain.
    pub discard: Option<usize>,
    /// The state whose free energy is zero. The default is the first.
    pub reference: Option<String>,
}

impl Mbar {
    /// Answers the question. Of the options, it reads `table`, `columns` and `rows`.
    pub fn run(self, options: &ModelOptions, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(options, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(self, options: &ModelOptions, observer: &dyn Observer) -> Result<Report> {
        let wording = observer.wording();
        let (columns, file) = (options.columns.as_deref(), options.table.as_ref().map(|file| file.to_string_lossy()));
        let mut roles = options.roles.clone();
        roles.observables = self.average.iter().chain(self.profile.iter().map(|profile| &profile.0)).cloned().collect();
        let energies = match (self.energies, &options.table) {
            (Some(energies), _) => choose_states(energies, columns)?,
            (_, Some(file)) => Origin { roles: &roles, ..options.origin(file) }
                .energies(columns)?
                .report_to(&|message| observer.tell(&message)),
            _ => refuse!("there is nothing to fit"; Flag::Table.given("give")),
        };
        let (given, discard) = (energies.rows(options.rows), self.discard.unwrap_or(0));
        let (energies, notes) = given.trimmed(discard)?;
        let names = energies.names();
        roles.observables.iter().try_for_each(|name| energies.values_of(name).map(drop))?;
        let at = match &self.at {
            Some(_) if self.profile.is_none() => {
                refuse!([Flag::At] "is the state of a profile"; Flag::Profile.given("give one with"))
            }
            Some(at) => find_state(&energies, at, Flag::At)?,
            None => match (0..names.len()).filter(|&state| given.samples(state).is_empty()).collect::<Vec<_>>()[..] {
                [sole] => sole,
                _ => 0,
            },
        };
        let profile = self.profile.clone().map(|(name, bins)| (name, bins, at));
        let reference = self.reference.as_ref().map_or(Ok(0), |name| find_state(&energies, name, Flag::Reference))?;
        let extras = Extras {
            covariance: self.matrices,
            averages: self.average.clone(),
            profile,
            budget: self.budget,
            discard,
            reference,
        };
        let problem = json!({ "version": env!("CARGO_PKG_VERSION"), "command": "mbar", "table": file, "rows": order_name(options.rows), "columns": columns, "budget": self.budget, "discard": self.discard, "reference": self.reference });
        let source = file.as_ref().map_or(String::new(), |file| format!("table {file}, "));
        let summary = format!("{source}{} states, {} samples", names.len(), energies.len());
        let mut report = Report::new(fields(problem), &summary, wording);

        let solved = answer(energies.solve(&extras))?;
        let result = answer(
            solved
                .as_ref()
                .map_err(Refusal::clone)
                .and_then(|solved| Ok(solved.conclude_partly(&extras)?.noting(notes))),
        )?;
        let (found, overlap) = (result.as_ref().ok(), solved.as_ref().ok().map(|solved| solved.overlap()));
        let named = |states: &[usize]| states.iter().map(|&state| names[state].clone()).collect::<Vec<_>>();
        let values = json!({
            "states": names,
            "n_samples": energies.counts(),
            "free_energy": found.map(|found| &found.free_energy),
            "std_error": found.map(|found| &found.std_error),
            "reference": found.map(|found| &names[found.reference]),
            "inefficiency": found.map(|found| &found.inefficiency),
            "variance_share": found.map(|found| &found.variance_share),
            "overlap": overlap.as_ref().filter(|_| names.len() <= LISTED_OVERLAP).map(matrix_rows),
            "weakest_link": found.and_then(|found| found.weakest_link).map(|link| named(&<[usize; 2]>::from(link.states))),
            "groups": solved.as_ref().ok().map(|solved| solved.groups().iter().map(|group| named(group)).collect::<Vec<_>>()),
            "rows": found.map(|found| order_name(if found.coupled { RowOrder::Coupled } else if found.chains { RowOrder::Chains } else { RowOrder::Independent })), });
        let mut values = fields(values);
        if self.matrices {
            values
                .insert("covariance".into(), found.and_then(|found| found.covariance.as_ref()).map(matrix_rows).into());
        }
        let next = self.budget.and_then(|budget| {
            found
                .map_or_else(|| Some((solved.as_ref().ok()?.exploration(budget), f64::NAN)), |found| found.next.clone())
        });
        if self.budget.is_some() {
            values.extend(fields(json!({ "n_next": next.as_ref().map(|next| &next.0), "std_error_next": next.as_ref().map(|next| next.1) })));
        }
        values.extend(mbar_extras::values(&extras, names, found));
        let values = values.into();
        let mut entry = plain_entry(wording, result.as_ref().map(|found| &found.messages[..]), values);
        match &result {
            Ok(found) => {
                entry["status"] = "converged".into();
                report.say(explain(&energies, found));
                mbar_extras::paragraphs(&extras, names, found).into_iter().for_each(|paragraph| report.say(paragraph));
            }
            Err(error) => {
                report.say(printable(&verdict(wording, error)));
                report.failure = Some(format!("no estimate ({})", error.status()));
            }
        }
        next.iter().for_each(|next| report.say(mbar_extras::plan(&energies, next)));
        let per_state =
            entry.iter().filter(|(key, _)| !["groups", "profile", "average", "average_error"].contains(&key.as_str()));
        report.csv_rows =
            rows_by_item(&per_state.map(|(key, value)| (key.clone(), value.clone())).collect(), &PER_STATE);
        for (name, Estimates { value, std_error }) in
            extras.averages.iter().zip(found.iter().flat_map(|found| &found.averages))
        {
            for (state, row) in report.csv_rows.iter_mut().enumerate() {
                row.extend([
                    (format!("average.{name}"), value[state].into()),
                    (format!("average_error.{name}"), std_error[state].into()),
                ]);
            }
        }
        report.entries.push(entry);
        if let Some(((name, bins, at), profile)) = extras.profile.zip(found.and_then(|found| found.profile.clone())) {
            let title = format!("{summary}; in state {}", names[at]);
            report.chart =
                Box::new(move || Ok(Attachment::Ready(ladders::profile(title.clone(), &name, bins, &profile))));
            return Ok(report);
        }
        let names = names.to_vec();
        report.chart = Box::new(move || {
            Ok(overlap.as_ref().map_or(Attachment::Absent("there is no overlap matrix"), |matrix| {
                Attachment::Ready(ladders::overlap(summary.clone(), &names, matrix))
            }))
        });
        Ok(report)
    }
}

/// By its name, or by a number that equals it.
fn find_state(energies: &Energies, wanted: &str, flag: Flag) -> Result<usize> {
    let names = energies.names();
    let by_value = || names.iter().position(|name| name.parse::<f64>().is_ok_and(|value| wanted.parse() == Ok(value)));
    match names.iter().position(|name| name == wanted).or_else(by_value) {
        Some(state) => Ok(state),
        None => {
            refuse!(
                [flag] "names no state";
                format!("give one of {}", list(&names.iter().map(String::as_str).collect::<Vec<_>>()))
            )
        }
    }
}

fn explain(energies: &Energies, found: &FreeEnergies) -> String {
    let (names, last) = (energies.names(), energies.names().len() - 1);
    let headings =
        ["state", "samples", "free energy", "std error"].into_iter().chain(found.chains.then_some("inefficiency"));
    let mut table = Table::new(headings.chain(["variance share"]));
    for (k, count) in energies.counts().into_iter().enumerate() {
        let error = found.std_error[k];
        let cells = [names[k].clone(), count.to_string(), show(found.free_energy[k], error), show(error, error)];
        let cells = cells.into_iter().chain(
            found.chains.then(|| if error.is_nan() { "-".into() } else { format!("{:.1}", found.inefficiency[k]) }),
        );
        table.row(cells.chain([format!("{:.0}%", 100.0 * found.variance_share[k])]), "");
    }
    let first = found.reference;
    let given = || (0..=last).filter(|&state| !found.std_error[state].is_nan());
    let end = given().next_back().filter(|&state| state != first).or(given().next()).unwrap_or(last);
    let (error, share) = (found.std_error[end], &found.variance_share);
    let mut remarks = vec![format!(
        "log Z of {} less that of {} is {} ± {}.",
        quote(&names[end]),
        quote(&names[first]),
        show(-found.free_energy[end], error),
        show(error, error)
    )];
    let counts = energies.counts();
    // One more sample takes its state's share, over that state's count, off the variance.
    let gain = |&k: &usize| share[k] / counts[k].max(1) as f64;
    if let Some(best) = (0..=last).max_by(|a, b| gain(a).total_cmp(&gain(b))).filter(|&best| share[best] > 0.0) {
        remarks.push(format!(
            "The shares are of its variance, which more samples of {} would lower most.",
            quote(&names[best])
        ));
    }
    remarks.extend(found.weakest_link.map(|link| {
        let (a, b) = link.states;
        let overlap = found.overlap[(a, b)].min(found.overlap[(b, a)]);
        format!(
            "The weakest link is between {} and {}, with an overlap of {}.",
            quote(&names[a]),
            quote(&names[b]),
            digits::significant(overlap, 2)
        )
    }));
    format!("{table}\n{}", remarks.join("\n"))
}
