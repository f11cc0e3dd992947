//! Giving the host's interpreter an order, and answering its reports until it has carried that out.

use russet_db::error::Error;
use russet_db::reply::Reply;
use russet_interface::{Answer, Ending, Failure, Order as ScriptOrder, Registration, Report, Task};
use russet_resp::{Protocol, Status};
use russet_runtime::{Cause, Progress, TaskFailure, TaskResult, Then, done, perform, wait_for};

use super::libraries::Function;
use super::{Env, RunningScript, Server, calls};

/// The least memory that code from a master or a file may take. It has run before, under whatever
/// limit there was, so this only stops code that could never end.
const REPLAY_MEMORY_LIMIT_BYTES: u64 = u32::MAX as u64;

/// How an order ended: with a script's result in RESP, or with the failure of the code.
type OrderOutcome = Result<Vec<u8>, Failure>;

/// How far an order has come.
type OrderProgress<S> = Progress<S, OrderOutcome, InterpreterError>;

/// Why the interpreter could not carry an order out, through no fault of the code.
#[derive(Debug, thiserror::Error)]
pub(crate) enum InterpreterError {
    #[error(transparent)]
    Task(#[from] TaskFailure),
    #[error("the host has no interpreter")]
    Missing,
}

impl InterpreterError {
    /// This error, as if the code had failed with it.
    pub(super) fn into_failure(self) -> Failure {
        Failure::Error((format!("ERR {self}").into_bytes(), None))
    }
}

/// How many more bytes the interpreter may take for an order that is given now.
pub(super) fn memory_limit(env: &Env) -> u64 {
    if env.db.is_replaying() {
        env.config.lua_memory_limit.max(REPLAY_MEMORY_LIMIT_BYTES)
    } else {
        env.config.lua_memory_limit
    }
}

/// Has the interpreter drop the code that has been discarded, unless it is in use.
pub(crate) fn forget_discarded<S: Server>(server: &mut S) -> Progress<S, (), InterpreterError> {
    let scripts = server.env().scripts;
    if scripts.discarded.is_empty() || scripts.running.is_some() {
        return done(());
    }

    let order = ScriptOrder::Forget(std::mem::take(&mut scripts.discarded));
    start_order(server, order).on_success(server, |_, _| done(()))
}

/// Does what [`run_order`] does, but a linked interpreter may end the order without a suspension.
#[inline]
pub(super) fn start_order<S: Server>(server: &mut S, order: ScriptOrder) -> OrderProgress<S> {
    if server.env().scripts.linked.is_none() {
        return run_order(order);
    }

    match run_linked(server, order)? {
        Report::Ended(ending) => end_order(server, ending),
        // Other clients can be given a turn only after a task, which also brings the time of day.
        report => perform(Task::Sleep(0), |server, _| answer_report(server, report)),
    }
}

/// Runs the linked interpreter until its next report.
fn run_linked<S: Server>(server: &mut S, order: ScriptOrder) -> Result<Report, InterpreterError> {
    let env = server.env();
    let mut interpreter = env.scripts.linked.take().ok_or(InterpreterError::Missing)?;

    // A script may touch keys that its request does not name.
    let scope = env.db.set_scope(None);
    let report = interpreter.run_order(order, &mut |call, reply| {
        calls::call_directly(server, call, reply)
    });

    let env = server.env();
    env.db.set_scope(scope);
    env.scripts.linked = Some(interpreter);
    Ok(report.map_err(TaskFailure)?)
}

/// Has the host give the interpreter an order, and answers its reports until the order has ended.
pub(super) fn run_order<S: Server>(order: ScriptOrder) -> OrderProgress<S> {
    perform(Task::Script(order), handle_report)
}

fn handle_report<S: Server>(server: &mut S, result: TaskResult) -> OrderProgress<S> {
    let Answer::Script(report) = result? else {
        return Err(InterpreterError::Missing);
    };

    let report = take_registrations(server, report)?;
    answer_report(server, report)
}

/// Takes the functions that a library offers in a row, if the interpreter is linked, and gives the
/// first report that is left to answer.
fn take_registrations<S: Server>(
    server: &mut S,
    mut report: Report,
) -> Result<Report, InterpreterError> {
    loop {
        let scripts = server.env().scripts;
        let reply = match (report, &mut scripts.running) {
            (Report::Register(offered), Some(library))
                if scripts.linked.is_some() && library.is_compiling() =>
            {
                register_function(library, offered)
            }
            (other, _) => return Ok(other),
        };
        report = run_linked(server, ScriptOrder::Resume(reply))?;
    }
}

#[inline]
fn end_order<S: Server>(server: &mut S, ending: Ending) -> OrderProgress<S> {
    server.env().scripts.memory = ending.memory;
    done(ending.outcome)
}

fn answer_report<S: Server>(server: &mut S, report: Report) -> OrderProgress<S> {
    let env = server.env();
    match (report, &mut env.scripts.running) {
        (Report::Ended(ending), _) => end_order(server, ending),
        (Report::Call(request), Some(script)) if !script.is_compiling() => {
            calls::run(server, &request).then(server, |server, Ok(reply)| answer(server, reply))
        }
        (Report::Check(request), Some(script)) if !script.is_compiling() => {
            let reply = match calls::is_permitted(server, &request) {
                Ok(is_permitted) => boolean_reply(is_permitted),
                Err(error) => error_reply(&error),
            };
            answer(server, reply)
        }
        (Report::Register(offered), Some(library)) if library.is_compiling() => {
            let reply = register_function(library, offered);
            answer(server, reply)
        }
        (Report::Log((level, text)), _) => {
            env.log.write(level, String::from_utf8_lossy(&text));
            answer(server, Vec::new())
        }
        (Report::Tick, _) => {
            let reply = tick_reply(&env);
            answer(server, reply)
        }
        (Report::Call(_) | Report::Check(_) | Report::Register(_), _) => {
            let error = Error::new("ERR This is not allowed here");
            answer(server, error_reply(&error))
        }
    }
}

/// Takes a function that a library offers, and gives the reply to `redis.register_function`.
fn register_function(library: &mut RunningScript, offered: Registration) -> Vec<u8> {
    match Function::new(offered, &library.registered) {
        Ok(function) => library.registered.push(function),
        Err(error) => return error_reply(&error),
    }

    let mut reply = Reply::default();
    reply.put(Status("OK"));
    reply.bytes
}

/// What scripts can read of the engine without a command: `REDIS_VERSION` and `os.clock`.
fn tick_reply(env: &Env) -> Vec<u8> {
    let mut reply = Reply::default();
    reply.array(2).put(env.config.redis_version.as_str());
    reply.put(env.clock.last_reading());
    reply.bytes
}

fn boolean_reply(value: bool) -> Vec<u8> {
    // RESP2 has no booleans.
    let mut reply = Reply::new(Protocol::Resp3);
    reply.boolean(value);
    reply.bytes
}

fn error_reply(error: &Error) -> Vec<u8> {
    let mut reply = Reply::default();
    reply.error(error.text());
    reply.bytes
}

/// Answers a report, once other clients have had any turn that is due to them.
fn answer<S: Server>(server: &mut S, reply: Vec<u8>) -> OrderProgress<S> {
    let env = server.env();
    let now = env.clock.micros();

    if let Some(script) = &mut env.scripts.running {
        script.enforce_load_timeout(now);

        if script.is_yield_due(now, env.config.busy_reply_threshold) {
            script.note_yield(now, env.log);
            return wait_for(Cause::BusyScript, |server| resume_or_stop(server, reply));
        }
    }
    resume_or_stop(server, reply)
}

/// Lets the code go on with a reply, unless it has been killed.
fn resume_or_stop<S: Server>(server: &mut S, reply: Vec<u8>) -> OrderProgress<S> {
    let order = match &server.env().scripts.running {
        Some(script) if !script.is_killed => ScriptOrder::Resume(reply),
        _ => ScriptOrder::Stop,
    };
    run_order(order)
}
