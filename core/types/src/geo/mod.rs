//! Places on the Earth, as members of sorted sets whose scores are their positions.
//!
//! The order of the arithmetic is Redis's, and the trigonometry is correctly rounded in software,
//! so that every target gives the same digits.

mod area;
mod estimate;
mod find;
mod grid;
mod point;
mod polygon;
mod query;
pub(crate) mod search;
mod text;

use self::point::Point;
use self::text::{format_distance, parse_point, parse_unit, put_point};
use crate::prelude::*;
use crate::sorted_set::add::{ZaddOptions, add_members};

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("geoadd", -5, geoadd)
        .flags(&[WRITE, DENYOOM])
        .keys(UPDATES_KEY)
        .since("3.2.0")
        .syntax("key [NX | XX] [CH] longitude latitude member [longitude latitude member ...]")
        .summary("Adds places to a sorted set, or moves them."),
    Command::data("geodist", -4, geodist)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .members(2, 1)
        .since("3.2.0")
        .syntax("key member1 member2 [M | KM | FT | MI]")
        .summary("Gives the distance between two places in a sorted set."),
    Command::data("geohash", -2, geohash)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .members(2, 1)
        .since("3.2.0")
        .syntax("key [member [member ...]]")
        .summary("Gives the standard geohashes of places in a sorted set."),
    Command::data("geopos", -2, geopos)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .members(2, 1)
        .since("3.2.0")
        .syntax("key [member [member ...]]")
        .summary("Gives the longitudes and latitudes of places in a sorted set."),
];

fn geoadd(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    // Of the options of `ZADD`, only three are options here.
    let is_option = |word: &[u8]| matches!(&*word.keyword(), b"NX" | b"XX" | b"CH");
    let option_count = args[2..].iter().take_while(|word| is_option(word)).count();
    let (option_words, words) = args[2..].split_at(option_count);

    let mut options = ZaddOptions::default();
    options.parse_leading(option_words);

    let (places, leftover) = words.as_chunks::<3>();
    if places.is_empty() || !leftover.is_empty() || options.check(places.len()).is_err() {
        return Err(Error::SYNTAX);
    }

    let mut members = Vec::with_capacity(places.len());
    for &[longitude, latitude, member] in places {
        members.push((member, parse_point(longitude, latitude)?.score()));
    }
    add_members(db, args[1], options, &members, reply)
}

fn geodist(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let metres_per_unit = match args[4..] {
        [] => 1.0,
        [unit] => parse_unit(unit)?,
        _ => return Err(Error::SYNTAX),
    };

    let set = db.read(args[1])?;
    let Some(from) = Point::of_member(set, args[2]) else {
        return reply.send(Null);
    };
    let Some(to) = Point::of_member(set, args[3]) else {
        return reply.send(Null);
    };

    reply.send(&*format_distance(from.distance(to) / metres_per_unit))
}

fn geohash(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let set = db.read(args[1])?;
    let members = &args[2..];

    reply.array(members.len());
    for member in members {
        match Point::of_member(set, member) {
            Some(point) => reply.put(&point.geohash()[..]),
            None => reply.put(Null),
        };
    }
    Ok(())
}

fn geopos(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let set = db.read(args[1])?;
    let members = &args[2..];

    reply.array(members.len());
    for member in members {
        if let Some(point) = Point::of_member(set, member) {
            put_point(reply, point);
        } else {
            reply.put(NullArray);
        }
    }
    Ok(())
}
