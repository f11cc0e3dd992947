//! Failing a master over: winning the election, promoting the best replica, and pointing the other
//! replicas at it.

use std::cmp::Reverse;

use russet_runtime::clock::Millis;

use crate::Env;
use crate::address::InstanceAddress;
use crate::instance::{Instance, InstanceRole};
use crate::link::RequestKind;
use crate::local::LocalSentinel;
use crate::master::{MASTER, MonitoredMaster};

/// Within how many ping periods a replica must have replied to a ping to be promoted. While the
/// master is down, its `INFO` must be as recent.
const REPLICA_VALIDITY_PING_PERIODS: Millis = 5;
/// Within how many info periods a replica must have given its `INFO`, while the master is up.
const REPLICA_VALIDITY_INFO_PERIODS: Millis = 3;
/// For how many times `down-after-milliseconds` a replica may have lacked a master that was up.
const MAX_LINK_DOWN_FACTOR: Millis = 10;
/// The `replica-priority` of a replica that must never be promoted.
const NEVER_PROMOTE: i64 = 0;

/// Why a failover was started.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FailoverCause {
    /// The master is objectively down. The failover needs the votes of other sentinels.
    MasterDown,
    /// An operator has sent `SENTINEL FAILOVER`. The failover needs no votes.
    Forced,
    /// An operator has sent `SENTINEL FAILOVER` with `COORDINATED`. The failover needs votes, and
    /// the master itself hands its role to the replica, once that has all its writes.
    Coordinated,
}

/// The part that this sentinel has in a failover, as the client reconfiguration script is told.
#[derive(Clone, Copy)]
pub(crate) enum FailoverRole {
    Leader,
    Observer,
}

/// How far a replica is with following the promoted replica.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reconfiguration {
    /// The replica was sent `REPLICAOF` at this time.
    Sent(Millis),
    /// The replica names its new master, but its link is not up yet.
    InProgress,
    Done,
}

/// The steps of a failover, in order. An address is that of the selected replica.
#[derive(Clone)]
enum FailoverState {
    WaitForElection,
    SelectReplica,
    SendReplicaofNoOne(InstanceAddress),
    WaitForPromotion(InstanceAddress),
    ReconfigureReplicas(InstanceAddress),
}

/// A failover that this sentinel leads, or seeks votes for.
#[derive(Clone)]
pub(crate) struct Failover {
    /// The epoch of the election, which becomes the config epoch once a replica is promoted.
    pub(crate) epoch: u64,
    pub(crate) cause: FailoverCause,
    started_at: Millis,
    state: FailoverState,
    state_changed_at: Millis,
}

impl Failover {
    /// Whether this is a coordinated failover that waits for votes.
    pub(crate) fn is_coordinated_election(&self) -> bool {
        self.cause == FailoverCause::Coordinated
            && matches!(self.state, FailoverState::WaitForElection)
    }

    /// The replica that is to be the master, once one has been selected.
    pub(crate) fn selected_replica(&self) -> Option<&InstanceAddress> {
        match &self.state {
            FailoverState::WaitForElection | FailoverState::SelectReplica => None,
            FailoverState::SendReplicaofNoOne(selected)
            | FailoverState::WaitForPromotion(selected)
            | FailoverState::ReconfigureReplicas(selected) => Some(selected),
        }
    }

    /// The selected replica, once it has reported that it is a master.
    pub(crate) fn promoted_replica(&self) -> Option<&InstanceAddress> {
        match &self.state {
            FailoverState::ReconfigureReplicas(promoted) => Some(promoted),
            _ => None,
        }
    }

    /// The `failover-state` of `SENTINEL MASTER`.
    pub(crate) fn state_name(&self) -> &'static str {
        match self.state {
            FailoverState::WaitForElection => "wait_start",
            FailoverState::SelectReplica => "select_slave",
            FailoverState::SendReplicaofNoOne(_) => "send_slaveof_noone",
            FailoverState::WaitForPromotion(_) => "wait_promotion",
            FailoverState::ReconfigureReplicas(_) => "reconf_slaves",
        }
    }
}

