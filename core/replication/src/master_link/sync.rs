//! Bringing a master link up: the connection, the handshake, and then a partial resync or a full
//! sync.

use russet_interface::Task;
use russet_links::{Link, Route};
use russet_runtime::clock::{MILLISECOND, SECOND};
use russet_runtime::{Then, done, perform};

use super::acknowledge::{AckReminder, AofProgress};
use super::download::{self, Download};
use super::error::{LinkError, SnapshotRefusal, SyncError};
use super::handshake::{Handshake, PsyncRequest, SyncOffer};
use super::{MasterLink, Stage, install};
use crate::{Env, FailoverState, History, Replication, Server, Work, scratch};

/// What an attempt to sync must wait for the host to do, before it can go on.
enum HostWork {
    /// Find a file for the snapshot that the master has offered.
    FindFile(Link, Box<Download>),
    /// Write part of the snapshot to its file, or pause for `key-load-delay`.
    Task(Task),
    /// Put the whole snapshot in place of the data.
    Install(Box<Download>),
}

/// How a step of an attempt has ended: with any work for the host, or with the attempt's failure.
type StepResult = Result<Option<HostWork>, SyncError>;

/// Advances the master link, if there is one, as far as its input allows.
pub(crate) fn step<S: Server>(server: &mut S) -> Work<S> {
    run_step(server, Replication::advance_master_link)
}

/// Takes one step of an attempt, and then any that follow the host's work.
fn run_step<S: Server>(
    server: &mut S,
    step: impl FnOnce(&mut Replication, &mut Env) -> StepResult,
) -> Work<S> {
    let host_work = server.with_replication(|replication, env| match step(replication, env) {
        Ok(host_work) => host_work,
        Err(error) => {
            // A failover that is refused has already made this server a master again.
            if let Some(link) = &mut replication.master_link {
                link.fail(env, error);
            }
            None
        }
    });

    match host_work {
        Some(host_work) => wait_for_host(server, host_work),
        None => done(()),
    }
}

fn wait_for_host<S: Server>(server: &mut S, host_work: HostWork) -> Work<S> {
    match host_work {
        HostWork::FindFile(link, mut download) => {
            scratch::find(server).on_success(server, |server, file| {
                download.allow_file(file);
                run_step(server, |replication, env| {
                    replication.receive(env, link, download)
                })
            })
        }
        HostWork::Task(task) => perform(task, |server, result| {
            run_step(server, |_, _| {
                result.map_err(SnapshotRefusal::Disk)?;
                Ok(None)
            })
        }),
        HostWork::Install(download) => {
            let is_diskless = download.ends_with_mark();
            install::install(server, *download).then(server, move |server, installed| {
                run_step(server, |replication, env| {
                    installed?;
                    if let Some(link) = &mut replication.master_link {
                        link.finish_full_sync(env, &replication.history, is_diskless)?;
                    }
                    Ok(None)
                })
            })
        }
    }
}

impl Replication {
    fn advance_master_link(&mut self, env: &mut Env) -> StepResult {
        let Some(master_link) = &mut self.master_link else {
            return Ok(None);
        };
        if env.persistence.is_reading() {
            return Ok(None);
        }
        master_link.check_disk(env);

        if master_link.must_halt() && !matches!(master_link.stage, Stage::Halted) {
            self.halt(env);
            return Ok(None);
        }

        // The stage is taken out while it is worked on, and a failure leaves none to put back.
        let now = env.clock.micros();
        let has_news = master_link.note_input(now);
        match std::mem::replace(&mut master_link.stage, Stage::DUE) {
            Stage::Handshake(link, handshake) if has_news => self.shake_hands(env, link, handshake),
            Stage::Downloading(link, download) if has_news => self.receive(env, link, download),
            Stage::Downloaded(link, download) => {
                master_link.stage = Stage::Installing(link);
                Ok(Some(HostWork::Install(download)))
            }
            unchanged => {
                master_link.stage = unchanged;
                master_link.dial_if_due(env);
                master_link.send_due_reminder(env, &self.history);
                Ok(None)
            }
        }
    }

    /// Reads the master's answers, and starts the sync that the last of them offers.
    fn shake_hands(&mut self, env: &mut Env, link: Link, mut handshake: Handshake) -> StepResult {
        let mut psync = PsyncRequest {
            history: None,
            is_failover: self.failover_state() == Some(FailoverState::InProgress),
        };
        if self.history.has_backlog() {
            psync.history = Some((self.history.id(), self.offset(env.db)));
        }

        let answer = handshake.advance(&link, env.config, env.cluster_node_id, env.log, psync);
        if handshake == Handshake::Psync && answer != Ok(None) {
            self.handle_psync_answer(env, answer.is_ok());
        }
        let offer = answer?;

        let Some(master_link) = &mut self.master_link else {
            return Ok(None);
        };
        master_link.is_master_legacy = offer == Some(SyncOffer::FullSync { history: None });

        match offer {
            Some(SyncOffer::PartialResync { id }) => self.accept_partial_resync(env, link, id),
            Some(SyncOffer::FullSync { history }) => self.accept_full_sync(env, link, history),
            None => {
                if let Some(cause) = link.fault() {
                    return Err(LinkError::Connection { cause }.into());
                }
                master_link.unread_len = link.input().len();
                master_link.stage = Stage::Handshake(link, handshake);
                Ok(None)
            }
        }
    }

