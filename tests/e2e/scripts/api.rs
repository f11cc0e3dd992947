//! What scripts can use of Redis 8.2 and of Valkey, and the conversions that Russet does itself.

use russet_tests::{Kind, Server, Value};

/// The reply of one server to each of some requests.
fn replies(kind: Kind, requests: &[&[&str]]) -> Vec<Value> {
    let server = Server::start(kind, &[]);
    let mut client = server.connect();
    requests.iter().map(|words| client.call(words)).collect()
}

fn assert_same_as(peer: Kind, requests: &[&[&str]]) {
    let expected = replies(peer, requests);
    for engine in Kind::ENGINES {
        let actual = replies(engine, requests);
        for (index, request) in requests.iter().enumerate() {
            let is_error = matches!(expected[index], Value::Line('-', _));
            assert!(!is_error || request[0] == "SCRIPT", "{request:?}");
            assert_eq!(
                actual[index].lines(),
                expected[index].lines(),
                "{request:?}"
            );
        }
    }
}

fn assert_same_results(scripts: &[&str]) {
    let requests = Vec::from_iter(scripts.iter().map(|script| ["EVAL", script, "0"]));
    let requests = Vec::from_iter(requests.iter().map(|words| &words[..]));
    assert_same_as(Kind::Redis8, &requests);
}

#[test]
fn the_server_table_and_script_show_are_as_in_valkey() {
    let library = "#!lua name=lib
        local version = server.VALKEY_VERSION_NUM >= 0x090000 and #server.SERVER_NAME > 0
        server.register_function('f', function() return {version, server.call('PING')} end)";
    // The SHA-1 of `return 1`.
    let sha = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db";

    assert_same_as(
        Kind::Valkey,
        &[
            &["EVAL", "return {server == redis, server.LOG_WARNING}", "0"],
            &["EVAL", "return {(pcall(rawset, server, 'x', 1))}", "0"],
            &["FUNCTION", "LOAD", library],
            &["FCALL", "f", "0"],
            &["SCRIPT", "SHOW", sha],
            &["EVAL", "return 1", "0"],
            &["SCRIPT", "SHOW", &sha.to_uppercase()],
            &["SCRIPT", "SHOW", "short"],
            &["SCRIPT", "DEBUG", "no"],
            &["SCRIPT", "DEBUG", "maybe"],
            &["SCRIPT", "FLUSH"],
            &["SCRIPT", "SHOW", sha],
        ],
    );
}

#[test]
fn scripts_and_libraries_see_the_version_that_is_reported() {
    let library = "#!lua name=lib
        local version = redis.REDIS_VERSION
        redis.register_function('f', function() return version end)";

    for engine in Kind::ENGINES {
        let server = Server::start(engine, &["--redis-version", "8.1.3"]);
        let mut client = server.connect();
        client.call(&["FUNCTION", "LOAD", library]);

        assert_eq!(client.run("FCALL f 0").text(), "8.1.3");
        let number = client.call(&["EVAL", "return redis.REDIS_VERSION_NUM", "0"]);
        assert_eq!(number.text(), 0x08_01_03.to_string());
    }
}

#[test]
fn the_clock_runs_and_no_command_blocks() {
    assert_same_results(&[
        "local start = os.clock() while os.clock() - start < 0.002 do end return os.time == nil",
        "return redis.call('XREAD', 'BLOCK', 0, 'STREAMS', 's', '$')",
        "return redis.call('XGROUP', 'CREATE', 's', 'g', '$', 'MKSTREAM')",
        "return redis.call('XREADGROUP', 'GROUP', 'g', 'c', 'BLOCK', 0, 'STREAMS', 's', '>')",
        "return redis.call('XADD', 's', '1-1', 'f', 'v')",
        "return redis.call('XREAD', 'BLOCK', 0, 'STREAMS', 's', 0)",
        "return {redis.call('WAIT', 1, 0), redis.call('WAITAOF', 0, 1, 0)}",
    ]);
}

#[test]
fn numbers_and_texts_are_converted_as_in_redis() {
    assert_same_results(&[
        "math.randomseed(1)
        local texts = {}
        for _ = 1, 2000 do
            local whole = math.random(-1e9, 1e9) % 10 ^ math.random(0, 9) * 10 ^ math.random(0, 6)
            local number = (-1) ^ math.random(2) * whole / 10 ^ math.random(0, 9)
            local text = ('%.' .. math.random(0, 9) .. 'f'):format(number)
            texts[#texts + 1] = ('%s %s %d %.17g %.17g'):format(
                number .. '', cjson.encode(number), number, tonumber(text), cjson.decode(text))
        end
        return texts",
        "local texts = {}
        for _, text in ipairs{'1e3', '0x10', ' 5 ', '5.', '.5', '-', '1.2.3', '', '007', '-0'} do
            texts[#texts + 1] = tostring(tonumber(text))
        end
        return texts",
        "local long = ('abc'):rep(5000)
        return redis.sha1hex(long:rep(3) .. ('%s|%s'):format(long, long):gsub('b', '%0--'))",
        "redis.call('SET', 'long', ('ab'):rep(300000))
        return redis.sha1hex(redis.call('GET', 'long'))",
    ]);
}

#[test]
fn tables_have_the_order_and_the_borders_that_they_have_in_redis() {
    assert_same_results(&[
        "local keys = {}
        for len = 1, 40 do keys[redis.sha1hex(len):sub(1, len)] = len end
        return cjson.encode(cjson.decode(cjson.encode(keys)))",
        "local borders = {}
        for len = 2, 20 do
            local whole = {}
            for position = 1, len do whole[position] = position end
            local copy = cmsgpack.unpack(cmsgpack.pack(whole))
            copy[math.floor(len / 2)] = nil
            borders[len - 1] = #copy
        end
        return borders",
        r"return #cmsgpack.unpack('\149\1\192\3\192\5')",
    ]);
}

#[test]
fn long_strings_that_are_alike_are_told_apart() {
    assert_same_results(&["local seen, count = {}, 0
        for round = 1, 2 do
            for id = 1, 3000 do
                local job = 'job' .. (10000 + id) .. ('x'):rep(300)
                if not seen[job] then count = count + 1 end
                seen[job] = true
            end
        end
        return count"]);
}
