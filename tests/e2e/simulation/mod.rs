//! The engine in this process, on a disk and a clock of the test's own.

mod access;
mod durability;
mod hints;
mod loading;
mod machine;
