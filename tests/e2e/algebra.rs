//! Set algebra, `SORT` and geo searches on values of every form and mix of sizes, against a peer.

use fastrand::Rng;
use russet_tests::{Client, Kind, Server, Value, free_port};

use crate::eventually;

/// Sizes on either side of each change of form.
const SIZES: [usize; 11] = [0, 1, 7, 9, 40, 128, 129, 512, 513, 1_025, 2_500];
const KEYS: [&str; 4] = ["a", "b", "c", "d"];
/// Commands whose replies have no order.
const UNORDERED: [&str; 4] = ["SINTER", "SUNION", "SDIFF", "SMEMBERS"];

/// Plays requests on a peer and on each engine, whose replies must all be the same.
fn assert_same_replies(peer: Kind, requests: &[String]) {
    let ask = |client: &mut Client, line: &str| {
        let words = Vec::from_iter(line.split_whitespace());
        let mut reply = client.call(&words);
        if let Value::Many(_, items) = &mut reply
            && UNORDERED.contains(&words[0])
        {
            items.sort();
        }
        reply
    };

    let peer = Server::start(peer, &[]);
    let mut client = peer.connect();
    let expected = Vec::from_iter(requests.iter().map(|line| ask(&mut client, line)));

    for kind in Kind::ENGINES {
        let server = Server::start(kind, &[]);
        let mut client = server.connect();
        for (index, (line, expected)) in requests.iter().zip(&expected).enumerate() {
            let reply = ask(&mut client, line);
            assert!(
                reply == *expected,
                "request {index}: {line:.300}\n{:.600}\n{:.600}",
                reply.lines().join(" "),
                expected.lines().join(" "),
            );
        }
    }
}

/// Distinct members in no order, of which other calls give some too. They are integers, texts or
/// both.
fn members(rng: &mut Rng) -> Vec<String> {
    let len = rng.choice(SIZES).unwrap() as i64;
    let text_period = rng.choice([1, 3, i64::MAX]).unwrap();
    let step = rng.choice([1, 2, 30]).unwrap();
    let first = rng.choice([-20, 1, 400]).unwrap();

    let name = |number: i64| match number % text_period {
        0 => format!("member:{number}"),
        _ => number.to_string(),
    };
    let mut members = Vec::from_iter((0..len).map(|index| name(first + index * step)));
    rng.shuffle(&mut members);
    members
}

/// Members with scores that often tie, and whose sums are exact in any order.
fn scored_members(rng: &mut Rng) -> String {
    let spread = rng.choice([1, 5, 100_000]).unwrap();
    let mut words = Vec::new();
    for member in members(rng) {
        let score = f64::from(rng.i32(-spread..spread)) / 4.0;
        words.push(format!("{score} {member}"));
    }
    words.join(" ")
}

fn some_keys(rng: &mut Rng) -> Vec<&'static str> {
    Vec::from_iter((0..rng.usize(1..5)).map(|_| rng.choice(KEYS).unwrap()))
}

#[test]
fn sets_combine_as_in_redis() {
    let mut rng = Rng::with_seed(1);
    let mut requests = Vec::new();
    for _ in 0..40 {
        requests.push("FLUSHALL".into());
        for key in KEYS {
            requests.push(format!("SADD {key} {}", members(&mut rng).join(" ")));
            requests.push(format!("OBJECT ENCODING {key}"));
        }

        for command in ["SINTER", "SUNION", "SDIFF"] {
            let keys = some_keys(&mut rng);
            let limit = rng.choice([0, 1, 30, 600]).unwrap();
            let count = keys.len();
            let keys = keys.join(" ");
            let destination = rng.choice(["result", "b"]).unwrap();
            let changed = members(&mut rng).join(" ");
            let change = rng.choice(["SADD", "SREM"]).unwrap();

            requests.extend([
                format!("{command} {keys}"),
                format!("SINTERCARD {count} {keys} LIMIT {limit}"),
                format!("{command}STORE {destination} {keys}"),
                format!("{change} {destination} {changed}"),
                format!("SCARD {destination}"),
                format!("SMEMBERS {destination}"),
            ]);
        }
    }
    assert_same_replies(Kind::Redis8, &requests);
}

