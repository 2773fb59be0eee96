//! Matched sets: data rows with noise rows of their own.

use super::Table;
use crate::error::{Result, refuse};
use crate::format::quote;
use crate::limits;
use crate::message::{Flag, message};
use crate::numeric::batch::Batch;
use crate::numeric::vector::add_multiple;
use crate::sample::layout::{Groups, Layout, groups_of, normalised};
use crate::sample::marks::Marks;
use crate::sample::{Rows, gather_into};
use std::sync::Arc;

/// The table has one data row for each set. Data row k has the noise rows from `starts[k]` to `starts[k + 1]`.
#[derive(Debug, Clone)]
pub struct Sets {
    pub starts: Arc<[usize]>,
    /// How many data rows each set has, or empty if none has several. Those after its first stand at the head of its noise rows.
    pub data_rows: Arc<[usize]>,
    /// The scores of the data rows. The table holds each row's differences from these, so that a large common part, such as
    /// a time stamp, costs no digits.
    pub scores: Arc<[Batch]>,
}

fn keep(rows: &mut Rows, kept: &[usize]) {
    if kept.len() < rows.len() || !kept.is_sorted() {
        *rows = rows.select(kept);
    }
}

/// Moves all data rows of a set but the first to the noise, where they come before its rows, and returns the lines of both samples.
fn one_data_row_each(table: &mut Table, labels: &Groups, sources: &[bool]) -> [Vec<usize>; 2] {
    let [data, noise] =
        [true, false].map(|is_data| Vec::from_iter((0..sources.len()).filter(|&line| sources[line] == is_data)));
    let mut is_led = vec![false; labels.count];
    let (staying, moving): (Vec<usize>, Vec<usize>) =
        (0..data.len()).partition(|&row| !std::mem::replace(&mut is_led[labels.of_row[data[row]] as usize], true));
    if moving.is_empty() {
        return [data, noise];
    }
    let origin =
        |row: usize| moving.get(row).map_or_else(|| (&table.noise, row - moving.len()), |&row| (&table.data, row));
    let (count, width) = (moving.len() + noise.len(), table.names.len());
    let mut joined =
        Rows { batches: Batch::lengths(count).map(|len| Batch::new(width, len)).collect(), ..Rows::default() };
    for (row, (rows, from)) in (0..count).map(origin).enumerate() {
        joined.offsets.push(rows.offsets[from]);
        (0..width).for_each(|k| {
            joined.batches[row / Batch::CAPACITY].row_mut(k)[row % Batch::CAPACITY] = rows.coordinate(from, k)
        });
    }
    table.noise = joined;
    keep_data(table, &staying);
    [staying.iter().map(|&row| data[row]).collect(), moving.iter().map(|&row| data[row]).chain(noise).collect()]
}

/// Keeps these data rows, and their order within any chains.
fn keep_data(table: &mut Table, rows: &[usize]) {
    let mut new_rows = vec![None; table.data.len()];
    rows.iter().enumerate().for_each(|(new, &old)| new_rows[old] = Some(new));
    let chains =
        table.orderings[0].chains.iter().map(|chain| chain.iter().filter_map(|&row| new_rows[row]).collect::<Vec<_>>());
    table.orderings[0].chains = Arc::new(chains.filter(|chain| !chain.is_empty()).collect());
    table.orderings[0].dependent = false;
    keep(&mut table.data, rows);
}

/// Whether each stretch of the file with one label is a whole set, although labels come back.
fn are_labels_reused(labels: &Groups, sources: &[bool]) -> bool {
    let (mut first, mut stretches, mut whole) = (0, 0, 0);
    for run in labels.of_row.chunk_by(|a, b| a == b) {
        let kinds = &sources[first..first + run.len()];
        (first, stretches) = (first + run.len(), stretches + 1);
        whole += usize::from(kinds.contains(&true) && kinds.contains(&false));
    }
    stretches > labels.count && 10 * whole >= 8 * stretches
}

