//! The guard through which a value is written, and which then records what has happened.

use std::ops::{Deref, DerefMut};

use russet_store::{Cell, Edit};

use crate::event::Replacement;
use crate::{Journal, KeyspaceEvent};

/// A value that is open for writing.
///
/// When this is dropped, its event is recorded if the value did change. A collection that is left
/// empty is removed, and a new key that was never written vanishes without a trace.
pub struct WriteGuard<'a, T: Edit<'a>> {
    value: T,
    journal: &'a mut Journal,
    database: usize,
    key: &'a [u8],
    /// What is recorded if the value changes.
    pub event: KeyspaceEvent,
    /// How many changes the write counts as, where Redis counts other than one for each item.
    pub change_count: Option<u64>,
    pub(crate) replacement: Replacement,
}

impl<'a, T: Edit<'a>> WriteGuard<'a, T> {
    #[inline]
    pub(crate) fn new(
        cell: Cell<'a>,
        journal: &'a mut Journal,
        database: usize,
        key: &'a [u8],
        event: KeyspaceEvent,
    ) -> Self {
        Self {
            value: T::new(cell),
            journal,
            database,
            key,
            event,
            change_count: None,
            replacement: Replacement::Nothing,
        }
    }

    /// Whether the key did not exist before.
    #[inline]
    pub fn is_new(&self) -> bool {
        self.value.cell().is_new()
    }
}

impl<'a, T: Edit<'a>> Deref for WriteGuard<'a, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<'a, T: Edit<'a>> DerefMut for WriteGuard<'a, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}

impl<'a, T: Edit<'a>> Drop for WriteGuard<'a, T> {
    #[inline]
    fn drop(&mut self) {
        let is_new = self.value.cell().is_new();
        let changes = self.value.cell().changes();
        let is_removed = self.value.close();
        if is_new && is_removed {
            return;
        }

        self.journal.dirty += self.change_count.unwrap_or(changes);
        if self.journal.is_unread {
            return;
        }

        if self.replacement != Replacement::Nothing && !is_removed {
            self.journal
                .record_replacement(self.database, self.key, self.replacement);
        }

        // A loop keeps to one copy of `record` in each handler that this is inlined into.
        let events = [
            (is_new, KeyspaceEvent::NEW),
            (changes > 0, self.event),
            (is_removed, KeyspaceEvent::DEL),
        ];
        for (has_happened, event) in events {
            if has_happened {
                self.journal.record(self.database, self.key, event);
            }
        }
    }
}
