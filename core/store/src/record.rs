//! Finding a record by its name.
//!
//! A record is a member of a set, a field with its value, or a member with its score. In a hash
//! table's block and in a [slotted](crate::slotted) value, it starts with its name as a packed
//! scalar.

use russet_text::Scalar;

use crate::hash_table::{HashTable, Keyed, Probe, TablePosition};
use crate::hasher::is_same;
use crate::heap::Heap;
use crate::scalar::{self, MAX_INTEGER_SIZE};

/// Room for the key of a name that is an integer.
pub(crate) type KeyBuffer = [u8; MAX_INTEGER_SIZE];

/// The bytes by which a name is hashed: a text itself, or an integer as it is packed. Two names may
/// have the same key, so a search compares names.
#[inline(always)]
pub(crate) fn key_of_name<'a>(name: Scalar<'a>, buffer: &'a mut KeyBuffer) -> &'a [u8] {
    match name {
        Scalar::Text(text) => text,
        Scalar::Integer(number) => {
            let unused = scalar::write_integer(buffer, number).len();
            &buffer[..MAX_INTEGER_SIZE - unused]
        }
    }
}

/// The [key](key_of_name) of a record's name.
#[inline]
pub(crate) fn key(record: &[u8]) -> &[u8] {
    let mut rest = record;
    match scalar::take(&mut rest) {
        Scalar::Text(text) => text,
        Scalar::Integer(_) => &record[..record.len() - rest.len()],
    }
}

/// The name with which a record starts.
#[inline(always)]
pub(crate) fn name(mut record: &[u8]) -> Scalar<'_> {
    scalar::take(&mut record)
}

/// Whether two names are equal. For those of usual length, `==` would take longer.
#[inline(always)]
pub(crate) fn is_same_name(one: Scalar, other: Scalar) -> bool {
    match (one, other) {
        (Scalar::Text(one), Scalar::Text(other)) => is_same(one, other),
        (Scalar::Integer(one), Scalar::Integer(other)) => one == other,
        _ => false,
    }
}

/// Finds a record's position in a table or, if it is absent, the hash with which to insert it.
#[inline(always)]
pub(crate) fn find<K: Keyed>(
    table: &HashTable<K>,
    heap: &Heap,
    wanted: Scalar,
) -> Result<TablePosition, u64> {
    let hash = hash(table, wanted);
    find_hashed(table, heap, wanted, hash).ok_or(hash)
}

/// The hash that a name has in a table.
#[inline(always)]
pub(crate) fn hash<K: Keyed>(table: &HashTable<K>, name: Scalar) -> u64 {
    table.hash(key_of_name(name, &mut KeyBuffer::default()))
}

/// Finds the position of a record whose name has this [`hash`].
#[inline(always)]
pub(crate) fn find_hashed<K: Keyed>(
    table: &HashTable<K>,
    heap: &Heap,
    wanted: Scalar,
    hash: u64,
) -> Option<TablePosition> {
    table.search(
        hash,
        #[inline(always)]
        |block| is_same_name(name(heap.get(block)), wanted),
    )
}

/// Starts a search for a record in a table, to warm the cache for the real one.
#[inline]
pub(crate) fn probe<'a, K: Keyed>(table: &'a HashTable<K>, name: &[u8]) -> Option<Probe<'a>> {
    table.probe(key_of_name(Scalar::parse(name), &mut KeyBuffer::default()))
}
