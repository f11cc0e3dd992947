//! Keeping threads on some of the machine's CPUs.

use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;

use crate::TaskError;
use crate::error::Attempt;

/// What the system takes for the thread that calls it.
pub(crate) const THIS_THREAD: Pid = Pid::from_raw(0);

/// A part of a list of CPUs that cannot be read.
#[derive(Debug, thiserror::Error)]
#[error("'{0}' is not a CPU or a range of CPUs, such as 3, 0-7 or 0-7:2")]
struct BadRange(String);

/// Lets a thread, and those that it starts later, run only on the CPUs of a list such as `0-7:2,9`.
pub(crate) fn pin(thread: Pid, list: &str) -> Result<(), TaskError> {
    let cpus = parse(list).map_err(TaskError::other)?;
    sched_setaffinity(thread, &cpus).or_report(format_args!("cannot run on the CPUs {list}"))
}

fn parse(list: &str) -> Result<CpuSet, BadRange> {
    let mut cpus = CpuSet::new();
    for range in list.split(',') {
        add_range(&mut cpus, range).ok_or_else(|| BadRange(range.into()))?;
    }
    Ok(cpus)
}

fn add_range(cpus: &mut CpuSet, range: &str) -> Option<()> {
    let number = |text: &str| text.trim().parse::<usize>().ok();

    let (bounds, step) = range.split_once(':').unwrap_or((range, "1"));
    let (first, last) = bounds.split_once('-').unwrap_or((bounds, bounds));
    let first = number(first)?;
    let last = number(last)?;
    let step = number(step)?;
    if first > last || step == 0 {
        return None;
    }

    // The system passes over the CPUs that it lacks, and none has more than a set holds.
    for cpu in (first..=last.min(CpuSet::count() - 1)).step_by(step) {
        cpus.set(cpu).ok()?;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn members(list: &str) -> Vec<usize> {
        let cpus = parse(list).unwrap();
        let all = 0..CpuSet::count();
        all.filter(|&cpu| cpus.is_set(cpu).unwrap()).collect()
    }

    /// The first three lists are those of the comments in a stock `redis.conf`.
    #[test]
    fn a_list_has_numbers_ranges_and_steps() {
        assert_eq!(members("0-7:2"), [0, 2, 4, 6]);
        assert_eq!(members("1,3"), [1, 3]);
        assert_eq!(members("1,10-11"), [1, 10, 11]);
        assert_eq!(members("0-99999999999").len(), CpuSet::count());
    }

    #[test]
    fn an_error_names_the_part_that_is_wrong() {
        for bad in ["", "x", "3-1", "0-4:0", "-1", "1-", "1 2"] {
            assert_eq!(parse(&format!("0,{bad}")).unwrap_err().0, bad);
        }
    }
}
