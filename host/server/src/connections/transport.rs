//! Reading and writing one socket, through TLS if it has that.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::os::fd::{AsRawFd, RawFd};

use nix::libc;
use russet_interface::{NARROW_READ, WIDE_READ};
use russet_tls::{ClientNames, FailedHandshake, Layer};
use rustix::buffer::spare_capacity;
use socket2::Socket;

/// A socket that never blocks, and any TLS over it.
pub(crate) struct Transport {
    socket: Socket,
    tls: Option<Box<Layer>>,
    /// Whether TLS has ended or failed just after the bytes that were last read.
    has_ended: bool,
}

/// What a read has come to.
pub(super) enum Intake {
    /// So many bytes were read, which may be none, and no more are waiting.
    Drained(usize),
    /// So many bytes were read, and more may be waiting.
    Partial(usize),
    /// The other end has stopped sending, or the connection is broken.
    Ended,
}

impl Intake {
    /// A short read means that a socket is drained, which saves a read that would find nothing.
    #[inline]
    fn of(outcome: io::Result<usize>, room: usize) -> Self {
        match outcome {
            Ok(len) if len == room => Self::Partial(len),
            Ok(len @ 1..) => Self::Drained(len),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Self::Drained(0),
            Err(error) if error.kind() == ErrorKind::Interrupted => Self::Partial(0),
            Ok(0) | Err(_) => Self::Ended,
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        match *self {
            Self::Drained(len) | Self::Partial(len) => len,
            Self::Ended => 0,
        }
    }
}

impl Transport {
    pub(crate) fn new(socket: Socket, tls: Option<Layer>) -> Self {
        Self {
            socket,
            tls: tls.map(Box::new),
            has_ended: false,
        }
    }

    #[inline]
    pub(super) fn is_secure(&self) -> bool {
        self.tls.is_some()
    }

    pub(super) fn set_no_delay(&self, is_on: bool) {
        // A Unix socket has no such option, and never delays.
        let _ = self.socket.set_tcp_nodelay(is_on);
    }

    /// Has TCP wake the thread only once so many bytes are waiting, or the socket can hold no more,
    /// or the other end has stopped sending. If that fails, it is only woken more often.
    #[allow(unsafe_code)]
    pub(super) fn set_low_water_mark(&self, bytes: usize) {
        let mark = libc::c_int::try_from(bytes).unwrap_or(libc::c_int::MAX);
        let value = (&raw const mark).cast();
        let len = size_of_val(&mark) as libc::socklen_t;

        // SAFETY: the option is an `int`, and `value` points to one of `len` bytes.
        unsafe {
            libc::setsockopt(
                self.as_raw_fd(),
                libc::SOL_SOCKET,
                libc::SO_RCVLOWAT,
                value,
                len,
            )
        };
    }

    /// Reads into a buffer that is not empty.
    #[inline]
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> Intake {
        let Some(tls) = &mut self.tls else {
            return Intake::of(self.socket.read(buffer), buffer.len());
        };
        if self.has_ended {
            return Intake::Ended;
        }

        // Each read of TLS gives about one record.
        let mut filled = 0;
        while filled < buffer.len() {
            let rest = &mut buffer[filled..];
            match Intake::of(tls.read(&mut self.socket, rest), rest.len()) {
                Intake::Drained(len) if len == 0 || tls.is_drained() => {
                    return Intake::Drained(filled + len);
                }
                Intake::Drained(len) | Intake::Partial(len) => filled += len,
                Intake::Ended if filled == 0 => return Intake::Ended,
                Intake::Ended => {
                    self.has_ended = true;
                    break;
                }
            }
        }
        Intake::Partial(filled)
    }

    /// Reads into the spare room of a buffer, which must have some.
    pub(super) fn read_to(&mut self, buffer: &mut Vec<u8>) -> Intake {
        let start = buffer.len();
        let room = buffer.capacity() - start;
        if self.tls.is_none() {
            let outcome = rustix::io::read(&self.socket, spare_capacity(buffer));
            return Intake::of(outcome.map_err(io::Error::from), room);
        }

        // TLS needs room that has been zeroed, so it is given a little at a time.
        while buffer.len() < start + room.min(WIDE_READ) {
            let filled = buffer.len();
            buffer.resize(buffer.capacity().min(filled + NARROW_READ), 0);
            let intake = self.read(&mut buffer[filled..]);
            buffer.truncate(filled + intake.len());

            match intake {
                Intake::Partial(_) => {}
                Intake::Drained(_) => return Intake::Drained(buffer.len() - start),
                Intake::Ended if filled == start => return Intake::Ended,
                Intake::Ended => {
                    self.has_ended = true;
                    break;
                }
            }
        }
        Intake::Partial(buffer.len() - start)
    }

    /// How many bytes have arrived, and wait in the socket.
    pub(super) fn waiting_bytes(&self) -> usize {
        rustix::io::ioctl_fionread(&self.socket).map_or(0, |len| len as usize)
    }

    /// Writes what the socket will take, and returns how much that was. A broken socket takes
    /// everything, and the next read reports the fault.
    #[inline]
    pub(super) fn write(&mut self, slices: &[IoSlice]) -> usize {
        loop {
            let written = match (&mut self.tls, slices) {
                (None, [bytes]) => self.socket.write(bytes),
                (None, _) => self.socket.write_vectored(slices),
                (Some(tls), _) => tls.write_vectored(&mut self.socket, slices),
            };

            match written {
                Ok(len) => return len,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return 0,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => return slices.iter().map(|slice| slice.len()).sum(),
            }
        }
    }

    /// Sends the records that TLS holds, and returns whether none must wait any longer.
    #[inline]
    pub(super) fn flush_tls(&mut self) -> bool {
        let Some(tls) = &mut self.tls else {
            return true;
        };

        match tls.flush(&mut self.socket) {
            Ok(()) => true,
            Err(error) => error.kind() != ErrorKind::WouldBlock,
        }
    }

    /// The names in the client's certificate, if they are wanted and have just become known.
    #[inline]
    pub(super) fn take_client_names(&mut self) -> Option<ClientNames> {
        self.tls.as_mut()?.take_client_names()
    }

    /// For a connection that is about to be closed, why its handshake has not succeeded.
    pub(super) fn failed_handshake(&self) -> Option<FailedHandshake> {
        self.tls.as_ref()?.failed_handshake()
    }
}

impl AsRawFd for Transport {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

impl Drop for Transport {
    fn drop(&mut self) {
        if let Some(tls) = &mut self.tls {
            tls.close(&mut self.socket);
        }
    }
}
