//! Real clients, unmodified and with their default settings.

use std::ffi::OsStr;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use russet_tests::{Kind, Server, python, root};

pub(crate) fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && complaints.is_empty(),
        "{command:?}: {complaints}"
    );
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// Runs a program of `tests/clients` against each engine, and against a peer to prove the program.
fn play(interpreter: impl AsRef<OsStr>, program: &str, arguments: &[&str]) {
    for kind in [Kind::Native, Kind::Wasm, Kind::Valkey] {
        let (server, mut command) = (Server::start(kind, &[]), Command::new(&interpreter));
        succeed(
            command
                .arg(root().join("tests/clients").join(program))
                .arg(server.port.to_string())
                .args(arguments),
        );
    }
}

#[test]
fn redis_py_works() {
    play(python(), "redis_py.py", &[]);
}

#[test]
fn redis_py_caches_on_the_client_s_side() {
    // The library refuses Valkey, which reports version 7.2.
    for kind in [Kind::Redis8, Kind::Native, Kind::Wasm] {
        let server = Server::start(kind, &[]);
        let program = root().join("tests/clients/caching.py");
        succeed(
            Command::new(python())
                .arg(program)
                .arg(server.port.to_string()),
        );
    }
}

#[test]
fn pytest_redis_starts_the_server_through_a_link() {
    for kind in [Kind::Redis8, Kind::Native] {
        let folder = tempfile::tempdir().unwrap();
        let link = folder.path().join("redis-server");
        symlink(kind.program(), &link).unwrap();

        let report = succeed(
            Command::new(python())
                .args([
                    "-B",
                    "-m",
                    "pytest",
                    "-p",
                    "no:cacheprovider",
                    "--redis-exec",
                ])
                .arg(link)
                .arg(root().join("tests/clients/fixtures.py")),
        );
        assert!(report.contains("2 passed"), "{report}");
    }
}

#[test]
fn a_link_gives_the_version_in_redis_s_form_and_then_russet_s() {
    let version = |program: &Path| succeed(Command::new(program).arg("--version"));
    let labels = |line: &str| -> Vec<String> {
        let words = line.split_whitespace();
        words
            .map(|it| it.split('=').next().unwrap().into())
            .collect()
    };
    let folder = tempfile::tempdir().unwrap();
    let linked = |name: &str| {
        let link = folder.path().join(name);
        symlink(Kind::Native.program(), &link).unwrap();
        version(&link)
    };
    let own = format!(" (Russet {})\n", env!("CARGO_PKG_VERSION"));

    let expected = labels(&version(&Kind::Redis8.program()));
    for name in ["redis-server", "valkey-server", "redis-sentinel"] {
        let line = linked(name);
        assert_eq!(labels(line.strip_suffix(&own).unwrap()), expected);
        assert!(line.contains(" v=7.4.0 "), "{line}");
    }
    assert_eq!(linked("redis-cli"), format!("redis-cli 7.4.0{own}"));
}

#[test]
fn the_lock_of_redis_py_excludes() {
    play(python(), "queues.py", &["lock"]);
}

#[test]
fn celery_completes_its_jobs() {
    play(python(), "queues.py", &["celery"]);
}

#[test]
fn rq_completes_its_jobs() {
    play(python(), "queues.py", &["rq"]);
}

#[test]
fn bullmq_completes_each_kind_of_job() {
    play("node", "bullmq.js", &[]);
}

#[test]
fn the_default_run_of_redis_benchmark_works() {
    let tests = |kind| {
        let server = Server::start(kind, &[]);
        let report = succeed(Command::new("redis-benchmark").args([
            "--csv",
            "-n",
            "2000",
            "-p",
            &server.port.to_string(),
        ]));
        assert_eq!(server.connect().info("total_error_replies"), "0");
        report
            .lines()
            .map(|line| line.split(',').next().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let expected = tests(Kind::Redis);
    Kind::ENGINES
        .into_iter()
        .for_each(|kind| assert_eq!(tests(kind), expected));
}

#[test]
fn redis_cli_works() {
    for kind in Kind::ENGINES {
        let server = Server::start(kind, &[]);
        let cli = |line: &str| {
            succeed(
                Command::new("redis-cli")
                    .args(["-p", &server.port.to_string()])
                    .args(line.split(' ')),
            )
        };
        assert_eq!(
            [
                cli("-n 2 SET k v"),
                cli("-3 -n 2 GET k"),
                cli("-n 2 --scan")
            ],
            ["OK\n", "v\n", "k\n"]
        );
    }
}
