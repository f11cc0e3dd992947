//! Why a `CLUSTER` command is refused.

use russet_db::error::Error;

use crate::atomic_migration::MigrationError;

/// Why a `CLUSTER` command is refused. A client is sent the text, after the code `ERR`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each variant's text says what it means")]
pub enum ClusterError {
    // The name that these two hold is a client's own word, which may not be UTF-8. It is added to
    // the text in the conversion to a reply.
    #[error("Unknown node")]
    UnknownNode(Vec<u8>),
    #[error("I don't know about node")]
    UnknownMigrationPeer(Vec<u8>),

    #[error("I tried hard but I can't forget myself...")]
    ForgetMyself,
    #[error("Can't forget my master!")]
    ForgetMaster,

    #[error("Can't replicate myself")]
    ReplicateMyself,
    #[error("I can only replicate a master, not a replica.")]
    ReplicateReplica,
    #[error("To set a master the node must be empty and without assigned slots.")]
    ReplicateWhileNotEmpty,
    #[error("The specified node is not a master")]
    ReplicasOfReplica,

    #[error("You should send CLUSTER FAILOVER to a replica")]
    FailoverOnMaster,
    #[error("I'm a replica but my master is unknown to me")]
    MasterUnknown,
    #[error("Master is down or failed, please use CLUSTER FAILOVER FORCE")]
    MasterDown,
    #[error(
        "This replica has stopped following its master, and cannot catch up. Send it CLUSTER \
         REPLICATE first, or use CLUSTER FAILOVER FORCE and lose what it lacks"
    )]
    ReplicaHalted,

    #[error("CLUSTER RESET can't be called with master nodes containing keys")]
    ResetWithKeys,

    #[error("Invalid config epoch specified: {0}")]
    InvalidEpoch(i64),
    #[error("The user can assign a config epoch only when the node does not know any other node.")]
    EpochWhileNotAlone,
    #[error("Node config epoch is already non-zero")]
    EpochAlreadySet,

    #[error("start slot number {first} is greater than end slot number {last}")]
    BackwardRange { first: u16, last: u16 },
    #[error("Slot {0} is already busy")]
    SlotBusy(u16),
    #[error("Slot {0} is already unassigned")]
    SlotUnassigned(u16),
    #[error("Slot {0} specified multiple times")]
    SlotRepeated(u16),
    #[error("A replica cannot have slots")]
    SlotsOnReplica,
    #[error("DB must be empty to perform CLUSTER FLUSHSLOTS.")]
    FlushSlotsWithKeys,

    #[error("Please use SETSLOT only with masters.")]
    SetSlotOnReplica,
    #[error("Target node is not a master")]
    TargetNotMaster,
    #[error("I'm not the owner of hash slot {0}")]
    NotOwner(u16),
    #[error("I'm already the owner of hash slot {0}")]
    AlreadyOwner(u16),
    #[error(
        "Can't assign hashslot {0} to a different node while I still hold keys for this hash slot."
    )]
    SlotHasKeys(u16),
    #[error(transparent)]
    Migration(#[from] MigrationError),
}

impl From<ClusterError> for Error {
    fn from(error: ClusterError) -> Self {
        match &error {
            ClusterError::UnknownNode(name) | ClusterError::UnknownMigrationPeer(name) => {
                Self::quoting(&format!("ERR {error} "), name, "")
            }
            _ => format!("ERR {error}").into(),
        }
    }
}
