//! The circle, box or polygon that a search covers, and the scores to look through for it.
//!
//! A search picks a grid on which the cell of its centre and the eight around it cover the area.

use std::ops::Range;

use pxfm::f_cos;

use super::estimate::{DistanceLimit, haversine};
use super::grid::{COARSEST_BITS, CellRectangle, FINEST_BITS, GridCell};
use super::point::{EARTH_RADIUS_METRES, POLE_LATITUDE, Point, RADIANS_PER_DEGREE};
use super::polygon::Polygon;

/// Half the width of the Mercator projection.
const HALF_WORLD_METRES: f64 = 20_037_726.37;
/// Where to stop doubling a reach, which for a reach of zero would never span the world.
const MAX_DOUBLINGS: u32 = 64;
/// Cells narrow towards the poles, so beyond each of these latitudes a coarser grid is taken.
const HIGH_LATITUDES: [f64; 2] = [66.0, 80.0];
/// Up to this many degrees to either side, a box on the sphere is nearly as wide as on a map.
const MAX_FLAT_DEGREES: f64 = 30.0;
/// How much wider than on a map such a box can be.
const MAX_WIDENING: f64 = 1.05;

/// The steps east and north to each of the nine cells, in the order in which Redis searches them.
const NEIGHBOURHOOD: [(i32, i32); 9] = [
    (0, 0),
    (0, 1),
    (0, -1),
    (1, 0),
    (-1, 0),
    (1, 1),
    (-1, 1),
    (1, -1),
    (-1, -1),
];

/// The form and size of an area, in the unit that the client chose.
#[derive(Clone)]
pub(super) enum AreaShape {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
    Polygon(Polygon),
}

/// What a search covers.
pub(super) struct SearchArea<'a> {
    pub(super) centre: Point,
    shape: &'a AreaShape,
    pub(super) metres_per_unit: f64,
    /// A circle's radius, or half a box's width.
    limit: DistanceLimit,
    bounds: BoundingBox,
    /// The metres from the centre to the farthest point.
    reach: f64,
}

impl<'a> SearchArea<'a> {
    pub(super) fn new(centre: Point, shape: &'a AreaShape, metres_per_unit: f64) -> Self {
        let (limit, bounds, reach) = match *shape {
            AreaShape::Circle { radius } => {
                let metres = radius * metres_per_unit;
                (metres, BoundingBox::around(centre, metres, metres), metres)
            }
            AreaShape::Box { width, height } => {
                let east = width / 2.0;
                let north = height / 2.0;
                let bounds =
                    BoundingBox::around(centre, metres_per_unit * east, metres_per_unit * north);
                let reach = (east * east + north * north).sqrt() * metres_per_unit;
                (width * metres_per_unit / 2.0, bounds, reach)
            }
            AreaShape::Polygon(ref polygon) => {
                let bounds = BoundingBox {
                    longitudes: polygon.span(|vertex| vertex.longitude),
                    latitudes: polygon.span(|vertex| vertex.latitude),
                };
                let reach = bounds.farthest_corner_from(centre);
                (reach, bounds, reach)
            }
        };

        Self {
            centre,
            shape,
            metres_per_unit,
            limit: DistanceLimit::new(limit),
            bounds,
            reach,
        }
    }

    /// An [estimate](haversine) of a point's distance from the centre, if it lies within the area.
    #[inline]
    pub(super) fn estimate_if_within(&self, point: Point) -> Option<f64> {
        let estimate = haversine(self.centre, point);
        let is_within = match self.shape {
            AreaShape::Circle { .. } => !self.limit.is_exceeded(self.centre, point, estimate),
            AreaShape::Box { height, .. } => self.is_within_box(point, *height),
            AreaShape::Polygon(polygon) => polygon.contains(point),
        };
        is_within.then_some(estimate)
    }

    fn is_within_box(&self, point: Point, height: f64) -> bool {
        if point.north_south_distance(self.centre) > height * self.metres_per_unit / 2.0 {
            return false;
        }

        // The width is measured at the point's own latitude.
        let on_centre_line = Point {
            longitude: self.centre.longitude,
            latitude: point.latitude,
        };
        !self
            .limit
            .is_exceeded(point, on_centre_line, haversine(point, on_centre_line))
    }

