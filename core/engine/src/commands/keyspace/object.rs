//! How values are stored.

use russet_store::Entry;

use crate::commands::prelude::*;

const fn about_key(
    name: &'static str,
    handler: fn(&mut Db, Args, &mut Reply) -> Outcome,
) -> Command {
    const KEY: &[Keys] = &[Keys::at(2, "RO")];
    Command::data(name, 3, handler).flags("readonly").keys(KEY).tips(UNSTABLE)
}

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::container("object").doc("2.2.3", "", "Tells how values are stored."),
    about_key("object|encoding", |db, args, reply| reply.send(db.inspect(args[2]).map(Entry::encoding)))
        .doc("2.2.3", "key", "Gives Redis's name for the way that a value is stored."),
    about_key("object|freq", freq)
        .doc("4.0.0", "key", "Gives how often a key is used, under an LFU policy."),
    about_key("object|idletime", idletime)
        .doc("2.2.3", "key", "Gives the seconds since a key was last used."),
    about_key("object|refcount", |db, args, reply| reply.send(db.inspect(args[2]).map(|_| 1)))
        .doc("2.2.3", "key", "Gives 1, since keys never share a value."),
    Command::help("object|help", "6.2.0"),
];

fn idletime(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let clock = db.access_clock();
    reply.send(db.inspect(args[2]).map(|entry| u64::from(entry.idle_seconds(clock))))
}

fn freq(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    if db.inspect(args[2]).is_none() {
        return reply.send(Null);
    }
    Err(Error::new(
        "ERR An LFU maxmemory policy is not selected, access frequency not tracked. Please note that \
         when switching between policies at runtime LRU and LFU data will take some time to adjust.",
    ))
}
