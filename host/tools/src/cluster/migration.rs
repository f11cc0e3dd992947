//! Migrating slots between masters, key by key unless both have atomic migration.
//!
//! A key leaves its source only once its target has it, and a slot changes owners only once it is
//! empty. So a migration can be broken off anywhere, and [`super::fix`] ends it.

use std::fmt::{self, Display};

use anyhow::{Context, Result, bail};
use russet_text::words::show;

use super::managed::NodeIndex;
use super::plan::SlotTransfer;
use super::{ClusterOptions, ManagedCluster};
use crate::client::ServerReply;
use crate::output::{self, say};

/// The most dots that are printed for a slot, of which each stands for a key.
const MAX_DOTS: usize = 100;

#[derive(Clone, Copy)]
pub(super) struct SlotMove {
    pub(super) slot: u16,
    pub(super) source: NodeIndex,
    pub(super) target: NodeIndex,
}

impl SlotMove {
    fn has_same_ends(&self, other: &Self) -> bool {
        self.source == other.source && self.target == other.target
    }
}

/// The states of `CLUSTER SETSLOT` that name another node.
#[derive(Clone, Copy)]
pub(super) enum SlotState {
    Importing,
    Migrating,
    Owned,
}

impl Display for SlotState {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Importing => "IMPORTING",
            Self::Migrating => "MIGRATING",
            Self::Owned => "NODE",
        })
    }
}

/// The options of `MIGRATE`.
#[derive(Clone, Copy, Default)]
pub(super) struct MigrateFlags {
    pub(super) copy: bool,
    pub(super) replace: bool,
}

/// What happens if the target of a migration has a key of the same name already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyConflict {
    Overwrite,
    /// The migration stops, unless the two values are the same.
    FailIfDifferent,
}

impl KeyConflict {
    pub(super) fn chosen_by(options: &ClusterOptions) -> Self {
        if options.replace {
            Self::Overwrite
        } else {
            Self::FailIfDifferent
        }
    }
}

impl ManagedCluster {
    /// The `MIGRATE` that sends some keys to one of the nodes, as the cluster manager's own user.
    pub(super) fn migrate_request(
        &self,
        destination: NodeIndex,
        keys: &[Vec<u8>],
        flags: MigrateFlags,
        options: &ClusterOptions,
    ) -> Vec<Vec<u8>> {
        // The single key is left empty where `KEYS` follows, and a cluster has only one database.
        const NO_SINGLE_KEY: &str = "";
        const DATABASE: &str = "0";

        let address = self.address(destination);
        let mut words: Vec<Vec<u8>> = vec![
            "MIGRATE".into(),
            address.host.clone().into(),
            address.port.to_string().into(),
            NO_SINGLE_KEY.into(),
            DATABASE.into(),
            options.timeout.to_string().into(),
        ];
        if flags.copy {
            words.push("COPY".into());
        }
        if flags.replace {
            words.push("REPLACE".into());
        }

        match (self.target.user.clone(), self.target.password.clone()) {
            (Some(user), Some(password)) => words.extend(["AUTH2".into(), user, password]),
            (None, Some(password)) => words.extend(["AUTH".into(), password]),
            (_, None) => {}
        }

        words.push("KEYS".into());
        words.extend_from_slice(keys);
        words
    }

    /// Tells `node` that a slot is importing from `other`, is migrating to it, or is owned by it.
    pub(super) fn set_slot(
        &mut self,
        node: NodeIndex,
        slot: u16,
        state: SlotState,
        other: NodeIndex,
    ) -> Result<()> {
        let request = format!("CLUSTER SETSLOT {slot} {state} {}", self.info(other).id);
        self.nodes[node].run(&request)?;
        Ok(())
    }

    /// Migrates all keys of an open slot, and returns how many there were.
    pub(super) fn migrate_keys(
        &mut self,
        slot_move: SlotMove,
        on_conflict: KeyConflict,
        options: &ClusterOptions,
    ) -> Result<usize> {
        let SlotMove { slot, source, .. } = slot_move;
        let list_keys = format!("CLUSTER GETKEYSINSLOT {slot} {}", options.pipeline);

        let mut migrated = 0;
        loop {
            let keys = self.nodes[source].run(&list_keys)?.into_elements();
            let keys: Vec<_> = keys.into_iter().map(ServerReply::into_bytes).collect();
            if keys.is_empty() {
                return Ok(migrated);
            }

            self.migrate_batch(slot_move, &keys, on_conflict, options)?;
            migrated += keys.len();
        }
    }

