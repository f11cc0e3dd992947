use super::*;
use crate::testing::{config, file, parse, sources};

fn error(text: &str) -> String {
    parse(&sources(text)).err().unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let clean = "# a comment\nport 7000\nsave 10 1\nsave 20 2\ndbfilename \"a #1.rdb\"\n\
                 requirepass #word\nuser a #12 on\n";
    let variants: [Vec<u8>; 8] = [
        clean.into(),
        format!("\u{feff}{}", clean.replace('\n', "\r\n")).into(),
        clean.replace('\n', "\r").into(),
        clean.replace("port ", "  PORT\t").into(),
        clean.replace('\n', " # it's a note\n").into(),
        [b"# caf\xe9 \xd6\xd0\xce\xc4\n", clean.as_bytes()].concat(),
        utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
    ];

    for bytes in variants {
        let config = parse(&sources(bytes)).unwrap();
        assert_eq!(config.port, 7000);
        assert_eq!(config.dbfilename, "a #1.rdb");
        assert_eq!(config.requirepass, "#word");
        assert_eq!(config.text_of("save"), "10 1 20 2");
        assert_eq!(config.users[0].words, [&b"a"[..], b"#12", b"on"]);
    }
}

#[test]
fn arguments_override_the_file() {
    let arguments = b"'--port 2' --save --bind ::1 -10.0.0.1 --requirepass --word";
    let sources = Sources {
        arguments: words::split(arguments).unwrap(),
        ..sources("port 1\nsave 10 1\n")
    };

    let config = parse(&sources).unwrap();
    assert_eq!(config.port, 2);
    assert!(config.save.is_empty());
    assert_eq!(config.requirepass, "--word");
    assert_eq!(config.bind, ["::1", "-10.0.0.1"]);
}

fn from_arguments(arguments: &[&str]) -> Result<Config, String> {
    parse(&Sources {
        arguments: arguments.iter().map(|&word| word.into()).collect(),
        ..Sources::default()
    })
}

#[test]
fn only_a_list_is_unquoted_a_second_time() {
    // These are the values that Redis 8.2 and Valkey 9.1 report.
    let cases = [
        ("save", "''", ""),
        ("save", "\"\"", ""),
        ("save", " ", ""),
        ("save", "'10' '1'", "10 1"),
        ("shutdown-on-sigint", "\"now\" force", "now force"),
        ("latency-tracking-info-percentiles", "''", ""),
        ("masterauth", "''", "''"),
        ("masterauth", "--hz=3", "--hz=3"),
    ];
    for (name, value, reported) in cases {
        let config = from_arguments(&[&format!("--{name}"), value]).unwrap();
        assert_eq!(config.text_of(name), reported, "{name} {value}");
    }

    assert!(from_arguments(&["--hz", "\"20\""]).is_err());
}

#[test]
fn a_value_may_follow_an_equals_sign() {
    let arguments = [
        "--port=7000",
        "--primaryauth=a=b 'c",
        "--save=",
        "--bind=127.0.0.1 -::1",
        "--requirepass x=y",
    ];
    let config = from_arguments(&arguments).unwrap();

    assert_eq!(config.port, 7000);
    assert_eq!(config.masterauth, "a=b 'c");
    assert!(config.save.is_empty());
    assert_eq!(config.bind, ["127.0.0.1", "-::1"]);
    assert_eq!(config.requirepass, "x=y");
}

#[test]
fn an_option_of_a_peer_s_module_is_only_worth_a_warning() {
    let warnings = config("search-timeout 100\njson.max-path-limit 64\n").warnings();

    assert_eq!(warnings.len(), 2);
    assert!(warnings[1].contains("r.conf, line 2"), "{warnings:?}");
}

#[test]
fn an_empty_save_removes_only_the_rules_before_it() {
    let config = config("save 10 1\nsave \"\"\nsave 20 2\n");
    assert_eq!(config.text_of("save"), "20 2");
}

#[test]
fn an_include_is_asked_for_from_the_last_dir_and_applies_where_it_stands() {
    let mut sources = sources("dir /etc\nhz 20\ninclude part.conf\ntimeout 7\n");
    let Err(Stop::Needs { pattern, place }) = sources.parse() else {
        panic!("the included file is not asked for");
    };
    assert_eq!(pattern, "/etc/part.conf");
    assert_eq!(place, "r.conf, line 3");

    let part = file(&pattern, "hz 30\ntimeout 9\n");
    sources.included.insert(pattern, vec![part]);
    let config = parse(&sources).unwrap();
    assert_eq!(config.hz, 30);
    assert_eq!(config.timeout, 7);
}

#[test]
fn an_include_cycle_is_named() {
    let mut sources = sources("include /a.conf");
    let again = file("/a.conf", "include /a.conf");
    sources.included.insert("/a.conf".into(), vec![again]);

    assert_eq!(
        parse(&sources).err().unwrap(),
        "/a.conf, line 1: an include cycle: r.conf > /a.conf > /a.conf"
    );
}

#[test]
fn only_a_sentinel_takes_its_lines_and_its_port() {
    let text = "sentinel auth-pass mymaster #word # a note\n";
    assert!(error(text).contains("not in sentinel mode"));

    let sources = Sources {
        is_sentinel: true,
        ..sources(text)
    };
    let config = parse(&sources).unwrap();
    assert_eq!(config.port, 26_379);
    assert_eq!(
        config.sentinel[0].words,
        [&b"auth-pass"[..], b"mymaster", b"#word"]
    );
}

#[test]
fn an_error_names_the_place_and_the_nearest_option_but_no_password() {
    let misspelt = error("port 1\n\nmaxmemroy 2\n");
    assert!(misspelt.starts_with("r.conf, line 3: "), "{misspelt}");
    assert!(misspelt.ends_with("'maxmemory'"), "{misspelt}");

    assert!(!error("requirepass two words").contains("words"));
}

#[test]
fn generated_lines_are_read_or_refused() {
    const LINES: usize = 3_000;
    const MAX_VALUES: usize = 4;
    const VALUES: [&str; 12] = [
        "",
        "\"\"",
        "yes",
        "-1",
        "9223372036854775807",
        "1e9",
        "9gb",
        "50%",
        "normal",
        "#",
        "'",
        "\u{e9}",
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    let settings: Vec<&Setting> = crate::settings().collect();

    for _ in 0..LINES {
        let setting = settings[rng.usize(..settings.len())];
        let mut line = String::from(setting.name());
        for _ in 0..rng.usize(..=MAX_VALUES) {
            line.push(' ');
            line.push_str(VALUES[rng.usize(..VALUES.len())]);
        }

        // What an option reports must give it the same value again.
        if let Ok(mut config) = parse(&sources(&line)) {
            let value = setting.get(&config);
            assert_eq!(setting.set(&mut config, &value), Ok(()), "{line}");
            assert_eq!(setting.get(&config), value, "{line}");
        }
    }
}
