//! The snapshot of some hash slots, as the commands that would make their keys on another node.
//!
//! It has no file. Its bytes are taken from each step, and go to the target of the migration.

use russet_interface::Step;
use russet_store::SlotSet;

use super::commands::CommandWriter;
use super::{Format, Plan, Sequel, Write};
use crate::{Env, Persistence};

impl Persistence {
    /// Starts a snapshot of some slots. There must be no other snapshot.
    ///
    /// Each of its steps must be given to [`take_slot_commands`](Self::take_slot_commands). If the
    /// snapshot is gone before the last of those, it has been cancelled.
    pub fn start_slot_snapshot(&mut self, env: &mut Env, slots: SlotSet) {
        let plan = Plan {
            format: Format::Commands(CommandWriter::default()),
            path: String::new(),
            commit_steps: Vec::new(),
            sequel: Sequel::SlotExport(slots),
        };
        self.start_snapshot(env, plan);
    }

    /// Gives the bytes of a step, in pieces of whole commands. The last step ends the snapshot.
    pub fn take_slot_commands(&mut self, write: Write) -> Vec<Vec<u8>> {
        if write.is_last {
            self.snapshot = None;
        }

        let mut pieces = Vec::new();
        for step in write.steps {
            if let Step::Append((_, commands)) = step {
                pieces.push(commands);
            }
        }
        pieces
    }
}
