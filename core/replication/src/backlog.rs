//! The replication backlog: one buffer for every replica, and for those that may come back.

use std::collections::VecDeque;

/// The bytes in each allocation of the backlog.
const CHUNK_SIZE: usize = 16 * 1024;

/// The end of the replication stream. An offset counts the bytes of the stream before a place.
///
/// During a full sync, the oldest bytes may be only in the backlog's file.
pub struct Backlog {
    /// The bytes from `memory_start` on. Every chunk but the last is full.
    chunks: VecDeque<Vec<u8>>,
    start: u64,
    memory_start: u64,
    end: u64,
}

impl Backlog {
    pub(crate) fn starting_at(offset: u64) -> Self {
        Self {
            chunks: VecDeque::new(),
            start: offset,
            memory_start: offset,
            end: offset,
        }
    }

    /// The offset of the oldest byte that is kept.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// The offset of the oldest byte that is in memory.
    pub(crate) fn memory_start(&self) -> u64 {
        self.memory_start
    }

    /// The offset just past the newest byte.
    pub(crate) fn end(&self) -> u64 {
        self.end
    }

    #[inline]
    pub(crate) fn memory(&self) -> u64 {
        (self.chunks.len() * CHUNK_SIZE) as u64
    }

    pub(crate) fn append(&mut self, mut bytes: &[u8]) {
        self.end += bytes.len() as u64;

        while !bytes.is_empty() {
            match self.chunks.back_mut() {
                Some(last) if last.len() < CHUNK_SIZE => {
                    let room = CHUNK_SIZE - last.len();
                    let (head, rest) = bytes.split_at(bytes.len().min(room));
                    last.extend_from_slice(head);
                    bytes = rest;
                }
                _ => self.chunks.push_back(Vec::with_capacity(CHUNK_SIZE)),
            }
        }

        self.assert_consistent();
    }

    /// Copies up to `max_len` bytes from an offset on, and returns how many.
    pub(crate) fn copy(&self, from: u64, max_len: u64, out: &mut Vec<u8>) -> u64 {
        debug_assert!(
            (self.memory_start..=self.end).contains(&from),
            "a replica is sent only what memory holds"
        );

        let len = max_len.min(self.end - from);
        out.reserve(len as usize);

        let mut position = (from - self.memory_start) as usize;
        let end = position + len as usize;
        while position < end {
            let rest_of_chunk = &self.chunks[position / CHUNK_SIZE][position % CHUNK_SIZE..];
            let taken = rest_of_chunk.len().min(end - position);
            out.extend_from_slice(&rest_of_chunk[..taken]);
            position += taken;
        }
        len
    }

    /// Gives up the chunks that lie wholly before an offset.
    pub(crate) fn trim(&mut self, offset: u64) {
        while self.start + CHUNK_SIZE as u64 <= offset.min(self.end) {
            self.start += CHUNK_SIZE as u64;
        }
        self.release(self.start);
    }

    /// Frees the chunks that lie wholly before an offset, up to which they are in the file.
    pub(crate) fn release(&mut self, offset: u64) {
        while self.memory_start + CHUNK_SIZE as u64 <= offset {
            self.chunks.pop_front();
            self.memory_start += CHUNK_SIZE as u64;
        }

        self.assert_consistent();
    }

    fn assert_consistent(&self) {
        debug_assert_eq!(
            self.chunks.len() as u64,
            (self.end - self.memory_start).div_ceil(CHUNK_SIZE as u64),
            "the chunks hold just the bytes from the oldest in memory to the newest"
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_back_any_part_that_was_not_trimmed() {
        const FIRST_OFFSET: usize = 7;
        let mut rng = fastrand::Rng::with_seed(1);
        let mut backlog = Backlog::starting_at(FIRST_OFFSET as u64);
        let mut stream = vec![0; FIRST_OFFSET];

        for _ in 0..300 {
            let len = rng.usize(..2 * CHUNK_SIZE);
            let bytes: Vec<u8> = (0..len).map(|_| rng.u8(..)).collect();
            backlog.append(&bytes);
            stream.extend(bytes);

            let kept = rng.u64(backlog.start()..=stream.len() as u64);
            backlog.trim(kept);

            let max_len = rng.usize(..3 * CHUNK_SIZE);
            let mut copied = Vec::new();
            backlog.copy(kept, max_len as u64, &mut copied);

            assert!(
                copied
                    .iter()
                    .eq(stream[kept as usize..].iter().take(max_len))
            );
            assert!(kept - backlog.start() < CHUNK_SIZE as u64);
        }
    }
}
