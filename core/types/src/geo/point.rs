//! A position on the Earth: its score, its geohash, and its distance to another.

use std::ops::Range;

use pxfm::{f_asin, f_cos, f_sin};
use russet_store::SortedSet;

use super::grid::{FINEST_BITS, GridCell, MAX_LATITUDE, MAX_LONGITUDE, index_on_axis};

/// The radius of the sphere that Redis takes the Earth for.
pub(super) const EARTH_RADIUS_METRES: f64 = 6_372_797.560_856;
pub(super) const RADIANS_PER_DEGREE: f64 = std::f64::consts::PI / 180.0;

/// Unlike a score, a standard geohash has rows that run to the poles.
pub(super) const POLE_LATITUDE: f64 = 90.0;
const GEOHASH_LEN: usize = 11;
const GEOHASH_ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
const BITS_PER_GEOHASH_CHARACTER: u32 = GEOHASH_ALPHABET.len().ilog2();

/// A position, in degrees.
#[derive(Clone, Copy, Default)]
pub(super) struct Point {
    pub(super) longitude: f64,
    pub(super) latitude: f64,
}

impl Point {
    /// The position of a member, if the sorted set exists and has it.
    pub(super) fn of_member(set: Option<SortedSet>, member: &[u8]) -> Option<Self> {
        set?.score(member).map(Self::from_score)
    }

    /// The centre of a score's cell.
    #[inline]
    pub(super) fn from_score(score: f64) -> Self {
        let cell = GridCell::from_score(score);
        let centre = |span: Range<f64>, max: f64| ((span.start + span.end) / 2.0).clamp(-max, max);
        Self {
            longitude: centre(cell.longitudes(), MAX_LONGITUDE),
            latitude: centre(cell.latitudes(), MAX_LATITUDE),
        }
    }

    pub(super) fn is_on_map(self) -> bool {
        self.longitude.abs() <= MAX_LONGITUDE && self.latitude.abs() <= MAX_LATITUDE
    }

    pub(super) fn score(self) -> f64 {
        self.cell(FINEST_BITS).number() as f64
    }

    /// The cell that holds this point, in the grid with `bits` for each coordinate.
    pub(super) fn cell(self, bits: u32) -> GridCell {
        GridCell {
            column: index_on_axis(self.longitude, MAX_LONGITUDE, bits),
            row: index_on_axis(self.latitude, MAX_LATITUDE, bits),
            bits,
        }
    }

    /// The standard geohash. A score has bits for only ten characters, so the last is always `0`.
    pub(super) fn geohash(self) -> [u8; GEOHASH_LEN] {
        let cell = GridCell {
            row: index_on_axis(self.latitude, POLE_LATITUDE, FINEST_BITS),
            ..self.cell(FINEST_BITS)
        };
        let number = cell.number();

        let mut geohash = [b'0'; GEOHASH_LEN];
        let mut bits_left = 2 * FINEST_BITS;
        for character in &mut geohash[..GEOHASH_LEN - 1] {
            bits_left -= BITS_PER_GEOHASH_CHARACTER;
            let digit = (number >> bits_left) as usize % GEOHASH_ALPHABET.len();
            *character = GEOHASH_ALPHABET[digit];
        }
        geohash
    }

    /// The metres to another point along a great circle, by the haversine formula.
    pub(super) fn distance(self, other: Self) -> f64 {
        let from_longitude = self.longitude * RADIANS_PER_DEGREE;
        let to_longitude = other.longitude * RADIANS_PER_DEGREE;
        let east = f_sin((to_longitude - from_longitude) / 2.0);
        if east == 0.0 {
            return self.north_south_distance(other);
        }

        let from_latitude = self.latitude * RADIANS_PER_DEGREE;
        let to_latitude = other.latitude * RADIANS_PER_DEGREE;
        let north = f_sin((to_latitude - from_latitude) / 2.0);

        // Between antipodes, rounding may take the haversine past 1, which has no arcsine.
        let haversine = north * north + f_cos(from_latitude) * f_cos(to_latitude) * east * east;
        2.0 * EARTH_RADIUS_METRES * f_asin(haversine.sqrt().min(1.0))
    }

    /// The metres to another point's latitude, along a meridian.
    pub(super) fn north_south_distance(self, other: Self) -> f64 {
        let angle = other.latitude * RADIANS_PER_DEGREE - self.latitude * RADIANS_PER_DEGREE;
        EARTH_RADIUS_METRES * angle.abs()
    }
}
