//! The commands and categories that the ACL files of Redis and Valkey may name, although this
//! server may lack them. A rule on one is kept, and applies once a module adds such a command.

/// The peers' own commands that Russet lacks.
const COMMANDS: &[&str] = &[
    "clusterscan",
    "script|debug",
    "vadd",
    "vcard",
    "vdim",
    "vemb",
    "vgetattr",
    "vinfo",
    "vismember",
    "vlinks",
    "vrandmember",
    "vrange",
    "vrem",
    "vsetattr",
    "vsim",
];

/// The categories of the modules that come with the peers, and how their commands' names start.
const MODULE_CATEGORIES: &[(&str, &[&str])] = &[
    ("bloom", &["bf."]),
    ("cms", &["cms."]),
    ("cuckoo", &["cf."]),
    ("json", &["json."]),
    ("search", &["ft.", "_ft.", "search."]),
    ("tdigest", &["tdigest."]),
    ("timeseries", &["ts.", "timeseries."]),
    ("topk", &["topk."]),
];

/// Whether a peer, or a module that comes with one, may have a command of this name.
pub(super) fn is_command(name: &str) -> bool {
    let mut prefixes = MODULE_CATEGORIES.iter().flat_map(|(_, prefixes)| *prefixes);
    COMMANDS.contains(&name) || prefixes.any(|prefix| name.starts_with(prefix))
}

/// How the names of the commands in a module's category start, if a module has that category.
pub(super) fn category_prefixes(category: &str) -> Option<&'static [&'static str]> {
    let found = MODULE_CATEGORIES.iter().find(|(name, _)| *name == category);
    found.map(|&(_, prefixes)| prefixes)
}