impl MonitoredMaster {
    /// Opens a new epoch, and votes for this sentinel in it.
    pub(crate) fn start_failover(
        &mut self,
        local: &mut LocalSentinel,
        env: &mut Env,
        cause: FailoverCause,
    ) {
        debug_assert!(self.failover.is_none(), "one failover runs at a time");

        let epoch = local.current_epoch + 1;
        self.raise_current_epoch(local, epoch);
        self.failover = Some(Failover {
            epoch,
            cause,
            started_at: env.now,
            state: FailoverState::WaitForElection,
            state_changed_at: env.now,
        });
        self.warn(local, "+try-failover", MASTER);

        let id = local.id.clone();
        self.vote_for_leader(local, env, &id, epoch);
        debug_assert!(
            self.vote.is_for(&id, epoch),
            "nobody else has had this sentinel's vote in a new epoch"
        );

        // The selection needs a fresh `INFO` from each replica, which can come while the votes do.
        for instance in &mut self.instances {
            let is_pending = instance.command_link.is_pending(RequestKind::Info);
            if instance.role == InstanceRole::Replica && !is_pending {
                instance.request_info(&self.settings);
            }
        }
    }

    fn enter_state(&mut self, state: FailoverState, now: Millis) {
        if let Some(failover) = &mut self.failover {
            failover.state = state;
            failover.state_changed_at = now;
        }
    }

    fn abort_failover(&mut self, local: &mut LocalSentinel, channel: &'static str) {
        debug_assert!(
            self.failover
                .as_ref()
                .is_some_and(|failover| failover.promoted_replica().is_none()),
            "a failover is never aborted once its new master has been announced"
        );

        self.warn(local, channel, MASTER);
        self.failover = None;
    }

    /// Does a tick's work on the failover, if there is one.
    pub(crate) fn advance_failover(&mut self, local: &mut LocalSentinel, env: &mut Env) {
        let Some(failover) = self.failover.clone() else {
            return;
        };
        let now = env.now;
        let elapsed = now - failover.state_changed_at;
        let has_timed_out = elapsed > self.settings.failover_timeout;

        match failover.state {
            FailoverState::WaitForElection => self.wait_for_election(local, &failover, now),
            FailoverState::SelectReplica => {
                self.advance_selection(local, failover.started_at, elapsed, now);
            }
            FailoverState::SendReplicaofNoOne(_) | FailoverState::WaitForPromotion(_)
                if has_timed_out =>
            {
                self.abort_failover(local, "-failover-abort-slave-timeout");
            }
            FailoverState::SendReplicaofNoOne(selected) => {
                self.promote(local, selected, failover.cause, now)
            }
            // The replica's `INFO` ends this state, in `handle_info_in_failover`.
            FailoverState::WaitForPromotion(_) => {}
            FailoverState::ReconfigureReplicas(promoted) => {
                self.reconfigure_replicas(local, &promoted, has_timed_out, now);
                self.end_failover_if_done(local, env, promoted, has_timed_out);
            }
        }
    }

    /// How long to wait for votes, and then for any replica that can be promoted.
    fn election_timeout(&self, local: &LocalSentinel) -> Millis {
        self.settings.failover_timeout.min(local.periods.election)
    }

    fn wait_for_election(&mut self, local: &mut LocalSentinel, failover: &Failover, now: Millis) {
        let elapsed = now - failover.state_changed_at;
        let is_forced = failover.cause == FailoverCause::Forced;

        // A forced failover waits only for the attempt to save its epoch.
        let may_skip_votes = is_forced && !local.file.has_changed();
        if may_skip_votes || self.is_elected(local, failover.epoch) {
            self.warn(local, "+elected-leader", MASTER);
            local.has_crashed = local.simulated_failures.after_election;

            self.warn(local, "+failover-state-select-slave", MASTER);
            self.enter_state(FailoverState::SelectReplica, now);
            self.advance_selection(local, failover.started_at, 0, now);
        } else if elapsed > self.election_timeout(local) {
            self.abort_failover(local, "-failover-abort-not-elected");
        } else if !is_forced && self.is_undecided(local, failover.epoch, elapsed) {
            self.abort_failover(local, "-failover-abort-not-elected");
            self.attempts.allow_rerun(now);
        }
    }

    /// The index of the replica to promote: of those that are eligible, the one with the lowest
    /// priority, then the highest replication offset, then the lowest run id.
    pub(crate) fn select_replica(&self, local: &LocalSentinel, now: Millis) -> Option<usize> {
        let (index, _) = self
            .instances
            .iter()
            .enumerate()
            .filter(|(_, instance)| self.is_eligible(local, instance, now))
            .min_by_key(|(_, replica)| {
                let priority = replica.info.replica_priority();
                let offset = Reverse(replica.info.replication_offset());
                let lacks_run_id = replica.run_id.is_none();
                (priority, offset, lacks_run_id, &replica.run_id)
            })?;
        Some(index)
    }

