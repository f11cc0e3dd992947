//! The interpreter alone, with a closure in the place of the engine.
//!
//! Expected values come from Lua's manual, from Redis's description of scripting, and from the
//! specifications of RESP, JSON and MessagePack.

use std::cell::RefCell;
use std::thread;

use russet_interface::{Failure, Invocation, Order, Report, Source};
use russet_lua::{Interpreter, Link, STACK_SIZE};

const MEMORY_LIMIT: u64 = 1 << 20;
/// No keys, and no other arguments.
const NO_ARGUMENTS: &str = "*0\r\n*0\r\n";

/// Lua that takes all the memory that it may, in the smallest pieces that it can, and keeps it.
const FILL_MEMORY: &str = "
    local kept = {}
    for i = 1, 32768 do kept[i] = false end
    local function fill() for i = 1, #kept do kept[i] = function() end end end
    collectgarbage()
    pcall(fill)";

fn compile(interpreter: &mut Interpreter, code: &str, is_library: bool) -> Result<(), Failure> {
    let source = Source {
        id: 1,
        code: code.into(),
        is_library,
        memory_limit: MEMORY_LIMIT,
    };
    interpreter.obey(Order::Compile(source)).outcome?;
    Ok(())
}

/// Runs what was compiled last, and gives its reply or its error as text.
fn run(interpreter: &mut Interpreter, function: Option<u32>, arguments: &str) -> String {
    let invocation = Invocation {
        id: 1,
        function,
        arguments: arguments.into(),
        resp3: true,
        memory_limit: MEMORY_LIMIT,
    };

    let bytes = match interpreter.obey(Order::Run(invocation)).outcome {
        Ok(reply) => reply,
        Err(Failure::Error((text, _)) | Failure::Syntax(text)) => text,
    };
    String::from_utf8_lossy(&bytes).into()
}

fn eval_with(link: &dyn Link, code: &str) -> String {
    let mut interpreter = Interpreter::new(link);
    compile(&mut interpreter, code, false).unwrap();
    run(&mut interpreter, None, NO_ARGUMENTS)
}

/// Runs a script that calls no command, on as much stack as a host must give.
fn eval(code: &str) -> String {
    let code = code.to_owned();
    let builder = thread::Builder::new().stack_size(STACK_SIZE);
    let script = builder.spawn(move || eval_with(&|_| Order::Resume(Vec::new()), &code));
    script.unwrap().join().unwrap()
}

#[test]
fn a_result_becomes_the_reply_that_redis_describes() {
    for (result, reply) in [
        ("3.99", ":3\r\n"),
        ("'text'", "$4\r\ntext\r\n"),
        ("true", ":1\r\n"),
        ("", "_\r\n"),
        ("{1, {2}, nil, 4}", "*2\r\n:1\r\n*1\r\n:2\r\n"),
        ("{ok = 'FINE'}", "+FINE\r\n"),
        ("{redis.error_reply('MY fault')}", "*1\r\n-MY fault\r\n"),
        ("{double = 1.5}", ",1.5\r\n"),
        ("{map = {a = 1}}", "%1\r\n$1\r\na\r\n:1\r\n"),
        ("{set = {a = true}}", "~1\r\n$1\r\na\r\n"),
    ] {
        assert_eq!(eval(&format!("return {result}")), reply, "{result}");
    }
}

#[test]
fn a_command_is_reported_and_its_reply_becomes_a_value() {
    for (reply, check) in [
        (":7\r\n", "reply == 7"),
        ("$-1\r\n", "reply == false"),
        ("_\r\n", "reply == nil"),
        ("+OK\r\n", "reply.ok == 'OK'"),
        ("-ERR no\r\n", "reply.err == 'ERR no'"),
        ("*2\r\n:1\r\n$1\r\nb\r\n", "#reply == 2 and reply[2] == 'b'"),
        ("%1\r\n$1\r\nk\r\n:1\r\n", "reply.map.k == 1"),
        ("~1\r\n$1\r\nk\r\n", "reply.set.k == true"),
        ("|1\r\n$1\r\nk\r\n:1\r\n:2\r\n", "reply == 2"),
        ("=6\r\ntxt:hi\r\n", "reply.verbatim_string.format == 'txt'"),
    ] {
        let link = |report| {
            let request = match report {
                Report::Call(request) => request,
                Report::Tick => return Order::Resume(Vec::new()),
                _ => panic!("{report:?} is no call"),
            };
            assert_eq!(request.words, b"*2\r\n$3\r\nGET\r\n$2\r\n10\r\n");
            assert!(request.is_logged && !request.is_replicated);
            Order::Resume(reply.into())
        };

        let code = format!(
            "redis.set_repl(redis.REPL_AOF) local reply = redis.pcall('GET', 10) return {check}"
        );
        assert_eq!(eval_with(&link, &code), ":1\r\n", "{check}");
    }
}

