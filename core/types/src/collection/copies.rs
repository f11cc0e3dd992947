//! Copies of elements, members or values, which stay readable while the keyspace changes.

use std::ops::Range;

use russet_store::Scalar;

/// A list of scalars, some of which may be missing. All their texts share one buffer.
#[derive(Default)]
pub(crate) struct Copies {
    items: Vec<Copied>,
    bytes: Vec<u8>,
}

enum Copied {
    Missing,
    Integer(i64),
    Text(Range<usize>),
}

impl Copies {
    pub(crate) fn with_capacity(len: usize) -> Self {
        /// The length of a short name.
        const USUAL_TEXT_LEN: usize = 16;

        Self {
            items: Vec::with_capacity(len),
            bytes: Vec::with_capacity(len * USUAL_TEXT_LEN),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.items.len()
    }

    pub(crate) fn clear(&mut self) {
        self.items.clear();
        self.bytes.clear();
    }

    #[inline]
    pub(crate) fn push(&mut self, scalar: Option<Scalar>) {
        match scalar {
            None => self.items.push(Copied::Missing),
            Some(Scalar::Integer(number)) => self.items.push(Copied::Integer(number)),
            Some(Scalar::Text(text)) => self.push_joined([text]),
        }
    }

    /// Adds one text, which comes in pieces. It stays a text even if it reads as an integer.
    #[inline]
    pub(crate) fn push_joined<'a>(&mut self, pieces: impl IntoIterator<Item = &'a [u8]>) {
        let start = self.bytes.len();
        for piece in pieces {
            self.bytes.extend_from_slice(piece);
        }
        self.items.push(Copied::Text(start..self.bytes.len()));
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<Scalar<'_>> {
        match self.items[index] {
            Copied::Missing => None,
            Copied::Integer(number) => Some(Scalar::Integer(number)),
            Copied::Text(ref span) => Some(Scalar::Text(&self.bytes[span.clone()])),
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Option<Scalar<'_>>> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Those of the scalars that are texts.
    pub(crate) fn texts(&self) -> Vec<&[u8]> {
        let mut texts = Vec::with_capacity(self.len());
        for item in &self.items {
            if let Copied::Text(span) = item {
                texts.push(&self.bytes[span.clone()]);
            }
        }
        texts
    }
}
