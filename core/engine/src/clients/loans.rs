//! The stored bytes that the host is sending without a copy, and the memory that they keep alive.
//!
//! While its string lives, such a reply takes no memory. Once the string is overwritten or removed,
//! the whole piece or buffer counts until the last reply that refers to it has left.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};

use russet_interface::{Allocation, Splice};

use super::Clients;

#[derive(Default)]
pub(super) struct Loans {
    /// By the id of the client, which may have been closed since.
    borrowers: BTreeMap<u64, Borrower>,
    /// The memory that only replies held when that was last counted.
    orphaned: Cell<u64>,
}

#[derive(Default)]
struct Borrower {
    /// A clone of each splice that the host has yet to let go of, the oldest first.
    splices: VecDeque<Splice>,
    /// The sum of their lengths.
    bytes: u64,
}

/// The sum of the lengths of some splices.
pub(super) fn spliced_len(splices: &[Splice]) -> u64 {
    let lengths = splices.iter().map(|splice| splice.slice().len() as u64);
    lengths.sum()
}

impl Loans {
    /// Notes the splices that the host is given for the client of an id.
    pub(super) fn add(&mut self, id: u64, splices: &[Splice]) {
        let borrower = self.borrowers.entry(id).or_default();
        borrower.splices.extend(splices.iter().cloned());
        borrower.bytes += spliced_len(splices);
    }

    fn count_orphaned(&self) -> u64 {
        // Each splice is one of the holders of its allocation.
        let mut by_address: BTreeMap<usize, Allocation> = BTreeMap::new();
        for splice in self.borrowers.values().flat_map(|loan| &loan.splices) {
            let allocation = splice.slice().allocation();
            let known = by_address.entry(allocation.address).or_insert(allocation);
            known.holders = known.holders.saturating_sub(1);
        }

        let orphans = by_address.values().filter(|known| known.holders == 0);
        orphans.map(|orphan| orphan.size as u64).sum()
    }
}

impl Clients {
    /// Forgets the splices that the host has let go of.
    #[inline]
    pub(crate) fn settle_loans(&mut self) {
        if !self.loans.borrowers.is_empty() {
            self.forget_returned();
        }
    }

    fn forget_returned(&mut self) {
        let is_returned = |splice: &mut Splice| !splice.has_other_holder();

        let mut changed = Vec::new();
        for (&id, borrower) in &mut self.loans.borrowers {
            let old_bytes = borrower.bytes;
            while let Some(splice) = borrower.splices.pop_front_if(is_returned) {
                borrower.bytes -= splice.slice().len() as u64;
            }
            if borrower.bytes != old_bytes {
                changed.push((id, borrower.bytes));
            }
        }

        for &(id, bytes) in &changed {
            if bytes == 0 {
                self.loans.borrowers.remove(&id);
            }
            if let Some(connection) = self.with_id(id) {
                self[connection].lent_bytes = bytes;
                self.recount(connection);
            }
        }
        if !changed.is_empty() && self.loans.orphaned.get() > 0 {
            self.recount_orphaned();
        }
    }

    /// Looks at every loan, to find the memory that no string holds any more.
    pub(crate) fn recount_orphaned(&self) {
        self.loans.orphaned.set(self.loans.count_orphaned());
    }

    /// What clients add to the memory in use. Unlike in [`Self::memory`], a reply from a stored
    /// string counts only if the string had gone when that was last [looked
    /// at](Self::recount_orphaned).
    #[inline]
    pub(crate) fn own_memory(&self) -> u64 {
        self.memory - self.shared_memory + self.loans.orphaned.get()
    }
}