#[test]
fn the_libraries_follow_their_specifications() {
    for check in [
        r"cmsgpack.pack(127, 128, -32, -33) == '\127\204\128\224\208\223'",
        r"cmsgpack.pack(65536, -129) == '\206\0\1\0\0\209\255\127'",
        r"cmsgpack.pack({1, {a = 1.5}}) == '\146\1\129\161a\202\63\192\0\0'",
        r"cmsgpack.unpack('\220\0\1\209\255\127')[1] == -129",
        r#"cjson.encode({1, 'a\n', {b = cjson.null}}) == '[1,"a\\n",{"b":null}]'"#,
        r#"cjson.decode('{"a": ["\\ud83d\\ude00"]}').a[1] == '\240\159\152\128'"#,
        r"struct.pack('>H!4i4', 258, -2) == '\1\2\0\0\255\255\255\254'",
        r"struct.unpack('Bc0', '\2abc') == 'ab'",
        "bit.tohex(bit.ror(0x12345678, 8), -4) == '3456'",
        "redis.sha1hex('abc') == 'a9993e364706816aba3e25717850c26c9cd0d89d'",
    ] {
        assert_eq!(eval(&format!("return {check}")), ":1\r\n", "{check}");
    }
}

#[test]
fn a_script_cannot_change_what_the_next_one_sees() {
    for code in [
        "x = 1",
        "redis.call = nil",
        "rawset(_G, 'x', 1)",
        "setmetatable(string, nil)",
        "table.insert(math, 1)",
        "getmetatable('').__index.len = nil",
        "setfenv(0, {})",
    ] {
        assert!(eval(code).contains("readonly table"), "{code}");
    }
}

#[test]
fn a_library_registers_its_functions_in_order() {
    let names = RefCell::new(Vec::new());
    let link = |report| {
        if let Report::Register(registration) = report {
            names.borrow_mut().push(registration.name);
        }
        Order::Resume(b"+OK\r\n".into())
    };
    let mut interpreter = Interpreter::new(&link);

    let library = "
        redis.register_function('first', function(keys) return keys[1] end)
        redis.register_function{function_name = 'second', Callback = function() return 2 end}";
    compile(&mut interpreter, library, true).unwrap();

    assert_eq!(*names.borrow(), [&b"first"[..], b"second"]);
    let one_key = "*1\r\n$1\r\nk\r\n*0\r\n";
    assert_eq!(run(&mut interpreter, Some(0), one_key), "$1\r\nk\r\n");
    assert_eq!(run(&mut interpreter, Some(1), NO_ARGUMENTS), ":2\r\n");
}

#[test]
fn a_stopped_script_ends_whatever_it_catches() {
    let answer = RefCell::new(Order::Resume(Vec::new()));
    let link = |_| answer.borrow().clone();
    let mut interpreter = Interpreter::new(&link);
    compile(&mut interpreter, "", false).unwrap();
    answer.replace(Order::Stop);

    for endless in [
        "while true do pcall(function() while true do end end) end",
        "pcall(function() repeat until false end) return 1",
        "for _ in math.random do end",
        "local function again() return again() end again()",
        // This one has neither a jump nor a call of its own in what takes the time.
        "local t = {a = 0}
        for _ = 1, 90 do
            local inner = t
            t = setmetatable({}, {__index = function() return inner.a + inner.a end})
        end
        return t.a",
    ] {
        compile(&mut interpreter, endless, false).unwrap();
        let error = run(&mut interpreter, None, NO_ARGUMENTS);
        assert!(error.starts_with("ERR"), "{endless}");
    }

    compile(&mut interpreter, "return 1", false).unwrap();
    assert_eq!(run(&mut interpreter, None, NO_ARGUMENTS), ":1\r\n");
}

