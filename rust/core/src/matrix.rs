//! Points stored row by row in one allocation.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Matrix {
    data: Vec<f64>,
    width: usize,
}

impl Matrix {
    pub fn empty(width: usize) -> Self {
        Self::from_flat(Vec::new(), width)
    }

    pub fn zeros(rows: usize, width: usize) -> Self {
        Self::from_flat(vec![0.0; rows * width], width)
    }

    pub fn from_flat(data: Vec<f64>, width: usize) -> Self {
        debug_assert!(width > 0 && data.len().is_multiple_of(width));
        Self { data, width }
    }

    pub fn len(&self) -> usize {
        self.data.len().checked_div(self.width).unwrap_or(0)
    }

    pub fn is_empty(&self) -> bool {
        self.data.is_empty()
    }

    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn row(&self, index: usize) -> &[f64] {
        &self.data[index * self.width..][..self.width]
    }

    #[inline]
    pub fn row_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.data[index * self.width..][..self.width]
    }

    pub fn rows(&self) -> std::slice::ChunksExact<'_, f64> {
        self.data.chunks_exact(self.width)
    }

    pub fn rows_mut(&mut self) -> std::slice::ChunksExactMut<'_, f64> {
        self.data.chunks_exact_mut(self.width)
    }

    pub fn flat(&self) -> &[f64] {
        &self.data
    }

    pub fn flat_mut(&mut self) -> &mut [f64] {
        &mut self.data
    }

    pub fn into_flat(self) -> Vec<f64> {
        self.data
    }

    /// Appends a copy of `row` and returns the copy for editing.
    #[inline]
    pub fn push(&mut self, row: &[f64]) -> &mut [f64] {
        let start = self.data.len();
        self.data.extend_from_slice(row);
        &mut self.data[start..]
    }

    pub fn clear(&mut self) {
        self.data.clear();
    }

    pub fn resize(&mut self, rows: usize) {
        self.data.resize(rows * self.width, 0.0);
    }

    /// Becomes a copy of `other`, keeping the allocation.
    pub fn copy_from(&mut self, other: &Self) {
        self.data.clone_from(&other.data);
        self.width = other.width;
    }

    /// Keeps the rows whose index passes, in order.
    pub fn retain(&mut self, mut keep: impl FnMut(usize) -> bool) {
        let mut kept = 0;
        for index in (0..self.len()).filter(|&index| keep(index)) {
            let start = index * self.width;
            self.data.copy_within(start..start + self.width, kept * self.width);
            kept += 1;
        }
        self.resize(kept);
    }
}

/// A 128-bit digest of the exact bits of some numbers.
pub type Digest = [u64; 2];

pub fn digest(numbers: &[f64]) -> Digest {
    let hash = xxhash_rust::xxh3::xxh3_128(bytemuck::cast_slice(numbers));
    [(hash >> 64) as u64, hash as u64]
}

/// The most rows an operator puts in one batch, so that memory stays linear in the variables.
pub fn batch_limit(variables: usize) -> usize {
    ((1 << 17) / variables).max(64) & !1
}
