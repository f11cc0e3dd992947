//! The keyspace and its data structures.
//!
//! Bottom up: the `heap` holds byte strings in size-classed pages; a `table` finds them by key;
//! the [`Keyspace`] keeps each key, its expiry and its value in one of them. A value is either
//! packed into that same block or, once large, a structure of its own.
//!
//! Each data type has a view for reading, such as [`Str`], and one for writing, such as
//! [`StrMut`], which hide that difference. The store knows no commands, clients or time.

mod hash;
mod hasher;
mod heap;
mod keyspace;
mod limits;
mod list;
mod packed;
mod prefetch;
mod set;
mod sorted_set;
mod string;
mod table;
#[cfg(test)]
mod tests;
mod value;

pub use hash::{Hash, HashMut};
pub use keyspace::{
    Cell, Deadline, Entry, Keyspace, Lookup, Memory, PREFETCH_WINDOW, Place, Vacancy, Wanted,
};
pub use limits::{Limits, PackedLimit};
pub use list::{End, List, ListMut};
pub use set::{Member, Set, SetMut};
pub use sorted_set::{SortedSet, SortedSetMut};
pub use string::{Str, StrMut};
pub use table::{Cursor, Stride};
pub use value::{Collection, Edit, Kind, Value, View};
