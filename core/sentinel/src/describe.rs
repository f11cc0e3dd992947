//! What a sentinel tells its clients: the fields of `SENTINEL MASTER` and the like, and of `INFO`.

use russet_runtime::clock::Millis;

use crate::Sentinel;
use crate::error::CommandError;
use crate::failover::{Failover, FailoverCause, Reconfiguration};
use crate::info::MILLIS_PER_SECOND;
use crate::instance::{Instance, InstanceRole};
use crate::local::LocalSentinel;
use crate::master::MonitoredMaster;
use crate::scripts::{ScriptJob, ScriptState};
use crate::settings::{CLIENT_RECONFIG_SCRIPT, NOTIFICATION_SCRIPT};

// The bits of `sentinel_simulate_failure_flags`.
const CRASH_AFTER_ELECTION_BIT: u8 = 1 << 0;
const CRASH_AFTER_PROMOTION_BIT: u8 = 1 << 1;

/// The fields of a reply that is a map of texts.
#[derive(Debug, Default)]
pub struct Description {
    /// Each name and its value. The order is Redis's, since some clients read by position.
    pub fields: Vec<(&'static str, String)>,
}

impl Description {
    pub(crate) fn add(&mut self, name: &'static str, value: impl ToString) {
        self.fields.push((name, value.to_string()));
    }
}

/// One master's part of the reply to `SENTINEL INFO-CACHE`.
pub struct InfoCache<'a> {
    /// The name of the master.
    pub name: &'a str,
    /// The last `INFO` of the master, and then of each replica.
    pub servers: Vec<CachedInfo<'a>>,
}

/// The last `INFO` of one server.
#[derive(Default)]
pub struct CachedInfo<'a> {
    /// How old the text is, or 0 if there is none.
    pub age: Millis,
    /// The server's reply, if it has given one.
    pub text: Option<&'a str>,
}

/// One script's part of the reply to `SENTINEL PENDING-SCRIPTS`.
pub struct PendingScript<'a> {
    /// The path of the script, and then its arguments.
    pub argv: &'a [String],
    /// The fields that follow `argv`.
    pub description: Description,
}

impl Sentinel {
    /// `SENTINEL MYID`.
    pub fn id(&self) -> &str {
        &self.local.id
    }

    /// The names of the monitored masters, in order.
    pub fn master_names(&self) -> impl Iterator<Item = &str> {
        self.masters.keys().map(String::as_str)
    }

    /// `SENTINEL GET-MASTER-ADDR-BY-NAME`: the host and port that clients should write to.
    pub fn master_address(&self, name: &[u8]) -> Option<(&str, u16)> {
        let address = self.master_named(name).ok()?.current_address();
        Some((address.announced_host(&self.local.options), address.port))
    }

    /// `SENTINEL MASTER`.
    pub fn describe_master(&self, name: &[u8], now: Millis) -> Result<Description, CommandError> {
        let master = self.master_named(name)?;
        Ok(master.describe(&self.local, master.master(), now))
    }

    /// `SENTINEL MASTERS`.
    pub fn describe_masters(&self, now: Millis) -> Vec<Description> {
        self.masters
            .values()
            .map(|master| master.describe(&self.local, master.master(), now))
            .collect()
    }

    /// `SENTINEL REPLICAS` and `SENTINEL SENTINELS`: a master's instances that have a role.
    pub fn describe_instances(
        &self,
        name: &[u8],
        role: InstanceRole,
        now: Millis,
    ) -> Result<Vec<Description>, CommandError> {
        let master = self.master_named(name)?;
        let descriptions = master
            .with_role(role)
            .filter(|instance| instance.info.is_announced())
            .map(|instance| master.describe(&self.local, instance, now));
        Ok(descriptions.collect())
    }

