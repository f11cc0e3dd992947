//! Agreeing that a master is down, and electing the sentinel that is to fail it over.
//!
//! Sentinels find a master down at nearly the same moment. If each asked for votes at once, it
//! would have voted for itself before it heard from another. So each has a time slot, in the order
//! of their ids, and an election that is split all the same is soon run again.

use russet_interface::Level;
use russet_resp::reply::Element;
use russet_runtime::clock::Millis;

use crate::Env;
use crate::failover::{Failover, FailoverCause};
use crate::instance::{Instance, InstanceRole};
use crate::link::RequestKind;
use crate::local::LocalSentinel;
use crate::master::{MASTER, MonitoredMaster};

/// What stands for a sentinel's id in a request that asks for no vote, or a reply that gives none.
const NO_LEADER: &str = "*";
/// The most by which a sentinel's next attempt is put off at random.
const MAX_DESYNC: Millis = 1_000;
/// How long a time slot lasts, apart from the time on the network: two ticks, and a save.
const MIN_TIME_SLOT: Millis = 250;
/// For how many failover timeouts a sentinel that has voted does not start an election.
const RETRY_DELAY_TIMEOUTS: Millis = 2;
/// How many undecided elections in a row are run again without that delay.
const MAX_RERUNS: u32 = 5;
/// For how many ask periods another sentinel's reply holds.
const OPINION_VALIDITY_PERIODS: Millis = 5;
/// For how many ping periods after SDOWN the sentinels that disagree are asked at every tick.
const EAGER_ASKING_PERIODS: Millis = 2;

/// A sentinel's vote for the leader of one epoch. The default stands for no vote.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Vote {
    /// The epoch in which the vote was given.
    pub epoch: u64,
    /// The id of the candidate. The file keeps only the epoch, so a restart forgets this.
    pub leader: Option<String>,
}

impl Vote {
    /// The leader as a reply to `SENTINEL IS-MASTER-DOWN-BY-ADDR` names it.
    pub fn leader_or_wildcard(&self) -> &str {
        self.leader.as_deref().unwrap_or(NO_LEADER)
    }

    pub(crate) fn is_for(&self, candidate: &str, epoch: u64) -> bool {
        self.epoch == epoch && self.leader.as_deref() == Some(candidate)
    }
}

/// Reads an epoch, which must fit the signed integers of RESP.
pub(crate) fn parse_epoch(text: &str) -> Option<u64> {
    let number: i64 = text.parse().ok()?;
    number.try_into().ok()
}

/// What another sentinel has replied to `SENTINEL IS-MASTER-DOWN-BY-ADDR`.
#[derive(Default)]
pub(crate) struct Opinion {
    pub(crate) is_master_down: bool,
    pub(crate) vote: Vote,
    asked_at: Millis,
    replied_at: Millis,
    /// How long the last reply took.
    round_trip: Millis,
}

impl Opinion {
    pub(crate) fn handle_reply(&mut self, now: Millis, reply: &[Element]) {
        use Element::{Bulk, Integer};
        let [_, Integer(is_down), Bulk(leader), Integer(epoch)] = *reply else {
            return;
        };

        self.is_master_down = is_down == 1;
        self.replied_at = now;
        self.round_trip = now - self.asked_at;

        if leader != NO_LEADER.as_bytes() {
            self.vote = Vote {
                epoch: epoch as u64,
                leader: Some(String::from_utf8_lossy(leader).into()),
            };
        }
    }
}

/// What decides when this sentinel may next start an election.
#[derive(Default)]
pub(crate) struct Attempts {
    /// When this sentinel last voted, for itself or another, unless that election was undecided.
    voted_at: Option<Millis>,
    /// When it last found an election undecided.
    undecided_at: Millis,
    /// How many elections in a row have been undecided.
    reruns: u32,
}

impl Attempts {
    /// Lets the sentinel run again in its time slot, unless too many elections have been undecided.
    pub(crate) fn allow_rerun(&mut self, now: Millis) {
        if self.reruns == MAX_RERUNS {
            self.reruns = 0;
            return;
        }

        self.reruns += 1;
        self.undecided_at = now;
        self.voted_at = None;
    }
}

impl MonitoredMaster {
    /// Makes `epoch` the current epoch, if it is higher.
    pub(crate) fn raise_current_epoch(&self, local: &mut LocalSentinel, epoch: u64) {
        if epoch > local.current_epoch {
            local.current_epoch = epoch;
            local.file.mark_changed();
            self.emit(local, Level::Warning, "+new-epoch", epoch.to_string());
        }
    }

