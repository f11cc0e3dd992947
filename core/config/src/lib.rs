//! The options: what they are, and how their files are read and rewritten.
//!
//! Each option is declared once, in `options.rs`, or in `inert.rs` if it has no effect. From that
//! come its field of [`Config`], the [`Setting`] through which files and `CONFIG` reach it, its row
//! in the manual and its lines in `russet.conf`. [`source`] makes a `Config` of files and
//! arguments, and [`rewrite`] brings a file up to date with one.

mod choices;
mod derived;
mod error;
mod host_setup;
mod inert;
mod legacy;
pub mod lines;
mod options;
#[cfg(test)]
mod reference;
pub mod rewrite;
mod setting;
pub mod source;
mod syntax;
pub mod template;
#[cfg(test)]
mod testing;
mod values;

pub use derived::BUS_OFFSET;
pub use error::{SourceError, ValueError};
pub use options::Config;
pub use setting::{Access, Setting, find, settings};
pub use values::{
    Allowance, CertificateField, Directive, DisklessLoad, EndpointType, ErrorBehavior,
    EvictionOrder, EvictionPolicy, EvictionScope, FsyncPolicy, OomScore, OomScoreValues,
    OutputLimit, OutputLimits, Permit, Rename, SaveRule, ServerAddress, ShutdownOptions,
    Supervision,
};
