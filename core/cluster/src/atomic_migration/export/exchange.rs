//! What the source of one migration says to its target, step by step.

use russet_links::Link;
use russet_resp::reply::{self, Element, Unread};
use russet_runtime::clock::Millis;
use russet_store::SlotSet;

use crate::atomic_migration::job::{Job, JobView};
use crate::atomic_migration::{ACK_PERIOD, MigrationFailure, SyncStep, silence_limit};
use crate::cluster::Env;
use crate::manual_failover::pause_limit;
use crate::{SECOND, is_longer_ago, is_within};

/// For how long at least the source stays paused after it has let the target claim the slots.
const MIN_CLAIM_WAIT: Millis = 2 * SECOND;
/// The most bytes of a message from the target.
const MAX_MESSAGE_LEN: usize = 64 * 1024;

/// How far an export has come. A `deadline` is when the source resumes writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ExportStage {
    Connecting,
    Authenticating,
    Establishing,
    /// Another snapshot is running.
    WaitingToSnapshot,
    Snapshotting,
    /// The target is applying the snapshot, and is sent each write as it happens.
    Streaming,
    /// The target has asked for the pause, but much has yet to be sent.
    WaitingToPause,
    Paused {
        deadline: Millis,
    },
    /// The target may claim the slots at any moment, so only the bus or the deadline ends this.
    Granted {
        deadline: Millis,
    },
}

/// What the target has sent.
enum TargetMessage {
    Ok,
    Error(String),
    Step(SyncStep),
    /// `CAPA`, by which a newer target names abilities that are of no use here.
    Capabilities,
    Unknown,
}

/// A migration of which this node is the source.
pub(in crate::atomic_migration) struct Export {
    pub(super) job: Job,
    pub(super) slots: SlotSet,
    pub(super) stage: ExportStage,
    pub(super) link: Link,
    /// The commands that have changed the slots since the snapshot's moment, until they are sent.
    pub(super) writes: Vec<u8>,
    /// Since when the unsent bytes have been over the soft output buffer limit of replicas.
    over_soft_limit_since: Option<Millis>,
}

impl Export {
    pub(super) fn new(job: Job, slots: SlotSet, link: Link) -> Self {
        Self {
            job,
            slots,
            stage: ExportStage::Connecting,
            link,
            writes: Vec::new(),
            over_soft_limit_since: None,
        }
    }

