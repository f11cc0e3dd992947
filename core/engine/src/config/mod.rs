//! Options: what they are, where they come from, and putting them into effect.

mod options;
mod source;
mod syntax;

pub(crate) use options::{Access, Config, Permit, SETTINGS, find};
use russet_interface::{Answer, BindAddress, Endpoints, Listeners, Task};
use russet_store::{Limits, NodeLimit, PackedLimit};

use crate::context::Context;
use crate::error::Outcome;
use crate::persistence::aof;
use crate::reply::Reply;

impl Config {
    pub(crate) fn listeners(&self) -> Listeners {
        let address = |word: &String| {
            let host = match word.trim_start_matches('-') {
                "*" => "0.0.0.0",
                "::*" => "::",
                host => host,
            };
            BindAddress { host: host.into(), optional: word.starts_with('-') }
        };
        Listeners {
            addresses: self.bind.iter().filter(|_| self.port != 0).map(address).collect(),
            port: self.port,
            backlog: self.tcp_backlog,
            keepalive: self.tcp_keepalive,
            unix_socket: non_empty(&self.unixsocket),
            unix_permissions: self.unixsocketperm,
        }
    }

    /// The absolute path of a file in the working folder.
    pub(crate) fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.dir.trim_end_matches('/'))
    }

    pub(crate) fn ticks_per_second(&self) -> u64 {
        self.hz.clamp(1, 500)
    }

    fn limits(&self) -> Limits {
        let size = |number: u64| usize::try_from(number).unwrap_or(usize::MAX);
        let packed = |entries, value| PackedLimit { entries: size(entries), value: size(value) };
        Limits {
            hash: packed(self.hash_entries, self.hash_value),
            set: packed(self.set_entries, self.set_value),
            integer_set: size(self.intset_entries),
            sorted_set: packed(self.zset_entries, self.zset_value),
            list: self.list_size,
            stream: NodeLimit {
                entries: size(self.stream_entries),
                bytes: size(self.stream_bytes),
            },
        }
    }

    /// What the host must do for these options, in order.
    fn tasks(&self) -> [Task; 3] {
        [
            Task::ChangeDirectory(self.dir.clone()),
            Task::OpenLog(non_empty(&self.logfile)),
            Task::Listen(self.listeners()),
        ]
    }
}

fn non_empty(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| text.into())
}

impl Permit {
    pub(crate) fn allows(self, client: &Endpoints) -> bool {
        let is_local =
            client.unix || client.remote.starts_with("127.") || client.remote.starts_with("[::1]");
        self == Self::Everybody || (self == Self::Local && is_local)
    }
}

/// Puts the options into effect, where they differ from `old`. The error is the host's cause.
pub(crate) fn apply(cx: &mut Context, old: Option<&Config>, reply: &mut Reply) -> Outcome {
    cx.log.threshold = cx.config.loglevel;
    cx.db.set_limits(cx.config.limits());
    cx.db.max_string_len = cx.config.proto_max_bulk_len;
    cx.db.max_sparse_len = cx.config.hll_sparse_max_bytes;
    (cx.db.rdb_version, cx.db.compresses) = (cx.config.rdb_version, cx.config.rdbcompression);
    cx.db.feed.has_timestamps = cx.config.aof_timestamp_enabled;
    let mut tasks = cx.config.tasks().to_vec();
    tasks.retain(|task| old.is_none_or(|old| !old.tasks().contains(task)));
    let (performed, old) = (perform_all(cx, tasks.into_iter()), old.cloned());
    cx.after(performed, reply, move |cx, performed, reply| {
        performed?;
        old.map_or(Ok(()), |old| aof::reconfigure(cx, &old, reply))
    })
}

fn perform_all(cx: &mut Context, mut tasks: std::vec::IntoIter<Task>) -> Outcome {
    let Some(task) = tasks.next() else { return Ok(()) };
    cx.perform(task, |cx, result, _| {
        if let Answer::Directory(absolute) = result? {
            cx.config.dir = absolute;
        }
        perform_all(cx, tasks)
    })
}