    fn accept_partial_resync(
        &mut self,
        env: &mut Env,
        link: Link,
        id: Option<String>,
    ) -> StepResult {
        env.log
            .notice("Successful partial resynchronization with master.");

        if let Some(id) = id
            && id != self.history.id()
        {
            env.log
                .notice(format_args!("Master replication ID changed to {id}"));
            self.shift_id(env, id);
        }

        if let Some(master_link) = &mut self.master_link {
            master_link.start_stream(env, &self.history, link)?;
        }
        Ok(None)
    }

    fn accept_full_sync(
        &mut self,
        env: &mut Env,
        link: Link,
        history: Option<(String, u64)>,
    ) -> StepResult {
        let (id, offset) = history.clone().unwrap_or_default();
        env.log
            .notice(format_args!("Full resync from master: {id}:{offset}"));

        let download = Box::new(Download::new(history));
        if download::wants_file(env) {
            return Ok(Some(HostWork::FindFile(link, download)));
        }
        self.receive(env, link, download)
    }

    /// Reads what has come of the snapshot.
    fn receive(&mut self, env: &mut Env, link: Link, mut download: Box<Download>) -> StepResult {
        let Some(master_link) = &mut self.master_link else {
            return Ok(None);
        };

        let keys_before = env.persistence.last_load.loaded;
        let bytes_before = download.progress().received_bytes;
        let result = download.read(env, &link, self.history.id());
        let new_keys = env.persistence.last_load.loaded.saturating_sub(keys_before);
        self.stats.input_bytes += download.progress().received_bytes - bytes_before;

        let is_complete = matches!(result, Ok(true));
        let task = download.take_task(env.config, new_keys, is_complete);
        let link_fault = link.fault();

        // The download is put back even after a failure, so that ending the attempt discards it.
        master_link.unread_len = link.input().len();
        master_link.stage = if is_complete {
            Stage::Downloaded(link, download)
        } else {
            Stage::Downloading(link, download)
        };

        result?;
        if !is_complete && let Some(cause) = link_fault {
            return Err(LinkError::DownloadBroken { cause }.into());
        }
        Ok(task.map(HostWork::Task))
    }
}

impl MasterLink {
    /// Notes whether the master has been heard, and returns whether the handshake or the download
    /// has new input or a fault to deal with.
    fn note_input(&mut self, now: u64) -> bool {
        let (Stage::Handshake(link, _) | Stage::Downloading(link, _)) = &self.stage else {
            return false;
        };

        let has_input = link.input().len() > self.unread_len;
        if has_input {
            self.heard_at = now;
        }
        has_input || link.fault().is_some()
    }

    fn dial_if_due(&mut self, env: &mut Env) {
        let Stage::Waiting { since, delay } = self.stage else {
            return;
        };
        let now = env.clock.micros();
        if now.abs_diff(since) < delay || env.persistence.is_loading() || self.disk_fault.is_some()
        {
            return;
        }

        env.log
            .notice(format_args!("Connecting to MASTER {}", self.address));
        let link = env.links.dial(Route {
            host: &self.address.host,
            port: self.address.port,
            is_secure: env.config.tls_replication,
            source: &env.config.bind_source_addr,
            time_limit: env.config.repl_timeout * (SECOND / MILLISECOND),
        });

        let handshake = Handshake::start(&link);
        self.stage = Stage::Handshake(link, handshake);
        self.heard_at = now;
        self.unread_len = 0;
    }

    /// Goes on to the stream, from a snapshot that has been installed.
    fn finish_full_sync(
        &mut self,
        env: &mut Env,
        history: &History,
        is_diskless: bool,
    ) -> Result<(), LinkError> {
        self.aof_progress = AofProgress::default();
        self.snapshot_refusal = None;

        let Stage::Installing(link) = std::mem::replace(&mut self.stage, Stage::DUE) else {
            return Ok(());
        };
        env.log
            .notice("MASTER <-> REPLICA sync: Finished with success");
        self.start_stream(env, history, link)?;

        if is_diskless {
            self.ack_reminder = Some(AckReminder::new(env.clock.micros()));
        }
        Ok(())
    }

    /// Makes the master a client, whose requests are the replication stream.
    fn start_stream(
        &mut self,
        env: &mut Env,
        history: &History,
        link: Link,
    ) -> Result<(), LinkError> {
        debug_assert!(
            history.has_backlog() && self.uncommitted.is_empty(),
            "the master's stream goes on from the offset at which the data stands"
        );

        let (connection, endpoints, input) = env.links.release(link).ok_or(LinkError::Closed)?;
        let database = env.db.feed.stream.database.unwrap_or(0);
        let now = env.clock.micros();
        env.connections
            .add_master(connection, endpoints, input, database, now);

        self.stage = Stage::Connected(connection);
        self.snapshot_refusal = None;
        self.refused_snapshots = 0;
        self.send_ack(env, history);
        Ok(())
    }
}
