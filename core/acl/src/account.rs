//! What a user's clients share, so that a change of the user reaches them without visiting them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::User;

/// One name, and the user that has it at present.
pub(crate) struct Account {
    pub(crate) name: Vec<u8>,
    user: RefCell<Rc<User>>,
    /// Whether the user is denied anything. Every request asks this, so it is worked out once.
    is_restricted: Cell<bool>,
}

impl Account {
    pub(crate) fn new(user: User) -> Self {
        Self {
            name: user.name().into(),
            is_restricted: Cell::new(!user.allows_everything()),
            user: RefCell::new(Rc::new(user)),
        }
    }

    pub(crate) fn user(&self) -> Rc<User> {
        Rc::clone(&self.user.borrow())
    }

    pub(crate) fn replace(&self, user: User) {
        debug_assert!(user.name() == self.name, "a user keeps its name");
        self.is_restricted.set(!user.allows_everything());
        self.user.replace(Rc::new(user));
    }

    #[inline]
    pub(crate) fn is_restricted(&self) -> bool {
        self.is_restricted.get()
    }
}
