//! The weights, groups and sets of a table's rows.

use super::{Sets, Table, place};
use crate::error::{Result, refuse};
use crate::sample::layout::{Groups, normalised};
use crate::sample::marks::Marks;
use crate::sample::order::RowOrder;
use std::sync::Arc;

impl Table {
    /// `marks` and `sources` follow the rows of the file, and a source is true for data. Noise rows that are
    /// drawn by a design, such as a grid, are no chain however they are ordered.
    pub(crate) fn marked(mut self, marks: &Marks, sources: &[bool], is_designed: bool) -> Result<Self> {
        if is_designed {
            self.orderings[1].dependent = false;
        }
        let all = Groups::numbered(&marks.groups);
        if all.count == 1 {
            refuse!("all rows are in one group, which cannot show how groups differ");
        }
        let is_marked = all.count > 0 || !marks.weights.is_empty();
        for (is_data, rows) in [(true, &mut self.data), (false, &mut self.noise)].into_iter().filter(|_| is_marked) {
            let mut in_file = vec![0; rows.len()];
            for (row, line) in (0..sources.len()).filter(|&line| sources[line] == is_data).enumerate() {
                in_file[place(rows.len(), self.groups, row)] = line;
            }
            if !marks.weights.is_empty() && !in_file.is_empty() {
                rows.layout.weights =
                    Some(normalised(&in_file.iter().map(|&line| marks.weights[line]).collect::<Vec<_>>())?);
            }
            if all.count > 0 {
                rows.layout.groups = Some(Arc::new(Groups {
                    of_row: in_file.iter().map(|&line| all.of_row[line]).collect(),
                    count: all.count,
                    clock: None,
                }));
            }
        }
        if all.count > 0 {
            self.orderings.iter_mut().for_each(|ordering| (ordering.dependent, ordering.labelled) = (false, false));
        }
        if !marks.sets.is_empty() {
            self.sets = Some(Sets::gather(&mut self, marks, sources)?);
        }
        let order = self.order;
        Ok(self.rows(order))
    }

    /// Whether the user has left it to asym what the order of the rows means.
    pub(crate) fn is_order_open(&self) -> bool {
        self.order == RowOrder::Auto
    }

    /// Whether the user has put the rows in groups.
    pub(crate) fn has_groups(&self) -> bool {
        self.data.layout.groups.as_ref().is_some_and(|groups| groups.clock.is_none())
    }

    /// Whether its rows are anything but plain draws of the two densities, which a prediction needs.
    pub(crate) fn is_marked(&self) -> bool {
        self.has_groups() || self.sets.is_some() || self.samples().iter().any(|rows| rows.layout.weights.is_some())
    }
}
