//! Deciding whether a request is this node's to serve, and where its client should go if not.

use russet_config::Config;
use russet_db::error::Error;
use russet_store::hash_slot;

use crate::client_address::ClientNetwork;
use crate::cluster::Cluster;
use crate::topology::{MYSELF, NodeIndex, SlotMigration};

/// A request, as far as routing looks at it.
pub trait RoutedRequest: Copy {
    /// Visits each key or shard channel of the request. For `EXEC`, those are the transaction's.
    fn each_key(self, visit: impl FnMut(&[u8]));

    /// Whether this node holds a key. This is asked only if the key's slot is open.
    fn exists(self, key: &[u8]) -> bool;

    /// The rest of what routing needs. This is not asked where the slot alone decides.
    fn traits(self) -> RequestTraits;
}

/// What decides where a request is served, apart from its keys.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestTraits {
    /// Whether the request may change data.
    pub is_write: bool,
    /// Whether the request's keys are shard channels.
    pub is_pubsub: bool,
    /// Whether the request is `MIGRATE`, which always runs here while its slot is open.
    pub is_migrate: bool,
    /// Whether the request follows `ASKING`, or its command implies that.
    pub is_asking: bool,
    /// Whether the request's client has sent `READONLY`.
    pub accepts_replica: bool,
}

/// Why a request is not served here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoutingError {
    /// The keys are in several slots.
    CrossSlot,
    /// Some of the keys have been migrated, and some have yet to be.
    TryAgain,
    /// No node owns the slot.
    Unassigned,
    /// The cluster is down.
    Down,
    /// The cluster is down, and `cluster-allow-reads-when-down` does not cover the request.
    DownForWrites,
    /// Another node owns the slot.
    Moved {
        /// The slot of the keys.
        slot: u16,
        /// The slot's owner.
        node: NodeIndex,
    },
    /// The slot is migrating, and none of the keys is here.
    Ask {
        /// The slot of the keys.
        slot: u16,
        /// The node that imports the slot.
        node: NodeIndex,
    },
}

impl RoutingError {
    /// Whether an error is one that [`Cluster::refusal_error`] gives.
    pub fn is_cause_of(error: &Error) -> bool {
        matches!(
            error.code(),
            b"MOVED" | b"ASK" | b"CROSSSLOT" | b"TRYAGAIN" | b"CLUSTERDOWN"
        )
    }
}

impl Cluster {
    /// Whether this node serves every request for a slot, so that none needs to be routed.
    #[inline]
    pub fn serves_outright(&self, slot: u16) -> bool {
        self.topology[MYSELF].slots.contains(slot) && self.is_stable()
    }

    /// Whether the cluster is up, and this node has no open slot.
    #[inline]
    fn is_stable(&self) -> bool {
        self.is_up && self.topology.migrations.is_empty()
    }

    /// Gives the slot of a request that this node serves, or none if the request has no keys.
    #[inline]
    pub fn route(
        &self,
        config: &Config,
        request: impl RoutedRequest,
    ) -> Result<Option<u16>, RoutingError> {
        let mut first_slot = None;
        let mut is_cross_slot = false;
        request.each_key(|key| {
            let slot = hash_slot(key);
            let first = *first_slot.get_or_insert(slot);
            is_cross_slot |= slot != first;
        });
        let Some(slot) = first_slot else {
            return Ok(None);
        };

        let owner = self.topology.owner(slot).ok_or(RoutingError::Unassigned)?;
        if is_cross_slot {
            return Err(RoutingError::CrossSlot);
        }
        if owner != MYSELF || !self.is_stable() {
            self.route_slowly(config, request, slot, owner)?;
        }
        Ok(Some(slot))
    }

