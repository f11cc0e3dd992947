//! The Redis protocol, RESP2 and RESP3: requests in, replies out, and replies read back.

mod encoder;
pub mod reply;
pub mod request;

pub use encoder::{Aggregate, Encode, Encoder, Mark, Null, NullArray, Protocol, Status};
