//! Sentinels of Russet and of Redis, over servers of both.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::Duration;

use russet_tests::{Kind, Server, Value, python, request, root};

use crate::clients::succeed;
use crate::{await_info, eventually};

fn sentinel(kind: Kind, master: &Server, more: &str) -> Server {
    let lines = format!(
        "# A note\nsentinel monitor main 127.0.0.1 {} 2\nsentinel down-after-milliseconds main 1500\nsentinel failover-timeout main 3000\n{more}",
        master.port
    );
    let started = Server::with_files(
        kind,
        &[("sentinel.conf", lines.as_bytes())],
        &["sentinel.conf", "--sentinel"],
    );
    let sentinel = started.unwrap_or_else(|it| panic!("{}", it.log()));
    sentinel
        .connect()
        .run("SENTINEL DEBUG info-period 500 publish-period 200 tilt-period 500");
    sentinel
}

fn master_port(sentinel: &Server) -> String {
    sentinel
        .connect()
        .run("SENTINEL GET-MASTER-ADDR-BY-NAME main")
        .items()[1]
        .text()
}

fn fail_over(servers: [Kind; 3], sentinels: [Kind; 3]) {
    let start = |kind| {
        Server::with_files(
            kind,
            &[("server.conf", b"repl-diskless-sync-delay 0\n")],
            &["server.conf"],
        )
        .ok()
        .unwrap()
    };
    let [master, other, favourite] = servers.map(start);
    favourite.connect().run("CONFIG SET replica-priority 10");
    for replica in [&other, &favourite] {
        replica
            .connect()
            .run(&format!("REPLICAOF 127.0.0.1 {}", master.port));
        await_info(&mut replica.connect(), "master_link_status", "up");
    }
    let sentinels = sentinels.map(|kind| sentinel(kind, &master, ""));
    eventually(|| {
        sentinels.iter().all(|it| {
            it.connect()
                .info("master0")
                .ends_with("slaves=2,sentinels=3")
        })
    });

    let (old, new) = (master.port, favourite.port.to_string());
    succeed(
        Command::new(python())
            .arg(root().join("tests/clients/sentinel.py"))
            .args(sentinels.each_ref().map(|it| it.port.to_string())),
    );
    eventually(|| sentinels.iter().all(|it| master_port(it) == new));
    let mut master = master.succeed(servers[0], &["server.conf", "--port", &old.to_string()]);
    master.port = old;
    for replica in [&other, &master] {
        eventually(|| {
            replica
                .file("server.conf")
                .contains(&format!("replicaof 127.0.0.1 {new}"))
        });
        eventually(|| {
            replica
                .connect()
                .try_call(b"GET count\r\n")
                .is_some_and(|it| it.text() == "2")
        });
    }

    // Each kind of sentinel starts from what the other has written.
    for (sentinel, kind) in sentinels.into_iter().zip([Kind::Native, Kind::Redis]) {
        eventually(|| {
            sentinel
                .file("sentinel.conf")
                .contains(&format!("monitor main 127.0.0.1 {new} 2"))
        });
        let id = sentinel.connect().run("SENTINEL MYID");
        sentinel.signal("KILL");
        let sentinel = sentinel.succeed(kind, &["sentinel.conf", "--sentinel"]);
        assert_eq!(
            (
                sentinel.connect().run("SENTINEL MYID"),
                master_port(&sentinel)
            ),
            (id, new.clone())
        );
        assert!(sentinel.file("sentinel.conf").contains("# A note\n"));
    }
}

#[test]
fn russet_sentinels_fail_over_redis() {
    fail_over([Kind::Redis; 3], [Kind::Native, Kind::Native, Kind::Wasm]);
}

#[test]
fn redis_sentinels_fail_over_russet() {
    fail_over([Kind::Native; 3], [Kind::Redis; 3]);
}

#[test]
fn a_mixed_quorum_agrees() {
    fail_over(
        [Kind::Redis, Kind::Redis, Kind::Native],
        [Kind::Native, Kind::Redis, Kind::Valkey],
    );
}

