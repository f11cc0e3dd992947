//! The server's own life: its start, its options, its periodic work and its shutdown.

pub(crate) mod config_file;
pub(crate) mod cron;
pub(crate) mod options;
pub(crate) mod process;
pub(crate) mod sentinel;
pub(crate) mod shutdown;
pub(crate) mod startup;
pub(crate) mod supervision;
mod threads;

pub(crate) use crate::context::OperatorError;
