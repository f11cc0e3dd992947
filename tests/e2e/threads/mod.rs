//! I/O threads: what they show of themselves, and the promises that must hold across them.

mod stress;
mod wire;

use std::collections::BTreeMap;
use std::fs;
use std::time::Duration;

use russet_tests::{Client, Kind, Server, request};

use self::wire::{Listening, Transport};
use crate::{await_info, eventually};

const IO_THREADS: usize = 3;

fn start(kind: Kind, options: &str) -> Server {
    let options = format!("--io-threads {} {options}", IO_THREADS + 1);
    Server::start(kind, &Vec::from_iter(options.split_whitespace()))
}

/// Connects a client to each I/O thread.
fn one_on_each_thread(server: &Server) -> [Client; IO_THREADS] {
    std::array::from_fn(|_| {
        let mut client = server.connect();
        client.run("PING");
        client
    })
}

/// One field of `/proc/PID/task/TID/status` for each of a server's threads, by the thread's name.
/// The first thread is called `main`.
fn of_threads(server: &Server, field: &str) -> BTreeMap<String, String> {
    let mut values = BTreeMap::new();
    for thread in fs::read_dir(format!("/proc/{}/task", server.id())).unwrap() {
        let status = fs::read_to_string(thread.unwrap().path().join("status")).unwrap_or_default();
        let value_of = |field: &str| {
            let mut lines = status.lines().filter_map(|line| line.split_once(":\t"));
            let line = lines.find(|(name, _)| *name == field);
            line.map_or(String::new(), |(_, value)| value.into())
        };

        let mut name = value_of("Name");
        if value_of("Pid") == server.id().to_string() {
            name = "main".into();
        }
        values.insert(name, value_of(field));
    }
    values
}

/// One part of a field such as `io_thread_1:clients=2,reads=5,writes=4`.
fn thread_figure(client: &mut Client, thread: usize, part: &str) -> u64 {
    let record = client.info(&format!("io_thread_{thread}"));
    let mut parts = record.split(',').filter_map(|part| part.split_once('='));
    let (_, figure) = parts.find(|(name, _)| *name == part).unwrap();
    figure.parse().unwrap()
}

#[test]
fn info_shows_each_thread_s_clients_and_work() {
    for kind in [Kind::Native, Kind::Wasm, Kind::Redis8] {
        let server = start(kind, "");
        let mut clients = one_on_each_thread(&server);

        for client in &mut clients {
            let line = client.run("CLIENT INFO").text();
            let (_, rest) = line.split_once(" io-thread=").unwrap();
            let thread: usize = rest[..1].parse().unwrap();

            let before = ["reads", "writes"].map(|part| thread_figure(client, thread, part));
            for _ in 0..20 {
                client.run("PING");
            }
            assert_eq!(thread_figure(client, thread, "clients"), 1, "{kind:?}");
            assert!(thread_figure(client, thread, "reads") >= before[0] + 20);
            assert!(thread_figure(client, thread, "writes") >= before[1] + 20);
        }

        let client = &mut clients[0];
        assert_eq!(client.info("io_threads_active"), "1");
        assert_eq!(thread_figure(client, 0, "clients"), 0);
        assert!(client.count("io_threaded_reads_processed") >= 60);
        assert!(client.count("io_threaded_writes_processed") >= 60);
        assert_ne!(client.info("used_cpu_user_main_thread"), "");
    }
}

#[test]
fn idle_threads_sleep() {
    for kind in Kind::ENGINES {
        let server = start(kind, "");
        let _clients = one_on_each_thread(&server);
        let sleeps = || {
            let mut sleeps = of_threads(&server, "voluntary_ctxt_switches");
            let mut states = of_threads(&server, "State");
            sleeps.retain(|name, _| name.starts_with("io-"));
            states.retain(|name, state| name.starts_with("io-") && state.starts_with('S'));
            (sleeps, states.len())
        };

        // The engine's thread has several ticks meanwhile.
        eventually(|| {
            let before = sleeps();
            std::thread::sleep(Duration::from_millis(400));
            before.1 == IO_THREADS && sleeps() == before
        });
    }
}

