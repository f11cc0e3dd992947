//! The keyspace and its data structures.
//!
//! Bottom up: the `heap` holds byte strings in size-classed pages; a `hash_table` finds them by
//! key; the [`Keyspace`] keeps each key, its expiry and its value in one of them. A value is either
//! packed into that same block or, once large, a structure of its own.
//!
//! Each data type has a view for reading, such as [`Str`], and one for writing, such as
//! [`StrMut`], which hide that difference. The store knows no commands, clients or time.

mod blob;
mod counted;
#[cfg(test)]
mod form_tests;
mod hash;
mod hash_slot;
mod hash_table;
mod hasher;
mod heap;
mod keyspace;
mod limits;
mod list;
mod listpack;
mod member_index;
mod packed;
mod part;
mod processor;
mod record;
mod scalar;
mod set;
mod slot_set;
mod slotted;
mod sorted_set;
mod sorter;
mod stream;
mod string;
#[cfg(test)]
mod tests;
mod tree;
mod value;

pub use blob::{Blob, BlobChunk, BlobMut};
pub use hash::{Field, FieldsSet, Hash, HashMut, StoredField};
pub use hash_slot::{HASH_SLOTS, hash_slot, hash_slot_of_prefix};
pub use hash_table::{Cursor, Stride};
pub use hasher::is_same;
pub use keyspace::{
    Among, Cell, Deadline, Entry, Head, Index, Keyspace, Lookup, Memory, PREFETCH_WINDOW, Place,
    SnapshotRecorder, Snapshots, Vacancy, Wanted,
};
pub use limits::{Limits, NodeLimit, PackedLimit};
pub use list::{List, ListEnd, ListMut};
pub use member_index::{MIN_MEMBERS_TO_FILL, MemberIndex};
pub use part::{ValueOutline, ValuePart};
pub use russet_text::Scalar;
pub use set::{Membership, Set, SetMut, split_members};
pub use slot_set::SlotSet;
pub use sorted_set::{SortedMembers, SortedSet, SortedSetMut, in_sorted_order};
pub use sorter::Sorter;
pub use stream::{
    Consumer, ConsumerGroup, ConsumerName, GroupPart, GroupPreview, NameMap, PendingEntry,
    PendingList, Stream, StreamCursor, StreamEntries, StreamEntry, StreamHistory, StreamMetadata,
    StreamMut, TrimStrategy,
};
pub use string::{Str, StrBuilder, StrMut};
pub use value::{Collection, Edit, Feature, Kind, Value, View};
