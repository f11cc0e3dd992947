//! Claims to slots, which config epochs decide.

use super::*;
use crate::message::SlotClaim;
use crate::{Role, ShardChange};

/// The header of a master that claims its own slots and some more.
fn claiming(letter: char, config_epoch: u64, more: RangeInclusive<u16>) -> Header {
    let mut header = header(letter);
    header.config_epoch = config_epoch;
    header.current_epoch = header.current_epoch.max(config_epoch);
    header.master = None;
    for slot in more {
        header.slots.insert(slot);
    }
    header
}

#[test]
fn a_newer_claim_takes_a_slot_whose_keys_must_then_go() {
    let mut node = TestNode::start('a');
    node.cluster.poll_routing_change();
    node.receive(&claiming('b', 2, 7..=8), &pong());

    assert_eq!(node.owner(7), Some(id('b')));
    assert!(node.cluster.stale_slots().iter().eq([7, 8]));
    assert!(node.cluster.poll_routing_change());
    assert!(node.saved.contains(" 0-6 9-5460\n"));
    assert!(node.saved.ends_with(" foreignFrom 7 foreignTo 8\n"));
}

#[test]
fn an_older_claim_is_answered_with_an_update() {
    let mut node = TestNode::start('a');
    node.receive(&claiming('b', 2, 16_000..=16_000), &pong());

    assert_eq!(node.owner(16_000), Some(id('c')));
    assert_eq!(node.take_receivers(MessageType::Update), "b");
}

#[test]
fn an_update_counts_only_with_a_newer_epoch() {
    let mut node = TestNode::start('c');
    for (config_epoch, owner) in [(2, 'a'), (4, 'b')] {
        let claim = SlotClaim {
            owner: id('b'),
            config_epoch,
            slots: claiming('b', config_epoch, 7..=7).slots,
        };
        node.receive(&header('d'), &MessageBody::Update(claim));
        assert_eq!(node.owner(7), Some(id(owner)));
    }
}

#[test]
fn any_claim_wins_a_slot_that_its_owner_no_longer_claims() {
    let mut node = TestNode::start('a');
    let mut owner = header('c');
    owner.slots.remove(16_000);
    node.receive(&owner, &pong());
    assert_eq!(node.owner(16_000), Some(id('c')));

    node.receive(&claiming('b', 2, 16_000..=16_000), &pong());
    assert_eq!(node.owner(16_000), Some(id('b')));
}

#[test]
fn only_setslot_ends_an_import_and_it_takes_a_new_epoch() {
    let mut node = TestNode::start('a');
    node.set_slot(6_000, SlotAction::Importing(name('b').as_bytes()));
    node.receive(&claiming('c', 3, 6_000..=6_000), &pong());
    assert_eq!(node.owner(6_000), Some(id('b')));

    node.set_slot(6_000, SlotAction::Node(name('a').as_bytes()));
    assert_eq!(node.owner(6_000), Some(id('a')));
    assert_eq!(node.view_of('a').config_epoch, 4);
    assert_eq!(node.take_receivers(MessageType::Pong), "bcde");
}

#[test]
fn the_old_master_and_its_other_replica_follow_a_promoted_replica() {
    for (myself, shard) in [('a', ShardChange::Different), ('e', ShardChange::Same)] {
        let mut node = TestNode::start(myself);
        node.cluster.poll_role(&node.config, None);
        node.receive(&claiming('d', 4, 0..=0), &pong());

        let expected = Role::Replica {
            host: "127.0.0.1".into(),
            port: port('d'),
            shard,
        };
        assert_eq!(node.cluster.poll_role(&node.config, None), Some(expected));
        assert!(!node.cluster.has_stale_slots());

        let followed = Some(("127.0.0.1", port('d')));
        assert_eq!(node.cluster.poll_role(&node.config, followed), None);
    }
}

#[test]
fn a_replaced_master_that_is_heard_first_speaks_for_the_promoted_replica() {
    let mut node = TestNode::start('c');
    let mut demoted = claiming('a', 4, 0..=0);
    demoted.master = Some(id('d'));
    node.receive(&demoted, &pong());

    assert_eq!(node.owner(0), Some(id('d')));
    assert!(node.view_of('d').is_master());
    assert!(node.view_of('a').is_replica());
}

#[test]
fn of_two_masters_with_one_epoch_the_lower_id_takes_a_new_one() {
    let mut node = TestNode::start('b');
    node.receive(&claiming('a', 2, 0..=0), &pong());
    assert_eq!(node.view_of('b').config_epoch, 2);

    let mut rival = header('c');
    rival.config_epoch = 2;
    let mut node = TestNode::load(&nodes_conf('b').replace(" 3 connected", " 2 connected"));
    node.wait(0);
    node.receive(&rival, &pong());
    assert_eq!(node.view_of('b').config_epoch, 4);
}
