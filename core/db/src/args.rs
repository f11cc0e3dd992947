//! Reading a command's arguments.

use std::ops::{Deref, RangeInclusive};

use russet_text::{double, integer};
use smallvec::SmallVec;

use crate::error::Error;

/// The most bytes that a keyword has.
const MAX_KEYWORD_LEN: usize = 31;
/// How many words most requests fit in.
const USUAL_WORDS: usize = 12;
/// The bytes that a word's length takes in [`PackedArgs`].
const LENGTH_SIZE: usize = size_of::<usize>();

/// A request's words, with the command's name first. Its arity has been checked.
pub type Args<'a> = &'a [&'a [u8]];

/// A request that outlives its input.
#[derive(Clone, Debug, Default)]
pub struct OwnedArgs(pub Vec<Vec<u8>>);

impl OwnedArgs {
    /// Copies the words of a request.
    pub fn new(args: Args) -> Self {
        Self(args.iter().map(|word| word.to_vec()).collect())
    }

    /// The words, in the form that [`Args`] refers to.
    pub fn borrow(&self) -> Vec<&[u8]> {
        self.0.iter().map(Vec::as_slice).collect()
    }
}

/// The words of a request, which need no allocation unless they are many.
pub type Words<'a> = SmallVec<[&'a [u8]; USUAL_WORDS]>;

/// A request that outlives its input, in one allocation. Each word follows its length.
#[derive(Clone, Debug)]
pub struct PackedArgs(Vec<u8>);

impl PackedArgs {
    /// How many bytes it takes to pack a request.
    #[inline]
    pub fn size_for(args: Args) -> usize {
        args.iter().map(|word| LENGTH_SIZE + word.len()).sum()
    }

    /// Copies the words of a request.
    pub fn new(args: Args) -> Self {
        let mut bytes = Vec::with_capacity(Self::size_for(args));
        for word in args {
            bytes.extend_from_slice(&word.len().to_ne_bytes());
            bytes.extend_from_slice(word);
        }
        Self(bytes)
    }

    /// The words, in the form that [`Args`] refers to.
    #[inline]
    pub fn borrow(&self) -> Words<'_> {
        let mut words = Words::new();
        let mut rest = &self.0[..];
        while let Some((&length, after_length)) = rest.split_first_chunk() {
            let (word, after_word) = after_length.split_at(usize::from_ne_bytes(length));
            words.push(word);
            rest = after_word;
        }
        words
    }
}

/// The ways to read one argument.
pub trait Word: AsRef<[u8]> {
    /// Reads an integer of 64 bits.
    #[inline]
    fn integer(&self) -> Result<i64, Error> {
        integer::parse(self.as_ref()).ok_or(Error::NOT_INTEGER)
    }

    /// Reads an integer that must be within a range.
    fn integer_in(&self, range: RangeInclusive<i64>) -> Result<i64, Error> {
        let number = self.integer()?;
        if range.contains(&number) {
            return Ok(number);
        }
        let (min, max) = range.into_inner();
        Err(format!("ERR value is out of range, value must between {min} and {max}").into())
    }

    /// Reads an integer, and fails with `error` if that is below `min`.
    fn at_least(&self, min: i64, error: Error) -> Result<i64, Error> {
        let number = self.integer()?;
        if number < min {
            return Err(error);
        }
        Ok(number)
    }

    /// Reads a count of at least `min`, saturated to fit. Anything else fails with `error`.
    fn count_from(&self, min: u8, error: Error) -> Result<usize, Error> {
        match integer::parse(self.as_ref()) {
            Some(count) if count >= min.into() => Ok(usize::try_from(count).unwrap_or(usize::MAX)),
            _ => Err(error),
        }
    }

    /// Reads a limit, where 0 means that there is none. Anything but a count fails with `error`.
    fn limit(&self, error: Error) -> Result<usize, Error> {
        match self.count_from(0, error)? {
            0 => Ok(usize::MAX),
            count => Ok(count),
        }
    }

    /// Reads a floating-point number.
    #[inline]
    fn double(&self) -> Result<f64, Error> {
        double::parse(self.as_ref()).ok_or(Error::NOT_FLOAT)
    }

    /// Whether this is a given keyword, in any case.
    #[inline]
    fn is(&self, keyword: &str) -> bool {
        self.as_ref().eq_ignore_ascii_case(keyword.as_bytes())
    }

    /// Reads `ON` as true, and `OFF` as false.
    fn switch(&self) -> Result<bool, Error> {
        match &*self.keyword() {
            b"ON" => Ok(true),
            b"OFF" => Ok(false),
            _ => Err(Error::SYNTAX),
        }
    }

    /// The word in capitals, to `match` against keywords.
    #[inline]
    fn keyword(&self) -> Keyword {
        let mut keyword = Keyword {
            bytes: [0; MAX_KEYWORD_LEN],
            len: 0,
        };
        if let Some(bytes) = keyword.bytes.get_mut(..self.as_ref().len()) {
            bytes.copy_from_slice(self.as_ref());
            bytes.make_ascii_uppercase();
            keyword.len = bytes.len() as u8;
        }
        keyword
    }
}

impl Word for [u8] {}

/// A word in capitals, or nothing if it is longer than any keyword.
pub struct Keyword {
    bytes: [u8; MAX_KEYWORD_LEN],
    len: u8,
}

impl Deref for Keyword {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

/// The arguments that are still to be read.
pub struct Options<'a>(pub Args<'a>);

impl<'a> Options<'a> {
    /// Takes the next word, which an option requires.
    #[inline]
    pub fn value(&mut self) -> Result<&'a [u8], Error> {
        self.next().ok_or(Error::SYNTAX)
    }

    /// Takes the next `N` words, which an option requires.
    pub fn values<const N: usize>(&mut self) -> Result<[&'a [u8]; N], Error> {
        let (words, rest) = self.0.split_first_chunk().ok_or(Error::SYNTAX)?;
        self.0 = rest;
        Ok(*words)
    }

    /// Takes the offset and the count that follow `LIMIT`.
    pub fn two_integers(&mut self) -> Result<(i64, i64), Error> {
        let [first, second] = self.values()?;
        Ok((first.integer()?, second.integer()?))
    }
}

impl<'a> Iterator for Options<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        self.0.split_off_first().copied()
    }
}

/// Reads arguments that come in twos, such as fields and values. An odd one is an error of arity.
#[inline]
pub fn pairs<'a>(words: Args<'a>, command: &str) -> Result<&'a [[&'a [u8]; 2]], Error> {
    match words.as_chunks() {
        (pairs, []) => Ok(pairs),
        _ => Err(Error::arity(command)),
    }
}
