//! `FCALL`, which runs functions, and `FUNCTION`, which manages their libraries.

use russet_codec::{Item, Payload, Version, Writer};
use russet_db::args::PackedArgs;
use russet_runtime::Flow;
use russet_text::glob;

use super::{
    KILL_TIPS, NUMKEYS, READ_ONLY_KEYS, READ_ONLY_RUN_FLAGS, RUN_FLAGS, WRITABLE_KEYS,
    is_flush_mode, parse_call,
};
use crate::admin::prelude::*;
use crate::scripting::libraries::{self, Function, Library, RestorePolicy};
use crate::scripting::{self, RoutineKind, WriteAccess};

/// The name of the only engine for functions.
const ENGINE_NAME: &str = "LUA";

pub(in crate::admin) const COMMANDS: &[Command] = &[
    Command::suspending("fcall", -3, fcall)
        .flags(RUN_FLAGS)
        .keys(WRITABLE_KEYS)
        .traits(&[Traits::MAY_REPLICATE])
        .special(Special::Fcall)
        .since("7.0.0")
        .syntax("function numkeys [key [key ...]] [arg [arg ...]]")
        .summary("Runs a function, with no other command between its own."),
    Command::suspending("fcall_ro", -3, fcall_ro)
        .flags(READ_ONLY_RUN_FLAGS)
        .keys(READ_ONLY_KEYS)
        .special(Special::Fcall)
        .since("7.0.0")
        .syntax("function numkeys [key [key ...]] [arg [arg ...]]")
        .summary("Runs a function that has the flag no-writes."),
    Command::container("function")
        .since("7.0.0")
        .summary("Manages the libraries of functions."),
    Command::server("function|delete", 3, delete)
        .flags(&[WRITE, NOSCRIPT])
        .tips(EVERY_SHARD)
        .since("7.0.0")
        .syntax("library")
        .summary("Removes a library."),
    Command::server("function|dump", 2, dump)
        .flags(&[NOSCRIPT])
        .since("7.0.0")
        .summary("Gives all libraries as a payload for FUNCTION RESTORE."),
    Command::server("function|flush", -2, flush)
        .flags(&[WRITE, NOSCRIPT])
        .tips(EVERY_SHARD)
        .since("7.0.0")
        .syntax("[ASYNC | SYNC]")
        .summary("Removes all libraries."),
    Command::help("function|help", "7.0.0"),
    Command::server("function|kill", 2, kill)
        .flags(&[NOSCRIPT, ALLOW_BUSY])
        .tips(KILL_TIPS)
        .since("7.0.0")
        .summary("Stops a function that is past its time limit and has not written."),
    Command::server("function|list", -2, list)
        .flags(&[NOSCRIPT])
        .tips(UNORDERED)
        .since("7.0.0")
        .syntax("[LIBRARYNAME pattern] [WITHCODE]")
        .summary("Describes the libraries and their functions."),
    Command::suspending("function|load", -3, load)
        .flags(&[WRITE, DENYOOM, NOSCRIPT])
        .tips(EVERY_SHARD)
        .since("7.0.0")
        .syntax("[REPLACE] code")
        .summary("Adds a library, and gives its name."),
    Command::suspending("function|restore", -3, restore)
        .flags(&[WRITE, DENYOOM, NOSCRIPT])
        .tips(EVERY_SHARD)
        .since("7.0.0")
        .syntax("payload [FLUSH | APPEND | REPLACE]")
        .summary("Adds the libraries of a payload, all or none."),
    Command::server("function|stats", 2, stats)
        .flags(&[NOSCRIPT, ALLOW_BUSY])
        .tips(&[
            Tip::NondeterministicOutput,
            Tip::RequestAllShards,
            Tip::ResponseSpecial,
        ])
        .since("7.0.0")
        .summary("Describes the running function, and counts the others."),
];

fn fcall(cx: &mut Context, args: Args) -> Progress {
    run_function(cx, args, WriteAccess::Allowed)
}

fn fcall_ro(cx: &mut Context, args: Args) -> Progress {
    run_function(cx, args, WriteAccess::Denied)
}

fn run_function(cx: &mut Context, args: Args, writes: WriteAccess) -> Progress {
    let Some(function) = cx.scripts.libraries.function(args[1]).cloned() else {
        return Err(Error::new("ERR Function not found"));
    };
    let Ok(key_count) = args[NUMKEYS].integer() else {
        return Err(Error::new("ERR Bad number of keys provided"));
    };

    let mut call = parse_call(cx, args, key_count, writes)?;
    call.request = Some(PackedArgs::new(args));
    scripting::invoke(cx, function, call)
}

fn delete(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cx.scripts.delete_library(args[2])?;
    cx.db.count_changes(1);
    reply.ok()
}

fn flush(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let options = &args[2..];
    if options.len() > 1 {
        return Err(Error::subcommand(args));
    }
    if !is_flush_mode(options) {
        return Err(Error::new(
            "ERR FUNCTION FLUSH only supports SYNC|ASYNC option",
        ));
    }

    cx.scripts.flush_libraries();
    cx.db.count_changes(1);
    reply.ok()
}

fn kill(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    cx.scripts.kill(RoutineKind::Function)?;
    reply.ok()
}

