//! The energies of several states, from a sheet or from pymbar's arrays.

use super::cell::label;
use super::encoding::{Archive, check_expanded, damaged};
use super::names::{STATE, TIME, is_one_of};
use super::numpy::stream_matrix;
use super::sheet::Sheet;
use super::{Loaded, Shape, selection};
use crate::error::{Refusal, Result, refuse};
use crate::format::{list, show};
use crate::memory;
use crate::message::{Flag, message};
use crate::sample::as_infinite;
use crate::sample::chains::Labels;
use crate::sample::energies::Energies;
use std::collections::HashMap;

const ARRAYS: [&str; 2] = ["u_kn", "N_k"];

/// pymbar's arrays, if the archive holds them.
pub(super) fn read_arrays(
    archive: &mut Archive,
    columns: Option<&[String]>,
    observables: &[String],
) -> Result<Option<Loaded<Energies>>> {
    let Some(Loaded { value, messages, .. }) = from_archive(archive, observables)? else { return Ok(None) };
    Ok(Some(Loaded::new(choose_states(value, columns)?, messages)))
}

/// Those of `--columns`, with their samples.
pub fn choose_states(energies: Energies, columns: Option<&[String]>) -> Result<Energies> {
    let Some(chosen) = columns else { return Ok(energies) };
    Ok(energies.select(&selection::resolve(chosen, energies.names(), energies.names().len(), Shape::States)?)?)
}

fn from_archive(archive: &mut Archive, observables: &[String]) -> Result<Option<Loaded<Energies>>> {
    let count = archive.len();
    let name = |index: usize| {
        Ok(archive.by_index_raw(index).map_err(damaged)?.name().map_err(damaged)?.trim_end_matches(".npy").to_string())
    };
    let names: Vec<String> = (0..count).map(name).collect::<Result<_>>()?;
    let [energies, counts] = match ARRAYS.map(|wanted| names.iter().position(|name| name.eq_ignore_ascii_case(wanted)))
    {
        [Some(energies), Some(counts)] => [energies, counts],
        [None, None] => return Ok(None),
        _ => refuse!("it holds only one of u_kn and N_k"; "save both"),
    };
    let mut read = |index: usize| {
        let member = archive.by_index(index).map_err(damaged)?;
        let size = member.size();
        check_expanded(size)?;
        stream_matrix(&names[index], member, size)
    };
    let ((_, numbers), ((states, samples), values)) = (read(counts)?, read(energies)?);
    if let Some(odd) = numbers.iter().find(|count| count.fract() != 0.0 || **count < 0.0) {
        refuse!("N_k holds {}", show(*odd); "give the number of samples from each state");
    }
    if states != numbers.len() {
        let remedy = if samples == numbers.len() { "transpose it" } else { "give it a row for each state" };
        refuse!("u_kn has {states} rows and {samples} columns, but N_k has {} states", numbers.len(); remedy);
    }
    let counts_of_states: Vec<usize> = numbers.iter().map(|&count| count as usize).collect();
    let mut found = Energies::new((0..states).map(|state| state.to_string()).collect(), &counts_of_states, values)?;
    let mut others = Vec::new();
    for (index, name) in names.iter().enumerate().filter(|(index, _)| ![energies, counts].contains(index)) {
        match name {
            _ if observables.contains(name) => found = found.observable(name, read(index)?.1)?,
            _ if is_one_of(name, TIME) && read(index).is_ok_and(|times| times.1.len() == samples) => {
                found = found.times(read(index)?.1)?
            }
            _ => others.push(name.as_str()),
        }
    }
    Ok(Some(Loaded::new(
        found,
        (!others.is_empty())
            .then(|| {
                message!(
                    "beside u_kn and N_k, {} is ignored", list(&others);
                    Flag::Average.given("to average such an array, name it with")
                )
            })
            .into_iter()
            .collect(),
    )))
}

