//! Values that are kept as the text that they were given in, once that has been checked.

use russet_text::is_host;

use super::Syntax;
use crate::ValueError;

/// Any text.
pub(crate) struct Text;

impl Syntax<String> for Text {
    fn parse(&self, text: &str) -> Result<String, ValueError> {
        Ok(text.into())
    }

    fn print(&self, value: &String) -> String {
        value.clone()
    }
}

/// The name of a file with no folder. The field is the option's name, which its errors give.
pub(crate) struct FileName(pub(crate) &'static str);

impl Syntax<String> for FileName {
    fn parse(&self, text: &str) -> Result<String, ValueError> {
        if text.is_empty() {
            return Err(ValueError::EmptyFileName(self.0));
        }
        if text == "." || text == ".." || text.contains(['/', '\\']) {
            return Err(ValueError::PathAsFileName(self.0));
        }
        Ok(text.into())
    }

    fn print(&self, value: &String) -> String {
        value.clone()
    }
}

/// Nothing, or an address or a host name.
pub(crate) struct Host {
    pub(crate) max_len: usize,
}

impl Syntax<String> for Host {
    fn parse(&self, text: &str) -> Result<String, ValueError> {
        if text.len() > self.max_len {
            return Err(ValueError::HostTooLong(self.max_len));
        }
        if !text.is_empty() && !is_host(text.as_bytes()) {
            return Err(ValueError::HostCharacter);
        }
        Ok(text.into())
    }

    fn print(&self, value: &String) -> String {
        value.clone()
    }
}

/// Nothing, or an IP address of the family that has this name.
pub(crate) struct OptionalIp(pub(crate) &'static str);

impl<T: std::str::FromStr + ToString> Syntax<Option<T>> for OptionalIp {
    fn parse(&self, text: &str) -> Result<Option<T>, ValueError> {
        if text.is_empty() {
            return Ok(None);
        }
        text.parse()
            .map(Some)
            .map_err(|_| ValueError::IpAddress(self.0))
    }

    fn print(&self, value: &Option<T>) -> String {
        value.as_ref().map(T::to_string).unwrap_or_default()
    }
}

/// Nothing, or a name that a node of a cluster announces.
pub(crate) enum NodeName {
    ForClients,
    ForPeople,
}

impl NodeName {
    pub(crate) const MAX_LEN: usize = 255;
}

impl Syntax<String> for NodeName {
    fn parse(&self, text: &str) -> Result<String, ValueError> {
        let (punctuation, error) = match self {
            Self::ForClients => ("-.", ValueError::HostCharacter),
            Self::ForPeople => ("-._", ValueError::NodeNameCharacter),
        };

        let is_allowed = |it: char| it.is_ascii_alphanumeric() || punctuation.contains(it);
        if !text.chars().all(is_allowed) {
            return Err(error);
        }
        if text.len() > Self::MAX_LEN {
            return Err(ValueError::HostTooLong(Self::MAX_LEN));
        }
        Ok(text.into())
    }

    fn print(&self, value: &String) -> String {
        value.clone()
    }
}

/// Nothing, or a name of the form that locales have, such as `C` or `en_US.UTF-8`.
pub(crate) struct Locale;

impl Syntax<String> for Locale {
    fn parse(&self, text: &str) -> Result<String, ValueError> {
        // An encoding or a modifier may follow the name.
        let name = text.split(['.', '@']).next().unwrap_or_default();
        if text.is_empty() || text == "POSIX" || name == "C" || is_regional(name) {
            return Ok(text.into());
        }
        Err(ValueError::Locale)
    }

    fn print(&self, value: &String) -> String {
        value.clone()
    }
}

/// Whether a name is the code of a language and that of a territory, as in `en_US`.
fn is_regional(name: &str) -> bool {
    let Some((language, territory)) = name.split_once('_') else {
        return false;
    };

    matches!(language.len(), 2 | 3)
        && language.bytes().all(|letter| letter.is_ascii_lowercase())
        && territory.len() == 2
        && territory.bytes().all(|letter| letter.is_ascii_uppercase())
}

/// A version such as `7.4.0`. Scripts get it as a number too, with a byte for each part.
pub(crate) struct VersionNumber;

impl Syntax<String> for VersionNumber {
    fn parse(&self, text: &str) -> Result<String, ValueError> {
        let parts: Result<Vec<u8>, _> = text.split('.').map(str::parse).collect();
        match parts.as_deref() {
            Ok([major, minor]) => Ok(format!("{major}.{minor}.0")),
            Ok([major, minor, patch]) => Ok(format!("{major}.{minor}.{patch}")),
            _ => Err(ValueError::NotVersion),
        }
    }

    fn print(&self, value: &String) -> String {
        value.clone()
    }
}