    pub(in crate::atomic_migration) fn view(&self) -> JobView<'_> {
        let state = match self.stage {
            ExportStage::Connecting => "connecting",
            ExportStage::Authenticating => "reading-auth-response",
            ExportStage::Establishing => "reading-establish-response",
            ExportStage::WaitingToSnapshot => "waiting-to-snapshot",
            ExportStage::Snapshotting => "snapshotting",
            ExportStage::Streaming => "replicating",
            ExportStage::WaitingToPause => "waiting-to-pause",
            ExportStage::Paused { .. } => "failover-paused",
            ExportStage::Granted { .. } => "failover-granted",
        };
        JobView {
            job: &self.job,
            state,
            message: String::new(),
            unsent_bytes: self.unsent_bytes(),
        }
    }

    pub(super) fn unsent_bytes(&self) -> u64 {
        self.writes.len() as u64 + self.link.pending()
    }

    pub(super) fn is_paused(&self) -> bool {
        matches!(
            self.stage,
            ExportStage::Paused { .. } | ExportStage::Granted { .. }
        )
    }

    pub(super) fn wants_writes(&self) -> bool {
        matches!(
            self.stage,
            ExportStage::Snapshotting | ExportStage::Streaming | ExportStage::WaitingToPause
        )
    }

    fn is_established(&self) -> bool {
        !matches!(
            self.stage,
            ExportStage::Connecting | ExportStage::Authenticating | ExportStage::Establishing
        )
    }

    pub(super) fn enter(&mut self, env: &Env, stage: ExportStage) {
        self.stage = stage;
        self.job.updated_at = env.now;
    }

    fn tell(&self, step: SyncStep) {
        self.link.request(&step.words());
    }

    /// Acts on what the target has sent, and on the passing of time.
    pub(super) fn advance(&mut self, env: &Env) -> Result<(), MigrationFailure> {
        self.check_pause(env)?;
        if matches!(self.stage, ExportStage::Granted { .. }) {
            self.link.input().clear();
            return Ok(());
        }

        if self.stage == ExportStage::Connecting && self.link.is_open() {
            self.greet(env);
        }
        while let Some(message) = self.take_message()? {
            self.handle_message(env, message)?;

            // Writes stay paused from here on, whatever happens to the link.
            if matches!(self.stage, ExportStage::Granted { .. }) {
                return Ok(());
            }
        }
        self.check_link(env)?;

        self.send_writes(env);
        if self.is_established() && !is_within(self.job.ack_sent_at, env.now, ACK_PERIOD) {
            self.job.ack_sent_at = env.now;
            self.tell(SyncStep::Ack);
        }
        Ok(())
    }

    /// Fails if writes have been paused for as long as they may be.
    fn check_pause(&self, env: &Env) -> Result<(), MigrationFailure> {
        // A time before the stage began means that the clock has been set back.
        let longest = pause_limit(env.config).max(MIN_CLAIM_WAIT);
        let is_over = |deadline| env.now > deadline || env.now < self.job.updated_at - longest;

        match self.stage {
            ExportStage::Paused { deadline } if is_over(deadline) => {
                Err(MigrationFailure::PauseExpired)
            }
            ExportStage::Granted { deadline } if is_over(deadline) => {
                Err(MigrationFailure::NoClaimHeard)
            }
            _ => Ok(()),
        }
    }

    /// Fails if the target has gone, is silent, or is too far behind.
    fn check_link(&mut self, env: &Env) -> Result<(), MigrationFailure> {
        match self.link.fault() {
            Some(cause) if self.stage == ExportStage::Connecting => {
                return Err(MigrationFailure::Unreachable(cause));
            }
            Some(_) => return Err(MigrationFailure::TargetLost),
            None => {}
        }
        if is_longer_ago(self.job.acked_at, env.now, silence_limit(env)) {
            return Err(MigrationFailure::Silence);
        }

        // The snapshot's own bytes do not count, since it waits for the target.
        let limit = env.config.output_limits.replica;
        let behind = match self.stage {
            ExportStage::Snapshotting => self.writes.len() as u64,
            _ => self.unsent_bytes(),
        };
        let reaches = |bytes| bytes > 0 && behind >= bytes;

        let mut is_too_far_behind = reaches(limit.hard);
        if reaches(limit.soft) {
            let since = *self.over_soft_limit_since.get_or_insert(env.now);
            is_too_far_behind |= env.now.abs_diff(since) / SECOND as u64 > limit.soft_seconds;
        } else {
            self.over_soft_limit_since = None;
        }

        if is_too_far_behind {
            return Err(MigrationFailure::OutputLimit);
        }
        Ok(())
    }

    /// Logs in as a replica would, or else asks for the migration at once.
    fn greet(&mut self, env: &Env) {
        let user = env.config.masteruser.as_str();
        let password = env.config.masterauth.as_str();
        if password.is_empty() {
            return self.establish(env);
        }

        if user.is_empty() {
            self.link.request(&["AUTH", password]);
        } else {
            self.link.request(&["AUTH", user, password]);
        }
        self.enter(env, ExportStage::Authenticating);
    }

    fn establish(&mut self, env: &Env) {
        self.link.request(&self.job.establish_words());
        self.enter(env, ExportStage::Establishing);
    }

    fn take_message(&self) -> Result<Option<TargetMessage>, MigrationFailure> {
        let mut input = self.link.input();
        let mut rest = input.as_slice();
        let message = match reply::whole(&mut rest) {
            Ok(elements) => classify(&elements),
            Err(Unread::Incomplete) if input.len() <= MAX_MESSAGE_LEN => return Ok(None),
            Err(_) => return Err(MigrationFailure::UnknownStep),
        };

        let len = input.len() - rest.len();
        input.drain(..len);
        Ok(Some(message))
    }

    fn handle_message(
        &mut self,
        env: &Env,
        message: TargetMessage,
    ) -> Result<(), MigrationFailure> {
        match (self.stage, message) {
            (ExportStage::Authenticating, TargetMessage::Ok) => self.establish(env),
            (ExportStage::Authenticating, TargetMessage::Error(text)) => {
                return Err(MigrationFailure::AuthRefused(text));
            }
            (ExportStage::Establishing, TargetMessage::Ok) => {
                // The target says nothing more until it has had an `ACK`.
                self.tell(SyncStep::Ack);
                self.enter(env, ExportStage::WaitingToSnapshot);
            }
            (_, TargetMessage::Error(text)) => return Err(MigrationFailure::Refused(text)),

            (_, TargetMessage::Step(SyncStep::Ack)) => self.job.acked_at = env.now,
            (ExportStage::Streaming, TargetMessage::Step(SyncStep::RequestPause)) => {
                self.enter(env, ExportStage::WaitingToPause);
            }
            (ExportStage::Paused { deadline }, TargetMessage::Step(SyncStep::RequestFailover)) => {
                let deadline = deadline.max(env.now + MIN_CLAIM_WAIT);
                self.tell(SyncStep::FailoverGranted);
                self.enter(env, ExportStage::Granted { deadline });
            }

            (_, TargetMessage::Capabilities) => {}
            (_, TargetMessage::Unknown) => return Err(MigrationFailure::UnknownStep),
            (_, TargetMessage::Ok | TargetMessage::Step(_)) => {
                return Err(MigrationFailure::OutOfOrder);
            }
        }
        Ok(())
    }

    /// Sends the writes that follow the snapshot, and pauses once the target keeps up with them.
    fn send_writes(&mut self, env: &Env) {
        if self.stage == ExportStage::Snapshotting {
            return;
        }

        // The writes of this very turn are not counted, or a busy source would never pause.
        let behind = self.link.pending();
        if !self.writes.is_empty() {
            self.link.send(&std::mem::take(&mut self.writes));
        }

        // A negative limit is none.
        let limit = u64::try_from(env.config.slot_migration_max_failover_bytes);
        if self.stage == ExportStage::WaitingToPause && behind <= limit.unwrap_or(u64::MAX) {
            let deadline = env.now + pause_limit(env.config);
            self.tell(SyncStep::Paused);
            self.enter(env, ExportStage::Paused { deadline });
        }
    }

    pub(super) fn end_snapshot(&mut self, env: &Env) {
        self.tell(SyncStep::SnapshotEof);
        self.enter(env, ExportStage::Streaming);
    }

    /// Has the target drop what it has got of a snapshot, and waits to take another.
    pub(super) fn start_over(&mut self, env: &Env) {
        for slot in self.slots.iter() {
            self.link
                .request(&["CLUSTER", "FLUSHSLOT", &slot.to_string()]);
        }
        self.writes = Vec::new();
        self.enter(env, ExportStage::WaitingToSnapshot);
    }
}

fn classify(elements: &[Element]) -> TargetMessage {
    match elements {
        [Element::Status(_)] => TargetMessage::Ok,
        [Element::Error(text)] => TargetMessage::Error(String::from_utf8_lossy(text).into_owned()),
        [Element::Start(..), _, _, Element::Bulk(word), ..] => match SyncStep::parse(word) {
            Some(step) => TargetMessage::Step(step),
            None if word.eq_ignore_ascii_case(b"CAPA") => TargetMessage::Capabilities,
            None => TargetMessage::Unknown,
        },
        _ => TargetMessage::Unknown,
    }
}