fn load(cx: &mut Context, args: Args) -> Progress {
    let options = &args[2..args.len() - 1];
    let source = args[args.len() - 1];
    if let Some(unknown) = options.iter().find(|word| !word.is("REPLACE")) {
        return Err(Error::quoting("ERR Unknown option given: ", unknown, ""));
    }

    // A replayed request always replaces. The master had no library of that name, so any here is a
    // writable replica's own, and that replica's append-only file then has both requests.
    let policy = if options.is_empty() && !cx.db.is_replaying() {
        RestorePolicy::Append
    } else {
        RestorePolicy::Replace
    };

    let name = cx.scripts.libraries.name_for(source, policy)?;
    cx.reply.put(&*name);
    add_libraries(cx, args, vec![source.into()], policy)
}

fn restore(cx: &mut Context, args: Args) -> Progress {
    let policy = match args[3..] {
        [] => RestorePolicy::Append,
        [word] if word.is("APPEND") => RestorePolicy::Append,
        [word] if word.is("REPLACE") => RestorePolicy::Replace,
        [word] if word.is("FLUSH") => RestorePolicy::Flush,
        [_] => {
            return Err(Error::new(
                "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
            ));
        }
        _ => return Err(Error::subcommand(args)),
    };

    let Some(payload) = Payload::new(args[2]) else {
        return Err(Error::new("ERR DUMP payload version or checksum are wrong"));
    };
    let Ok(sources) = payload.libraries() else {
        return Err(Error::new("ERR given type is not a function"));
    };

    cx.reply.ok()?;
    add_libraries(cx, args, sources, policy)
}

/// Adds libraries, and propagates the request if that succeeds. If it fails, the error takes the
/// place of the reply that has been written.
fn add_libraries(
    cx: &mut Context,
    args: Args,
    sources: Vec<Vec<u8>>,
    policy: RestorePolicy,
) -> Progress {
    let request = PackedArgs::new(args);
    let loaded = libraries::load(cx, sources, policy);

    // Dispatch propagates a request only if it has changed something when its handler returns.
    let is_too_late_for_dispatch = matches!(loaded, Ok(Flow::Suspended(_)));
    loaded.on_success(cx, move |cx, ()| {
        cx.db.count_changes(1);
        cx.db
            .propagate_request(&request.borrow(), is_too_late_for_dispatch);
        done(())
    })
}

fn dump(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let mut writer = Writer::new(Version::V10, cx.db.compresses);
    for library in cx.scripts.libraries.iter() {
        writer.item(Item::Library(&library.source));
    }
    reply.send(&*writer.finish_payload())
}

/// The options of `FUNCTION LIST`.
#[derive(Default)]
struct ListOptions {
    /// The pattern of `LIBRARYNAME`, in lower case.
    pattern: Option<Vec<u8>>,
    with_code: bool,
}

impl ListOptions {
    /// Reads the options, each of which may be given once.
    fn parse(words: Args) -> Result<Self, Error> {
        let mut parsed = Self::default();
        let mut words = Options(words);

        while let Some(option) = words.next() {
            if option.is("WITHCODE") && !parsed.with_code {
                parsed.with_code = true;
            } else if option.is("LIBRARYNAME") && parsed.pattern.is_none() {
                let Some(pattern) = words.next() else {
                    return Err(Error::new("ERR library name argument was not given"));
                };
                parsed.pattern = Some(pattern.to_ascii_lowercase());
            } else {
                return Err(Error::quoting("ERR Unknown argument ", option, ""));
            }
        }
        Ok(parsed)
    }

    fn selects(&self, library: &Library) -> bool {
        match &self.pattern {
            Some(pattern) => glob::matches(pattern, library.name.to_ascii_lowercase().as_bytes()),
            None => true,
        }
    }
}

fn list(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let options = ListOptions::parse(&args[2..])?;
    let libraries = cx.scripts.libraries.iter();
    let listed = Vec::from_iter(libraries.filter(|library| options.selects(library)));

    reply.array(listed.len());
    for library in listed {
        describe_library(library, &options, reply)?;
    }
    Ok(())
}

fn describe_library(library: &Library, options: &ListOptions, reply: &mut Reply) -> Outcome {
    reply.map(if options.with_code { 4 } else { 3 });
    reply.put("library_name").put(&*library.name);
    reply.put("engine").put(ENGINE_NAME);

    reply.put("functions").array(library.functions.len());
    for function in &library.functions {
        describe_function(function, reply)?;
    }

    if options.with_code {
        reply.put("library_code").put(&*library.source);
    }
    Ok(())
}

fn describe_function(function: &Function, reply: &mut Reply) -> Outcome {
    let description = function.description.as_deref();
    let flags = function.flags.names().map(Status);

    reply.map(3);
    reply.put("name").put(&*function.name);
    reply.put("description").put(description);
    reply.put("flags").send_all(Aggregate::Set, flags)
}

fn stats(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    reply.map(2).put("running_script");
    describe_running_function(cx, reply)?;

    let libraries = &cx.scripts.libraries;
    reply.put("engines").map(1).put(ENGINE_NAME).map(2);
    reply.put("libraries_count").put(libraries.iter().len());
    reply.put("functions_count").put(libraries.function_count());
    Ok(())
}

/// Describes the function that is running, if any. A busy script that is no function is an error.
fn describe_running_function(cx: &Context, reply: &mut Reply) -> Outcome {
    let Some(running) = &cx.scripts.running else {
        return reply.send(Null);
    };
    let (Some(function), Some(request)) = (&running.routine, &running.request) else {
        return Err(running.refusal());
    };

    reply.map(3);
    reply.put("name").put(&*function.name);
    reply.put("command");
    reply.send_all(Aggregate::Array, request.borrow())?;
    reply.put("duration_ms");
    reply.send(running.duration_millis(cx.clock.micros()))
}
