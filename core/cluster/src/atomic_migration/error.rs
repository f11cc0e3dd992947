//! Why an atomic migration is refused, and why one fails.

use std::ops::RangeInclusive;

use russet_db::error::Error;

/// Why a command of atomic migration is refused. A client is sent the text, after the code `ERR`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each variant's text says what it means")]
pub enum MigrationError {
    #[error("Slot migration can only be used on primary nodes.")]
    OnReplica,
    #[error("Slots are being manually imported")]
    ManualImport,
    #[error("Slots are being manually migrated")]
    ManualExport,
    #[error("Slot import in progress.")]
    ImportInProgress,
    #[error("Slot export in progress.")]
    ExportInProgress,

    #[error("No slot ranges specified")]
    NoRanges,
    #[error("No end slot for final slot range")]
    NoEndSlot,
    #[error("Start slot number {first} is greater than end slot number {last}.")]
    BackwardRange { first: u16, last: u16 },
    #[error("Slot {0} has no node served.")]
    Unassigned(u16),
    #[error("Requested slots span multiple shards")]
    SeveralOwners,
    #[error(
        "Slot range {}-{} overlaps with previous range {}-{}.",
        .0.start(), .0.end(), .1.start(), .1.end()
    )]
    RangesOverlap(RangeInclusive<u16>, RangeInclusive<u16>),

    #[error("Slots are not served by this node.")]
    NotOwner,
    #[error("I am already migrating slot {0}.")]
    AlreadyExporting(u16),
    #[error("Slot ranges in migrations overlap")]
    MigrationsOverlap,
    #[error("Invalid node name: {0}")]
    InvalidTarget(String),
    #[error("Unknown node name: {0}")]
    UnknownTarget(String),
    #[error("Target node can not be this node.")]
    TargetIsMyself,
    #[error("No migrations ongoing")]
    NothingToCancel,

    #[error("Target node does not know the source node")]
    UnknownSource,
    #[error("Source node is target node itself")]
    SourceIsMyself,
    #[error("Slot is already being imported on the target by a different migration")]
    AlreadyImporting,
    #[error("Target node does not agree about current slot ownership")]
    OtherOwner,
    #[error("CLUSTER SYNCSLOTS {0} should only be used by slot migration clients")]
    NotASource(&'static str),
    #[error("No such slot migration job")]
    UnknownJob,
}

impl From<MigrationError> for Error {
    fn from(error: MigrationError) -> Self {
        format!("ERR {error}").into()
    }
}

/// Why a migration has failed. The text is its `message` in `CLUSTER GETSLOTMIGRATIONS`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each variant's text says what it means")]
pub enum MigrationFailure {
    #[error("Data was flushed")]
    Flushed,
    #[error("Timed out after too long with no interaction")]
    Silence,
    #[error("Unexpected state machine transition")]
    OutOfOrder,
    #[error("Unknown SYNCSLOTS subcommand used")]
    UnknownStep,

    #[error("Unable to connect to target node: {0}")]
    Unreachable(String),
    #[error("Failed to AUTH to target node: -{0}")]
    AuthRefused(String),
    #[error("Received error during handshake to target: -{0}")]
    Refused(String),
    #[error(
        "Connection lost to target. Check CLUSTER GETSLOTMIGRATIONS on the target node for more \
         information."
    )]
    TargetLost,
    #[error("The writes that wait for the target passed client-output-buffer-limit for replicas")]
    OutputLimit,
    #[error("Slots are no longer owned by myself")]
    SlotsLost,
    #[error("Timed out before streaming completed")]
    PauseExpired,
    #[error("Unpaused before migration completed (migration may have succeeded with lost writes)")]
    NoClaimHeard,

    #[error(
        "Connection lost to source. Check CLUSTER GETSLOTMIGRATIONS on the source node for more \
         information."
    )]
    SourceLost,
    #[error("Ran out of memory (OOM) during slot import")]
    OutOfMemory,
    #[error("Failed to process command during slot migration: {0}")]
    Command(String),
    #[error("Slots were unexpectedly assigned to myself during import")]
    AssignedToMyself,
    #[error("Slots are no longer owned by source node")]
    SourceLostSlots,
    #[error("A failover occurred during slot import")]
    Failover,
    #[error("Full resynchronization occurred")]
    FullSync,
    #[error("{0}")]
    OnMaster(String),
}
