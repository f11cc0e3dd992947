//! The text of `INFO`: sections of lines, each a name and a value.

use russet_interface::Usage;

use super::text::{HumanSize, Text};

/// Room for most of one section.
const SECTION_BYTES: usize = 768;

pub(super) struct Report {
    text: Vec<u8>,
    /// What the host has said that the process uses, if any of the sections needs that.
    pub(super) usage: Usage,
}

impl Report {
    pub(super) fn new(usage: Usage, sections: usize) -> Self {
        Self {
            text: Vec::with_capacity(sections * SECTION_BYTES),
            usage,
        }
    }

    pub(super) fn begin_section(&mut self, name: &str) {
        if !self.text.is_empty() {
            self.end_line();
        }
        ("# ", name).write(&mut self.text);
        self.end_line();
    }

    fn end_line(&mut self) -> &mut Self {
        self.text.extend_from_slice(b"\r\n");
        self
    }

    pub(super) fn add(&mut self, name: impl Text, value: impl Text) -> &mut Self {
        name.write(&mut self.text);
        self.text.push(b':');
        value.write(&mut self.text);
        self.end_line()
    }

    /// Adds a field that is 1 or 0.
    pub(super) fn add_flag(&mut self, name: &str, is_set: bool) -> &mut Self {
        self.add(name, u8::from(is_set))
    }

    /// Adds a number of bytes, and beside it the same size for people.
    pub(super) fn add_size(&mut self, name: &str, bytes: u64) -> &mut Self {
        self.add(name, bytes);
        self.add((name, "_human"), HumanSize(bytes))
    }

    /// Adds a field whose value has named parts, such as `keys=1,expires=0`.
    pub(super) fn add_record(&mut self, name: impl Text, parts: &[(&str, &dyn Text)]) -> &mut Self {
        name.write(&mut self.text);

        let mut separator = b':';
        for (label, value) in parts {
            self.text.push(separator);
            label.write(&mut self.text);
            self.text.push(b'=');
            value.write(&mut self.text);
            separator = b',';
        }
        self.end_line()
    }

    pub(super) fn into_text(self) -> Vec<u8> {
        self.text
    }
}