impl Sheet {
    /// `chosen` are the states, if they are only some of the file's columns.
    pub fn take_energies(&mut self, chosen: Option<&[String]>) -> Result<Energies> {
        let is_chosen = chosen.is_some();
        self.find_observables(chosen);
        let is_named = is_chosen && self.drop_other_states()?;
        let labels = self.take_labels();
        let Some(key) = self.column(STATE) else {
            refuse!("nothing is named state"; "save that array or field under this name, or save u_kn and N_k");
        };
        let time = self.names.iter().position(|name| is_one_of(name, TIME));
        let observed: Vec<usize> = (0..self.width())
            .filter(|&column| self.marks.observables.contains(&self.origins[column]) && Some(column) != time)
            .collect();
        let columns: Vec<usize> = (0..self.width())
            .filter(|column| *column != key && Some(*column) != time && !observed.contains(column))
            .collect();
        let drawn = self.drawing_states(key, &columns, is_chosen && !is_named)?;
        let (mut counts, mut by_state) = (vec![0; columns.len()], vec![Labels::default(); columns.len()]);
        drawn.iter().for_each(|&state| counts[state] += 1);
        let mut next: Vec<usize> = (0..counts.len()).map(|state| counts[..state].iter().sum()).collect();
        memory::require(8.0 * (drawn.len() * columns.len()) as f64, "reading it", "use fewer rows")?;
        let mut values = vec![0.0; drawn.len() * columns.len()];
        let mut places = Vec::with_capacity(drawn.len());
        for (index, ((line, row), &state)) in self.rows().zip(&drawn).enumerate() {
            for (k, &column) in columns.iter().enumerate() {
                let (energy, cell) = (as_infinite(row[column]), || self.cell(line, column));
                if (energy.is_nan() && k == state) || energy == f64::NEG_INFINITY {
                    refuse!("{} is {}", cell(), show(row[column]); "give the energy -log p as a number");
                }
                if k == state && energy.is_infinite() {
                    refuse!(
                        "{} is {}, so the row is impossible in the state that drew it", cell(), show(row[column]);
                        "check the state of that row"
                    );
                }
                values[k * drawn.len() + next[state]] = energy;
            }
            places.push(next[state]);
            next[state] += 1;
            by_state[state].chain.extend(labels.chain.get(index));
            by_state[state].draw.extend(labels.draw.get(index));
        }
        let first_gap = || {
            self.rows()
                .find_map(|(line, row)| Some(self.cell(line, *columns.iter().find(|&&column| row[column].is_nan())?)))
        };
        let made = Energies::new(columns.iter().map(|&column| self.names[column].clone()).collect(), &counts, values)
            .map_err(Refusal::from);
        let mut energies = made
            .map_err(|error| first_gap().map_or(error.clone(), |cell| Refusal::Input(error.message().within(&cell))))?;
        energies.labels = by_state;
        let in_order = |of_rows: &mut dyn Iterator<Item = f64>| {
            let mut values = vec![0.0; places.len()];
            places.iter().zip(of_rows).for_each(|(&place, value)| values[place] = value);
            values
        };
        for &column in observed.iter().chain(&time) {
            let values = in_order(&mut self.rows().map(|(_, row)| row[column]));
            energies = energies.observable(&self.names[column], values)?;
        }
        // One walker that visits the states in turn leaves its rows in the order of time.
        let sizes = || counts.iter().filter(|&&count| count > 0);
        let is_one_walker = labels.draw.is_empty()
            && labels.chain.is_empty()
            && sizes().min() != sizes().max()
            && drawn.chunk_by(|a, b| a == b).count() > 2 * columns.len();
        Ok(match time {
            Some(column) => energies.times(in_order(&mut self.rows().map(|(_, row)| row[column])))?,
            None if is_one_walker => energies.times(in_order(&mut (0..places.len()).map(|row| row as f64)))?,
            None => energies,
        })
    }

    /// A column that is averaged stays a state if it is chosen as one, or if some row was drawn from it.
    fn find_observables(&mut self, chosen: Option<&[String]>) {
        let Some(key) = self.column(STATE).filter(|_| !self.marks.observables.is_empty()) else { return };
        let all: Vec<usize> = (0..self.width()).filter(|&column| !Shape::States.needs(&self.names[column])).collect();
        let counts_all = chosen.is_none() && self.rows().any(|(_, row)| row[key] + 1.0 == all.len() as f64);
        let is_state = |column: usize| {
            let name = &self.names[column];
            counts_all
                || chosen.is_some_and(|chosen| chosen.contains(name))
                || self.rows().any(|(_, row)| row[key] == label(name))
        };
        let states: Vec<usize> = all
            .iter()
            .filter(|&&column| self.marks.observables.contains(&self.origins[column]) && is_state(column))
            .map(|&column| self.origins[column])
            .collect();
        self.marks.observables.retain(|origin| !states.contains(origin));
    }

