//! Real engines in one thread, on a network, clocks and disks that all follow from one seed.

pub mod atomic_migration;
pub mod cache;
pub mod cluster;
mod disk;
pub mod failover;
mod faults;
mod machine;
mod network;
pub mod sentinel;
mod world;

pub use disk::{Disk, Fate};
pub use world::World;

/// What a scenario has found to be wrong.
pub type Verdict = Result<(), String>;