#[test]
fn a_sentinel_answers_to_valkey_s_names() {
    let master = Server::start(Kind::Native, &[]);
    for kind in [Kind::Valkey, Kind::Native, Kind::Wasm] {
        let line = "SENTINEL primary-reboot-down-after-period main 5\n";
        let sentinel = sentinel(kind, &master, line);
        let mut client = sentinel.connect();

        let address = client.run("SENTINEL GET-PRIMARY-ADDR-BY-NAME main").items();
        assert_eq!(address[1].text(), master.port.to_string());
        assert_eq!(
            client.run("SENTINEL PRIMARY main").items()[1].text(),
            "main"
        );
        assert_eq!(client.run("SENTINEL PRIMARIES").items().len(), 1);

        let query = format!(
            "SENTINEL IS-PRIMARY-DOWN-BY-ADDR 127.0.0.1 {} 0 *",
            master.port
        );
        assert_eq!(client.run(&query).items()[1].text(), "*");

        client.run("SENTINEL SET main primary-reboot-down-after-period 7");
        let file = sentinel.file("sentinel.conf");
        assert!(file.contains("-reboot-down-after-period main 7"), "{file}");
    }
}

#[test]
fn a_coordinated_failover_loses_no_write() {
    for kind in Kind::ENGINES {
        let master = Server::start(kind, &["--repl-diskless-sync-delay", "0"]);
        let replica = Server::start(
            kind,
            &["--replicaof", "127.0.0.1", &master.port.to_string()],
        );
        await_info(&mut replica.connect(), "master_link_status", "up");

        let patient =
            "sentinel down-after-milliseconds main 60000\nsentinel failover-timeout main 60000\n";
        let sentinels = [kind, Kind::Valkey].map(|kind| sentinel(kind, &master, patient));
        let mut leader = sentinels[0].connect();
        eventually(|| {
            leader
                .run("SENTINEL CKQUORUM main")
                .text()
                .starts_with("OK 2")
        });
        eventually(|| leader.run("SENTINEL FAILOVER main COORDINATED").text() == "OK");

        // The old master takes writes until it refuses them or closes the connection.
        let mut writer = master.connect();
        let mut acknowledged = String::from("0");
        while let Some(Value::Line(':', count)) =
            writer.try_call(&request(&["INCRBY", "count", "1"]))
        {
            acknowledged = count;
            std::thread::sleep(Duration::from_millis(1));
        }

        for sentinel in &sentinels {
            eventually(|| master_port(sentinel) == replica.port.to_string());
        }
        let count = replica.connect().run("INCRBY count 0").text();
        assert_eq!(count, acknowledged);
        assert_eq!(master.connect().info("role"), "slave");
    }
}

#[test]
fn a_script_is_run_again_after_status_1_or_its_time_limit_but_not_after_status_2() {
    let master = Server::start(Kind::Native, &[]);
    let script = master.folder().join("notify");
    let body = "#!/bin/sh\n[ $1 = +set ] || exit 0\necho \"$2\" >> told\ncase $(wc -l < told) in 1) exit 1;; 2) exec sleep 100;; *) exit 2;; esac\n";
    fs::write(&script, body)
        .and_then(|()| fs::set_permissions(&script, PermissionsExt::from_mode(0o755)))
        .unwrap();
    let mut sentinel = sentinel(
        Kind::Native,
        &master,
        &format!("sentinel notification-script main {}", script.display()),
    );
    let mut client = sentinel.connect();
    client.run("SENTINEL DEBUG script-retry-delay 10 script-max-runtime 2000");
    assert!(
        client
            .run("SENTINEL SET main notification-script /bin/true")
            .text()
            .contains("denied")
    );
    client.run("SENTINEL SET main auth-user ;$(false)");
    sentinel.await_log(&format!("-script-error {} 0 2", script.display()));
    assert_eq!(
        sentinel.file("told"),
        format!(
            "master main 127.0.0.1 {} auth-user ;$(false)\n",
            master.port
        )
        .repeat(3)
    );
    assert!(sentinel.log().contains("-script-timeout"));
}

#[test]
fn a_vote_is_given_once_and_only_when_the_file_has_it() {
    let master = Server::start(Kind::Native, &[]);
    let ask = |sentinel: &Server, epoch: u8, letter: &str| {
        let line = format!(
            "SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {} {epoch} {}",
            master.port,
            letter.repeat(40)
        );
        sentinel.connect().run(&line).items()[1].text()[..1].to_owned()
    };
    let sentinel = sentinel(Kind::Native, &master, "");
    assert_eq!([ask(&sentinel, 1, "a"), ask(&sentinel, 1, "b")], ["a", "a"]);
    sentinel.signal("KILL");
    let sentinel = sentinel.succeed(Kind::Native, &["sentinel.conf", "--sentinel"]);
    assert_eq!([ask(&sentinel, 1, "b"), ask(&sentinel, 2, "b")], ["*", "b"]);
    let path = sentinel.folder().join("sentinel.conf");
    fs::remove_file(&path)
        .and_then(|()| fs::create_dir(&path))
        .unwrap();
    assert_eq!(ask(&sentinel, 3, "c"), "*");

    // It goes on watching, and gives the vote once the file can be written again.
    master.signal("KILL");
    eventually(|| sentinel.log().contains("+sdown master"));
    fs::remove_dir(&path).unwrap();
    eventually(|| {
        sentinel
            .file("sentinel.conf")
            .contains("leader-epoch main 3")
    });
    assert_eq!(ask(&sentinel, 3, "d"), "c");
}