    /// Drops the rows of the states that are not among the columns. Returns whether `state` then holds the columns' names.
    fn drop_other_states(&mut self) -> Result<bool> {
        let Some(key) = self.column(STATE) else { return Ok(false) };
        let (names, before): (Vec<f64>, usize) =
            (self.names.iter().map(|name| label(name)).collect(), self.rows().count());
        let is_named = self.rows().any(|(_, row)| names.contains(&row[key])) || self.name_counted_states(key)?;
        if is_named {
            self.retain(|row| names.contains(&row[key]) || row[key].is_nan());
        }
        let dropped = before - self.rows().count();
        self.warnings.extend((dropped > 0).then(|| {
            message!(
                [Flag::Columns] "leaves out the states of {dropped} rows, so these are ignored";
                "to use them, name their states too"
            )
        }));
        Ok(is_named)
    }

    /// Numbers in `state` count the file's columns of energies, whichever are chosen. This puts the names in their place,
    /// unless the chosen columns are all of those, in the file's order.
    fn name_counted_states(&mut self, key: usize) -> Result<bool> {
        let is_energy = |origin: &usize| {
            !Shape::States.needs(&self.file_names[*origin]) && !self.marks.observables.contains(origin)
        };
        let chosen: Vec<usize> = self.origins.iter().copied().filter(is_energy).collect();
        let all: Vec<usize> = (0..self.file_names.len()).filter(is_energy).collect();
        let stem = |origin: usize| match self.file_names[origin].replace(|c: char| !c.is_alphabetic(), "") {
            _ if self.file_names[origin].chars().count() == 1 => String::new(),
            stem => stem,
        };
        let alike: Vec<usize> =
            all.iter().copied().filter(|&origin| chosen.iter().any(|&other| stem(other) == stem(origin))).collect();
        let needed = self.rows().map(|(_, row)| row[key] + 1.0).fold(0.0, f64::max);
        let states = if needed > alike.len() as f64 { all } else { alike };
        if states == chosen
            || needed > states.len() as f64
            || self.rows().any(|(_, row)| row[key].fract() != 0.0 || row[key] < 0.0)
        {
            return Ok(false);
        }
        let leading = &states[..chosen.len()];
        if needed <= chosen.len() as f64 && !chosen.iter().all(|origin| leading.contains(origin)) {
            refuse!([Flag::Columns] "leaves it open whether the numbers in state count all columns of energies or only the chosen ones"; "write the states' names there");
        }
        let (labels, width): (Vec<f64>, usize) =
            (states.iter().map(|&origin| label(&self.file_names[origin])).collect(), self.width());
        for row in self.blocks.iter_mut().flat_map(|block| block.values.chunks_mut(width)) {
            row[key] = labels[row[key] as usize];
        }
        Ok(true)
    }

    /// The state of each row: by the columns' names if all fit, and else counted from zero.
    fn drawing_states(&mut self, key: usize, columns: &[usize], is_chosen: bool) -> Result<Vec<usize>> {
        let bits = |value: f64| (value + 0.0).to_bits();
        let names: HashMap<u64, usize> =
            columns.iter().enumerate().map(|(state, &column)| (bits(label(&self.names[column])), state)).collect();
        let by_name = |value: f64| names.get(&bits(value)).copied().filter(|_| !value.is_nan());
        let by_count = |value: f64| {
            (value.fract() == 0.0 && (0.0..columns.len() as f64).contains(&value)).then_some(value as usize)
        };
        let all = |read: &dyn Fn(f64) -> Option<usize>| {
            self.rows().map(|(line, row)| read(row[key]).ok_or(line)).collect::<Result<Vec<_>, usize>>()
        };
        let (states, doubt) = match (all(&by_name), all(&by_count)) {
            (Ok(named), Ok(counted)) if named != counted => {
                (named, Some("state is taken to name the columns, though it could count them from zero"))
            }
            (Ok(named), _) => (named, None),
            (_, Ok(counted)) => {
                let may_start_at_one = !counted.contains(&0);
                let doubt = "state is taken to count the columns of energies from zero";
                (counted, (is_chosen || may_start_at_one).then_some(doubt))
            }
            (Err(first), Err(second)) => refuse!(
                "{} is neither the name of a column of energies nor a number from 0 to {}", self.cell(first.max(second), key), columns.len().saturating_sub(1);
                "check that row"
            ),
        };
        let remedy = "if that is wrong, give the columns names that are not numbers, and write those in state";
        self.warnings.extend(doubt.map(|doubt| message!("{doubt}"; remedy)));
        Ok(states)
    }
}
