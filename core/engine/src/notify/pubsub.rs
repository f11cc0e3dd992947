//! Which clients have subscribed to what, and sending them messages.

use std::collections::{BTreeMap, BTreeSet};

use russet_db::Change;
use russet_db::reply::Reply;
use russet_interface::Connection;
use russet_resp::Aggregate;
use russet_text::glob;
use russet_text::integer::Digits;

use super::prefixes::prefixes_of;
use super::queues::{ClientQueues, entry_bytes};
use crate::clients::Clients;

/// The letter of `notify-keyspace-events` that enables the `__keyspace@` channels.
const KEYSPACE_LETTER: u8 = b'K';
/// The letter of `notify-keyspace-events` that enables the `__keyevent@` channels.
const KEYEVENT_LETTER: u8 = b'E';

/// The kinds of things that a client can subscribe to. Each kind has its own names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    Channel,
    Pattern,
    ShardChannel,
}

impl Topic {
    pub(crate) const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::ShardChannel];

    /// The letter that goes before `subscribe` and `unsubscribe`.
    pub(crate) fn prefix(self) -> &'static str {
        match self {
            Self::Channel => "",
            Self::Pattern => "p",
            Self::ShardChannel => "s",
        }
    }
}

/// One client's subscriptions.
#[derive(Default)]
struct Subscriptions {
    /// The names of each kind.
    names: [BTreeSet<Vec<u8>>; Topic::ALL.len()],
    /// An estimate of the memory that the subscriptions take.
    bytes: usize,
}

#[derive(Default)]
pub(crate) struct PubSub {
    /// For each kind, the subscribers of each name. A client's rank is its connection.
    queues: [ClientQueues; Topic::ALL.len()],
    /// The patterns that have subscribers, by their [`literal_start`].
    patterns: BTreeMap<Vec<u8>, BTreeSet<Vec<u8>>>,
    /// The clients that have any subscription.
    subscriptions: BTreeMap<Connection, Subscriptions>,
}

impl PubSub {
    /// Whether no client has any subscription.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.subscriptions.is_empty()
    }

    #[inline]
    pub(crate) fn is_subscriber(&self, connection: Connection) -> bool {
        !self.is_idle() && self.subscriptions.contains_key(&connection)
    }

    /// How many clients have any subscription.
    pub(crate) fn subscriber_count(&self) -> usize {
        self.subscriptions.len()
    }

    /// The subscribers of each name of one kind.
    pub(crate) fn roster(&self, topic: Topic) -> &ClientQueues {
        &self.queues[topic as usize]
    }

    /// How many subscriptions of one kind a client has.
    pub(crate) fn count(&self, connection: Connection, topic: Topic) -> usize {
        match self.subscriptions.get(&connection) {
            Some(subscriptions) => subscriptions.names[topic as usize].len(),
            None => 0,
        }
    }

    /// The names of one kind that a client has subscribed to.
    pub(crate) fn names(&self, connection: Connection, topic: Topic) -> Vec<Vec<u8>> {
        let Some(subscriptions) = self.subscriptions.get(&connection) else {
            return Vec::new();
        };
        let names = &subscriptions.names[topic as usize];
        names.iter().cloned().collect()
    }

    /// An estimate of the memory that a client's subscriptions take.
    pub(crate) fn bytes(&self, connection: Connection) -> usize {
        self.subscriptions
            .get(&connection)
            .map_or(0, |subscriptions| subscriptions.bytes)
    }

    pub(crate) fn subscribe(&mut self, connection: Connection, topic: Topic, name: &[u8]) {
        self.queues[topic as usize].add(name, connection.into(), connection);
        if topic == Topic::Pattern {
            let alike = self.patterns.entry(literal_start(name).to_vec());
            alike.or_default().insert(name.to_vec());
        }

        let subscriptions = self.subscriptions.entry(connection).or_default();
        let is_new = subscriptions.names[topic as usize].insert(name.to_vec());
        if is_new {
            subscriptions.bytes += entry_bytes(name);
        }
    }

    pub(crate) fn unsubscribe(&mut self, connection: Connection, topic: Topic, name: &[u8]) {
        self.leave_queue(connection, topic, name);
        let Some(subscriptions) = self.subscriptions.get_mut(&connection) else {
            return;
        };

        let was_subscribed = subscriptions.names[topic as usize].remove(name);
        if was_subscribed {
            subscriptions.bytes -= entry_bytes(name);
        }
        if subscriptions.names.iter().all(BTreeSet::is_empty) {
            self.subscriptions.remove(&connection);
        }
    }

    /// Ends all of a client's subscriptions.
    pub(crate) fn remove(&mut self, connection: Connection) {
        let Some(subscriptions) = self.subscriptions.remove(&connection) else {
            return;
        };
        for topic in Topic::ALL {
            for name in &subscriptions.names[topic as usize] {
                self.leave_queue(connection, topic, name);
            }
        }
    }

    /// Takes a client out of a name's queue, and forgets a pattern that has no other subscriber.
    fn leave_queue(&mut self, connection: Connection, topic: Topic, name: &[u8]) {
        let queues = &mut self.queues[topic as usize];
        queues.remove(name, connection.into());
        if topic != Topic::Pattern || queues.contains(name) {
            return;
        }

        let start = literal_start(name);
        if let Some(alike) = self.patterns.get_mut(start) {
            alike.remove(name);
            if alike.is_empty() {
                self.patterns.remove(start);
            }
        }
    }

    /// Sends a message on a channel or a shard channel, and returns how many copies were sent.
    pub(crate) fn publish(
        &self,
        clients: &mut Clients,
        topic: Topic,
        channel: &[u8],
        message: &[u8],
    ) -> usize {
        // Patterns do not match shard channels.
        if topic == Topic::ShardChannel {
            return self.deliver(clients, topic, channel, &[b"smessage", channel, message]);
        }

        let mut copies = self.deliver(clients, topic, channel, &[b"message", channel, message]);
        for pattern in prefixes_of(&self.patterns, channel).flat_map(|(_, alike)| alike) {
            if glob::matches(pattern, channel) {
                let words = [b"pmessage", &pattern[..], channel, message];
                copies += self.deliver(clients, Topic::Pattern, pattern, &words);
            }
        }
        copies
    }

    /// Pushes some words to each subscriber of a name, and returns how many subscribers there are.
    fn deliver(&self, clients: &mut Clients, topic: Topic, name: &[u8], words: &[&[u8]]) -> usize {
        let queue = self.roster(topic).queue(name);
        let subscribers = queue.len();

        // For several subscribers, the words are encoded only once.
        let mut encoded = Reply::default();
        if subscribers > 1 {
            put_words(&mut encoded, words);
        }

        for connection in queue {
            clients.push(connection, |out| {
                out.begin(Aggregate::Push, words.len());
                if subscribers > 1 {
                    out.bytes.extend_from_slice(&encoded.bytes);
                } else {
                    put_words(out, words);
                }
            });
        }
        subscribers
    }

    /// Publishes the keyspace notifications of a change, as far as they are `enabled` by the
    /// letters of `notify-keyspace-events`.
    pub(crate) fn notify_keyspace_event(
        &self,
        clients: &mut Clients,
        enabled: &[u8],
        change: &Change,
    ) {
        if !change.event.is_enabled_by(enabled) {
            return;
        }
        let event = change.event.name.as_bytes();

        if enabled.contains(&KEYSPACE_LETTER) {
            let channel = notification_channel("keyspace", change.database, change.key);
            self.publish(clients, Topic::Channel, &channel, event);
        }
        if enabled.contains(&KEYEVENT_LETTER) {
            let channel = notification_channel("keyevent", change.database, event);
            self.publish(clients, Topic::Channel, &channel, change.key);
        }
    }
}

