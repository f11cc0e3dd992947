//! A few commands, declared as Redis declares them, and helpers for the tests of this crate.

use russet_command::prelude::*;
use russet_command::{Command, CommandGroup, NoServer, Registry};
use russet_config::Config;

use crate::{Rulebook, Selection, Users};

pub(crate) const FIRST_DATABASE: Selection = Selection {
    database: 0,
    count: 16,
};

const fn command(name: &'static str, arity: i32) -> Command<NoServer> {
    Command::data(name, arity, |_, _, reply| reply.ok())
}

const COPIES: &[KeySpec] = &[KeySpec::at(1, &[RO, ACCESS]), KeySpec::at(2, &[OW, UPDATE])];

static COMMANDS: &[Command<NoServer>] = &[
    command("auth", -2).flags(&[NO_AUTH]),
    command("select", 2),
    command("get", 2).flags(&[READONLY]).keys(READS_KEY),
    command("strlen", 2).flags(&[READONLY]).keys(INSPECTS_KEY),
    command("copy", -3).flags(&[WRITE]).keys(COPIES),
    command("lpush", -3).flags(&[WRITE]).keys(INSERTS_IN_KEY),
    command("lpop", -2).flags(&[WRITE]).keys(TAKES_FROM_KEY),
    command("publish", 3).channels(Channels::First),
    command("psubscribe", -2).channels(Channels::Patterns),
    Command::container("config"),
    command("config|get", -3).flags(&[ADMIN]),
    command("config|set", -4).flags(&[ADMIN]),
];

pub(crate) fn registry() -> Registry {
    let mut registry = Registry::default();
    for command in COMMANDS {
        registry.add(CommandGroup::Server, &command.spec);
    }
    registry
}

pub(crate) fn words(text: &str) -> Vec<&[u8]> {
    text.split_whitespace().map(str::as_bytes).collect()
}

/// The users of a server with no configuration.
pub(crate) fn users() -> Users {
    Users::configured(&registry(), &Config::default()).unwrap()
}

pub(crate) fn set_user(users: &mut Users, name: &str, rules: &str) {
    let commands = registry();
    let book = Rulebook::new(&commands, &Config::default());
    users.set(book, name.as_bytes(), &words(rules)).unwrap();
}
