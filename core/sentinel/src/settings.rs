//! What an operator can set: for the whole sentinel, for each master, and for tests.

use litemap::LiteMap;
use russet_runtime::clock::Millis;
use russet_text::integer;
use russet_text::is_host;

/// The highest number that may be set, so that no sum of a few times overflows.
const MAX_NUMBER: i64 = 1 << 50;

// The names of the settings that have rules of their own.
pub(crate) const AUTH_PASS: &str = "auth-pass";
pub(crate) const CLIENT_RECONFIG_SCRIPT: &str = "client-reconfig-script";
pub(crate) const DENY_SCRIPTS_RECONFIG: &str = "deny-scripts-reconfig";
const MASTER_REBOOT_DOWN_AFTER: &str = "master-reboot-down-after-period";
const PRIMARY_REBOOT_DOWN_AFTER: &str = "primary-reboot-down-after-period";
pub(crate) const NOTIFICATION_SCRIPT: &str = "notification-script";
pub(crate) const QUORUM: &str = "quorum";
pub(crate) const RENAME_COMMAND: &str = "rename-command";

/// A text is not a value of the field that it was given for.
pub(crate) struct InvalidValue;

/// The name of a field of a `T`, and how that field is set and read as text.
pub(crate) struct NamedField<T> {
    pub(crate) name: &'static str,
    pub(crate) set: fn(&mut T, &str) -> Result<(), InvalidValue>,
    pub(crate) get: fn(&T) -> String,
}

/// Finds a field by its name, in any case, or by the name that Valkey has for it.
pub(crate) fn find_field<T>(
    fields: &'static [NamedField<T>],
    name: &[u8],
) -> Option<&'static NamedField<T>> {
    let name = if name.eq_ignore_ascii_case(PRIMARY_REBOOT_DOWN_AFTER.as_bytes()) {
        MASTER_REBOOT_DOWN_AFTER.as_bytes()
    } else {
        name
    };

    fields
        .iter()
        .find(|field| name.eq_ignore_ascii_case(field.name.as_bytes()))
}

