//! The engine in this process, on a disk and a clock of the test's own.

mod access;
mod durability;
mod host;
mod keys;
mod loading;
mod machine;
mod replication;
