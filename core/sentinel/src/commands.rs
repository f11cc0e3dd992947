//! The rules of the subcommands of `SENTINEL` that act on masters, failovers and votes.

use russet_text::{glob, integer};

use crate::election::Vote;
use crate::error::CommandError;
use crate::failover::FailoverCause;
use crate::local::{SimulatedFailures, is_sentinel_id};
use crate::master::{MASTER, MonitoredMaster, is_master_name};
use crate::{Env, Sentinel};

const CRASH_AFTER_ELECTION: &str = "crash-after-election";
const CRASH_AFTER_PROMOTION: &str = "crash-after-promotion";

/// The words that `SENTINEL SIMULATE-FAILURE` takes.
pub const FAILURE_MODES: [&str; 2] = [CRASH_AFTER_ELECTION, CRASH_AFTER_PROMOTION];

/// The arguments of `SENTINEL MONITOR`, checked as far as they can be without a lookup.
pub struct MonitorRequest {
    name: String,
    host: String,
    port: u16,
    quorum: i64,
}

impl MonitorRequest {
    /// Reads the arguments, which are in the order of the command.
    pub fn parse(
        name: &[u8],
        host: &[u8],
        port: &[u8],
        quorum: &[u8],
    ) -> Result<Self, CommandError> {
        let quorum = integer::parse(quorum).ok_or(CommandError::QuorumNotInteger)?;
        let port = integer::parse(port).ok_or(CommandError::PortNotInteger)?;
        let Ok(port @ 1..) = u16::try_from(port) else {
            return Err(CommandError::PortOutOfRange);
        };
        if quorum <= 0 {
            return Err(CommandError::QuorumOutOfRange);
        }

        let name = String::from_utf8_lossy(name).into_owned();
        if !is_master_name(&name) {
            return Err(CommandError::InvalidMasterName);
        }

        Ok(Self {
            name,
            host: String::from_utf8_lossy(host).into_owned(),
            port,
            quorum,
        })
    }

    /// The master's host, which must be resolved before [`Sentinel::monitor`] is called.
    pub fn host(&self) -> &str {
        &self.host
    }
}

/// The arguments of `SENTINEL IS-MASTER-DOWN-BY-ADDR`, which another sentinel sends.
pub struct DownQuery<'a> {
    /// The host of the master that is asked about.
    pub host: &'a str,
    /// The port of that master.
    pub port: i64,
    /// The epoch in which a vote is asked for.
    pub epoch: u64,
    /// The id of the sentinel that asks for a vote. Any other word, such as `*`, asks for none.
    pub candidate: &'a str,
}

/// The answer to a [`DownQuery`]. Only [`Sentinel::vote_to_send`] gives the vote in it.
pub struct DownAnswer {
    /// Whether this sentinel finds the master subjectively down.
    pub is_down: bool,
    /// Whether the file must be saved before the vote can be sent.
    pub needs_save: bool,
    vote: Vote,
}

impl Sentinel {
    pub(crate) fn master_named(&self, name: &[u8]) -> Result<&MonitoredMaster, CommandError> {
        let name = String::from_utf8_lossy(name);
        self.masters.get(&*name).ok_or(CommandError::NoSuchMaster)
    }

    /// `SENTINEL MONITOR`: starts to monitor a master. The caller then saves the file.
    pub fn monitor(&mut self, env: &Env, request: MonitorRequest) -> Result<(), CommandError> {
        let local = &mut self.local;
        let address = match local.resolve(&request.host, request.port) {
            Some(address) if address.has_current_ip() => address,
            _ => return Err(CommandError::InvalidHost),
        };
        if self.masters.contains_key(&request.name) {
            return Err(CommandError::DuplicateMaster);
        }

        let master = MonitoredMaster::new(local, request.name, address, request.quorum, env.now);
        master.emit_monitor(local);
        self.masters.insert(master.name.clone(), master);
        Ok(())
    }

    /// `SENTINEL REMOVE`: stops monitoring a master. The caller then saves the file.
    pub fn remove(&mut self, name: &[u8]) -> Result<(), CommandError> {
        let removed = self.masters.remove(&*String::from_utf8_lossy(name));
        let master = removed.ok_or(CommandError::NoSuchMaster)?;
        master.warn(&mut self.local, "-monitor", MASTER);
        Ok(())
    }

    /// `SENTINEL RESET`: resets the masters whose names match, and returns how many do.
    pub fn reset(&mut self, env: &mut Env, pattern: &[u8]) -> usize {
        let mut count = 0;
        for master in self.masters.values_mut() {
            if glob::matches(pattern, master.name.as_bytes()) {
                master.reset(&mut self.local, env);
                count += 1;
            }
        }
        count
    }

