//! `docs/commands.md`, which is made from the command table.

use std::{env, fs};

use russet_command::{Registered, Registry};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/commands.md");

const PREFACE: &str = "\
# Commands

This page is made from the command table, and a test fails if it is out of date. To make it again,
run `RUSSET_RECORD=1 cargo test -p russet-engine reference`.

Each command does what it does in Redis 8.2, apart from the [differences](compatibility.md). One
that only Valkey has does what it does in Valkey 9.1.
";

fn render() -> String {
    let mut registry = Registry::default();
    for (group, spec, _) in super::built_in() {
        registry.add(group, spec);
    }

    // A container has a row only if it can also be run by itself.
    let mut commands: Vec<&Registered> = registry.iter().map(|(_, command)| command).collect();
    commands.retain(|command| command.subcommands.is_empty() || command.spec.accepts(1));
    commands.sort_by_key(|command| (command.group, command.spec.name.replace('|', " ")));

    let mut page = String::from(PREFACE);
    for section in commands.chunk_by(|one, other| one.group == other.group) {
        page += &format!("\n## {}\n\n", section[0].group.name());
        page += "| command | since | does |\n| --- | --- | --- |\n";
        for command in section {
            page += &render_row(command);
        }
    }
    page
}

fn render_row(command: &Registered) -> String {
    let spec = command.spec;
    let name = spec.name.to_ascii_uppercase().replace('|', " ");
    let usage = format!("{name} {}", spec.syntax).replace('|', "\\|");

    format!(
        "| `{}` | {} | {} |\n",
        usage.trim_end(),
        spec.since,
        spec.summary
    )
}

#[test]
fn the_manual_lists_the_commands_as_they_are() {
    let page = render();
    if env::var_os("RUSSET_RECORD").is_some() {
        fs::write(PAGE, &page).unwrap();
    }

    let stored = fs::read_to_string(PAGE).unwrap().replace("\r\n", "\n");
    assert!(
        stored == page,
        "docs/commands.md is out of date; its top says how to make it"
    );
}
