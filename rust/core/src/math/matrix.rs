//! Points stored row by row in one allocation.

use crate::math::threads::{Threads, rows_per_item};
use serde::{Deserialize, Serialize};

/// A dense row-major matrix, whose rows are usually points.
///
/// Shrinking keeps the storage beyond the last row, so that growing again need not fill it. That
/// matters because batches alternate between one point and many.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "StoredMatrix", into = "StoredMatrix")]
pub struct Matrix {
    data: Vec<f64>,
    rows: usize,
    width: usize,
}

/// The serialised form of a matrix, which omits the spare storage.
#[derive(Serialize, Deserialize)]
struct StoredMatrix {
    data: Vec<f64>,
    width: usize,
}

impl From<StoredMatrix> for Matrix {
    fn from(stored: StoredMatrix) -> Self {
        Self::from_flat(stored.data, stored.width.max(1))
    }
}

impl From<Matrix> for StoredMatrix {
    fn from(matrix: Matrix) -> Self {
        Self { width: matrix.width, data: matrix.into_flat() }
    }
}

impl Matrix {
    pub fn empty(width: usize) -> Self {
        Self::from_flat(Vec::new(), width)
    }

    pub fn with_capacity(rows: usize, width: usize) -> Self {
        Self::from_flat(Vec::with_capacity(rows * width), width)
    }

    pub fn zeros(rows: usize, width: usize) -> Self {
        Self::from_flat(vec![0.0; rows * width], width)
    }

    pub fn diagonal(entries: &[f64]) -> Self {
        let mut matrix = Self::zeros(entries.len(), entries.len());
        matrix.rows_mut().zip(entries).enumerate().for_each(|(i, (row, &entry))| row[i] = entry);
        matrix
    }

    pub fn from_flat(data: Vec<f64>, width: usize) -> Self {
        Self { rows: data.len() / width, data, width }
    }

    pub fn len(&self) -> usize {
        self.rows
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn row(&self, index: usize) -> &[f64] {
        &self.flat()[index * self.width..][..self.width]
    }

    #[inline]
    pub fn row_mut(&mut self, index: usize) -> &mut [f64] {
        let width = self.width;
        &mut self.flat_mut()[index * width..][..width]
    }

    pub fn rows(&self) -> std::slice::ChunksExact<'_, f64> {
        self.flat().chunks_exact(self.width)
    }

    pub fn rows_mut(&mut self) -> std::slice::ChunksExactMut<'_, f64> {
        let width = self.width;
        self.flat_mut().chunks_exact_mut(width)
    }

    #[inline]
    pub fn flat(&self) -> &[f64] {
        &self.data[..self.rows * self.width]
    }

    #[inline]
    pub fn flat_mut(&mut self) -> &mut [f64] {
        &mut self.data[..self.rows * self.width]
    }

    pub fn into_flat(mut self) -> Vec<f64> {
        self.data.truncate(self.rows * self.width);
        self.data
    }

    /// Appends a copy of `row` and returns the copy for editing.
    #[inline]
    pub fn push(&mut self, row: &[f64]) -> &mut [f64] {
        self.resize(self.rows + 1);
        let copy = self.row_mut(self.rows - 1);
        copy.copy_from_slice(row);
        copy
    }

    pub fn clear(&mut self) {
        self.rows = 0;
    }

    /// Sets the number of rows. Added rows hold stale values, which the caller must overwrite.
    #[inline]
    pub fn resize(&mut self, rows: usize) {
        if self.data.len() < rows * self.width {
            self.data.resize(rows * self.width, 0.0);
        }
        self.rows = rows;
    }

    /// Makes the matrix `rows` copies of its first row.
    pub fn repeat_first(&mut self, rows: usize, threads: Threads) {
        self.resize(rows);
        let width = self.width;
        let (first, rest) = self.flat_mut().split_at_mut(width);
        let copy = |block: &mut [f64]| {
            block.chunks_exact_mut(width).for_each(|row| row.copy_from_slice(first))
        };
        threads
            .for_numbers(rows * width)
            .for_each(rest.chunks_mut(rows_per_item(width) * width), copy);
    }

    /// Copies `other` into the existing allocation.
    pub fn copy_from(&mut self, other: &Self) {
        self.width = other.width;
        self.resize(other.rows);
        self.flat_mut().copy_from_slice(other.flat());
    }

    /// Keeps the rows for whose index `keep` is true, in their order.
    pub fn retain(&mut self, mut keep: impl FnMut(usize) -> bool) {
        let mut kept = 0;
        for index in (0..self.rows).filter(|&index| keep(index)) {
            let start = index * self.width;
            self.data.copy_within(start..start + self.width, kept * self.width);
            kept += 1;
        }
        self.rows = kept;
    }
}

/// A 128-bit digest of some numbers, which is the same for equal numbers.
pub type Digest = [u64; 2];

pub fn digest(numbers: &[f64]) -> Digest {
    // The two zeros are equal but have different bits. Adding zero turns −0 into +0.
    if numbers.iter().any(|x| *x == 0.0 && x.is_sign_negative()) {
        return digest(&numbers.iter().map(|x| x + 0.0).collect::<Vec<_>>());
    }
    let hash = xxhash_rust::xxh3::xxh3_128(bytemuck::cast_slice(numbers));
    [(hash >> 64) as u64, hash as u64]
}

/// A batch is normally limited to this many numbers, which take one mebibyte.
const BATCH_NUMBERS: usize = 1 << 17;

/// A batch may always have this many rows, however long they are.
const MIN_BATCH_LIMIT: usize = 64;

/// Returns the most rows that an operator puts in one batch, so that memory stays linear in the
/// number of variables. The result is even.
pub fn batch_limit(variables: usize) -> usize {
    let rows = (BATCH_NUMBERS / variables).max(MIN_BATCH_LIMIT);
    rows - rows % 2
}
