//! What every data type has in common.

use std::any::Any;

use russet_text::Scalar;

use crate::hash_table::{Capturable, Cursor, Probe, Stride};
use crate::heap::Heap;
use crate::keyspace::{Cell, Deadline};
use crate::part::FrozenValue;

/// The data types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Kind {
    String,
    List,
    Set,
    SortedSet,
    Hash,
    Stream,
    Module,
}

impl Kind {
    /// Every kind, in the order of their discriminants.
    pub const ALL: [Self; 7] = [
        Self::String,
        Self::List,
        Self::Set,
        Self::SortedSet,
        Self::Hash,
        Self::Stream,
        Self::Module,
    ];

    /// What `TYPE` calls this kind.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
            Self::Module => "module",
        }
    }
}

/// What a value may have that older servers cannot load, from the oldest to the newest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feature {
    /// The value is a stream.
    Stream,
    /// The value is a stream with consumers.
    Consumers,
    /// The value is a hash with a field that expires.
    FieldExpiry,
}

impl Feature {
    /// Every feature, in the order of their discriminants.
    pub(crate) const ALL: [Self; 3] = [Self::Stream, Self::Consumers, Self::FieldExpiry];
}

/// How the bytes after a key are to be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PayloadFormat {
    /// The value itself, in its kind's usual packing. With no bytes, it is empty.
    Packed,
    /// The value itself: a set of integers.
    Integers,
    /// The value itself: a string that was edited in place, which Redis calls `raw`.
    Edited,
    /// The value itself: a string that Redis does not call `int`, even if it reads as one.
    Text,
    /// The value itself: a [slotted](crate::slotted) set, hash or sorted set.
    Slotted,
    /// The value itself: a list that Redis would have made a `quicklist`.
    Quicklist,
    /// The value itself: a packed hash, and then an index of its fields.
    Indexed,
    /// The number of a [`Large`] value.
    Large,
}

impl PayloadFormat {
    /// Every form, in the order of their discriminants.
    pub(crate) const ALL: [Self; 8] = [
        Self::Packed,
        Self::Integers,
        Self::Edited,
        Self::Text,
        Self::Slotted,
        Self::Quicklist,
        Self::Indexed,
        Self::Large,
    ];
}

/// A value that has outgrown its key's block.
pub(crate) trait Large: Any {
    /// What `OBJECT ENCODING` calls the value.
    fn encoding(&self) -> &'static str;

    /// Whether the key should be removed: the value is a collection that may not be empty, and is.
    fn is_void(&self) -> bool;

    /// The memory that the value owns apart from heap blocks, in constant time.
    fn footprint(&self) -> usize;

    /// The newest feature that the value has, if any, in constant time.
    fn feature(&self) -> Option<Feature> {
        None
    }

    /// The results of `is_void`, `footprint` and `feature`, for the price of one dynamic call.
    fn summary(&self) -> LargeSummary {
        LargeSummary {
            is_void: self.is_void(),
            footprint: self.footprint(),
            feature: self.feature(),
        }
    }

    /// A copy that can be changed independently of the original.
    fn duplicate(&self, heap: &mut Heap) -> Box<dyn Large>;

    /// How a snapshot reads the value.
    fn snapshot_source(&mut self) -> SnapshotSource<'_>;

    /// Frees the value's parts until all that is left is cheap to drop, which returns `true`, or
    /// until the budget is spent at one unit for each allocation. Only `footprint` is called
    /// afterwards.
    fn dispose(&mut self, heap: &mut Heap, budget: &mut usize) -> bool;

    /// Takes a step of [compacting](crate::hash_table::HashTable::compact) the value's blocks, if
    /// it has any.
    fn compact(&mut self, _heap: &mut Heap, _from: Cursor) -> Cursor {
        Cursor::START
    }

    /// Starts a search for a member, if the value has a hash table of members.
    fn probe(&self, _member: &[u8]) -> Option<Probe<'_>> {
        None
    }
}

/// What is asked of a [`Large`] value after each change.
#[derive(Clone, Copy)]
pub(crate) struct LargeSummary {
    pub(crate) is_void: bool,
    pub(crate) footprint: usize,
    pub(crate) feature: Option<Feature>,
}

