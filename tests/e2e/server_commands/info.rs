//! The newer fields of `INFO` and `HELLO`.

use russet_tests::{Kind, Server, Value, request};

use super::{compare, whole};
use crate::await_info;

#[test]
fn watches_timeouts_and_expiring_fields_are_counted_as_in_redis() {
    let fields = [
        "watching_clients",
        "total_watched_keys",
        "clients_in_timeout_table",
        "blocked_clients",
        "expired_subkeys",
        "db0",
    ];
    let observe = |kind| {
        let server = Server::start(kind, &[]);
        let [mut first, mut second, mut third, mut observer] = [(); 4].map(|()| server.connect());
        first.run("WATCH a b");
        second.run("WATCH b c");
        second.send(&request(&["BLPOP", "list", "0"]));
        third.send(&request(&["BLPOP", "list", "1000"]));

        observer.run("HSET hash soon 1 late 2");
        observer.run("HEXPIRE hash 1000 FIELDS 1 late");
        observer.run("HPEXPIRE hash 1 FIELDS 1 soon");
        await_info(&mut observer, "blocked_clients", "2");
        await_info(&mut observer, "expired_subkeys", "1");

        let info = observer.run("INFO");
        let listener = format!("name=tcp,bind=127.0.0.1,port={}", server.port);
        assert_eq!(info.field("listener0"), listener);
        fields.map(|name| info.field(name))
    };

    let expected = observe(Kind::Redis8);
    for kind in Kind::ENGINES {
        assert_eq!(observe(kind), expected);
    }
}

#[test]
fn pauses_and_the_zone_are_reported_as_in_valkey() {
    let view = |request: &str, reply: Value| match request {
        "INFO" => {
            let names = [
                "paused_reason",
                "paused_actions",
                "availability_zone",
                "acl_access_denied_db",
            ];
            names.map(|name| reply.field(name)).join(" ")
        }
        "HELLO" => {
            let is_zone = |it: &Value| *it == Value::Bulk("availability_zone".into());
            let rest: Vec<_> = reply
                .items()
                .into_iter()
                .skip_while(|it| !is_zone(it))
                .collect();
            format!("{rest:?}")
        }
        _ => whole(request, reply),
    };
    let requests = &[
        "HELLO",
        "INFO",
        "CONFIG SET availability-zone north-1",
        "ACL SETUSER a on nopass +@all db=1",
        "a> AUTH a x",
        "a> DBSIZE",
        "CLIENT PAUSE 100000 WRITE",
        "HELLO",
        "INFO",
        "CLIENT UNPAUSE",
        "INFO",
    ];
    compare(Kind::Valkey, &[], requests, view);
}
