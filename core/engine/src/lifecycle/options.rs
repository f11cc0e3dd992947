//! Putting the options into effect, at the start and after `CONFIG SET`.

use std::vec::IntoIter;

use russet_config::{Config, EvictionOrder};
use russet_db::{Db, Lfu, Removals};
use russet_interface::{Answer, Task};
use russet_persistence::aof;
use russet_runtime::clock::SECOND;
use russet_runtime::{TaskFailure, Then, done, perform};

use super::process;
use crate::clients::limits;
use crate::context::{Context, OperatorError, Progress};

/// Why valid options could not be put into effect.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ApplyError {
    /// The host could not listen on the addresses and ports.
    #[error(transparent)]
    Listen(TaskFailure),
    #[error(transparent)]
    Other(#[from] OperatorError),
}

/// Whether the files of TLS are read again although the options that name them are the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TlsFiles {
    Keep,
    Reload,
}

/// Puts `cx.config` into effect, where it differs from `old`. At the start there is no `old`.
pub(crate) fn apply(
    cx: &mut Context,
    old: Option<&Config>,
    tls_files: TlsFiles,
) -> Progress<(), ApplyError> {
    // At the start, a `maxclients` that is too high is lowered. Later it is refused.
    if old.is_some() {
        limits::check_maxclients(&cx.config, &cx.process).map_err(OperatorError::new)?;
    }
    limits::configure(&mut cx.clients, &mut cx.config, &cx.process);

    if cx.config.cluster_enabled && cx.config.bus_port().is_none() {
        let cause = "the port is too high for the cluster's bus to be 10000 above it; \
            set cluster-port";
        return Err(OperatorError::new(cause).into());
    }

    if let Some(cluster) = &mut cx.cluster {
        cluster.configure(&cx.config);
    }
    cx.log.threshold = cx.config.loglevel;
    configure_db(&mut cx.db, &cx.config);
    if cx.is_importing() {
        cx.db.may_expire = false;
    }
    cx.monitoring.configure(&cx.config);

    let tasks = host_tasks(&cx.config, old, tls_files);
    let performed = perform_all(tasks.into_iter());
    let Some(old) = old.cloned() else {
        return performed;
    };

    // The start has stages of its own for these two.
    performed.on_success(cx, |cx, ()| {
        process::reconfigure(cx)
            .on_success(cx, move |cx, ()| {
                aof::reconfigure(cx, &old).map_failure(cx, OperatorError::new)
            })
            .map_failure(cx, ApplyError::Other)
    })
}

/// Has the host read the files of TLS again, if `tls-auto-reload-interval` has passed.
pub(crate) fn reload_tls_if_due(cx: &mut Context) {
    let interval = cx.config.tls_auto_reload_interval;
    if interval == 0 {
        cx.cron.tls_read_at = None;
        return;
    }

    let now = cx.clock.micros();
    let read_at = *cx.cron.tls_read_at.get_or_insert(now);
    if now.abs_diff(read_at) < interval * SECOND {
        return;
    }
    cx.cron.tls_read_at = Some(now);

    let work = perform(cx.config.tls_task(), |cx: &mut Context, result| {
        if let Err(cause) = result {
            cx.log.warning(format_args!(
                "The files of TLS could not be read again, so the old ones stay in use: {cause}"
            ));
        }
        done(())
    });
    cx.carry_out(work);
}

fn configure_db(db: &mut Db, config: &Config) {
    db.set_limits(config.limits());
    db.max_string_len = config.proto_max_bulk_len;
    db.max_sparse_len = config.hll_sparse_max_bytes;
    db.rdb_version = config.rdb_version;
    db.json_format = config.rdb_json_format;
    db.compresses = config.rdbcompression;

    let removal = |is_lazy| -> &'static [u8] { if is_lazy { b"UNLINK" } else { b"DEL" } };
    db.feed.removals = Removals {
        eviction: removal(config.unlinks_evicted),
        expiry: removal(config.unlinks_expired),
        side_effect: removal(config.unlinks_others),
    };
    db.feed.aof.has_timestamps = config.aof_timestamp_enabled;

    let lfu = match config.maxmemory_policy {
        Some(policy) if policy.order == EvictionOrder::Frequency => Some(Lfu {
            log_factor: config.lfu_log_factor,
            decay_minutes: config.lfu_decay_time,
        }),
        _ => None,
    };
    db.set_lfu(lfu);
}

/// What the host must do for the options, and has not done for the old ones.
fn host_tasks(config: &Config, old: Option<&Config>, tls_files: TlsFiles) -> Vec<Task> {
    let mut tasks = config.tasks().to_vec();
    if let Some(old) = old {
        let performed = old.tasks();
        tasks.retain(|task| {
            let is_reload = tls_files == TlsFiles::Reload && matches!(task, Task::Secure(_));
            is_reload || !performed.contains(task)
        });
    }
    tasks
}

fn perform_all(mut tasks: IntoIter<Task>) -> Progress<(), ApplyError> {
    let Some(task) = tasks.next() else {
        return done(());
    };

    let is_listen = matches!(task, Task::Listen(_));
    perform(task, move |cx: &mut Context, result| {
        match result {
            Ok(Answer::Directory(absolute)) => cx.config.dir = absolute,
            Ok(_) => {}
            Err(failure) if is_listen => return Err(ApplyError::Listen(failure)),
            Err(failure) => return Err(ApplyError::Other(failure.into())),
        }
        perform_all(tasks)
    })
}
