use std::collections::HashSet;
use std::time::Duration;

use anyhow::Result;
use russet_tests::{Kind, Server, Value};

use super::connection::scan_reply;
use super::expression::{Expression, Variables};
use super::measure::Load;
use super::notation;
use super::replay::Replay;

// Positions in an entry of the reply to `COMMAND`.
const NAME: usize = 0;
const CATEGORIES: usize = 6;
const KEY_SPECS: usize = 8;
const SUBCOMMANDS: usize = 9;

/// `LOLWUT` only draws a picture, and `MODULEWRITE` only replays what a module has written.
const NOT_ON_DATA: [&str; 2] = ["lolwut", "modulewrite"];

/// Collects the commands that take keys, read or write, and are not for administrators.
fn collect_data_commands(entries: Value, names: &mut Vec<String>) {
    for entry in entries.items() {
        let fields = entry.items();
        let categories = fields[CATEGORIES].clone().items();
        let is_in = |name: &str| categories.iter().any(|category| category.text() == name);
        let has_keys = !fields[KEY_SPECS].clone().items().is_empty();

        if (has_keys || is_in("@read") || is_in("@write")) && !is_in("@admin") {
            names.push(fields[NAME].text());
        }
        collect_data_commands(fields[SUBCOMMANDS].clone(), names);
    }
}

#[test]
fn every_command_that_works_on_data_has_a_workload() {
    let mut timed = HashSet::new();
    for workload in notation::read_all().unwrap() {
        for words in workload.timed.iter().flat_map(|step| step.leading_words()) {
            timed.insert(words[0].to_lowercase());
            timed.insert(words.join("|").to_lowercase());
        }
    }

    let server = Server::start(Kind::Native, &[]);
    let mut commands = Vec::new();
    collect_data_commands(server.connect().run("COMMAND"), &mut commands);
    for sample in ["get", "eval", "scan", "xinfo|stream"] {
        assert!(commands.iter().any(|name| name == sample), "{sample}");
    }

    commands.retain(|name| !timed.contains(name) && !NOT_ON_DATA.contains(&name.as_str()));
    assert!(commands.is_empty(), "no workload times {commands:?}");
}

#[test]
fn no_two_rows_have_one_name() {
    let mut names = HashSet::new();
    for subject in super::subjects().unwrap() {
        assert!(names.insert(subject.to_string()), "{subject}");
    }
}

#[test]
fn a_title_makes_a_row_for_each_choice_of_values() {
    let rows = notation::parse("lists", "c=LPOP,RPOP of n=1,5\n    time: $c list $n").unwrap();
    let titles = Vec::from_iter(rows.iter().map(|row| row.title.as_str()));
    assert_eq!(titles, ["LPOP of 1", "LPOP of 5", "RPOP of 1", "RPOP of 5"]);
    assert_eq!(rows[2].timed[0].leading_words(), [["RPOP", "list"]]);
}

#[test]
fn expressions_follow_the_usual_precedence() {
    let mut variables = Variables::with_seed(0);
    variables.request = 7;
    for (text, value) in [("1+2*3", 7), ("(1+2)*3", 9), ("9-3-2", 4), ("i/2%2", 1)] {
        let expression = Expression::parse(text).unwrap();
        assert_eq!(expression.evaluate(&mut variables).unwrap(), value);
    }
    assert!(Expression::parse("(1+2").is_err());
}

#[test]
fn the_scanner_counts_values_and_finds_nested_errors() {
    let scan = |mut reply: &[u8]| scan_reply(&mut reply, &mut Vec::new());
    let nested = b"*5\r\n$3\r\n-\r\n\r\n:0\r\n$-1\r\n*0\r\n%1\r\n+a\r\n:2\r\n";
    assert_eq!(scan(nested).unwrap(), 3);
    assert!(scan(b"*2\r\n+OK\r\n-ERR no\r\n").is_err());
    assert!(scan(b"$5\r\nab").is_err());
}

fn sample(steps: &str) -> Result<f64> {
    let rows = notation::parse("test", &format!("row\n{steps}"))?;
    Replay::start(&rows[0], Kind::Native)?.sample(Duration::ZERO)
}

#[test]
fn a_row_that_measures_nothing_is_refused() {
    let failure = |steps| format!("{:#}", sample(steps).unwrap_err());
    assert!(failure(" time: GET missing").contains("every reply is null"));
    assert!(failure(" time: SET key text ; INCR key").contains("it replied ERR"));
    assert!(failure(" given: RPUSH list [9: {j}]\n time 9: LPOP list").contains("not steady"));

    assert!(sample(" reset: RPUSH list [9: {j}]\n time 9: LPOP list").is_ok());
}
