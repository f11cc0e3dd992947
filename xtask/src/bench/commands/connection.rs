//! A client that costs little: requests are encoded beforehand, and replies are only scanned.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use russet_tests::Server;

/// The most requests that are sent before their replies are read.
const PIPELINE_REQUESTS: usize = 256;
/// The most bytes in a pipeline of several requests. Sockets hold them while the server replies.
const PIPELINE_BYTES: usize = 128 << 10;
const READ_BYTES: usize = 256 << 10;
const PATIENCE: Duration = Duration::from_secs(120);
const LINE_END: &[u8] = b"\r\n";

/// Encoded requests, divided into pipelines.
#[derive(Default, Hash)]
pub(super) struct Requests {
    pipelines: Vec<Pipeline>,
    /// The words of the request that has not been ended yet.
    open_bytes: Vec<u8>,
    open_words: usize,
}

#[derive(Default, Hash)]
struct Pipeline {
    bytes: Vec<u8>,
    requests: usize,
}

impl Requests {
    pub(super) fn push_word(&mut self, word: &[u8]) {
        write_header(&mut self.open_bytes, '$', word.len());
        self.open_bytes.extend_from_slice(word);
        self.open_bytes.extend_from_slice(LINE_END);
        self.open_words += 1;
    }

    pub(super) fn end_request(&mut self) {
        let has_room = self.pipelines.last().is_some_and(|last| {
            last.requests < PIPELINE_REQUESTS
                && last.bytes.len() + self.open_bytes.len() <= PIPELINE_BYTES
        });
        if !has_room {
            self.pipelines.push(Pipeline::default());
        }

        let pipeline = self.pipelines.last_mut().expect("there is one by now");
        write_header(&mut pipeline.bytes, '*', self.open_words);
        pipeline.bytes.append(&mut self.open_bytes);
        pipeline.requests += 1;
        self.open_words = 0;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.pipelines.is_empty()
    }
}

fn write_header(bytes: &mut Vec<u8>, marker: char, len: usize) {
    write!(bytes, "{marker}{len}\r\n").expect("a vector takes any bytes");
}

pub(super) struct Connection {
    stream: BufReader<TcpStream>,
    line: Vec<u8>,
    /// Connections that only receive, such as subscribers.
    listeners: Vec<TcpStream>,
}

impl Connection {
    pub(super) fn open(server: &Server) -> Result<Self> {
        Ok(Self {
            stream: BufReader::with_capacity(READ_BYTES, connect(server)?),
            line: Vec::new(),
            listeners: Vec::new(),
        })
    }

    /// Sends each request on a new connection, whose input is thrown away after each pipeline.
    pub(super) fn add_listeners(&mut self, server: &Server, requests: &Requests) -> Result<()> {
        for pipeline in &requests.pipelines {
            let mut rest = pipeline.bytes.as_slice();
            while !rest.is_empty() {
                // A request has the form of a reply, so to scan it finds its end.
                let start = rest;
                scan_reply(&mut rest, &mut self.line)?;

                let mut listener = Self::open(server)?;
                let request = &start[..start.len() - rest.len()];
                listener.stream.get_mut().write_all(request)?;
                scan_reply(&mut listener.stream, &mut self.line)?;

                let listener = listener.stream.into_inner();
                listener.set_nonblocking(true)?;
                self.listeners.push(listener);
            }
        }
        Ok(())
    }

    /// Sends requests, and returns how many values their replies hold, as [`scan_reply`] counts.
    pub(super) fn send(&mut self, requests: &Requests) -> Result<u64> {
        let mut total = 0;
        self.send_and_visit(requests, |values| total += values)?;
        Ok(total)
    }

    /// Sends requests, and passes on how many values each reply holds.
    pub(super) fn send_and_visit(
        &mut self,
        requests: &Requests,
        mut visit: impl FnMut(u64),
    ) -> Result<()> {
        for pipeline in &requests.pipelines {
            self.stream.get_mut().write_all(&pipeline.bytes)?;
            for _ in 0..pipeline.requests {
                visit(scan_reply(&mut self.stream, &mut self.line)?);
            }
            self.drain_listeners()?;
        }
        Ok(())
    }

    fn drain_listeners(&mut self) -> Result<()> {
        for listener in &mut self.listeners {
            self.line.clear();
            match listener.read_to_end(&mut self.line) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Err(error.into()),
                Ok(_) => bail!("the server closed a listener's connection"),
            }
        }
        Ok(())
    }
}

fn connect(server: &Server) -> Result<TcpStream> {
    let stream = TcpStream::connect(("127.0.0.1", server.port))?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    Ok(stream)
}

/// Reads one reply, and counts the values in it that are not null, empty, zero or negative.
///
/// An error is a failure, also inside an aggregate.
pub(super) fn scan_reply(input: &mut impl BufRead, line: &mut Vec<u8>) -> Result<u64> {
    let mut values = 0;
    let mut unread = 1;
    while unread > 0 {
        unread -= 1;
        line.clear();
        input.read_until(b'\n', line)?;
        let [marker, text @ .., b'\r', b'\n'] = line.as_slice() else {
            bail!("the server closed the connection");
        };

        match (marker, text) {
            (b'-', _) => bail!("it replied {}", text.escape_ascii()),
            (b'_', _) | (b':', b"0") | (b':' | b'$' | b'*', [b'-', ..]) => {}
            (b'*' | b'~' | b'>', _) => unread += parse_len(text)?,
            (b'%', _) => unread += 2 * parse_len(text)?,
            (b'$' | b'=', _) => {
                let len = parse_len(text)?;
                skip(input, len + LINE_END.len())?;
                if len > 0 {
                    values += 1;
                }
            }
            _ => values += 1,
        }
    }
    Ok(values)
}

fn parse_len(text: &[u8]) -> Result<usize> {
    let len = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
    len.context("a reply has a length that is not a number")
}

fn skip(input: &mut impl BufRead, mut len: usize) -> Result<()> {
    while len > 0 {
        let skipped = input.fill_buf()?.len().min(len);
        ensure!(skipped > 0, "the server closed the connection");
        input.consume(skipped);
        len -= skipped;
    }
    Ok(())
}