#[test]
fn a_master_that_dies_between_two_rounds_of_info_is_replaced_at_the_first_try() {
    let master = Server::start(Kind::Native, &["--repl-diskless-sync-delay", "0"]);
    let replica = Server::start(Kind::Native, &[]);
    let mut client = replica.connect();
    client.run(&format!("REPLICAOF 127.0.0.1 {}", master.port));
    await_info(&mut client, "master_link_status", "up");

    // The replica's first report is over five seconds old when the master is found down, and its
    // second is not yet due.
    let lines = format!(
        "sentinel monitor main 127.0.0.1 {} 1\nsentinel down-after-milliseconds main 6000\n",
        master.port
    );
    let files = [("sentinel.conf", lines.as_bytes())];
    let started = Server::with_files(Kind::Native, &files, &["sentinel.conf", "--sentinel"]);
    let sentinel = started.unwrap_or_else(|it| panic!("{}", it.log()));
    eventually(|| {
        let replicas = sentinel.connect().run("SENTINEL REPLICAS main").lines();
        replicas.iter().any(|line| line.contains("\"ok\""))
    });
    master.signal("KILL");

    eventually(|| {
        let log = sentinel.log();
        assert!(!log.contains("-failover-abort"), "{log}");
        log.contains("+switch-master")
    });
    assert_eq!(master_port(&sentinel), replica.port.to_string());
    assert_eq!(replica.connect().run("SET key value").text(), "OK");
}

#[test]
fn a_master_that_goes_by_a_name_is_given_by_its_address_and_saved_by_that_name() {
    let master = Server::start(Kind::Native, &[]);
    let monitor = format!("sentinel monitor named localhost {} 2\n", master.port);
    let lines = format!("sentinel resolve-hostnames yes\n{monitor}");
    let sentinel = sentinel(Kind::Native, &master, &lines);

    let mut client = sentinel.connect();
    let address = client.run("SENTINEL GET-MASTER-ADDR-BY-NAME named").items();
    assert_eq!(address[0].text(), "127.0.0.1");
    assert_eq!(client.run("SENTINEL FLUSHCONFIG").text(), "OK");
    assert!(sentinel.file("sentinel.conf").contains(&monitor));
}

#[test]
fn a_sentinel_needs_a_sound_file_and_the_sample_is_one() {
    let refusal = |files: &[(&str, &[u8])], options: &[&str]| {
        Server::with_files(Kind::Native, files, options)
            .err()
            .unwrap()
            .log()
    };
    assert!(refusal(&[], &["--sentinel"]).contains("needs config file"));
    let file: [(&str, &[u8]); 1] = [("s.conf", b"\nsentinel parallel-syncs absent 1\n")];
    assert!(
        refusal(&file, &["s.conf", "--sentinel"])
            .contains("s.conf, line 2: sentinel \"parallel-syncs\": No such master")
    );
    assert!(refusal(&file, &["s.conf"]).contains("not in sentinel mode"));

    let master = Server::start(Kind::Native, &[]);
    let sample = fs::read_to_string(root().join("sentinel.conf"))
        .unwrap()
        .replace("127.0.0.1 6379", &format!("127.0.0.1 {}", master.port));
    let all = sample
        .replace("\n#sentinel", "\nsentinel")
        .replace("/usr/local/bin/notify", "/bin/true")
        .replace("/usr/local/bin/repoint", "/bin/true");
    let sentinel = Server::with_files(
        Kind::Native,
        &[("s.conf", all.as_bytes())],
        &["s.conf", "--sentinel"],
    )
    .ok()
    .unwrap();
    let is_comment = |line: &&str| line.starts_with('#') && !line.contains("Generated");
    assert!(
        sentinel
            .file("s.conf")
            .lines()
            .filter(is_comment)
            .eq(all.lines().filter(is_comment))
    );
}
