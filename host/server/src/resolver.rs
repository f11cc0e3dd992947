//! Looking up host names. A lookup can only block, so each one in the background has a thread.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::task::Waker;

use russet_interface::Event;

use crate::TaskError;
use crate::error::Attempt;
use crate::mailbox::Mailbox;

/// A lookup's ticket, and the address or the cause of its failure.
type Finished = (u64, Result<String, TaskError>);

pub(crate) struct Resolver(Mailbox<Finished>);

impl Resolver {
    /// Makes a resolver that wakes `waker` whenever a lookup ends.
    pub(crate) fn new(waker: &Waker) -> Self {
        Self(Mailbox::new(waker))
    }

    pub(crate) fn start(&self, ticket: u64, name: String) {
        let reporter = self.0.reporter();
        let lookup = move || reporter.report((ticket, look_up(&name)));

        let started = std::thread::Builder::new()
            .name("resolve".into())
            .spawn(lookup);
        if let Err(error) = started.or_report("cannot start a lookup") {
            self.0.reporter().report((ticket, Err(error)));
        }
    }

    pub(crate) fn finished<'a>(&self) -> impl Iterator<Item = Event<'a>> {
        self.0.take().map(|(ticket, address)| {
            Event::Resolved(ticket, address.map_err(|error| error.to_string()))
        })
    }
}

/// One IP address of a host, of IPv4 if it has one.
pub(crate) fn look_up(name: &str) -> Result<String, TaskError> {
    let addresses = resolve(name, 0).or_report(format_args!("cannot resolve {name}"))?;
    Ok(addresses[0].ip().to_string())
}

/// The addresses of a host, those of IPv4 first. There is at least one.
pub(crate) fn resolve(host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
    let mut addresses: Vec<_> = (host, port).to_socket_addrs()?.collect();
    if addresses.is_empty() {
        return Err(ErrorKind::AddrNotAvailable.into());
    }

    addresses.sort_by_key(SocketAddr::is_ipv6);
    Ok(addresses)
}
