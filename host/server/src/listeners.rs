//! Listening, and accepting connections.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::errno::Errno;
use russet_interface::{Connection, Endpoints, Level};
use russet_tls::{Layer, Settings};
use socket2::{Domain, SockAddr, Socket, TcpKeepalive, Type};

use crate::connections::Transport;
use crate::descriptors::{self, Surplus};
use crate::error::Attempt;
use crate::reactor::{MioReactor, Reactor, Token, Watch};
use crate::resolver::resolve;
use crate::{TaskError, log};

/// The token that every listening socket is registered with.
pub(crate) const TOKEN: Token = Token::MAX;

/// The most connections that each socket accepts in a turn.
const MAX_ACCEPTS: usize = 1000;
/// The longest idle time before a probe that Linux allows, in seconds.
const MAX_KEEPALIVE: u32 = 32_767;
/// How many probes go unanswered before a connection is dead. They are spread over the idle time.
const KEEPALIVE_PROBES: u32 = 3;

/// What a socket is for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Purpose {
    pub(crate) is_secure: bool,
    /// Whether the socket is for the cluster's bus, and not for clients.
    pub(crate) is_bus: bool,
}

struct Listener {
    socket: Watch<Socket>,
    purpose: Purpose,
}

#[derive(Default)]
pub(crate) struct Listeners {
    listeners: Vec<Listener>,
    pub(crate) tls: Option<Settings>,
    /// The file of the Unix socket, which is removed when the sockets close.
    unix_path: Option<PathBuf>,
    /// The seconds of silence before TCP probes a connection, or 0 for never.
    keepalive: u32,
    /// Whether connections may be waiting.
    is_awake: bool,
    /// Whether the last attempt to accept failed, as it does when there are no descriptors left.
    is_failing: bool,
}

impl Listeners {
    /// Closes every socket, and opens those that are wanted.
    pub(crate) fn open(
        &mut self,
        wanted: &russet_interface::Listeners,
        reactor: &MioReactor,
    ) -> Result<(), TaskError> {
        let tls = self.tls.take();
        *self = Self::default();
        self.tls = tls;
        self.keepalive = wanted.keepalive.min(MAX_KEEPALIVE);

        let (bus_port, is_bus_secure) = wanted.bus;
        let purpose = |is_secure, is_bus| Purpose { is_secure, is_bus };
        self.open_port(wanted, wanted.port, purpose(false, false), reactor)?;
        self.open_port(wanted, wanted.tls_port, purpose(true, false), reactor)?;
        self.open_port(wanted, bus_port, purpose(is_bus_secure, true), reactor)?;

        if let Some(path) = &wanted.unix_socket {
            bind_unix(path, wanted.unix_permissions, wanted.unix_group.as_deref())
                .and_then(|socket| self.listen(socket, Purpose::default(), wanted.backlog, reactor))
                .or_report(format_args!("cannot listen on {path}"))?;
            self.unix_path = std::path::absolute(path).ok();
        }

        if self.listeners.is_empty() {
            return Err(io::Error::other("that would leave no socket")).or_report("cannot listen");
        }
        Ok(())
    }

    /// Listens on a port of each wanted address, unless the port is 0.
    fn open_port(
        &mut self,
        wanted: &russet_interface::Listeners,
        port: u16,
        purpose: Purpose,
        reactor: &MioReactor,
    ) -> Result<(), TaskError> {
        if port == 0 {
            return Ok(());
        }

        for address in &wanted.addresses {
            let opened = bind_tcp(&address.host, port).and_then(|socket| {
                set_mark(&socket, wanted.mark);
                self.listen(socket, purpose, wanted.backlog, reactor)
            });
            if address.optional && opened.as_ref().is_err_and(is_unavailable) {
                continue;
            }

            let host = address.host.escape_debug();
            opened.or_report(format_args!("cannot listen on {host}:{port}"))?;
        }
        Ok(())
    }

    fn listen(
        &mut self,
        socket: Socket,
        purpose: Purpose,
        backlog: u32,
        reactor: &MioReactor,
    ) -> io::Result<()> {
        socket.listen(backlog as i32)?;
        socket.set_nonblocking(true)?;

        self.listeners.push(Listener {
            socket: reactor.watch(socket, TOKEN)?,
            purpose,
        });
        Ok(())
    }

    /// Takes the system's word that a connection is waiting.
    pub(crate) fn wake(&mut self) {
        self.is_awake = true;
    }

    /// Whether connections are left that could be accepted at once.
    pub(crate) fn has_work(&self, surplus: &Surplus) -> bool {
        self.is_awake && !self.is_failing && surplus.is_empty()
    }

    /// Accepts the connections that are waiting, and gives each to `take`. After a failure it tries
    /// again in each turn, and reports only the first.
    pub(crate) fn accept(
        &mut self,
        surplus: &mut Surplus,
        mut take: impl FnMut(Transport, Endpoints) -> Connection,
    ) -> io::Result<()> {
        if !self.is_awake {
            return Ok(());
        }

        // A client with a spare descriptor is usually refused within the turn that accepts it. If
        // one from an earlier turn is still there, the process has run out of descriptors.
        let first = self.listeners.first();
        let is_stalled = first.is_some_and(|listener| surplus.blocks(&listener.socket));

        let mut drained = self.accept_from_all(surplus, &mut take);
        if is_stalled {
            drained = Err(io::Error::from(Errno::EMFILE));
        }

        let was_failing = self.is_failing;
        self.is_awake = !matches!(drained, Ok(true));
        self.is_failing = drained.is_err();
        match drained {
            Err(error) if !was_failing => Err(error),
            _ => Ok(()),
        }
    }

