//! Warming the cache for a batch of commands.
//!
//! A lookup is a chain of misses: bucket, entry, and for a large collection its bucket and member.
//! Run one command at a time, each miss is waited for in full. Here every lookup of the batch takes
//! one step before any takes the next, so the waits overlap.

use super::Keyspace;
use super::layout::Layout;

/// How many lookups are overlapped. Their cache lines must fit the first-level cache together.
pub const PREFETCH_WINDOW: usize = 32;

/// Something that a command is about to look up.
#[derive(Clone, Copy, Debug)]
pub struct Wanted<'a> {
    /// The number of the key's database.
    pub database: usize,
    /// The key.
    pub key: &'a [u8],
    /// Its hash slot, if that has been worked out.
    pub slot: Option<u16>,
    /// A member or field of its value.
    pub member: Option<&'a [u8]>,
}

impl Keyspace {
    /// Starts loading what these lookups will read. It changes nothing.
    pub fn prefetch(&self, wanted: &[Wanted<'_>]) {
        wanted.chunks(PREFETCH_WINDOW).for_each(|window| self.prefetch_window(window));
    }

    fn prefetch_window(&self, window: &[Wanted<'_>]) {
        let mut aims = [None; PREFETCH_WINDOW];
        let mut probes = [None; PREFETCH_WINDOW];
        let mut entries = [None; PREFETCH_WINDOW];
        let probes = &mut probes[..window.len()];

        for (aim, wanted) in aims.iter_mut().zip(window) {
            *aim = self.databases[wanted.database].keys().aim(wanted.key, wanted.slot);
        }
        for (probe, aim) in probes.iter_mut().zip(&aims) {
            *probe = aim.and_then(|(hash, table)| table.probe_hashed(hash));
        }
        for (entry, probe) in entries.iter_mut().zip(&*probes) {
            *entry = probe.and_then(|probe| probe.load(&self.heap));
        }
        for ((probe, entry), wanted) in probes.iter_mut().zip(entries).zip(window) {
            *probe = wanted.member.zip(entry).and_then(|(member, entry)| {
                self.large.get(Layout(self.heap.get(entry)).large()?).probe(member)
            });
        }
        for probe in probes.iter().flatten() {
            probe.load(&self.heap);
        }
    }
}
