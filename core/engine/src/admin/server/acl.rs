//! `ACL`: users and their rights.

use russet_acl::{DEFAULT_USER, LogEntry, PasswordHash, Selector, file};
use russet_interface::{Answer, Task};
use russet_runtime::clock::Millis;
use russet_runtime::perform;

use crate::admin::prelude::*;
use crate::request::wiring::acl;

/// The most bytes of an unknown category that an error repeats.
const MAX_QUOTED_BYTES: usize = 128;
/// How many fields of `ACL GETUSER` are not about the rights of a selector.
const USER_FIELDS: usize = 3;
const DEFAULT_LOG_ENTRIES: usize = 10;
const DEFAULT_PASSWORD_BITS: i64 = 256;
const MAX_PASSWORD_BITS: i64 = 4096;
const BITS_PER_DIGIT: u32 = 4;
const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";
const MILLIS_PER_SECOND: f64 = 1000.0;

const BAD_PASSWORD_BITS: Error = Error::new(
    "ERR ACL GENPASS argument must be the number of bits for the output password, a positive \
     number up to 4096",
);
const NO_ACL_FILE: Error = Error::new(
    "ERR This Redis instance is not configured to use an ACL file. You may want to specify users \
     via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis \
     configuration file set) in order to store users in the Redis configuration.",
);
const NOTHING_LOADED: &str =
    ". WARNING: ACL errors detected, no change to the previously active ACL rules was performed";

const ADMIN_ANY_TIME: &[Flags] = &[ADMIN, NOSCRIPT, LOADING, STALE];
const ANYONE: &[Flags] = &[NOSCRIPT, LOADING, STALE];

pub(in crate::admin) const COMMANDS: &[Command] = &[
    Command::container("acl")
        .traits(&[Traits::IN_SENTINEL])
        .since("6.0.0")
        .summary("Manages users and their rights."),
    Command::server("acl|cat", -2, cat)
        .flags(ANYONE)
        .since("6.0.0")
        .syntax("[category]")
        .summary("Lists the categories, or the commands of one."),
    Command::server("acl|deluser", -3, deluser)
        .flags(ADMIN_ANY_TIME)
        .tips(EVERY_NODE)
        .secrets(|_, position| position > 1)
        .since("6.0.0")
        .syntax("username [username ...]")
        .summary("Removes users, and closes their connections."),
    Command::server("acl|dryrun", -4, dryrun)
        .flags(ADMIN_ANY_TIME)
        .secrets(|_, position| position > 3)
        .since("7.0.0")
        .syntax("username command [arg [arg ...]]")
        .summary("Says whether a user may run a command, without running it."),
    Command::suspending("acl|genpass", -2, genpass)
        .flags(ANYONE)
        .since("6.0.0")
        .syntax("[bits]")
        .summary("Gives a random password, in hexadecimal."),
    Command::server("acl|getuser", 3, getuser)
        .flags(ADMIN_ANY_TIME)
        .secrets(|_, position| position > 1)
        .since("6.0.0")
        .syntax("username")
        .summary("Describes a user."),
    Command::help("acl|help", "6.0.0"),
    Command::server("acl|list", 2, list)
        .flags(ADMIN_ANY_TIME)
        .since("6.0.0")
        .summary("Gives each user as a line of rules."),
    Command::suspending("acl|load", 2, load)
        .flags(ADMIN_ANY_TIME)
        .since("6.0.0")
        .summary("Replaces all users with those of the ACL file, unless it has an error."),
    Command::server("acl|log", -2, log)
        .flags(ADMIN_ANY_TIME)
        .since("6.0.0")
        .syntax("[count | RESET]")
        .summary("Lists the latest refusals, or forgets them."),
    Command::suspending("acl|save", 2, save)
        .flags(ADMIN_ANY_TIME)
        .tips(EVERY_NODE)
        .since("6.0.0")
        .summary("Writes the users to the ACL file."),
    Command::server("acl|setuser", -3, setuser)
        .flags(ADMIN_ANY_TIME)
        .tips(EVERY_NODE)
        .secrets(|_, position| position > 1)
        .since("6.0.0")
        .syntax("username [rule [rule ...]]")
        .summary("Makes or changes a user, by all of the rules or none."),
    Command::server("acl|users", 2, users)
        .flags(ADMIN_ANY_TIME)
        .since("6.0.0")
        .summary("Lists the names of the users."),
    Command::server("acl|whoami", 2, whoami)
        .flags(ANYONE)
        .since("6.0.0")
        .summary("Gives the name of this connection's user."),
];

