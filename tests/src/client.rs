//! A small blocking client.

use std::io::{self, BufReader, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use russet_text::words;

use crate::Value;

/// The bytes of a request.
pub fn request(words: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = format!("*{}\r\n", words.len()).into_bytes();
    for word in words {
        let word = word.as_ref();
        bytes.extend_from_slice(format!("${}\r\n", word.len()).as_bytes());
        bytes.extend_from_slice(word);
        bytes.extend_from_slice(b"\r\n");
    }
    bytes
}

/// One connection to a server on loopback.
pub struct Client(BufReader<TcpStream>);

impl Client {
    /// Connects to a port.
    pub fn connect(port: u16) -> io::Result<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(60)))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Sends any bytes.
    pub fn send(&mut self, bytes: &[u8]) -> &mut Self {
        self.0
            .get_mut()
            .write_all(bytes)
            .expect("the server takes the request");
        self
    }

    /// Says that nothing more will be sent.
    pub fn finish_sending(&mut self) {
        self.0
            .get_ref()
            .shutdown(Shutdown::Write)
            .expect("the connection is open");
    }

    /// The next reply, or `None` if the server has closed the connection.
    pub fn try_read(&mut self) -> Option<Value> {
        let reply = Value::read(&mut self.0);
        assert!(
            !matches!(&reply, Err(error) if error.kind() == io::ErrorKind::WouldBlock),
            "no reply came"
        );
        reply.ok()
    }

    /// The next reply.
    pub fn read(&mut self) -> Value {
        self.try_read().expect("the server closed the connection")
    }

    /// Sends a request's bytes and reads its reply, unless the server has gone.
    pub fn try_call(&mut self, request: &[u8]) -> Option<Value> {
        self.0.get_mut().write_all(request).ok()?;
        self.try_read()
    }

    /// Sends a request, and reads its reply.
    pub fn call(&mut self, words: &[impl AsRef<[u8]>]) -> Value {
        self.send(&request(words)).read()
    }

    /// The same, for a request written as one would type it.
    pub fn run(&mut self, line: &str) -> Value {
        self.call(&words::split(line.as_bytes()).expect("the quotes are balanced"))
    }

    /// Runs many requests in pipelines. None may fail.
    pub fn run_all(&mut self, requests: impl Iterator<Item = Vec<String>>) {
        let mut requests = requests.peekable();
        while requests.peek().is_some() {
            let batch: Vec<_> = requests
                .by_ref()
                .take(200)
                .map(|words| request(&words))
                .collect();
            self.send(&batch.concat());
            for _ in batch {
                let reply = self.read();
                assert!(!matches!(reply, Value::Line('-', _)), "{reply:?}");
            }
        }
    }

    /// One field of `INFO` that is a number.
    pub fn count(&mut self, field: &str) -> u64 {
        self.info(field)
            .parse()
            .unwrap_or_else(|_| panic!("INFO has no number {field}"))
    }

    /// One field of `INFO`, or nothing if it is absent.
    pub fn info(&mut self, field: &str) -> String {
        self.run("INFO all").field(field)
    }
}