    /// Returns whether no more connections are waiting at any socket.
    fn accept_from_all(
        &self,
        surplus: &mut Surplus,
        take: &mut impl FnMut(Transport, Endpoints) -> Connection,
    ) -> io::Result<bool> {
        let mut are_all_drained = true;
        for listener in &self.listeners {
            are_all_drained &= self.accept_from(listener, surplus, take)?;
        }
        Ok(are_all_drained)
    }

    /// Returns whether no more connections are waiting at this socket.
    fn accept_from(
        &self,
        listener: &Listener,
        surplus: &mut Surplus,
        take: &mut impl FnMut(Transport, Endpoints) -> Connection,
    ) -> io::Result<bool> {
        let purpose = listener.purpose;

        for _ in 0..MAX_ACCEPTS {
            if !purpose.is_bus && surplus.blocks(&listener.socket) {
                return Ok(false);
            }

            let (socket, remote) = match listener.socket.accept() {
                Ok(accepted) => accepted,
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock => return Ok(true),
                    ErrorKind::ConnectionAborted | ErrorKind::Interrupted => continue,
                    _ => return Err(error),
                },
            };

            // The bus has no way to give a reason for a refusal, and a node tries again.
            if purpose.is_bus && !descriptors::has_room_on_bus(&socket) {
                continue;
            }

            let tls = if purpose.is_secure {
                Some(Layer::server(self.tls.as_ref(), &remote)?)
            } else {
                None
            };

            // A client that is gone before it is set up is no fault of the server's.
            let Ok(endpoints) = self.prepare(&socket, &remote, purpose) else {
                continue;
            };

            let descriptor = endpoints.descriptor;
            let connection = take(Transport::new(socket, tls), endpoints);
            if !purpose.is_bus {
                surplus.note_accepted(connection, descriptor);
            }
        }
        Ok(false)
    }

    /// Sets the options of a socket that has been accepted or dialled, and describes its two ends.
    pub(crate) fn prepare(
        &self,
        socket: &Socket,
        remote: &SockAddr,
        purpose: Purpose,
    ) -> io::Result<Endpoints> {
        socket.set_nonblocking(true)?;
        let local = socket.local_addr()?;
        let mut endpoints = Endpoints {
            is_secure: purpose.is_secure,
            is_bus: purpose.is_bus,
            descriptor: socket.as_raw_fd(),
            ..Endpoints::default()
        };

        if let Some(remote) = remote.as_socket()
            && let Some(local) = local.as_socket()
        {
            socket.set_tcp_nodelay(true)?;
            set_keepalive(socket, self.keepalive)?;
            endpoints.remote = remote.to_string();
            endpoints.local = local.to_string();
        } else {
            let path = local.as_pathname().unwrap_or(Path::new(""));
            endpoints.local = format!("{}:0", path.display());
            endpoints.remote = endpoints.local.clone();
            endpoints.unix = true;
        }
        Ok(endpoints)
    }
}

impl Drop for Listeners {
    fn drop(&mut self) {
        if let Some(path) = &self.unix_path {
            let _ = fs::remove_file(path);
        }
    }
}

fn set_keepalive(socket: &Socket, idle_seconds: u32) -> io::Result<()> {
    if idle_seconds == 0 {
        return Ok(());
    }

    let interval_seconds = (idle_seconds / KEEPALIVE_PROBES).max(1);
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(idle_seconds.into()))
        .with_interval(Duration::from_secs(interval_seconds.into()))
        .with_retries(KEEPALIVE_PROBES);
    socket.set_tcp_keepalive(&keepalive)
}

/// The connections that a socket accepts inherit its mark. Setting one needs a privilege, and as in
/// Redis the server runs without it.
fn set_mark(socket: &Socket, id: u32) {
    if id == 0 {
        return;
    }

    if let Err(error) = socket.set_mark(id) {
        let line = "WARNING: the option 'socket-mark-id' could not be put into effect";
        log::write(Level::Warning, &format!("{line}: {error}"));
    }
}

/// Whether an error says that this machine has no such address or protocol.
fn is_unavailable(error: &io::Error) -> bool {
    let code = Errno::from_raw(error.raw_os_error().unwrap_or_default());
    matches!(
        code,
        Errno::EADDRNOTAVAIL | Errno::EAFNOSUPPORT | Errno::EPROTONOSUPPORT
    )
}

fn bind_tcp(host: &str, port: u16) -> io::Result<Socket> {
    // No host's name is only digits and dots, so this is a mistyped address and is not looked up.
    let is_numeric = host
        .bytes()
        .all(|byte| byte.is_ascii_digit() || byte == b'.');
    if is_numeric && host.parse::<Ipv4Addr>().is_err() {
        return Err(io::Error::other("it is not an IP address"));
    }
    let address = resolve(host, port)?[0];

    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}

fn bind_unix(path: &str, permissions: u32, group: Option<&str>) -> io::Result<Socket> {
    let group_id = group.map(crate::group::id_of).transpose()?;

    // Only a socket that a dead server has left behind is replaced.
    let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err() {
        fs::remove_file(path)?;
    }

    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    if group_id.is_some() {
        std::os::unix::fs::chown(path, None, group_id)?;
    }
    if permissions != 0 {
        fs::set_permissions(path, Permissions::from_mode(permissions))?;
    }
    Ok(socket)
}
