//! What the system knows of this process.

use std::fs::File;
use std::io::Read;
use std::sync::LazyLock;

use nix::sys::resource::{self, Resource, UsageWho};
use nix::sys::time::TimeValLike;
use nix::unistd::{SysconfVar, sysconf};
use russet_interface::{Process, Usage};

use crate::TaskError;
use crate::error::Attempt;

const OOM_SCORE_FILE: &str = "/proc/self/oom_score_adj";
/// The bytes of what `/proc` calls a kB.
const KIBIBYTE: u64 = 1024;
/// Room for the seven numbers of `/proc/self/statm`.
const STATM_BYTES: usize = 160;

/// The machine's memory, which is read once.
static SYSTEM_BYTES: LazyLock<u64> =
    LazyLock::new(|| size_in("/proc/meminfo", "MemTotal:").unwrap_or(0));

/// Facts about this process, for an engine's [`Setup`](russet_interface::Setup). This also raises
/// the limit on open files as far as the system allows.
pub fn describe_process() -> Process {
    let executable = std::env::current_exe().unwrap_or_default();
    let name = std::env::args_os().next().unwrap_or_default();
    let multiplexing_api = if cfg!(target_os = "linux") {
        "epoll"
    } else {
        "kqueue"
    };

    Process {
        id: std::process::id(),
        executable: executable.display().to_string(),
        os: operating_system().unwrap_or_default(),
        multiplexing_api: multiplexing_api.into(),
        file_limit: raise_file_limit(),
        has_systemd: std::env::var_os("NOTIFY_SOCKET").is_some(),
        has_upstart: std::env::var_os("UPSTART_JOB").is_some(),
        temporary_folder: temporary_folder(),
        name: name.to_string_lossy().into_owned(),
        oom_score_adjustment: oom_score_adjustment().unwrap_or(0),
    }
}

/// What `uname -srm` prints.
fn operating_system() -> Option<String> {
    let system = nix::sys::utsname::uname().ok()?;
    Some(format!(
        "{} {} {}",
        system.sysname().display(),
        system.release().display(),
        system.machine().display()
    ))
}

fn temporary_folder() -> Option<String> {
    let folder = std::fs::canonicalize(std::env::temp_dir()).ok()?;
    folder.into_os_string().into_string().ok()
}

fn oom_score_adjustment() -> Option<i32> {
    let text = std::fs::read_to_string(OOM_SCORE_FILE).ok()?;
    text.trim().parse().ok()
}

pub(crate) fn adjust_oom_score(adjustment: i32) -> Result<(), TaskError> {
    std::fs::write(OOM_SCORE_FILE, format!("{adjustment}\n")).or_report(format_args!(
        "cannot write {adjustment} to {OOM_SCORE_FILE}"
    ))
}

/// Changes the working folder, and returns its absolute path.
pub(crate) fn change_directory(path: &str) -> Result<String, TaskError> {
    let absolute = std::env::set_current_dir(path)
        .and_then(|()| std::env::current_dir())
        .or_report(format_args!("cannot use the folder {path}"))?;

    absolute
        .into_os_string()
        .into_string()
        .map_err(TaskError::FolderNotUtf8)
}

/// Allows as many descriptors as the system will, and returns how many that is.
fn raise_file_limit() -> Option<u64> {
    let (soft, hard) = resource::getrlimit(Resource::RLIMIT_NOFILE).ok()?;
    match resource::setrlimit(Resource::RLIMIT_NOFILE, hard, hard) {
        Ok(()) => Some(hard),
        Err(_) => Some(soft),
    }
}

/// Bytes that are random enough for a password.
pub(crate) fn random_bytes(len: u32) -> Result<Vec<u8>, TaskError> {
    let mut bytes = vec![0; len as usize];
    getrandom::fill(&mut bytes).map_err(|error| TaskError::other(error.to_string()))?;
    Ok(bytes)
}

/// The memory and the processor time that the process has used. What is not known is 0. This must
/// be called by the engine's thread.
pub(crate) fn measure() -> Usage {
    let mut usage = Usage {
        resident_bytes: resident_bytes().unwrap_or(0),
        system_bytes: *SYSTEM_BYTES,
        ..Usage::default()
    };

    if let Ok(times) = resource::getrusage(UsageWho::RUSAGE_SELF) {
        usage.user_micros = times.user_time().num_microseconds() as u64;
        usage.system_micros = times.system_time().num_microseconds() as u64;
    }
    if let Ok(times) = resource::getrusage(UsageWho::RUSAGE_THREAD) {
        usage.engine_user_micros = times.user_time().num_microseconds() as u64;
        usage.engine_system_micros = times.system_time().num_microseconds() as u64;
    }
    usage
}

/// The resident memory. The kernel writes `statm` in a fraction of the time that `status` takes.
fn resident_bytes() -> Option<u64> {
    let mut buffer = [0; STATM_BYTES];
    let mut file = File::open("/proc/self/statm").ok()?;
    let len = file.read(&mut buffer).ok()?;

    // The resident pages are the second number.
    let text = str::from_utf8(&buffer[..len]).ok()?;
    let pages: u64 = text.split(' ').nth(1)?.parse().ok()?;
    let page_bytes = sysconf(SysconfVar::PAGE_SIZE).ok()??;
    Some(pages * page_bytes as u64)
}

/// The bytes of a line such as `MemTotal: 12 kB`.
fn size_in(path: &str, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(path).ok()?;
    let (_, after_label) = text.split_once(label)?;
    let kibibytes: u64 = after_label.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * KIBIBYTE)
}
