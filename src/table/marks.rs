//! The weights, groups and sets of a table's rows.

use super::{Sets, Table, place};
use crate::error::Result;
use crate::message::{Flag, leave_out, message};
use crate::sample::layout::{groups_of, normalised};
use crate::sample::marks::Marks;
use crate::sample::order::RowOrder;

impl Table {
    /// `marks` and `sources` follow the rows of the file, and a source is true for data. The rows of a study that
    /// `is_designed`, with a column for their source or in sets, are chains only if they are declared so.
    pub(crate) fn marked(mut self, marks: &Marks, sources: &[bool], is_designed: bool) -> Result<Self> {
        self.is_designed = is_designed || !marks.sets.is_empty();
        // Noise rows often lie on a grid.
        self.orderings[1].dependent &= !self.is_designed;

        (self.empty_levels, self.coding, self.dropped) =
            (marks.empty_levels.clone(), marks.coding.clone(), marks.dropped.len());
        if !marks.sets.is_empty() {
            self.sets = Some(Sets::gather(&mut self, marks, sources)?);
        } else if !(marks.groups.is_empty() && marks.weights.is_empty()) {
            let lines = [true, false].map(|is_data| {
                let of_source = Vec::from_iter((0..sources.len()).filter(|&line| sources[line] == is_data));
                let mut stored = vec![0; of_source.len()];
                of_source
                    .iter()
                    .enumerate()
                    .for_each(|(row, &line)| stored[place(of_source.len(), self.groups, row)] = line);
                stored
            });
            let pick = |values: &[f64]| {
                lines.each_ref().map(|lines| Vec::from_iter(lines.iter().filter_map(|&line| values.get(line).copied())))
            };
            self.set_weights(pick(&marks.weights))?;
            [self.data.layout.groups, self.noise.layout.groups] = groups_of(pick(&marks.groups))?;
        }
        if self.has_groups() {
            self.orderings.iter_mut().for_each(|ordering| (ordering.dependent, ordering.labelled) = (false, false));
        }
        let order = self.order;
        Ok(self.rows(order))
    }

    fn set_weights(&mut self, weights: [Vec<f64>; 2]) -> Result<()> {
        let is_flat = |weights: &Vec<f64>| !weights.is_empty() && weights.iter().all(|weight| *weight == weights[0]);
        if weights.iter().all(is_flat) {
            let limit = Flag::Nonlin.set_to("for the limit of a heavy weight on the noise rows, give", "is");
            self.remarks.push(message!(
                "the weights change nothing, as they are equal within each source and each source's are scaled to a mean of one";
                if weights[1][0] > weights[0][0] { limit } else { leave_out(&[Flag::RowWeights]) }
            ));
        }
        for (rows, weights) in
            [&mut self.data, &mut self.noise].into_iter().zip(weights).filter(|(_, weights)| !weights.is_empty())
        {
            rows.layout.weights = Some(normalised(&weights)?);
        }
        Ok(())
    }

    /// Whether the user has left it to asym what the order of the rows means.
    pub(crate) fn is_order_open(&self) -> bool {
        self.order == RowOrder::Auto && !self.orderings[0].labelled && !self.has_groups()
    }

    /// Whether the user has put the rows in groups.
    pub(crate) fn has_groups(&self) -> bool {
        self.samples().iter().any(|rows| rows.layout.groups.as_ref().is_some_and(|groups| groups.clock.is_none()))
    }

    /// Whether its rows are anything but plain draws of the two densities, which a prediction needs.
    pub(crate) fn is_marked(&self) -> bool {
        self.has_groups() || self.sets.is_some() || self.samples().iter().any(|rows| rows.layout.weights.is_some())
    }
}