    /// Cells outside which the area has no point.
    pub(super) fn cells(&self) -> CellRectangle {
        let mut longitudes = self.bounds.longitudes.clone();
        if !matches!(self.shape, AreaShape::Polygon(_)) {
            // An area that reaches a pole has every longitude, and its bounds mean nothing.
            let latitudes = &self.bounds.latitudes;
            let is_polar = latitudes.start <= -POLE_LATITUDE || latitudes.end >= POLE_LATITUDE;

            let mut half_width = (longitudes.end - longitudes.start) / 2.0 * MAX_WIDENING;
            if is_polar || half_width > MAX_FLAT_DEGREES {
                half_width = f64::INFINITY;
            }
            longitudes = self.centre.longitude - half_width..self.centre.longitude + half_width;
        }
        CellRectangle::around(longitudes, self.bounds.latitudes.clone())
    }

    /// Ranges of scores that cover the area, in the order in which Redis gives unsorted results.
    pub(super) fn score_ranges(&self) -> Vec<Range<f64>> {
        let bounds = &self.bounds;
        let mut middle = self.centre.cell(self.estimate_grid_bits());
        if middle.bits > COARSEST_BITS && bounds.reaches_past_neighbours_of(middle) {
            middle = self.centre.cell(middle.bits - 1);
        }

        let mut ranges = Vec::with_capacity(NEIGHBOURHOOD.len());
        for (east, north) in NEIGHBOURHOOD {
            let is_needless = ends_within_middle(east, middle.longitudes(), &bounds.longitudes)
                || ends_within_middle(north, middle.latitudes(), &bounds.latitudes);
            if !is_needless || middle.bits == COARSEST_BITS {
                ranges.push(middle.moved(east, north).scores());
            }
        }

        // On the coarsest grid, opposite neighbours are one cell.
        ranges.dedup();
        ranges
    }

    /// A first guess at the finest grid whose nine cells will do.
    fn estimate_grid_bits(&self) -> u32 {
        let mut reach = self.reach;
        let mut doublings = 0;
        while reach < HALF_WORLD_METRES && doublings < MAX_DOUBLINGS {
            reach *= 2.0;
            doublings += 1;
        }

        let mut bits = doublings.saturating_sub(1);
        for latitude in HIGH_LATITUDES {
            if self.centre.latitude.abs() > latitude {
                bits = bits.saturating_sub(1);
            }
        }
        bits.clamp(COARSEST_BITS, FINEST_BITS)
    }
}

/// The degrees that an area spans.
struct BoundingBox {
    longitudes: Range<f64>,
    latitudes: Range<f64>,
}

impl BoundingBox {
    /// The bounds of an area that goes so many metres to the east and west, and north and south.
    fn around(centre: Point, east_metres: f64, north_metres: f64) -> Self {
        let Point {
            longitude,
            latitude,
        } = centre;
        let north_degrees = north_metres / EARTH_RADIUS_METRES / RADIANS_PER_DEGREE;

        // The area spans the most degrees of longitude on the side that is nearer a pole.
        let polar_latitude = if latitude < 0.0 {
            latitude - north_degrees
        } else {
            latitude + north_degrees
        };
        let narrowing = f_cos(polar_latitude * RADIANS_PER_DEGREE);
        let east_degrees = east_metres / EARTH_RADIUS_METRES / narrowing / RADIANS_PER_DEGREE;

        Self {
            longitudes: longitude - east_degrees..longitude + east_degrees,
            latitudes: latitude - north_degrees..latitude + north_degrees,
        }
    }

    /// The metres from a point to the corner that is farthest from it.
    fn farthest_corner_from(&self, point: Point) -> f64 {
        let mut farthest: f64 = 0.0;
        for longitude in [self.longitudes.start, self.longitudes.end] {
            for latitude in [self.latitudes.start, self.latitudes.end] {
                farthest = farthest.max(point.distance(Point {
                    longitude,
                    latitude,
                }));
            }
        }
        farthest
    }

    fn reaches_past_neighbours_of(&self, middle: GridCell) -> bool {
        middle.moved(0, 1).latitudes().end < self.latitudes.end
            || middle.moved(0, -1).latitudes().start > self.latitudes.start
            || middle.moved(1, 0).longitudes().end < self.longitudes.end
            || middle.moved(-1, 0).longitudes().start > self.longitudes.start
    }
}

/// Whether, on one axis, the area ends within the middle cell on the side that `step` leads to.
fn ends_within_middle(step: i32, middle: Range<f64>, area: &Range<f64>) -> bool {
    (step < 0 && middle.start < area.start) || (step > 0 && middle.end > area.end)
}
