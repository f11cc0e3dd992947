//! One master, replica or other sentinel: what is known of it, and the requests that it is sent.

use russet_resp::reply::Element;
use russet_runtime::clock::Millis;

use crate::Env;
use crate::address::{InstanceAddress, Resolution};
use crate::election::Opinion;
use crate::failover::Reconfiguration;
use crate::hello::HELLO_CHANNEL;
use crate::hostnames::HostnameChange;
use crate::info::InfoReport;
use crate::link::{InstanceLink, RequestKind};
use crate::local::LocalSentinel;
use crate::settings::{MasterSettings, SentinelOptions};

/// How the replies to `PING` start that show an instance to be available.
const VALID_PING_REPLIES: [&[u8]; 3] = [b"PONG", b"LOADING", b"MASTERDOWN"];
/// After how many publish periods without even its own hello a sentinel subscribes again.
const MAX_SILENT_PUBLISH_PERIODS: Millis = 3;
/// How many info periods, beyond `down-after-milliseconds`, a master may report to be a replica.
const MAX_DEMOTED_INFO_PERIODS: Millis = 2;
/// How many characters of this sentinel's id go into the names of its connections.
const CLIENT_NAME_ID_LEN: usize = 8;

/// What an instance is to a monitored master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InstanceRole {
    /// The master itself.
    Master,
    /// A replica of the master.
    Replica,
    /// Another sentinel that monitors the master.
    Sentinel,
}

impl InstanceRole {
    /// The word for the role in events and in flags.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Master => "master",
            Self::Replica => "slave",
            Self::Sentinel => "sentinel",
        }
    }
}

/// When an instance was pinged, and when it replied.
pub(crate) struct Pings {
    /// When the oldest ping that has had no valid reply was sent.
    pub(crate) unanswered_since: Option<Millis>,
    last_sent_at: Millis,
    pub(crate) last_reply_at: Millis,
    pub(crate) last_valid_reply_at: Millis,
}

impl Pings {
    fn handle_reply(&mut self, now: Millis, reply: &[u8]) {
        self.last_reply_at = now;

        if VALID_PING_REPLIES.iter().any(|it| reply.starts_with(it)) {
            self.last_valid_reply_at = now;
            self.unanswered_since = None;
        }
    }
}

/// A master, a replica or another sentinel.
pub(crate) struct Instance {
    /// The role that this sentinel's configuration gives the instance.
    pub(crate) role: InstanceRole,
    pub(crate) address: InstanceAddress,
    /// A server's run id, or a sentinel's id.
    pub(crate) run_id: Option<String>,

    pub(crate) command_link: InstanceLink,
    /// The subscription to a server's hello channel. Another sentinel has none.
    pubsub_link: InstanceLink,
    /// The hello messages that have come through this server, and have yet to be handled.
    pub(crate) hellos: Vec<String>,
    pub(crate) hello_sent_at: Millis,
    /// When a hello last came from this instance, if it is a sentinel.
    pub(crate) hello_received_at: Millis,

    pub(crate) pings: Pings,
    /// Since when the instance is subjectively down.
    pub(crate) sdown_since: Option<Millis>,
    /// When the instance last became subjectively down, even if it is up again.
    pub(crate) last_sdown_at: Millis,
    pub(crate) is_script_kill_sent: bool,
    /// When a master was found to have restarted, until it has loaded its data.
    pub(crate) rebooted_at: Option<Millis>,

    pub(crate) info: InfoReport,
    /// A reply to `INFO` that has yet to be handled.
    pub(crate) new_info: Option<InfoReport>,
    /// The role that the instance gives itself in `INFO`.
    pub(crate) reported_role: InstanceRole,
    pub(crate) reported_role_since: Millis,
    /// When the instance last reported another role or master, or was told to follow one.
    pub(crate) replication_changed_at: Millis,

