//! Reading a string, or the next run of a list, set, hash or sorted set.

use russet_text::{Scalar, double};

use super::Emit;
use crate::error::{Damage, ReadFault};
use crate::format::VALKEY_NO_EXPIRE_TIME;
use crate::input::{RdbInput, ScalarRun};
use crate::item::{Field, Item, MAX_RUN_LEN};
use crate::packed::Packing;

// What a quicklist's node holds: one long element, or a listpack.
const PLAIN_CONTAINER: u64 = 1;
const PACKED_CONTAINER: u64 = 2;

// The lengths of a score's text that stand for the score itself.
const NAN_SCORE: u8 = 253;
const INFINITE_SCORE: u8 = 254;
const NEGATIVE_INFINITE_SCORE: u8 = 255;

/// What Redis writes as the expire time of a hash field that has none.
const NO_EXPIRE_TIME: i64 = 0;

/// A run of plain parts ends with the one that takes it to this many bytes of the file.
const MAX_RUN_BYTES: usize = 64 * 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DataType {
    String,
    List,
    Set,
    Hash,
    /// A packed hash, in which each field is followed by its value and its expire time.
    ExpiringHash,
    SortedSet,
}

/// What each part of a value is.
#[derive(Clone, Copy)]
pub(super) enum PartEncoding {
    /// One string, element or member, one field and its value, or one member and its score.
    Plain,
    /// One member, and then its score as text.
    TextScore,
    /// A number, and then one field. The number is 0 if the field does not expire, and else its
    /// expire time, counted so that 1 stands for `base`.
    ExpireTimeFirst { base: i64 },
    /// One field, and then its expire time, as Valkey writes them.
    ExpireTimeLast,
    /// A string that holds many items.
    Packed(Packing),
    /// The kind of a container, and then a listpack or one long element.
    QuicklistNode,
}

/// How a value is laid out.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub(super) data_type: DataType,
    pub(super) part: PartEncoding,
}

/// Some plain parts, as the file has them.
struct PlainRun<'a> {
    strings: ScalarRun<'a>,
    /// The score of each member of a sorted set.
    scores: Vec<f64>,
    /// The expire time of each field, in the encodings that have those.
    expire_times: Vec<Option<i64>>,
}

impl Layout {
    /// Reads some of the `parts_left`, and returns how many. Nothing is decoded or emitted unless
    /// all of those are there, so their number does not depend on the pieces that a file comes in.
    #[inline]
    pub(super) fn read_parts(
        self,
        parts_left: u64,
        input: &mut RdbInput,
        emit: &mut Emit,
    ) -> Result<u64, ReadFault> {
        if self.data_type == DataType::String {
            emit(Item::String(&input.string()?.decode()?))?;
            return Ok(1);
        }

        match self.part {
            PartEncoding::Packed(packing) => self.read_packed(packing, input, emit),
            PartEncoding::QuicklistNode => match input.length()? {
                PLAIN_CONTAINER => self.read_plain(1, input, emit),
                PACKED_CONTAINER => self.read_packed(Packing::Listpack, input, emit),
                _ => Err(Damage::QuicklistNode.into()),
            },
            _ => self.read_plain(parts_left, input, emit),
        }
    }

    fn read_packed(
        self,
        packing: Packing,
        input: &mut RdbInput,
        emit: &mut Emit,
    ) -> Result<u64, ReadFault> {
        let packed = input.string()?.decode()?;
        let scalars = packing.unpack(&packed)?;
        if scalars.is_empty() {
            return Ok(1);
        }

        match self.data_type {
            DataType::String | DataType::List => emit(Item::Elements(&scalars))?,
            DataType::Set => emit(Item::Members(&scalars))?,
            DataType::Hash => emit(Item::Fields(&fields(grouped(&scalars)?, &[])?))?,
            DataType::ExpiringHash => emit(Item::Fields(&expiring_fields(grouped(&scalars)?)?))?,
            DataType::SortedSet => emit(Item::Scored(&scored_members(grouped(&scalars)?)?))?,
        }
        Ok(1)
    }

    fn read_plain(
        self,
        parts_left: u64,
        input: &mut RdbInput,
        emit: &mut Emit,
    ) -> Result<u64, ReadFault> {
        let wanted = parts_left.min(MAX_RUN_LEN as u64) as usize;
        let strings_per_part = if self.data_type == DataType::Hash {
            2
        } else {
            1
        };
        let mut run = PlainRun {
            strings: ScalarRun::with_capacity(wanted.min(input.remaining()) * strings_per_part),
            scores: Vec::new(),
            expire_times: Vec::new(),
        };

        if self.data_type == DataType::SortedSet {
            run.scores.reserve(wanted.min(input.remaining()));
        }

        let remaining_at_start = input.remaining();
        let mut parts = 0;
        while parts < wanted && remaining_at_start - input.remaining() < MAX_RUN_BYTES {
            self.read_plain_part(input, &mut run)?;
            parts += 1;
        }

        let mut decompressed = Vec::new();
        let scalars = run.strings.decode(&mut decompressed)?;
        match self.data_type {
            DataType::String | DataType::List => emit(Item::Elements(&scalars))?,
            DataType::Set => emit(Item::Members(&scalars))?,
            DataType::Hash | DataType::ExpiringHash => {
                emit(Item::Fields(&fields(
                    grouped(&scalars)?,
                    &run.expire_times,
                )?))?;
            }
            DataType::SortedSet => {
                let members: Vec<_> = scalars.into_iter().zip(run.scores).collect();
                emit(Item::Scored(&members))?;
            }
        }
        Ok(parts as u64)
    }

