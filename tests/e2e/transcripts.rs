//! Plays `tests/transcripts` on both engines, the npm package and the peers. `tests/README.md` gives the format.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use russet_tests::{Client, Kind, Server, Value, request, root};
use russet_text::words;

const PEERS: [Kind; 3] = [Kind::Redis, Kind::Redis8, Kind::Valkey];

fn files() -> impl Iterator<Item = PathBuf> {
    let folder = fs::read_dir(root().join("tests/transcripts")).unwrap();
    folder.map(|entry| entry.unwrap().path())
}

fn cases_of(path: &Path) -> Vec<String> {
    let text = fs::read_to_string(path).unwrap();
    text.trim_end().split("\n\n").map(String::from).collect()
}

/// The text of every case.
pub(crate) fn cases() -> impl Iterator<Item = String> {
    files().flat_map(|path| cases_of(&path))
}

/// The requests of a case, each with the name of its connection.
pub(crate) fn requests(case: &str) -> impl Iterator<Item = (&str, Vec<Vec<u8>>)> {
    case.lines()
        .filter_map(split_prompt)
        .filter(|&(_, prompt, _)| prompt != "<")
        .map(|(name, _, command)| (name, expand(command)))
}

/// Plays one case, and returns it with this server's replies.
fn play(server: &Server, case: &str) -> String {
    let mut observer = server.connect();
    observer.run("FLUSHALL");
    let (mut clients, mut played) = (BTreeMap::<&str, Client>::new(), Vec::new());
    for line in case.lines() {
        if line.starts_with("# ") || line.starts_with("peers: ") {
            played.push(line.to_owned());
        } else if let Some(millis) = line.strip_prefix("sleep ") {
            std::thread::sleep(Duration::from_millis(millis.parse().unwrap()));
            played.push(line.to_owned());
        } else if let Some((name, prompt, command)) = split_prompt(line) {
            played.push(line.to_owned());
            let client = clients.entry(name).or_insert_with(|| server.connect());
            let waiting =
                (prompt == ">>").then(|| observer.info("blocked_clients").parse::<u32>().unwrap());
            if prompt != "<" {
                client.send(&request(&expand(command)));
            }
            if let Some(waiting) = waiting {
                crate::await_info(&mut observer, "blocked_clients", &(waiting + 1).to_string());
                continue;
            }
            if prompt == "!>" {
                continue;
            }
            let mut reply = client
                .try_read()
                .unwrap_or(Value::Line('+', "(closed)".into()));
            if let ("~>", Value::Many(_, items)) = (prompt, &mut reply) {
                items.sort();
            }
            if prompt != "?>" {
                played.extend(reply.lines());
            }
        }
    }
    played.join("\n")
}

/// The connection's name, the prompt and the command of a line that has them.
fn split_prompt(line: &str) -> Option<(&str, &str, &str)> {
    let (head, command) = line.split_once(' ').unwrap_or((line, ""));
    let prompt = head.trim_start_matches(char::is_alphabetic);
    [">", ">>", "~>", "?>", "!>", "<"]
        .contains(&prompt)
        .then(|| (&head[..head.len() - prompt.len()], prompt, command))
}

/// `{1..3}` stands for three words, or with `{1..3:2}` for each of them twice. `{x*9}` is nine x's.
fn expand(command: &str) -> Vec<Vec<u8>> {
    let expand_word = |word: Vec<u8>| {
        let text = String::from_utf8_lossy(&word);
        let pattern = text.strip_suffix('}').filter(|it| !it.contains(' '));
        let Some((prefix, inner)) = pattern.and_then(|it| it.split_once('{')) else {
            return vec![word];
        };
        if let Some((unit, times)) = inner.split_once('*') {
            return vec![unit.repeat(times.parse().unwrap()).into_bytes()];
        }
        let (range, times) = inner.split_once(':').unwrap_or((inner, "1"));
        let (first, last) = range.split_once("..").unwrap();
        let numbers = first.parse::<u32>().unwrap()..=last.parse().unwrap();
        numbers
            .flat_map(|number| {
                vec![format!("{prefix}{number}").into_bytes(); times.parse().unwrap()]
            })
            .collect()
    };
    words::split(command.as_bytes())
        .unwrap()
        .into_iter()
        .flat_map(expand_word)
        .collect()
}

fn check(kind: Kind) {
    let (server, is_peer) = (
        Server::start(kind, &["--enable-debug-command", "yes"]),
        PEERS.contains(&kind),
    );
    let is_recording = is_peer && std::env::var_os("RUSSET_RECORD").is_some();
    let (mut failures, mut count) = (Vec::new(), 0);
    for path in files() {
        let mut recorded = Vec::new();
        for case in &cases_of(&path) {
            let only = case.lines().find_map(|line| line.strip_prefix("peers: "));
            let players: Vec<&str> = match only {
                Some(names) => names.split(' ').collect(),
                None => PEERS.map(Kind::name).into(),
            };
            for name in &players {
                assert!(PEERS.map(Kind::name).contains(name), "{name} is no peer");
            }
            let is_played = !is_peer || players.contains(&kind.name());
            let played = if is_played {
                play(&server, case)
            } else {
                case.to_owned()
            };
            if played != *case && !is_recording {
                let same = case
                    .lines()
                    .zip(played.lines())
                    .take_while(|(one, other)| one == other)
                    .count();
                let request = case
                    .lines()
                    .take(same)
                    .filter(|line| split_prompt(line).is_some())
                    .last();
                let [title, expected, got] = [
                    case.lines().next(),
                    case.lines().nth(same),
                    played.lines().nth(same),
                ]
                .map(Option::unwrap_or_default);
                failures.push(format!(
                    "{}: {title}\n  {}\n  expected {expected}\n  got      {got}",
                    path.display(),
                    request.unwrap_or_default()
                ));
            }
            count += usize::from(is_played);
            recorded.push(played);
        }
        if is_recording {
            fs::write(&path, recorded.join("\n\n") + "\n").unwrap();
        }
    }
    assert!(
        count > 0 && failures.is_empty(),
        "on {kind:?}:\n{}",
        failures.join("\n")
    );
}

#[test]
fn native() {
    check(Kind::Native);
}

#[test]
fn wasm() {
    check(Kind::Wasm);
}

#[test]
fn node() {
    check(Kind::Node);
}

#[test]
fn redis() {
    check(Kind::Redis);
}

#[test]
fn redis8() {
    check(Kind::Redis8);
}

#[test]
fn valkey() {
    check(Kind::Valkey);
}