    /// Whether an instance is a replica that may be promoted, replies, and has recent data.
    fn is_eligible(&self, local: &LocalSentinel, instance: &Instance, now: Millis) -> bool {
        if !self.is_true_replica(instance) || instance.info.replica_priority() == NEVER_PROMOTE {
            return false;
        }

        let ping_validity = REPLICA_VALIDITY_PING_PERIODS * local.periods.ping;
        if !instance.is_reachable() || now - instance.pings.last_valid_reply_at > ping_validity {
            return false;
        }

        // Replicas are asked for `INFO` more often while the master is down.
        let info_validity = if self.master().is_sdown() {
            ping_validity
        } else {
            REPLICA_VALIDITY_INFO_PERIODS * local.periods.info
        };
        if now - instance.info.received_at > info_validity {
            return false;
        }

        let master_down_time = self.master().sdown_since.map_or(0, |since| now - since);
        let max_link_down_time = master_down_time + MAX_LINK_DOWN_FACTOR * self.settings.down_after;
        instance.info.master_link_down_time <= max_link_down_time
    }

    /// Selects a replica by what each has reported since the failover started, or waits for that.
    fn advance_selection(
        &mut self,
        local: &mut LocalSentinel,
        started_at: Millis,
        waited: Millis,
        now: Millis,
    ) {
        let best = self.select_replica(local, now);

        // A better replica is worth a short wait. Having any is worth a long one, since the next
        // attempt is minutes away.
        let live_replicas = || self.replicas().filter(|replica| !replica.is_sdown());
        let has_old_info = |replica: &Instance| replica.info.received_at < started_at;
        let should_wait = if best.is_some() {
            waited <= local.periods.ping
                && live_replicas().any(|it| it.is_connected() && has_old_info(it))
        } else {
            waited <= self.election_timeout(local)
                && live_replicas().any(|it| !it.is_connected() || has_old_info(it))
        };
        if should_wait {
            return;
        }

        let Some(index) = best else {
            self.abort_failover(local, "-failover-abort-no-good-slave");
            return;
        };
        self.warn(local, "+selected-slave", index);
        self.notice(local, "+failover-state-send-slaveof-noone", index);

        let selected = self.instances[index].address.clone();
        self.enter_state(FailoverState::SendReplicaofNoOne(selected), now);
    }

    /// Tells the selected replica to be a master or, in a coordinated failover, tells the master to
    /// make it one. Nothing happens while that server is not connected.
    fn promote(
        &mut self,
        local: &mut LocalSentinel,
        selected: InstanceAddress,
        cause: FailoverCause,
        now: Millis,
    ) {
        let Some(index) = self.find(InstanceRole::Replica, &selected) else {
            return;
        };

        let is_sent = if cause == FailoverCause::Coordinated {
            self.instances[MASTER].send_failover(&self.settings, &selected)
        } else {
            self.instances[index].send_replicaof(&local.options, &self.settings, None)
        };
        if is_sent {
            self.notice(local, "+failover-state-wait-promotion", index);
            self.enter_state(FailoverState::WaitForPromotion(selected), now);
        }
    }

    /// Advances the failover by what the replica at `index` has just reported.
    pub(crate) fn handle_info_in_failover(
        &mut self,
        local: &mut LocalSentinel,
        index: usize,
        now: Millis,
    ) {
        let Some(failover) = self.failover.clone() else {
            return;
        };

        match failover.state {
            FailoverState::WaitForPromotion(selected) => {
                let replica = &self.instances[index];
                if replica.address == selected && replica.reported_role == InstanceRole::Master {
                    if failover.cause == FailoverCause::Coordinated {
                        self.confirm_roles(local, index, &selected);
                    }
                    self.announce_promotion(local, index, &selected, failover.epoch);
                    self.enter_state(FailoverState::ReconfigureReplicas(selected), now);
                }
            }
            FailoverState::ReconfigureReplicas(promoted) => {
                self.track_reconfiguration(local, index, &promoted);
            }
            _ => {}
        }
    }

    /// Has two servers that have exchanged their roles save those, and close their clients.
    fn confirm_roles(&mut self, local: &LocalSentinel, index: usize, promoted: &InstanceAddress) {
        self.instances[index].send_replicaof(&local.options, &self.settings, None);
        self.instances[MASTER].send_replicaof(&local.options, &self.settings, Some(promoted));
    }