fn put_words(out: &mut Reply, words: &[&[u8]]) {
    for &word in words {
        out.put(word);
    }
}

/// What every channel that matches a pattern starts with.
fn literal_start(pattern: &[u8]) -> &[u8] {
    let len = pattern.iter().position(|byte| b"*?[\\".contains(byte));
    &pattern[..len.unwrap_or(pattern.len())]
}

/// The name of a channel such as `__keyevent@0__:del`.
fn notification_channel(family: &str, database: usize, subject: &[u8]) -> Vec<u8> {
    let database = Digits::new(database as i64);
    [b"__", family.as_bytes(), b"@", &database, b"__:", subject].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clients::testing::{clients, take_output};

    #[test]
    fn a_message_reaches_its_channel_and_matching_patterns_but_no_shard_channel() {
        let mut clients = clients(3);
        let mut pubsub = PubSub::default();
        pubsub.subscribe(1, Topic::Channel, b"news");
        pubsub.subscribe(2, Topic::Pattern, b"n*");
        pubsub.subscribe(2, Topic::Pattern, b"x*");
        pubsub.subscribe(3, Topic::ShardChannel, b"news");

        let copies = pubsub.publish(&mut clients, Topic::Channel, b"news", b"hi");

        assert_eq!(copies, 2);
        assert_eq!(take_output(&mut clients, 1), "*3 $7 message $4 news $2 hi");
        assert_eq!(
            take_output(&mut clients, 2),
            "*4 $8 pmessage $2 n* $4 news $2 hi"
        );
        assert_eq!(take_output(&mut clients, 3), "");
    }

    #[test]
    fn a_client_is_a_subscriber_until_its_last_subscription_ends() {
        let mut pubsub = PubSub::default();
        pubsub.subscribe(1, Topic::Channel, b"news");
        pubsub.subscribe(1, Topic::Channel, b"news");
        pubsub.subscribe(1, Topic::Pattern, b"news");

        pubsub.unsubscribe(1, Topic::Channel, b"news");
        pubsub.unsubscribe(1, Topic::Channel, b"other");
        assert!(pubsub.is_subscriber(1));
        assert_eq!(pubsub.bytes(1), entry_bytes(b"news"));

        pubsub.unsubscribe(1, Topic::Pattern, b"news");
        assert!(pubsub.is_idle());
        assert_eq!(pubsub.roster(Topic::Pattern).names().len(), 0);
    }
}
