//! Matched sets: each data row with noise rows of its own.

use super::Table;
use crate::error::{Result, refuse};
use crate::format::quote;
use crate::limits;
use crate::message::message;
use crate::numeric::batch::Batch;
use crate::numeric::vector::add_multiple;
use crate::sample::layout::{Groups, Layout, groups_of, normalised};
use crate::sample::marks::Marks;
use crate::sample::{Rows, gather_into};
use std::sync::Arc;

/// Data row k has the noise rows from `starts[k]` to `starts[k + 1]`.
#[derive(Debug, Clone)]
pub struct Sets {
    pub starts: Arc<[usize]>,
    /// The scores of the data rows. The table holds each row's differences from these, so that a large common part, such as
    /// a time stamp, costs no digits.
    pub scores: Arc<[Batch]>,
}

fn keep(rows: &mut Rows, kept: &[usize]) {
    if kept.len() < rows.len() || !kept.is_sorted() {
        *rows = rows.select(kept);
    }
}

impl Sets {
    /// Puts the table's rows, which are in the order of the file, in the order of their sets. A set has the weight and
    /// the group of its data row.
    pub(super) fn gather(table: &mut Table, marks: &Marks, sources: &[bool]) -> Result<Self> {
        let labels = Groups::numbered(&marks.sets);
        let name = |line: usize| quote(&marks.word(marks.sets[line]));
        let lines = |is_data: bool| (0..sources.len()).filter(move |&line| sources[line] == is_data);
        let (mut data_lines, mut sizes) = (vec![None; labels.count], vec![0; labels.count]);
        for line in lines(true) {
            if data_lines[labels.of_row[line] as usize].replace(line).is_some() {
                refuse!("set {} has several data rows", name(line); "give each data row a set of its own, with a label that no other group uses");
            }
        }
        for line in lines(false) {
            sizes[labels.of_row[line] as usize] += 1;
            let differs = |of: &[f64]| {
                data_lines[labels.of_row[line] as usize].is_some_and(|first| of.get(first) != of.get(line))
            };
            if differs(&marks.groups) && !marks.groups[line].is_nan() {
                refuse!("the rows of set {} lie in several groups", name(line); "give a set one group");
            }
            if differs(&marks.weights) {
                refuse!("the rows of set {} have several weights", name(line); "give a set one weight, and put the logarithm of a row's own into the offset");
            }
        }

        let whole: Vec<(usize, usize)> =
            lines(true).enumerate().filter(|&(_, line)| sizes[labels.of_row[line] as usize] > 0).collect();
        limits::enough_rows("data", whole.len(), table.names.len())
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

        let data_rows: Vec<usize> = whole.iter().map(|set| set.0).collect();
        let mut new_rows = vec![None; table.data.len()];
        data_rows.iter().enumerate().for_each(|(new, &old)| new_rows[old] = Some(new));
        let chains = table.orderings[0]
            .chains
            .iter()
            .map(|chain| chain.iter().filter_map(|&row| new_rows[row]).collect::<Vec<_>>());
        table.orderings[0].chains = Arc::new(chains.filter(|chain| !chain.is_empty()).collect());

        table.orderings[0].dependent = false;
        keep(&mut table.data, &data_rows);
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
                "{dropped} of {} sets are dropped: {without_data} without a data row, and {} without noise",
                labels.count,
                dropped - without_data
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
        Ok(Self { starts: starts.into(), scores: scores.into() })
    }
}
