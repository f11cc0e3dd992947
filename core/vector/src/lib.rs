//! Loops in the vector instructions of whichever processor runs them.
//!
//! A kernel is a function that is generic over [`Simd`] and marked `#[inline(always)]`, as is all
//! that it calls. [`dispatch!`] compiles it for each [`Level`] of the target, and runs the one that
//! it is given. [`Level::new`] gives the best: on x86-64 it asks the processor once, and elsewhere
//! it is a constant. A kernel's result never depends on the level, which its test checks against a
//! plain loop on each of [`levels`].

pub mod bits;
pub mod registers;
pub mod search;

pub use fearless_simd::{self as simd, Level, Simd, dispatch};

/// Every level that this processor can run.
pub fn levels() -> Vec<Level> {
    let best = Level::new();

    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let levels = [
        best.as_sse2().map(Level::Sse2),
        best.as_sse4_2().map(Level::Sse4_2),
        best.as_avx2().map(Level::Avx2),
        best.as_avx512().map(Level::Avx512),
    ];
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let levels = [Some(best)];

    levels.into_iter().flatten().collect()
}
