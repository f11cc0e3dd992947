//! Quick estimates of distances, which settle most questions without exact trigonometry.
//!
//! A distance is estimated as its haversine, which grows with it. An estimate is trusted only where
//! it differs from another by far more than its error, so no reply depends on it.

use std::f64::consts::{FRAC_PI_2, PI};

use super::point::{EARTH_RADIUS_METRES, Point, RADIANS_PER_DEGREE};

/// An estimate is well within this share of the haversine that exact trigonometry gives.
const RELATIVE_ERROR: f64 = 1e-7;
/// An estimate may also be out by this, which matters for points within millimetres of each other.
const ABSOLUTE_ERROR: f64 = 1e-20;

/// The haversine of the angle between two points, nearly.
#[inline]
pub(super) fn haversine(from: Point, to: Point) -> f64 {
    let half_angle =
        |from: f64, to: f64| (to * RADIANS_PER_DEGREE - from * RADIANS_PER_DEGREE) / 2.0;
    let cosine = |latitude: f64| sine(FRAC_PI_2 - (latitude * RADIANS_PER_DEGREE).abs());

    let east = half_angle(from.longitude, to.longitude).abs();
    let east = sine(east.min(PI - east));
    let north = sine(half_angle(from.latitude, to.latitude));
    north * north + cosine(from.latitude) * cosine(to.latitude) * east * east
}

/// The estimate beyond which a point is certainly farther than one with this estimate.
pub(super) fn certainly_above(haversine: f64) -> f64 {
    haversine * (1.0 + RELATIVE_ERROR) + ABSOLUTE_ERROR
}

/// The estimate short of which a point is certainly nearer than one with this estimate.
pub(super) fn certainly_below(haversine: f64) -> f64 {
    haversine * (1.0 - RELATIVE_ERROR) - ABSOLUTE_ERROR
}

/// The sine of up to a right angle either way, by its Taylor series, to nine digits.
#[inline]
fn sine(angle: f64) -> f64 {
    /// Each term is the one before it, times minus the angle's square, divided by one of these.
    const DIVISORS: [f64; 6] = [
        2.0 * 3.0,
        4.0 * 5.0,
        6.0 * 7.0,
        8.0 * 9.0,
        10.0 * 11.0,
        12.0 * 13.0,
    ];

    let square = angle * angle;
    let mut sum = 1.0;
    for divisor in DIVISORS.into_iter().rev() {
        sum = 1.0 - square * divisor.recip() * sum;
    }
    angle * sum
}

/// A distance that others must not exceed.
#[derive(Clone, Copy)]
pub(super) struct DistanceLimit {
    metres: f64,
    haversine: f64,
}

impl DistanceLimit {
    pub(super) fn new(metres: f64) -> Self {
        let half_angle = (metres / EARTH_RADIUS_METRES / 2.0).min(FRAC_PI_2);
        Self {
            metres,
            haversine: sine(half_angle) * sine(half_angle),
        }
    }

    /// Whether two points are too far apart, given the estimate for them.
    #[inline]
    pub(super) fn is_exceeded(self, from: Point, to: Point, estimate: f64) -> bool {
        if estimate < certainly_below(self.haversine) {
            return false;
        }
        estimate > certainly_above(self.haversine) || from.distance(to) > self.metres
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_decides_as_the_exact_distance_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let from = Point::from_score(rng.u64(..1 << 52) as f64);
            let flipped_bits = rng.u64(..1 << 52) >> rng.u32(..52);
            let to = Point::from_score((from.score() as u64 ^ flipped_bits) as f64);

            let distance = from.distance(to);
            let offset = (rng.f64() - 0.5) / 10f64.powi(rng.i32(0..17));
            for metres in [distance, distance * (1.0 + offset)] {
                let limit = DistanceLimit::new(metres);
                assert_eq!(
                    limit.is_exceeded(from, to, haversine(from, to)),
                    distance > metres
                );
            }
        }
    }
}
