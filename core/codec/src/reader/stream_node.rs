//! Reading the entries of one node of a stream from the elements of its listpack.
//!
//! A node starts with its master entry: how many entries are live, how many are deleted, a count of
//! field names, those names, and a zero. Each entry after that is its flags, the distance of its ID
//! from the master ID, its fields, and how many elements all of those took.

use russet_text::{Scalar, StreamId};

use crate::format::entry_flag;
use crate::item::StreamNode;

/// The entries of a node that are not marked as deleted, or `None` if the node is damaged.
pub(super) fn entries<'a>(elements: &[Scalar<'a>], master_id: StreamId) -> Option<StreamNode<'a>> {
    let mut input = NodeElements { rest: elements };

    let stated_live = input.count()?;
    let stated_deleted = input.count()?;
    let master_field_count = input.count()?;
    let master_fields = input.take(master_field_count)?;
    input.expect_count(0)?;

    let mut node = StreamNode::with_capacity(stated_live.min(elements.len()), elements.len());
    let mut deleted = 0;
    while !input.rest.is_empty() {
        let elements_before = input.rest.len();
        let flags = input.integer()?;
        let id = StreamId {
            millis: master_id.millis.wrapping_add_signed(input.integer()?),
            sequence: master_id.sequence.wrapping_add_signed(input.integer()?),
        };

        let has_same_fields = flags & entry_flag::SAME_FIELDS != 0;
        let words = if has_same_fields {
            input.take(master_fields.len())?
        } else {
            let field_count = input.count()?;
            input.take(field_count.checked_mul(2)?)?
        };
        input.expect_count(elements_before - input.rest.len())?;

        if flags & entry_flag::DELETED != 0 {
            deleted += 1;
        } else if has_same_fields {
            let pairs = master_fields.iter().zip(words);
            node.push(id, pairs.map(|(&name, &value)| [name, value]));
        } else {
            node.push(id, words.as_chunks().0.iter().copied());
        }
    }

    let is_counted_right = node.entries().len() == stated_live && deleted == stated_deleted;
    is_counted_right.then_some(node)
}

/// The elements of a node that are still to be read.
struct NodeElements<'a, 'b> {
    rest: &'b [Scalar<'a>],
}

impl<'a, 'b> NodeElements<'a, 'b> {
    fn take(&mut self, count: usize) -> Option<&'b [Scalar<'a>]> {
        self.rest.split_off(..count)
    }

    fn integer(&mut self) -> Option<i64> {
        self.rest.split_off_first()?.integer()
    }

    fn count(&mut self) -> Option<usize> {
        self.integer()?.try_into().ok()
    }

    fn expect_count(&mut self, expected: usize) -> Option<()> {
        if self.count()? != expected {
            return None;
        }
        Some(())
    }
}