impl Sets {
    /// Puts the table's rows, which are in the order of the file, in the order of their sets. A set has the weight and
    /// the group of its data row.
    pub(super) fn gather(table: &mut Table, marks: &Marks, sources: &[bool]) -> Result<Self> {
        let labels = Groups::numbered(&marks.sets);
        let name = |line: usize| quote(&marks.word(marks.sets[line]));
        let of_source = one_data_row_each(table, &labels, sources);
        let lines = |is_data: bool| of_source[usize::from(!is_data)].iter().copied();
        let (mut data_lines, mut sizes, mut counts) =
            (vec![None; labels.count], vec![0; labels.count], vec![1; labels.count]);
        lines(true).for_each(|line| data_lines[labels.of_row[line] as usize] = Some(line));
        for line in lines(false) {
            sizes[labels.of_row[line] as usize] += 1;
            counts[labels.of_row[line] as usize] += usize::from(sources[line]);
            let differs = |of: &[f64]| {
                data_lines[labels.of_row[line] as usize].is_some_and(|first| of.get(first) != of.get(line))
            };
            if differs(&marks.groups) && !marks.groups[line].is_nan() {
                let finer = match marks.finer_sets.as_str() {
                    "" => "give each group labels of its own".into(),
                    columns => Flag::Sets.set_to("if each group numbers its own sets, give", columns),
                };
                refuse!("the rows of set {} lie in several groups", name(line); finer, "give a set one group");
            }
            if differs(&marks.weights) {
                refuse!("the rows of set {} have several weights", name(line); "give a set one weight, and put the logarithm of a row's own into the offset");
            }
        }

        let set = |line: usize| labels.of_row[line] as usize;
        let whole = Vec::from_iter(lines(true).enumerate().filter(|&(_, line)| sizes[set(line)] >= counts[set(line)]));
        let mut data_rows = Vec::from_iter(whole.iter().map(|&(_, line)| counts[set(line)]));
        limits::enough_rows("data", data_rows.iter().sum(), table.names.len())
            .map_err(|error| error.or("only sets with a data row and a noise row count"))?;
        let (mut starts, mut next) = (vec![0], vec![None; labels.count]);
        for (index, &(_, line)) in whole.iter().enumerate() {
            let set = labels.of_row[line] as usize;
            next[set] = Some(starts[index]);
            starts.push(starts[index] + sizes[set]);
        }
        let sets_of_noise = || lines(false).map(|line| labels.of_row[line] as usize);
        if starts[whole.len()] < table.noise.len() || !sets_of_noise().map(|set| next[set]).is_sorted() {
            let mut noise_rows = vec![0; starts[whole.len()]];
            for (row, set) in sets_of_noise().enumerate() {
                if let Some(place) = &mut next[set] {
                    noise_rows[*place] = row;
                    *place += 1;
                }
            }
            keep(&mut table.noise, &noise_rows);
        }

        keep_data(table, &Vec::from_iter(whole.iter().map(|set| set.0)));
        if data_rows.iter().all(|&count| count == 1) {
            data_rows.clear();
        } else if are_labels_reused(&labels, sources) {
            table.remarks.push(message!(
                "a label comes back later in the file, and all its rows are taken for one set with several data rows";
                Flag::Sets.set_to("if each animal or study numbers its own sets, name both columns, as in", "animal,step")
            ));
        }
        let of_sets =
            |values: &[f64]| (!values.is_empty()).then(|| whole.iter().map(|set| values[set.1]).collect::<Vec<f64>>());
        let [groups, _] = groups_of([of_sets(&marks.groups).unwrap_or_default(), Vec::new()])?;
        table.data.layout = Layout {
            weights: of_sets(&marks.weights).map(|weights| normalised(&weights)).transpose()?,
            groups,
            chains: None,
        };
        table.noise.layout = Layout::default();

        let without_data = data_lines.iter().filter(|line| line.is_none()).count();
        let dropped = labels.count - whole.len();
        table.remarks.extend((dropped > 0).then(|| {
            message!(
                "{dropped} of {} sets are dropped: {without_data} without a data row, and {} without noise", labels.count, dropped - without_data;
                "if that is not intended, check the labels of the sets"
            )
        }));
        let zeros = Batch::lengths(whole.len()).map(|len| Batch::new(table.names.len(), len)).collect();
        let scores = std::mem::replace(&mut table.data.batches, zeros);
        let mut owners = (0..whole.len()).flat_map(|set| std::iter::repeat_n(set, starts[set + 1] - starts[set]));
        let mut own = Batch::new(table.names.len(), 0);
        for batch in &mut table.noise.batches {
            own.resize(batch.len());
            gather_into(&mut own, &scores, &Vec::from_iter(owners.by_ref().take(batch.len())));
            (0..batch.rows()).for_each(|k| add_multiple(batch.row_mut(k), -1.0, own.row(k)));
        }
        Ok(Self { starts: starts.into(), data_rows: data_rows.into(), scores: scores.into() })
    }
}
