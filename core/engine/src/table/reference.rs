//! `docs/commands.md`, which is made from the command table.

use std::fmt::Write;

use super::Registry;
use crate::commands::TABLE;

const PREFACE: &str = "\
# Commands

This page is made from the command table, and a test fails if it is out of date. To make it again, run
`RUSSET_RECORD=1 cargo test -p russet-engine reference`.

Each command does what it does in Redis 7.2, apart from the [differences](compatibility.md). One that
came later, as its version shows, does what it does in Valkey 9.1.
";

fn render() -> String {
    let registry = Registry::new(TABLE);
    let mut commands: Vec<_> = registry.iter().map(|(_, it)| it).collect();
    commands.retain(|it| it.subcommands.is_empty() || it.command.accepts(1));
    commands.sort_by_key(|it| (it.group, it.command.name.replace('|', " ")));
    let mut page = String::from(PREFACE);
    for section in commands.chunk_by(|one, other| one.group == other.group) {
        let title = section[0].group.describe().0;
        write!(page, "\n## {title}\n\n| command | since | does |\n| --- | --- | --- |\n").unwrap();
        for command in section.iter().map(|it| it.command) {
            let name = command.name.to_uppercase().replace('|', " ");
            let usage = format!("{name} {}", command.syntax).replace('|', "\\|");
            writeln!(page, "| `{}` | {} | {} |", usage.trim_end(), command.since, command.summary)
                .unwrap();
        }
    }
    page
}

#[test]
fn the_manual_lists_the_commands_as_they_are() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/commands.md");
    if std::env::var_os("RUSSET_RECORD").is_some() {
        std::fs::write(path, render()).unwrap();
    }
    let page = std::fs::read_to_string(path).unwrap().replace("\r\n", "\n");
    assert!(page == render(), "docs/commands.md is out of date; its top says how to make it");
}
