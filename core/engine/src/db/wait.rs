//! A command's request to block its client.

use russet_store::{Deadline, Kind};
use russet_text::double;

use super::Db;
use crate::args::{Args, OwnedArgs};
use crate::error::{Error, Outcome};

/// What a blocked command waits for. It is run again whenever that may have come about.
pub(crate) struct Wait {
    pub(crate) keys: OwnedArgs,
    /// The kind of value that could serve it.
    pub(crate) kind: Kind,
    /// When to give up and reply with a null array.
    pub(crate) deadline: Option<Deadline>,
}

impl Db {
    /// Blocks the client once its command returns, which must not have replied. This is allowed
    /// only if [`Self::may_wait`].
    pub(crate) fn wait(&mut self, keys: Args, kind: Kind, deadline: Option<Deadline>) -> Outcome {
        debug_assert!(self.may_wait);
        self.wait = Some(Wait { keys: OwnedArgs::new(keys), kind, deadline });
        Ok(())
    }

    #[inline]
    pub(crate) fn is_waiting(&self) -> bool {
        self.wait.is_some()
    }

    pub(crate) fn take_wait(&mut self) -> Option<Wait> {
        self.wait.take()
    }

    /// When a timeout in seconds, with any fraction, ends. Zero means never.
    pub(crate) fn timeout(&self, word: &[u8]) -> Result<Option<Deadline>, Error> {
        let seconds =
            double::parse(word).ok_or(Error::new("ERR timeout is not a float or out of range"))?;
        // The cast saturates, and so gives a time that is out of range too.
        match (seconds * 1000.0).ceil() as i64 {
            ..0 => Err(Error::new("ERR timeout is negative")),
            0 => Ok(None),
            millis => self
                .now
                .checked_add(millis)
                .map(Some)
                .ok_or(Error::new("ERR timeout is out of range")),
        }
    }
}