    /// `SENTINEL FAILOVER`: starts a failover that needs no other sentinel's agreement.
    pub fn force_failover(&mut self, env: &mut Env, name: &[u8]) -> Result<(), CommandError> {
        self.request_failover(env, name, FailoverCause::Forced)
    }

    /// `SENTINEL FAILOVER COORDINATED`: starts a failover that loses no write. It needs the votes
    /// of the other sentinels, and a master that is up.
    pub fn coordinate_failover(&mut self, env: &mut Env, name: &[u8]) -> Result<(), CommandError> {
        self.request_failover(env, name, FailoverCause::Coordinated)
    }

    fn request_failover(
        &mut self,
        env: &mut Env,
        name: &[u8],
        cause: FailoverCause,
    ) -> Result<(), CommandError> {
        let Some(master) = self.masters.get_mut(&*String::from_utf8_lossy(name)) else {
            return Err(CommandError::NoSuchMaster);
        };
        let can_hand_over = master.master().is_reachable() && master.master().info.can_hand_over();
        if cause == FailoverCause::Coordinated && !can_hand_over {
            return Err(CommandError::NoGoodMaster);
        }
        if master.failover.is_some() {
            return Err(CommandError::FailoverInProgress);
        }
        if master.select_replica(&self.local, env.now).is_none() {
            return Err(CommandError::NoGoodReplica);
        }

        master.start_failover(&mut self.local, env, cause);
        Ok(())
    }

    /// `SENTINEL CKQUORUM`: returns how many sentinels are up, if they are enough for a failover.
    pub fn check_quorum(&self, name: &[u8]) -> Result<i64, CommandError> {
        let master = self.master_named(name)?;
        let usable = master.peers().filter(|peer| !peer.is_sdown()).count() as i64 + 1;

        let lacks_quorum = usable < master.settings.quorum;
        let lacks_majority = usable < master.majority();
        if lacks_quorum || lacks_majority {
            return Err(CommandError::NoQuorum {
                usable,
                lacks_quorum,
                lacks_majority,
            });
        }
        Ok(usable)
    }

    /// `SENTINEL SIMULATE-FAILURE`: replaces the points at which a failover ends the process.
    /// After an unknown mode, there are none.
    pub fn simulate_failures(&mut self, modes: &[&[u8]]) -> Result<(), CommandError> {
        self.local.simulated_failures = SimulatedFailures::default();

        let mut failures = SimulatedFailures::default();
        for mode in modes {
            if mode.eq_ignore_ascii_case(CRASH_AFTER_ELECTION.as_bytes()) {
                failures.after_election = true;
            } else if mode.eq_ignore_ascii_case(CRASH_AFTER_PROMOTION.as_bytes()) {
                failures.after_promotion = true;
            } else {
                return Err(CommandError::UnknownFailureMode);
            }
        }

        self.local.simulated_failures = failures;
        Ok(())
    }

    /// `SENTINEL IS-MASTER-DOWN-BY-ADDR`: tells whether a master is down, and may vote.
    pub fn handle_down_query(&mut self, env: &mut Env, query: &DownQuery) -> DownAnswer {
        let mut answer = DownAnswer {
            is_down: false,
            needs_save: false,
            vote: Vote::default(),
        };

        let local = &mut self.local;
        let Ok(port) = u16::try_from(query.port) else {
            return answer;
        };
        let Some(asked) = local.resolve(query.host, port) else {
            return answer;
        };

        // A master whose name has stopped resolving is still asked about by its last IP address.
        let found = self.masters.values_mut().find(|master| {
            let address = &master.master().address;
            *address == asked || (address.ip == asked.host && address.port == asked.port)
        });
        let Some(master) = found else {
            return answer;
        };
        answer.is_down = master.master().is_sdown() && !local.is_in_tilt();

        if is_sentinel_id(query.candidate) {
            master.vote_for_leader(local, env, query.candidate, query.epoch);
            answer.vote = master.vote.clone();
            answer.needs_save = !local.file.is_up_to_date();
        }
        answer
    }

    /// The vote to send with an answer. It is withheld unless the file has it, since the sentinel
    /// could otherwise restart and vote again in the same epoch.
    pub fn vote_to_send(&self, answer: &DownAnswer) -> Vote {
        if self.local.file.is_up_to_date() {
            answer.vote.clone()
        } else {
            Vote::default()
        }
    }
}
