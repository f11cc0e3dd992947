//! The target's side of an atomic migration, and that of the target's replicas.
//!
//! The source is a client of the server, whose commands run as a master's would. Before the target
//! asks for each of the last two steps, it waits a little for its replicas to have what it has got,
//! so that the slots' keys survive a failover just after the move.

use std::ops::RangeInclusive;

use russet_runtime::clock::Millis;
use russet_store::SlotSet;

use super::job::{Ends, Job, JobView, Operation};
use super::{
    ACK_PERIOD, ClientId, ImportTask, MigrationError, MigrationFailure, MigrationOutcome, SyncStep,
    silence_limit,
};
use crate::cluster::{Cluster, Env};
use crate::node::NodeId;
use crate::topology::MYSELF;
use crate::{SECOND, is_longer_ago, is_within};

/// For how long the target waits for its replicas and its disk, before it asks for the pause.
const MAX_WAIT_BEFORE_PAUSE: Millis = 5 * SECOND;
/// For how long the target waits for its replicas, while the source's writes are paused.
const MAX_WAIT_IN_PAUSE: Millis = SECOND / 2;

/// The arguments of `CLUSTER SYNCSLOTS ESTABLISH`.
pub struct ImportRequest {
    /// The name of the job.
    pub name: NodeId,
    /// The slots that move.
    pub ranges: Vec<RangeInclusive<u16>>,
}

/// How far the replication stream and the append-only file reached at a step of the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WriteMark {
    /// The offset that each replica must acknowledge.
    pub replication_offset: u64,
    /// The offset up to which the append-only file must be synced, if that is waited for.
    pub aof_offset: Option<u64>,
}

/// What the server knows of the client that is the source of an import.
#[derive(Clone, Copy, Debug)]
pub struct SourceStatus {
    /// When input last came from the client.
    pub heard_at: Millis,
    /// Whether the replicas and the disk have reached the import's mark, if it has one.
    pub has_reached_mark: bool,
}

/// How far an import has come.
#[derive(Clone, Debug, PartialEq, Eq)]
enum ImportStage {
    WaitingForAck,
    ReceivingSnapshot,
    /// The snapshot has been applied, and `REQUEST-PAUSE` waits for the mark.
    SecuringSnapshot(WriteMark),
    WaitingForPaused,
    /// Every write has been applied, and `REQUEST-FAILOVER` waits for the mark.
    SecuringWrites(WriteMark),
    FailoverRequested,
    /// The import has failed, and its keys are being deleted.
    CleaningUp(MigrationFailure),
    /// The import is that of this replica's master.
    OnMaster,
}

/// A migration of which this node, or its master, is the target.
pub(super) struct Import {
    job: Job,
    slots: SlotSet,
    stage: ImportStage,
    /// The client that is the source, for as long as it is listened to.
    source: Option<ClientId>,
    /// How many full syncs had begun when the replicas were last told of the import, if they were.
    announced_after: Option<u64>,
}

impl Import {
    pub(super) fn view(&self) -> JobView<'_> {
        let mut message = String::new();
        let state = match &self.stage {
            ImportStage::WaitingForAck => "waiting-for-ack",
            ImportStage::ReceivingSnapshot => "receiving-snapshot",
            ImportStage::SecuringSnapshot(_) | ImportStage::WaitingForPaused => {
                "waiting-for-paused"
            }
            ImportStage::SecuringWrites(_) | ImportStage::FailoverRequested => "failover-requested",
            ImportStage::CleaningUp(failure) => {
                message = failure.to_string();
                "cleaning-up"
            }
            ImportStage::OnMaster => "occurring-on-primary",
        };

