//! Joining the rooms: lending each the parts that it needs, and carrying out its effects.
//!
//! No rule of Redis's behaviour belongs here, only the order in which the rooms hear of each other.

pub(crate) mod acl;
pub(crate) mod atomic_migration;
pub(crate) mod cluster;
mod departure;
pub(crate) mod limits;
pub(crate) mod memory;
pub(crate) mod migration;
mod modules;
pub(super) mod monitoring;
pub(crate) mod persistence;
pub(crate) mod replication;
pub(crate) mod scripting;
pub(crate) mod slot_stats;
