//! The commands on the server and its clients that came after Redis 7.2, beside the peer that has
//! them.

mod access;
mod clients;
mod info;
mod logs;
mod shutdown;

use std::collections::BTreeMap;

use russet_tests::{Kind, Server, Value};

/// Checks that both engines reply to some requests as a peer does.
///
/// A request that starts with a name and `> ` is sent on the connection with that name. A reply is
/// compared as `view` shows it.
fn compare(peer: Kind, options: &[&str], requests: &[&str], view: fn(&str, Value) -> String) {
    let play = |kind| {
        let server = Server::start(kind, options);
        let mut clients = BTreeMap::new();

        let mut replies = Vec::new();
        for line in requests {
            let (name, request) = line.split_once("> ").unwrap_or(("", line));
            let client = clients.entry(name).or_insert_with(|| server.connect());
            replies.push(view(request, client.run(request)));
        }
        replies
    };

    let expected = play(peer);
    for kind in Kind::ENGINES {
        let mut different = Vec::new();
        for ((request, ours), theirs) in requests.iter().zip(play(kind)).zip(&expected) {
            if ours != *theirs {
                different.push(format!("{request}: {ours} for {theirs}"));
            }
        }
        assert!(different.is_empty(), "{kind:?}: {different:#?}");
    }
}

/// Shows all of a reply.
fn whole(_: &str, reply: Value) -> String {
    reply.lines().join(" ")
}
