//! `asym mbar`: every state's normaliser, from samples of all.

use crate::error::{Error, Refusal, Result, answer, refuse};
use crate::format::quote;
use crate::input::energies::choose_states;
use crate::ladder::FreeEnergies;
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
const PER_STATE: [&str; 7] =
    ["states", "n_samples", "free_energy", "std_error", "inefficiency", "variance_share", "overlap"];

/// `asym mbar`: what is each state's normaliser, from samples of all?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Mbar {
    /// Energies that are already in memory, in place of those in the table.
    pub energies: Option<Energies>,
}

impl Mbar {
    /// Answers the question. Of the options, it reads `table`, `columns` and `rows`.
    pub fn run(self, options: &ModelOptions, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(options, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(self, options: &ModelOptions, observer: &dyn Observer) -> Result<Report> {
        let wording = observer.wording();
        let (columns, file) = (options.columns.as_deref(), options.table.as_ref().map(|file| file.to_string_lossy()));
        let energies = match (self.energies, &options.table) {
            (Some(energies), _) => choose_states(energies, columns)?,
            (_, Some(file)) => options.origin(file).energies(columns)?.report_to(&|message| observer.tell(&message)),
            _ => refuse!("there is nothing to fit"; Flag::Table.given("give")),
        };
        let energies = energies.rows(options.rows);
        let names = energies.names();
        let problem = json!({ "version": env!("CARGO_PKG_VERSION"), "command": "mbar", "table": file, "rows": order_name(options.rows), "columns": columns });
        let source = file.as_ref().map_or(String::new(), |file| format!("table {file}, "));
        let summary = format!("{source}{} states, {} samples", names.len(), energies.len());
        let mut report = Report::new(fields(problem), &summary, wording);

        let solved = answer(energies.solve())?;
        let result = solved.as_ref().map_err(Refusal::clone).and_then(|solved| solved.conclude());
        let (found, overlap) = (result.as_ref().ok(), solved.as_ref().ok().map(|solved| solved.overlap()));
        let named = |states: &[usize]| states.iter().map(|&state| names[state].clone()).collect::<Vec<_>>();
        let values = json!({
            "states": names,
            "n_samples": energies.counts(),
            "free_energy": found.map(|found| &found.free_energy),
            "std_error": found.map(|found| &found.std_error),
            "inefficiency": found.map(|found| &found.inefficiency),
            "variance_share": found.map(|found| &found.variance_share),
            "overlap": overlap.as_ref().map(matrix_rows),
            "weakest_link": found.and_then(|found| found.weakest_link).map(|link| named(&<[usize; 2]>::from(link.states))),
            "groups": solved.as_ref().ok().map(|solved| solved.groups().iter().map(|group| named(group)).collect::<Vec<_>>()),
            "rows": found.map(|found| order_name(if found.chains { RowOrder::Chains } else { RowOrder::Independent })),
        });
        let mut entry = plain_entry(wording, result.as_ref().map(|found| &found.messages[..]), values);
        match &result {
            Ok(found) => {
                entry["status"] = "converged".into();
                report.say(explain(&energies, found));
            }
            Err(error) => {
                report.say(printable(&verdict(wording, error)));
                report.failure = Some(format!("no estimate ({})", error.status()));
            }
        }
        report.csv_rows = rows_by_item(&entry, &PER_STATE);
        report.csv_rows.iter_mut().for_each(|row| drop(row.shift_remove("groups")));
        report.entries.push(entry);
        let names = names.to_vec();
        report.chart = Box::new(move || {
            Ok(overlap.as_ref().map_or(Attachment::Absent("there is no overlap matrix"), |matrix| {
                Attachment::Ready(ladders::overlap(summary.clone(), &names, matrix))
            }))
        });
        Ok(report)
    }
}

fn explain(energies: &Energies, found: &FreeEnergies) -> String {
    let (names, last) = (energies.names(), energies.names().len() - 1);
    let headings =
        ["state", "samples", "free energy", "std error"].into_iter().chain(found.chains.then_some("inefficiency"));
    let mut table = Table::new(headings.chain(["variance share"]));
    let show = |value: f64, error: f64| {
        if error > 1e-12 { digits::sampled(value, error) } else { digits::bounded(value, 1e-12, 10) }
    };
    for (k, count) in energies.counts().into_iter().enumerate() {
        let error = found.std_error[k];
        let cells = [names[k].clone(), count.to_string(), show(found.free_energy[k], error), show(error, error)];
        let cells = cells.into_iter().chain(found.chains.then(|| format!("{:.1}", found.inefficiency[k])));
        table.row(cells.chain([format!("{:.0}%", 100.0 * found.variance_share[k])]), "");
    }
    let (error, share) = (found.std_error[last], &found.variance_share);
    let mut remarks = vec![format!(
        "log Z of {} less that of {} is {} ± {}.",
        quote(&names[last]),
        quote(&names[0]),
        show(-found.free_energy[last], error),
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
