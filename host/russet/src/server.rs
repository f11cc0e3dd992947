//! `russet server`: choosing an engine, and serving from it.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use anyhow::{Result, anyhow, ensure};
use russet_interface::{Engine, Setup};
use russet_server::{Inputs, Title};

use crate::{counter, installed, sandbox};

const COMPONENT: &str = "russet-core.wasm";

/// What `--engine` chooses.
enum EngineChoice {
    /// The engine that is linked into the program.
    Native,
    /// The component that ships with the program.
    Shipped,
    /// The component at a path.
    Component(PathBuf),
}

/// The command line, as far as the host reads it. Options are the engine's business.
struct Arguments {
    engine: EngineChoice,
    config_file: Option<PathBuf>,
    /// Whether a `-`, first or last, asks for options from standard input.
    reads_standard_input: bool,
    /// The words that go to the engine unread.
    options: Vec<OsString>,
}

impl Arguments {
    fn parse(mut words: Vec<OsString>) -> Result<Self> {
        let mut engine = EngineChoice::Native;
        while let Some(value) = take_engine(&mut words)? {
            engine = match value.to_str() {
                Some("native") => EngineChoice::Native,
                Some("wasm") => EngineChoice::Shipped,
                _ => EngineChoice::Component(value.into()),
            };
        }

        let mut reads_standard_input = true;
        if words.first().is_some_and(|word| word == "-") {
            words.remove(0);
        } else if words.last().is_some_and(|word| word == "-") {
            words.pop();
        } else {
            reads_standard_input = false;
        }

        let mut config_file = None;
        if words
            .first()
            .is_some_and(|word| !word.as_encoded_bytes().starts_with(b"--"))
        {
            config_file = Some(words.remove(0).into());
        }

        Ok(Self {
            engine,
            config_file,
            reads_standard_input,
            options: words,
        })
    }
}

/// Takes the first `--engine VALUE` or `--engine=VALUE` out of some words, and gives its value.
fn take_engine(words: &mut Vec<OsString>) -> Result<Option<OsString>> {
    for at in 0..words.len() {
        match words[at].as_encoded_bytes().strip_prefix(b"--engine") {
            Some([]) => {
                words.remove(at);
                ensure!(at < words.len(), "--engine needs native, wasm or a path");
                return Ok(Some(words.remove(at)));
            }
            Some([b'=', value @ ..]) => {
                let value = OsString::from_vec(value.into());
                words.remove(at);
                return Ok(Some(value));
            }
            _ => {}
        }
    }
    Ok(None)
}

pub(crate) fn run(words: Vec<OsString>) -> Result<()> {
    let arguments = Arguments::parse(words)?;
    let inputs = Inputs::gather(
        arguments.config_file.as_deref(),
        arguments.reads_standard_input,
    )?;
    let title = Title::prepare();

    let setup = Setup {
        seed: (random()?, random()?),
        config_file: inputs.config_file.clone(),
        standard_input: inputs.standard_input.clone(),
        arguments: arguments
            .options
            .into_iter()
            .map(OsString::into_vec)
            .collect(),
        process: russet_server::describe_process(),
    };

    russet_server::report_crashes();
    let engine: Box<dyn Engine> = match arguments.engine {
        EngineChoice::Native => {
            Box::new(russet_engine::Core::new(setup, counter::new()).sharing_buffers())
        }
        EngineChoice::Shipped => sandbox::engine(&installed::find(COMPONENT.as_ref())?, setup)?,
        EngineChoice::Component(path) => sandbox::engine(&path, setup)?,
    };

    russet_server::serve(engine, sandbox::modules(), inputs, title)?;
    Ok(())
}

fn random() -> Result<u64> {
    getrandom::u64().map_err(|error| anyhow!("no source of randomness: {error}"))
}