        JobView {
            job: &self.job,
            state,
            message,
            unsent_bytes: 0,
        }
    }

    fn enter(&mut self, env: &Env, stage: ImportStage) {
        self.stage = stage;
        self.job.updated_at = env.now;
    }

    /// The step to ask the source for, once the wait for the replicas and the disk is over.
    fn take_due_request(&mut self, env: &Env, status: SourceStatus) -> Option<SyncStep> {
        let (max_wait, step, next_stage) = match self.stage {
            ImportStage::SecuringSnapshot(_) => (
                MAX_WAIT_BEFORE_PAUSE,
                SyncStep::RequestPause,
                ImportStage::WaitingForPaused,
            ),
            ImportStage::SecuringWrites(_) => (
                MAX_WAIT_IN_PAUSE,
                SyncStep::RequestFailover,
                ImportStage::FailoverRequested,
            ),
            _ => return None,
        };
        if !status.has_reached_mark && is_within(self.job.updated_at, env.now, max_wait) {
            return None;
        }

        self.enter(env, next_stage);
        Some(step)
    }
}

impl Cluster {
    /// Runs the `ESTABLISH` of a client that says that it is the node named `source`.
    pub fn start_import(
        &mut self,
        env: &mut Env,
        client: ClientId,
        source: &[u8],
        request: ImportRequest,
    ) -> Result<(), MigrationError> {
        self.check_may_migrate()?;
        let source = match self.find_named(source) {
            Ok(MYSELF) => return Err(MigrationError::SourceIsMyself),
            Ok(source) => source,
            Err(_) => return Err(MigrationError::UnknownSource),
        };

        let (slots, owner) = self.resolve_ranges(&request.ranges)?;
        let overlaps = |import: &Import| import.slots.first_common(&slots).is_some();
        if self.atomic.imports.iter().any(overlaps) {
            return Err(MigrationError::AlreadyImporting);
        }
        if owner != source {
            return Err(MigrationError::OtherOwner);
        }

        // Any keys that are left here from earlier would be mixed with the source's.
        self.lost_slots.extend(slots.iter());

        let ends = Ends {
            source: self.topology[source].id,
            target: self.my_id(),
        };
        self.add_import(env, request, slots, Some((ends, client)));
        Ok(())
    }

    /// Notes that this replica's master imports some slots, which the master may say again.
    pub fn track_import(&mut self, env: &mut Env, request: ImportRequest) {
        if self.position_of_import(request.name).is_none() {
            let slots = request.ranges.iter().cloned().flatten().collect();
            self.add_import(env, request, slots, None);
        }
    }

    fn add_import(
        &mut self,
        env: &mut Env,
        request: ImportRequest,
        slots: SlotSet,
        source: Option<(Ends, ClientId)>,
    ) {
        self.mark_imported(&slots);

        let (ends, source) = source.unzip();
        let stage = match source {
            Some(_) => ImportStage::WaitingForAck,
            None => ImportStage::OnMaster,
        };
        let migrations = &mut self.atomic;
        let job = migrations.start_job(env, request.name, Operation::Import, request.ranges, ends);
        migrations.imports.push(Import {
            job,
            slots,
            stage,
            source,
            announced_after: None,
        });
    }

    fn position_of_import(&self, name: NodeId) -> Option<usize> {
        let mut imports = self.atomic.imports.iter();
        imports.position(|import| import.job.name == name)
    }

    fn position_of_source(&self, client: ClientId) -> Option<usize> {
        let mut imports = self.atomic.imports.iter();
        imports.position(|import| import.source == Some(client))
    }

    /// Takes a step that a client has sent. `mark` is where the writes so far have reached.
    pub fn handle_sync_step(
        &mut self,
        env: &mut Env,
        client: ClientId,
        step: SyncStep,
        mark: WriteMark,
    ) -> Result<(), MigrationError> {
        let position = self.position_of_source(client);
        let position = position.ok_or(MigrationError::NotASource(step.name()))?;
        let import = &mut self.atomic.imports[position];

        match (&import.stage, step) {
            (ImportStage::WaitingForAck, SyncStep::Ack) => {
                import.enter(env, ImportStage::ReceivingSnapshot);
            }
            (_, SyncStep::Ack) => import.job.acked_at = env.now,
            (ImportStage::ReceivingSnapshot, SyncStep::SnapshotEof) => {
                import.enter(env, ImportStage::SecuringSnapshot(mark));
            }
            (ImportStage::WaitingForPaused, SyncStep::Paused) => {
                // The source's clients are not kept waiting for a sync of the disk.
                let mark = WriteMark {
                    aof_offset: None,
                    ..mark
                };
                import.enter(env, ImportStage::SecuringWrites(mark));
            }
            (ImportStage::FailoverRequested, SyncStep::FailoverGranted) => {
                self.claim_imported_slots(env, position);
            }
            _ => self.fail_import_at(env, position, MigrationFailure::OutOfOrder),
        }
        Ok(())
    }

