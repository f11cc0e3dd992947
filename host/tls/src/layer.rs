//! A connection's layer of TLS.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::net::SocketAddr;

use rustls::pki_types::ServerName;
use rustls::{ClientConnection, Connection, ServerConnection};
use socket2::{SockAddr, Socket};

use crate::{ClientNames, ClientSettings, Failure, Settings};

/// What encrypts one connection. Its reads and writes block only if the socket does.
pub struct Layer {
    connection: Connection,
    peer: Option<SocketAddr>,
    /// Whether the peer has sent data. Until then, it may still refuse the handshake: in TLS 1.3, a
    /// server judges a client's certificate after the client has finished.
    has_received: bool,
    /// What ended the handshake, if that failed.
    failure: Option<Failure>,
    /// Whether the last call of [`Self::read`] has left nothing in the socket.
    is_drained: bool,
    /// Whether the names in the client's certificate are wanted, and have yet to be taken.
    owes_names: bool,
}

/// A socket that notes whether a read of it was short, which shows that it has no more.
struct Gauged<'a> {
    socket: &'a mut Socket,
    was_short: bool,
}

impl Read for Gauged<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.socket.read(buffer)?;
        self.was_short = len < buffer.len();
        Ok(len)
    }
}

/// A handshake that did not succeed.
pub struct FailedHandshake {
    /// The other end, unless that has no such address.
    pub peer: Option<SocketAddr>,
    /// Whether it was this end that made the connection.
    pub was_dialled: bool,
    /// What went wrong.
    pub cause: Failure,
}

impl Layer {
    /// For a connection that a server has accepted.
    pub fn server(settings: Option<&Settings>, remote: &SockAddr) -> io::Result<Self> {
        let settings = settings.ok_or(ErrorKind::NotFound)?;
        let connection =
            ServerConnection::new(settings.server.clone()).map_err(io::Error::other)?;
        Ok(Self {
            owes_names: settings.reports_names,
            ..Self::new(connection.into(), remote.as_socket())
        })
    }

    /// For a connection that a server has made.
    pub fn client(settings: Option<&Settings>, remote: &SockAddr) -> io::Result<Self> {
        let config = settings.ok_or(ErrorKind::NotFound)?.client.clone();
        let peer = remote.as_socket().ok_or(ErrorKind::NotFound)?;
        let connection =
            ClientConnection::new(config, peer.ip().into()).map_err(io::Error::other)?;
        Ok(Self::new(connection.into(), Some(peer)))
    }

    /// For a tool's connection, whose socket blocks. The handshake is over when this returns.
    pub fn negotiate(
        settings: &ClientSettings,
        name: &str,
        socket: &mut Socket,
    ) -> io::Result<Self> {
        let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
        let mut connection =
            ClientConnection::new(settings.0.clone(), name).map_err(io::Error::other)?;

        if let Err(error) = connection.complete_io(socket) {
            let refusal = error.downcast::<rustls::Error>()?;
            return Err(io::Error::other(Failure::Protocol(refusal)));
        }
        Ok(Self::new(connection.into(), None))
    }

    fn new(connection: Connection, peer: Option<SocketAddr>) -> Self {
        Self {
            connection,
            peer,
            has_received: false,
            failure: None,
            is_drained: false,
            owes_names: false,
        }
    }

    /// Gives the names in the client's certificate once, as soon as the client has sent data. By
    /// then it has proved that it holds the certificate's key.
    #[inline]
    pub fn take_client_names(&mut self) -> Option<ClientNames> {
        if !self.owes_names || !self.has_received {
            return None;
        }
        self.owes_names = false;
        ClientNames::of(self.connection.peer_certificates()?.first()?)
    }

    /// Gives what can be decrypted, and reads the socket if that is nothing.
    pub fn read(&mut self, socket: &mut Socket, buffer: &mut [u8]) -> io::Result<usize> {
        self.is_drained = false;
        let outcome = self.decrypt(socket, buffer);

        match &outcome {
            Ok(1..) => self.has_received = true,
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ if self.connection.is_handshaking() => {
                self.failure.get_or_insert(Failure::Closed);
            }
            _ => {}
        }
        outcome
    }

    /// After a read that has not filled its buffer, whether another would have to wait for more.
    pub fn is_drained(&self) -> bool {
        self.is_drained
    }

    fn decrypt(&mut self, socket: &mut Socket, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.connection.reader().read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }

            let mut gauged = Gauged {
                socket,
                was_short: false,
            };
            self.connection.read_tls(&mut gauged)?;
            let processed = self.connection.process_new_packets();

            // The end of the input is for another read to report.
            let is_open = processed
                .as_ref()
                .is_ok_and(|state| !state.peer_has_closed());
            self.is_drained = gauged.was_short && is_open;

            // That may call for a part of the handshake, or for an alert.
            let _ = self.flush(socket);

            if let Err(error) = processed {
                let failure = Failure::Protocol(error);
                if !self.has_received {
                    self.failure = Some(failure.clone());
                }
                return Err(io::Error::other(failure));
            }
        }
    }

    /// Encrypts some bytes, and sends as much as the socket takes.
    pub fn write(&mut self, socket: &mut Socket, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(socket, &[IoSlice::new(bytes)])
    }

    /// Like [`Self::write`], for bytes that are in several slices.
    pub fn write_vectored(&mut self, socket: &mut Socket, slices: &[IoSlice]) -> io::Result<usize> {
        self.flush(socket)?;
        let taken = self.connection.writer().write_vectored(slices)?;

        match self.flush(socket) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
            _ => Ok(taken),
        }
    }

    /// Sends all that has been encrypted.
    pub fn flush(&mut self, socket: &mut Socket) -> io::Result<()> {
        while self.connection.wants_write() {
            self.connection.write_tls(socket)?;
        }
        Ok(())
    }

    /// Says that nothing more will come, if the socket has room for that.
    pub fn close(&mut self, socket: &mut Socket) {
        self.connection.send_close_notify();
        let _ = self.flush(socket);
    }

    /// For a connection that is about to be closed, why its handshake has not succeeded.
    pub fn failed_handshake(&self) -> Option<FailedHandshake> {
        let cause = match &self.failure {
            Some(failure) => failure.clone(),
            None if self.connection.is_handshaking() => Failure::Abandoned,
            None => return None,
        };

        Some(FailedHandshake {
            peer: self.peer,
            was_dialled: matches!(self.connection, Connection::Client(_)),
            cause,
        })
    }
}
