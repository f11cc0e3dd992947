//! The options of the command line, as the lines of a file that they stand for.

use russet_text::words;

use crate::lines;

/// Gathers arguments such as `--port` and `7000` into the words of lines.
pub(super) fn to_lines(arguments: &[Vec<u8>]) -> Vec<Vec<Vec<u8>>> {
    let mut lines: Vec<Vec<Vec<u8>>> = Vec::new();
    for argument in arguments {
        let name = argument.strip_prefix(b"--");
        match lines.last_mut() {
            Some(line) if name.is_none() || lacks_value(line) => line.push(argument.clone()),
            _ => lines.push(start_line(name.unwrap_or(argument))),
        }
    }
    lines
}

/// Whether the next argument is a line's value even if it starts with `--`, as a password may. Only
/// `--save` may stand alone.
fn lacks_value(line: &[Vec<u8>]) -> bool {
    matches!(line, [name] if !lines::is(name, "save"))
}

/// The first words of a line. One argument may hold both a name and a value. In `--port 7000` the
/// value is read as in a file, and in `--port=7000` it is taken as it is.
fn start_line(text: &[u8]) -> Vec<Vec<u8>> {
    let is_in_name = |byte: &&u8| **byte != b'=' && !byte.is_ascii_whitespace();
    let name_len = text.iter().take_while(is_in_name).count();
    if let (name, [b'=', value @ ..]) = text.split_at(name_len) {
        return vec![name.into(), value.into()];
    }

    match words::split(text) {
        Ok(words) if !words.is_empty() => words,
        _ => vec![text.into()],
    }
}