#[test]
fn sorted_sets_combine_and_shrink_as_in_redis() {
    let mut rng = Rng::with_seed(2);
    let mut requests = Vec::new();
    for _ in 0..30 {
        requests.push("FLUSHALL".into());
        requests.push(format!("SADD a {}", members(&mut rng).join(" ")));
        for key in &KEYS[1..] {
            requests.push(format!("ZADD {key} {}", scored_members(&mut rng)));
            requests.push(format!("OBJECT ENCODING {key}"));
        }

        for command in ["ZINTER", "ZUNION", "ZDIFF"] {
            let keys = some_keys(&mut rng);
            let weights = Vec::from_iter(keys.iter().map(|_| rng.i8(1..4).to_string())).join(" ");
            let aggregate = rng.choice(["SUM", "MIN", "MAX"]).unwrap();
            let options = match command {
                "ZDIFF" => String::new(),
                _ => format!("WEIGHTS {weights} AGGREGATE {aggregate}"),
            };
            let keys = format!("{} {}", keys.len(), keys.join(" "));
            let start = rng.usize(..200);
            let count = rng.choice([1, 3, 100]).unwrap();

            requests.extend([
                format!("{command} {keys} {options} WITHSCORES"),
                format!("ZINTERCARD {keys} LIMIT {start}"),
                format!("{command}STORE result {keys} {options}"),
                format!("ZADD result CH {}", scored_members(&mut rng)),
                format!("ZRANGEBYSCORE result (0 900 LIMIT {} {count}", start % 9),
                format!("ZREMRANGEBYRANK result {start} {}", start + count * count),
                format!("ZPOPMAX result {count}"),
                format!("ZREM result {}", members(&mut rng).join(" ")),
                "COPY result copy REPLACE".into(),
                "ZREVRANGE copy 0 -1 WITHSCORES".into(),
                format!("ZRANGESTORE c result {count} -1"),
                "OBJECT ENCODING c".into(),
            ]);
        }
    }
    assert_same_replies(Kind::Redis8, &requests);
}

#[test]
fn any_part_of_a_value_is_sorted_as_in_redis() {
    let mut rng = Rng::with_seed(3);
    let mut requests = Vec::new();
    for _ in 0..30 {
        let elements = members(&mut rng);
        let weight = |element| format!("w:{element} {}", f64::from(rng.i8(-9..9)) / 2.0);
        let weights = Vec::from_iter(elements.iter().skip(3).map(weight));
        requests.extend([
            "FLUSHALL".into(),
            format!("MSET {}", weights.join(" ")),
            format!("RPUSH list {}", elements.join(" ")),
            format!("SADD set {}", elements.join(" ")),
            format!("ZADD zset {}", scored_members(&mut rng)),
        ]);

        for key in ["list", "set", "zset"] {
            let by = rng.choice(["", "ALPHA", "BY w:*", "BY nosort"]).unwrap();
            let order = rng.choice(["ASC", "DESC"]).unwrap();
            let get = rng.choice(["", "GET w:* GET # GET none"]).unwrap();
            let offset = rng.choice([0, 5, 450]).unwrap();
            let count = rng.choice([-1, 1, 20]).unwrap();
            let request = format!("SORT {key} {by} {order} {get} LIMIT {offset} {count}");

            requests.push(format!("{request} STORE result"));
            requests.push("LRANGE result 0 -1".into());
            if key != "set" || by != "BY nosort" {
                requests.push(request);
            }
        }
    }
    assert_same_replies(Kind::Redis8, &requests);
}

