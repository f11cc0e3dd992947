//! The options `SAFE` and `FAILOVER` of `SHUTDOWN`, in a cluster.

use russet_tests::{Kind, request};

use crate::await_info;
use crate::cluster::{ask, create, node};

#[test]
fn a_safe_shutdown_is_refused_while_a_master_has_slots() {
    for kind in [Kind::Valkey, Kind::Native, Kind::Wasm] {
        let mut server = node(kind, "");
        ask(&server, "CLUSTER ADDSLOTS 1");
        let refusal = ask(&server, "SHUTDOWN SAFE");
        assert_eq!(refusal, "ERR Errors trying to SHUTDOWN. Check logs.");

        ask(&server, "CLUSTER DELSLOTS 1");
        server.connect().try_call(&request(&["SHUTDOWN", "SAFE"]));
        assert!(server.status().success(), "{kind:?}");
    }
}

#[test]
fn a_master_that_shuts_down_hands_its_slots_to_its_replica() {
    use Kind::{Native, Valkey, Wasm};

    // Each of the three masters has the replica that is three places after it.
    let nodes = create([Native, Valkey, Wasm, Valkey, Wasm, Native]);

    // No replica may take over of its own accord.
    for node in &nodes {
        assert_eq!(
            ask(node, "CONFIG SET cluster-replica-no-failover yes"),
            "OK"
        );
        assert_eq!(ask(node, "CONFIG SET shutdown-on-sigterm failover"), "OK");
    }

    let (masters, replicas) = nodes.split_at(3);
    for (master, replica) in masters.iter().zip(replicas) {
        master.signal("TERM");
        await_info(&mut replica.connect(), "role", "master");

        // The next election needs this one's winner as a voter.
        let own_line = format!("{} ", ask(replica, "CLUSTER MYID"));
        for other in nodes.iter().skip_while(|it| it.port != master.port).skip(1) {
            crate::eventually(|| {
                let lines = ask(other, "CLUSTER NODES");
                let mut lines = lines.lines();
                lines.any(|line| line.starts_with(&own_line) && line.contains("master"))
            });
        }
    }
}
