//! A server that listens in all three ways, and a connection to it by any of them.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use russet_tests::{Kind, Server, Value, free_port, request};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::tls;

/// How long a reply may take before it counts as lost.
const PATIENCE: Duration = Duration::from_secs(60);
const SOCKET_FILE: &str = "socket";

#[derive(Clone, Copy, Debug)]
pub(super) enum Transport {
    Tcp,
    Unix,
    Tls,
}

impl Transport {
    pub(super) const ALL: [Self; 3] = [Self::Tcp, Self::Unix, Self::Tls];
}

pub(super) struct Listening {
    pub(super) server: Server,
    tls_port: u16,
    tls: Arc<ClientConfig>,
}

impl Listening {
    pub(super) fn start(kind: Kind, threads: usize) -> Self {
        let folder = tls::certificates();
        let tls_port = free_port();
        let options = format!(
            "{} --tls-auth-clients no --unixsocket {SOCKET_FILE} --io-threads {threads}",
            tls::options(folder.path(), tls_port)
        );
        let server = Server::start(kind, &Vec::from_iter(options.split(' ')));

        let authority = CertificateDer::from_pem_file(folder.path().join("ca.crt")).unwrap();
        let mut roots = RootCertStore::empty();
        roots.add(authority).unwrap();

        // `ring` is deprecated for lacking post-quantum key exchange, which the server lacks too.
        #[allow(deprecated)]
        let provider = rustls::crypto::ring::default_provider();
        let tls = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();

        Self {
            server,
            tls_port,
            tls: tls.into(),
        }
    }

    pub(super) fn connect(&self, transport: Transport) -> Wire {
        let stream: Box<dyn Stream> = match transport {
            Transport::Tcp => Box::new(connect_tcp(self.server.port)),
            Transport::Unix => {
                let stream = UnixStream::connect(self.server.folder().join(SOCKET_FILE)).unwrap();
                stream.set_read_timeout(Some(PATIENCE)).unwrap();
                Box::new(stream)
            }
            Transport::Tls => {
                let session = ClientConnection::new(self.tls.clone(), Ipv4Addr::LOCALHOST.into());
                Box::new(StreamOwned::new(
                    session.unwrap(),
                    connect_tcp(self.tls_port),
                ))
            }
        };
        Wire(BufReader::new(stream))
    }
}

fn connect_tcp(port: u16) -> TcpStream {
    let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

trait Stream: Read + Write {
    fn finish_sending(&mut self) -> io::Result<()>;
}

impl Stream for TcpStream {
    fn finish_sending(&mut self) -> io::Result<()> {
        self.shutdown(Shutdown::Write)
    }
}

impl Stream for UnixStream {
    fn finish_sending(&mut self) -> io::Result<()> {
        self.shutdown(Shutdown::Write)
    }
}

impl Stream for StreamOwned<ClientConnection, TcpStream> {
    fn finish_sending(&mut self) -> io::Result<()> {
        self.conn.send_close_notify();
        self.flush()
    }
}

pub(super) struct Wire(BufReader<Box<dyn Stream>>);

impl Wire {
    pub(super) fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.get_mut().write_all(bytes)?;
        self.0.get_mut().flush()
    }

    /// Says that nothing more will be sent.
    pub(super) fn finish_sending(&mut self) {
        self.0.get_mut().finish_sending().unwrap();
    }

    /// The next reply, or `None` if the server has closed the connection.
    pub(super) fn read(&mut self) -> Option<Value> {
        match Value::read(&mut self.0) {
            Ok(reply) => Some(reply),
            Err(error) if error.kind() == ErrorKind::WouldBlock => panic!("a reply is lost"),
            Err(_) => None,
        }
    }

    pub(super) fn call(&mut self, words: &[&str]) -> Value {
        self.send(&request(words)).unwrap();
        self.read().expect("the connection is open")
    }
}
