//! The history of the data: its replication IDs, its offset and its backlog.

use russet_codec::ReplicationPosition;
use russet_db::Db;
use russet_db::args::Args;
use russet_persistence::load::Provenance;
use russet_resp::write;

use crate::{Backlog, Effect, Env, Replication};

/// The characters in a replication ID, and in the mark that ends a diskless snapshot.
pub(crate) const ID_LEN: usize = 40;

/// Which replication stream the data follows, and how far.
#[derive(Default)]
pub struct History {
    id: String,
    second_id: Option<SecondId>,
    /// Without a backlog the stream is not written, so no other server shares the history.
    backlog: Option<Backlog>,
    /// The offset at which the bytes that are buffered in `db.feed.stream` start.
    drained_offset: u64,
}

/// The history that the present one grew from.
pub struct SecondId {
    /// The earlier replication ID.
    pub id: String,
    /// The offset up to which the two histories are the same.
    pub shared_until: u64,
}

/// Why a replica gets a full sync, although it has asked for a partial resync.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ResyncRefusal {
    #[error("Replication ID mismatch")]
    UnknownId,
    #[error("the replica has writes that this server has not")]
    Ahead,
    #[error("the backlog does not reach so far back")]
    BeforeBacklog,
}

/// Random hexadecimal digits, as many as a replication ID or a run ID has.
pub fn random_id(db: &mut Db) -> String {
    const HEXADECIMAL: u32 = 16;
    let mut rng = db.rng();
    (0..ID_LEN).map(|_| rng.digit(HEXADECIMAL)).collect()
}

impl History {
    /// The replication ID.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The replication ID from before the last promotion, of this server or of its master.
    pub fn second_id(&self) -> Option<&SecondId> {
        self.second_id.as_ref()
    }

    /// The backlog, if the stream is being kept.
    #[inline]
    pub fn backlog(&self) -> Option<&Backlog> {
        self.backlog.as_ref()
    }

    /// Whether the stream is being kept, so that another server may share this history.
    #[inline]
    pub fn has_backlog(&self) -> bool {
        self.backlog.is_some()
    }

    pub(crate) fn backlog_mut(&mut self) -> Option<&mut Backlog> {
        self.backlog.as_mut()
    }

    #[inline]
    pub(crate) fn offset(&self, db: &Db) -> u64 {
        self.drained_offset + db.feed.stream.unwritten().len() as u64
    }

    /// Starts to write the stream, and to keep it, from the present offset.
    pub(crate) fn create_backlog(&mut self, db: &mut Db) {
        self.backlog = Some(Backlog::starting_at(self.drained_offset));
        db.feed.stream.start();
        self.assert_consistent(db);
    }

    /// Moves what the stream has gained to the backlog.
    pub(crate) fn drain(&mut self, db: &mut Db) {
        let Some(backlog) = &mut self.backlog else {
            return;
        };

        db.feed.stream.end_unit();
        backlog.append(db.feed.stream.unwritten());
        self.empty_buffer(db);
    }

    /// The offset from which a replica can be sent the stream, if it has `offset` bytes of the
    /// history `id`.
    pub(crate) fn check_resync(&self, id: &[u8], offset: i64) -> Result<u64, ResyncRefusal> {
        let Some(backlog) = &self.backlog else {
            return Err(ResyncRefusal::UnknownId);
        };

        let shared_until = if id.eq_ignore_ascii_case(self.id.as_bytes()) {
            backlog.end()
        } else if let Some(second) = &self.second_id
            && id.eq_ignore_ascii_case(second.id.as_bytes())
        {
            second.shared_until
        } else {
            return Err(ResyncRefusal::UnknownId);
        };

        match u64::try_from(offset) {
            Ok(offset) if offset > shared_until => Err(ResyncRefusal::Ahead),
            Ok(offset) if offset >= backlog.start() => Ok(offset),
            _ => Err(ResyncRefusal::BeforeBacklog),
        }
    }

    /// Forgets the buffered bytes of the stream, and goes on at the offset that follows them.
    fn empty_buffer(&mut self, db: &mut Db) {
        self.drained_offset = self.offset(db);
        db.feed.stream.consume();
        self.assert_consistent(db);
    }

    fn assert_consistent(&self, db: &Db) {
        if let Some(backlog) = &self.backlog {
            debug_assert_eq!(
                backlog.end(),
                self.drained_offset,
                "the buffered bytes of the stream follow the backlog without a gap"
            );
        }
        if let Some(second) = &self.second_id {
            debug_assert!(
                second.shared_until <= self.offset(db),
                "the second ID names a part of this history"
            );
        }
        debug_assert!(
            !db.feed.stream.is_on || (self.has_backlog() && !db.is_replica),
            "only a master that has a backlog writes the stream itself"
        );
    }
}

