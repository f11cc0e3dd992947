//! Compiles Lua from the sources in the `lua-src` crate, as `c/lua.c` puts them together.

use std::path::{Path, PathBuf};
use std::{env, fs};

fn main() {
    println!("cargo::rerun-if-changed=c");
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets OUT_DIR"));

    let mut build = cc::Build::new();
    build
        .file("c/lua.c")
        .include(find_sources(&out_dir.join("plain")))
        .define("LUA_USE_POSIX", None)
        .warnings(false);
    if env::var_os("CARGO_CFG_DEBUG_ASSERTIONS").is_some() {
        build.define("LUA_USE_APICHECK", None);
    }
    build.compile("russet-lua");
}

/// The folder of Lua's sources.
///
/// `lua-src` builds them, but does not say where they are. So this has it make an unoptimised
/// library, which is not used, and has the compiler list the files that it reads.
fn find_sources(scratch: &Path) -> PathBuf {
    let flags = env::var("CFLAGS").unwrap_or_default();
    set_c_flags(&format!("{flags} -MMD -g0"));
    lua_src::Build::new()
        .out_dir(scratch)
        .opt_level("0")
        .debug(false)
        .build(lua_src::Lua51);
    set_c_flags(&flags);

    let outputs = fs::read_dir(scratch.join("lib")).expect("lua-src has made this folder");
    let list = outputs
        .flatten()
        .map(|entry| entry.path())
        .find(|path| path.extension().is_some_and(|extension| extension == "d"))
        .expect("the C compiler must take -MMD, as GCC and Clang do");

    let rule = fs::read_to_string(list).expect("the compiler has just written this file");
    let mut source = first_prerequisite(&rule);
    source.pop();
    source
}

#[allow(unsafe_code)]
fn set_c_flags(flags: &str) {
    // SAFETY: a build script has no other thread that could read the environment meanwhile.
    unsafe { env::set_var("CFLAGS", flags) };
}

/// The C file that a rule in Make's syntax names first after its target.
fn first_prerequisite(rule: &str) -> PathBuf {
    let (_target, prerequisites) = rule.split_once(".o:").expect("the target is an object");
    let prerequisites = prerequisites.trim_start_matches([' ', '\\', '\n']);
    let (stem, _headers) = prerequisites
        .split_once(".c ")
        .expect("headers follow the source");

    let stem = stem.replace("\\ ", " ").replace("\\#", "#");
    format!("{}.c", stem.replace("$$", "$")).into()
}
