//! What a module's command has done so far, and putting that into effect.

use std::collections::BTreeMap;
use std::vec::IntoIter;

use russet_command::{CommandId, CommandSpec};
use russet_db::args::{Args, OwnedArgs};
use russet_db::error::{Error, Outcome};
use russet_db::{BlobEdit, EventClass, KeyspaceEvent};
use russet_runtime::{Flow, Progress, Then, done};

use super::staged::StagedValue;
use super::{Env, ModuleId, Server};

/// The writes of a module's command, which have yet to take effect.
pub(super) struct Draft {
    pub(super) module: ModuleId,
    pub(super) command: &'static CommandSpec,
    /// The keys of the request, in the order of their positions.
    keys: Vec<RequestKey>,
    /// What has been written to the module's own values, by key.
    pub(super) values: BTreeMap<Vec<u8>, StagedValue>,
    /// The commands that are to run after the values have been written.
    pub(super) queue: Vec<QueuedCommand>,
    /// About how many bytes the values and the queue take.
    pub(super) held_bytes: usize,
}

struct RequestKey {
    /// The key's position among the words of the request.
    position: usize,
    key: Vec<u8>,
}

/// A built-in command that a module has queued, and that has been admitted.
pub(super) struct QueuedCommand {
    pub(super) id: CommandId,
    pub(super) args: OwnedArgs,
}

impl Draft {
    /// The draft of a request that has done nothing yet.
    pub(super) fn new(module: ModuleId, command: &'static CommandSpec, args: Args) -> Self {
        let keys = command
            .find_keys(args)
            .into_iter()
            .map(|(position, _)| RequestKey {
                position,
                key: args[position].to_vec(),
            });

        Self {
            module,
            command,
            keys: keys.collect(),
            values: BTreeMap::new(),
            queue: Vec::new(),
            held_bytes: 0,
        }
    }

    /// The word at a position of the request, if the command has declared it as a key.
    pub(super) fn key(&self, position: u32) -> Option<&[u8]> {
        let index = self
            .keys
            .binary_search_by_key(&(position as usize), |key| key.position)
            .ok()?;
        Some(&self.keys[index].key)
    }

    /// Writes the values, and then runs the queued commands.
    pub(super) fn commit<S: Server>(self, server: &mut S) -> Progress<S, (), Error> {
        self.write_values(server.env())?;
        run_queue(server, self.queue.into_iter())
    }

    fn write_values(&self, env: Env) -> Outcome {
        let type_names = &env.modules.loaded[&self.module].manifest.value_types;
        let event = KeyspaceEvent::new(EventClass::Module, self.command.name);

        for (key, staged) in &self.values {
            if staged.is_removed {
                env.db.remove_and_propagate(key);
            }
            if let Some(shape) = staged.shape {
                let edit = BlobEdit {
                    type_name: type_names[shape.value_type as usize].as_bytes(),
                    kept: staged.kept,
                    size: shape.size,
                    patches: staged.patches().collect(),
                };
                env.db.commit_blob(key, event, &edit)?;
            }
        }

        // Only the outcome is propagated, never the request. This ends the command for the feed, so
        // that each queued command is propagated as itself.
        env.db.propagate_request(&[], false);
        Ok(())
    }
}

/// Runs queued commands in order, and drops their replies.
fn run_queue<S: Server>(
    server: &mut S,
    mut queue: IntoIter<QueuedCommand>,
) -> Progress<S, (), Error> {
    while let Some(command) = queue.next() {
        // The command was allowed when it was queued. This says again which keys it may read.
        let args = command.args.borrow();
        if server.authorize(command.id, &args).is_err() {
            continue;
        }

        let mark = server.env().reply.mark();
        let work = server.run_command(command.id, &args);

        // Going on through `then` after every command would take stack for each of them.
        if matches!(work, Ok(Flow::Suspended(_))) {
            return work.then(server, move |server, _| {
                server.env().reply.rewind(mark);
                run_queue(server, queue)
            });
        }
        server.env().reply.rewind(mark);
    }
    done(())
}
