//! The ACL log: the latest refusals, of which similar ones are counted together.

use std::collections::VecDeque;

use russet_runtime::clock::Millis;

/// How many of the newest entries a refusal may be counted with.
const MERGED_ENTRIES: usize = 10;
/// For how long after its last refusal an entry takes more.
const MERGE_WINDOW: Millis = 60_000;
/// The most bytes of a client's word that an entry keeps.
const MAX_WORD_BYTES: usize = 1024;

/// What was refused, in the order of the `acl_access_denied_*` fields of `INFO`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// A name and a password.
    Auth,
    /// A command.
    Command,
    /// A key.
    Key,
    /// A channel.
    Channel,
    /// A database.
    Database,
    /// A client's certificate, which names no user that is enabled.
    Certificate,
}

impl Reason {
    /// The reason as `ACL LOG` gives it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auth => "auth",
            Self::Command => "command",
            Self::Key => "key",
            Self::Channel => "channel",
            Self::Database => "database",
            Self::Certificate => "tls-cert",
        }
    }
}

/// How the refused command was called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallContext {
    /// By a client's own request.
    TopLevel,
    /// Within a transaction.
    Multi,
    /// By a script.
    Lua,
}

impl CallContext {
    /// The context as `ACL LOG` gives it.
    pub fn name(self) -> &'static str {
        match self {
            Self::TopLevel => "toplevel",
            Self::Multi => "multi",
            Self::Lua => "lua",
        }
    }
}

/// What one entry of the ACL log is about. Equal refusals may be counted together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The kind of thing that was refused.
    pub reason: Reason,
    /// How the command was called.
    pub context: CallContext,
    /// The name of the command, key or channel.
    pub object: Vec<u8>,
    /// The user that was refused, or that the client claimed to be.
    pub username: Vec<u8>,
}

impl Refusal {
    /// Describes a refusal. Long words are cut, since any client can fill the ACL log.
    pub fn new(reason: Reason, context: CallContext, object: &[u8], username: &[u8]) -> Self {
        let cut = |word: &[u8]| word[..word.len().min(MAX_WORD_BYTES)].to_vec();
        Self {
            reason,
            context,
            object: cut(object),
            username: cut(username),
        }
    }
}

/// An entry of `ACL LOG`.
pub struct LogEntry {
    /// How many entries were made before this one.
    pub id: u64,
    /// What was refused.
    pub refusal: Refusal,
    /// How many times that has happened.
    pub count: u64,
    /// The Unix time of the first refusal.
    pub first_at: Millis,
    /// The Unix time of the last refusal.
    pub last_at: Millis,
    /// The line in `CLIENT LIST` of the client that was last refused.
    pub client: String,
}

/// The latest refusals.
#[derive(Default)]
pub struct AclLog {
    /// The newest entry is first.
    entries: VecDeque<LogEntry>,
    next_id: u64,
}

impl AclLog {
    /// Records the refusal of a client, and keeps only the newest `max_len` entries.
    pub fn record(&mut self, refusal: Refusal, client: String, now: Millis, max_len: usize) {
        let entry = match self.take_similar(&refusal, now) {
            Some(earlier) => LogEntry {
                count: earlier.count + 1,
                last_at: now,
                client,
                ..earlier
            },
            None => LogEntry {
                id: self.take_id(),
                refusal,
                count: 1,
                first_at: now,
                last_at: now,
                client,
            },
        };

        self.entries.push_front(entry);
        self.entries.truncate(max_len);
    }

    /// Takes out the recent entry that a refusal is to be counted with, if there is one.
    fn take_similar(&mut self, refusal: &Refusal, now: Millis) -> Option<LogEntry> {
        let mut newest = self.entries.iter().take(MERGED_ENTRIES);
        let index = newest
            .position(|entry| entry.refusal == *refusal && now - entry.last_at <= MERGE_WINDOW)?;
        self.entries.remove(index)
    }

    fn take_id(&mut self) -> u64 {
        let id = self.next_id;
        self.next_id += 1;
        id
    }

    /// The entries, from the newest to the oldest.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = &LogEntry> {
        self.entries.iter()
    }

    /// Forgets every entry. Their ids are not used again.
    pub fn clear(&mut self) {
        self.entries.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROOMY: usize = 128;

    fn refuse(log: &mut AclLog, key: &str, now: Millis, max_len: usize) {
        let refusal = Refusal::new(Reason::Key, CallContext::TopLevel, key.as_bytes(), b"alice");
        log.record(refusal, format!("at {now}"), now, max_len);
    }

    fn ids(log: &AclLog) -> Vec<u64> {
        log.entries().map(|entry| entry.id).collect()
    }

    #[test]
    fn a_repeated_refusal_is_counted_and_comes_first_again() {
        let mut log = AclLog::default();
        refuse(&mut log, "a", 1_000, ROOMY);
        refuse(&mut log, "b", 2_000, ROOMY);
        refuse(&mut log, "a", 3_000, ROOMY);
        assert_eq!(ids(&log), [0, 1]);

        let entry = log.entries().next().unwrap();
        assert_eq!(entry.count, 2);
        assert_eq!(entry.first_at, 1_000);
        assert_eq!(entry.last_at, 3_000);
        assert_eq!(entry.client, "at 3000");
    }

    #[test]
    fn a_refusal_more_than_a_minute_after_the_last_has_its_own_entry() {
        let mut log = AclLog::default();
        refuse(&mut log, "a", 0, ROOMY);
        refuse(&mut log, "a", 60_000, ROOMY);
        assert_eq!(ids(&log), [0]);

        refuse(&mut log, "a", 120_001, ROOMY);
        assert_eq!(ids(&log), [1, 0]);
    }

    #[test]
    fn the_oldest_entries_go_and_no_id_comes_back() {
        let mut log = AclLog::default();
        for key in ["a", "b", "c"] {
            refuse(&mut log, key, 0, 2);
        }
        assert_eq!(ids(&log), [2, 1]);

        log.clear();
        refuse(&mut log, "c", 0, 2);
        assert_eq!(ids(&log), [3]);
    }
}