    #[inline(always)]
    fn read_plain_part<'a>(
        self,
        input: &mut RdbInput<'a>,
        run: &mut PlainRun<'a>,
    ) -> Result<(), ReadFault> {
        if let PartEncoding::ExpireTimeFirst { base } = self.part {
            run.expire_times.push(read_relative_time(base, input)?);
        }

        run.strings.read(input)?;
        match (self.data_type, self.part) {
            (DataType::Hash, _) => run.strings.read(input)?,
            (DataType::SortedSet, PartEncoding::TextScore) => {
                run.scores.push(checked_score(read_text_score(input)?)?);
            }
            (DataType::SortedSet, _) => {
                let score = f64::from_le_bytes(input.array()?);
                run.scores.push(checked_score(Some(score))?);
            }
            _ => {}
        }

        if let PartEncoding::ExpireTimeLast = self.part {
            let time = input.time()?;
            let expires = time != VALKEY_NO_EXPIRE_TIME;
            run.expire_times.push(expires.then_some(time));
        }
        Ok(())
    }
}

/// The scalars of a collection, in the groups that each make one field or member.
fn grouped<'a, 'b, const LEN: usize>(
    scalars: &'b [Scalar<'a>],
) -> Result<&'b [[Scalar<'a>; LEN]], Damage> {
    match scalars.as_chunks() {
        (groups, []) => Ok(groups),
        _ => Err(Damage::IncompleteItem),
    }
}

/// Makes fields of names and values, and of their expire times if there are any.
fn fields<'a>(
    pairs: &[[Scalar<'a>; 2]],
    expire_times: &[Option<i64>],
) -> Result<Vec<Field<'a>>, Damage> {
    if expire_times.iter().flatten().any(|time| time.is_negative()) {
        return Err(Damage::FieldExpireTime);
    }

    let fields = pairs
        .iter()
        .enumerate()
        .map(|(index, &[name, value])| Field {
            name,
            value,
            expire_time: expire_times.get(index).copied().flatten(),
        });
    Ok(fields.collect())
}

/// Makes fields of a listpack's names, values and expire times.
fn expiring_fields<'a>(triples: &[[Scalar<'a>; 3]]) -> Result<Vec<Field<'a>>, Damage> {
    let mut fields = Vec::with_capacity(triples.len());
    for &[name, value, time] in triples {
        let expire_time = match time {
            Scalar::Integer(NO_EXPIRE_TIME) => None,
            Scalar::Integer(time @ 1..) => Some(time),
            _ => return Err(Damage::FieldExpireTime),
        };
        fields.push(Field {
            name,
            value,
            expire_time,
        });
    }
    Ok(fields)
}

/// Reads the scores of a packed sorted set's members.
fn scored_members<'a>(pairs: &[[Scalar<'a>; 2]]) -> Result<Vec<(Scalar<'a>, f64)>, Damage> {
    let mut members = Vec::with_capacity(pairs.len());
    for &[member, score] in pairs {
        let score = match score {
            Scalar::Integer(number) => number as f64,
            Scalar::Text(text) => checked_score(double::parse_lenient(text))?,
        };
        members.push((member, score));
    }
    Ok(members)
}

/// Reads a field's expire time, which is counted so that 1 stands for `base` and 0 for none.
fn read_relative_time(base: i64, input: &mut RdbInput) -> Result<Option<i64>, ReadFault> {
    let Some(distance) = input.length()?.checked_sub(1) else {
        return Ok(None);
    };
    let time = base.checked_add_unsigned(distance);
    Ok(Some(time.ok_or(Damage::FieldExpireTime)?))
}

/// Reads a score that is written as text. Returns `None` if the text is no number.
fn read_text_score(input: &mut RdbInput) -> Result<Option<f64>, ReadFault> {
    Ok(match input.byte()? {
        NAN_SCORE => None,
        INFINITE_SCORE => Some(f64::INFINITY),
        NEGATIVE_INFINITE_SCORE => Some(f64::NEG_INFINITY),
        len => double::parse_lenient(input.bytes(len.into())?),
    })
}

#[inline]
fn checked_score(score: Option<f64>) -> Result<f64, Damage> {
    match score {
        Some(score) if !score.is_nan() => Ok(score),
        _ => Err(Damage::Score),
    }
}
