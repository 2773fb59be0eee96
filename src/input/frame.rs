//! Numbers that are already in memory, read as a file of them would be.

use super::sheet::{BLOCK_VALUES, Block, Sheet};
use super::{Wanted, selection};
use crate::error::{Error, Result, refuse};
use std::sync::Arc;

/// Rows of numbers that stand for a file's content. Clones share them.
#[derive(Clone)]
pub struct Frame {
    names: Vec<String>,
    width: usize,
    values: Arc<Vec<f64>>,
}

impl Frame {
    /// `values` go row by row. There is a name for each column, or none.
    pub fn new(names: Vec<String>, width: usize, values: Vec<f64>) -> Result<Self, Error> {
        if width == 0 || !values.len().is_multiple_of(width) || ![0, width].contains(&names.len()) {
            refuse!("{} numbers and {} names do not make rows of {width} columns", values.len(), names.len());
        }
        Ok(Self { names, width, values: Arc::new(values) })
    }

    pub(super) fn to_sheet(&self, wanted: Wanted) -> Result<Sheet> {
        wanted.check_upright(self.values.len() / self.width, self.width)?;
        let (mut sheet, rows) =
            (Sheet::new(&self.names, (0..self.width).collect(), "row"), BLOCK_VALUES.div_ceil(self.width));
        let block = |(first, values): (usize, &[f64])| Block {
            values: values.to_vec(),
            lines: (first..).take(values.len() / self.width).collect(),
        };
        sheet.blocks = (1..).step_by(rows).zip(self.values.chunks(rows * self.width)).map(block).collect();
        if let Some(chosen) = wanted.columns {
            sheet.select(&selection::resolve(chosen, &self.names, self.width, wanted.shape)?);
        }
        Ok(sheet)
    }
}

impl std::fmt::Debug for Frame {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Frame({} by {})", self.values.len() / self.width, self.width)
    }
}