/// Declares a struct, its `Default`, and its `FIELDS`, which list a [`NamedField`] for each row.
///
/// A row is `field: type = default, name => parser;`. Fields after the braces have no name.
macro_rules! named_fields {
    (
        $(#[$struct_doc:meta])*
        struct $struct:ident {$(
            $(#[$doc:meta])*
            $field:ident: $type:ty = $default:expr, $name:expr => $parse:path;
        )*}
        $($(#[$extra_doc:meta])* $extra:ident: $extra_type:ty,)*
    ) => {
        $(#[$struct_doc])*
        #[derive(Clone)]
        pub(crate) struct $struct {
            $($(#[$doc])* pub(crate) $field: $type,)*
            $($(#[$extra_doc])* pub(crate) $extra: $extra_type,)*
        }

        impl Default for $struct {
            fn default() -> Self {
                Self {
                    $($field: $default,)*
                    $($extra: Default::default(),)*
                }
            }
        }

        impl $struct {
            pub(crate) const FIELDS: &[NamedField<Self>] = &[$(NamedField {
                name: $name,
                set: |fields, text| {
                    fields.$field = $parse(text).ok_or(InvalidValue)?;
                    Ok(())
                },
                get: |fields| fields.$field.to_text(),
            },)*];
        }
    };
}

named_fields! {
    /// The options of the whole sentinel, which `SENTINEL CONFIG` reads and changes.
    struct SentinelOptions {
        resolves_hostnames: bool = false, "resolve-hostnames" => yes_or_no;
        announces_hostnames: bool = false, "announce-hostnames" => yes_or_no;
        /// The host in this sentinel's hellos, or nothing for the address of each connection.
        announce_ip: String = String::new(), "announce-ip" => optional_host;
        /// The port in this sentinel's hellos, or 0 for the one that it listens on.
        announce_port: u16 = 0, "announce-port" => port;
        sentinel_user: String = String::new(), "sentinel-user" => any_text;
        sentinel_password: String = String::new(), "sentinel-pass" => any_text;
        /// Whether only the file may name scripts.
        denies_scripts_reconfig: bool = true, DENY_SCRIPTS_RECONFIG => yes_or_no;
    }
}

named_fields! {
    /// The settings for one master and its replicas, which `SENTINEL SET` changes.
    struct MasterSettings {
        quorum: i64 = 1, QUORUM => positive;
        down_after: Millis = 30_000, "down-after-milliseconds" => positive;
        failover_timeout: Millis = 180_000, "failover-timeout" => positive;
        parallel_syncs: i64 = 1, "parallel-syncs" => positive;
        /// How long a master that has restarted may take to load, or 0 for any time.
        reboot_down_after: Millis = 0, MASTER_REBOOT_DOWN_AFTER => number;
        notification_script: String = String::new(), NOTIFICATION_SCRIPT => any_text;
        client_reconfig_script: String = String::new(), CLIENT_RECONFIG_SCRIPT => any_text;
        auth_user: String = String::new(), "auth-user" => any_text;
        auth_password: String = String::new(), AUTH_PASS => any_text;
    }
    /// What the servers call the commands that they have renamed, by the usual name in capitals.
    renamed_commands: LiteMap<String, String>,
}

named_fields! {
    /// The timings of the protocol, which `SENTINEL DEBUG` changes.
    struct Periods {
        /// How often a server is asked for `INFO`.
        info: Millis = 10_000, "INFO-PERIOD" => positive;
        /// How often an instance is pinged, or dialled again.
        ping: Millis = 1_000, "PING-PERIOD" => positive;
        /// How often other sentinels are asked about a master that is down.
        ask: Millis = 1_000, "ASK-PERIOD" => positive;
        /// How often a hello is published.
        publish: Millis = 2_000, "PUBLISH-PERIOD" => positive;
        default_down_after: Millis = 30_000, "DEFAULT-DOWN-AFTER" => positive;
        default_failover_timeout: Millis = 180_000, "DEFAULT-FAILOVER-TIMEOUT" => positive;
        /// The longest time between two ticks that does not start TILT mode.
        tilt_trigger: Millis = 2_000, "TILT-TRIGGER" => positive;
        /// How long TILT mode lasts.
        tilt: Millis = 30_000, "TILT-PERIOD" => positive;
        /// How long a failover waits for a replica to name its new master.
        replica_reconf: Millis = 10_000, "SLAVE-RECONF-TIMEOUT" => positive;
        /// How old a link must be before it is closed for being silent.
        min_link_reconnect: Millis = 15_000, "MIN-LINK-RECONNECT-PERIOD" => positive;
        /// How long a candidate waits for votes.
        election: Millis = 10_000, "ELECTION-TIMEOUT" => positive;
        script_max_runtime: Millis = 60_000, "SCRIPT-MAX-RUNTIME" => positive;
        script_retry_delay: Millis = 30_000, "SCRIPT-RETRY-DELAY" => positive;
    }
}

impl MasterSettings {
    /// Has `new` sent in place of the command `old`. To rename a command to itself undoes that.
    pub(crate) fn rename_command(&mut self, old: &str, new: &str) {
        let key = old.to_ascii_uppercase();
        if old.eq_ignore_ascii_case(new) {
            self.renamed_commands.remove(&key);
        } else {
            self.renamed_commands.insert(key, new.into());
        }
    }

    /// What the servers call a command, whose usual name is given in capitals.
    pub(crate) fn command_name<'a>(&'a self, usual: &'a str) -> &'a str {
        match self.renamed_commands.get(usual) {
            Some(renamed) => renamed,
            None => usual,
        }
    }

    /// The paths of the scripts that are set.
    pub(crate) fn script_paths(&self) -> impl Iterator<Item = &str> {
        [&self.notification_script, &self.client_reconfig_script]
            .into_iter()
            .map(String::as_str)
            .filter(|path| !path.is_empty())
    }
}

/// A value as the configuration file and the replies spell it.
trait ToText: ToString {
    fn to_text(&self) -> String {
        self.to_string()
    }
}

impl ToText for String {}
impl ToText for i64 {}
impl ToText for u16 {}

impl ToText for bool {
    fn to_text(&self) -> String {
        let word = if *self { "yes" } else { "no" };
        word.into()
    }
}

fn number(text: &str) -> Option<i64> {
    integer::parse(text.as_bytes()).filter(|number| (0..=MAX_NUMBER).contains(number))
}

fn positive(text: &str) -> Option<i64> {
    number(text).filter(|&number| number > 0)
}

fn port(text: &str) -> Option<u16> {
    number(text)?.try_into().ok()
}

fn any_text(text: &str) -> Option<String> {
    Some(text.into())
}

fn optional_host(text: &str) -> Option<String> {
    if text.is_empty() || is_host(text.as_bytes()) {
        Some(text.into())
    } else {
        None
    }
}

fn yes_or_no(text: &str) -> Option<bool> {
    if text.eq_ignore_ascii_case("yes") {
        Some(true)
    } else if text.eq_ignore_ascii_case("no") {
        Some(false)
    } else {
        None
    }
}