    /// Makes the failover's epoch the config epoch, and tells everybody of the new master.
    fn announce_promotion(
        &mut self,
        local: &mut LocalSentinel,
        index: usize,
        promoted: &InstanceAddress,
        epoch: u64,
    ) {
        self.config_epoch = epoch;
        local.file.mark_changed();
        local.has_crashed = local.simulated_failures.after_promotion;

        self.warn(local, "+promoted-slave", index);
        self.warn(local, "+failover-state-reconf-slaves", MASTER);
        self.run_client_reconfig_script(local, FailoverRole::Leader, promoted);

        // Every hello is now due, so the next tick spreads the new configuration.
        for instance in &mut self.instances {
            instance.hello_sent_at = 0;
        }
    }

    /// Queues the `client-reconfig-script`, as the master changes to `new`.
    pub(crate) fn run_client_reconfig_script(
        &self,
        local: &mut LocalSentinel,
        role: FailoverRole,
        new: &InstanceAddress,
    ) {
        let role = match role {
            FailoverRole::Leader => "leader",
            FailoverRole::Observer => "observer",
        };
        let old = &self.master().address;

        let arguments = [
            self.name.as_str(),
            role,
            "start",
            old.announced_host(&local.options),
            &old.port.to_string(),
            new.announced_host(&local.options),
            &new.port.to_string(),
        ];
        let script = &self.settings.client_reconfig_script;
        local.scripts.schedule(script, &arguments);
    }

    /// Points the other replicas at the promoted one: `parallel-syncs` at a time or, once the
    /// failover has timed out, all that are left.
    fn reconfigure_replicas(
        &mut self,
        local: &mut LocalSentinel,
        promoted: &InstanceAddress,
        has_timed_out: bool,
        now: Millis,
    ) {
        for index in 0..self.instances.len() {
            if !is_other_replica(&self.instances[index], promoted) {
                continue;
            }

            let has_room = has_timed_out || self.syncs_in_progress() < self.settings.parallel_syncs;
            let replica = &mut self.instances[index];
            match replica.reconfiguration {
                None if has_room => {
                    let is_sent =
                        replica.send_replicaof(&local.options, &self.settings, Some(promoted));
                    if !is_sent {
                        continue;
                    }

                    replica.reconfiguration = Some(Reconfiguration::Sent(now));
                    if has_timed_out {
                        self.notice(local, "+slave-reconf-sent-be", index);
                    } else {
                        self.notice(local, "+slave-reconf-sent", index);
                    }
                }
                // A replica that does not obey must not hold up the rest. It is fixed later.
                Some(Reconfiguration::Sent(at)) if now - at > local.periods.replica_reconf => {
                    replica.reconfiguration = Some(Reconfiguration::Done);
                    self.notice(local, "-slave-reconf-sent-timeout", index);
                }
                _ => {}
            }
        }
    }

    /// How many replicas have been told of the promoted one, and are not yet in sync with it.
    fn syncs_in_progress(&self) -> i64 {
        let states = self.replicas().filter_map(|it| it.reconfiguration);
        states.filter(|it| *it != Reconfiguration::Done).count() as i64
    }

    /// Notes how far the replica at `index` reports to be with following the promoted one.
    fn track_reconfiguration(
        &mut self,
        local: &mut LocalSentinel,
        index: usize,
        promoted: &InstanceAddress,
    ) {
        if !self.is_replicating(local, index, promoted) {
            return;
        }

        let replica = &mut self.instances[index];
        if let Some(Reconfiguration::Sent(_)) = replica.reconfiguration {
            replica.reconfiguration = Some(Reconfiguration::InProgress);
            self.notice(local, "+slave-reconf-inprog", index);
        }

        let replica = &mut self.instances[index];
        if replica.reconfiguration == Some(Reconfiguration::InProgress)
            && replica.info.is_master_link_up()
        {
            replica.reconfiguration = Some(Reconfiguration::Done);
            self.notice(local, "+slave-reconf-done", index);
        }
    }

    /// Switches to the promoted replica once every replica that is up follows it, or time is up.
    fn end_failover_if_done(
        &mut self,
        local: &mut LocalSentinel,
        env: &mut Env,
        promoted: InstanceAddress,
        has_timed_out: bool,
    ) {
        let is_awaited = |instance: &Instance| {
            is_other_replica(instance, &promoted)
                && !instance.is_sdown()
                && instance.reconfiguration != Some(Reconfiguration::Done)
        };
        if has_timed_out {
            self.warn(local, "+failover-end-for-timeout", MASTER);
        } else if self.instances.iter().any(is_awaited) {
            return;
        }

        self.warn(local, "+failover-end", MASTER);
        self.switch_master(local, env, promoted);
    }
}

fn is_other_replica(instance: &Instance, promoted: &InstanceAddress) -> bool {
    instance.role == InstanceRole::Replica && instance.address != *promoted
}
