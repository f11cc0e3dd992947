//! Real clients, unmodified and with their default settings.

use std::process::Command;

use russet_tests::{Kind, Server, python, root};

fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && complaints.is_empty(), "{command:?}: {complaints}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

#[test]
fn redis_py_works() {
    for kind in [Kind::Native, Kind::Wasm, Kind::Valkey] {
        let server = Server::start(kind, &[]);
        succeed(
            Command::new(python())
                .arg(root().join("tests/clients/redis_py.py"))
                .arg(server.port.to_string()),
        );
    }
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
        report.lines().map(|line| line.split(',').next().unwrap().to_owned()).collect::<Vec<_>>()
    };
    let expected = tests(Kind::Redis);
    Kind::ENGINES.into_iter().for_each(|kind| assert_eq!(tests(kind), expected));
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
            [cli("-n 2 SET k v"), cli("-3 -n 2 GET k"), cli("-n 2 --scan")],
            ["OK\n", "v\n", "k\n"]
        );
    }
}
