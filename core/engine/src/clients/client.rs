//! One client: who it is, the options that it has chosen, and its buffers.

use std::ops::Range;

use russet_acl::Identity;
use russet_command::CommandId;
use russet_db::args::{Args, PackedArgs};
use russet_interface::{Endpoints, Splice, UnixMicros};
use russet_resp::Protocol;
use russet_resp::request::Progress;

use super::loans::spliced_len;
use super::long_request::LentInput;

/// Whether a client's next request may run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ClientState {
    #[default]
    Ready,
    /// The last request has no reply yet, because it has blocked or a pause holds it.
    Blocked,
    /// The last request is suspended while other clients are served, as a busy script is. The
    /// client cannot be closed until that request has ended.
    Parked,
    /// The connection is closed at the end of this turn.
    Closing(CloseMode),
}

/// What is at the other end of a connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ClientKind {
    #[default]
    Normal,
    Master,
    Replica,
    /// The source of an atomic slot migration.
    SlotImport,
}

/// What becomes of the unsent replies of a client that is closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CloseMode {
    /// The replies are sent before the connection is closed.
    AfterReply,
    /// The replies are discarded, and the connection is closed at once.
    Abort,
}

/// Which of a client's requests are answered, as chosen with `CLIENT REPLY`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ReplyMode {
    #[default]
    All,
    None,
    /// The running request is `CLIENT REPLY SKIP`, so the next gets no reply.
    SkipNext,
    /// The running request follows `CLIENT REPLY SKIP`, and gets no reply.
    SkipThis,
}

/// The options of a connection, which `RESET` sets back to their defaults.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ClientOptions {
    pub(crate) replies: ReplyMode,
    /// `CLIENT NO-TOUCH`: commands leave the LRU and LFU data of their keys alone.
    pub(crate) no_touch: bool,
    /// `CLIENT NO-EVICT`: `maxmemory-clients` does not close this client.
    pub(crate) no_evict: bool,
    /// Whether `CLIENT CACHING` applies to the next command or transaction.
    pub(crate) follows_client_caching: bool,
    /// Whether `ASKING` lets the next command or transaction use a slot that is being imported.
    pub(crate) is_asking: bool,
    /// `READONLY`: a replica serves this client's reads, and does not redirect them.
    pub(crate) is_readonly: bool,
    /// `CLIENT IMPORT-SOURCE`: in `import-mode`, this client sees the keys that have expired.
    pub(crate) is_import_source: bool,
    /// Whether the running request has a [`SlotCharge`].
    pub(crate) is_charged_to_slot: bool,
}

/// What is noted before a request runs, so that its cost can be added to its hash slot.
#[derive(Clone, Copy)]
pub(crate) struct SlotCharge {
    pub(crate) slot: u16,
    pub(crate) bytes_in: u64,
    /// What the counter read.
    pub(crate) reading: u64,
    pub(crate) replication_offset: u64,
}

/// The commands that a client has queued since `MULTI`.
#[derive(Default)]
pub(crate) struct Transaction {
    pub(crate) queue: Vec<(CommandId, PackedArgs)>,
    /// Whether a request was refused instead of queued, which makes `EXEC` fail.
    pub(crate) has_refused_command: bool,
    /// The database of the last `SELECT` in the queue, which is noted only for ACL.
    pub(crate) selected_database: Option<usize>,
    /// An estimate of the memory that the queue takes.
    pub(crate) bytes: usize,
}

impl Transaction {
    pub(crate) fn push(&mut self, command: CommandId, args: Args) {
        for word in args {
            self.bytes += size_of::<Vec<u8>>() + word.len();
        }
        self.queue.push((command, PackedArgs::new(args)));
    }
}

