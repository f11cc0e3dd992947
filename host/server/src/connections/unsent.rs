//! The replies that a socket has yet to take.

use std::collections::VecDeque;
use std::io::IoSlice;

use bytes::{Buf, Bytes, BytesMut};
use russet_interface::Splice;

use super::transport::Transport;

/// Replies of fewer bytes than this are cheaper to copy than to keep track of.
pub(super) const LONG_REPLY: usize = 16 * 1024;
/// The size from which short replies are joined in a new chunk.
const JOINED_SIZE: usize = 64 * 1024;
/// The most chunks that one write is offered.
const MAX_SLICES: usize = 64;

/// The chunks of a buffer of replies and of the stored bytes that belong in it, in order.
pub(super) fn chunks_of(bytes: Vec<u8>, splices: Vec<Splice>) -> Vec<Bytes> {
    let mut chunks = Vec::with_capacity(splices.len() + 2);
    let mut rest = Bytes::from(bytes);
    let mut offset = 0;

    for splice in splices {
        if splice.at > offset {
            chunks.push(rest.split_to(splice.at - offset));
            offset = splice.at;
        }
        chunks.push(Bytes::from_owner(splice));
    }
    chunks.push(rest);
    chunks
}

#[derive(Default)]
pub(super) struct Unsent {
    chunks: VecDeque<Bytes>,
    /// Short replies that follow the chunks.
    tail: BytesMut,
    len: usize,
}

impl Unsent {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn push_copy(&mut self, bytes: &[u8]) {
        if self.tail.len() + bytes.len() > JOINED_SIZE {
            self.seal_tail();
        }
        self.tail.extend_from_slice(bytes);
        self.len += bytes.len();
    }

    pub(super) fn push_chunks(&mut self, chunks: Vec<Bytes>) {
        self.seal_tail();
        self.len += chunks.iter().map(Bytes::len).sum::<usize>();
        self.chunks.extend(chunks);
    }

    fn seal_tail(&mut self) {
        if !self.tail.is_empty() {
            self.chunks
                .push_back(std::mem::take(&mut self.tail).freeze());
        }
    }

    /// Writes until all has gone or a write is refused outright, since only that is sure to be
    /// followed by a wake-up. The chunks that have gone are added to `spent`.
    pub(super) fn write_to(&mut self, transport: &mut Transport, spent: &mut Vec<Bytes>) {
        while self.len > 0 {
            let mut slices = [IoSlice::new(&[]); MAX_SLICES];
            let chunks = self.chunks.iter().map(|chunk| &chunk[..]);
            let mut count = 0;
            for bytes in chunks.chain([&self.tail[..]]).take(MAX_SLICES) {
                slices[count] = IoSlice::new(bytes);
                count += 1;
            }

            let written = transport.write(&slices[..count]);
            if written == 0 {
                return;
            }
            self.advance(written, spent);
        }
    }

    fn advance(&mut self, mut len: usize, spent: &mut Vec<Bytes>) {
        self.len -= len;
        while let Some(chunk) = self.chunks.pop_front_if(|chunk| chunk.len() <= len) {
            len -= chunk.len();
            spent.push(chunk);
        }

        match self.chunks.front_mut() {
            Some(chunk) => chunk.advance(len),
            None => self.tail.advance(len),
        }
    }
}
