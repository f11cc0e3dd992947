//! `russet check-aof`. Its verdicts are in the words of `redis-check-aof`, which scripts look for.

use std::ffi::OsString;
use std::fmt::{self, Display};
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;
use russet_codec::ReadFault;
use russet_codec::aof::{AofEnding, AofManifest, AofReader, AofRecord, AofSink};

use crate::files::{self, PieceReader};
use crate::output::{self, say};

/// Checks an append-only file, and can truncate it. What is cut off is kept in a file beside it.
#[derive(Parser)]
#[command(name = "russet check-aof", no_binary_name = true, version)]
pub(crate) struct CheckAofOptions {
    /// Offer to truncate the file where it stops being sound
    #[arg(long)]
    fix: bool,
    /// Cut off what was written after this time, in seconds since 1970
    #[arg(long, value_name = "TIME", conflicts_with = "fix")]
    truncate_to_timestamp: Option<i64>,
    /// A manifest, or one part of an append-only file
    file: PathBuf,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FileRole {
    /// A file that was named on its own, without a manifest.
    Single,
    Base,
    Incremental,
}

impl Display for FileRole {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Single => "AOF",
            Self::Base => "BASE AOF",
            Self::Incremental => "INCR AOF",
        })
    }
}

/// One of the files that are checked.
struct AofPart {
    path: PathBuf,
    role: FileRole,
}

/// What reading a file has found.
struct Findings {
    has_preamble: bool,
    /// Where and why the reading stopped, if that was before the end.
    stop: Option<russet_codec::Error>,
}

pub(crate) fn run(mut arguments: Vec<OsString>) -> Result<()> {
    // `redis-check-aof` takes this flag with one dash too.
    for argument in &mut arguments {
        if argument == "-fix" {
            *argument = "--fix".into();
        }
    }

    let options = CheckAofOptions::parse_from(arguments);
    if options.file.extension() == Some("manifest".as_ref()) {
        check_multi_part(&options)
    } else {
        check_single_file(&options)
    }
}

fn check_single_file(options: &CheckAofOptions) -> Result<()> {
    say!("Start checking Old-Style AOF")?;
    let part = AofPart {
        path: options.file.clone(),
        role: FileRole::Single,
    };

    let findings = scan(&part.path, options.truncate_to_timestamp)?;
    act_on_findings(options, &part, findings, &[])
}

fn check_multi_part(options: &CheckAofOptions) -> Result<()> {
    say!("Start checking Multi Part AOF")?;
    let parts = read_manifest(&options.file)?;

    let mut previous_role = None;
    for (index, part) in parts.iter().enumerate() {
        let findings = scan(&part.path, options.truncate_to_timestamp)?;

        if part.role == FileRole::Base {
            let format = if findings.has_preamble { "RDB" } else { "RESP" };
            say!("Start to check BASE AOF ({format} format).")?;
        } else if previous_role != Some(FileRole::Incremental) {
            say!("Start to check INCR files.")?;
        }
        previous_role = Some(part.role);

        act_on_findings(options, part, findings, &parts[index + 1..])?;
    }

    say!("All AOF files and manifest are valid")
}

/// The files that a manifest lists, in the order in which they are loaded.
fn read_manifest(path: &Path) -> Result<Vec<AofPart>> {
    let text = fs::read(path).with_context(|| files::cannot_read(path))?;
    let manifest = AofManifest::parse(&text).with_context(|| path.display().to_string())?;
    let part = |name: &str, role| AofPart {
        path: path.with_file_name(name),
        role,
    };

    let mut parts = Vec::new();
    if let Some(base) = &manifest.base {
        parts.push(part(&base.name, FileRole::Base));
    }
    for increment in &manifest.increments {
        parts.push(part(&increment.name, FileRole::Incremental));
    }
    Ok(parts)
}

/// Reads a file as far as it is sound, and no further than the time `until`. Reaching a later time
/// is [`ReadFault::Refused`].
fn scan(path: &Path, until: Option<i64>) -> Result<Findings> {
    let mut refuse_later_times = |record: AofRecord| match (record, until) {
        (AofRecord::Timestamp(time), Some(until)) if time > until => Err(String::new()),
        _ => Ok(()),
    };

    // Whether a C module's data can be loaded is no question of the file's soundness.
    let mut reader = AofReader::new(true).skipping_unknown_modules(true);
    let stop = match read_file(path, &mut reader, &mut refuse_later_times)? {
        Ok(AofEnding::Whole | AofEnding::Unterminated) => None,
        Ok(AofEnding::Torn(offset)) => Some(russet_codec::Error {
            offset,
            cause: ReadFault::Truncated,
        }),
        Err(error) if reader.is_in_commands() => Some(error),
        Err(error) => bail!(
            "the RDB preamble of {} is not valid, which no cut can mend: {error}",
            path.display()
        ),
    };

    Ok(Findings {
        has_preamble: reader.has_preamble(),
        stop,
    })
}

