//! The source's side of an atomic migration: starting one, giving it data, and ending it.

mod exchange;

use std::ops::RangeInclusive;

pub(super) use exchange::Export;
use exchange::ExportStage;
use russet_links::Route;
use russet_store::SlotSet;

use super::job::{Ends, Operation};
use super::{MigrationError, MigrationFailure, MigrationOutcome, silence_limit};
use crate::cluster::{Cluster, Env};
use crate::node::{ID_LEN, NodeId, PortProtocol};
use crate::topology::{MYSELF, NodeIndex};

/// While so many bytes wait for the target, the snapshot waits too.
const SEND_WINDOW: u64 = 1 << 20;

/// One `SLOTSRANGE ... NODE ...` of `CLUSTER MIGRATESLOTS`.
pub struct ExportRequest<'a> {
    /// The slots to move.
    pub ranges: Vec<RangeInclusive<u16>>,
    /// The node that is to get them, as the client has named it.
    pub target: &'a [u8],
}

impl Cluster {
    /// Runs `CLUSTER MIGRATESLOTS`. If any of the migrations is refused, none starts.
    pub fn migrate_slots(
        &mut self,
        env: &mut Env,
        requests: Vec<ExportRequest>,
    ) -> Result<(), MigrationError> {
        self.check_may_migrate()?;

        let mut requested = SlotSet::default();
        let mut accepted = Vec::new();
        for request in requests {
            let slots = self.exportable_slots(&request.ranges)?;
            if slots.first_common(&requested).is_some() {
                return Err(MigrationError::MigrationsOverlap);
            }
            requested.insert_all(&slots);

            let target = self.find_target(request.target)?;
            accepted.push((request.ranges, slots, target));
        }

        for (ranges, slots, target) in accepted {
            self.start_export(env, ranges, slots, target);
        }
        Ok(())
    }

    fn exportable_slots(&self, ranges: &[RangeInclusive<u16>]) -> Result<SlotSet, MigrationError> {
        let (slots, owner) = self.resolve_ranges(ranges)?;
        if owner != MYSELF {
            return Err(MigrationError::NotOwner);
        }

        for export in &self.atomic.exports {
            if let Some(slot) = export.slots.first_common(&slots) {
                return Err(MigrationError::AlreadyExporting(slot));
            }
        }
        Ok(slots)
    }

    fn find_target(&self, name: &[u8]) -> Result<NodeIndex, MigrationError> {
        let shown = || String::from_utf8_lossy(name).into_owned();
        if name.len() != ID_LEN {
            return Err(MigrationError::InvalidTarget(shown()));
        }

        match self.find_named(name) {
            Ok(MYSELF) => Err(MigrationError::TargetIsMyself),
            Ok(target) => Ok(target),
            Err(_) => Err(MigrationError::UnknownTarget(shown())),
        }
    }

    fn start_export(
        &mut self,
        env: &mut Env,
        ranges: Vec<RangeInclusive<u16>>,
        slots: SlotSet,
        target: NodeIndex,
    ) {
        let config = env.config;
        let target = &self.topology[target];
        let protocol = PortProtocol::new(config.tls_replication);
        let time_limit = silence_limit(env) as u64;
        let link = env.links.dial(Route {
            host: &target.address.ip,
            port: target.address.client_port(protocol, config),
            is_secure: config.tls_replication,
            source: &config.bind_source_addr,
            time_limit,
        });

        let name = NodeId::random(&mut env.rng);
        let ends = Ends {
            source: self.my_id(),
            target: target.id,
        };
        let migrations = &mut self.atomic;
        let job = migrations.start_job(env, name, Operation::Export, ranges, Some(ends));
        migrations.exports.push(Export::new(job, slots, link));
    }

    /// Runs `CLUSTER CANCELSLOTMIGRATIONS`.
    pub fn cancel_migrations(&mut self, env: &mut Env) -> Result<(), MigrationError> {
        if self.atomic.exports.is_empty() {
            return Err(MigrationError::NothingToCancel);
        }
        self.abort_exports(env, &MigrationOutcome::Cancelled);
        Ok(())
    }

    /// Ends every export but those whose targets may have claimed their slots already. To resume
    /// writes to those slots could lose them.
    pub(super) fn abort_exports(&mut self, env: &mut Env, outcome: &MigrationOutcome) {
        self.end_exports(env, |export, _| match export.stage {
            ExportStage::Granted { .. } => None,
            _ => Some(outcome.clone()),
        });
    }

