//! Running requests: parsing ahead, admission, dispatch and suspension.

pub(crate) mod admission;
pub(crate) mod batch;
pub(crate) mod blocking;
pub(crate) mod client_info;
pub(crate) mod dispatch;
pub(crate) mod followers;
pub(crate) mod handlers;
pub(crate) mod pause;
pub(crate) mod redirect;
pub(crate) mod routing;
mod streak;
pub(crate) mod suspension;
pub(crate) mod wiring;
