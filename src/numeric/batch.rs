//! A block of points laid out for vector instructions.

use super::wide::Wide;
use crate::interrupt::Interrupt;
use faer::{MatMut, MatRef};
use std::ops::{Deref, DerefMut};

/// Numbers in the widest vector register.
pub const LANES: usize = 8;
/// One cache line more than a row needs, so that rows do not compete for the same cache set.
const STRIDE: usize = Batch::CAPACITY + LANES;

/// The place of one row in a batch.
pub type Slot = [f64; STRIDE];

/// One number for each vector of a batch. It starts a cache line, so no register straddles two.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Row([f64; Batch::CAPACITY]);

impl Row {
    pub const fn zeros() -> Self {
        Self([0.0; Batch::CAPACITY])
    }

    pub const fn ones() -> Self {
        Self([1.0; Batch::CAPACITY])
    }
}

impl Deref for Row {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl DerefMut for Row {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.0
    }
}

/// anchor + offset, unrounded, so that the distance to a pole is exact however small.
#[derive(Debug, Clone, Copy, Default)]
pub struct Coordinate {
    pub anchor: f64,
    pub offset: Wide,
}

impl Coordinate {
    /// The nearest number on the offset's side of the anchor.
    #[inline]
    pub fn round(self) -> f64 {
        let x = self.anchor + self.offset.round();
        match (x == self.anchor).then(|| self.offset.sign()) {
            Some(1.0) => x.next_up(),
            Some(-1.0) => x.next_down(),
            _ => x,
        }
    }

    #[inline]
    pub fn minus(self, origin: f64) -> f64 {
        (self.anchor - origin) + self.offset.round()
    }
}

impl From<f64> for Coordinate {
    fn from(anchor: f64) -> Self {
        Self { anchor, offset: Wide::ZERO }
    }
}

/// Up to [`Batch::CAPACITY`] vectors, stored one row for each coordinate.
///
/// ```
/// let mut batch = asym::Batch::new(2, 3);
/// batch.set_point(1, &[4.0, 5.0]);
/// assert_eq!(batch.row(1), [0.0, 5.0, 0.0]);
/// ```
#[derive(Debug)]
pub struct Batch {
    storage: Vec<f64>,
    /// Index of the first number that starts a cache line.
    origin: usize,
    rows: usize,
    len: usize,
    /// What the rows are roundings of, if an integrator made them. A clone is plain.
    exact: Vec<Coordinate>,
    /// Whether the points are many and far from any pole, so that rounding errors are not worth bounding.
    pub(crate) routine: bool,
}

impl Batch {
    /// The most vectors that a batch holds.
    pub const CAPACITY: usize = 256;

    /// `len` zero vectors of `rows` coordinates.
    ///
    /// # Panics
    /// If `len` exceeds [`Batch::CAPACITY`].
    pub fn new(rows: usize, len: usize) -> Self {
        assert!(len <= Self::CAPACITY, "a batch holds at most {} vectors", Self::CAPACITY);
        Interrupt::check();
        let storage = vec![0.0; rows * STRIDE + LANES];
        let origin = storage.as_ptr().align_offset(LANES * size_of::<f64>()) % LANES;
        Self { storage, origin, rows, len, exact: Vec::new(), routine: false }
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is no vector.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Coordinate `index` of every vector.
    #[inline]
    pub fn row(&self, index: usize) -> &[f64] {
        &self.storage[self.origin + index * STRIDE..][..self.len]
    }

    /// Coordinate `index` of every vector, to write to.
    #[inline]
    pub fn row_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.storage[self.origin + index * STRIDE..][..self.len]
    }

    /// Copies the first coordinates of vector `index` into `point`.
    pub fn point(&self, index: usize, point: &mut [f64]) {
        for (row, value) in point.iter_mut().enumerate() {
            *value = self.row(row)[index];
        }
    }

    /// Sets the first coordinates of vector `index`.
    pub fn set_point(&mut self, index: usize, point: &[f64]) {
        for (row, &value) in point.iter().enumerate() {
            self.row_mut(row)[index] = value;
        }
    }

