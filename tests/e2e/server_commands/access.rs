//! ACL's rules on databases, and what a change of users does to their clients.

use std::fs;

use russet_tests::{Kind, Server, Value, request};

use super::{compare, whole};

/// Shows a reply without what differs for other reasons: the flag `sanitize-payload`, which Valkey
/// has dropped, and the times and clients in the ACL log.
fn comparable(request: &str, reply: Value) -> String {
    const STEADY_LOG_WORDS: usize = 10;
    if request.starts_with("ACL LOG") {
        let entries = reply.items().into_iter().map(Value::items);
        let steady: Vec<_> = entries.map(|it| it[..STEADY_LOG_WORDS].to_vec()).collect();
        return format!("{steady:?}");
    }
    whole(request, reply).replace(" sanitize-payload", "")
}

#[test]
fn rules_on_databases_are_read_and_listed_as_in_valkey() {
    let requests = &[
        "ACL SETUSER a on nopass ~* +@all db=3,1,1",
        "ACL LIST",
        "ACL SETUSER a DB=02,99",
        "ACL LIST",
        "ACL SETUSER a db=",
        "ACL SETUSER a db=x",
        "ACL SETUSER a db=1,",
        "ACL SETUSER a db=-1",
        "ACL SETUSER a db=2147483648",
        "ACL SETUSER a resetdbs (db=1 +get) (+set)",
        "ACL LIST",
        "ACL SETUSER a alldbs",
        "ACL LIST",
        "ACL SETUSER a db=1 reset",
        "ACL LIST",
        "ACL SETUSER b on nopass +get ~a db=1 (+get ~b db=0)",
        "ACL DRYRUN b get b",
        "ACL DRYRUN b get c",
        "ACL DRYRUN b set c d",
        "ACL SETUSER b clearselectors",
        "ACL DRYRUN b set c d",
        "ACL DRYRUN b select 3",
    ];
    compare(Kind::Valkey, &[], requests, comparable);
}

#[test]
fn a_user_is_kept_to_its_databases_as_in_valkey() {
    let requests = &[
        "ACL SETUSER a on nopass ~* &* +@all db=1,2",
        "a> AUTH a x",
        "a> GET k",
        "a> DBSIZE",
        "a> WATCH k",
        "a> EVAL return(1) 0",
        "a> PING",
        "a> SPUBLISH news x",
        "a> SWAPDB 1 2",
        "a> SWAPDB 3 1",
        "a> COPY k j DB 1",
        "a> SELECT 3",
        "a> SELECT 99",
        "a> SELECT x",
        "a> SELECT 1",
        "a> SET k v",
        "a> MOVE k 3",
        "a> MOVE k x",
        "a> COPY k j DB 2 DB 3",
        "a> COPY k db REPLACE DB 2",
        "a> FLUSHALL",
        "a> FLUSHDB",
        "a> EVAL \"return redis.pcall('select', 3).err\" 0",
        "a> EVAL \"return redis.acl_check_cmd('select', 3)\" 0",
        "a> MULTI",
        "a> SELECT 0",
        "a> EXEC",
        "ACL SETUSER a db=2",
        "a> GET k",
        "a> MULTI",
        "a> SELECT 2",
        "a> GET k",
        "a> EXEC",
        "ACL LOG 30",
        "ACL SETUSER a db=0,1,2,3",
        "a> FLUSHALL",
    ];
    compare(Kind::Valkey, &["--databases", "4"], requests, comparable);
}

#[test]
fn acl_load_closes_only_the_clients_of_users_that_have_gone() {
    let same = "user same on nopass +@all\n";
    let before = format!("{same}user changed on nopass +@all\nuser gone on nopass +@all\n");
    let after = format!("{same}user changed on nopass +ping\n");

    for kind in [Kind::Redis8, Kind::Valkey, Kind::Native, Kind::Wasm] {
        let files = [("users.acl", before.as_bytes())];
        let server = Server::with_files(kind, &files, &["--aclfile", "users.acl"]);
        let server = server.ok().unwrap();
        let [mut same, mut changed, mut gone] = ["same", "changed", "gone"].map(|name| {
            let mut client = server.connect();
            client.call(&["AUTH", name, "x"]);
            client
        });

        fs::write(server.folder().join("users.acl"), &after).unwrap();
        assert_eq!(same.run("ACL LOAD").text(), "OK");

        assert_eq!(same.run("ECHO a").text(), "a");
        assert!(changed.run("ECHO a").text().starts_with("NOPERM"));
        assert_eq!(gone.try_call(&request(&["PING"])), None, "{kind:?}");

        // The clients follow the users that were loaded.
        same.run("ACL SETUSER changed +echo");
        assert_eq!(changed.run("ECHO a").text(), "a");
    }
}
