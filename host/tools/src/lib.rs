//! The command-line tools. Each takes its arguments, without the program's name.

pub mod check_aof;
pub mod check_rdb;
mod files;
