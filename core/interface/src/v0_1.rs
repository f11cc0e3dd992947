//! Version 0.1 of the `engine` world, which is released and frozen.
//!
//! A component of that version asks for a part of what a host can do today, so the
//! [conversions](crate::Mirror) are all that it needs. A host of that version needs the
//! [`Adapter`], which turns each newer request into the nearest that the host knows.

use std::collections::VecDeque;

use crate::{
    Action, Answer, Engine, Event, Level, Next, Output, ProcessStep, Task, Trap, UnixMicros,
};

const CAUSE: &str = "the host has only version 0.1 of the engine's interface";

/// Today's engine, as a host of version 0.1 can drive it.
pub struct Adapter<E> {
    engine: E,
    /// The tickets and names of the lookups that have yet to become tasks.
    lookups: VecDeque<(u64, String)>,
    /// The ticket of the lookup that the host is performing.
    current_lookup: Option<u64>,
}

impl<E: Engine> Adapter<E> {
    /// Wraps an engine that has had no turn yet.
    pub fn new(engine: E) -> Self {
        Self {
            engine,
            lookups: VecDeque::new(),
            current_lookup: None,
        }
    }

    /// Takes out of an output all that version 0.1 lacks.
    fn restrict(&mut self, now: UnixMicros, mut output: Output) -> Result<Output, Trap> {
        while matches!(&output.next, Next::Perform(task) if is_newer(task)) {
            let resumed = self.engine.finish(now, Err(CAUSE.into()))?;
            output.actions.extend(resumed.actions);
            output.next = resumed.next;
        }

        output.actions.retain(|action| match action {
            Action::Resolve(ticket, name) => {
                self.lookups.push_back((*ticket, name.clone()));
                false
            }
            Action::NoDelay(..) => false,
            _ => true,
        });

        if let Next::Perform(task) = &output.next
            && let Some(option) = ignored_option(task)
        {
            let warning = format!("WARNING: the option '{option}' has no effect, since {CAUSE}.");
            output.actions.push(Action::Log(Level::Warning, warning));
        }
        Ok(output)
    }

    /// Has the host perform a lookup, if one is wanted and it would otherwise wait.
    fn look_up(&mut self, mut output: Output) -> Output {
        if let Next::Wait(_) = output.next
            && let Some((ticket, name)) = self.lookups.pop_front()
        {
            self.current_lookup = Some(ticket);
            output.next = Next::Perform(Task::Resolve(name));
        }
        output
    }
}

