//! The event loop: sockets, files and signals around an engine.
//!
//! The unit of work is the turn, not the connection: each turn takes what every ready socket has,
//! calls the engine once, and has the replies written. The sockets are served by the engine's own
//! thread, or by I/O threads.

mod affinity;
mod allocator;
mod children;
mod connections;
mod crash;
mod daemon;
mod descriptors;
mod dialler;
mod disk;
mod error;
mod event_loop;
mod files;
mod group;
mod huge_pages;
mod inputs;
mod listeners;
mod log;
mod log_format;
mod mailbox;
mod process;
mod reactor;
mod resolver;
mod scripts;
mod signals;
mod tasks;
mod title;

pub use crash::report_crashes;
pub use error::{Error, TaskError};
pub use event_loop::{Modules, serve};
pub use inputs::Inputs;
pub use process::describe_process;
pub use title::Title;
