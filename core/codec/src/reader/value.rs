//! The values that follow keys, one part at a time.

use russet_text::double;

use super::Item;
use crate::error::Cause;
use crate::format::kind;
use crate::input::{Input, Text};
use crate::packed::Packing;

#[derive(Clone, Copy)]
enum Type {
    String,
    List,
    Set,
    Hash,
    SortedSet,
}

/// What each part of a value is.
#[derive(Clone, Copy)]
enum Part {
    /// One item.
    Plain,
    /// One member, with its score as text.
    TextScore,
    /// A string that holds many items.
    Packed(Packing),
    /// A flag, and then a listpack or one long element.
    Node,
}

/// How a value is laid out.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    of: Type,
    part: Part,
    /// Whether the number of parts comes first. If not, there is one.
    pub(super) is_counted: bool,
}

impl Layout {
    pub(super) fn of(code: u8) -> Option<Self> {
        let (of, part, is_counted) = match code {
            kind::STRING => (Type::String, Part::Plain, false),
            kind::LIST => (Type::List, Part::Plain, true),
            kind::LIST_ZIPLIST => (Type::List, Part::Packed(Packing::Ziplist), false),
            kind::LIST_OF_ZIPLISTS => (Type::List, Part::Packed(Packing::Ziplist), true),
            kind::LIST_OF_NODES => (Type::List, Part::Node, true),
            kind::SET => (Type::Set, Part::Plain, true),
            kind::SET_INTSET => (Type::Set, Part::Packed(Packing::Intset), false),
            kind::SET_LISTPACK => (Type::Set, Part::Packed(Packing::Listpack), false),
            kind::HASH => (Type::Hash, Part::Plain, true),
            kind::HASH_ZIPMAP => (Type::Hash, Part::Packed(Packing::Zipmap), false),
            kind::HASH_ZIPLIST => (Type::Hash, Part::Packed(Packing::Ziplist), false),
            kind::HASH_LISTPACK => (Type::Hash, Part::Packed(Packing::Listpack), false),
            kind::SORTED_SET => (Type::SortedSet, Part::Plain, true),
            kind::SORTED_SET_TEXT => (Type::SortedSet, Part::TextScore, true),
            kind::SORTED_SET_ZIPLIST => (Type::SortedSet, Part::Packed(Packing::Ziplist), false),
            kind::SORTED_SET_LISTPACK => (Type::SortedSet, Part::Packed(Packing::Listpack), false),
            _ => return None,
        };
        Some(Self { of, part, is_counted })
    }

    /// Reads one part. Nothing is emitted unless all of it is there.
    pub(super) fn read_part(
        self,
        input: &mut Input,
        emit: &mut impl FnMut(Item) -> Result<(), Cause>,
    ) -> Result<(), Cause> {
        let part = match self.part {
            Part::Node => match input.length()? {
                1 => Part::Plain,
                2 => Part::Packed(Packing::Listpack),
                _ => return Err(Cause::Damaged("list node")),
            },
            part => part,
        };
        let first = input.string()?;
        match (part, self.of) {
            (Part::Packed(packing), _) => self.emit_all(&packing.unpack(&first.decode()?)?, emit),
            (_, Type::Hash) => {
                let value = input.string()?;
                self.emit_all(&[first.decode()?, value.decode()?], emit)
            }
            (_, Type::SortedSet) => {
                let score = match part {
                    Part::TextScore => text_score(input)?,
                    _ => Some(f64::from_le_bytes(input.array()?)),
                };
                emit(scored(&first.decode()?, score)?)
            }
            _ => self.emit_all(&[first.decode()?], emit),
        }
    }

    fn emit_all(
        self,
        texts: &[Text],
        emit: &mut impl FnMut(Item) -> Result<(), Cause>,
    ) -> Result<(), Cause> {
        let width = if matches!(self.of, Type::Hash | Type::SortedSet) { 2 } else { 1 };
        texts.chunks(width).try_for_each(|texts| {
            emit(match (self.of, texts) {
                (Type::String, [text]) => Item::String(text),
                (Type::List, [element]) => Item::Element(element),
                (Type::Set, [member]) => Item::Member(member),
                (Type::Hash, [field, value]) => Item::Field(field, value),
                (Type::SortedSet, [member, score]) => scored(member, double::parse_lenient(score))?,
                _ => return Err(Cause::Damaged("collection of pairs, with half of one")),
            })
        })
    }
}

fn scored(member: &[u8], score: Option<f64>) -> Result<Item<'_>, Cause> {
    let score = score.filter(|score| !score.is_nan()).ok_or(Cause::Damaged("score"))?;
    Ok(Item::Scored(member, score))
}

fn text_score(input: &mut Input) -> Result<Option<f64>, Cause> {
    Ok(match input.byte()? {
        253 => None,
        254 => Some(f64::INFINITY),
        255 => Some(f64::NEG_INFINITY),
        len => double::parse_lenient(input.bytes(len.into())?),
    })
}
