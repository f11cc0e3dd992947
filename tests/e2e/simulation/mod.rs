//! The engine in this process, on a disk and a clock of the test's own.

mod access;
mod durability;
mod loading;
mod machine;
