//! Building the binary, the component and modules.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use wit_component::ComponentEncoder;

use crate::install;
use crate::shell::{cargo, command, output, run};

const TARGET: &str = "wasm32-unknown-unknown";

/// Each package that becomes a component, and where that goes.
const COMPONENTS: [(&str, &str); 5] = [
    ("russet-component", "target/release/russet-core.wasm"),
    ("bloom", "target/release/bloom.wasm"),
    ("json", "target/release/json.wasm"),
    ("throttle", "target/release/throttle.wasm"),
    ("faulty", "target/faulty.wasm"),
];

pub(crate) fn all() -> Result<()> {
    run(&mut cargo("build --release"))?;
    let (mut build, outputs) = wasm_build("component")?;
    run(build.args(COMPONENTS.iter().flat_map(|(package, _)| ["--package", package])))?;
    COMPONENTS.iter().try_for_each(|(package, path)| encode(&outputs, package, path.as_ref()))
}

/// Builds the module whose crate is in a folder, and puts the component there.
pub(crate) fn module(folder: &Path) -> Result<()> {
    let (manifest, (mut build, outputs)) = (folder.join("Cargo.toml"), wasm_build("release")?);
    run(build.arg("--manifest-path").arg(&manifest))?;
    let facts = output(cargo("read-manifest --manifest-path").arg(&manifest))
        .context("cannot read Cargo.toml")?;
    let facts: serde_json::Value = serde_json::from_str(&facts)?;
    let package = facts["name"].as_str().unwrap_or_default();
    let path = folder.join(format!("{package}.wasm"));
    encode(&outputs, package, &path).map(|()| println!("Wrote {}", path.display()))
}

/// A build for WebAssembly, and the folder of its outputs.
fn wasm_build(profile: &str) -> Result<(Command, PathBuf)> {
    let arguments = format!("build --profile {profile} --target {TARGET}");
    let (build, folder) =
        if has_wasm_target() { (cargo(&arguments), "target") } else { debian_cargo(&arguments)? };
    Ok((build, [folder, TARGET, profile].iter().collect()))
}

/// Makes a component of a package's output. This fails if that imports anything outside its world.
fn encode(outputs: &Path, package: &str, path: &Path) -> Result<()> {
    let built = outputs.join(package.replace('-', "_") + ".wasm");
    let module = fs::read(&built)
        .with_context(|| format!("{} was not built; is the crate a cdylib?", built.display()))?;
    Ok(fs::write(path, ComponentEncoder::default().validate(true).module(&module)?.encode()?)?)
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