    /// Votes for a candidate, unless this sentinel has voted in that epoch or knows of a later one.
    pub(crate) fn vote_for_leader(
        &mut self,
        local: &mut LocalSentinel,
        env: &mut Env,
        candidate: &str,
        epoch: u64,
    ) {
        self.raise_current_epoch(local, epoch);
        if epoch <= self.vote.epoch {
            return;
        }

        // All masters share one count of epochs, and the requests about masters that fail together
        // come in any order. A later epoch that was about another master is no reason to refuse.
        let is_failover_needed = self.master().is_sdown() && epoch > self.config_epoch;
        if epoch != local.current_epoch && !is_failover_needed {
            return;
        }

        self.vote = Vote {
            epoch,
            leader: Some(candidate.into()),
        };
        local.file.mark_changed();
        self.attempts.voted_at = Some(env.now + env.rng.i64(0..MAX_DESYNC));

        let message = format!("{candidate} {epoch}");
        self.emit(local, Level::Warning, "+vote-for-leader", message);
        self.assert_invariants(local);
    }

    /// How many sentinels make a majority of all that are known, reachable or not.
    pub(crate) fn majority(&self) -> i64 {
        let voters = self.peers().count() as i64 + 1;
        voters / 2 + 1
    }

    fn votes_needed(&self) -> i64 {
        self.majority().max(self.settings.quorum)
    }

    /// The candidate of each other sentinel that is known to have voted in an epoch.
    fn peer_votes(&self, epoch: u64) -> impl Iterator<Item = &str> {
        self.peers()
            .map(|peer| &peer.opinion.vote)
            .filter(move |vote| vote.epoch == epoch)
            .filter_map(|vote| vote.leader.as_deref())
    }

    fn count_peer_votes(&self, candidate: &str, epoch: u64) -> i64 {
        self.peer_votes(epoch).filter(|id| *id == candidate).count() as i64
    }

    /// Whether this sentinel has the votes to lead in an epoch.
    pub(crate) fn is_elected(&self, local: &LocalSentinel, epoch: u64) -> bool {
        let mut votes = self.count_peer_votes(&local.id, epoch);

        // A vote that is not saved could be given to another candidate after a restart.
        if local.file.is_up_to_date() && self.vote.is_for(&local.id, epoch) {
            votes += 1;
        }
        votes >= self.votes_needed()
    }

    /// Whether an election that this sentinel has not won in the `elapsed` time has no winner.
    pub(crate) fn is_undecided(&self, local: &LocalSentinel, epoch: u64, elapsed: Millis) -> bool {
        // Votes are lost to a rival, or are refused by a Redis sentinel with a later epoch.
        let has_rival = self.peer_votes(epoch).any(|id| id != local.id);
        if !has_rival && local.current_epoch == epoch {
            return false;
        }

        let is_superseded =
            self.vote.epoch > epoch || self.peers().any(|peer| peer.opinion.vote.epoch > epoch);
        let has_winner = self
            .peer_votes(epoch)
            .any(|candidate| self.count_peer_votes(candidate, epoch) >= self.votes_needed());
        if is_superseded || has_winner {
            return false;
        }
        if self.peer_votes(epoch).count() == self.peers().count() {
            return true;
        }

        // A sentinel that is out of reach may have elected a rival, who gets time to show it.
        let is_about_to_reply = |peer: &Instance| {
            peer.is_reachable() && peer.command_link.is_pending(RequestKind::IsMasterDown)
        };
        let is_promoted = |replica: &Instance| {
            replica.is_reachable() && replica.reported_role == InstanceRole::Master
        };
        elapsed > local.periods.ask + self.time_slot(local)
            && !self.peers().any(is_about_to_reply)
            && !self.replicas().any(is_promoted)
    }

    /// Does a tick's work on the election: decides whether the master is objectively down, starts a
    /// failover in this sentinel's time slot, and asks the other sentinels.
    pub(crate) fn run_election(&mut self, local: &mut LocalSentinel, env: &mut Env) {
        debug_assert!(!local.is_in_tilt(), "no election is run in TILT mode");

        self.expire_opinions(local, env.now);
        self.check_objectively_down(local, env.now);

        let is_new_candidate = self.should_start_failover(local, env.now);
        if is_new_candidate {
            self.start_failover(local, env, FailoverCause::MasterDown);
        }
        self.ask_peers(local, env.now, is_new_candidate);
    }

