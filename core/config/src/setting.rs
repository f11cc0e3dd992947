//! How an option is declared. Reading files, `CONFIG`, the manual and `russet.conf` use only this.

use crate::inert::INERT;
use crate::options::SECTIONS;
use crate::{Config, ValueError};

/// When an option may be set, and who may see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The option is set only at the start.
    Fixed,
    /// The option names a file to write, so `enable-protected-configs` says who may change it.
    Protected,
    /// `CONFIG SET` may change the option.
    Open,
    /// `CONFIG SET` may change the option, and its value is never logged.
    Secret,
    /// `CONFIG SET` may change the option, but it is for tests, so no pattern finds it.
    Hidden,
}

/// One option, whose value is read and written as text.
pub struct Setting {
    /// The option's name, and then any older ones.
    pub names: &'static [&'static str],
    /// When the option may be set, and who may see it.
    pub access: Access,
    pub(crate) write: fn(&mut Config, &str) -> Result<(), ValueError>,
    pub(crate) read: fn(&Config) -> String,
    /// Tells whether a line may give the value as several words.
    pub(crate) is_list: fn() -> bool,
    pub(crate) default: &'static str,
    /// Only the manual needs the summary, so it is not built into the server.
    #[cfg(test)]
    pub(crate) summary: &'static str,
}

impl Setting {
    /// The name that the option has today.
    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    /// The option's value, as `CONFIG GET` gives it.
    pub fn get(&self, config: &Config) -> String {
        (self.read)(config)
    }

    /// Gives the option a value. After an error, nothing has changed.
    pub fn set(&self, config: &mut Config, text: &str) -> Result<(), ValueError> {
        (self.write)(config, text)
    }

    fn is_named(&self, name: &[u8]) -> bool {
        let matches = |own: &&str| name.eq_ignore_ascii_case(own.as_bytes());
        self.names.iter().any(matches)
    }
}

/// Options that the manual lists together.
pub(crate) struct Section {
    /// What the options are about or, if they have no effect, why not.
    pub(crate) title: &'static str,
    pub(crate) settings: &'static [Setting],
}

/// Every option, with or without an effect.
pub fn settings() -> impl Iterator<Item = &'static Setting> {
    let sections = SECTIONS.iter().chain(INERT);
    sections.flat_map(|section| section.settings)
}

/// The option with this name, in any case.
pub fn find(name: &[u8]) -> Option<&'static Setting> {
    settings().find(|setting| setting.is_named(name))
}

/// Declares [`Config`], with a field for each option, and the `SECTIONS` that list the options.
macro_rules! options {
    ($($title:literal {$(
        $(#[doc = $summary:literal])+
        $access:ident $($name:literal)|+
            => $field:ident: $type:ty = $default:literal as $syntax:expr;
    )*})*) => {
        /// The value of every option, and the lines that set none.
        #[derive(Clone)]
        pub struct Config {
            $($(
                $(#[doc = $summary])+
                pub $field: $type,
            )*)*

            /// The `user` lines, each of which has a name and then rules.
            pub users: Vec<Directive>,
            /// The `loadmodule` lines, each of which has a path and then arguments.
            pub modules: Vec<Directive>,
            /// The `sentinel` lines, each of which has at least one word.
            pub sentinel: Vec<Directive>,
            /// The `rename-command` lines.
            pub renames: Vec<Rename>,

            /// The values of the options that have no effect, by name, where they have been set.
            pub(crate) inert: litemap::LiteMap<&'static str, String>,
            /// A warning for each bad value or foreign option that has been tolerated.
            pub(crate) tolerated: Vec<String>,
        }

        impl Default for Config {
            fn default() -> Self {
                Self {
                    $($($field: $syntax.parse($default).expect("a default is valid"),)*)*
                    users: Vec::new(),
                    modules: Vec::new(),
                    sentinel: Vec::new(),
                    renames: Vec::new(),
                    inert: litemap::LiteMap::new(),
                    tolerated: Vec::new(),
                }
            }
        }

        pub(crate) static SECTIONS: &[Section] = &[$(Section {
            title: $title,
            settings: &[$(Setting {
                names: &[$($name),+],
                access: Access::$access,
                write: |config, text| $syntax.change(&mut config.$field, text),
                read: |config| $syntax.print(&config.$field),
                is_list: || Syntax::<$type>::is_list(&$syntax),
                default: $default,
                #[cfg(test)]
                summary: concat!($($summary),+).trim_ascii(),
            },)*],
        },)*];
    };
}

pub(crate) use options;

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn no_name_belongs_to_two_options() {
        let mut seen = BTreeSet::new();
        for name in settings().flat_map(|setting| setting.names) {
            assert!(seen.insert(name), "{name} is declared twice");
        }
    }

    #[test]
    fn an_option_is_found_by_an_old_name_in_any_case() {
        assert_eq!(find(b"SlaveOf").unwrap().name(), "replicaof");
    }

    #[test]
    fn every_option_takes_what_it_reports() {
        let mut config = Config::default();
        for setting in settings() {
            let value = setting.get(&config);
            assert_eq!(setting.set(&mut config, &value), Ok(()));
            assert_eq!(setting.get(&config), value, "{}", setting.name());
        }
    }
}
