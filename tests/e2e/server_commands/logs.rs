//! `COMMANDLOG`.

use russet_tests::{Kind, Value};

use super::{compare, whole};

/// Shows the id, the size and the request of each entry.
fn steady(request: &str, reply: Value) -> String {
    if !request.starts_with("COMMANDLOG GET") || !matches!(reply, Value::Many(..)) {
        return whole(request, reply);
    }

    let entries = reply.items().into_iter().map(Value::items);
    let shown = entries.map(|entry| format!("{:?} {:?} {:?}", entry[0], entry[2], entry[3]));
    shown.collect()
}

#[test]
fn large_requests_are_logged_as_in_valkey() {
    let requests = &[
        "CONFIG SET commandlog-request-larger-than 30",
        "SET k 123",
        "SET k 1234",
        "SET k 12345",
        "AUTH a-rather-long-user a-secret",
        "COMMANDLOG GET -1 large-request",
        "CONFIG SET commandlog-large-request-max-len 2",
        "COMMANDLOG LEN large-request",
        "CONFIG SET commandlog-request-larger-than -1",
        "COMMANDLOG RESET large-request",
        "SET k 12345",
        "COMMANDLOG LEN LARGE-REQUEST",
        "COMMANDLOG GET 1 x",
        "COMMANDLOG GET -2 x",
        "COMMANDLOG LEN x",
    ];
    compare(Kind::Valkey, &[], requests, steady);
}

#[test]
fn large_replies_are_logged_as_in_valkey() {
    let requests = &[
        "CONFIG SET commandlog-reply-larger-than 10",
        "MSET a 123 b 1234 c 12345",
        "GET a",
        "GET b",
        "GET c",
        "MULTI",
        "GET c",
        "EXEC",
        "EVAL \"return redis.call('get', 'c')\" 0",
        "COMMANDLOG LEN large-reply",
        "COMMANDLOG RESET large-reply",
        "SETRANGE huge 2000000 x",
        "CONFIG SET commandlog-reply-larger-than 1048576",
        "GET huge",
        "COMMANDLOG GET 2 large-reply",
        "COMMANDLOG GET -1 large-reply",
    ];
    compare(Kind::Valkey, &[], requests, steady);
}

#[test]
fn the_slow_log_has_two_names() {
    let requests = &[
        "CONFIG SET commandlog-execution-slower-than 0",
        "PING",
        "CONFIG SET slowlog-log-slower-than -1",
        "COMMANDLOG LEN slow",
        "SLOWLOG LEN",
        "COMMANDLOG RESET slow",
        "SLOWLOG LEN",
    ];
    compare(Kind::Valkey, &[], requests, whole);
}