    fn expire_opinions(&mut self, local: &LocalSentinel, now: Millis) {
        let validity = OPINION_VALIDITY_PERIODS * local.periods.ask;
        for instance in &mut self.instances {
            let opinion = &mut instance.opinion;
            if now - opinion.replied_at > validity {
                opinion.is_master_down = false;
                opinion.vote = Vote::default();
            }
        }
    }

    fn check_objectively_down(&mut self, local: &mut LocalSentinel, now: Millis) {
        let agreeing_peers = self.peers().filter(|peer| peer.opinion.is_master_down);
        let count = agreeing_peers.count() as i64 + 1;
        let quorum = self.settings.quorum;
        let is_odown = self.master().is_sdown() && count >= quorum;

        if is_odown && self.odown_since.is_none() {
            self.warn_with_details(local, "+odown", &format!("#quorum {count}/{quorum}"));
            self.odown_since = Some(now);
        } else if !is_odown && self.odown_since.is_some() {
            self.warn(local, "-odown", MASTER);
            self.odown_since = None;
        }
    }

    fn should_start_failover(&self, local: &LocalSentinel, now: Millis) -> bool {
        let Some(odown_since) = self.odown_since else {
            return false;
        };
        if self.failover.is_some() {
            return false;
        }

        // The leader of the last election may still be at work.
        if let Some(voted_at) = self.attempts.voted_at
            && now - voted_at < RETRY_DELAY_TIMEOUTS * self.settings.failover_timeout
        {
            return false;
        }

        let waited = now - odown_since.max(self.attempts.undecided_at);
        waited >= self.rank(local) as Millis * self.time_slot(local)
    }

    /// How many other sentinels have their time slot before this one's.
    fn rank(&self, local: &LocalSentinel) -> usize {
        // A sentinel that would lead badly lets every other go first.
        let has_replica = self.replicas().any(Instance::is_reachable);
        if !has_replica || local.file.has_save_failed() {
            return self.peers().count();
        }

        // A peer that is silent keeps its slot. The others find that peer down at different
        // moments, and two of them would otherwise take the same slot.
        let is_ahead = |peer: &&Instance| {
            let has_replied = Some(peer.opinion.replied_at) >= self.master().sdown_since;
            let disagrees = has_replied && !peer.opinion.is_master_down;
            !disagrees && peer.run_id.as_ref() < Some(&local.id)
        };
        self.peers().filter(is_ahead).count()
    }

    /// The time that another sentinel needs to learn of the quorum, and to ask this one for a vote.
    fn time_slot(&self, local: &LocalSentinel) -> Millis {
        let round_trips = self.peers().map(|peer| peer.opinion.round_trip);
        let slowest = round_trips.fold(0, Millis::max);
        MIN_TIME_SLOT + 2 * slowest.min(local.periods.ask)
    }

    /// While the master is down, asks the other sentinels whether they agree and, during a
    /// failover, for their votes. A new candidate asks all of them at once. The votes for a
    /// coordinated failover are asked for although the master is up.
    fn ask_peers(&mut self, local: &LocalSentinel, now: Millis, is_new_candidate: bool) {
        let sdown_since = self.master().sdown_since;
        let failover = self.failover.as_ref();
        if sdown_since.is_none() && !failover.is_some_and(Failover::is_coordinated_election) {
            return;
        }

        let (candidate, epoch) = match &self.failover {
            Some(failover) => (local.id.as_str(), failover.epoch),
            None => (NO_LEADER, local.current_epoch),
        };
        let address = self.master().address.clone();
        let request = [
            "SENTINEL",
            "is-master-down-by-addr",
            address.announced_host(&local.options),
            &address.port.to_string(),
            &epoch.to_string(),
            candidate,
        ];

        // The others find the master down within about a ping of this sentinel. Until then it asks
        // at every tick, so that all learn of the quorum together, and count their slots from then.
        let eager_time = EAGER_ASKING_PERIODS * local.periods.ping;
        let is_eager = sdown_since.is_some_and(|since| now - since <= eager_time);

        for peer in &mut self.instances {
            if !peer.is_sentinel() || !peer.is_connected() {
                continue;
            }

            let is_stale = now - peer.opinion.replied_at >= local.periods.ask;
            let is_due = is_stale || (is_eager && !peer.opinion.is_master_down);
            let link = &mut peer.command_link;
            let is_pending = link.is_pending(RequestKind::IsMasterDown);
            if is_new_candidate || (is_due && !is_pending) {
                // The next reply is to the oldest request, so the round trip counts from that.
                if !is_pending {
                    peer.opinion.asked_at = now;
                }
                link.send(&self.settings, RequestKind::IsMasterDown, &request);
            }
        }
    }
}
