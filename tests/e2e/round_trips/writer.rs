//! Sending a server every write command that a peer has.

use std::collections::BTreeSet;

use russet_tests::{Client, Kind, Server, Value, differential, request};
use russet_text::words;

use crate::replication::{run_lines, start};

const WRITES: &str = include_str!("writes.txt");
const CHANGES_FIELD: &str = "rdb_changes_since_last_save";
/// The database of generated commands, which no listed write touches.
const GENERATED_DATABASE: usize = 7;
/// Only a node of a cluster runs this command, which therefore has a test of its own.
const CLUSTER_WRITE: &str = "cluster|flushslot";

/// The writes that one kind of peer has.
pub(super) struct Writer {
    listed: Vec<Vec<Vec<u8>>>,
    generated: Box<dyn Iterator<Item = Vec<Vec<String>>> + Send>,
    /// The peer's names for all its write commands.
    commands: BTreeSet<String>,
    /// The target of `MIGRATE`.
    _target: Server,
}

impl Writer {
    pub(super) fn new(peer: Kind, seed: u64) -> Self {
        let target = start(peer, "");
        let mut client = target.connect();
        let library = "FUNCTION LOAD \"#!lua name=restored\\n\
            redis.register_function('seven', function() return 7 end)\"";
        let hash = "HSETEX hash PXAT 4000000000000 FIELDS 1 field value";
        run_lines(&mut client, &[library, hash]);

        let payload = client.run("DUMP hash");
        let libraries = client.run("FUNCTION DUMP");
        let fill_in = |word: Vec<u8>| match &word[..] {
            b"$PAYLOAD" => payload.bytes().to_vec(),
            b"$LIBRARIES" => libraries.bytes().to_vec(),
            b"$PORT" => target.port.to_string().into(),
            _ => word,
        };
        let parse = |line: &str| {
            let words = words::split(line.as_bytes()).unwrap();
            words.into_iter().map(fill_in).collect()
        };

        let commands = client.run("COMMAND LIST FILTERBY ACLCAT write").items();
        Self {
            listed: lines_for(peer).map(parse).collect(),
            generated: Box::new(differential::generate(&mut client, seed)),
            commands: commands.iter().map(Value::text).collect(),
            _target: target,
        }
    }

    /// Replaces a server's data by running every write command, each of which must change it.
    pub(super) fn write_listed(&self, server: &Server) {
        let mut client = server.connect();
        let mut unused = self.commands.clone();
        unused.remove(CLUSTER_WRITE);

        for words in &self.listed {
            let text = |at: usize| String::from_utf8_lossy(&words[at]).to_lowercase();
            let shown = String::from_utf8_lossy(&words.join(&b' ')).into_owned();

            let before = changes(&mut client);
            let reply = client.call(words);
            assert!(!reply.is_error(), "{shown}: {reply:?}");
            assert_ne!(changes(&mut client), before, "{shown} changes nothing");

            unused.remove(&text(0));
            if words.len() > 1 {
                unused.remove(&format!("{}|{}", text(0), text(1)));
            }
        }
        assert!(unused.is_empty(), "writes.txt lacks {unused:?}");
    }

    /// Runs a round of generated commands, some of which fail.
    pub(super) fn write_generated(&mut self, server: &Server) {
        let mut client = server.connect();
        client.run(&format!("SELECT {GENERATED_DATABASE}"));
        client.run("FLUSHDB");

        let mut round = self.generated.next().unwrap();
        round.retain(|words| !is_left_to_each_server(words));

        let requests: Vec<_> = round.iter().map(|words| request(words)).collect();
        client.send(&requests.concat());
        for _ in requests {
            client.read();
        }
    }
}

/// Adds to a value of each type, so that the loss or the repetition of any write would show.
pub(super) fn write_more(server: &Server) {
    let lines = [
        "INCR more:string",
        "RPUSH more:list item",
        "HINCRBY more:hash count 1",
        "HEXPIRE more:hash 100000 FIELDS 1 count",
        "ZINCRBY more:zset 1 member",
        "XADD more:stream MAXLEN 10 * field value",
    ];
    run_lines(&mut server.connect(), &lines);
}

/// Whether a request is a geo search whose stored result may differ between two right servers: by
/// the last digit of a distance, or by which of two members at one place is cut off.
fn is_left_to_each_server(words: &[String]) -> bool {
    let has = |keyword| words.iter().any(|word| word.eq_ignore_ascii_case(keyword));
    words[0].starts_with("GEO") && (has("STOREDIST") || has("COUNT"))
}

fn changes(client: &mut Client) -> String {
    client.run("INFO persistence").field(CHANGES_FIELD)
}

/// The lines of `writes.txt` that a peer can run.
fn lines_for(peer: Kind) -> impl Iterator<Item = &'static str> {
    let is_request = |line: &&str| !line.is_empty() && !line.starts_with('#');
    let lines = WRITES.lines().filter(is_request);
    lines.filter_map(move |line| match line.split_once(": ") {
        Some((name, request)) => (name == peer.name()).then_some(request),
        None => Some(line),
    })
}
