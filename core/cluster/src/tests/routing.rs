//! Where a request is served. The slots of the keys are those that Redis gives for them.

use super::*;
use crate::{PortProtocol, RequestTraits, RoutedRequest};

/// The slot of `bar`, which is `a`'s. The key `foo` is in `c`'s slot 12182.
const BAR: u16 = 5_061;

const READ: RequestTraits = RequestTraits {
    is_write: false,
    is_pubsub: false,
    is_migrate: false,
    is_asking: false,
    accepts_replica: false,
};
const WRITE: RequestTraits = RequestTraits {
    is_write: true,
    ..READ
};
const PUBSUB: RequestTraits = RequestTraits {
    is_pubsub: true,
    ..READ
};

const SERVED: &str = "served";
const TRY_AGAIN: &str = "TRYAGAIN Multiple keys request during rehashing of slot";
const DOWN: &str = "CLUSTERDOWN The cluster is down";
const MOVED_TO_A: &str = "MOVED 5061 127.0.0.1:7000";

/// A request to a node that holds every key but those that end in `gone`.
#[derive(Clone, Copy)]
struct KeyedRequest<'a> {
    keys: &'a [&'a str],
    traits: RequestTraits,
}

impl RoutedRequest for KeyedRequest<'_> {
    fn each_key(self, mut visit: impl FnMut(&[u8])) {
        for key in self.keys {
            visit(key.as_bytes());
        }
    }

    fn exists(self, key: &[u8]) -> bool {
        !key.ends_with(b"gone")
    }

    fn traits(self) -> RequestTraits {
        self.traits
    }
}

/// The error that a client gets, or [`SERVED`].
fn answer(node: &TestNode, keys: &[&str], traits: RequestTraits) -> String {
    let cluster = &node.cluster;
    let Err(refusal) = cluster.route(&node.config, KeyedRequest { keys, traits }) else {
        return SERVED.into();
    };

    let client = crate::ClientNetwork {
        protocol: PortProtocol::Tcp,
        is_ipv6: false,
    };
    let error = cluster.refusal_error(refusal, &node.config, client);
    String::from_utf8_lossy(error.text()).into_owned()
}

#[test]
fn a_request_is_served_by_the_owner_of_its_one_slot() {
    let mut node = TestNode::start('a');
    assert!(node.cluster.serves_outright(BAR));
    assert_eq!(answer(&node, &[], WRITE), SERVED);
    assert_eq!(answer(&node, &["bar", "{bar}2"], WRITE), SERVED);
    assert_eq!(answer(&node, &["foo"], READ), "MOVED 12182 127.0.0.1:7002");
    assert!(answer(&node, &["bar", "foo"], READ).starts_with("CROSSSLOT "));

    node.cluster.delete_slots(&[BAR..=BAR]).unwrap();
    let unassigned = "CLUSTERDOWN Hash slot not served";
    assert_eq!(answer(&node, &["bar"], READ), unassigned);
}

#[test]
fn a_replica_serves_shard_channels_and_the_reads_of_a_readonly_client() {
    let node = TestNode::start('d');
    let readonly = |traits| RequestTraits {
        accepts_replica: true,
        ..traits
    };

    assert_eq!(answer(&node, &["bar"], READ), MOVED_TO_A);
    assert_eq!(answer(&node, &["bar"], PUBSUB), SERVED);
    assert_eq!(answer(&node, &["bar"], readonly(READ)), SERVED);
    assert_eq!(answer(&node, &["bar"], readonly(WRITE)), MOVED_TO_A);
    assert!(answer(&node, &["foo"], readonly(READ)).starts_with("MOVED "));

    assert_eq!(node.cluster.route_blocked(b"bar", readonly(READ)), Ok(()));
    assert!(node.cluster.route_blocked(b"bar", READ).is_err());
}

#[test]
fn a_migrating_slot_serves_only_the_keys_that_are_still_here() {
    let mut node = TestNode::start('a');
    node.set_slot(BAR, SlotAction::Migrating(name('b').as_bytes()));
    let migrate = RequestTraits {
        is_migrate: true,
        ..WRITE
    };

    let ask = "ASK 5061 127.0.0.1:7001";
    assert!(!node.cluster.serves_outright(BAR));
    assert_eq!(answer(&node, &["bar"], WRITE), SERVED);
    assert_eq!(answer(&node, &["{bar}gone"], WRITE), ask);
    assert_eq!(answer(&node, &["bar", "{bar}gone"], WRITE), TRY_AGAIN);
    assert_eq!(answer(&node, &["{bar}gone"], migrate), SERVED);
    assert_eq!(answer(&node, &["{bar}gone"], PUBSUB), SERVED);
}

#[test]
fn an_importing_slot_serves_only_after_asking() {
    let mut node = TestNode::start('b');
    node.set_slot(BAR, SlotAction::Importing(name('a').as_bytes()));
    let asking = RequestTraits {
        is_asking: true,
        ..WRITE
    };

    assert_eq!(answer(&node, &["bar"], WRITE), MOVED_TO_A);
    assert_eq!(answer(&node, &["{bar}gone", "{bar}gone"], asking), SERVED);
    assert_eq!(answer(&node, &["bar", "{bar}2"], asking), SERVED);
    assert_eq!(answer(&node, &["bar", "{bar}gone"], asking), TRY_AGAIN);
}

#[test]
fn a_cluster_that_is_down_serves_what_the_options_allow() {
    let mut node = TestNode::start('c');
    node.hear_that_a_has_failed();
    assert_eq!(answer(&node, &["foo"], READ), DOWN);
    assert_eq!(answer(&node, &["foo"], PUBSUB), SERVED);

    node.config.cluster_allow_reads_when_down = true;
    node.config.cluster_allow_pubsubshard_when_down = false;
    let only_reads = "CLUSTERDOWN The cluster is down and only accepts read commands";
    assert_eq!(answer(&node, &["foo"], READ), SERVED);
    assert_eq!(answer(&node, &["foo"], WRITE), only_reads);
    assert_eq!(answer(&node, &["foo"], PUBSUB), DOWN);
}