#[derive(Default)]
pub(crate) struct Client {
    /// What `CLIENT ID` reports. Unlike the number of a connection, an id is never used again.
    pub(crate) id: u64,
    pub(crate) endpoints: Endpoints,
    pub(crate) state: ClientState,
    pub(crate) kind: ClientKind,
    pub(crate) identity: Identity,
    pub(crate) protocol: Protocol,
    pub(crate) database: usize,
    /// The name from `CLIENT SETNAME`, which is empty until then.
    pub(crate) name: Vec<u8>,
    /// The `LIB-NAME` from `CLIENT SETINFO`.
    pub(crate) library_name: Vec<u8>,
    /// The `LIB-VER` from `CLIENT SETINFO`.
    pub(crate) library_version: Vec<u8>,
    /// `CLIENT CAPA redirect`: a replica sends this client to its master. `RESET` leaves this.
    pub(crate) follows_redirects: bool,
    /// How many bytes have come from the client.
    pub(crate) bytes_in: u64,
    /// How many bytes of replies the host has been given for the client.
    pub(crate) bytes_out: u64,
    /// How many commands have been started for the client, with those of its scripts.
    pub(crate) commands: u64,
    pub(crate) connected_at: UnixMicros,
    /// When input last came from the client.
    pub(crate) last_input_at: UnixMicros,
    pub(crate) transaction: Option<Transaction>,
    pub(crate) options: ClientOptions,
    /// Where in the output the reply to the running request starts.
    pub(super) reply_start: usize,
    /// Whether the reply to the running request is to be discarded.
    pub(crate) is_muted: bool,
    /// The offset of the append-only file after the client's last write, for `WAITAOF`.
    pub(crate) aof_offset: u64,
    /// The offset of the replication stream after the client's last write, for `WAIT`.
    pub(crate) replication_offset: u64,
    /// What `commands` was at the last `CLUSTER SETSLOT` that was sent to the replicas.
    pub(crate) replicated_request: Option<u64>,
    pub(crate) slot_charge: Option<SlotCharge>,
    pub(crate) last_command: Option<CommandId>,
    /// The query buffer: input that could not be run in the turn in which it came.
    pub(crate) input: Vec<u8>,
    /// The size of the query buffer while the host has it, and `input` is empty.
    pub(super) lent_input: LentInput,
    /// How many bytes at the start of `input` have run. Up to half of it stays when the engine
    /// suspends, so that a pipeline of scripts is not moved after each.
    pub(crate) input_done: usize,
    /// How much has been parsed of the first request in `input` that has not run.
    pub(crate) progress: Progress,
    /// Whether the host has been told to read this connection in long pieces.
    pub(crate) is_read_wide: bool,
    /// Whether the client's input has ended.
    pub(crate) hung_up: bool,
    /// How many bytes of earlier replies the host still holds.
    pub(crate) unsent: u64,
    /// This turn's replies. While they are lent to a running command, this gathers the push
    /// messages that are to follow that command's reply.
    pub(crate) output: Vec<u8>,
    /// The stored bytes that belong in `output`, in order.
    pub(super) splices: Vec<Splice>,
    /// The sum of the lengths of `splices`.
    pub(super) spliced_bytes: u64,
    /// The sum of the lengths of the splices that the host has.
    pub(super) lent_bytes: u64,
    /// The size of the last turn's replies, which is a good guess at the size of the next.
    pub(crate) output_hint: usize,
    /// Since when the pending replies have been over the soft output buffer limit.
    pub(crate) over_soft_limit_since: Option<UnixMicros>,
    /// Whether requests in `input` wait for the client to read its replies.
    pub(crate) is_stalled: bool,
    /// An estimate of the memory of the client's watches, subscriptions and tracking prefixes, as
    /// of the end of its last turn.
    pub(super) registration_bytes: usize,
    /// The client's share of [`Clients::memory`](super::Clients::memory).
    pub(super) counted_memory: u64,
    /// The part of `counted_memory` that is stored bytes, and no copy of them.
    pub(super) counted_shared: u64,
    pub(super) is_in_outbox: bool,
    pub(super) is_in_backlog: bool,
}

impl Client {
    /// The bytes of the commands that wait for `EXEC`.
    pub(crate) fn queued_bytes(&self) -> usize {
        self.transaction
            .as_ref()
            .map_or(0, |transaction| transaction.bytes)
    }

    /// The bytes of the replies that the client has yet to read.
    #[inline]
    pub(crate) fn pending(&self) -> u64 {
        self.output.len() as u64 + self.spliced_bytes + self.unsent
    }

    /// The bytes of the query buffer, wherever that is.
    pub(crate) fn input_len(&self) -> usize {
        self.input.len() - self.input_done + self.lent_input.len
    }

    /// The room of the query buffer, wherever that is.
    #[inline]
    pub(crate) fn input_capacity(&self) -> usize {
        self.input.capacity() + self.lent_input.capacity
    }

    /// All the memory that the client takes, in the engine and in the host. A reply counts in full
    /// even if it shares a stored string, since it may come to be all that holds that.
    pub(crate) fn memory(&self) -> u64 {
        let buffers = self.input_capacity() + self.output.capacity() + self.queued_bytes();
        let own = size_of::<Self>() + buffers + self.registration_bytes;
        own as u64 + self.spliced_bytes + self.unsent
    }

    /// The part of [`Self::memory`] that is stored bytes, and no copy of them.
    #[inline]
    pub(super) fn shared_memory(&self) -> u64 {
        self.spliced_bytes + self.lent_bytes.min(self.unsent)
    }

    /// Takes over the splices of the reply that has just been written, unless that is muted.
    #[cold]
    pub(super) fn take_splices(&mut self, splices: &mut Vec<Splice>) {
        if self.is_muted {
            return splices.clear();
        }
        self.spliced_bytes += spliced_len(splices);
        self.splices.append(splices);
    }

    /// Puts some bytes in place of the reply that lies at `span` of the output.
    pub(crate) fn replace_reply(&mut self, span: Range<usize>, bytes: &[u8]) {
        let is_within = |splice: &Splice| span.start < splice.at && splice.at < span.end;
        self.splices.retain(|splice| !is_within(splice));
        self.spliced_bytes = spliced_len(&self.splices);

        for splice in &mut self.splices {
            if splice.at > span.end {
                splice.at = splice.at - span.len() + bytes.len();
            }
        }
        self.output.splice(span, bytes.iter().copied());
    }
}
