//! Finding a group of the system by its name.

#![allow(unsafe_code)]

use std::ffi::CString;
use std::io;
use std::mem::MaybeUninit;

use nix::libc;

/// Room for a group's record, which lists all its members.
const RECORD_BYTES: usize = 1 << 20;

/// The id of the group with a name.
pub(crate) fn id_of(name: &str) -> io::Result<u32> {
    let c_name = CString::new(name)?;
    let mut group = MaybeUninit::uninit();
    let mut buffer = vec![0; RECORD_BYTES];
    let mut found = std::ptr::null_mut();

    // SAFETY: The name ends in a zero, the buffer has the length that is given, and all else that
    // is pointed to lives until this function returns.
    let status = unsafe {
        libc::getgrnam_r(
            c_name.as_ptr(),
            group.as_mut_ptr(),
            buffer.as_mut_ptr(),
            buffer.len(),
            &mut found,
        )
    };
    if status != 0 {
        return Err(io::Error::from_raw_os_error(status));
    }

    // SAFETY: `found` is null, or points to `group`, which the call has filled in.
    match unsafe { found.as_ref() } {
        Some(group) => Ok(group.gr_gid),
        None => Err(io::Error::other(format!("there is no group {name:?}"))),
    }
}
