//! The cli's options for managing a cluster.

use std::ffi::OsString;
use std::num::NonZeroU64;

use anyhow::{Result, ensure};

use crate::cli::terminal;

#[derive(clap::Args)]
#[group(id = "cluster")]
#[command(next_help_heading = "Cluster")]
pub(crate) struct ClusterOptions {
    /// Manage a cluster. `--cluster help` lists the commands
    #[arg(id = "action", long = "cluster", value_name = "COMMAND")]
    pub(super) action: Option<String>,
    /// Answer yes to a plan
    #[arg(long = "cluster-yes")]
    yes: bool,
    /// How many replicas each new master gets
    #[arg(long = "cluster-replicas", value_name = "COUNT", default_value_t = 0)]
    pub(super) replicas: usize,
    /// The ids of the masters to take slots from, between commas, or all; or the server to import
    #[arg(long = "cluster-from", value_name = "SOURCES")]
    pub(super) from: Option<String>,
    /// The id of the master to give slots to
    #[arg(long = "cluster-to", value_name = "ID")]
    pub(super) to: Option<String>,
    /// How many slots to move
    #[arg(long = "cluster-slots", value_name = "COUNT")]
    pub(super) slots: Option<usize>,
    /// How long each MIGRATE may take
    #[arg(long = "cluster-timeout", value_name = "MILLISECONDS")]
    #[arg(default_value_t = 60_000)]
    pub(super) timeout: u64,
    /// How many keys each MIGRATE takes
    #[arg(long = "cluster-pipeline", value_name = "COUNT", default_value = "10")]
    pub(super) pipeline: NonZeroU64,
    /// Move slots key by key with MIGRATE, even between nodes that could move them atomically
    #[arg(long = "cluster-use-migrate")]
    pub(super) use_migrate: bool,
    /// Overwrite a different key of the same name
    #[arg(long = "cluster-replace")]
    pub(super) replace: bool,
    /// Leave imported keys at their source too
    #[arg(long = "cluster-copy")]
    pub(super) copy: bool,
    /// The user for the server to import
    #[arg(long = "cluster-from-user", value_name = "USER")]
    pub(super) from_user: Option<String>,
    /// The password for the server to import
    #[arg(long = "cluster-from-pass", value_name = "PASSWORD")]
    pub(super) from_pass: Option<String>,
    /// Ask for the password for the server to import
    #[arg(long = "cluster-from-askpass")]
    pub(super) from_askpass: bool,
    /// The shares of some masters, where the others have 1
    #[arg(long = "cluster-weight", value_name = "ID=WEIGHT", num_args = 1..)]
    pub(super) weights: Vec<String>,
    /// Give slots to masters that have none
    #[arg(
        long = "cluster-use-empty-masters",
        alias = "cluster-use-empty-primaries"
    )]
    pub(super) use_empty_masters: bool,
    /// How far from its share a master may be
    #[arg(long = "cluster-threshold", value_name = "PERCENT")]
    #[arg(default_value_t = 2.0)]
    pub(super) threshold: f64,
    /// Show a rebalancing, and move nothing
    #[arg(long = "cluster-simulate")]
    pub(super) simulate: bool,
    /// Add the node as a replica
    #[arg(long = "cluster-slave", alias = "cluster-replica")]
    pub(super) as_replica: bool,
    /// The new replica's master, if not the one with the fewest replicas
    #[arg(
        long = "cluster-master-id",
        alias = "cluster-primary-id",
        value_name = "ID"
    )]
    pub(super) master_id: Option<String>,
    /// Call only the masters
    #[arg(long = "cluster-only-masters", alias = "cluster-only-primaries")]
    pub(super) only_masters: bool,
    /// Call only the replicas
    #[arg(long = "cluster-only-replicas")]
    pub(super) only_replicas: bool,
    /// Also look for keys on masters that do not own their slots
    #[arg(long = "cluster-search-multiple-owners")]
    pub(super) search_multiple_owners: bool,
    /// Give away the slots of masters that cannot be reached, whose keys are then lost
    #[arg(
        long = "cluster-fix-with-unreachable-masters",
        alias = "cluster-fix-with-unreachable-primaries"
    )]
    pub(super) fix_with_unreachable_masters: bool,
}

impl ClusterOptions {
    pub(crate) fn is_asked_for(&self) -> bool {
        self.action.is_some()
    }

    /// Fails unless the user agrees, beforehand or when asked.
    pub(super) fn confirm(&self, question: &str) -> Result<()> {
        let variable = std::env::var_os("REDISCLI_CLUSTER_YES");
        if self.yes || variable.is_some_and(|value| value == "1") {
            return Ok(());
        }

        let answer = terminal::ask(question)?;
        ensure!(answer == "yes", "*** Aborting...");
        Ok(())
    }
}

/// Turns the arguments of `redis-trib.rb` into those of the cli.
pub(crate) fn translate_trib(arguments: Vec<OsString>) -> Vec<OsString> {
    match arguments.first().and_then(|first| first.to_str()) {
        Some("--version") => return arguments,
        None | Some("--help" | "-h") => return vec!["--cluster".into(), "help".into()],
        Some(_) => {}
    }

    let mut translated = vec!["--cluster".into()];
    for argument in arguments {
        match argument.to_str().and_then(|text| text.strip_prefix("--")) {
            None | Some("version" | "verbose") => translated.push(argument),
            Some(name) => translated.push(format!("--cluster-{name}").into()),
        }
    }
    translated
}