    /// `SENTINEL INFO-CACHE`. Names that no master has are left out.
    pub fn info_cache(&self, names: &[&[u8]], now: Millis) -> Vec<InfoCache<'_>> {
        self.masters
            .values()
            .filter(|master| names.contains(&master.name.as_bytes()))
            .map(|master| InfoCache {
                name: &master.name,
                servers: master.servers().map(|it| cached_info(it, now)).collect(),
            })
            .collect()
    }

    /// `SENTINEL PENDING-SCRIPTS`.
    pub fn pending_scripts(&self, now: Millis) -> Vec<PendingScript<'_>> {
        let jobs = &self.local.scripts.jobs;
        jobs.iter().map(|job| pending_script(job, now)).collect()
    }

    /// The fields of the Sentinel section of `INFO`, apart from those of each master.
    pub fn info_fields(&self, now: Millis) -> Description {
        let local = &self.local;
        let tilt_seconds = match local.timer.tilt_since {
            Some(since) => (now - since) / MILLIS_PER_SECOND,
            None => -1,
        };

        let mut failure_flags = 0;
        if local.simulated_failures.after_election {
            failure_flags |= CRASH_AFTER_ELECTION_BIT;
        }
        if local.simulated_failures.after_promotion {
            failure_flags |= CRASH_AFTER_PROMOTION_BIT;
        }

        let mut info = Description::default();
        info.add("sentinel_masters", self.masters.len());
        info.add("sentinel_tilt", u8::from(local.is_in_tilt()));
        info.add("sentinel_tilt_since_seconds", tilt_seconds);
        info.add("sentinel_total_tilt", local.timer.tilt_count);
        info.add("sentinel_running_scripts", local.scripts.running_count());
        info.add("sentinel_scripts_queue_length", local.scripts.jobs.len());
        info.add("sentinel_simulate_failure_flags", failure_flags);
        info
    }

    /// The values of the fields `master0`, `master1` and so on of `INFO`.
    pub fn master_summaries(&self) -> impl Iterator<Item = String> {
        self.masters.values().map(|it| it.summary(&self.local))
    }
}

fn cached_info(server: &Instance, now: Millis) -> CachedInfo<'_> {
    if server.info.received_at <= 0 {
        return CachedInfo::default();
    }
    CachedInfo {
        age: now - server.info.received_at,
        text: Some(&server.info.text),
    }
}

fn pending_script(job: &ScriptJob, now: Millis) -> PendingScript<'_> {
    let mut description = Description::default();
    match job.state {
        ScriptState::Running {
            pid, started_at, ..
        } => {
            description.add("flags", "running");
            description.add("pid", pid);
            description.add("run-time", now - started_at);
        }
        ScriptState::Scheduled { due_at } => {
            description.add("flags", "scheduled");
            description.add("pid", 0);
            description.add("run-delay", (due_at - now).max(0));
        }
    }
    description.add("retry-num", job.runs);

    PendingScript {
        argv: &job.argv,
        description,
    }
}

impl MonitoredMaster {
    fn summary(&self, local: &LocalSentinel) -> String {
        let status = if self.odown_since.is_some() {
            "odown"
        } else if self.master().is_sdown() {
            "sdown"
        } else {
            "ok"
        };

        let address = &self.master().address;
        format!(
            "name={},status={status},address={}:{},slaves={},sentinels={}",
            self.name,
            address.announced_host(&local.options),
            address.port,
            self.replicas().count(),
            self.peers().count() + 1,
        )
    }

    /// Describes one of this master's instances.
    fn describe(&self, local: &LocalSentinel, instance: &Instance, now: Millis) -> Description {
        let options = &local.options;
        let is_master = instance.role == InstanceRole::Master;
        let mut fields = Description::default();

        if is_master {
            fields.add("name", &self.name);
        } else {
            fields.add("name", instance.name(options));
        }
        fields.add("ip", instance.address.announced_host(options));
        fields.add("port", instance.address.port);
        fields.add("runid", instance.run_id.as_deref().unwrap_or_default());
        fields.add("flags", self.flags(instance));

        // Masters share no links here, even to the same sentinel, so each link has one user.
        let pending_commands = instance.command_link.pending_count();
        fields.add("link-pending-commands", pending_commands);
        fields.add("link-refcount", 1);
        if is_master && let Some(failover) = &self.failover {
            fields.add("failover-state", failover.state_name());
        }

        let pings = &instance.pings;
        let unanswered_for = pings.unanswered_since.map_or(0, |since| now - since);
        fields.add("last-ping-sent", unanswered_for);
        fields.add("last-ok-ping-reply", now - pings.last_valid_reply_at);
        fields.add("last-ping-reply", now - pings.last_reply_at);
        if let Some(since) = instance.sdown_since {
            fields.add("s-down-time", now - since);
        }
        if is_master && let Some(since) = self.odown_since {
            fields.add("o-down-time", now - since);
        }
        fields.add("down-after-milliseconds", self.settings.down_after);

        if !instance.is_sentinel() {
            fields.add("info-refresh", cached_info(instance, now).age);
            fields.add("role-reported", instance.reported_role.name());
            fields.add("role-reported-time", now - instance.reported_role_since);
        }
        match instance.role {
            InstanceRole::Master => self.add_master_fields(&mut fields),
            InstanceRole::Replica => add_replica_fields(&mut fields, instance),
            InstanceRole::Sentinel => add_sentinel_fields(&mut fields, instance, now),
        }
        fields
    }

