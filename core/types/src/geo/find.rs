//! Finding the places within an area, and the nearest or farthest of them.
//!
//! Each test is cheaper than the next, which it spares most places: a range of scores, a rectangle
//! of cells, an [estimate](super::estimate), and the exact distance.

use std::ops::{ControlFlow, Range};

use russet_store::{Collection, Scalar, SortedSet, Sorter};

use super::area::SearchArea;
use super::estimate::{certainly_above, certainly_below};
use super::point::Point;
use super::query::GeoQuery;
use crate::variants::SortOrder;

/// A set of up to this many members is read once, and not searched for each range of scores.
const MAX_READ_WHOLE: usize = 128;

/// A member that lies within the area of a search.
#[derive(Clone, Copy)]
pub(super) struct FoundPlace<'a> {
    pub(super) member: Scalar<'a>,
    pub(super) score: f64,
    /// The distance from the centre in the client's unit, if the query needs it. While searching,
    /// it is first an estimate and then in metres.
    pub(super) distance: f64,
}

/// The places that a query asks for, in its order.
pub(super) fn find_places<'a>(
    set: SortedSet<'a>,
    area: &SearchArea,
    query: &GeoQuery,
) -> Vec<FoundPlace<'a>> {
    let count = query.count.unwrap_or(usize::MAX);
    let enough = if query.takes_any { count } else { usize::MAX };
    let mut places = places_within(set, area, enough);

    let order = query.order();
    if order.is_none() && !query.with_distance && !query.stores_distance {
        return places;
    }

    if let Some(order) = order
        && count < places.len()
    {
        drop_beyond(&mut places, order, count);
    }

    for place in &mut places {
        place.distance = area.centre.distance(Point::from_score(place.score));
    }

    if let Some(order) = order {
        let indices = by_distance(&places, order, 0..count.min(places.len()));
        places = indices.map(|index| places[index]).collect();
    }

    for place in &mut places {
        place.distance /= area.metres_per_unit;
    }
    places
}

/// The first places within an area, with estimates of their distances.
fn places_within<'a>(set: SortedSet<'a>, area: &SearchArea, enough: usize) -> Vec<FoundPlace<'a>> {
    let cells = area.cells();
    let mut places = Vec::new();

    let mut consider = |(member, score): (Scalar<'a>, f64)| {
        if let Some(distance) = area.estimate_if_within(Point::from_score(score)) {
            places.push(FoundPlace {
                member,
                score,
                distance,
            });
        }
        if places.len() < enough {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };

    let len = set.count();
    let select = |ranks| set.select(ranks, move |score| cells.contains(score));
    let listed = (len <= MAX_READ_WHOLE).then(|| Vec::from_iter(select(0..len)));

    for scores in area.score_ranges() {
        let flow = match &listed {
            Some(listed) => {
                let candidates = listed.iter().filter(|(_, score)| scores.contains(score));
                candidates.copied().try_for_each(&mut consider)
            }
            None => {
                let rank_of = |bound: f64| set.count_scores_while(len, |score| score < bound);
                select(rank_of(scores.start)..rank_of(scores.end)).try_for_each(&mut consider)
            }
        };
        if flow.is_break() {
            break;
        }
    }
    places
}

/// Drops the places whose estimates show that they are not among the first `count`.
fn drop_beyond(places: &mut Vec<FoundPlace>, order: SortOrder, count: usize) {
    let Some(last) = by_distance(places, order, count - 1..count).next() else {
        return;
    };

    let estimate = places[last].distance;
    match order {
        SortOrder::Ascending => places.retain(|place| place.distance <= certainly_above(estimate)),
        SortOrder::Descending => places.retain(|place| place.distance >= certainly_below(estimate)),
    }
}

/// The indices of the places that have some positions in the order of their distances.
fn by_distance(
    places: &[FoundPlace],
    order: SortOrder,
    positions: Range<usize>,
) -> impl Iterator<Item = usize> + use<> {
    let sorter = Sorter {
        number: Some(&|index| places[index].distance),
        text: None,
        is_descending: order.is_descending(),
    };
    sorter.sort(places.len(), positions)
}