/// The two ways to read a large value as it was, while it changes.
pub(crate) enum SnapshotSource<'a> {
    /// From a copy, which was cheap to make since it shares the value's pieces.
    Copy(Box<dyn FrozenValue>),
    /// From the value itself, which keeps what is written over.
    InPlace(&'a mut dyn Capturable),
}

/// The bytes of the two counts that an `Rc` keeps before its contents.
pub(crate) const RC_HEADER_SIZE: usize = 2 * size_of::<usize>();

/// An estimate of the memory of a standard B-tree, whose nodes are about two-thirds full.
pub(crate) fn tree_footprint<T>(len: usize) -> usize {
    len * size_of::<T>() * 3 / 2
}

/// A value of any kind, for reading.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub(crate) heap: &'a Heap,
    pub(crate) form: PayloadFormat,
    pub(crate) body: Body<'a, dyn Large>,
    /// Hash fields whose deadlines are before this time are hidden.
    pub(crate) now: Deadline,
}

/// The two places where a value can be.
pub(crate) enum Body<'a, T: ?Sized> {
    Packed(&'a [u8]),
    Large(&'a T),
}

impl<T: ?Sized> Clone for Body<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Body<'_, T> {}

impl<'a, T> Body<'a, T> {
    pub(crate) fn large(self) -> Option<&'a T> {
        if let Self::Large(large) = self {
            Some(large)
        } else {
            None
        }
    }
}

impl<'a> Value<'a> {
    /// The value, given the structure that its kind uses when large.
    #[inline]
    pub(crate) fn body<T: Large>(self) -> Body<'a, T> {
        match self.body {
            Body::Packed(bytes) => Body::Packed(bytes),
            Body::Large(large) => Body::Large(
                (large as &dyn Any)
                    .downcast_ref()
                    .expect("a kind has one structure"),
            ),
        }
    }
}

/// A value of one kind, for reading.
pub trait View<'a> {
    /// The kind.
    const KIND: Kind;
    /// The view of this kind for writing.
    type Mut: Edit<'a>;

    /// Views a value, which must be of this kind.
    fn new(value: Value<'a>) -> Self;
}

/// A value of one kind, for writing.
pub trait Edit<'a> {
    /// Edits a cell, which must hold this kind.
    fn new(cell: Cell<'a>) -> Self;

    /// The cell being edited.
    fn cell(&self) -> &Cell<'a>;

    /// Ends the edit, as [`Cell::close`] does.
    fn close(&mut self) -> bool;
}

/// A set, hash or sorted set: items with distinct names.
pub trait Collection: Copy {
    /// A member, with whatever goes with it.
    type Item: Copy;

    /// What tells an item from the others.
    fn name(item: &Self::Item) -> Scalar<'_>;

    /// How many items there are.
    fn count(self) -> usize;

    /// Every item.
    fn items(self) -> impl Iterator<Item = Self::Item>;

    /// An item at random, each as likely as any other.
    fn random(self, rng: &mut fastrand::Rng) -> Option<Self::Item>;

    /// Whether [`Self::random`] is known to take constant time, and not to read the items in turn.
    fn is_indexed(self) -> bool {
        false
    }

    /// Takes one step of a walk, and returns where to go on. What Redis would pack takes only one.
    fn walk(self, from: Cursor, stride: Stride, visit: impl FnMut(Self::Item)) -> Cursor;
}

/// Implements [`View`] and [`Edit`] for a type's two views. The first is made by its function `of`,
/// and the second wraps a [`Cell`].
macro_rules! views {
    ($view:ident, $edit:ident, $kind:expr) => {
        impl<'a> $crate::value::View<'a> for $view<'a> {
            const KIND: $crate::value::Kind = $kind;
            type Mut = $edit<'a>;

            #[inline]
            fn new(value: $crate::value::Value<'a>) -> Self {
                Self::of(value)
            }
        }

        impl<'a> $crate::value::Edit<'a> for $edit<'a> {
            #[inline]
            fn new(cell: $crate::keyspace::Cell<'a>) -> Self {
                Self(cell)
            }

            #[inline]
            fn cell(&self) -> &$crate::keyspace::Cell<'a> {
                &self.0
            }

            #[inline]
            fn close(&mut self) -> bool {
                self.0.close()
            }
        }

        impl $edit<'_> {
            /// The value as it is now.
            #[inline(always)]
            pub fn view(&self) -> $view<'_> {
                $view::of(self.0.value())
            }
        }
    };
}

pub(crate) use views;
