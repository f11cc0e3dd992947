//! `russet check-rdb`, which checks an RDB file, and sums it up, exports it or converts it.

mod convert;
mod json;
mod survey;
mod walk;

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgAction, Parser, ValueEnum};
use russet_codec::{Item, JsonFormat};
use walk::Source;

/// Checks a dump, which is an RDB file, and says what it holds.
#[derive(Parser)]
#[command(name = "russet check-rdb", no_binary_name = true, version)]
pub(crate) struct CheckRdbOptions {
    /// Print each key as a line of JSON, in place of a summary
    #[arg(long)]
    json: bool,
    /// Write the same data to a new file, in RDB version 9, 10, 11, 12 or valkey
    #[arg(long, num_args = 2, value_names = ["VERSION", "OUT"])]
    #[arg(conflicts_with = "json", action = ArgAction::Set)]
    convert: Vec<OsString>,
    /// The form in which --convert writes JSON documents [default: the form that the file has]
    #[arg(long, value_name = "FORMAT", requires = "convert")]
    json_format: Option<JsonFormatName>,
    /// Leave out the data of C modules that Russet cannot load, and list it on standard error
    #[arg(long)]
    skip_unknown_modules: bool,
    /// The RDB file
    file: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum JsonFormatName {
    /// For any release of Russet
    Russet,
    /// For Redis or Valkey with its JSON module
    Redisjson,
}

impl From<JsonFormatName> for JsonFormat {
    fn from(name: JsonFormatName) -> Self {
        match name {
            JsonFormatName::Russet => Self::Russet,
            JsonFormatName::Redisjson => Self::RedisJson,
        }
    }
}

pub(crate) fn run(arguments: Vec<OsString>) -> Result<()> {
    let options = CheckRdbOptions::parse_from(arguments);
    let mut out = BufWriter::new(io::stdout());
    let source = Source {
        path: &options.file,
        skips_unknown_modules: options.skip_unknown_modules,
    };

    if let [version, target] = &options.convert[..] {
        let version = version.to_string_lossy();
        let json_format = options.json_format.map(JsonFormat::from);
        convert::run(source, &version, json_format, target.as_ref(), &mut out)?;
    } else if options.json {
        json::run(source, &mut out)?;
    } else {
        survey::run(source, &mut out)?;
    }

    out.flush()?;
    Ok(())
}

/// What `TYPE` calls the value that an item belongs to.
fn type_name(item: Item) -> &'static str {
    match item {
        Item::String(_) => "string",
        Item::Elements(_) => "list",
        Item::Members(_) => "set",
        Item::Fields(_) => "hash",
        Item::Scored(_) => "zset",
        Item::StreamNode(_) | Item::StreamSummary(_) | Item::ConsumerGroup(_) => "stream",
        Item::Chunk(..) => "module",
        Item::Library(_) => "library",
    }
}
