//! Runs WebAssembly components under wasmtime: the engine, and modules.

mod engine;
mod memory;
mod modules;

pub use engine::{StartError, start_engine};
pub use modules::{ModuleError, Modules};
use wasmtime::{Cache, CacheConfig, Config};

/// Compiled code goes to the user's cache. Without a folder for that, every start compiles.
fn config() -> Config {
    // By default an entry that is often used gets compressed again, which takes the server's
    // process several seconds of CPU time.
    let mut cache = CacheConfig::new();
    cache.with_optimized_compression_usage_counter_threshold(u64::MAX);

    let mut config = Config::new();
    config.cache(Cache::new(cache).ok());
    config
}

/// An error and its causes as one line, as the log wants them.
fn one_line(error: &wasmtime::Error) -> String {
    let text = format!("{error:#}");
    let words: Vec<&str> = text.split_whitespace().collect();
    words.join(" ")
}
