//! The Redis protocol, RESP2 and RESP3: reading and writing requests and replies.

mod encoder;
pub mod reply;
pub mod request;
pub mod write;

pub use encoder::{Aggregate, Encode, Encoder, Mark, Null, NullArray, Protocol, Status};