fn cat(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    match args[2..] {
        [] => list_categories(reply),
        [name] => list_category(cx, name, reply),
        _ => Err(Error::subcommand(args)),
    }
}

fn list_categories(reply: &mut Reply) -> Outcome {
    let names: Vec<String> = Categories::all()
        .iter_names()
        .map(|(name, _)| name.to_ascii_lowercase())
        .collect();
    reply.send_all(Aggregate::Array, names.iter().map(String::as_str))
}

fn list_category(cx: &Context, name: &[u8], reply: &mut Reply) -> Outcome {
    let in_capitals = String::from_utf8_lossy(name).to_ascii_uppercase();
    let Some(category) = Categories::from_name(&in_capitals) else {
        let shown = &name[..name.len().min(MAX_QUOTED_BYTES)];
        return Err(Error::quoting("ERR Unknown category '", shown, "'"));
    };

    let members = cx
        .commands
        .iter()
        .filter(|(_, command)| command.categories().contains(category))
        .map(|(_, command)| command.spec.name);
    reply.send_all(Aggregate::Array, members)
}

fn deluser(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let names = &args[2..];
    if names.contains(&DEFAULT_USER) {
        return Err(Error::new("ERR The 'default' user cannot be removed"));
    }

    reply.send(acl::remove_users(cx, names))
}

fn dryrun(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let name = args[2];
    let request = &args[3..];

    let Some(user) = cx.acl.users.get(name) else {
        return Err(Error::quoting("ERR User '", name, "' not found"));
    };
    let Some(id) = cx.commands.find(request) else {
        return Err(Error::quoting("ERR Command '", request[0], "' not found"));
    };
    let spec = cx.commands[id].spec;
    if !spec.accepts(request.len()) {
        return Err(Error::arity(spec.name));
    }

    match user.check(&cx.commands, id, request, acl::selection(cx)) {
        Ok(_) => reply.ok(),
        Err(denial) => reply.send(denial.explain_in_full(name, spec.name, request).as_slice()),
    }
}

fn genpass(_: &mut Context, args: Args) -> Progress {
    let bits = match args[2..] {
        [] => DEFAULT_PASSWORD_BITS,
        [bits] => bits.integer()?,
        _ => return Err(Error::subcommand(args)),
    };
    if !(1..=MAX_PASSWORD_BITS).contains(&bits) {
        return Err(BAD_PASSWORD_BITS);
    }

    // The engine's own generator is predictable, so the host gives a byte for each digit.
    let digits = (bits as u32).div_ceil(BITS_PER_DIGIT);
    perform(Task::Random(digits), |cx: &mut Context, result| {
        let Ok(Answer::Bytes(bytes)) = result else {
            return Err(Error::new("ERR there is no source of randomness"));
        };
        let digit = |byte: u8| HEX_DIGITS[usize::from(byte) % HEX_DIGITS.len()];
        let password: Vec<u8> = bytes.into_iter().map(digit).collect();
        finished(cx.reply.send(password.as_slice()))
    })
}

