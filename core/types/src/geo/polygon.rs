//! An area within straight edges on a map of longitudes and latitudes.

use std::ops::Range;

use pxfm::{f_atan2, f_cos, f_sin};

use super::point::{Point, RADIANS_PER_DEGREE};

/// At least three vertices. An edge leads from each to the next, and from the last to the first.
#[derive(Clone)]
pub(super) struct Polygon(pub(super) Vec<Point>);

impl Polygon {
    /// The point from which distances are measured, which lies above the vertices' mean in space.
    pub(super) fn centre(&self) -> Point {
        let mut sums = [0.0; 3];
        for vertex in &self.0 {
            let longitude = vertex.longitude * RADIANS_PER_DEGREE;
            let latitude = vertex.latitude * RADIANS_PER_DEGREE;
            let from_axis = f_cos(latitude);
            sums[0] += from_axis * f_cos(longitude);
            sums[1] += from_axis * f_sin(longitude);
            sums[2] += f_sin(latitude);
        }

        let [x, y, z] = sums.map(|sum| sum / self.0.len() as f64);
        Point {
            longitude: f_atan2(y, x) / RADIANS_PER_DEGREE,
            latitude: f_atan2(z, (x * x + y * y).sqrt()) / RADIANS_PER_DEGREE,
        }
    }

    /// The degrees that the vertices span on one axis.
    pub(super) fn span(&self, degrees_of: fn(&Point) -> f64) -> Range<f64> {
        let mut span = f64::INFINITY..f64::NEG_INFINITY;
        for degrees in self.0.iter().map(degrees_of) {
            span.start = span.start.min(degrees);
            span.end = span.end.max(degrees);
        }
        span
    }

    /// Whether a line from a point to the east crosses an odd number of edges.
    pub(super) fn contains(&self, point: Point) -> bool {
        let mut is_inside = false;
        let mut previous = self.0[self.0.len() - 1];

        for &vertex in &self.0 {
            if (vertex.latitude > point.latitude) != (previous.latitude > point.latitude) {
                let east = previous.longitude - vertex.longitude;
                let north = previous.latitude - vertex.latitude;
                let crossing = east * (point.latitude - vertex.latitude) / north + vertex.longitude;
                is_inside ^= point.longitude < crossing;
            }
            previous = vertex;
        }
        is_inside
    }
}