    fn add_master_fields(&self, fields: &mut Description) {
        let settings = &self.settings;
        fields.add("config-epoch", self.config_epoch);
        fields.add("num-slaves", self.replicas().count());
        fields.add("num-other-sentinels", self.peers().count());
        fields.add("quorum", settings.quorum);
        fields.add("failover-timeout", settings.failover_timeout);
        fields.add("parallel-syncs", settings.parallel_syncs);

        if !settings.notification_script.is_empty() {
            fields.add(NOTIFICATION_SCRIPT, &settings.notification_script);
        }
        if !settings.client_reconfig_script.is_empty() {
            fields.add(CLIENT_RECONFIG_SCRIPT, &settings.client_reconfig_script);
        }
    }

    /// The `flags` field of one of this master's instances.
    fn flags(&self, instance: &Instance) -> String {
        let failover = self.failover.as_ref();
        let is_master = instance.role == InstanceRole::Master;
        let is_forced = failover.is_some_and(|it| it.cause == FailoverCause::Forced);
        let is_selected = instance.role == InstanceRole::Replica
            && failover.and_then(Failover::selected_replica) == Some(&instance.address);

        let reconf = instance.reconfiguration;
        let is_reconf_sent = matches!(reconf, Some(Reconfiguration::Sent(_)));
        let flags = [
            ("s_down", instance.is_sdown()),
            ("o_down", is_master && self.odown_since.is_some()),
            (instance.role.name(), true),
            ("disconnected", !instance.is_connected()),
            ("master_down", instance.opinion.is_master_down),
            ("failover_in_progress", is_master && failover.is_some()),
            ("promoted", is_selected),
            ("reconf_sent", is_reconf_sent),
            ("reconf_inprog", reconf == Some(Reconfiguration::InProgress)),
            ("reconf_done", reconf == Some(Reconfiguration::Done)),
            ("force_failover", is_master && is_forced),
            ("script_kill_sent", instance.is_script_kill_sent),
            ("master_reboot", instance.rebooted_at.is_some()),
        ];

        let mut names = Vec::new();
        for (name, is_set) in flags {
            if is_set {
                names.push(name);
            }
        }
        names.join(",")
    }
}

fn add_replica_fields(fields: &mut Description, replica: &Instance) {
    let info = &replica.info;
    let (master_host, master_port) = info.master().unwrap_or(("?", 0));
    let link_status = if info.is_master_link_up() {
        "ok"
    } else {
        "err"
    };

    fields.add("master-link-down-time", info.master_link_down_time);
    fields.add("master-link-status", link_status);
    fields.add("master-host", master_host);
    fields.add("master-port", master_port);
    fields.add("slave-priority", info.replica_priority());
    fields.add("slave-repl-offset", info.replication_offset().unwrap_or(0));
    fields.add("replica-announced", u8::from(info.is_announced()));
}

fn add_sentinel_fields(fields: &mut Description, peer: &Instance, now: Millis) {
    let vote = &peer.opinion.vote;
    fields.add("last-hello-message", now - peer.hello_received_at);
    fields.add("voted-leader", vote.leader.as_deref().unwrap_or("?"));
    fields.add("voted-leader-epoch", vote.epoch);
}
