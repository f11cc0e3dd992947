//! Strings, bitmaps, HyperLogLogs and hashes, on generated values that are too long or too many for
//! a transcript. Redis 8.2 gives the expected replies.

use fastrand::Rng;
use russet_tests::{Client, Kind, Server, Value};

use crate::cluster;
use crate::replication::{self, run_lines};
use crate::{await_info, eventually};

/// Russet keeps a long string in pieces of this many bytes.
const PIECE_LEN: usize = 64 * 1024;

/// Both engines and Redis 8.2, which get the same requests.
struct SideBySide {
    _servers: Vec<Server>,
    judge: Client,
    engines: Vec<Client>,
}

impl SideBySide {
    fn start(options: &str) -> Self {
        let kinds = [Kind::Redis8, Kind::Native, Kind::Wasm];
        let servers = Vec::from(kinds.map(|kind| replication::start(kind, options)));
        Self {
            judge: servers[0].connect(),
            engines: servers[1..].iter().map(Server::connect).collect(),
            _servers: servers,
        }
    }

    /// Sends a request with a last word of any bytes, and gives the reply on which all agree.
    #[track_caller]
    fn run_with(&mut self, line: &str, last_word: Option<&[u8]>) -> Value {
        let mut words: Vec<&[u8]> = line.split(' ').map(str::as_bytes).collect();
        words.extend(last_word);

        let expected = self.judge.call(&words);
        for engine in &mut self.engines {
            // A reply may be far too long to show.
            assert!(engine.call(&words) == expected, "{line:.200}");
        }
        expected
    }

    #[track_caller]
    fn run(&mut self, line: &str) -> Value {
        self.run_with(line, None)
    }

    #[track_caller]
    fn set(&mut self, key: &str, value: &[u8]) {
        self.run_with(&format!("SET {key}"), Some(value));
    }
}