    /// Sets several vectors from `first` on.
    #[inline]
    pub(crate) fn set_points<const COUNT: usize>(&mut self, first: usize, points: [&[f64]; COUNT]) {
        let points = points.map(|point| &point[..self.rows]);
        for (row, out) in (0..self.rows).zip(self.slots_mut()) {
            out[first..first + COUNT].iter_mut().zip(&points).for_each(|(out, point)| *out = point[row]);
        }
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    /// Sets a coordinate of every vector. All other coordinates must be set exactly too.
    pub(crate) fn set_exact(&mut self, row: usize, coordinates: impl IntoIterator<Item = Coordinate>) {
        let (rounded, exact) = self.both_rows(row);
        for ((rounded, exact), coordinate) in rounded.iter_mut().zip(exact).zip(coordinates) {
            (*rounded, *exact) = (coordinate.round(), coordinate);
        }
    }

    /// The same with one value for all.
    pub(crate) fn fill_exact(&mut self, row: usize, coordinate: Coordinate) {
        let (rounded, exact) = self.both_rows(row);
        rounded.fill(coordinate.round());
        exact.fill(coordinate);
    }

    fn both_rows(&mut self, row: usize) -> (&mut [f64], &mut [Coordinate]) {
        self.exact.resize(self.rows * Self::CAPACITY, Coordinate::default());
        (
            &mut self.storage[self.origin + row * STRIDE..][..self.len],
            &mut self.exact[row * Self::CAPACITY..][..self.len],
        )
    }

    pub(crate) fn is_exact(&self) -> bool {
        !self.exact.is_empty()
    }

    pub(crate) fn exact_row(&self, row: usize) -> Option<&[Coordinate]> {
        self.exact.get(row * Self::CAPACITY..row * Self::CAPACITY + self.len)
    }

    /// The vectors less `origin`, with no digit lost to a distant one.
    pub(crate) fn minus(&self, origin: &[f64]) -> Self {
        let mut centred = Self::new(self.rows, self.len);
        for (row, &origin) in origin.iter().enumerate() {
            let out = centred.row_mut(row).iter_mut();
            match self.exact_row(row) {
                Some(exact) => out.zip(exact).for_each(|(out, x)| *out = x.minus(origin)),
                None => out.zip(self.row(row)).for_each(|(out, x)| *out = x - origin),
            }
        }
        centred
    }

    /// A copy with its first so many rows, and zeros where it has too few.
    pub(crate) fn with_rows(&self, rows: usize) -> Self {
        let mut copy = Self::new(rows, self.len);
        (0..rows.min(self.rows)).for_each(|row| copy.row_mut(row).copy_from_slice(self.row(row)));
        copy
    }

    pub(crate) fn of_points(points: &[Vec<f64>]) -> Self {
        let mut batch = Self::new(points.first().map_or(0, Vec::len), points.len());
        for (index, point) in points.iter().enumerate() {
            batch.set_point(index, point);
        }
        batch
    }

    /// Changes the number of vectors.
    ///
    /// # Panics
    /// If `len` exceeds [`Batch::CAPACITY`].
    pub fn resize(&mut self, len: usize) {
        assert!(len <= Self::CAPACITY, "a batch holds at most {} vectors", Self::CAPACITY);
        // Nearly every long loop comes by here.
        Interrupt::check();
        // The rest of the last register stays zero.
        if len != self.len {
            self.len = len;
            for row in 0..self.rows {
                self.storage[self.origin + row * STRIDE..][len..len.next_multiple_of(LANES)].fill(0.0);
            }
        }
    }

    /// All rows at once, for a kernel whose loop goes along several.
    pub(crate) fn slots(&self) -> &[Slot] {
        self.storage[self.origin..].as_chunks().0
    }

    pub(crate) fn slots_mut(&mut self) -> &mut [Slot] {
        self.storage[self.origin..].as_chunks_mut().0
    }

    /// A row as whole registers, padded with zeros.
    #[inline]
    pub(crate) fn registers(&self, index: usize) -> &[[f64; LANES]] {
        self.storage[self.origin + index * STRIDE..][..self.len.next_multiple_of(LANES)].as_chunks().0
    }

    /// The first rows as the columns of a matrix.
    pub(crate) fn as_matrix(&self, rows: usize) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.storage[self.origin..][..rows * STRIDE], STRIDE, rows)
            .subrows(0, self.len)
    }

    pub(crate) fn as_matrix_mut(&mut self, rows: usize) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.storage[self.origin..][..rows * STRIDE], STRIDE, rows)
            .subrows_mut(0, self.len)
    }

    /// The lengths of the batches that hold `total` vectors.
    pub(crate) fn lengths(total: usize) -> impl Iterator<Item = usize> {
        (0..total).step_by(Self::CAPACITY).map(move |start| Self::CAPACITY.min(total - start))
    }
}

impl Clone for Batch {
    fn clone(&self) -> Self {
        self.with_rows(self.rows)
    }
}
