//! What the slow log, and the other logs of `COMMANDLOG`, keep of a request.

use russet_command::CommandSpec;
use russet_db::args::{Args, OwnedArgs, PackedArgs};

use super::redacted;

/// The most words of a request that an entry has.
const MAX_WORDS: usize = 32;
/// The most bytes that are kept of each word.
const MAX_WORD_BYTES: usize = 128;

/// The most bytes of a request that are quicker to copy than to abridge.
const MAX_COPIED_BYTES: usize = 16 * 1024;

/// The request of a command that has suspended, in case that turns out to be slow.
pub(crate) enum KeptRequest {
    Whole(PackedArgs),
    Abridged(OwnedArgs),
}

impl KeptRequest {
    pub(crate) fn new(command: &CommandSpec, args: Args) -> Self {
        if args.len() <= MAX_WORDS && PackedArgs::size_for(args) <= MAX_COPIED_BYTES {
            Self::Whole(PackedArgs::new(args))
        } else {
            Self::Abridged(abridge(command, args))
        }
    }

    pub(crate) fn abridge(self, command: &CommandSpec) -> OwnedArgs {
        match self {
            Self::Whole(request) => abridge(command, &request.borrow()),
            Self::Abridged(request) => request,
        }
    }
}

/// As much of a request as the slow log keeps, without its secrets.
pub(crate) fn abridge(command: &CommandSpec, args: Args) -> OwnedArgs {
    let words = redacted(command, args).map(abridge_word);
    if args.len() <= MAX_WORDS {
        return OwnedArgs(words.collect());
    }

    // The last word says how many are left out.
    let mut kept: Vec<Vec<u8>> = words.take(MAX_WORDS - 1).collect();
    let omitted = args.len() - kept.len();
    kept.push(format!("... ({omitted} more arguments)").into_bytes());
    OwnedArgs(kept)
}

fn abridge_word(word: &[u8]) -> Vec<u8> {
    if word.len() <= MAX_WORD_BYTES {
        return word.to_vec();
    }

    let note = format!("... ({} more bytes)", word.len() - MAX_WORD_BYTES);
    [&word[..MAX_WORD_BYTES], note.as_bytes()].concat()
}