fn random_bytes(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

fn random_elements(rng: &mut Rng, count: usize) -> String {
    let elements: Vec<String> = (0..count).map(|_| rng.u32(..).to_string()).collect();
    elements.join(" ")
}

fn is_error(reply: &Value) -> bool {
    matches!(reply, Value::Line('-', _))
}

#[test]
fn bitop_combines_strings_of_uneven_lengths() {
    let mut servers = SideBySide::start("");
    let mut rng = Rng::with_seed(1);
    let lens = [0, 1, 100, 9_000, PIECE_LEN, PIECE_LEN + 1, 150_000];
    for (index, len) in lens.into_iter().enumerate() {
        servers.set(&index.to_string(), &random_bytes(&mut rng, len));
    }

    for operator in ["AND", "OR", "XOR", "NOT", "DIFF", "DIFF1", "ANDOR", "ONE"] {
        for _ in 0..12 {
            // One key in eight does not exist.
            let sources = (0..rng.usize(1..5)).map(|_| rng.usize(..=lens.len()).to_string());
            let sources = sources.collect::<Vec<_>>().join(" ");
            servers.run(&format!("BITOP {operator} result {sources}"));
            servers.run("GET result");
        }
    }
}

#[test]
fn bits_are_counted_and_found_in_any_range() {
    const LEN: usize = PIECE_LEN + 500;
    const BITS: i64 = 8 * LEN as i64;

    let mut servers = SideBySide::start("");
    let mut rng = Rng::with_seed(2);
    servers.set("sparse", &[0; LEN]);
    for offset in [3, 4_000, 8 * PIECE_LEN - 1, 8 * PIECE_LEN + 9] {
        servers.run(&format!("SETBIT sparse {offset} 1"));
    }
    servers.run("BITOP NOT full sparse");
    servers.set("random", &random_bytes(&mut rng, LEN));

    for _ in 0..150 {
        let key = rng.choice(["sparse", "full", "random"]).unwrap();
        let start = rng.choice([0, 3_990, 8 * PIECE_LEN as i64 - 20]).unwrap() + rng.i64(0..30);
        let longest = rng.choice([20, BITS]).unwrap();
        let end = start + rng.i64(-1..longest);

        servers.run(&format!("BITCOUNT {key} {start} {end} BIT"));
        for bit in [0, 1] {
            servers.run(&format!("BITPOS {key} {bit} {start} {end} BIT"));
            servers.run(&format!("BITPOS {key} {bit} {}", start / 8));
        }
    }
}

#[test]
fn a_hyperloglog_has_the_same_bytes_as_it_grows_and_is_merged() {
    let mut servers = SideBySide::start("");
    let mut rng = Rng::with_seed(3);

    // A high limit lets neighbouring registers be raised, whose runs are then joined and split.
    for limit in [3_000, 16_000] {
        servers.run("FLUSHALL");
        servers.run(&format!("CONFIG SET hll-sparse-max-bytes {limit}"));

        for count in [1, 5, 40, 300, 700, 1_500, 3_000] {
            for key in ["one", "other"] {
                servers.run(&format!("PFADD {key} {}", random_elements(&mut rng, count)));
                servers.run(&format!("PFCOUNT {key}"));
                servers.run(&format!("GET {key}"));
            }

            servers.run("PFCOUNT one other");
            for destination in [format!("new{count}"), "kept".to_owned()] {
                servers.run(&format!("PFMERGE {destination} one other"));
                servers.run(&format!("GET {destination}"));
            }
        }
    }
}

#[test]
fn damage_to_a_hyperloglog_is_noticed_where_redis_notices_it() {
    const HEADER_LEN: usize = 16;

    let mut servers = SideBySide::start("");
    let mut rng = Rng::with_seed(4);
    let mut refusals = 0;
    let mut additions = 0;

    for _ in 0..120 {
        servers.run("DEL sound merged");
        let count = rng.choice([1, 3, 60]).unwrap();
        servers.run(&format!("PFADD sound {}", random_elements(&mut rng, count)));
        if rng.bool() {
            servers.run("PFCOUNT sound");
        }

        let mut bytes = servers.run("GET sound").bytes().to_vec();
        let at = rng.usize(HEADER_LEN..bytes.len());
        match rng.u8(..4) {
            0 => bytes.truncate(at),
            1 => bytes[at] = rng.u8(..),
            2 => bytes.push(rng.u8(..)),
            _ => bytes.resize(PIECE_LEN + 10, 0),
        }
        servers.set("damaged", &bytes);

        servers.run("PFCOUNT damaged");
        for _ in 0..3 {
            if is_error(&servers.run(&format!("PFADD damaged {}", rng.u32(..)))) {
                refusals += 1;
            } else {
                additions += 1;
            }
        }
        servers.run("GET damaged");
        servers.run("PFCOUNT damaged sound");
        servers.run("PFMERGE merged damaged");
    }
    assert!(refusals > 10 && additions > 10);
}

#[test]
fn the_same_subsequence_is_chosen_among_equally_long_ones() {
    let mut servers = SideBySide::start("");
    let mut rng = Rng::with_seed(5);

    for _ in 0..40 {
        let last_letter = rng.u8(b'b'..=b'z');
        for key in ["one", "other"] {
            let text: Vec<u8> = (0..rng.usize(..200))
                .map(|_| rng.u8(b'a'..=last_letter))
                .collect();
            servers.set(key, &text);
        }
        for options in ["", " LEN", " IDX WITHMATCHLEN"] {
            servers.run(&format!("LCS one other{options}"));
        }
    }
}

// Elsewhere, Redis's `long double` is not the x87's.
#[cfg(target_arch = "x86_64")]
#[test]
fn sums_of_decimals_have_the_same_digits() {
    let mut servers = SideBySide::start("");
    let mut rng = Rng::with_seed(6);

    for _ in 0..600 {
        let sign = rng.choice(["", "-"]).unwrap();
        let whole = rng.u64(..) >> rng.u32(..u64::BITS);
        let fraction = rng.u64(..) >> rng.u32(..u64::BITS);
        let exponent = rng.choice(["", "", "e-7", "e-20", "e3"]).unwrap();
        let key = rng.u8(..100);
        servers.run(&format!(
            "INCRBYFLOAT {key} {sign}{whole}.{fraction}{exponent}"
        ));
    }
}

#[test]
fn a_replaced_value_is_announced_as_redis_announces_it() {
    let writes = [
        "SET a 1",
        "SET a 2 EX 100",
        "INCR a",
        "MSET a 1 b 2",
        "SADD set 1",
        "SUNIONSTORE a set",
        "SINTERSTORE a missing",
        "COPY set b REPLACE",
        "RENAME set b",
        "SET a 1",
        "BITOP NOT b a",
        "EVAL redis.call('restore','a',0,redis.call('dump','b'),'replace') 0",
    ];
    let events = |kind| {
        let server = replication::start(kind, "--notify-keyspace-events EAnoc");
        let mut subscriber = server.connect();
        subscriber.run("PSUBSCRIBE *");

        let mut writer = server.connect();
        for write in writes {
            let words: Vec<&str> = write.split(' ').collect();
            assert!(!is_error(&writer.call(&words)), "{write}");
        }
        writer.run("PUBLISH end end");

        let messages = std::iter::repeat_with(|| subscriber.read().items());
        Vec::from_iter(messages.take_while(|message| message[2].text() != "end"))
    };

    let expected = events(Kind::Redis8);
    for kind in Kind::ENGINES {
        assert_eq!(events(kind), expected);
    }
}

#[test]
fn an_expired_field_is_announced_under_the_class_of_either_peer() {
    let classes = [(Kind::Redis8, "Eh"), (Kind::Valkey, "Ex")];
    for (peer, letters) in classes {
        for kind in [peer, Kind::Native, Kind::Wasm] {
            let server = Server::start(kind, &["--notify-keyspace-events", letters]);
            let mut subscriber = server.connect();
            subscriber.run("SUBSCRIBE __keyevent@0__:hexpired");

            server.connect().run("HSETEX hash PX 20 FIELDS 1 brief 1");
            assert_eq!(subscriber.read().items()[2].text(), "hash");
        }
    }
}

/// The digest of `Hello world`, from Redis's documentation of `DIGEST`.
const DIGEST: &str = "b6acb9d84a38ff74";
const OTHER_DIGEST: &str = "0000000000000000";

/// Each condition, and whether it is met by `Hello world` and by a key that does not exist.
const CONDITIONS: [(&str, &str, bool, bool); 9] = [
    ("IFEQ", "Hello world", true, false),
    ("IFEQ", "other", false, false),
    ("IFNE", "Hello world", false, true),
    ("IFNE", "other", true, true),
    ("IFDEQ", DIGEST, true, false),
    ("IFDEQ", "B6ACB9D84A38FF74", true, false),
    ("IFDEQ", OTHER_DIGEST, false, false),
    ("IFDNE", DIGEST, false, true),
    ("IFDNE", OTHER_DIGEST, true, true),
];

#[test]
fn set_and_delex_keep_to_the_conditions_of_redis_8_4() {
    for kind in Kind::ENGINES {
        let server = Server::start(kind, &[]);
        let mut client = server.connect();
        client.run("RPUSH list a");

        for (option, operand, is_met, is_met_if_missing) in CONDITIONS {
            client.call(&["MSET", "set", "Hello world", "deleted", "Hello world"]);
            client.run("DEL missing");
            assert_eq!(client.run("DIGEST set").text(), DIGEST);
            assert_eq!(
                client.call(&["DELEX", "missing", option, operand]).text(),
                "0"
            );

            let reply = client.call(&["DELEX", "deleted", option, operand]);
            assert_eq!(reply.text() == "1", is_met, "{option} {operand}");
            assert_eq!(client.run("EXISTS deleted").text() == "0", is_met);

            for (key, is_set) in [("set", is_met), ("missing", is_met_if_missing)] {
                let reply = client.call(&["SET", key, "new", option, operand]);
                assert_eq!(reply.text() == "OK", is_set, "{key} {option} {operand}");
                assert_eq!(client.call(&["GET", key]).text() == "new", is_set);
            }

            assert!(is_error(&client.call(&["DELEX", "list", option, operand])));
            assert!(is_error(
                &client.call(&["SET", "list", "new", option, operand])
            ));
        }

        let refused = [
            "DIGEST list",
            "DELEX set IFDNE abc",
            "DELEX set IFEQ",
            "DELEX set IFEQ a IFNE b",
            "SET set new NX IFNE a",
            "SET set new IFEQ a IFNE b",
        ];
        for line in refused {
            assert!(is_error(&client.run(line)), "{line}");
        }
        assert_eq!(client.run("DELEX list").text(), "1");
    }
}

#[test]
fn a_string_of_several_pieces_has_the_digest_of_its_bytes() {
    /// What `XXH3_64bits` of libxxhash 0.8.1 gives for the value.
    const EXPECTED: &str = "17b4f656d05843f0";
    let value = "0123456789".repeat(15_000);

    for kind in Kind::ENGINES {
        let server = Server::start(kind, &[]);
        let mut client = server.connect();
        client.call(&["SET", "long", &value]);
        assert_eq!(client.run("DIGEST long").text(), EXPECTED);
    }
}

/// Writes that Redis 8.2 and Valkey 9.1 both have, and that they propagate in different forms.
const WRITES_OF_BOTH: &[&str] = &[
    "HSET h a 1 b 2 c 3 d 4 e 5 f 6 g 7",
    "HEXPIRE h 1000 FIELDS 3 a b missing",
    "HPEXPIRE h 2000000 NX FIELDS 2 a c",
    "HEXPIRE h 3000 GT FIELDS 2 b d",
    "HEXPIRE h 0 FIELDS 1 e",
    "HPERSIST h FIELDS 2 a d",
    "HGETEX h EX 4000 FIELDS 2 d missing",
    "HGETEX h PERSIST FIELDS 1 c",
    "HGETEX h PXAT 1 FIELDS 1 f",
    "HGETDEL h FIELDS 2 g missing",
    "HSETEX h FNX EX 5000 FIELDS 1 i 1",
    "HSETEX h FXX KEEPTTL FIELDS 1 i 2",
    "HSETEX h PXAT 1 FIELDS 1 j 1",
    "HINCRBY h i 1",
    "HINCRBYFLOAT h i 0.5",
    "HINCRBYFLOAT h k 0.5",
    "HSETEX h PX 1 FIELDS 1 brief 1",
    "HSETEX gone PX 1 FIELDS 1 brief 1",
    "SET s 1 EX 1000",
    "INCRBYFLOAT s 0.5",
    "SET t abc",
    "SET t abd XX GET",
];
const WRITES_OF_REDIS: &[&str] = &["BITOP DIFF1 u s t", "BITOP ONE v s t"];
const WRITES_OF_VALKEY: &[&str] = &[
    "HSETEX other NX EX 1000 FIELDS 1 a 1",
    "HSETEX other EX 1000 EX 2000 FIELDS 1 a 2",
    "MSETEX 2 u 1 v 2 NX EX 1000",
    "MSETEX 1 u 2 EX 1000 EX 2000",
    "SET t abe IFEQ abd",
    "DELIFEQ v 2",
];
const WRITES_OF_REDIS_8_4: &[&str] = &["SET u 3 IFNE 2 KEEPTTL", "DELEX t IFNE abc"];

#[test]
fn what_one_server_propagates_the_other_applies() {
    let of_russet = [WRITES_OF_VALKEY, WRITES_OF_REDIS_8_4].concat();
    for engine in Kind::ENGINES {
        check_replication(Kind::Redis8, engine, WRITES_OF_REDIS);
        check_replication(Kind::Valkey, engine, WRITES_OF_VALKEY);
        check_replication(engine, Kind::Redis8, &of_russet);
        check_replication(engine, Kind::Valkey, &of_russet);
    }
}

fn check_replication(master_kind: Kind, replica_kind: Kind, more_writes: &[&str]) {
    let master = replication::start(master_kind, "");
    let replica = replication::start(
        replica_kind,
        &format!("--replicaof 127.0.0.1 {}", master.port),
    );
    let mut writer = master.connect();
    let mut reader = replica.connect();
    await_info(&mut reader, "master_link_status", "up");

    run_lines(&mut writer, WRITES_OF_BOTH);
    run_lines(&mut writer, more_writes);
    eventually(|| writer.run("HEXISTS h brief").text() == "0");
    eventually(|| writer.run("EXISTS gone").text() == "0");
    writer.run("SET done yes");
    eventually(|| reader.run("GET done").text() == "yes");

    let fields = "a b c d e f g i j k brief";
    let questions = [
        format!("HMGET h {fields}"),
        format!("HPEXPIRETIME h FIELDS 11 {fields}"),
        "HPEXPIRETIME other FIELDS 1 a".to_owned(),
        "MGET s t u v".to_owned(),
        "PEXPIRETIME s".to_owned(),
        "PEXPIRETIME u".to_owned(),
    ];
    for question in questions {
        let pair = format!("{master_kind:?} to {replica_kind:?}: {question}");
        assert_eq!(reader.run(&question), writer.run(&question), "{pair}");
    }
}

#[test]
fn a_pattern_with_a_hash_tag_finds_the_same_keys_in_a_cluster() {
    const KEYS_PER_TAG: usize = 200;

    for kind in [Kind::Redis8, Kind::Native, Kind::Wasm] {
        let node = cluster::node(kind, "");
        let mut client = node.connect();
        client.run("CLUSTER ADDSLOTSRANGE 0 16383");
        eventually(|| {
            client
                .run("CLUSTER INFO")
                .text()
                .contains("cluster_state:ok")
        });
        for tag in ["{a}", "{b}", "{}"] {
            let set = |number| vec!["SET".to_owned(), format!("{tag}{number}"), "1".to_owned()];
            client.run_all((0..KEYS_PER_TAG).map(set));
        }

        for (pattern, tags) in [("{a}*", 1), ("{}*", 1), ("{?}*", 2), ("{c}*", 0)] {
            let expected = tags * KEYS_PER_TAG;
            assert_eq!(client.call(&["KEYS", pattern]).items().len(), expected);

            let mut found = 0;
            let mut cursor = "0".to_owned();
            loop {
                let mut reply = client.call(&["SCAN", &cursor, "MATCH", pattern]).items();
                found += reply.remove(1).items().len();
                cursor = reply[0].text();
                if cursor == "0" {
                    break;
                }
            }
            assert_eq!(found, expected, "{kind:?}: {pattern}");
        }
    }
}
