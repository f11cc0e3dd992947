//! Playing a round on one server, and noting all that can be seen of each request.

use super::generate::Request;
use super::{Round, replies, rules};
use crate::{Client, Kind, Server, Value, request};

const OPTIONS: [&str; 8] = [
    "--crash-log-enabled",
    "no",
    "--crash-memcheck-enabled",
    "no",
    "--enable-debug-command",
    "yes",
    "--proto-max-bulk-len",
    "1mb",
];
/// What follows each request and its digest. The last marks the end of its notifications.
const PROBES: &str = "INFO persistence\r\nPUBLISH end end\r\n";
/// Stands in for `DEBUG DIGEST` where fields expire, since only Redis 8.2 digests that they do.
const DIGEST_SCRIPT: &str = "
    local lines = {}
    for _, key in ipairs(redis.call('KEYS', '*')) do
        local kind = redis.call('TYPE', key).ok
        local head = key .. ' ' .. kind .. ' ' .. math.min(redis.call('PTTL', key), 0) .. ' '
        if kind == 'hash' then
            local all = redis.call('HGETALL', key)
            local names = redis.call('HKEYS', key)
            local times = redis.call('HPTTL', key, 'FIELDS', #names, unpack(names))
            for at, name in ipairs(names) do
                lines[#lines + 1] = head .. math.min(times[at], 0) .. name .. ' ' .. all[2 * at]
            end
        else
            lines[#lines + 1] = head .. redis.call('GET', key)
        end
    end
    for at, line in ipairs(lines) do
        lines[at] = redis.sha1hex(line)
    end
    table.sort(lines)
    return redis.sha1hex(table.concat(lines))";
const CHANGES_FIELD: &str = "rdb_changes_since_last_save";
/// Far more steps than a walk over the data of one round can need.
const MAX_SCAN_STEPS: usize = 100_000;

/// What is compared, in the order of an [`Observation`].
pub(super) const ASPECTS: [&str; 4] = ["reply", "digest", "count of changes", "notifications"];
pub(super) const REPLY: usize = 0;
pub(super) const DIGEST: usize = 1;
pub(super) const CHANGES: usize = 2;
pub(super) const NOTIFICATIONS: usize = 3;

pub(super) struct Observation {
    pub(super) aspects: [Value; ASPECTS.len()],
    /// Whether the request has more than one right outcome.
    pub(super) is_open: bool,
}

impl Observation {
    pub(super) fn reply(&self) -> &Value {
        &self.aspects[REPLY]
    }

    pub(super) fn changes(&self) -> u64 {
        self.aspects[CHANGES].text().parse().expect("a count")
    }
}

pub(super) struct Player {
    server: Server,
    pub(super) client: Client,
    listener: Client,
    pub(super) kind: Kind,
    /// How many changes the server had counted after the last request.
    changes: u64,
}

impl Player {
    pub(super) fn start(kind: Kind) -> Self {
        let server = Server::start(kind, &OPTIONS);
        let client = server.connect();
        let mut listener = server.connect();
        listener.run("PSUBSCRIBE *");
        Self {
            server,
            client,
            listener,
            kind,
            changes: 0,
        }
    }

    /// What it makes of each request. If a peer dies, this stops short and starts it again.
    pub(super) fn play(&mut self, round: &Round) -> Vec<Observation> {
        for words in &round.setup {
            self.client.call(words);
        }
        self.changes = self.client.count(CHANGES_FIELD);

        let digest_request = if round.has_expiring_fields {
            let sha = self.client.call(&["SCRIPT", "LOAD", DIGEST_SCRIPT]).text();
            request(&["EVALSHA_RO", &sha, "0"])
        } else {
            request(&["DEBUG", "DIGEST"])
        };

        // A pipeline ends at a scan, whose walk must be finished before the data changes.
        let mut observations = Vec::new();
        let starts_walk = |request: &Request| rules::cursor_position(request).is_some();
        for pipeline in round.requests.split_inclusive(starts_walk) {
            self.send(pipeline, &digest_request);
            for request in pipeline {
                let Some(observation) = self.observe(request) else {
                    let is_peer = Kind::JUDGES.contains(&self.kind);
                    assert!(is_peer, "Russet died: {}", self.server.log());
                    *self = Self::start(self.kind);
                    return observations;
                };
                observations.push(observation);
            }
        }
        observations
    }

    fn send(&mut self, pipeline: &[Request], digest_request: &[u8]) {
        let mut bytes = Vec::new();
        for (script, _) in pipeline.iter().map(rules::script) {
            bytes.extend(script.iter().flat_map(|words| request(words)));
            bytes.extend(digest_request);
            bytes.extend(PROBES.bytes());
        }
        self.client.send(&bytes);
    }

    /// Reads all that a request which was sent has caused, unless the server has died.
    fn observe(&mut self, request: &Request) -> Option<Observation> {
        let (script, own) = rules::script(request);
        let mut replies = Vec::new();
        for _ in &script {
            replies.push(self.client.try_read()?);
        }
        let digest = self.client.try_read()?;
        assert!(!digest.is_error(), "on {:?}: {digest:?}", self.kind);
        let total: u64 = self.client.try_read()?.field(CHANGES_FIELD).parse().ok()?;
        self.client.try_read()?;

        let changes = Value::Line(':', (total - self.changes).to_string());
        self.changes = total;
        let notifications = replies::normalize_events(request, self.notifications()?);
        if let Some(position) = rules::cursor_position(request) {
            self.finish_walk(request.clone(), position, &mut replies[own])?;
        }

        let reply = replies::normalize(request, &replies, own);
        Some(Observation {
            aspects: [reply, digest, changes, notifications],
            is_open: rules::is_open(request, &replies, own),
        })
    }

    /// The channel and the key of each notification, up to the probe's mark.
    fn notifications(&mut self) -> Option<Vec<Value>> {
        let mut events = Vec::new();
        loop {
            let message = self.listener.try_read()?.items().split_off(2);
            if message[0].bytes() == b"end" {
                return Some(events);
            }
            events.extend(message);
        }
    }

    /// Follows the cursor of a scan's reply to its end, and adds to that reply all that is found.
    fn finish_walk(
        &mut self,
        mut words: Request,
        position: usize,
        reply: &mut Value,
    ) -> Option<()> {
        let Value::Many(_, parts) = reply else {
            return Some(());
        };
        let [cursor, Value::Many(_, found)] = &mut parts[..] else {
            return Some(());
        };

        for _ in 0..MAX_SCAN_STEPS {
            if cursor.bytes() == b"0" {
                return Some(());
            }
            words[position] = cursor.text();
            let mut step = self.client.try_call(&request(&words))?.items();
            found.extend(step.remove(1).items());
            *cursor = step.remove(0);
        }
        panic!("on {:?}, the walk of {words:?} does not end", self.kind);
    }
}
