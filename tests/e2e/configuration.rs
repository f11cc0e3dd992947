//! Configuration files: reading them, and rewriting them.

mod checks;
mod peers;

use russet_tests::{Kind, Server, root};

fn start(kind: Kind, files: &[(&str, &str)]) -> Result<Server, Server> {
    Server::with_files(
        kind,
        &Vec::from_iter(files.iter().map(|(name, text)| (*name, text.as_bytes()))),
        &[files[0].0],
    )
}

fn get(server: &Server, option: &str) -> String {
    server.connect().call(&["CONFIG", "GET", option]).items()[1].text()
}

#[test]
fn included_files_apply_in_order() {
    let files = [
        ("r.conf", "hz 20\ninclude part-*.conf\ntimeout 7\n"),
        ("part-2.conf", "hz 40\ntimeout 9\n"),
        ("part-1.conf", "hz 30\n"),
    ];
    for kind in Kind::ALL {
        let server = start(kind, &files).ok().unwrap();
        assert_eq!([get(&server, "hz"), get(&server, "timeout")], ["40", "7"]);
    }
}

#[test]
fn an_include_cycle_is_named() {
    for kind in Kind::ENGINES {
        let server = start(
            kind,
            &[
                ("a.conf", "include b.conf"),
                ("b.conf", "\ninclude ./a.conf"),
            ],
        )
        .err()
        .unwrap();
        assert!(
            server.log().contains("b.conf, line 2: an include cycle"),
            "{}",
            server.log()
        );
    }
}

#[test]
fn a_rewrite_keeps_comments_and_order_and_gives_redis_the_same_values() {
    let hostile = "a\nport 1 \"'#\\";
    for kind in Kind::ENGINES {
        let server = start(
            kind,
            &[(
                "r.conf",
                "# first\nhz 20\n\n# second\nmaxmemory 1gb\ntimeout 5\n",
            )],
        )
        .ok()
        .unwrap();
        let mut client = server.connect();
        client.call(&[
            "CONFIG",
            "SET",
            "hz",
            "30",
            "masterauth",
            hostile,
            "timeout",
            "0",
        ]);
        client.run("ACL SETUSER ann on >word ~a:* +get");
        assert_eq!(client.run("CONFIG REWRITE").text(), "OK");
        let text = server.file("r.conf");
        assert!(
            text.starts_with("# first\nhz 30\n\n# second\nmaxmemory 1gb\ntimeout 0\n"),
            "{text}"
        );
        client.run("CONFIG REWRITE");
        assert_eq!(server.file("r.conf"), text);
        server.signal("TERM");
        let redis = server.succeed(Kind::Redis, &["r.conf"]);
        assert_eq!(
            [get(&redis, "hz"), get(&redis, "masterauth")],
            ["30", hostile]
        );
        assert_eq!(redis.connect().run("AUTH ann word").text(), "OK");
    }
}

#[test]
fn old_options_are_accepted_and_those_that_ask_for_something_warn_once() {
    let old = "logfile stdout\nvm-enabled yes\nvm-max-memory 0\nglueoutputbuf yes\n\
               hash-max-zipmap-entries 64\nlist-max-ziplist-entries 512\n\
               slave-serve-stale-data yes\nlua-time-limit 100\nmaxclients 0\n\
               list-compress-depth 4\nactiverehashing yes\n";
    for kind in Kind::ENGINES {
        let server = start(kind, &[("r.conf", old)]).ok().unwrap();
        let log = server.log();
        let warned = log
            .lines()
            .filter(|line| line.contains("has no effect"))
            .flat_map(|line| line.split('\'').nth(1));
        let mut warned = Vec::from_iter(warned);
        warned.sort_unstable();
        assert_eq!(warned, ["list-compress-depth", "vm-enabled"]);
        assert_eq!(
            [
                get(&server, "hash-max-listpack-entries"),
                get(&server, "busy-reply-threshold")
            ],
            ["64", "100"]
        );
    }
}

#[test]
fn the_sample_means_the_same_with_its_lines_in_force() {
    let sample = std::fs::read_to_string(root().join("russet.conf")).unwrap();
    let in_force = sample.lines().map(|line| {
        line.strip_prefix('#')
            .filter(|it| it.starts_with(char::is_alphabetic))
            .unwrap_or(line)
    });
    let [plain, full] = [sample.clone(), Vec::from_iter(in_force).join("\n")].map(|text| {
        let server =
            start(Kind::Native, &[("r.conf", &text)]).unwrap_or_else(|it| panic!("{}", it.log()));
        let pairs = server.connect().run("CONFIG GET *").items();
        Vec::from_iter(
            pairs
                .chunks(2)
                .filter(|it| !["port", "dir"].contains(&&*it[0].text()))
                .map(<[_]>::to_vec),
        )
    });
    assert_eq!(plain, full);
}
