//! How much memory each stage of a snapshot may hold.

use russet_store::Keyspace;

/// Each stage may hold the size of the data divided by this.
const DATA_DIVISOR: usize = 256;
/// Each stage may hold so many bytes, however little data there is.
const MIN_BYTES: usize = 128 * 1024;
/// A buffer of more bytes than this would make no disk or replica faster.
const MAX_BUFFER_BYTES: usize = 2 << 20;

/// The bounds on a snapshot's memory, which follow from the size of the data at its moment.
///
/// A snapshot holds memory in stages: the old values that writes put aside, the bytes on their way
/// to the disk and, in a full sync, those that wait for the replicas and for their sockets.
#[derive(Clone, Copy, Debug)]
pub struct SnapshotBudget {
    data_size: usize,
}

impl SnapshotBudget {
    /// The budget for a snapshot of the keyspace as it is now.
    pub fn new(keyspace: &Keyspace) -> Self {
        Self {
            data_size: keyspace.data_size(),
        }
    }

    /// The bytes that may wait for the disk, or for replicas, before the walk does.
    pub fn buffer_bytes(self) -> usize {
        self.stage_bytes().min(MAX_BUFFER_BYTES)
    }

    /// The bytes of old values that may be put aside, with the keyspace as it is now.
    pub(super) fn aside_bytes(self, keyspace: &Keyspace) -> usize {
        // What stands in for data that has gone, as after a flush, adds nothing to the memory.
        let vacated = self.data_size.saturating_sub(keyspace.data_size());
        vacated + self.stage_bytes()
    }

    /// The bytes that one stage may hold.
    pub fn stage_bytes(self) -> usize {
        MIN_BYTES.max(self.data_size / DATA_DIVISOR)
    }
}
