//! The user that a client acts as.

use std::rc::Rc;

use russet_command::{CommandId, Registry};
use russet_db::args::Args;

use crate::account::Account;
use crate::{ChannelKind, Denial, Grant, Selection, Users};

/// Who a client is. The default is the server itself, which may do anything.
///
/// An identity always has its user's present rights. It must be [renewed](Self::renewed) only
/// after users have been removed or loaded anew, or the default user has been opened or closed.
#[derive(Default)]
pub struct Identity {
    account: Option<Rc<Account>>,
    is_authenticated: bool,
    /// Whether the client must authenticate before anything else.
    pub is_anonymous: bool,
}

impl Identity {
    /// The identity of a client that has just connected.
    pub fn initial(users: &Users) -> Self {
        Self::new(users, users.default_account(), users.default().is_open())
    }

    /// The identity of a user, if the user is enabled and the password is one of its own.
    pub fn authenticate(users: &Users, name: &[u8], password: &[u8]) -> Option<Self> {
        // A password is checked even for an unknown name, so that the time does not betray that.
        let account = users.account(name);
        let checked = account.unwrap_or(users.default_account());
        let is_accepted = checked.user().accepts(password);

        match account {
            Some(account) if is_accepted => Some(Self::new(users, account, true)),
            _ => None,
        }
    }

    /// The identity of the user that a verified certificate names, if the user is enabled.
    pub fn certified(users: &Users, name: &[u8]) -> Option<Self> {
        let account = users.account(name)?;
        let is_enabled = account.user().is_enabled();
        is_enabled.then(|| Self::new(users, account, true))
    }

    /// The same identity among the present users. There is none if its user has gone.
    pub fn renewed(&self, users: &Users) -> Option<Self> {
        let Some(old) = &self.account else {
            return Some(Self::default());
        };
        let account = users.account(&old.name)?;
        Some(Self::new(users, account, self.is_authenticated))
    }

    fn new(users: &Users, account: &Rc<Account>, is_authenticated: bool) -> Self {
        Self {
            account: Some(Rc::clone(account)),
            is_authenticated,
            is_anonymous: !is_authenticated && !users.default().is_open(),
        }
    }

    /// The name that `ACL WHOAMI` and `CLIENT LIST` give.
    pub fn name(&self) -> &[u8] {
        match &self.account {
            Some(account) => &account.name,
            None => b"(superuser)",
        }
    }

    /// Whether the client's requests need [checking](Self::check) at all.
    #[inline]
    pub fn is_restricted(&self) -> bool {
        let account = self.account.as_ref();
        account.is_some_and(|account| account.is_restricted())
    }

    /// Decides whether the client may make a request whose arity is right.
    pub fn check(
        &self,
        commands: &Registry,
        id: CommandId,
        args: Args,
        selection: Selection,
    ) -> Result<Grant, Denial> {
        match &self.account {
            Some(account) => account.user().check(commands, id, args, selection),
            None => Ok(Grant::AnyKey),
        }
    }

    /// Whether the client may be subscribed to a channel or a pattern.
    pub fn allows_channel(&self, name: &[u8], kind: ChannelKind) -> bool {
        let account = self.account.as_ref();
        account.is_none_or(|account| account.user().allows_channel(name, kind))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{set_user, users};

    #[test]
    fn a_new_client_must_authenticate_only_if_the_default_user_is_closed() {
        let mut users = users();
        let open = Identity::initial(&users);
        assert!(!open.is_anonymous);
        assert!(!open.is_restricted());

        for rules in [">secret", "nopass off"] {
            set_user(&mut users, "default", rules);
            let closed = Identity::initial(&users);
            assert!(closed.is_anonymous, "{rules}");
        }
    }

    #[test]
    fn a_client_that_was_let_in_stays_in_when_a_password_is_set() {
        let mut users = users();
        let identity = Identity::initial(&users);

        set_user(&mut users, "default", ">secret");
        assert!(!identity.renewed(&users).unwrap().is_anonymous);
    }

    #[test]
    fn only_an_enabled_user_with_its_own_password_authenticates() {
        let mut users = users();
        set_user(&mut users, "alice", "on >one >two");
        set_user(&mut users, "bob", "off >one");

        let alice = Identity::authenticate(&users, b"alice", b"two").unwrap();
        assert_eq!(alice.name(), b"alice");
        assert!(Identity::authenticate(&users, b"alice", b"three").is_none());
        assert!(Identity::authenticate(&users, b"bob", b"one").is_none());

        // The default user, whose password is checked instead, would take any.
        assert!(Identity::authenticate(&users, b"nobody", b"one").is_none());
    }

    #[test]
    fn an_identity_follows_its_user() {
        let mut users = users();
        set_user(&mut users, "alice", "on nopass ~* &* +@all");
        let identity = Identity::authenticate(&users, b"alice", b"").unwrap();
        assert!(!identity.is_restricted());

        set_user(&mut users, "alice", "-get");
        assert!(identity.is_restricted());

        users.remove(b"alice");
        assert!(identity.renewed(&users).is_none());
        assert!(Identity::default().renewed(&users).is_some());
    }
}