    /// Takes an import's slots, in a config epoch that beats the source's without a vote.
    fn claim_imported_slots(&mut self, env: &mut Env, position: usize) {
        for slot in self.atomic.imports[position].slots.iter() {
            self.topology.assign(slot, Some(MYSELF));
        }
        self.topology.take_new_epoch();
        self.bus.is_broadcast_due = true;

        self.finish_import(env, position, MigrationOutcome::Success);
    }

    /// The client that is the source of each import, with any mark that the import waits for.
    pub fn import_sources(&self) -> Vec<(ClientId, Option<WriteMark>)> {
        let mut sources = Vec::new();
        for import in &self.atomic.imports {
            let mark = match import.stage {
                ImportStage::SecuringSnapshot(mark) | ImportStage::SecuringWrites(mark) => {
                    Some(mark)
                }
                _ => None,
            };
            if let Some(client) = import.source {
                sources.push((client, mark));
            }
        }
        sources
    }

    /// Takes what the server knows of one of the [sources](Self::import_sources), in each turn.
    pub fn handle_source_status(&mut self, env: &mut Env, client: ClientId, status: SourceStatus) {
        let Some(position) = self.position_of_source(client) else {
            return;
        };
        if is_longer_ago(status.heard_at, env.now, silence_limit(env)) {
            return self.fail_import_at(env, position, MigrationFailure::Silence);
        }

        let migrations = &mut self.atomic;
        let import = &mut migrations.imports[position];
        if let Some(step) = import.take_due_request(env, status) {
            migrations.tasks.push_back(ImportTask::Tell(client, step));
        }

        // Valkey reads the reply to `ESTABLISH` with whatever follows it, so nothing may yet.
        let is_ack_due = !is_within(import.job.ack_sent_at, env.now, ACK_PERIOD);
        if is_ack_due && import.stage != ImportStage::WaitingForAck {
            import.job.ack_sent_at = env.now;
            let ack = ImportTask::Tell(client, SyncStep::Ack);
            migrations.tasks.push_back(ack);
        }
    }

    /// Has the replicas, which must all understand that, told of the imports that any may not know
    /// of. `full_syncs` counts the snapshots for replicas, none of which tells of an import.
    pub fn announce_imports(&mut self, full_syncs: u64) {
        let migrations = &mut self.atomic;
        for import in &mut migrations.imports {
            if import.source.is_some() && import.announced_after != Some(full_syncs) {
                import.announced_after = Some(full_syncs);
                let words = import.job.establish_words();
                migrations.tasks.push_back(ImportTask::Replicate(words));
            }
        }
    }

    /// Fails the import of which a client is the source, if there is one.
    pub fn fail_import(&mut self, env: &mut Env, client: ClientId, failure: MigrationFailure) {
        if let Some(position) = self.position_of_source(client) {
            self.fail_import_at(env, position, failure);
        }
    }

    /// Fails every import that has a source.
    pub(super) fn abort_imports(&mut self, env: &mut Env, failure: &MigrationFailure) {
        for (client, _) in self.import_sources() {
            self.fail_import(env, client, failure.clone());
        }
    }

