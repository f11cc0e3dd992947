//! The commands that list or store the places within a circle, a box or a polygon.

use russet_command::option_positions;
use russet_store::{SortedMembers, SortedSet};

use super::find::{FoundPlace, find_places};
use super::point::Point;
use super::query::{GeoQuery, MEMBER_RADIUS_OPTIONS, RADIUS_OPTIONS, SearchCommand};
use super::text::{format_distance, put_point};
use crate::prelude::*;
use crate::sorted_set::output::{ChangeCount, store_members};
use crate::variants::Writability;

const GEORADIUSSTORE_EVENT: KeyspaceEvent =
    KeyspaceEvent::new(EventClass::SortedSet, "georadiusstore");
const GEOSEARCHSTORE_EVENT: KeyspaceEvent =
    KeyspaceEvent::new(EventClass::SortedSet, "geosearchstore");

/// The key specifications of a command that may have `STORE` or `STOREDIST` among its options.
const fn source_and_stores(first_option: usize) -> [KeySpec; 3] {
    [
        KeySpec::at(1, &[RO, ACCESS]),
        KeySpec::after("STORE", first_option, &[OW, UPDATE]),
        KeySpec::after("STOREDIST", first_option, &[OW, UPDATE]),
    ]
}

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("georadius", -6, georadius)
        .flags(&[WRITE, DENYOOM])
        .keys(&source_and_stores(RADIUS_OPTIONS))
        .key_finder(georadius_keys)
        .since("3.2.0")
        .syntax(
            "key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
             [COUNT count [ANY]] [ASC | DESC] [STORE destination | STOREDIST destination]",
        )
        .summary(
            "Lists or stores the places within a distance of a position. GEOSEARCH and \
             GEOSEARCHSTORE supersede it.",
        ),
    Command::data("georadius_ro", -6, georadius_ro)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("3.2.10")
        .syntax(
            "key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
             [COUNT count [ANY]] [ASC | DESC]",
        )
        .summary("Lists the places within a distance of a position. GEOSEARCH supersedes it."),
    Command::data("georadiusbymember", -5, georadiusbymember)
        .flags(&[WRITE, DENYOOM])
        .keys(&source_and_stores(MEMBER_RADIUS_OPTIONS))
        .key_finder(georadiusbymember_keys)
        .since("3.2.0")
        .syntax(
            "key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count \
             [ANY]] [ASC | DESC] [STORE destination | STOREDIST destination]",
        )
        .summary(
            "Lists or stores the places within a distance of a member. GEOSEARCH and \
             GEOSEARCHSTORE supersede it.",
        ),
    Command::data("georadiusbymember_ro", -5, georadiusbymember_ro)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("3.2.10")
        .syntax(
            "key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count \
             [ANY]] [ASC | DESC]",
        )
        .summary("Lists the places within a distance of a member. GEOSEARCH supersedes it."),
    Command::data("geosearch", -7, geosearch)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("6.2.0")
        .syntax(
            "key [FROMMEMBER member | FROMLONLAT longitude latitude] <BYRADIUS radius <M | KM | \
             FT | MI> | BYBOX width height <M | KM | FT | MI> | BYPOLYGON num-vertices longitude \
             latitude [longitude latitude ...]> [ASC | DESC] [COUNT count [ANY]] [WITHCOORD] \
             [WITHDIST] [WITHHASH]",
        )
        .summary("Lists the places within a circle, a box or a polygon."),
    Command::data("geosearchstore", -8, geosearchstore)
        .flags(&[WRITE, DENYOOM])
        .keys(&[KeySpec::at(1, &[OW, UPDATE]), KeySpec::at(2, &[RO, ACCESS])])
        .since("6.2.0")
        .syntax(
            "destination source [FROMMEMBER member | FROMLONLAT longitude latitude] <BYRADIUS \
             radius <M | KM | FT | MI> | BYBOX width height <M | KM | FT | MI> | BYPOLYGON \
             num-vertices longitude latitude [longitude latitude ...]> [ASC | DESC] [COUNT count \
             [ANY]] [STOREDIST]",
        )
        .summary("Stores the places within a circle, a box or a polygon."),
];

fn georadius_keys(args: Args) -> Vec<(usize, KeyFlags)> {
    find_source_and_store(args, RADIUS_OPTIONS)
}

fn georadiusbymember_keys(args: Args) -> Vec<(usize, KeyFlags)> {
    find_source_and_store(args, MEMBER_RADIUS_OPTIONS)
}

/// The source, and the key after the last `STORE` or `STOREDIST`, which is the only one written.
fn find_source_and_store(args: Args, first_option: usize) -> Vec<(usize, KeyFlags)> {
    const OPERANDS: &[(&str, usize)] = &[("COUNT", 1), ("STORE", 1), ("STOREDIST", 1)];
    let store = option_positions(args, first_option, OPERANDS)
        .filter(|&at| args[at].is("STORE") || args[at].is("STOREDIST"))
        .last();

    let mut keys = vec![(1, RO | ACCESS)];
    if let Some(at) = store {
        keys.push((at + 1, OW | UPDATE));
    }
    keys
}

fn georadius(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let command = SearchCommand::Radius(Writability::MayWrite);
    search(db, args, reply, command)
}

fn georadius_ro(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let command = SearchCommand::Radius(Writability::ReadOnly);
    search(db, args, reply, command)
}

fn georadiusbymember(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let command = SearchCommand::RadiusByMember(Writability::MayWrite);
    search(db, args, reply, command)
}

fn georadiusbymember_ro(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let command = SearchCommand::RadiusByMember(Writability::ReadOnly);
    search(db, args, reply, command)
}

fn geosearch(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    search(db, args, reply, SearchCommand::Search)
}

fn geosearchstore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    search(db, args, reply, SearchCommand::SearchStore)
}

fn search(db: &mut Db, args: Args, reply: &mut Reply, command: SearchCommand) -> Outcome {
    let set = db.read::<SortedSet>(args[command.source_position()])?;
    let query = GeoQuery::parse(set, args, command)?;

    let places = match set.zip(query.area()) {
        Some((set, area)) => find_places(set, &area, &query),
        None => Vec::new(),
    };

    let Some(destination) = query.destination else {
        return send_places(reply, &places, &query);
    };

    let stored = |place: &FoundPlace<'_>| {
        if query.stores_distance {
            place.distance
        } else {
            place.score
        }
    };
    let members = Vec::from_iter(places.iter().map(|place| (place.member, stored(place))));
    let members = SortedMembers::sort(&members);

    let event = match command {
        SearchCommand::SearchStore => GEOSEARCHSTORE_EVENT,
        _ => GEORADIUSSTORE_EVENT,
    };
    store_members(
        db,
        destination,
        &members,
        event,
        ChangeCount::OnePerMember,
        reply,
    )
}

fn send_places(reply: &mut Reply, places: &[FoundPlace], query: &GeoQuery) -> Outcome {
    let detail_count = query.detail_count();

    reply.array(places.len());
    for place in places {
        if detail_count > 0 {
            reply.array(1 + detail_count);
        }
        reply.put(place.member);

        if query.with_distance {
            reply.put(&*format_distance(place.distance));
        }
        if query.with_hash {
            reply.put(place.score as i64);
        }
        if query.with_coordinates {
            put_point(reply, Point::from_score(place.score));
        }
    }
    Ok(())
}
