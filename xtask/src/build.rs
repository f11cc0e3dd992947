//! Building the binary and the component.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use wit_component::ComponentEncoder;

use crate::install;
use crate::shell::{cargo, command, output, run};

const TARGET: &str = "wasm32-unknown-unknown";

pub(crate) fn all() -> Result<()> {
    run(&mut cargo("build --release"))?;
    let arguments =
        format!("build --package russet-component --profile component --target {TARGET}");
    let (mut build, folder) =
        if has_wasm_target() { (cargo(&arguments), "target") } else { debian_cargo(&arguments)? };
    run(&mut build)?;
    let module = fs::read(format!("{folder}/{TARGET}/component/russet_component.wasm"))?;
    // This fails if the module imports anything that is not in its world.
    let component = ComponentEncoder::default().validate(true).module(&module)?.encode()?;
    Ok(fs::write("target/release/russet-core.wasm", component)?)
}

/// Whether the compiler has the target, or rustup can add it.
fn has_wasm_target() -> bool {
    if std::env::var_os("RUSSET_DEBIAN_WASM").is_some() {
        return false;
    }
    let library = output(&mut command(&format!("rustc --print target-libdir --target {TARGET}")));
    library.is_some_and(|path| Path::new(&path).exists()) || {
        eprintln!("Installing with rustup: {TARGET}");
        run(&mut command(&format!("rustup target add {TARGET}"))).is_ok()
    }
}

/// Debian's toolchain, which builds the standard library from source, and its own target folder.
fn debian_cargo(arguments: &str) -> Result<(Command, &'static str)> {
    const FOLDER: &str = "target/debian";
    const PACKAGES: &str = "rustc-web cargo-web rust-web-src";
    if output(&mut command(&format!("dpkg --status {PACKAGES}"))).is_none() {
        install::debian(PACKAGES)?;
    }
    let library =
        output(&mut command("rustc --print target-libdir")).context("cannot run rustc")?;
    let mut build = command(&format!(
        "/usr/bin/cargo {arguments} -Zbuild-std=std,panic_abort --target-dir {FOLDER}"
    ));
    build.env("RUSTC_BOOTSTRAP", "1").env("RUSTC", "/usr/bin/rustc").env_remove("LD_LIBRARY_PATH");
    build.env(
        "CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER",
        Path::new(&library).with_file_name("bin/rust-lld"),
    );
    Ok((build, FOLDER))
}
