//! Starting: the options, the process, the data, and then the clients.

use russet_config::source::Sources;
use russet_config::{Config, Rename, Supervision};
use russet_db::Db;
use russet_interface::{ProcessStep, Task};
use russet_replication::{Replication, Server as _};
use russet_runtime::{Then, done, finished, perform};

use super::options::{self, TlsFiles};
use super::supervision::{self, supervisor};
use super::{OperatorError, config_file, process, sentinel, threads};
use crate::context::{Context, Progress};
use crate::notify::blocking::Waiters;
use crate::notify::watches::Watches;
use crate::request::wiring::{acl, cluster};
use crate::{RUSSET_VERSION, modules};

const DAEMON_PID_FILE: &str = "/var/run/redis.pid";

/// How far a stage of the start has come. A failure ends the process.
type StageProgress = Progress<(), OperatorError>;

/// The stages that follow the reading of the options, in order.
const STAGES: &[fn(&mut Context) -> StageProgress] = &[
    daemonize,
    apply_options,
    process::start_up,
    threads::start_up,
    |cx| modules::start_up(cx).map_failure(cx, OperatorError::new),
    acl::start_up,
    announce_initialized,
    start_replication,
    cluster::start_up,
    load_data,
    resume_replication_history,
    cluster::claim_keys,
    announce_ready,
];

/// Reads and applies the options, loads the data, and opens for business.
pub(crate) fn start(cx: &mut Context, sources: Sources) {
    cx.started_at = cx.clock.micros();
    cx.config_path = sources.file.as_ref().map(|file| file.path.clone());

    let mut progress = config_file::load(cx, sources)
        .on_success(cx, |cx, config| finished(adopt_config(cx, config)));
    for stage in STAGES {
        progress = progress.on_success(cx, move |cx, ()| stage(cx));
    }

    let work = progress.then(cx, |cx, started| {
        // A shutdown during the start keeps its own exit status.
        if let Err(cause) = started {
            cx.exit.get_or_insert(Err(cause));
        }
        done(())
    });
    cx.carry_out(work);
}

/// Takes the options that can be set only at the start, and shapes the engine for them.
fn adopt_config(cx: &mut Context, mut config: Config) -> Result<(), OperatorError> {
    if config.cluster_enabled {
        if config.replicaof.is_some() || cx.sentinel.is_some() {
            return Err(OperatorError::new(
                "a node of a cluster can have no replicaof, and cannot be a sentinel",
            ));
        }
        if config.cluster_databases > 1 {
            return Err(OperatorError::new(format_args!(
                "cluster-databases is {}, but a cluster with several databases is not supported. \
                 Move the keys to database 0, and remove that option",
                config.cluster_databases
            )));
        }
        config.databases = 1;
    }

    for Rename { place, old, new } in &config.renames {
        if let Err(cause) = cx.commands.rename(old, new) {
            return Err(OperatorError::new(format_args!("{place}: {cause}")));
        }
    }

    if config.databases != cx.config.databases {
        cx.waiters = Waiters::new(config.databases);
        cx.watches = Watches::new(config.databases);
        cx.db = Db::new(config.databases, cx.seed);
        cx.db.set_time(cx.clock.millis());
    }
    if config.cluster_enabled {
        cx.db.join_cluster();
    }

    cx.config = config;
    Ok(())
}

fn start_replication(cx: &mut Context) -> StageProgress {
    cx.with_replication(Replication::start_up);
    done(())
}

fn resume_replication_history(cx: &mut Context) -> StageProgress {
    cx.with_replication(Replication::resume_history);
    done(())
}

/// A supervised server stays in the foreground, whatever `daemonize` says.
fn is_daemon(cx: &Context) -> bool {
    cx.config.daemonize && supervisor(cx) == Supervision::None
}

fn daemonize(cx: &mut Context) -> StageProgress {
    if !is_daemon(cx) {
        return done(());
    }

    perform(Task::Process(ProcessStep::Daemonize), |_, result| {
        result?;
        done(())
    })
}

fn apply_options(cx: &mut Context) -> StageProgress {
    let listeners = cx.config.listeners();
    let has_port = listeners.port != 0 || listeners.tls_port != 0;
    let has_address = has_port && !listeners.addresses.is_empty();
    if !has_address && listeners.unix_socket.is_none() {
        return Err(OperatorError::new("configured to not listen anywhere"));
    }

    let wanted_clients = cx.config.maxclients;
    options::apply(cx, None, TlsFiles::Keep).then(cx, move |cx, applied| {
        applied.map_err(OperatorError::new)?;

        let allowed_clients = cx.config.maxclients;
        if allowed_clients < wanted_clients {
            cx.log.warning(format_args!(
                "maxclients has been reduced to {allowed_clients}, to fit the limit on open files \
                 (ulimit -n)."
            ));
        }
        done(())
    })
}

/// Logs what the server is, writes the pid file, and lets whoever started a daemon go.
fn announce_initialized(cx: &mut Context) -> StageProgress {
    cx.log.notice(format_args!(
        "Russet {RUSSET_VERSION} (Redis {}), PID: {}, port={}",
        cx.config.redis_version, cx.process.id, cx.config.port
    ));
    if cx.sentinel.is_some() {
        cx.log.mark('X');
    }

    for warning in cx.config.warnings() {
        cx.log.warning(warning);
    }
    supervision::warn_if_absent(cx);
    cx.log.notice("Server initialized");

    if cx.config.pidfile.is_empty() && is_daemon(cx) {
        cx.config.pidfile = DAEMON_PID_FILE.into();
    }
    let pid_file = match cx.config.pidfile.as_str() {
        "" => None,
        path => Some(path.to_owned()),
    };
    supervision::try_step(ProcessStep::Settle(pid_file))
}

fn load_data(cx: &mut Context) -> StageProgress {
    let loaded = if cx.sentinel.is_some() {
        sentinel::start_up(cx)
    } else {
        russet_persistence::start_up(cx).map_failure(cx, OperatorError::new)
    };

    loaded.then(cx, |cx, loaded| {
        // The host gives the cause on standard error and in a log file, but not on standard output.
        if let Err(cause) = &loaded
            && cx.config.log_file().is_none()
        {
            cx.log.warning(cause);
        }
        finished(loaded)
    })
}

fn announce_ready(cx: &mut Context) -> StageProgress {
    let listeners = cx.config.listeners();
    let has_addresses = !listeners.addresses.is_empty();

    if has_addresses && listeners.port != 0 {
        cx.log.notice("Ready to accept connections tcp");
    }
    if has_addresses && listeners.tls_port != 0 {
        cx.log.notice("Ready to accept connections tls");
    }
    if listeners.unix_socket.is_some() {
        cx.log.notice("Ready to accept connections unix");
    }

    supervision::report_ready(cx)
}