    /// Ends each export for which `decide` has an outcome, which closes its link.
    fn end_exports(
        &mut self,
        env: &mut Env,
        mut decide: impl FnMut(&mut Export, &mut Env) -> Option<MigrationOutcome>,
    ) {
        for mut export in std::mem::take(&mut self.atomic.exports) {
            match decide(&mut export, env) {
                Some(outcome) => self.atomic.finish_job(env, export.job, outcome),
                None => self.atomic.exports.push(export),
            }
        }
    }

    /// Has each export act on what its target has sent, and on the passing of time.
    pub(crate) fn advance_exports(&mut self, env: &mut Env) {
        self.end_exports(env, |export, env| export.advance(env).err().map(Into::into));
    }

    /// Ends the exports whose slots are no longer all this node's.
    pub(super) fn review_exports(&mut self, env: &mut Env) {
        let mut outcomes = Vec::new();
        for export in &self.atomic.exports {
            outcomes.push(self.outcome_by_ownership(export));
        }

        let mut outcomes = outcomes.into_iter();
        self.end_exports(env, |_, _| outcomes.next().flatten());
    }

    fn outcome_by_ownership(&self, export: &Export) -> Option<MigrationOutcome> {
        let topology = &self.topology;
        if export.slots.is_subset(&topology[MYSELF].slots) {
            return None;
        }

        let target = export.job.ends.and_then(|ends| topology.find(&ends.target));
        let is_claimed = target.is_some_and(|node| export.slots.is_subset(&topology[node].slots));
        if is_claimed && matches!(export.stage, ExportStage::Granted { .. }) {
            return Some(MigrationOutcome::Success);
        }
        Some(MigrationFailure::SlotsLost.into())
    }

    /// Whether the server must hold its clients' writes back, for the last step of an export.
    pub fn is_pausing_for_export(&self) -> bool {
        self.atomic.exports.iter().any(Export::is_paused)
    }

    /// Whether the server must pass every propagated command to
    /// [`handle_write`](Self::handle_write), before each [`handle_turn`](Self::handle_turn).
    pub fn wants_writes(&self) -> bool {
        self.atomic.exports.iter().any(Export::wants_writes)
    }

    /// Takes a command, as RESP, that has changed a key of a slot.
    pub fn handle_write(&mut self, slot: u16, command: &[u8]) {
        for export in &mut self.atomic.exports {
            if export.slots.contains(slot) && export.wants_writes() {
                export.writes.extend_from_slice(command);
            }
        }
    }

    /// The bytes that wait for the targets of exports.
    pub fn export_memory(&self) -> u64 {
        self.atomic.exports.iter().map(Export::unsent_bytes).sum()
    }

    /// Gives the slots of an export that waits for its snapshot, which the server must start at
    /// once. No snapshot may be running, and every earlier write must have been handled.
    pub fn poll_snapshot(&mut self, env: &Env) -> Option<SlotSet> {
        let export = self.export_at(ExportStage::WaitingToSnapshot)?;
        export.enter(env, ExportStage::Snapshotting);
        Some(export.slots.clone())
    }

    /// Whether an export takes the bytes of a snapshot. If none does, the server must cancel that.
    pub fn is_snapshotting(&self) -> bool {
        let mut exports = self.atomic.exports.iter();
        exports.any(|export| export.stage == ExportStage::Snapshotting)
    }

    /// Whether the snapshot must wait until the target has taken more of it.
    pub fn is_snapshot_held(&self) -> bool {
        self.atomic.exports.iter().any(|export| {
            export.stage == ExportStage::Snapshotting && export.link.pending() >= SEND_WINDOW
        })
    }

    /// Takes some whole commands of the snapshot.
    pub fn handle_snapshot_bytes(&mut self, commands: &[u8]) {
        if let Some(export) = self.export_at(ExportStage::Snapshotting) {
            export.link.send(commands);
        }
    }

    /// Notes that the snapshot is complete.
    pub fn handle_snapshot_end(&mut self, env: &Env) {
        if let Some(export) = self.export_at(ExportStage::Snapshotting) {
            export.end_snapshot(env);
        }
    }

    /// Notes that the snapshot has had to make way for another, as for that of `SAVE`.
    pub fn handle_snapshot_cancelled(&mut self, env: &Env) {
        if let Some(export) = self.export_at(ExportStage::Snapshotting) {
            export.start_over(env);
        }
    }

    fn export_at(&mut self, stage: ExportStage) -> Option<&mut Export> {
        let mut exports = self.atomic.exports.iter_mut();
        exports.find(|export| export.stage == stage)
    }
}