    /// How far a replica is with following the replica that a failover has promoted.
    pub(crate) reconfiguration: Option<Reconfiguration>,
    /// What another sentinel has said of the master.
    pub(crate) opinion: Opinion,
}

impl Instance {
    pub(crate) fn new(role: InstanceRole, address: InstanceAddress, now: Millis) -> Self {
        // An instance that can never be reached must go down too, so it starts as if just pinged.
        let pings = Pings {
            unanswered_since: Some(now),
            last_sent_at: 0,
            last_reply_at: now,
            last_valid_reply_at: now,
        };

        Self {
            role,
            address,
            run_id: None,
            command_link: InstanceLink::default(),
            pubsub_link: InstanceLink::default(),
            hellos: Vec::new(),
            hello_sent_at: 0,
            hello_received_at: now,
            pings,
            sdown_since: None,
            last_sdown_at: 0,
            is_script_kill_sent: false,
            rebooted_at: None,
            info: InfoReport::default(),
            new_info: None,
            reported_role: role,
            reported_role_since: now,
            replication_changed_at: now,
            reconfiguration: None,
            opinion: Opinion::default(),
        }
    }

    /// The name of a sentinel, which is its id, or of a replica, which is its address.
    pub(crate) fn name(&self, options: &SentinelOptions) -> String {
        if self.is_sentinel()
            && let Some(id) = &self.run_id
        {
            return id.clone();
        }

        let host = self.address.announced_host(options);
        let port = self.address.port;
        if host.contains(':') {
            format!("[{host}]:{port}")
        } else {
            format!("{host}:{port}")
        }
    }

    pub(crate) fn is_sentinel(&self) -> bool {
        self.role == InstanceRole::Sentinel
    }

    pub(crate) fn is_sdown(&self) -> bool {
        self.sdown_since.is_some()
    }

    /// Whether every link that the instance should have is open.
    pub(crate) fn is_connected(&self) -> bool {
        let is_subscribed =
            self.pubsub_link.is_open() && !self.pubsub_link.is_pending(RequestKind::Subscribe);
        self.command_link.is_open() && (self.is_sentinel() || is_subscribed)
    }

    pub(crate) fn is_reachable(&self) -> bool {
        !self.is_sdown() && self.is_connected()
    }

    /// Whether this sentinel, on its own, has reason to take the instance for down.
    pub(crate) fn seems_down(
        &self,
        local: &LocalSentinel,
        settings: &MasterSettings,
        now: Millis,
    ) -> bool {
        let is_silent = match self.pings.unanswered_since {
            Some(since) => now - since > settings.down_after,
            None if self.is_connected() => false,
            None => now - self.pings.last_valid_reply_at > settings.down_after,
        };

        let demotion_limit = settings.down_after + MAX_DEMOTED_INFO_PERIODS * local.periods.info;
        let is_demoted = self.role == InstanceRole::Master
            && self.reported_role == InstanceRole::Replica
            && now - self.reported_role_since > demotion_limit;

        let is_slow_to_load = self
            .rebooted_at
            .is_some_and(|rebooted_at| now - rebooted_at > settings.reboot_down_after);

        is_silent || is_demoted || is_slow_to_load
    }

    /// Drops both links, which the next tick dials again, as with a new password.
    pub(crate) fn disconnect(&mut self) {
        self.command_link = InstanceLink::default();
        self.pubsub_link = InstanceLink::default();
    }

    /// Follows the instance's host name to its new IP address, or notes that it has none.
    pub(crate) fn handle_hostname_change(&mut self, change: &HostnameChange) {
        let Some(ip) = &change.ip else {
            self.address.resolution = Resolution::Unresolved;
            return;
        };
        self.address.resolution = Resolution::Resolved;

        // Whatever still answers at the old IP address is another server.
        let is_linked_there = self.command_link.remote_ip().as_ref() == Some(ip);
        if change.has_moved && !is_linked_there {
            self.disconnect();
        }
        if !self.command_link.is_open() {
            self.address.ip.clone_from(ip);
        }
    }