impl Replication {
    /// Where the data stands, for a snapshot. In the middle of a request that adds to the stream,
    /// the data is that of no offset.
    pub fn position(&self, db: &Db, is_in_master_request: bool) -> ReplicationPosition {
        let stream = &db.feed.stream;
        let is_in_request = stream.is_within_unit() || is_in_master_request;

        let mut position = ReplicationPosition {
            history: None,
            database: stream.database.unwrap_or(0),
            slot_imports: Vec::new(),
        };
        if self.history.has_backlog() && !is_in_request {
            position.history = Some((self.history.id.clone(), self.offset(db)));
        }
        position
    }

    /// Adds a command on no database to the stream, if this is a master that writes one.
    pub fn propagate(&self, db: &mut Db, words: Args) {
        if db.feed.stream.is_on {
            let mut bytes = Vec::new();
            write::request(&mut bytes, words);
            db.feed.stream.append(&bytes);
        }
    }

    /// Goes on with the history of the dump that the server has started from, if there is one.
    pub fn resume_history(&mut self, env: &mut Env) {
        let Provenance {
            position,
            removals,
            removal_bytes,
        } = std::mem::take(&mut env.persistence.provenance);

        let can_resume = position.history.is_some()
            && position.database < env.config.databases
            && removal_bytes <= env.config.repl_backlog_size;
        if !can_resume {
            return;
        }

        self.adopt_position(env, position);
        if self.is_replica() {
            return;
        }

        // The old process may have written more than the dump holds, so a master needs a new ID.
        self.branch_history(env);

        // Replicas still have what the load has left out as expired.
        for removal in removals {
            let command = removal.command.borrow();
            env.db
                .propagate_in(removal.database, |stream| stream.push(&command));
        }
        env.db.feed.end_loose_unit();
    }

    /// Takes the data to stand at a position. Without an ID, that is the start of a new history.
    pub(crate) fn adopt_position(&mut self, env: &mut Env, position: ReplicationPosition) {
        debug_assert!(
            self.replicas.is_empty(),
            "no replica has an offset of the history that is replaced"
        );
        self.drop_spill(env);
        for import in position.slot_imports {
            env.effects.push(Effect::SlotImportLoaded(import));
        }

        let (id, offset) = match position.history {
            Some(history) => history,
            None => (random_id(env.db), 0),
        };
        self.history = History {
            id,
            second_id: None,
            backlog: Some(Backlog::starting_at(offset)),
            drained_offset: offset,
        };

        let stream = &mut env.db.feed.stream;
        stream.consume();
        stream.database = if position.database < env.config.databases {
            Some(position.database)
        } else {
            None
        };

        self.ack_requests.forget_sent();
        self.last_in_use_at = env.clock.micros();
        self.history.assert_consistent(env.db);
    }

    /// Starts a history that no other server shares, with no replicas and no backlog.
    pub fn forget_history(&mut self, env: &mut Env) {
        self.disconnect_replicas(env);

        self.randomize_id(env.db);
        self.history.backlog = None;
        env.db.feed.stream.is_on = false;
        self.history.empty_buffer(env.db);
    }

    /// Takes a new replication ID, and no second one, as `DEBUG CHANGE-REPL-ID` does.
    pub fn randomize_id(&mut self, db: &mut Db) {
        self.history.id = random_id(db);
        self.history.second_id = None;
    }

    /// Takes note that the data has changed in a way that the stream does not show. Replicas then
    /// need a full sync, and so does this server if it is a replica.
    pub fn handle_data_replaced(&mut self, env: &mut Env) {
        if !self.history.has_backlog() {
            return;
        }

        if let Some(link) = &mut self.master_link {
            link.reconnect(env);
        }
        self.forget_history(env);
    }

    /// Goes on under another ID, and keeps the present one as the second. Replicas learn of that
    /// by connecting again.
    pub(crate) fn shift_id(&mut self, env: &mut Env, id: String) {
        self.history.second_id = Some(SecondId {
            id: std::mem::replace(&mut self.history.id, id),
            shared_until: self.offset(env.db),
        });
        self.disconnect_replicas(env);
    }

    /// Starts to write the stream as a master, under a new ID, from where the data stands.
    pub(crate) fn branch_history(&mut self, env: &mut Env) {
        let id = random_id(env.db);
        self.shift_id(env, id);

        if self.history.has_backlog() {
            env.db.feed.stream.start();
        }
        self.history.assert_consistent(env.db);
    }
}
