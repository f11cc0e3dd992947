//! What can happen to a key, under the names of Redis's keyspace notifications.

/// The groups of events that `notify-keyspace-events` chooses among.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Generic,
    String,
    List,
    Set,
    Hash,
    SortedSet,
    Expired,
    KeyMiss,
    New,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Event {
    class: Class,
    name: &'static str,
    /// Whether it changed the key.
    pub(crate) is_change: bool,
}

impl Event {
    pub(crate) const DEL: Self = Self::new(Class::Generic, "del");
    pub(crate) const EXPIRE: Self = Self::new(Class::Generic, "expire");
    pub(super) const EXPIRED: Self = Self::new(Class::Expired, "expired");
    pub(super) const MISS: Self = Self::new(Class::KeyMiss, "keymiss").harmless();
    pub(super) const NEW: Self = Self::new(Class::New, "new").harmless();

    pub(crate) const fn new(class: Class, name: &'static str) -> Self {
        Self { class, name, is_change: true }
    }

    /// The same event, as one that only reports something.
    const fn harmless(self) -> Self {
        Self { is_change: false, ..self }
    }
}
