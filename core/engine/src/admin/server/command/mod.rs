//! `COMMAND`: the command table, as clients see it.

mod docs;
mod info;
mod syntax;

use russet_command::{CommandId, Registered, Registry, ServerHandler};
use russet_text::glob;

use crate::admin::prelude::*;

/// Declares a subcommand, which like all of them may run at any time.
const fn query(name: &'static str, arity: i32, handler: ServerHandler<Context>) -> Command {
    Command::server(name, arity, handler)
        .flags(&[LOADING, STALE])
        .categories(&[Categories::CONNECTION])
}

pub(in crate::admin) const COMMANDS: &[Command] = &[
    query("command", -1, info)
        .tips(UNORDERED)
        .traits(&[Traits::IN_SENTINEL])
        .since("2.8.13")
        .summary("Describes every command."),
    query("command|count", 2, count)
        .since("2.8.13")
        .summary("Counts the commands."),
    query("command|docs", -2, docs)
        .tips(UNORDERED)
        .since("7.0.0")
        .syntax("[name [name ...]]")
        .summary("Gives the manual of some commands, or of all."),
    query("command|getkeys", -3, getkeys)
        .since("2.8.13")
        .syntax("name [argument [argument ...]]")
        .summary("Lists the keys of a request."),
    query("command|getkeysandflags", -3, getkeysandflags)
        .since("7.0.0")
        .syntax("name [argument [argument ...]]")
        .summary("Lists the keys of a request, with what it does to each."),
    query("command|info", -2, info)
        .tips(UNORDERED)
        .since("2.8.13")
        .syntax("[name [name ...]]")
        .summary("Describes some commands, or all."),
    query("command|list", -2, list)
        .tips(UNORDERED)
        .since("7.0.0")
        .syntax("[FILTERBY <MODULE name | ACLCAT category | PATTERN pattern>]")
        .summary("Lists the names of commands."),
    Command::help("command|help", "5.0.0").categories(&[Categories::CONNECTION]),
];

/// Every command that is not a subcommand.
fn top_level(commands: &Registry) -> impl Iterator<Item = CommandId> {
    commands
        .iter()
        .filter(|(_, command)| !command.is_subcommand())
        .map(|(id, _)| id)
}

/// The commands that a request names, such as `get` or `config|get`, or all if it names none.
fn requested(commands: &Registry, args: Args) -> Vec<Option<CommandId>> {
    let names = args.get(2..).unwrap_or_default();
    if names.is_empty() {
        return top_level(commands).map(Some).collect();
    }

    let find = |name: &[u8]| commands.named(&String::from_utf8_lossy(name).to_ascii_lowercase());
    names.iter().map(|name| find(name)).collect()
}

fn count(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    reply.send(top_level(&cx.commands).count())
}

fn info(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let commands = requested(&cx.commands, args);

    reply.array(commands.len());
    for command in commands {
        match command {
            Some(id) => info::describe(&cx.commands, id, reply),
            None => reply.send(Null)?,
        }
    }
    Ok(())
}

fn docs(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let known: Vec<_> = requested(&cx.commands, args)
        .into_iter()
        .flatten()
        .collect();
    docs::document(&cx.commands, &known, reply);
    Ok(())
}

/// What `COMMAND LIST` keeps.
enum Filter {
    All,
    Pattern(Vec<u8>),
    Category(Vec<u8>),
    /// The commands of the module with this number, or none if no module has the name.
    Module(Option<u32>),
}

impl Filter {
    fn parse(cx: &Context, words: Args) -> Result<Self, Error> {
        let (kind, name) = match words {
            [] => return Ok(Self::All),
            [keyword, kind, name] if keyword.is("FILTERBY") => (kind, name.to_ascii_lowercase()),
            _ => return Err(Error::SYNTAX),
        };

        match &*kind.keyword() {
            b"PATTERN" => Ok(Self::Pattern(name)),
            b"ACLCAT" => Ok(Self::Category(name)),
            b"MODULE" => Ok(Self::Module(cx.modules.named(&name))),
            _ => Err(Error::SYNTAX),
        }
    }

    fn keeps(&self, command: &Registered) -> bool {
        match self {
            Self::All => true,
            Self::Pattern(pattern) => glob::matches(pattern, command.spec.name.as_bytes()),
            Self::Category(wanted) => {
                let mut categories = command.categories().iter_names();
                categories.any(|(name, _)| wanted.is(name))
            }
            Self::Module(wanted) => command
                .origin
                .is_some_and(|origin| Some(origin.module) == *wanted),
        }
    }
}

fn list(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let filter = Filter::parse(cx, &args[2..])?;

    let names = cx
        .commands
        .iter()
        .filter(|(_, command)| filter.keeps(command))
        .map(|(_, command)| command.spec.name);
    reply.send_all(Aggregate::Array, names)
}

/// The position and the use of each key of a request that has not been checked.
fn find_keys(commands: &Registry, request: Args) -> Result<Vec<(usize, KeyFlags)>, Error> {
    let Some(id) = commands.find(request) else {
        return Err(Error::new("ERR Invalid command specified"));
    };

    let spec = commands[id].spec;
    if spec.keys.iter().all(|keys| keys.flags.contains(NOT_KEY)) {
        return Err(Error::new("ERR The command has no key arguments"));
    }
    if !spec.accepts(request.len()) {
        return Err(Error::new(
            "ERR Invalid number of arguments specified for command",
        ));
    }

    let keys = spec.find_keys(request);
    if keys.is_empty() && !spec.flags.contains(NO_MANDATORY_KEYS) {
        return Err(Error::new("ERR Invalid arguments specified for command"));
    }
    Ok(keys)
}

fn getkeys(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let request = &args[2..];
    let keys = find_keys(&cx.commands, request)?;

    let names = keys.iter().map(|&(position, _)| request[position]);
    reply.send_all(Aggregate::Array, names)
}

fn getkeysandflags(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let request = &args[2..];
    let keys = find_keys(&cx.commands, request)?;

    reply.array(keys.len());
    for (position, flags) in keys {
        reply.array(2).put(request[position]);
        info::write_key_flags(flags, reply);
    }
    Ok(())
}