#[test]
fn areas_of_every_shape_hold_the_places_that_valkey_finds() {
    /// A city, the date line, the equator at Greenwich, and the edge of the map.
    const CENTRES: [(f64, f64); 4] = [(13.4, 52.5), (179.9, -17.0), (0.0, 0.0), (-40.0, 83.0)];
    const METRES_PER_DEGREE: f64 = 111_000.0;

    let mut rng = Rng::with_seed(4);
    let mut requests = Vec::new();
    for _ in 0..40 {
        let (longitude, latitude) = rng.choice(CENTRES).unwrap();
        let degrees = rng.choice([0.01, 1.0, 20.0, 120.0]).unwrap();
        let position = |rng: &mut Rng| loop {
            let east = (longitude + degrees * (2.0 * rng.f64() - 1.0) + 540.0) % 360.0 - 180.0;
            let north = latitude + degrees * (2.0 * rng.f64() - 1.0);
            if north.abs() < 85.0 {
                return format!("{east} {north}");
            }
        };

        let len = rng.choice([60, 500, 1_500]).unwrap();
        let places = (0..len).map(|index| format!("{} p{index}", position(&mut rng)));
        requests.push("FLUSHALL".into());
        requests.push(format!(
            "GEOADD places {}",
            Vec::from_iter(places).join(" ")
        ));

        for _ in 0..9 {
            let centre = format!("FROMLONLAT {}", position(&mut rng));
            let size = degrees * METRES_PER_DEGREE * rng.f64();
            let vertices = Vec::from_iter((0..rng.usize(3..7)).map(|_| position(&mut rng)));
            let area = match rng.u8(..3) {
                0 => format!("{centre} BYRADIUS {size} m"),
                1 => format!("{centre} BYBOX {} {} km", size / 400.0, size / 900.0),
                _ => format!("BYPOLYGON {} {}", vertices.len(), vertices.join(" ")),
            };
            let options = ["", "ASC", "COUNT 5", "DESC COUNT 3", "COUNT 4 ANY"];
            let options = rng.choice(options).unwrap();
            let details = rng.choice(["", "WITHDIST WITHCOORD WITHHASH"]).unwrap();

            requests.extend([
                format!("GEOSEARCH places {area} {options} {details}"),
                format!("GEOSEARCHSTORE result places {area} {options}"),
                "ZRANGE result 0 -1 WITHSCORES".into(),
            ]);
        }
    }
    assert_same_replies(Kind::Valkey, &requests);
}

#[test]
fn sort_in_a_cluster_takes_the_patterns_that_stay_in_its_slot() {
    const OPTIONS: [&str; 14] = [
        "BY {a}*",
        "BY *",
        "BY {b}*",
        "BY nosort",
        "BY * BY nosort",
        "GET #",
        "GET {a}*",
        "GET x{a}*?->field",
        "GET *{a}",
        "GET {a*}",
        "GET {}{a}*",
        "GET ?{a}*",
        "GET {a}list",
        "GET other BY *",
    ];

    let play = |kind| {
        let bus_port = free_port().to_string();
        let server = Server::start(
            kind,
            &["--cluster-enabled", "yes", "--cluster-port", &bus_port],
        );
        let mut client = server.connect();
        client.run("CLUSTER ADDSLOTSRANGE 0 16383");
        eventually(|| client.run("CLUSTER INFO").field("cluster_state") == "ok");

        client.run("RPUSH {a}list 1 2");
        client.run("MSET {a}1 5 {a}2 3");
        client.run("HSET x{a}1? field value");
        let sort = |client: &mut Client| {
            OPTIONS.map(|options| client.run(&format!("SORT {{a}}list {options}")))
        };

        let unrestricted = sort(&mut client);
        client.run("ACL SETUSER default resetkeys ~{a}*");
        [unrestricted, sort(&mut client)]
    };

    let expected = play(Kind::Redis8);
    for kind in Kind::ENGINES {
        assert_eq!(play(kind), expected);
    }
}
