//! Which clients are to be told of which changes: blocking commands, `WATCH`, client-side caching
//! and pub/sub.

pub(crate) mod blocking;
mod prefixes;
pub(crate) mod pubsub;
mod queues;
pub(crate) mod tracking;
pub(crate) mod watches;
