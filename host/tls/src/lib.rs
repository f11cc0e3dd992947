//! TLS for the server and the tools: settings from files, and a connection's layer.
//!
//! The protocol is `rustls`'s. What is here makes it take the files, the certificates and the lists
//! of suites that Redis takes through OpenSSL.

mod authorities;
mod certificate;
mod cipher_list;
mod error;
mod failure;
mod files;
mod key;
mod layer;
mod names;
mod settings;
mod suites;
mod trust;

pub use error::Error;
pub use failure::Failure;
pub use layer::{FailedHandshake, Layer};
pub use names::ClientNames;
pub use settings::{ClientOptions, ClientSettings, Settings, configure};
