//! Pipelines in which scripts, transactions and streaks of commands on data follow each other.

use russet_tests::{Kind, Server, Value, request};

use crate::await_info;

const BUMP: &str = "return {redis.call('INCR', KEYS[1]), ARGV[1]}";

/// The replies to some requests that are sent at once, and then that of a client which was blocked
/// on the list `jobs` meanwhile.
fn replies(kind: Kind, requests: &[Vec<String>]) -> Vec<Value> {
    let server = Server::start(kind, &[]);
    let mut client = server.connect();
    let mut worker = server.connect();
    worker.send(&request(&["BLPOP", "jobs", "0"]));
    await_info(&mut client, "blocked_clients", "1");

    let pipeline = Vec::from_iter(requests.iter().flat_map(|words| request(words)));
    client.send(&pipeline);

    let mut replies = Vec::from_iter(requests.iter().map(|_| client.read()));
    replies.push(worker.read());
    replies
}

#[test]
fn a_long_mixed_pipeline_gets_the_replies_that_it_does_from_redis() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut requests = Vec::new();
    for step in 0..4_000 {
        let key = format!("key:{}", rng.u8(..4));
        let padding = "x".repeat(rng.usize(..100));
        let step = step.to_string();

        let choices: [&[&str]; 13] = [
            &["INCR", &key],
            &["GET", &key],
            &["GET"],
            &["LPUSH", &key, "wrong type"],
            &["RPUSH", "jobs", &step],
            &["LLEN", "jobs"],
            &["EVAL", BUMP, "1", "counter", &padding],
            &["EVAL", BUMP, "1", "counter", &step],
            &["SELECT", if rng.bool() { "0" } else { "1" }],
            &["PUBLISH", "news", &step],
            &["WATCH", &key],
            &["MULTI"],
            &["EXEC"],
        ];
        let words = choices[rng.usize(..choices.len())];
        requests.push(Vec::from_iter(words.iter().map(|word| word.to_string())));
    }

    let expected = replies(Kind::Redis8, &requests);
    for engine in Kind::ENGINES {
        let actual = replies(engine, &requests);
        for (index, (actual, expected)) in actual.iter().zip(&expected).enumerate() {
            let request = requests.get(index);
            assert_eq!(actual.lines(), expected.lines(), "{index}: {request:?}");
        }
    }
}

#[test]
fn a_key_outlives_its_time_within_a_script_but_not_in_the_next_request() {
    // The sorts take milliseconds but few steps, so the script need not report before it ends.
    const OUTLAST: &str = "
        redis.call('SET', 'brief', 'value', 'PX', 1)
        for _ = 1, 30 do redis.call('SORT', 'numbers', 'ALPHA', 'STORE', 'sorted') end
        return redis.call('EXISTS', 'brief')";

    for engine in Kind::ENGINES {
        let server = Server::start(engine, &[]);
        let mut client = server.connect();
        let fill = "for i = 1, 10000 do redis.call('RPUSH', 'numbers', i) end";
        client.send(&request(&["EVAL", fill, "0"]));
        client.read();

        let pipeline = [
            request(&["EVAL", OUTLAST, "0"]),
            request(&["EXISTS", "brief"]),
        ];
        client.send(&pipeline.concat());

        assert_eq!(client.read(), Value::Line(':', "1".into()));
        assert_eq!(client.read(), Value::Line(':', "0".into()));
    }
}