#[test]
fn a_key_that_no_table_takes_is_an_error_that_a_script_can_catch() {
    for (key, cause) in [
        (r"\192", "table index is nil"),
        (r"\202\127\192\0\0", "table index is NaN"),
    ] {
        let code = format!(r"return select(2, pcall(cmsgpack.unpack, '\129{key}\1'))");
        assert!(eval(&code).contains(cause), "{key}");
    }
}

#[test]
fn pcall_passes_on_more_results_than_its_stack_had_room_for() {
    assert_eq!(
        eval("return select('#', pcall(unpack, {}, 1, 100))"),
        ":101\r\n"
    );
}

#[test]
fn coroutines_that_nest_too_deeply_at_the_memory_limit_fail_alone() {
    let code = format!(
        "local threads = {{}}
        for i = 1, 250 do
            threads[i] = coroutine.create(function()
                local _, outcome = coroutine.resume(threads[i + 1])
                return outcome
            end)
        end
        {FILL_MEMORY}
        local _, outcome = coroutine.resume(threads[1])
        return #outcome"
    );

    // The script may not spell the message out, since Lua would then have no need to make it.
    let len = "C stack overflow".len();
    assert_eq!(eval(&code), format!(":{len}\r\n"));
}

#[test]
fn the_version_and_the_clock_come_from_the_answer_to_a_tick() {
    let link = |_| Order::Resume(b"*2\r\n$5\r\n8.1.3\r\n:2500000000\r\n".into());

    for check in [
        "redis.REDIS_VERSION == '8.1.3'",
        "server.REDIS_VERSION_NUM == 0x080103",
        "os.clock() == 2.5",
    ] {
        let reply = eval_with(&link, &format!("return {check}"));
        assert_eq!(reply, ":1\r\n", "{check}");
    }
}

#[test]
fn a_loop_keeps_its_variables_when_a_tick_moves_the_stack() {
    // A new coroutine's stack is small, and these locals leave it no room for the hook.
    for locals in 1..60 {
        let names = vec!["_"; locals].join(",");
        let code = format!(
            "return coroutine.wrap(function()
                local {names}
                local sum = 0
                for i = 1, 50000 do sum = sum + i end
                return sum
            end)()"
        );
        assert_eq!(eval(&code), ":1250025000\r\n");
    }
}

#[test]
fn a_function_does_not_see_the_arguments_of_the_script_before_it() {
    let link = |_| Order::Resume(b"+OK\r\n".into());
    let mut interpreter = Interpreter::new(&link);
    let script = Source {
        id: 2,
        code: "return #KEYS".into(),
        is_library: false,
        memory_limit: MEMORY_LIMIT,
    };
    let invocation = Invocation {
        id: script.id,
        function: None,
        arguments: NO_ARGUMENTS.into(),
        resp3: true,
        memory_limit: MEMORY_LIMIT,
    };
    interpreter.obey(Order::Compile(script));
    let library = "redis.register_function('f', function() return KEYS end)";
    compile(&mut interpreter, library, true).unwrap();

    let ending = interpreter.obey(Order::Run(invocation));
    assert_eq!(ending.outcome, Ok(b":0\r\n".into()));
    assert!(run(&mut interpreter, Some(0), NO_ARGUMENTS).contains("nonexistent global"));
}

#[test]
fn a_plain_search_finds_the_first_place_where_the_needle_is() {
    let code = r"
        local function random_text(len, spread)
            local bytes = {}
            for i = 1, len do bytes[i] = ({0, 97, 255})[math.random(spread)] or 98 end
            return string.char(unpack(bytes))
        end

        for round = 1, 3000 do
            local text = random_text(math.random(0, 90), math.random(2, 9))
            local needle = random_text(math.random(1, 6), 3)
            local from = math.random(1, 20)

            local expected
            for place = #text, from, -1 do
                if text:sub(place, place + #needle - 1) == needle then expected = place end
            end
            if text:find(needle, from, true) ~= expected then return round end
            collectgarbage('step')
        end
        return 0";

    assert_eq!(eval(code), ":0\r\n");
}
