//! What the files in `c/` call. Neither Lua nor the C library has a symbol of these names.

use std::ffi::{c_int, c_uint};
use std::hash::{BuildHasher, Hasher};
use std::{ptr, slice};

use foldhash::quality::FixedState;
use russet_text::integer::Digits;

use crate::number::{self, PRECISION};

/// The room that Lua gives the text of a number, its terminating zero included.
const NUMBER_BUFFER_SIZE: usize = 32;

/// # Safety
///
/// `bytes` must point to `len` bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn russet_hash(bytes: *const u8, len: usize) -> c_uint {
    let mut hasher = FixedState::default().build_hasher();
    // SAFETY: the caller's bytes are read at once.
    hasher.write(unsafe { slice::from_raw_parts(bytes, len) });
    hasher.finish() as c_uint
}

/// Prints a short number as `tostring` does, and returns its length, or else 0.
///
/// # Safety
///
/// `buffer` must have room for [`NUMBER_BUFFER_SIZE`] bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn russet_print_number(buffer: *mut u8, number: f64) -> c_int {
    match number::print_short(number, PRECISION) {
        // SAFETY: the caller's buffer has the room.
        Some(text) => unsafe { write_c_string(buffer, &text) },
        None => 0,
    }
}

/// Prints an integer, and returns its length.
///
/// # Safety
///
/// `buffer` must have room for [`NUMBER_BUFFER_SIZE`] bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn russet_print_integer(buffer: *mut u8, number: i64) -> c_int {
    // SAFETY: the caller's buffer has the room.
    unsafe { write_c_string(buffer, &Digits::new(number)) }
}

/// Reads a text that is a short number and nothing else, and returns whether it is one.
///
/// # Safety
///
/// `text` must point to `len` bytes, and `number` to room for a double.
#[unsafe(no_mangle)]
unsafe extern "C" fn russet_parse_number(text: *const u8, len: usize, number: *mut f64) -> c_int {
    // SAFETY: the caller's bytes are read at once.
    let text = unsafe { slice::from_raw_parts(text, len) };
    let Some((parsed, [])) = number::parse_short(text) else {
        return false.into();
    };

    // SAFETY: the caller has the room.
    unsafe { number.write(parsed) };
    true.into()
}

/// # Safety
///
/// `buffer` must have room for [`NUMBER_BUFFER_SIZE`] bytes.
unsafe fn write_c_string(buffer: *mut u8, text: &[u8]) -> c_int {
    assert!(text.len() < NUMBER_BUFFER_SIZE);
    // SAFETY: the text and its zero fit, and C's buffer is no part of the text.
    unsafe {
        ptr::copy_nonoverlapping(text.as_ptr(), buffer, text.len());
        buffer.add(text.len()).write(0);
    }
    text.len() as c_int
}