fn getuser(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let Some(user) = cx.acl.users.get(args[2]) else {
        return reply.send(Null);
    };

    let root_rights = rights(user.root_selector());
    reply.map(USER_FIELDS + root_rights.len());
    reply.put("flags").send_all(Aggregate::Set, user.flags())?;
    let hashes = user.passwords().iter().map(PasswordHash::digits);
    reply.put("passwords").send_all(Aggregate::Array, hashes)?;
    put_rights(root_rights, reply);

    reply.put("selectors").array(user.selectors().len());
    for selector in user.selectors() {
        let fields = rights(selector);
        reply.map(fields.len());
        put_rights(fields, reply);
    }
    Ok(())
}

/// The fields that describe a selector. Redis has no `databases`, so that is given only if some
/// are denied.
fn rights(selector: &Selector) -> Vec<(&'static str, Vec<u8>)> {
    let mut fields = vec![
        ("commands", selector.command_rules().join(&b' ')),
        ("keys", selector.key_rules().join(&b' ')),
        ("channels", selector.channel_rules().join(&b' ')),
    ];
    if let Some(rule) = selector.database_rule() {
        // As with keys and channels, to allow none takes no rule here.
        let shown = if rule.starts_with("db=") { &rule } else { "" };
        fields.push(("databases", shown.into()));
    }
    fields
}

fn put_rights(fields: Vec<(&str, Vec<u8>)>, reply: &mut Reply) {
    for (name, rules) in fields {
        reply.put(name).put(rules.as_slice());
    }
}

fn list(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let lines: Vec<Vec<u8>> = cx.acl.users.iter().map(|user| user.line()).collect();
    reply.send_all(Aggregate::Array, lines.iter().map(Vec::as_slice))
}

fn users(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    reply.send_all(Aggregate::Array, cx.acl.users.names())
}

fn whoami(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    reply.send(cx.client().identity.name())
}

fn setuser(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    acl::set_user(cx, args[2], &args[3..]).map_err(|cause| format!("ERR {cause}"))?;
    reply.ok()
}

fn load(cx: &mut Context, _: Args) -> Progress {
    if cx.config.aclfile.is_empty() {
        return Err(NO_ACL_FILE);
    }

    acl::load_file(cx).then(cx, |cx, loaded| {
        if let Err(cause) = loaded {
            let cause = cause.to_string();
            return Err(Error::quoting("ERR ", cause.as_bytes(), NOTHING_LOADED));
        }
        finished(cx.reply.ok())
    })
}

fn save(cx: &mut Context, _: Args) -> Progress {
    if cx.config.aclfile.is_empty() {
        return Err(NO_ACL_FILE);
    }

    file::save(&cx.config, &cx.acl.users).then(cx, |cx, saved| {
        if let Err(cause) = saved {
            return Err(format!("ERR There was an error trying to save the ACLs: {cause}").into());
        }
        finished(cx.reply.ok())
    })
}

fn log(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let count = match args[2..] {
        [] => DEFAULT_LOG_ENTRIES,
        [word] if word.is("RESET") => {
            cx.acl.log.clear();
            return reply.ok();
        }
        [count] => usize::try_from(count.integer()?.max(0)).unwrap_or(usize::MAX),
        _ => return Err(Error::subcommand(args)),
    };

    let entries = cx.acl.log.entries().take(count);
    reply.array(entries.len());
    for entry in entries {
        put_log_entry(entry, cx.clock.millis(), reply);
    }
    Ok(())
}

fn put_log_entry(entry: &LogEntry, now: Millis, reply: &mut Reply) {
    let refusal = &entry.refusal;
    let age = (now - entry.last_at) as f64 / MILLIS_PER_SECOND;

    reply.map(10);
    reply.put("count").put(entry.count);
    reply.put("reason").put(refusal.reason.name());
    reply.put("context").put(refusal.context.name());
    reply.put("object").put(refusal.object.as_slice());
    reply.put("username").put(refusal.username.as_slice());
    reply.put("age-seconds").put(age);
    reply.put("client-info").put(entry.client.as_str());
    reply.put("entry-id").put(entry.id);
    reply.put("timestamp-created").put(entry.first_at);
    reply.put("timestamp-last-updated").put(entry.last_at);
}
