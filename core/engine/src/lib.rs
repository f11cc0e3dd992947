//! A Redis server without I/O: the layer that runs requests, and the server's own commands.
//!
//! A request passes through `turn`, which takes the host's events; `request::batch`, which parses
//! ahead and prefetches; `request::admission`, which decides whether it may run;
//! `request::dispatch`; and its handler, in `russet_types` or in `admin`.
//!
//! `turn`, `admin`, `lifecycle` and `request` see the whole engine, which is a `context::Context`.
//! The other folders take only the parts that they need. `tests/layers.rs` gives their order.

mod admin;
mod clients;
mod context;
mod lifecycle;
mod memory;
mod migration;
mod modules;
mod monitoring;
mod notify;
mod request;
mod scripting;
mod turn;

pub use modules::tokens::read as read_tokens;
pub use turn::Core;

/// Russet's own version.
const RUSSET_VERSION: &str = env!("CARGO_PKG_VERSION");
