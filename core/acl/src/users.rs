//! All the users of a server.

use std::collections::BTreeMap;
use std::rc::Rc;

use russet_command::Registry;
use russet_config::{Config, Directive};

use crate::account::Account;
use crate::selector::is_plain;
use crate::{LoadError, Rulebook, User, UserError};

/// The name of the user that a new client is.
pub const DEFAULT_USER: &[u8] = b"default";

/// What the default user may do, unless a line declares it.
const DEFAULT_RULES: &[&str] = &["on", "~*", "&*", "+@all"];

/// The users, in the order of their names. The default user is always among them.
pub struct Users {
    by_name: BTreeMap<Vec<u8>, Rc<Account>>,
}

impl Users {
    /// Makes the users of a configuration's `user` lines.
    pub fn configured(commands: &Registry, config: &Config) -> Result<Self, LoadError> {
        Self::declared(commands, config, &config.users)
    }

    /// Makes the users of some `user` lines, each of which has a name and then rules. Unless a line
    /// declares the default user, that may do everything, with `requirepass` as its password.
    pub fn declared(
        commands: &Registry,
        config: &Config,
        lines: &[Directive],
    ) -> Result<Self, LoadError> {
        let book = Rulebook::new(commands, config);
        let mut users = Self {
            by_name: BTreeMap::new(),
        };
        for line in lines {
            users.declare(book, line)?;
        }

        if users.get(DEFAULT_USER).is_none() {
            users
                .set(book, DEFAULT_USER, DEFAULT_RULES)
                .expect("the default rules are valid");
            users.require_password(book, &config.requirepass);
        }
        Ok(users)
    }

    fn declare(&mut self, book: Rulebook, line: &Directive) -> Result<(), LoadError> {
        let place = line.place.clone();
        let [name, rules @ ..] = line.words.as_slice() else {
            return Err(LoadError::NotAUser { place });
        };
        if self.get(name).is_some() {
            let name = String::from_utf8_lossy(name).into_owned();
            return Err(LoadError::Duplicate { place, name });
        }

        self.set(book, name, rules)
            .map_err(|cause| LoadError::InvalidUser { place, cause })
    }

    /// Changes a user or makes a new one, by all of some rules or by none.
    pub fn set(
        &mut self,
        book: Rulebook,
        name: &[u8],
        rules: &[impl AsRef<[u8]>],
    ) -> Result<(), UserError> {
        if name.is_empty() || !is_plain(name) {
            return Err(UserError::InvalidName);
        }

        if let Some(account) = self.account(name) {
            let before = User::clone(&account.user());
            account.replace(before.with_rules(book, rules)?);
        } else {
            let user = User::new(name, book).with_rules(book, rules)?;
            self.by_name
                .insert(name.into(), Rc::new(Account::new(user)));
        }
        Ok(())
    }

    /// Makes the value of `requirepass` the default user's only password. If it is empty, any
    /// password will do.
    pub fn require_password(&mut self, book: Rulebook, password: &str) {
        let rule = if password.is_empty() {
            "nopass".into()
        } else {
            format!(">{password}")
        };
        self.set(book, DEFAULT_USER, &["resetpass", &rule])
            .expect("any password is valid");
    }

    /// Removes a user other than the default one, and returns whether there was one.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        if name == DEFAULT_USER {
            return false;
        }
        self.by_name.remove(name).is_some()
    }

    /// Applies every user's rules again, now that modules have changed the commands.
    pub fn follow_commands(&mut self, commands: &Registry) {
        for account in self.by_name.values() {
            let mut user = User::clone(&account.user());
            user.follow_commands(commands);
            account.replace(user);
        }
    }

    pub(crate) fn account(&self, name: &[u8]) -> Option<&Rc<Account>> {
        self.by_name.get(name)
    }

    pub(crate) fn default_account(&self) -> &Rc<Account> {
        &self.by_name[DEFAULT_USER]
    }

    /// Whether any client acts as the user with a name.
    pub fn has_clients(&self, name: &[u8]) -> bool {
        let account = self.account(name);
        account.is_some_and(|account| Rc::strong_count(account) > 1)
    }

    /// The user with a name.
    pub fn get(&self, name: &[u8]) -> Option<Rc<User>> {
        self.account(name).map(|account| account.user())
    }

    /// The default user.
    pub fn default(&self) -> Rc<User> {
        self.default_account().user()
    }

    /// Every user, in the order of their names.
    pub fn iter(&self) -> impl Iterator<Item = Rc<User>> {
        self.by_name.values().map(|account| account.user())
    }

    /// The name of every user, in order.
    pub fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.by_name.keys().map(Vec::as_slice)
    }

    /// The [declaration](User::declaration) of every user.
    pub fn declarations(&self) -> Vec<Vec<Vec<u8>>> {
        self.iter().map(|user| user.declaration()).collect()
    }
}

#[cfg(test)]
mod tests {
    use russet_command::{CommandSpec, Origin};

    use super::*;
    use crate::testing::{FIRST_DATABASE, registry, set_user, users};

    #[test]
    fn the_default_user_may_do_everything_and_cannot_be_removed() {
        let mut users = users();
        assert!(!users.remove(DEFAULT_USER));

        assert_eq!(
            users.default().line(),
            b"user default on nopass sanitize-payload ~* &* +@all"
        );
    }

    #[test]
    fn requirepass_replaces_the_passwords_of_the_default_user() {
        let commands = registry();
        let book = Rulebook::new(&commands, &Config::default());
        let mut users = users();
        set_user(&mut users, "default", ">old");

        users.require_password(book, "new");
        assert!(users.default().accepts(b"new"));
        assert!(!users.default().accepts(b"old"));

        users.require_password(book, "");
        assert!(users.default().takes_any_password());
    }

    #[test]
    fn a_bad_rule_or_name_changes_nothing() {
        let commands = registry();
        let book = Rulebook::new(&commands, &Config::default());
        let mut users = users();
        let before = users.declarations();

        assert!(users.set(book, b"default", &["off", "banana"]).is_err());
        assert!(users.set(book, b"alice", &["on", "banana"]).is_err());
        assert_eq!(
            users.set(book, b"a b", &["on"]),
            Err(UserError::InvalidName)
        );
        assert_eq!(users.declarations(), before);
    }

    #[test]
    fn earlier_rules_apply_to_a_command_that_a_module_adds_later() {
        static ADDED: CommandSpec = CommandSpec::new("bf.add", 1);
        let mut users = users();
        set_user(&mut users, "alice", "+get");
        set_user(&mut users, "by-name", "+BF.ADD");
        set_user(&mut users, "by-category", "+@bloom");
        set_user(&mut users, "denied", "+@all -@bloom");

        let mut commands = registry();
        let origin = Origin {
            module: 1,
            index: 0,
        };
        commands.add_foreign(&ADDED, origin);
        users.follow_commands(&commands);

        let id = commands.named("bf.add").unwrap();
        let allows = |user: Rc<User>| {
            user.check(&commands, id, &[b"bf.add"], FIRST_DATABASE)
                .is_ok()
        };
        assert!(allows(users.default()));
        assert!(!allows(users.get(b"alice").unwrap()));
        assert!(allows(users.get(b"by-name").unwrap()));
        assert!(allows(users.get(b"by-category").unwrap()));
        assert!(!allows(users.get(b"denied").unwrap()));
    }
}
