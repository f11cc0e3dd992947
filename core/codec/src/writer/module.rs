//! Writing the values of modules, in Russet's form or in RedisJSON's.

use super::Writer;
use crate::format::{JsonFormat, module_opcode};
use crate::module_type::{JSON_TYPE_NAME, ModuleType};

impl Writer {
    /// Writes what comes before the first chunk of a module's value of `size` bytes.
    pub fn start_module_value(&mut self, type_name: &[u8], size: usize) {
        if !self.is_for_redis_json(type_name) {
            return self.length(ModuleType::RUSSET.0);
        }

        self.length(ModuleType::JSON_TEXT.0);
        self.buffer.push(module_opcode::STRING);
        self.length(size as u64);
    }

    pub(super) fn module_chunk(&mut self, type_name: &[u8], bytes: &[u8], is_last: bool) {
        // RedisJSON has a document as one string, which the chunks add up to.
        if self.is_for_redis_json(type_name) {
            self.buffer.extend_from_slice(bytes);
        } else {
            self.module_string(type_name);
            self.module_string(bytes);
        }

        if is_last {
            self.buffer.push(module_opcode::EOF);
        }
    }

    fn is_for_redis_json(&self, type_name: &[u8]) -> bool {
        self.json_format == JsonFormat::RedisJson && type_name == JSON_TYPE_NAME.as_bytes()
    }

    fn module_string(&mut self, bytes: &[u8]) {
        self.buffer.push(module_opcode::STRING);
        self.string(bytes);
    }
}
