//! `asym select`: saved fits ranked, with the error of each difference.

use crate::error::{Error, Result};
use crate::format::join;
use crate::inference::{SavedFit, Selection, select};
use crate::message::{Flag, message};
use crate::report::chart::intervals;
use crate::report::render::entry::{fields, plain_entry};
use crate::report::render::text::{Table, printable};
use crate::report::{Attachment, Observer, Question, Report};
use serde_json::json;

/// `asym select`: which of these fits is better, or can the data not tell?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Select {
    /// Two or more.
    pub fits: Vec<SavedFit>,
}

impl Select {
    /// Answers on the question's `data` or `table`.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        let (loaded, given) =
            (self.fits.iter().map(|fit| fit.load(None)).collect::<Result<Vec<_>>>()?, &question.model);
        let name = |(index, fit): (usize, &SavedFit)| {
            if let SavedFit::File(_) = fit { fit.label() } else { format!("fit {}", index + 1) }
        };
        let names = Vec::from_iter(self.fits.iter().enumerate().map(name));
        let fits = Vec::from_iter(names.iter().cloned().zip(loaded.iter().map(|fit| &**fit)));
        let found = select(&fits, given, question.seed, question.draws, &|message| observer.tell(&message))?;
        if question.draws.is_some()
            && !loaded.iter().any(|fit| fit.study().is_ok_and(|study| study.is_sampled() || study.samples_rows()))
        {
            observer.tell(&message!([Flag::Draws] "is ignored: no log Z is sampled here"; "leave it out"));
        }
        let problem = json!({
            "version": env!("CARGO_PKG_VERSION"), "command": "select", "fits": names, "data": given.data, "table": given.table,
            "columns": given.columns, "groups": given.roles.groups, "row_weights": given.roles.row_weights,
            "draws": question.draws, "seed": question.seed,
        });
        let file =
            given.data.as_ref().or(given.table.as_ref()).map_or(String::new(), |file| file.display().to_string());
        let rows = if found.is_held_out { "new rows" } else { "rows that were fitted" };
        let (title, verdict) = (format!("{} fits on {file}, {rows}", names.len()), verdict(&names, &found));
        let mut report = Report::new(fields(problem), &title, observer.wording());
        let basis = if found.is_by_objective { "objective" } else { "log-likelihood" };
        let mut table = Table::new(["fit", basis, "optimism", "criterion", "difference", "std error"]);
        for (index, (name, fit)) in names.iter().zip(&found.candidates).enumerate() {
            let numbers = [fit.log_likelihood, fit.optimism, fit.criterion, fit.difference, fit.difference_error];
            table.ranked_row(
                [name.clone()].into_iter().chain(numbers.map(|number| format!("{number:.2}"))),
                index == found.best,
            );
            let values = json!({
                "fit": name, "criterion": fit.criterion, "difference": fit.difference, "difference_error": fit.difference_error,
                "log_likelihood": (!found.is_by_objective).then_some(fit.log_likelihood), "optimism": fit.optimism,
                "best": index == found.best, "worse": fit.is_worse, "held_out": found.is_held_out, "basis": basis, "verdict": verdict,
            });
            report.entries.push(plain_entry(observer.wording(), Ok(&found.messages), values));
        }
        report.say(table);
        if found.is_by_objective {
            report.say("As no log Z is good enough, the fits are compared by NCE's objective against the noise that they shared.");
        }
        report.say(printable(&verdict));
        report.chart = Box::new(move || {
            Ok(Attachment::Ready(intervals::differences(title.clone(), basis, &names, &found.candidates)))
        });
        Ok(report)
    }
}

fn verdict(names: &[String], found: &Selection) -> String {
    let others = |is_worse: bool| {
        let is_such = |&index: &usize| index != found.best && found.candidates[index].is_worse == is_worse;
        join((0..names.len()).filter(is_such).map(|index| names[index].clone()).collect(), " and ")
    };
    let (best, close, worse) = (&names[found.best], others(false), others(true));
    match (close.is_empty(), worse.is_empty()) {
        (true, _) => format!("The data show that {best} is better than {worse}."),
        (_, true) => format!("The data cannot tell {best} from {close}."),
        _ => format!("The data cannot tell {best} from {close}, but show that it is better than {worse}."),
    }
}
