//! The engine's orders: to compile code, to run it, and to forget it.

use russet_interface::{Failure, Invocation, Order, Source};
use russet_resp::{Encoder, Protocol};

use crate::convert;
use crate::machine::{Compiled, Raise, Returned, Slot, Stack, Value};
use crate::sandbox::{self, Kept};

/// Gives a run's result in RESP, or nothing for any other order.
pub(crate) fn run_order(stack: &mut Stack, order: Order) -> Result<Vec<u8>, Failure> {
    stack.session().reset();

    match order {
        Order::Run(invocation) => return run(stack, invocation),
        Order::Compile(source) => compile(stack, &source)?,
        Order::Forget(ids) => forget(stack, &ids)?,
        Order::Resume(_) | Order::Stop => return Err(Raise::from("nothing is running").into()),
    }
    Ok(Vec::new())
}

/// Keeps a script's function or, for a library, runs that and keeps the functions that it
/// registers.
fn compile(stack: &mut Stack, source: &Source) -> Result<(), Failure> {
    sandbox::learn_version(stack)?;
    let code = Kept::Code.push(stack)?;
    let handler = Kept::Handler.push(stack)?;

    let name = if source.is_library {
        c"@user_function"
    } else {
        c"@user_script"
    };
    let compiled = stack.compile(&source.code, name)?;
    let chunk = stack.top();
    if compiled == Compiled::ErrorMessage {
        return Err(Failure::Syntax(stack.get(chunk).describe_error()));
    }

    if source.is_library {
        sandbox::open_registration(stack)?;
        call(stack, chunk, handler)?;
        Kept::Registered.push(stack)?;
    }

    stack.set_field(code, source.id as f64)?;
    Ok(())
}

fn run(stack: &mut Stack, invocation: Invocation) -> Result<Vec<u8>, Failure> {
    match invocation.function {
        Some(_) => sandbox::clear_arguments(stack)?,
        None => stack.session().has_arguments.set(true),
    }

    let code = Kept::Code.push(stack)?;
    let globals = Kept::Globals.push(stack)?;
    let handler = Kept::Handler.push(stack)?;

    let mut function = stack.push_field(code, invocation.id as f64)?;
    if let Some(index) = invocation.function
        && stack.get(function) == Value::Table
    {
        function = stack.push_element(function, index as usize + 1)?;
    }

    // A function is passed its keys and arguments, and a script finds them among the globals.
    let mut arguments = &invocation.arguments[..];
    for name in sandbox::ARGUMENTS {
        convert::push_reply(stack, &mut arguments)?;
        if invocation.function.is_none() {
            stack.set_field(globals, name)?;
        }
    }

    // The first result takes the function's slot. The nil stands in for it if there is none.
    call(stack, function, handler)?;
    stack.push(Value::Nil)?;
    let result = function;

    if let Some(text) = convert::error_of(stack, result)? {
        return Err(Failure::Error((text, None)));
    }
    let protocol = if invocation.resp3 {
        Protocol::Resp3
    } else {
        Protocol::Resp2
    };

    let mut out = Encoder::new(protocol);
    out.bytes = invocation.arguments;
    out.bytes.clear();
    Ok(convert::reply(stack, result, out)?)
}

fn forget(stack: &mut Stack, ids: &[u64]) -> Result<(), Raise> {
    let code = Kept::Code.push(stack)?;

    for &id in ids {
        stack.push(Value::Nil)?;
        stack.set_field(code, id as f64)?;
    }
    Ok(())
}

fn call(stack: &mut Stack, function: Slot, handler: Slot) -> Result<(), Failure> {
    if stack.call(function, Some(handler)).is_ok() {
        // Code that has caught its stop can still end, if it needs no further jump or call.
        if stack.session().is_stopped() {
            return Err(Raise::Stopped.into());
        }
        return Ok(());
    }

    let error = function;
    let text = match convert::error_of(stack, error)? {
        Some(text) => text,
        None => [b"ERR ", &stack.get(error).describe_error()[..]].concat(),
    };
    Err(Failure::Error((text, stack.session().place.take())))
}

/// Sees each error that nothing catches, while the code that raised it is still on the stack.
pub(crate) fn note_place(stack: &mut Stack) -> Result<Returned, Raise> {
    // If a native function raised the error, the place is that of its caller.
    let frame = stack.frame(1).or_else(|| stack.frame(2));
    let place = frame.map(|frame| format!("{}:{}", frame.source, frame.line));

    stack.session().place.replace(place);
    Ok(Returned::Values(1))
}

/// For an error that arises outside the script, as while its result is converted.
impl From<Raise> for Failure {
    fn from(raise: Raise) -> Self {
        let text = match raise {
            Raise::Text(text) => format!("ERR {text}"),
            Raise::StackOverflow => "ERR reached lua stack limit".into(),
            Raise::Stopped => "ERR the script was stopped".into(),
            _ => "ERR not enough memory".into(),
        };
        Self::Error((text.into(), None))
    }
}
