//! Moving slots with `CLUSTER MIGRATESLOTS`, between masters that both have that command.
//!
//! The nodes do the work themselves, and a failure leaves every key at its source.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::ManagedCluster;
use super::managed::NodeIndex;
use super::migration::SlotMove;
use crate::client::ServerReply;
use crate::output::say;

/// The time between two looks at a migration.
const POLL_PERIOD: Duration = Duration::from_millis(5);
/// For how long the other nodes are given to hear of a migration's end.
const MAX_SETTLING_TIME: Duration = Duration::from_secs(10);

/// How the message of a failure starts after which the target may yet claim the slots.
const IN_DOUBT: &str = "Unpaused before migration completed";

impl ManagedCluster {
    /// Moves slots that have one source and one target, and returns how many keys each had. There
    /// is no count if the slots are still at their source, and must be moved key by key.
    pub(super) fn migrate_atomically(&mut self, moves: &[SlotMove]) -> Result<Option<Vec<u64>>> {
        let SlotMove { source, target, .. } = moves[0];
        if self.jobs(source).is_err() || self.jobs(target).is_err() {
            return Ok(None);
        }

        let slots: Vec<u16> = moves.iter().map(|slot_move| slot_move.slot).collect();
        let key_counts = self.nodes[source].count_keys_in(&slots)?;

        let target_id = &self.info(target).id;
        let ranges = range_words(&slots.iter().copied().collect());
        let request = format!("CLUSTER MIGRATESLOTS SLOTSRANGE {ranges} NODE {target_id}");
        let failure = match self.nodes[source].run(&request) {
            Ok(_) => self.await_export(source)?,
            Err(refusal) => Some(refusal.to_string()),
        };

        let Some(cause) = failure else {
            self.wait_until(|cluster| cluster.refresh().is_err() || cluster.is_agreed());
            return Ok(Some(key_counts));
        };
        if cause.starts_with(IN_DOUBT) {
            bail!("*** The atomic migration has failed: {cause}");
        }

        say!("The atomic migration has failed, so MIGRATE is used: {cause}")?;
        self.wait_until(|cluster| {
            let jobs = cluster.jobs(target).unwrap_or_default();
            jobs.iter().all(has_ended)
        });
        Ok(None)
    }

    /// A node's migrations, the newest first. A node that has no atomic migration gives an error.
    fn jobs(&mut self, node: NodeIndex) -> Result<Vec<ServerReply>> {
        let reply = self.nodes[node].run("CLUSTER GETSLOTMIGRATIONS")?;
        Ok(reply.into_elements())
    }

    /// Waits for the end of the migration that a node has just started, and gives any failure.
    fn await_export(&mut self, source: NodeIndex) -> Result<Option<String>> {
        let mut name = None;
        loop {
            let jobs = self.jobs(source)?;
            let mut exports = jobs
                .iter()
                .filter(|job| job.get("operation").text() == "EXPORT");
            let job = match &name {
                Some(name) => exports.find(|job| job.get("name").text() == *name),
                None => exports.next(),
            };
            let job = job.context(
                "*** The source has forgotten the migration, whose outcome is not known. Raise \
                 its cluster-slot-migration-log-max-len.",
            )?;

            match job.get("state").text().as_str() {
                "success" => return Ok(None),
                "failed" => return Ok(Some(job.get("message").text().trim_end().into())),
                "cancelled" => bail!("*** The migration has been cancelled."),
                _ => name = Some(job.get("name").text()),
            }
            sleep(POLL_PERIOD);
        }
    }

    /// Waits until a condition holds, or it has taken too long.
    fn wait_until(&mut self, mut condition: impl FnMut(&mut Self) -> bool) {
        let started = Instant::now();
        while !condition(self) && started.elapsed() < MAX_SETTLING_TIME {
            sleep(POLL_PERIOD);
        }
    }
}

fn has_ended(job: &ServerReply) -> bool {
    let state = job.get("state").text();
    matches!(state.as_str(), "success" | "failed" | "cancelled")
}

/// The first and the last slot of each run of neighbouring slots, between spaces.
fn range_words(slots: &BTreeSet<u16>) -> String {
    let slots: Vec<u16> = slots.iter().copied().collect();
    let runs = slots.chunk_by(|slot, next| slot + 1 == *next);
    let ranges = runs.map(|run| format!("{} {}", run[0], run[run.len() - 1]));
    Vec::from_iter(ranges).join(" ")
}