#[test]
fn threads_run_on_the_cpus_of_their_list() {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let (_, rest) = status.split_once("Cpus_allowed_list:\t").unwrap();
    let allowed = Vec::from_iter(rest.lines().next().unwrap().split([',', '-']));
    let first = allowed[0];
    let last = allowed[allowed.len() - 1];

    for kind in Kind::ENGINES {
        let server = start(
            kind,
            &format!("--server-cpulist {last} --bio_cpulist {first}"),
        );
        let cpus = of_threads(&server, "Cpus_allowed_list");
        for name in ["main", "io-1", "io-2", "io-3"] {
            assert_eq!(cpus[name], last, "{name}");
        }
        for name in ["disk-bulk", "disk-log"] {
            assert_eq!(cpus[name], first, "{name}");
        }
    }
}

#[test]
fn a_list_of_cpus_that_cannot_be_used_is_reported_and_dropped() {
    for kind in Kind::ENGINES {
        let server = start(kind, "--server-cpulist 0,one --bio-cpulist 5000");
        let log = server.log();
        assert!(log.contains("'one' is not a CPU"), "{log}");
        assert!(log.contains("cannot run on the CPUs 5000"), "{log}");

        let reply = server.connect().run("CONFIG GET server-cpulist");
        assert_eq!(reply.items()[1].text(), "");
    }
}

#[test]
fn messages_reach_every_thread_in_order() {
    const MESSAGES: usize = 2_000;

    for kind in Kind::ENGINES {
        let server = start(kind, "");
        let mut subscribers = one_on_each_thread(&server);
        for subscriber in &mut subscribers {
            subscriber.run("SUBSCRIBE news");
        }

        // Short and long replies take different ways to a thread.
        let message = |number: usize| {
            let times = if number.is_multiple_of(100) { 9_000 } else { 1 };
            format!("{number};").repeat(times)
        };
        let mut publisher = server.connect();
        for number in 0..MESSAGES {
            publisher.call(&["PUBLISH", "news", &message(number)]);
        }

        for subscriber in &mut subscribers {
            for number in 0..MESSAGES {
                assert!(subscriber.read().items()[2].text() == message(number));
            }
        }
    }
}

#[test]
fn a_client_that_does_not_read_holds_up_nobody_and_is_given_a_bounded_amount() {
    const REPLIES: u64 = 200;

    for kind in Kind::ENGINES {
        let server = Server::start(kind, &["--io-threads", "2"]);
        let mut slow = server.connect();
        let mut other = server.connect();
        other.call(&["HSET", "hash", "field", &"v".repeat(1 << 20)]);

        slow.send("HGET hash field\r\n".repeat(REPLIES as usize).as_bytes());
        eventually(|| other.count("mem_clients_normal") > 30 << 20);
        for _ in 0..200 {
            assert_eq!(other.run("PING").text(), "PONG");
        }
        assert!(other.count("keyspace_hits") < REPLIES / 2);

        for _ in 0..REPLIES {
            assert_eq!(slow.read().bytes().len(), 1 << 20);
        }
    }
}

#[test]
fn an_output_limit_closes_only_the_subscriber_that_does_not_read() {
    for kind in Kind::ENGINES {
        let server = start(kind, "");
        let [mut slow, mut quick, mut publisher] = one_on_each_thread(&server);
        publisher.run("CONFIG SET client-output-buffer-limit 'pubsub 1mb 0 0'");
        slow.run("SUBSCRIBE news");
        quick.run("SUBSCRIBE news");

        let message = "m".repeat(100_000);
        eventually(|| {
            let receivers = publisher.call(&["PUBLISH", "news", &message]).text();
            assert!(quick.read().items()[2].text() == message);
            receivers == "1"
        });
        assert_eq!(
            publisher.count("client_output_buffer_limit_disconnections"),
            1
        );
    }
}

