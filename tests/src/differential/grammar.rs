//! The syntax of the commands on data, as a server's `COMMAND DOCS` gives it.

use std::collections::BTreeMap;

use crate::Value;

/// The groups of the commands on data.
pub(super) const GROUPS: [&str; 10] = [
    "generic",
    "string",
    "bitmap",
    "list",
    "hash",
    "set",
    "sorted-set",
    "geo",
    "hyperloglog",
    "stream",
];
/// These commands wait for another server, or reply with a help text, a payload, or facts about a
/// server's insides.
const LEFT_OUT: [&str; 10] = [
    "migrate",
    "wait",
    "waitaof",
    "|help",
    "dump",
    "restore",
    "restore-asking",
    "object|refcount",
    "object|idletime",
    "pfselftest",
];

/// One argument of a command, which may be made of others.
pub(super) struct Argument {
    pub(super) name: String,
    pub(super) kind: String,
    pub(super) token: Option<String>,
    pub(super) is_optional: bool,
    pub(super) is_multiple: bool,
    /// Whether the token stands before each repetition, and not only before the first.
    pub(super) repeats_token: bool,
    pub(super) parts: Vec<Argument>,
}

impl Argument {
    fn all(parent: &mut BTreeMap<String, Value>) -> Vec<Self> {
        let arguments = parent.remove("arguments").map(Value::items);
        arguments.into_iter().flatten().map(Self::new).collect()
    }

    fn new(map: Value) -> Self {
        let mut map = fields(map);
        let flags = map.remove("flags").map(Value::items).unwrap_or_default();
        let has = |flag| flags.iter().any(|each| each.text() == flag);

        Self {
            name: map["name"].text(),
            kind: map["type"].text(),
            token: map.get("token").map(Value::text),
            is_optional: has("optional"),
            is_multiple: has("multiple"),
            repeats_token: has("multiple_token"),
            parts: Self::all(&mut map),
        }
    }
}

/// A command or a subcommand.
pub(super) struct Command {
    pub(super) name: String,
    pub(super) group: String,
    pub(super) arguments: Vec<Argument>,
    pub(super) keywords: Vec<String>,
}

/// The commands on data that one server has.
pub(super) struct Grammar {
    pub(super) commands: Vec<Command>,
}

impl Grammar {
    /// Reads a reply to `COMMAND DOCS`.
    pub(super) fn new(manuals: Value) -> Self {
        let mut pending = fields(manuals);
        let mut commands = Vec::new();

        while let Some((name, manual)) = pending.pop_first() {
            let mut manual = fields(manual);
            if let Some(subcommands) = manual.remove("subcommands") {
                pending.extend(fields(subcommands));
                continue;
            }

            let group = manual["group"].text();
            let is_left_out = LEFT_OUT.iter().any(|end| name.ends_with(end));
            if GROUPS.contains(&&*group) && !is_left_out {
                let arguments = Argument::all(&mut manual);
                commands.push(Command {
                    name,
                    group,
                    keywords: keywords(&arguments),
                    arguments,
                });
            }
        }
        Self { commands }
    }

    /// Whether this server has another server's command, with every one of its keywords.
    pub(super) fn has_all_of(&self, other: &Command) -> bool {
        self.commands.iter().any(|command| {
            let has_keyword = |keyword| command.keywords.contains(keyword);
            command.name == other.name && other.keywords.iter().all(has_keyword)
        })
    }
}

fn fields(map: Value) -> BTreeMap<String, Value> {
    let mut items = map.items().into_iter();
    std::iter::from_fn(|| Some((items.next()?.text(), items.next()?))).collect()
}

/// The keywords of some arguments and of their parts.
fn keywords(arguments: &[Argument]) -> Vec<String> {
    let mut found = Vec::new();
    for argument in arguments {
        found.extend(argument.token.clone());
        found.extend(keywords(&argument.parts));
    }
    found
}
