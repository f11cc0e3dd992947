//! Connecting to other servers. Looking up a name can only block, so each attempt has a thread.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::task::Waker;
use std::time::Duration;

use russet_interface::Dial;
use socket2::{Domain, Socket};

use crate::descriptors;
use crate::mailbox::Mailbox;
use crate::resolver::resolve;

type Finished = (Dial, io::Result<Socket>);

pub(crate) struct Dialler(Mailbox<Finished>);

impl Dialler {
    /// Makes a dialler that wakes `waker` whenever an attempt ends.
    pub(crate) fn new(waker: &Waker) -> Self {
        Self(Mailbox::new(waker))
    }

    pub(crate) fn start(&self, dial: Dial) {
        let reporter = self.0.reporter();
        let wanted = dial.clone();
        let attempt = move || {
            let socket = connect(&wanted);
            reporter.report((wanted, socket));
        };

        let started = std::thread::Builder::new()
            .name("dial".into())
            .spawn(attempt);
        if let Err(error) = started {
            self.0.reporter().report((dial, Err(error)));
        }
    }

    pub(crate) fn finished(&self) -> impl Iterator<Item = Finished> {
        self.0.take()
    }
}

/// Tries each of a host's addresses in turn. The error is that of the last.
fn connect(dial: &Dial) -> io::Result<Socket> {
    let source = match dial.source.as_deref().map(str::parse::<IpAddr>) {
        None => None,
        Some(Ok(ip)) => Some(ip),
        Some(Err(_)) => return Err(io::Error::other("bind-source-addr is not an IP address")),
    };
    let time_limit = Duration::from_millis(dial.time_limit.max(1));

    let mut last_error = ErrorKind::AddrNotAvailable.into();
    for address in resolve(&dial.host, dial.port)? {
        match connect_to(address, source, time_limit) {
            Ok(socket) => return Ok(socket),
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}

fn connect_to(
    address: SocketAddr,
    source: Option<IpAddr>,
    time_limit: Duration,
) -> io::Result<Socket> {
    let socket = descriptors::socket_for_dial(Domain::for_address(address))?;
    if let Some(ip) = source {
        socket.bind(&SocketAddr::new(ip, 0).into())?;
    }
    socket.connect_timeout(&address.into(), time_limit)?;

    // TCP lets a socket connect to itself, when its own port happens to be the one that it asks
    // for.
    if socket.local_addr()? == socket.peer_addr()? {
        return Err(ErrorKind::ConnectionRefused.into());
    }
    Ok(socket)
}
