//! What can happen to a key, under the names of Redis's keyspace notifications.

use russet_store::Kind;

/// The classes of events that `notify-keyspace-events` chooses among, each as its letter there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum EventClass {
    /// Commands on keys of any type, such as `DEL` and `RENAME`.
    Generic = b'g',
    /// Commands on strings.
    String = b'$',
    /// Commands on lists.
    List = b'l',
    /// Commands on sets.
    Set = b's',
    /// Commands on hashes.
    Hash = b'h',
    /// Commands on sorted sets.
    SortedSet = b'z',
    /// Commands on streams.
    Stream = b't',
    /// Commands of modules.
    Module = b'd',
    /// The removal of what has expired.
    Expired = b'x',
    /// The eviction of a key.
    Evicted = b'e',
    /// A read of a key that does not exist.
    KeyMiss = b'm',
    /// The making of a key.
    New = b'n',
    /// The replacing of a key's whole value.
    Overwritten = b'o',
    /// The replacing of a key's value with one of another type.
    TypeChanged = b'c',
    /// Changes that no letter chooses, so that subscribers never hear of them.
    Unannounced = 0,
}

/// Who must hear of an event, besides subscribers. Each reach includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    /// Only subscribers hear of the event.
    Nobody,
    /// Clients that are blocked on the key hear of the event.
    Waiters,
    /// Clients that watch the key, or have cached it, hear of the event.
    Watchers,
}

/// Something that happens to a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyspaceEvent {
    /// The class that decides whether the event is published.
    pub class: EventClass,
    /// The name under which the event is published, such as `lpush`.
    pub name: &'static str,
    /// Who else must hear of the event.
    pub reach: Reach,
}

impl KeyspaceEvent {
    /// A key has been deleted, or its collection has become empty.
    pub const DEL: Self = Self::new(EventClass::Generic, "del");
    /// A key has been given an expire time.
    pub const EXPIRE: Self = Self::new(EventClass::Generic, "expire");
    /// A key has been removed because it had expired.
    pub const EXPIRED: Self = Self::new(EventClass::Expired, "expired");
    /// Fields of a hash have been removed because they had expired.
    pub const FIELDS_EXPIRED: Self = Self::new(EventClass::Expired, "hexpired");
    /// A key has changed in a way that subscribers are not told of.
    pub const UNANNOUNCED: Self = Self::new(EventClass::Unannounced, "");

    pub(crate) const EVICTED: Self = Self::new(EventClass::Evicted, "evicted");
    pub(crate) const MISS: Self = Self::new(EventClass::KeyMiss, "keymiss").reaching(Reach::Nobody);
    pub(crate) const NEW: Self = Self::new(EventClass::New, "new").reaching(Reach::Nobody);

    const OVERWRITTEN: Self =
        Self::new(EventClass::Overwritten, "overwritten").reaching(Reach::Nobody);
    const TYPE_CHANGED: Self =
        Self::new(EventClass::TypeChanged, "type_changed").reaching(Reach::Nobody);

    /// An event that changes a key's value, and so reaches everybody.
    #[inline]
    pub const fn new(class: EventClass, name: &'static str) -> Self {
        Self {
            class,
            name,
            reach: Reach::Watchers,
        }
    }

    /// The same event with another reach.
    #[inline]
    pub const fn reaching(self, reach: Reach) -> Self {
        Self { reach, ..self }
    }

    /// Whether the letters of `notify-keyspace-events` ask for this event.
    #[inline]
    pub fn is_enabled_by(self, letters: &[u8]) -> bool {
        // Valkey has `hexpired` among the events of expiry, and Redis among those of hashes.
        letters.contains(&(self.class as u8))
            || (self == Self::FIELDS_EXPIRED && letters.contains(&(EventClass::Hash as u8)))
    }
}

/// What a key's whole new value has taken the place of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Replacement {
    Nothing,
    SameType,
    OtherType,
}

impl Replacement {
    #[inline]
    pub(crate) fn of(old: Kind, new: Kind) -> Self {
        if old == new {
            Self::SameType
        } else {
            Self::OtherType
        }
    }

    /// The events that tell of the replacement.
    pub(crate) fn events(self) -> &'static [KeyspaceEvent] {
        match self {
            Self::Nothing => &[],
            Self::SameType => &[KeyspaceEvent::OVERWRITTEN],
            Self::OtherType => &[KeyspaceEvent::OVERWRITTEN, KeyspaceEvent::TYPE_CHANGED],
        }
    }
}