    /// Replaces the links that are missing or stuck, and sends a ping if one is due.
    pub(crate) fn reconnect_and_ping(
        &mut self,
        local: &mut LocalSentinel,
        env: &mut Env,
        settings: &MasterSettings,
    ) {
        let now = env.now;
        if self.address.is_hostname() && local.options.resolves_hostnames {
            local.hostnames.mark_used(&self.address.host);
        }
        self.close_stuck_links(local, settings, now);

        let needs_command_link = self.command_link.should_dial(local, now);
        if needs_command_link {
            self.command_link = self.connect(local, env, settings, "cmd");
        }
        if !self.is_sentinel() && self.pubsub_link.should_dial(local, now) {
            self.pubsub_link = self.connect(local, env, settings, "pubsub");
            let request = ["SUBSCRIBE", HELLO_CHANNEL];
            self.pubsub_link
                .send(settings, RequestKind::Subscribe, &request);
        }

        let period = local.periods.ping.min(settings.down_after) as u64;
        let is_ping_due = now.abs_diff(self.pings.last_reply_at) > period
            && now.abs_diff(self.pings.last_sent_at) > period / 2;
        if needs_command_link || is_ping_due {
            self.ping(settings, now);
        }
    }

    /// Closes each link that has gone quiet, since the fault may be in the connection alone.
    fn close_stuck_links(&mut self, local: &LocalSentinel, settings: &MasterSettings, now: Millis) {
        let is_old = |link: &InstanceLink| now - link.dialled_at > local.periods.min_link_reconnect;

        if let Some(since) = self.pings.unanswered_since {
            let silence = now - since.max(self.pings.last_reply_at);
            if is_old(&self.command_link) && silence > settings.down_after / 2 {
                self.command_link.close();
            }
        }

        let silence = now - self.pubsub_link.last_activity_at;
        let max_silence = MAX_SILENT_PUBLISH_PERIODS * local.periods.publish;
        if is_old(&self.pubsub_link) && silence > max_silence {
            self.pubsub_link.close();
        }
    }

    /// Dials the instance, authenticates, and gives the connection a name that ends in `purpose`.
    fn connect(
        &self,
        local: &LocalSentinel,
        env: &mut Env,
        settings: &MasterSettings,
        purpose: &str,
    ) -> InstanceLink {
        let mut link = InstanceLink::default();
        link.dial(local, env, settings, &self.address);

        // Without `sentinel-pass`, all sentinels are taken to have the password of this one.
        let options = &local.options;
        let auth = if !self.is_sentinel() {
            auth_request(&settings.auth_user, &settings.auth_password)
        } else if options.sentinel_password.is_empty() {
            auth_request("", &env.config.requirepass)
        } else {
            auth_request(&options.sentinel_user, &options.sentinel_password)
        };
        if let Some(request) = auth {
            link.send(settings, RequestKind::Other, &request);
        }

        let name = format!("sentinel-{}-{purpose}", &local.id[..CLIENT_NAME_ID_LEN]);
        link.send(settings, RequestKind::Other, &["CLIENT", "SETNAME", &name]);
        link
    }

    fn ping(&mut self, settings: &MasterSettings, now: Millis) {
        let link = &mut self.command_link;
        let is_sent = link.send(settings, RequestKind::Ping, &["PING"]);
        if is_sent {
            self.pings.last_sent_at = now;
            self.pings.unanswered_since.get_or_insert(now);
        }
    }

    pub(crate) fn request_info(&mut self, settings: &MasterSettings) {
        let link = &mut self.command_link;
        link.send(settings, RequestKind::Info, &["INFO"]);
    }