impl<E: Engine> Engine for Adapter<E> {
    fn turn(&mut self, now: UnixMicros, events: &[Event<'_>]) -> Result<Output, Trap> {
        let output = self.engine.turn(now, events)?;
        let output = self.restrict(now, output)?;
        Ok(self.look_up(output))
    }

    fn finish(&mut self, now: UnixMicros, result: Result<Answer, String>) -> Result<Output, Trap> {
        let Some(ticket) = self.current_lookup.take() else {
            let output = self.engine.finish(now, result)?;
            let output = self.restrict(now, output)?;
            return Ok(self.look_up(output));
        };

        let address = result.and_then(|answer| match answer {
            Answer::Address(address) => Ok(address),
            _ => Err("the host gave no address".into()),
        });
        let output = self.engine.turn(now, &[Event::Resolved(ticket, address)])?;
        let mut output = self.restrict(now, output)?;

        // A lookup stalls such a host, so it serves its clients before the next one.
        if matches!(output.next, Next::Wait(_)) && !self.lookups.is_empty() {
            output.next = Next::Wait(now);
        }
        Ok(output)
    }

    fn describe(&mut self) -> Result<Vec<String>, Trap> {
        self.engine.describe()
    }
}

/// Whether version 0.1 lacks a task, which then fails.
fn is_newer(task: &Task) -> bool {
    matches!(
        task,
        Task::Process(
            ProcessStep::SetTitle(_)
                | ProcessStep::AdjustOomScore(_)
                | ProcessStep::DisableHugePages
                | ProcessStep::SetServerCpus(_)
                | ProcessStep::SetBackgroundCpus(_)
                | ProcessStep::StartIoThreads(_)
        )
    )
}

/// The option that a task carries in a field that version 0.1 lacks.
fn ignored_option(task: &Task) -> Option<&'static str> {
    match task {
        Task::Listen(listeners) if listeners.mark != 0 => Some("socket-mark-id"),
        Task::Secure(Some(tls)) if !tls.ciphers.is_empty() => Some("tls-ciphers"),
        Task::Listen(listeners) if listeners.unix_group.is_some() => Some("unixsocketgroup"),
        Task::Secure(Some(tls)) if tls.reports_names => Some("tls-auth-clients-user"),
        Task::OpenLog(log) if log.format.is_some() => Some("log-format"),
        Task::OpenLog(log) if log.time_format.is_some() => Some("log-timestamp-format"),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An engine that gives some outputs in order, and notes what it is told.
    struct Scripted {
        outputs: VecDeque<Output>,
        heard: Vec<String>,
    }

    impl Engine for Scripted {
        fn turn(&mut self, _: UnixMicros, events: &[Event<'_>]) -> Result<Output, Trap> {
            self.heard.push(format!("{events:?}"));
            Ok(self.outputs.pop_front().unwrap())
        }

        fn finish(&mut self, _: u64, result: Result<Answer, String>) -> Result<Output, Trap> {
            self.heard.push(format!("{result:?}"));
            Ok(self.outputs.pop_front().unwrap())
        }

        fn describe(&mut self) -> Result<Vec<String>, Trap> {
            Ok(self.heard.clone())
        }
    }

    fn adapt<const N: usize>(outputs: [(Vec<Action>, Next); N]) -> Adapter<Scripted> {
        Adapter::new(Scripted {
            outputs: outputs
                .map(|(actions, next)| Output { actions, next })
                .into(),
            heard: Vec::new(),
        })
    }

    #[test]
    fn lookups_become_tasks_with_a_turn_between_them() {
        let lookups = vec![
            Action::Resolve(1, "a".into()),
            Action::Resolve(2, "b".into()),
        ];
        let idle = || (Vec::new(), Next::Wait(100));
        let first = (lookups, Next::Perform(Task::Measure));
        let mut adapter = adapt([first, idle(), idle(), idle(), idle()]);
        let resolve = |name: &str| Next::Perform(Task::Resolve(name.into()));

        let output = adapter.turn(0, &[]).unwrap();
        assert_eq!(output.actions, []);
        assert_eq!(output.next, Next::Perform(Task::Measure));
        assert_eq!(
            adapter.finish(1, Ok(Answer::Done)).unwrap().next,
            resolve("a")
        );

        let found = Ok(Answer::Address("::1".into()));
        assert_eq!(adapter.finish(2, found).unwrap().next, Next::Wait(2));
        assert_eq!(adapter.turn(3, &[]).unwrap().next, resolve("b"));
        assert_eq!(
            adapter.finish(4, Err("no".into())).unwrap().next,
            Next::Wait(100)
        );

        let heard = adapter.describe().unwrap();
        assert_eq!(heard[2], r#"[Resolved(1, Ok("::1"))]"#);
        assert_eq!(heard[4], r#"[Resolved(2, Err("no"))]"#);
    }

    #[test]
    fn a_newer_task_fails_and_the_actions_around_it_stay_in_order() {
        let newer = Next::Perform(Task::Process(ProcessStep::DisableHugePages));
        let mut adapter = adapt([
            (vec![Action::Close(1), Action::NoDelay(2, false)], newer),
            (vec![Action::Close(2)], Next::Wait(100)),
        ]);

        let output = adapter.turn(0, &[]).unwrap();
        assert_eq!(output.actions, [Action::Close(1), Action::Close(2)]);
        assert_eq!(output.next, Next::Wait(100));
        assert!(adapter.describe().unwrap()[1].contains("only version 0.1"));
    }
}