    /// Stops listening to an import's source, and has its keys deleted.
    fn fail_import_at(&mut self, env: &Env, position: usize, failure: MigrationFailure) {
        self.disconnect_source(position);

        let import = &mut self.atomic.imports[position];
        import.enter(env, ImportStage::CleaningUp(failure));

        let mut doomed = import.slots.clone();
        doomed.remove_all(&self.topology[MYSELF].slots);
        self.mark_stale(&doomed);
    }

    fn disconnect_source(&mut self, position: usize) {
        if let Some(client) = self.atomic.imports[position].source.take() {
            self.atomic.tasks.push_back(ImportTask::Disconnect(client));
        }
    }

    fn finish_import(&mut self, env: &mut Env, position: usize, outcome: MigrationOutcome) {
        self.disconnect_source(position);
        let import = self.atomic.imports.remove(position);

        if import.announced_after.is_some() && self.topology[MYSELF].is_master() {
            let state = match outcome {
                MigrationOutcome::Success => "SUCCESS",
                _ => "FAILED",
            };
            let name = import.job.name.as_str();
            let message = outcome.message();
            let words = [
                "CLUSTER",
                "SYNCSLOTS",
                "FINISH",
                "STATE",
                state,
                "NAME",
                name,
                "MESSAGE",
                &message,
            ];
            let task = ImportTask::Replicate(words.map(String::from).into());
            self.atomic.tasks.push_back(task);
        }
        self.atomic.finish_job(env, import.job, outcome);
    }

    /// Takes the master's word that an import has ended. If that has failed, the master has deleted
    /// its keys already. The import may be unknown here, as after a restart.
    pub fn handle_import_finished(
        &mut self,
        env: &mut Env,
        name: NodeId,
        outcome: MigrationOutcome,
    ) {
        let has_failed = outcome != MigrationOutcome::Success;
        if let Some(position) = self.position_of_import(name) {
            self.finish_import(env, position, outcome);
        }

        if has_failed && self.atomic.imports.is_empty() {
            self.forget_imported();
        }
    }

    /// Forgets what this replica knew of its master's moves, since its data has been replaced.
    pub fn handle_full_sync(&mut self, env: &mut Env) {
        while !self.atomic.imports.is_empty() {
            self.finish_import(env, 0, MigrationFailure::FullSync.into());
        }
        self.forget_imported();

        if !self.topology.migrations.is_empty() {
            self.topology.migrations.clear();
            self.topology.is_unsaved = true;
        }
    }

    /// Acts on what a change of roles or owners, or the deletion of keys, means for each import.
    pub(super) fn review_imports(&mut self, env: &mut Env) {
        for position in (0..self.atomic.imports.len()).rev() {
            if self.topology[MYSELF].is_master() {
                self.review_own_import(env, position);
                continue;
            }

            // A replica deletes nothing. Its new master ends the import, or sends a full sync.
            self.disconnect_source(position);
            self.atomic.imports[position].stage = ImportStage::OnMaster;
        }
    }

    fn review_own_import(&mut self, env: &mut Env, position: usize) {
        let topology = &self.topology;
        let import = &mut self.atomic.imports[position];
        let is_mine = import.slots.is_subset(&topology[MYSELF].slots);

        match &import.stage {
            ImportStage::CleaningUp(failure) => {
                let outcome = failure.clone().into();
                if !self.foreign_keys.has_stale(&import.slots) {
                    self.finish_import(env, position, outcome);
                }
            }

            // This node has been promoted. The other replicas were told by the same master.
            ImportStage::OnMaster => {
                import.announced_after = Some(0);
                if is_mine {
                    self.finish_import(env, position, MigrationOutcome::Success);
                } else {
                    self.fail_import_at(env, position, MigrationFailure::Failover);
                }
            }

            _ if is_mine => self.fail_import_at(env, position, MigrationFailure::AssignedToMyself),
            _ => {
                let source = import.job.ends.and_then(|ends| topology.find(&ends.source));
                if !source.is_some_and(|node| import.slots.is_subset(&topology[node].slots)) {
                    self.fail_import_at(env, position, MigrationFailure::SourceLostSlots);
                }
            }
        }
    }
}