/// The outer error is a failure to read the file, and the inner one a fault in its contents.
fn read_file(
    path: &Path,
    reader: &mut AofReader,
    sink: &mut AofSink,
) -> Result<Result<AofEnding, russet_codec::Error>> {
    let mut file = PieceReader::open(path)?;
    while let Some(piece) = file.next_piece()? {
        if let Err(fault) = reader.feed(piece, sink) {
            return Ok(Err(fault));
        }
        reader.take_omissions();
    }
    Ok(reader.finish(sink))
}

/// Gives the verdict on a file, and truncates the file if that is needed and was asked for.
fn act_on_findings(
    options: &CheckAofOptions,
    part: &AofPart,
    findings: Findings,
    later_parts: &[AofPart],
) -> Result<()> {
    let name = part.path.display();
    if findings.has_preamble {
        say!("RDB preamble is OK, proceeding with AOF tail...")?;
    }
    let Some(russet_codec::Error { offset, cause }) = findings.stop else {
        return say!("{} {name} is valid", part.role);
    };

    let mut to_timestamp = String::new();
    if let (ReadFault::Refused(_), Some(time)) = (&cause, options.truncate_to_timestamp) {
        if offset == 0 {
            bail!("AOF {name} has nothing before timestamp {time}, aborting...");
        }
        to_timestamp = format!(" to timestamp {time}");
    } else {
        describe_fault(&part.path, offset, &cause)?;
        if !options.fix {
            bail!("AOF {name} is not valid. Use the --fix option to try fixing it.");
        }
    }

    // Commands in a later file would be applied without those that are cut from this one.
    let is_empty = |later: &AofPart| fs::metadata(&later.path).is_ok_and(|file| file.len() == 0);
    ensure!(
        later_parts.iter().all(is_empty),
        "Failed to truncate AOF {name}{to_timestamp} because it is not the last file. To cut it \
         all the same, name that file itself, and take the later ones out of the manifest."
    );
    if options.fix {
        confirm_truncation(&part.path, offset)?;
    }

    let backup = truncate(&part.path, offset).with_context(|| format!("cannot cut {name}"))?;
    say!("Successfully truncated AOF {name}{to_timestamp}")?;
    say!("What was cut is kept in {}", backup.display())
}

fn describe_fault(path: &Path, offset: u64, cause: &ReadFault) -> Result<()> {
    let size = fs::metadata(path)?.len();
    let line = line_number_at(path, offset)?;

    say!("At offset {offset}: {cause}")?;
    say!(
        "AOF analyzed: filename={}, size={size}, ok_up_to={offset}, ok_up_to_line={line}, diff={}",
        path.display(),
        size - offset
    )
}

fn line_number_at(path: &Path, offset: u64) -> Result<usize> {
    let mut file = PieceReader::open(path)?;

    let mut line = 1;
    let mut bytes_left = offset as usize;
    while bytes_left > 0 {
        let Some(piece) = file.next_piece()? else {
            break;
        };
        let counted = &piece[..piece.len().min(bytes_left)];
        line += memchr::memchr_iter(b'\n', counted).count();
        bytes_left -= counted.len();
    }
    Ok(line)
}

/// Fails unless the user agrees.
fn confirm_truncation(path: &Path, offset: u64) -> Result<()> {
    let name = path.display();
    output::write(format!("This cuts {name} at offset {offset}. Continue? [y/N]: ").as_bytes())?;

    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    let is_agreed = answer.trim_start().starts_with(['y', 'Y']);
    ensure!(is_agreed, "nothing was changed");
    Ok(())
}

/// Moves the end of a file, from `offset`, into a new file whose path it returns.
fn truncate(path: &Path, offset: u64) -> Result<PathBuf> {
    let mut file = File::options().read(true).write(true).open(path)?;

    // The copy is durable before the original is touched.
    let backup = unused_backup_path(path);
    file.seek(SeekFrom::Start(offset))?;
    files::create(&backup, |copy| {
        io::copy(&mut file, copy)?;
        Ok(())
    })?;

    file.set_len(offset)?;
    file.sync_all()?;
    Ok(backup)
}

fn unused_backup_path(path: &Path) -> PathBuf {
    let mut number = 1u64;
    loop {
        let backup = path.with_added_extension(format!("cut-{number}"));
        if !backup.exists() {
            return backup;
        }
        number += 1;
    }
}