    /// Tells a server to replicate `master`, or to be a master if there is none, and asks for its
    /// `INFO`. Returns whether the server could be told.
    pub(crate) fn send_replicaof(
        &mut self,
        options: &SentinelOptions,
        settings: &MasterSettings,
        master: Option<&InstanceAddress>,
    ) -> bool {
        let port;
        let replicaof = match master {
            Some(master) => {
                port = master.port.to_string();
                ["SLAVEOF", master.announced_host(options), &port]
            }
            None => ["SLAVEOF", "NO", "ONE"],
        };

        // The server is to keep its role over a restart, and its clients are to ask a sentinel for
        // the master again.
        let transaction: [&[&str]; 6] = [
            &["MULTI"],
            &replicaof,
            &["CONFIG", "REWRITE"],
            &["CLIENT", "KILL", "TYPE", "normal"],
            &["CLIENT", "KILL", "TYPE", "pubsub"],
            &["EXEC"],
        ];
        let link = &mut self.command_link;
        let is_open = link.is_open();
        if is_open {
            for request in transaction {
                link.send(settings, RequestKind::Other, request);
            }
        }

        self.request_info(settings);
        is_open
    }

    /// Tells a master to hand its role to a replica. Returns whether the master could be told.
    pub(crate) fn send_failover(
        &mut self,
        settings: &MasterSettings,
        replica: &InstanceAddress,
    ) -> bool {
        // The master holds the hellos of sentinels while it waits, and so their pings too. It must
        // give up before they find it down, and before this sentinel stops watching for the result.
        let timeout = (settings.down_after.min(settings.failover_timeout) / 2).max(1);

        let port = replica.port.to_string();
        let request = [
            "FAILOVER",
            "TO",
            &replica.host,
            &port,
            "TIMEOUT",
            &timeout.to_string(),
        ];
        self.command_link
            .send(settings, RequestKind::Other, &request)
    }

    /// Takes the replies that have come on the command link.
    pub(crate) fn read_replies(&mut self, settings: &MasterSettings, now: Millis) {
        let link = &mut self.command_link;
        let was_open = link.is_open();

        let mut is_busy = false;
        link.read_replies(now, |kind, reply| match (kind, reply) {
            (Some(RequestKind::Ping), [Element::Status(text) | Element::Error(text)]) => {
                self.pings.handle_reply(now, text);
                if text.starts_with(b"PONG") {
                    self.rebooted_at = None;
                }
                is_busy = text.starts_with(b"BUSY");
            }
            (Some(RequestKind::Info), [Element::Bulk(bytes)]) => {
                let text = String::from_utf8_lossy(bytes).into_owned();
                self.new_info = Some(InfoReport::new(text, now));
            }
            (Some(RequestKind::IsMasterDown), _) => self.opinion.handle_reply(now, reply),
            _ => {}
        });

        // A server that is down only because a script is stuck may be brought back.
        if is_busy && self.sdown_since.is_some() && !self.is_script_kill_sent {
            self.is_script_kill_sent = true;
            link.send(settings, RequestKind::Other, &["SCRIPT", "KILL"]);
        }

        // A name may have several IP addresses, and the one that answers is the one to announce.
        if !was_open && let Some(ip) = link.remote_ip() {
            self.address.ip = ip;
        }
    }

    /// Takes the messages that have come on the pub/sub link.
    pub(crate) fn read_hellos(&mut self, now: Millis) {
        let link = &mut self.pubsub_link;

        let mut is_refused = false;
        link.read_replies(now, |kind, reply| match (kind, reply) {
            (Some(RequestKind::Subscribe), [Element::Error(_)]) => is_refused = true,
            (None, [_, Element::Bulk(b"message"), _, Element::Bulk(hello)]) => {
                self.hellos.push(String::from_utf8_lossy(hello).into());
            }
            _ => {}
        });

        if is_refused {
            link.close();
        }
    }
}

/// The `AUTH` request for a user and a password, of which either may be empty.
fn auth_request<'a>(user: &'a str, password: &'a str) -> Option<Vec<&'a str>> {
    if password.is_empty() {
        None
    } else if user.is_empty() {
        Some(vec!["AUTH", password])
    } else {
        Some(vec!["AUTH", user, password])
    }
}
