//! Starting servers, Russet and its peers alike, and talking to them.
//!
//! Nothing here uses Russet's own protocol code. A failure is a panic, as suits a test.

mod built;
mod client;
pub mod differential;
mod server;
mod value;

use std::path::{Path, PathBuf};

pub use built::Product;
pub use client::{Client, request};
pub use server::{Kind, Server, free_port};
pub use value::Value;

/// The root of the repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("the crate is in the workspace")
}

/// Where `cargo xtask test` puts the peers.
pub fn tools() -> PathBuf {
    root().join("target/tools")
}

/// The path of a module that ships, or of `faulty`.
///
/// A program that was chosen from elsewhere is tested with the modules that are beside it.
pub fn module(name: &str) -> String {
    let file = format!("{name}.wasm");
    let chosen = Kind::ENGINES.into_iter().filter_map(Kind::chosen_program);
    let beside = chosen
        .map(|program| program.with_file_name(&file))
        .find(|path| path.exists() && !path.starts_with(root().join("target")));

    let path = beside.unwrap_or_else(|| {
        Product::Server.assert_current();
        let folder = if name == "faulty" {
            "target"
        } else {
            "target/release"
        };
        root().join(folder).join(&file)
    });
    path.display().to_string()
}

/// The path of one of Redis's C modules, such as `rejson`, which Redis 8.2 can load.
pub fn redis_module(name: &str) -> String {
    let path = tools().join(format!("redis-modules/{name}.so"));
    path.display().to_string()
}

/// A Python that has redis-py.
pub fn python() -> PathBuf {
    tools().join("venv/bin/python")
}
