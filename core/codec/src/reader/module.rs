//! Reading what modules have written: Russet's values, RedisJSON's, and any other, to pass it over.
//!
//! All of it is a series of fields, each an opcode and a number or a string, and then an end marker.

use super::{Emit, json_tree};
use crate::error::{Damage, ReadFault};
use crate::format::module_opcode;
use crate::input::{EncodedString, RdbInput};
use crate::item::{Item, is_module_name};
use crate::module_type::{JSON_TYPE_NAME, ModuleType};

/// One thing that a module has saved.
pub(super) enum ModuleField<'a> {
    Integer(u64),
    Number(f64),
    String(EncodedString<'a>),
    End,
}

impl<'a> ModuleField<'a> {
    pub(super) fn read(input: &mut RdbInput<'a>) -> Result<Self, ReadFault> {
        Ok(match input.byte()? {
            module_opcode::EOF => Self::End,
            module_opcode::SIGNED | module_opcode::UNSIGNED => Self::Integer(input.length()?),
            module_opcode::FLOAT => Self::Number(f32::from_le_bytes(input.array()?).into()),
            module_opcode::DOUBLE => Self::Number(f64::from_le_bytes(input.array()?)),
            module_opcode::STRING => Self::String(input.string()?),
            _ => return Err(Damage::ModuleValue.into()),
        })
    }
}

pub(super) fn read_integer(input: &mut RdbInput) -> Result<u64, ReadFault> {
    match ModuleField::read(input)? {
        ModuleField::Integer(number) => Ok(number),
        _ => Err(Damage::ModuleValue.into()),
    }
}

pub(super) fn read_string<'a>(input: &mut RdbInput<'a>) -> Result<EncodedString<'a>, ReadFault> {
    match ModuleField::read(input)? {
        ModuleField::String(string) => Ok(string),
        _ => Err(Damage::ModuleValue.into()),
    }
}

fn read_end(input: &mut RdbInput) -> Result<(), ReadFault> {
    match ModuleField::read(input)? {
        ModuleField::End => Ok(()),
        _ => Err(Damage::ModuleValue.into()),
    }
}

/// Reads one part of a value of this type, and returns whether it was the last. The value of a type
/// that is not [known](is_known) gives no items.
pub(super) fn read_part(
    module_type: ModuleType,
    input: &mut RdbInput,
    emit: &mut Emit,
) -> Result<bool, ReadFault> {
    let json_type = JSON_TYPE_NAME.as_bytes();
    match module_type {
        ModuleType::RUSSET => read_chunk(input, emit),
        ModuleType::JSON_TEXT => {
            let text = read_string(input)?;
            read_end(input)?;
            emit(Item::Chunk(json_type, &text.decode()?, true))?;
            Ok(true)
        }
        ModuleType::JSON_TREE => {
            let text = json_tree::read(input)?;
            read_end(input)?;
            emit(Item::Chunk(json_type, &text, true))?;
            Ok(true)
        }
        _ => skip_field(input),
    }
}

/// Whether values of this type can be loaded.
pub(super) fn is_known(module_type: ModuleType) -> bool {
    matches!(
        module_type,
        ModuleType::RUSSET | ModuleType::JSON_TEXT | ModuleType::JSON_TREE
    )
}

/// Reads one chunk of a value of Russet's own, and returns whether it was the last.
fn read_chunk(input: &mut RdbInput, emit: &mut Emit) -> Result<bool, ReadFault> {
    let type_name = read_string(input)?.decode()?;
    let bytes = read_string(input)?;

    let is_last = input.peek()? == module_opcode::EOF;
    if is_last {
        read_end(input)?;
    }

    if !is_module_name(&type_name) {
        return Err(Damage::ModuleValue.into());
    }
    emit(Item::Chunk(&type_name, &bytes.decode()?, is_last))?;
    Ok(is_last)
}

/// What an auxiliary record of a module starts with.
pub(super) enum AuxStart {
    /// The record had nothing but zeros and empty strings, and has ended.
    Empty,
    /// The record has data, of which one field has been read. That is given if it is an integer.
    Data(Option<u64>),
}

/// Reads an auxiliary record, after its type, up to its end or to the first field that has data.
pub(super) fn read_aux_start(input: &mut RdbInput) -> Result<AuxStart, ReadFault> {
    let _is_before_or_after_keys = read_integer(input)?;

    loop {
        match ModuleField::read(input)? {
            ModuleField::End => return Ok(AuxStart::Empty),
            ModuleField::Integer(0) | ModuleField::String(EncodedString::Plain([])) => {}
            ModuleField::Integer(number) => return Ok(AuxStart::Data(Some(number))),
            _ => return Ok(AuxStart::Data(None)),
        }
    }
}

/// Reads one field that is being passed over, and returns whether it was the end marker.
pub(super) fn skip_field(input: &mut RdbInput) -> Result<bool, ReadFault> {
    Ok(matches!(ModuleField::read(input)?, ModuleField::End))
}