#[test]
fn a_pause_holds_the_writes_of_every_thread() {
    for kind in Kind::ENGINES {
        let server = start(kind, "");
        let mut writers = one_on_each_thread(&server);
        let mut operator = server.connect();

        operator.run("CLIENT PAUSE 600000 WRITE");
        for writer in &mut writers {
            writer.send(b"INCR count\r\nECHO after\r\n");
        }
        await_info(&mut operator, "blocked_clients", "3");
        assert_eq!(operator.run("EXISTS count").text(), "0");

        operator.run("CLIENT UNPAUSE");
        let mut counts = writers.each_mut().map(|writer| writer.read().text());
        counts.sort();
        assert_eq!(counts, ["1", "2", "3"]);
        for writer in &mut writers {
            assert_eq!(writer.read().text(), "after");
        }
    }
}

#[test]
fn every_thread_hears_that_a_script_is_busy() {
    for kind in Kind::ENGINES {
        let server = start(kind, "--busy-reply-threshold 20");
        let mut others = one_on_each_thread(&server);
        let mut caller = server.connect();
        caller.send(b"ECHO before\r\nEVAL 'while true do end' 0\r\nECHO after\r\n");

        for other in &mut others {
            eventually(|| other.run("GET key").text().starts_with("BUSY"));
        }
        assert_eq!(others[0].run("SCRIPT KILL").text(), "OK");
        assert_eq!(caller.read().text(), "before");
        assert!(caller.read().text().contains("Script killed"));
        assert_eq!(caller.read().text(), "after");
    }
}

#[test]
fn the_replies_before_a_shutdown_arrive() {
    for kind in Kind::ENGINES {
        for transport in Transport::ALL {
            let mut listening = Listening::start(kind, IO_THREADS + 1);
            let mut subscriber = listening.connect(transport);
            let mut operator = listening.connect(transport);
            subscriber.call(&["SUBSCRIBE", "news"]);

            let requests = b"PUBLISH news bye\r\nSHUTDOWN NOSAVE\r\n";
            operator.send(requests).unwrap();
            assert_eq!(operator.read().unwrap().text(), "1");
            assert_eq!(subscriber.read().unwrap().items()[2].text(), "bye");
            assert_eq!(subscriber.read(), None);
            assert!(listening.server.status().success());
        }
    }
}

#[test]
fn a_write_is_in_the_append_only_file_before_its_reply_leaves() {
    for kind in Kind::ENGINES {
        let server = &start(kind, "--appendonly yes --appendfsync always");
        let write_and_look = |number: usize, mut client: Client| {
            for round in 0..50 {
                let key = format!("key-{number}-{round};");
                client.call(&["SET", &key, "value"]);
                let file = server.file("appendonlydir/appendonly.aof.1.incr.aof");
                assert!(file.contains(&key), "{key}");
            }
        };

        std::thread::scope(|scope| {
            for (number, client) in one_on_each_thread(server).into_iter().enumerate() {
                scope.spawn(move || write_and_look(number, client));
            }
        });
    }
}

#[test]
fn a_write_that_cannot_be_synced_gets_an_error_between_whole_long_replies() {
    for kind in Kind::ENGINES {
        let server = start(kind, "--appendonly yes --appendfsync always");
        let mut client = server.connect();
        let value = "v".repeat(100_000);
        client.call(&["MSET", "kept", &value, "taken", &value]);

        let id = server.id().to_string();
        let mut prlimit = std::process::Command::new("prlimit");
        prlimit.args(["--fsize=100000", "--pid", &id]);
        assert!(prlimit.status().unwrap().success());

        let read = request(&["GET", "kept"]);
        client.send(&[&read[..], &request(&["GETDEL", "taken"]), &read].concat());
        assert!(client.read().text() == value);
        assert!(client.read().text().starts_with("MISCONF"));
        assert!(client.read().text() == value);
    }
}
