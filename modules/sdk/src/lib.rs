//! The SDK for Russet's modules. `docs/modules.md` shows how to write, test, build and load one.
//!
//! A module is a function that takes the arguments of `loadmodule` and gives a [`Module`], and one
//! use of [`export!`]. Each of its [`Command`]s gets a [`Context`], and gives a [`Reply`] or an
//! [`Error`]. After an error, nothing that the command wrote remains.

mod context;
#[cfg(target_family = "wasm")]
#[doc(hidden)]
pub mod guest;
mod module;
mod reply;
#[cfg(feature = "testing")]
pub mod testing;

pub use context::{Context, Value};
pub use module::{Command, Load, Module};
pub use reply::{Error, Outcome, Reply};
pub use russet_interface::Level;

/// Makes a [`Load`] function the one that the server calls.
#[macro_export]
macro_rules! export {
    ($load:expr) => {
        const _: () = {
            #[allow(dead_code)]
            const LOAD: $crate::Load = $load;

            #[cfg(target_family = "wasm")]
            const _: () = {
                struct Entry;
                type Exported = $crate::guest::Exported<Entry>;

                impl $crate::guest::Entry for Entry {
                    const LOAD: $crate::Load = LOAD;
                }

                $crate::guest::bindings::export_world!(Exported with_types_in $crate::guest::bindings);
            };
        };
    };
}