    fn migrate_batch(
        &mut self,
        slot_move: SlotMove,
        keys: &[Vec<u8>],
        on_conflict: KeyConflict,
        options: &ClusterOptions,
    ) -> Result<()> {
        let source = slot_move.source;
        let mut flags = MigrateFlags::default();
        let request = self.migrate_request(slot_move.target, keys, flags, options);
        let mut reply = self.nodes[source].connection.ask(&request)?;

        // A migration that was broken off may have left a key on both nodes.
        if reply.text().contains("BUSYKEY") {
            if on_conflict == KeyConflict::FailIfDifferent {
                for key in keys {
                    self.require_same_value(key, slot_move)?;
                }
            }

            flags.replace = true;
            let request = self.migrate_request(slot_move.target, keys, flags, options);
            reply = self.nodes[source].connection.ask(&request)?;
        }

        let address = self.address(source);
        let failure = || format!("Node {address} could not move slot {}", slot_move.slot);
        reply.checked().with_context(failure)?;
        Ok(())
    }

    /// Fails if both ends of a migration have a key, with values that differ.
    fn require_same_value(&mut self, key: &[u8], slot_move: SlotMove) -> Result<()> {
        let at_source = self.dump(slot_move.source, key)?;
        let at_target = self.dump(slot_move.target, key)?;

        if at_source.is_some() && at_target.is_some() && at_source != at_target {
            bail!(
                "*** The key {} differs between {} and {}. Delete one, or use --cluster-replace to \
                 keep the first.",
                show(key),
                self.address(slot_move.source),
                self.address(slot_move.target)
            );
        }
        Ok(())
    }

    /// What `DUMP` gives for a key, if the node has it. The key's slot may be importing there.
    fn dump(&mut self, node: NodeIndex, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let requests = [vec![&b"ASKING"[..]], vec![b"DUMP", key]];
        let mut replies = self.nodes[node].connection.ask_all(requests)?;

        match replies.pop() {
            Some(ServerReply::Bulk(payload)) => Ok(Some(payload)),
            _ => Ok(None),
        }
    }

    /// Tells every master who owns a slot.
    pub(super) fn assign_slot(&mut self, slot: u16, owner: NodeIndex) -> Result<()> {
        // The owner is told first, so that no client is redirected to it too soon.
        self.set_slot(owner, slot, SlotState::Owned, owner)?;

        for master in self.masters_except(owner) {
            match self.set_slot(master, slot, SlotState::Owned, owner) {
                // A master that has lost its last slot may be a replica by now.
                Err(error) if error.to_string().contains("only with masters") => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Adds the moves of a transfer: the lowest of its source's slots that `moves` has not taken.
    pub(super) fn plan_moves(&self, transfer: SlotTransfer, moves: &mut Vec<SlotMove>) {
        let SlotTransfer {
            source,
            target,
            count,
        } = transfer;

        let taken = moves.iter().filter(|other| other.source == source).count();
        for &slot in self.info(source).slots.iter().skip(taken).take(count) {
            moves.push(SlotMove {
                slot,
                source,
                target,
            });
        }
    }

    /// Migrates some slots. A terminal gets a progress bar, and anything else a line for each slot.
    pub(super) fn migrate_slots(
        &mut self,
        moves: &[SlotMove],
        options: &ClusterOptions,
    ) -> Result<()> {
        let template = "{wide_bar} {pos} of {len} slots, {eta} left";
        let bar = output::progress_bar(moves.len() as u64, template)?;

        let mut total_keys = 0;
        for group in moves.chunk_by(SlotMove::has_same_ends) {
            let mut moved_counts = None;
            if !options.use_migrate {
                moved_counts = self.migrate_atomically(group)?;
            }

            for (position, &slot_move) in group.iter().enumerate() {
                let keys = match &moved_counts {
                    Some(counts) => counts[position] as usize,
                    None => self.migrate_slot(slot_move, options)?,
                };
                total_keys += keys;

                bar.inc(1);
                if bar.is_hidden() {
                    self.print_move(slot_move, keys)?;
                }
            }
        }

        drop(bar);
        say!("[OK] Moved {} slots and {total_keys} keys.", moves.len())
    }

    fn print_move(&self, slot_move: SlotMove, keys: usize) -> Result<()> {
        say!(
            "Moving slot {} from {} to {}: {}",
            slot_move.slot,
            self.address(slot_move.source),
            self.address(slot_move.target),
            ".".repeat(keys.min(MAX_DOTS))
        )
    }

    /// Migrates one slot, and returns how many keys it had.
    fn migrate_slot(&mut self, slot_move: SlotMove, options: &ClusterOptions) -> Result<usize> {
        let SlotMove {
            slot,
            source,
            target,
        } = slot_move;

        // The target must take redirected clients before the source starts to send it any.
        self.set_slot(target, slot, SlotState::Importing, source)?;
        self.set_slot(source, slot, SlotState::Migrating, target)?;

        let keys = self.migrate_keys(slot_move, KeyConflict::chosen_by(options), options)?;
        self.assign_slot(slot, target)?;
        Ok(keys)
    }
}
