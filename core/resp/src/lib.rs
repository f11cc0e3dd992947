//! The Redis protocol, RESP2 and RESP3: requests in, replies out.

mod encoder;
pub mod request;

pub use encoder::{Aggregate, Encode, Encoder, Mark, Null, NullArray, Protocol, Status};