    /// Routes a request for another node's slot, or any while the cluster is down or resharding.
    #[inline(never)]
    fn route_slowly(
        &self,
        config: &Config,
        request: impl RoutedRequest,
        slot: u16,
        owner: NodeIndex,
    ) -> Result<(), RoutingError> {
        let traits = request.traits();
        if !self.is_up {
            check_while_down(config, traits)?;
        }

        match self.topology.migrations.get(&slot) {
            Some(_) if traits.is_migrate => return Ok(()),
            Some(&SlotMigration::MigratingTo(node)) if owner == MYSELF => {
                let keys = KeyCensus::of(request, traits);
                if keys.present == 0 {
                    return Err(RoutingError::Ask { slot, node });
                }
                if keys.missing > 0 {
                    return Err(RoutingError::TryAgain);
                }
            }
            Some(_) if traits.is_asking && self.topology.is_importing(slot) => {
                let keys = KeyCensus::of(request, traits);
                if keys.missing > 0 && keys.are_several {
                    return Err(RoutingError::TryAgain);
                }
                return Ok(());
            }
            _ => {}
        }

        let suits_replica = (traits.accepts_replica || traits.is_pubsub) && !traits.is_write;
        if owner == MYSELF || (suits_replica && self.is_replica_of(owner)) {
            return Ok(());
        }
        Err(RoutingError::Moved { slot, node: owner })
    }

    fn is_replica_of(&self, master: NodeIndex) -> bool {
        self.topology[MYSELF].master == Some(master)
    }

    /// Decides whether a client that is blocked on a key may go on waiting here.
    pub fn route_blocked(&self, key: &[u8], traits: RequestTraits) -> Result<(), RoutingError> {
        if !self.is_up {
            return Err(RoutingError::Down);
        }
        let slot = hash_slot(key);
        if self.topology.is_importing(slot) {
            return Ok(());
        }

        let owner = self.topology.owner(slot).ok_or(RoutingError::Unassigned)?;
        let suits_replica = traits.accepts_replica && !traits.is_write;
        if owner == MYSELF || (suits_replica && self.is_replica_of(owner)) {
            return Ok(());
        }
        Err(RoutingError::Moved { slot, node: owner })
    }

    /// Whether a shard channel is in a slot of this node's shard.
    pub fn serves_shard_channel(&self, channel: &[u8]) -> bool {
        let own_master = self.topology.shard_master(MYSELF);
        self.topology.owner(hash_slot(channel)) == Some(own_master)
    }

    /// The error for a client. The refusal must be fresh: no node may have been removed since it
    /// was given.
    #[cold]
    pub fn refusal_error(
        &self,
        refusal: RoutingError,
        config: &Config,
        client: ClientNetwork,
    ) -> Error {
        let redirect = |code: &str, slot: u16, index: NodeIndex| {
            let node = &self.topology[index];
            let host = node.endpoint(client, config).unwrap_or_default();
            let port = node.port_for(client.protocol, config);
            Error::from(format!("{code} {slot} {host}:{port}"))
        };

        let text = match refusal {
            RoutingError::Moved { slot, node } => return redirect("MOVED", slot, node),
            RoutingError::Ask { slot, node } => return redirect("ASK", slot, node),
            RoutingError::CrossSlot => "CROSSSLOT Keys in request don't hash to the same slot",
            RoutingError::TryAgain => "TRYAGAIN Multiple keys request during rehashing of slot",
            RoutingError::Unassigned => "CLUSTERDOWN Hash slot not served",
            RoutingError::Down => "CLUSTERDOWN The cluster is down",
            RoutingError::DownForWrites => {
                "CLUSTERDOWN The cluster is down and only accepts read commands"
            }
        };
        Error::new(text)
    }
}

/// Refuses what the options do not allow while the cluster is down.
fn check_while_down(config: &Config, traits: RequestTraits) -> Result<(), RoutingError> {
    let is_allowed = if traits.is_pubsub {
        config.cluster_allow_pubsubshard_when_down
    } else {
        config.cluster_allow_reads_when_down
    };

    if !is_allowed {
        return Err(RoutingError::Down);
    }
    if traits.is_write && !traits.is_pubsub {
        return Err(RoutingError::DownForWrites);
    }
    Ok(())
}

/// Which keys of a request are on this node. A shard channel always counts as present.
#[derive(Default)]
struct KeyCensus {
    present: usize,
    missing: usize,
    /// Whether the request names at least two different keys.
    are_several: bool,
}

impl KeyCensus {
    fn of(request: impl RoutedRequest, traits: RequestTraits) -> Self {
        let mut census = Self::default();
        let mut first_key = None;
        request.each_key(|key| {
            if traits.is_pubsub || request.exists(key) {
                census.present += 1;
            } else {
                census.missing += 1;
            }

            let first = first_key.get_or_insert_with(|| key.to_vec());
            census.are_several |= first.as_slice() != key;
        });
        census
    }
}
