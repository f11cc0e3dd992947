//! Finding a compiler for WebAssembly: rustup's or, failing that, Debian's.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::install;
use crate::shell::{cargo, command, output, run};

pub(crate) const BARE: &str = "wasm32-unknown-unknown";
pub(crate) const WASI: &str = "wasm32-wasip1";

const FROM_SOURCE: &str = "-Zbuild-std=std,panic_abort";

/// Which standard library to link.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Library {
    Usual,
    /// One that is built for size, and traps at a panic without making a message that none would see.
    Small,
}

/// A build for WebAssembly, and the folder of its outputs.
pub(crate) fn build(profile: &str, target: &str, library: Library) -> Result<(Command, PathBuf)> {
    let arguments = format!("build --profile {profile} --target {target}");
    let (mut build, folder) = match rustup_has(target, library) {
        true if library == Library::Small => {
            (cargo(&format!("{arguments} {FROM_SOURCE}")), "target")
        }
        true => (cargo(&arguments), "target"),
        false => debian_cargo(&arguments, target)?,
    };
    if library == Library::Small {
        build
            .arg("-Zbuild-std-features=optimize_for_size")
            .env("RUSTC_BOOTSTRAP", "1");
        // These take the place of the flags in `.cargo/config.toml`.
        build.env(
            "RUSTFLAGS",
            "-Ctarget-feature=+simd128 -Zunstable-options -Cpanic=immediate-abort \
             -Zlocation-detail=none",
        );
    }
    Ok((build, [folder, target, profile].iter().collect()))
}

/// Whether the compiler has a library or its source, or rustup can add that.
fn rustup_has(target: &str, library: Library) -> bool {
    let (folder, addition) = match library {
        Library::Usual => (format!("{target}/lib"), format!("target add {target}")),
        Library::Small => ("src/rust/library".into(), "component add rust-src".into()),
    };
    let is_there = output(&mut command("rustc --print sysroot"))
        .is_some_and(|root| Path::new(&root).join("lib/rustlib").join(folder).exists());
    std::env::var_os("RUSSET_DEBIAN_WASM").is_none()
        && (is_there || {
            eprintln!("Installing with rustup: {addition}");
            run(&mut command(&format!("rustup {addition}"))).is_ok()
        })
}

/// Debian's toolchain, which builds the standard library from source, and its own target folder.
fn debian_cargo(arguments: &str, target: &str) -> Result<(Command, &'static str)> {
    const FOLDER: &str = "target/debian";
    install::debian_once("rustc-web cargo-web rust-web-src")?;
    let library =
        output(&mut command("rustc --print target-libdir")).context("cannot run rustc")?;
    let mut build = command(&format!(
        "/usr/bin/cargo {arguments} {FROM_SOURCE} --target-dir {FOLDER}"
    ));
    build
        .env("RUSTC_BOOTSTRAP", "1")
        .env("RUSTC", "/usr/bin/rustc")
        .env_remove("LD_LIBRARY_PATH");
    build.env(
        format!(
            "CARGO_TARGET_{}_LINKER",
            target.to_uppercase().replace('-', "_")
        ),
        Path::new(&library).with_file_name("bin/rust-lld"),
    );
    Ok((build, FOLDER))
}
