//! The grids that turn positions into scores.
//!
//! A cell's number interleaves the bits of its column and its row. A score is the number of a cell
//! of the finest grid, so each cell of a coarser grid is one range of scores.

use std::ops::Range;

pub(super) const MAX_LONGITUDE: f64 = 180.0;
/// The latitude at which the Mercator projection is square, and at which the grids end.
pub(super) const MAX_LATITUDE: f64 = 85.051_128_78;

/// How many bits of each coordinate a score has.
pub(super) const FINEST_BITS: u32 = 26;
/// How many bits of each coordinate the coarsest grid has.
pub(super) const COARSEST_BITS: u32 = 1;

/// One cell of the grid that has `2^bits` columns and as many rows.
#[derive(Clone, Copy)]
pub(super) struct GridCell {
    pub(super) column: u32,
    pub(super) row: u32,
    pub(super) bits: u32,
}

impl GridCell {
    /// The cell of the finest grid that a score stands for.
    #[inline]
    pub(super) fn from_score(score: f64) -> Self {
        // `ZADD` can store any score. These are the cells that Redis finds for them on x86-64.
        let number = if score < 0.0 {
            score as i64 as u64
        } else if score >= u64::MAX as f64 {
            0
        } else {
            score as u64
        };

        Self {
            column: gather_even_bits(number >> 1),
            row: gather_even_bits(number),
            bits: FINEST_BITS,
        }
    }

    pub(super) fn number(self) -> u64 {
        (spread_to_even_bits(self.column) << 1) | spread_to_even_bits(self.row)
    }

    /// The scores of the places within this cell.
    pub(super) fn scores(self) -> Range<f64> {
        let finer_bits = 2 * (FINEST_BITS - self.bits);
        let start = self.number() << finer_bits;
        let end = (self.number() + 1) << finer_bits;
        start as f64..end as f64
    }

    pub(super) fn longitudes(self) -> Range<f64> {
        self.span(self.column, MAX_LONGITUDE)
    }

    pub(super) fn latitudes(self) -> Range<f64> {
        self.span(self.row, MAX_LATITUDE)
    }

    /// The cell that is some steps to the east and to the north. The grid wraps both ways.
    pub(super) fn moved(self, east: i32, north: i32) -> Self {
        // A place on the very edge of the map has an index one past the grid, which it keeps.
        let step = |index: u32, steps: i32| match steps {
            0 => index,
            _ => index.wrapping_add_signed(steps) % (1 << self.bits),
        };

        Self {
            column: step(self.column, east),
            row: step(self.row, north),
            bits: self.bits,
        }
    }

    /// The degrees that a column or row covers, on an axis from `-max` to `max`.
    fn span(self, index: u32, max: f64) -> Range<f64> {
        let edge = |index: u32| -max + f64::from(index) / cells_per_axis(self.bits) * (2.0 * max);
        edge(index)..edge(index.wrapping_add(1))
    }
}

/// A rectangle of the finest grid's cells, against which a score is tested without being decoded.
#[derive(Clone, Copy)]
pub(super) struct CellRectangle {
    /// The bits that the first column and the first row have in a cell's number.
    least: u64,
    /// The bits that the last column and the last row have in a cell's number.
    greatest: u64,
}

impl CellRectangle {
    /// The cells whose centres may lie within these degrees. Longitudes that leave the map come
    /// back on its other side, so then any column may.
    pub(super) fn around(longitudes: Range<f64>, latitudes: Range<f64>) -> Self {
        let first = |degrees, max| index_on_axis(degrees, max, FINEST_BITS).saturating_sub(1);
        let last = |degrees: f64, max: f64| {
            if degrees < max {
                index_on_axis(degrees, max, FINEST_BITS) + 1
            } else {
                u32::MAX
            }
        };

        let mut least = GridCell {
            column: 0,
            row: first(latitudes.start, MAX_LATITUDE),
            bits: FINEST_BITS,
        };
        let mut greatest = GridCell {
            column: u32::MAX,
            row: last(latitudes.end, MAX_LATITUDE),
            bits: FINEST_BITS,
        };
        if -MAX_LONGITUDE < longitudes.start && longitudes.end < MAX_LONGITUDE {
            least.column = first(longitudes.start, MAX_LONGITUDE);
            greatest.column = last(longitudes.end, MAX_LONGITUDE);
        }

        Self {
            least: least.number(),
            greatest: greatest.number(),
        }
    }

    /// Whether the rectangle has the cell of a score, which must lie in some cell's range.
    #[inline]
    pub(super) fn contains(self, score: f64) -> bool {
        let number = score as i64 as u64;
        let is_within =
            |axis: u64| (self.least & axis..=self.greatest & axis).contains(&(number & axis));
        is_within(stripes(1)) && is_within(!stripes(1))
    }
}

/// The column or row that some degrees fall in, on an axis from `-max` to `max`.
pub(super) fn index_on_axis(degrees: f64, max: f64, bits: u32) -> u32 {
    let share = (degrees + max) / (2.0 * max);
    (share * cells_per_axis(bits)) as u32
}

fn cells_per_axis(bits: u32) -> f64 {
    f64::from(1u32 << bits)
}

/// Moves bit `n` of a number to bit `2n`, by halving the groups of bits that stay together.
fn spread_to_even_bits(number: u32) -> u64 {
    let mut bits = u64::from(number);
    for width in [16, 8, 4, 2, 1] {
        bits = (bits | (bits << width)) & stripes(width);
    }
    bits
}

/// Moves bit `2n` of a number to bit `n`, and drops the odd bits.
fn gather_even_bits(mut bits: u64) -> u32 {
    for width in [1, 2, 4, 8, 16] {
        bits &= stripes(width);
        bits |= bits >> width;
    }
    bits as u32
}

/// A mask of `width` ones and `width` zeros in turn, from the lowest bit on.
fn stripes(width: u32) -> u64 {
    u64::MAX / ((1 << width) + 1)
}
