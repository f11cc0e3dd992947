//! Positions, units and distances as requests and replies spell them.

use russet_text::double;
use russet_text::integer::Digits;

use super::point::Point;
use crate::prelude::*;

const METRES_PER_KILOMETRE: f64 = 1000.0;
const METRES_PER_FOOT: f64 = 0.3048;
/// Redis's figure, which is 4 mm short of the true one.
const METRES_PER_MILE: f64 = 1609.34;

const COORDINATE_DECIMALS: usize = 17;
const DISTANCE_DECIMALS: usize = 4;
const DISTANCE_SCALE: u64 = 10u64.pow(DISTANCE_DECIMALS as u32);

const BAD_UNIT: Error = Error::new("ERR unsupported unit provided. please use M, KM, FT, MI");

pub(super) fn parse_point(longitude: &[u8], latitude: &[u8]) -> Result<Point, Error> {
    let longitude = longitude.double()?;
    let latitude = latitude.double()?;
    let point = Point {
        longitude,
        latitude,
    };

    if !point.is_on_map() {
        let text = format!("ERR invalid longitude,latitude pair {longitude:.6},{latitude:.6}");
        return Err(text.into());
    }
    Ok(point)
}

/// Parses the name of a unit, and returns the metres in it.
pub(super) fn parse_unit(word: &[u8]) -> Result<f64, Error> {
    match &*word.keyword() {
        b"M" => Ok(1.0),
        b"KM" => Ok(METRES_PER_KILOMETRE),
        b"FT" => Ok(METRES_PER_FOOT),
        b"MI" => Ok(METRES_PER_MILE),
        _ => Err(BAD_UNIT),
    }
}

/// Prints a distance. It is rounded after it has been scaled, which decides the last digit.
pub(super) fn format_distance(distance: f64) -> Digits {
    let scaled = (distance * DISTANCE_SCALE as f64).round_ties_even() as u64;
    double::format_scaled(scaled, DISTANCE_DECIMALS)
}

/// Writes an array of a point's longitude and latitude.
pub(super) fn put_point(reply: &mut Reply, point: Point) {
    reply.array(2);
    for degrees in [point.longitude, point.latitude] {
        let text = double::with_decimals(degrees, COORDINATE_DECIMALS);
        reply.decimal(&text.expect("the digits of up to 180 degrees fit 64 bits"));
    }
}
