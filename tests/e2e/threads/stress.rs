//! Clients that connect, pipeline, are killed and close, all at once and by every transport.
//!
//! Each connection has a key and a name of its own, and a model of that key. Every reply thus
//! shows whom it is for, and which request it answers.

use std::collections::VecDeque;
use std::fs;

use fastrand::Rng;
use russet_tests::{Client, Kind, Server, Value, request};

use super::wire::{Listening, Transport, Wire};
use crate::{await_info, eventually};

/// How many clients are connected at once. Each has a thread, and a seed of its own.
const CLIENTS: u64 = 8;
const CONNECTIONS_PER_CLIENT: usize = 30;
const MAX_PIPELINE: usize = 24;
/// The lengths of values: copied and shared in replies, and read whole and gathered in requests.
const VALUE_LENGTHS: [usize; 7] = [10, 10, 900, 5_000, 20_000, 70_000, 300_000];

/// How a connection ends, with the replies to its last pipeline still to come.
#[derive(Clone, Copy, Debug)]
enum Ending {
    /// The client closes the connection without reading.
    Vanish,
    /// The client closes the connection in the middle of a long request.
    BreakOff,
    Quit,
    /// The client says that it will send no more.
    HalfClose,
    /// Another client uses `CLIENT KILL`.
    Kill,
}

const ENDINGS: [Ending; 5] = [
    Ending::Vanish,
    Ending::BreakOff,
    Ending::Quit,
    Ending::HalfClose,
    Ending::Kill,
];

struct Session<'a> {
    rng: &'a mut Rng,
    wire: Wire,
    /// The connection's key, which is also in each of its values.
    name: String,
    /// What the key holds once all requests so far have run.
    value: Vec<u8>,
    requests: usize,
    /// The replies that are still to come.
    expected: VecDeque<Value>,
}

fn ok() -> Value {
    Value::Line('+', "OK".into())
}

impl Session<'_> {
    /// Bytes that no other request has.
    fn unique_bytes(&mut self) -> Vec<u8> {
        let len = self.rng.choice(VALUE_LENGTHS).unwrap();
        let label = format!("{}#{};", self.name, self.requests);
        label.repeat(len.div_ceil(label.len())).into_bytes()
    }

    /// Makes a request, and notes its reply.
    fn next_request(&mut self) -> Vec<u8> {
        self.requests += 1;
        let key = self.name.clone().into_bytes();
        let bytes = self.unique_bytes();

        let (words, reply): (Vec<&[u8]>, Value) = match self.rng.u8(..5) {
            _ if self.value.is_empty() => {
                self.value.clone_from(&bytes);
                (vec![b"SET", &key, &bytes], ok())
            }
            0 => {
                let old = std::mem::replace(&mut self.value, bytes.clone());
                (vec![b"SET", &key, &bytes, b"GET"], Value::Bulk(old))
            }
            1 => {
                self.value[..key.len()].fill(b'0' + (self.requests % 10) as u8);
                let len = Value::Line(':', self.value.len().to_string());
                (vec![b"SETRANGE", &key, b"0", &self.value[..key.len()]], len)
            }
            2 => (vec![b"GET", &key], Value::Bulk(self.value.clone())),
            _ => {
                let label = &bytes[..bytes.len().min(100)];
                (vec![b"ECHO", label], Value::Bulk(label.into()))
            }
        };
        self.expected.push_back(reply);
        request(&words)
    }

    /// Sends a pipeline, cut at random places.
    fn send_pipeline(&mut self) {
        let mut bytes = Vec::new();
        for _ in 0..self.rng.usize(1..=MAX_PIPELINE) {
            bytes.extend(self.next_request());
        }

        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let (part, later) = rest.split_at(self.rng.usize(1..=rest.len()));
            self.wire.send(part).unwrap();
            rest = later;
        }
    }

    /// Reads and checks replies until none is expected, or the server has closed the connection.
    fn read_replies(&mut self) {
        while let Some(expected) = self.expected.front()
            && let Some(reply) = self.wire.read()
        {
            assert!(reply == *expected, "{} got a wrong reply", self.name);
            self.expected.pop_front();
        }
    }

    fn read_all_replies(&mut self) {
        self.read_replies();
        assert_eq!(self.expected.len(), 0, "{} lost replies", self.name);
    }

    fn assert_closed(&mut self) {
        assert!(self.wire.read().is_none(), "{} got a late reply", self.name);
    }

    fn run(mut self, killer: &mut Client) {
        let id = self.wire.call(&["CLIENT", "ID"]).text();
        for _ in 0..self.rng.usize(..3) {
            self.send_pipeline();
            self.read_all_replies();
        }
        self.send_pipeline();

        match self.rng.choice(ENDINGS).unwrap() {
            Ending::Vanish => {}
            Ending::BreakOff => {
                let long = request(&["SET", &self.name, &"x".repeat(200_000)]);
                let len = self.rng.usize(..long.len());
                self.wire.send(&long[..len]).unwrap();
            }
            Ending::Quit => {
                self.wire.send(b"QUIT\r\n").unwrap();
                self.expected.push_back(ok());
                self.read_all_replies();
                self.assert_closed();
            }
            Ending::HalfClose => {
                self.wire.finish_sending();
                self.read_all_replies();
                self.assert_closed();
            }
            Ending::Kill => {
                assert_eq!(killer.call(&["CLIENT", "KILL", "ID", &id]).text(), "1");

                // What is sent after the kill must get no reply, if it can be sent at all.
                self.wire.send(b"PING\r\n").ok();
                self.read_replies();
                self.assert_closed();
            }
        }
    }
}

fn run_client(listening: &Listening, seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let mut killer = listening.server.connect();

    for number in 0..CONNECTIONS_PER_CLIENT {
        let transport = rng.choice(Transport::ALL).unwrap();
        let session = Session {
            rng: &mut rng,
            wire: listening.connect(transport),
            name: format!("seed-{seed}-{transport:?}-{number}"),
            value: Vec::new(),
            requests: 0,
            expected: VecDeque::new(),
        };
        session.run(&mut killer);
    }
}

fn open_descriptors(server: &Server) -> usize {
    let folder = format!("/proc/{}/fd", server.id());
    fs::read_dir(folder).unwrap().count()
}

fn stress(threads: usize) {
    let first_seed = std::env::var("RUSSET_TEST_SEED").map_or(0, |seed| seed.parse().unwrap());

    for kind in Kind::ENGINES {
        let listening = &Listening::start(kind, threads);
        let mut client = listening.server.connect();
        client.run("PING");
        let descriptors = open_descriptors(&listening.server);

        std::thread::scope(|scope| {
            for seed in first_seed..first_seed + CLIENTS {
                scope.spawn(move || run_client(listening, seed));
            }
        });

        await_info(&mut client, "connected_clients", "1");
        eventually(|| open_descriptors(&listening.server) == descriptors);
        client.run("FLUSHALL SYNC");
        let startup = client.count("used_memory_startup");
        eventually(|| client.count("used_memory") < startup + 200_000);
    }
}

#[test]
fn no_reply_is_lost_late_or_misdelivered_with_one_thread() {
    stress(1);
}

#[test]
fn no_reply_is_lost_late_or_misdelivered_with_four_threads() {
    stress(4);
}
