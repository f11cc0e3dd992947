//! Reading an RDB file that arrives in pieces.
//!
//! The file is read in steps: the header, one record, or one part of a value. A step has no effect
//! until all its bytes are there, so one that runs out is simply tried again with more. Only the
//! bytes of that one step are kept, however large the value that it belongs to.

mod json_tree;
mod layout;
mod module;
mod payload;
mod stream;
mod stream_node;
mod value;

use module::AuxStart;
pub use payload::Payload;
use russet_text::words::show;
use value::{Dialect, ValueEncoding, ValueReader};

use crate::checksum::Checksum;
use crate::error::{Error, ReadFault, Unsupported};
use crate::format::{aux_field, header, opcode};
use crate::input::RdbInput;
use crate::item::{Item, ReplicationPosition, SlotImport};
use crate::module_type::ModuleType;
use crate::omission::Omission;
use crate::pending::PendingInput;

/// The first version of RDB whose files end in a checksum.
const FIRST_VERSION_WITH_CHECKSUM: u32 = 5;

/// For how many databases, from the first, the reader remembers the size that the file gave.
const REMEMBERED_DATABASES: usize = 16;

/// How many characters a replication ID has.
const REPLICATION_ID_LEN: usize = 40;

const MILLIS_PER_SECOND: i64 = 1000;

/// The key that an item belongs to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Key {
    /// The number of the key's database.
    pub database: u64,
    /// The key's name.
    pub name: Vec<u8>,
    /// The key's expire time, in milliseconds since 1970.
    pub deadline: Option<i64>,
    /// Whether the item is the key's first. An empty collection has none, and is passed over.
    pub is_new: bool,
    /// How many keys the file has said that the database has, which may be wrong, or 0.
    pub expected: u64,
}

impl Key {
    /// Makes `other` a copy of this key, and reuses the memory of its name.
    #[inline]
    pub fn copy_into(&self, other: &mut Self) {
        let mut name = std::mem::take(&mut other.name);
        name.clone_from(&self.name);
        *other = Self { name, ..*self };
    }
}

/// Takes each item of a file, or says why it will not.
pub type Sink<'a> = dyn FnMut(&Key, Item) -> Result<(), String> + 'a;

/// Takes each item of one value.
type Emit<'a> = dyn FnMut(Item) -> Result<(), ReadFault> + 'a;

#[inline]
fn deliver(key: &mut Key, item: Item, sink: &mut Sink) -> Result<(), ReadFault> {
    sink(key, item).map_err(ReadFault::Refused)?;
    key.is_new = false;
    Ok(())
}

/// What the reader expects next.
enum RdbSection {
    Header,
    /// A key, or a record that starts with an opcode.
    Record,
    /// The next part of a value, or a record if the value has ended.
    Value(ValueReader),
    /// The next field of a module's auxiliary record, which is being passed over.
    ModuleRecord,
    Checksum,
    Done,
}

/// The auxiliary fields about replication, as the file has them.
#[derive(Default)]
struct ReplicationFields {
    id: Option<String>,
    offset: Option<String>,
    database: Option<String>,
}

impl ReplicationFields {
    /// Where the value of the field that has this name is kept, if it is about replication.
    fn by_name(&mut self, name: &[u8]) -> Option<&mut Option<String>> {
        match str::from_utf8(name).ok()? {
            aux_field::REPLICATION_ID => Some(&mut self.id),
            aux_field::REPLICATION_OFFSET => Some(&mut self.offset),
            aux_field::REPLICATION_DATABASE => Some(&mut self.database),
            _ => None,
        }
    }

    /// The replication ID and offset, if both are there and valid.
    fn id_and_offset(&self) -> Option<(String, u64)> {
        let id = self.id.as_ref()?;
        if id.len() != REPLICATION_ID_LEN || !id.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return None;
        }

        let offset: i64 = self.offset.as_ref()?.parse().ok()?;
        Some((id.clone(), offset.try_into().ok()?))
    }

    fn database(&self) -> Option<usize> {
        self.database.as_ref()?.parse().ok()
    }
}

/// Reads an RDB file of any version, from Redis or Valkey.
///
/// Call [`Self::feed`] with each piece of the file, and then [`Self::finish`].
pub struct Reader {
    section: RdbSection,
    /// The bytes of a step that is not yet complete.
    pending: PendingInput,
    /// Where in the file the next step starts.
    offset: u64,
    /// The checksum of the steps so far, if the file's is to be verified.
    checksum: Option<Checksum>,
    header: String,
    version: u32,
    dialect: Dialect,
    key: Key,
    /// The expire time of the key that comes next.
    next_expire_time: Option<i64>,
    /// How many keys the file has said that each database has, since it may select one again.
    database_sizes: [u64; REMEMBERED_DATABASES],
    replication: ReplicationFields,
    skips_unknown_modules: bool,
    /// What has been passed over, and not yet taken by the caller.
    omissions: Vec<Omission>,
    slot_imports: Vec<SlotImport>,
    has_redis_json: bool,
}

impl Reader {
    /// Starts a file. `verifies` says whether its checksum must be right.
    pub fn new(verifies: bool) -> Self {
        Self {
            section: RdbSection::Header,
            pending: PendingInput::default(),
            offset: 0,
            checksum: verifies.then(Checksum::default),
            header: String::new(),
            version: 0,
            dialect: Dialect::Redis,
            key: Key::default(),
            next_expire_time: None,
            database_sizes: [0; REMEMBERED_DATABASES],
            replication: ReplicationFields::default(),
            skips_unknown_modules: false,
            omissions: Vec::new(),
            slot_imports: Vec::new(),
            has_redis_json: false,
        }
    }

    /// Says whether the data of a C module that Russet cannot load is left out, and not refused.
    pub fn skipping_unknown_modules(mut self, skips: bool) -> Self {
        self.skips_unknown_modules = skips;
        self
    }

    /// Takes what has been passed over since the last call.
    pub fn take_omissions(&mut self) -> Vec<Omission> {
        std::mem::take(&mut self.omissions)
    }

    /// Whether a document has come in one of RedisJSON's own forms.
    pub fn has_redis_json(&self) -> bool {
        self.has_redis_json
    }

    /// What the file starts with, such as `REDIS0011`, once that has been read.
    pub fn header(&self) -> &str {
        &self.header
    }

    /// Where in a replication stream the file has said that its data stands.
    pub fn position(&self) -> ReplicationPosition {
        ReplicationPosition {
            history: self.replication.id_and_offset(),
            database: self.replication.database().unwrap_or(0),
            slot_imports: self.slot_imports.clone(),
        }
    }

    /// How many bytes of the file have been read as whole steps.
    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }

    /// Once the file has ended, takes the bytes that were fed after its end.
    pub(crate) fn take_rest(&mut self) -> Option<Vec<u8>> {
        if !self.is_done() {
            return None;
        }
        Some(std::mem::take(&mut self.pending).bytes)
    }

    fn is_done(&self) -> bool {
        matches!(self.section, RdbSection::Done)
    }

    /// Reads the next bytes of the file. After an error, the reader is fit for nothing more.
    pub fn feed(&mut self, bytes: &[u8], sink: &mut Sink) -> Result<(), Error> {
        // Like Redis, this ignores whatever follows the end.
        if self.is_done() {
            return Ok(());
        }

        if self.pending.is_due_before_adding(bytes.len()) {
            self.read_pending(sink)?;
        }
        let appended = self.pending.append(bytes);
        appended.map_err(|cause| self.error(cause))?;

        if self.pending.is_due() {
            self.read_pending(sink)?;
        }
        Ok(())
    }

    /// Reads whatever was put off, and checks that the file was whole.
    pub fn finish(&mut self, sink: &mut Sink) -> Result<(), Error> {
        self.read_pending(sink)?;
        if !self.is_done() {
            return Err(self.error(ReadFault::Truncated));
        }
        Ok(())
    }

    fn error(&self, cause: ReadFault) -> Error {
        Error {
            offset: self.offset,
            cause,
        }
    }

    /// Takes every step whose bytes are all there.
    fn read_pending(&mut self, sink: &mut Sink) -> Result<(), Error> {
        let mut pending = std::mem::take(&mut self.pending);
        let mut input = RdbInput::new(&pending.bytes);

        // Summing is fastest over many bytes at once, so it is put off for as long as it can be.
        let mut summed = 0;
        let mut consumed = 0;
        let outcome = loop {
            if matches!(self.section, RdbSection::Checksum) {
                self.add_to_checksum(&pending.bytes[summed..consumed]);
                summed = consumed;
            }

            match self.step(&mut input, sink) {
                Ok(()) => {}
                Err(ReadFault::Truncated) => break Ok(()),
                Err(cause) => break Err(self.error(cause)),
            }

            let step_end = pending.bytes.len() - input.remaining();
            self.offset += (step_end - consumed) as u64;
            consumed = step_end;
        };
        self.add_to_checksum(&pending.bytes[summed..consumed]);

        pending.consume(consumed);
        self.pending = pending;
        outcome
    }

    fn add_to_checksum(&mut self, bytes: &[u8]) {
        if let Some(checksum) = &mut self.checksum {
            checksum.update(bytes);
        }
    }

    fn step(&mut self, input: &mut RdbInput, sink: &mut Sink) -> Result<(), ReadFault> {
        self.section = match &mut self.section {
            RdbSection::Header => self.read_header(input)?,
            RdbSection::Value(value) if !value.is_done() => {
                return value.read_part(input, &mut |item| deliver(&mut self.key, item, sink));
            }
            RdbSection::Record | RdbSection::Value(_) => self.read_record(input, sink)?,
            RdbSection::ModuleRecord if module::skip_field(input)? => RdbSection::Record,
            RdbSection::ModuleRecord => RdbSection::ModuleRecord,
            RdbSection::Checksum => self.read_checksum(input)?,
            // No further step can ever be complete, which ends the caller's loop.
            RdbSection::Done => return Err(ReadFault::Truncated),
        };
        Ok(())
    }

    fn read_header(&mut self, input: &mut RdbInput) -> Result<RdbSection, ReadFault> {
        let bytes: [u8; header::LEN] = input.array()?;
        self.header = String::from_utf8_lossy(&bytes).into_owned();

        let digits = if let Some(digits) = self.header.strip_prefix(header::VALKEY) {
            self.dialect = Dialect::Valkey;
            digits
        } else {
            let digits = self.header.strip_prefix(header::REDIS);
            digits.ok_or(ReadFault::NotRdb)?
        };

        let Ok(version @ 1..) = digits.parse::<u32>() else {
            return Err(ReadFault::NotRdb);
        };
        self.version = version;
        Ok(RdbSection::Record)
    }

    fn read_record(
        &mut self,
        input: &mut RdbInput,
        sink: &mut Sink,
    ) -> Result<RdbSection, ReadFault> {
        match input.byte()? {
            opcode::EOF if self.version < FIRST_VERSION_WITH_CHECKSUM => {
                return Ok(RdbSection::Done);
            }
            opcode::EOF => return Ok(RdbSection::Checksum),
            opcode::SELECT_DB => self.read_selection(input)?,
            opcode::RESIZE_DB => self.read_database_size(input)?,
            opcode::EXPIRE_TIME_SECONDS => {
                let seconds = i32::from_le_bytes(input.array()?);
                self.next_expire_time = Some(i64::from(seconds) * MILLIS_PER_SECOND);
            }
            opcode::EXPIRE_TIME_MILLIS => self.next_expire_time = Some(input.time()?),
            opcode::AUX => self.read_aux_field(input)?,
            opcode::SLOT_IMPORT if matches!(self.dialect, Dialect::Valkey) => {
                self.read_slot_import(input)?;
            }
            opcode::FUNCTION => {
                let source = input.string()?.decode()?;
                deliver(&mut Key::default(), Item::Library(&source), sink)?;
            }

            // These three are hints, on which no data depends.
            opcode::SLOT_INFO => {
                let _slot = input.length()?;
                let _keys = input.length()?;
                let _expiring_keys = input.length()?;
            }
            opcode::IDLE => {
                let _idle_seconds = input.length()?;
            }
            opcode::FREQUENCY => {
                let _lfu_counter = input.byte()?;
            }

            opcode::FUNCTION_PRE_GA => {
                return Err(ReadFault::Unsupported(Unsupported::PrereleaseFunction));
            }
            opcode::MODULE_AUX => return self.read_module_record(input),
            type_code => return self.read_key(type_code, input),
        }
        Ok(RdbSection::Record)
    }

    fn read_selection(&mut self, input: &mut RdbInput) -> Result<(), ReadFault> {
        self.key.database = input.length()?;

        let size = self.database_sizes.get(self.key.database as usize);
        self.key.expected = size.copied().unwrap_or(0);
        Ok(())
    }

    fn read_database_size(&mut self, input: &mut RdbInput) -> Result<(), ReadFault> {
        let keys = input.length()?;
        let _expiring_keys = input.length()?;

        self.key.expected = keys;
        if let Some(size) = self.database_sizes.get_mut(self.key.database as usize) {
            *size = keys;
        }
        Ok(())
    }

    fn read_aux_field(&mut self, input: &mut RdbInput) -> Result<(), ReadFault> {
        let name = input.string()?;
        let value = input.string()?;

        if let Some(field) = self.replication.by_name(&name.decode()?) {
            *field = Some(String::from_utf8_lossy(&value.decode()?).into_owned());
        }
        Ok(())
    }

    fn read_slot_import(&mut self, input: &mut RdbInput) -> Result<(), ReadFault> {
        let name = input.string()?.decode()?.to_vec();
        let mut ranges = Vec::new();
        for _ in 0..input.length()? {
            let first = input.length()?;
            ranges.push(first..=input.length()?);
        }

        self.slot_imports.push(SlotImport { name, ranges });
        Ok(())
    }

    /// Reads the start of a module's auxiliary record, which is passed over if it may be.
    fn read_module_record(&mut self, input: &mut RdbInput) -> Result<RdbSection, ReadFault> {
        let module_type = ModuleType(input.length()?);

        let omission = match module::read_aux_start(input)? {
            AuxStart::Empty => {
                self.omissions.push(Omission::EmptyRecord(module_type));
                return Ok(RdbSection::Record);
            }
            AuxStart::Data(Some(count)) if module_type.holds_search_indexes() => {
                Omission::SearchIndexes(count)
            }
            AuxStart::Data(_) if self.skips_unknown_modules => Omission::Record(module_type),
            AuxStart::Data(_) => return Err(ReadFault::ModuleRecord(module_type)),
        };
        self.omissions.push(omission);
        Ok(RdbSection::ModuleRecord)
    }

    /// Reads a key's name, and whatever comes before the first part of its value.
    fn read_key(&mut self, type_code: u8, input: &mut RdbInput) -> Result<RdbSection, ReadFault> {
        // An unknown type is reported at once, since what follows it may not be a key.
        let Some(encoding) = ValueEncoding::of_type(type_code, self.dialect) else {
            return Err(ReadFault::UnknownType {
                code: type_code,
                header: self.header.clone(),
            });
        };

        let name = input.string()?;
        let value = ValueReader::start(encoding, input)?;

        name.decode()?.clone_into(&mut self.key.name);
        self.key.deadline = self.next_expire_time.take();
        self.key.is_new = true;

        if let Some(module_type) = value.module_type() {
            self.admit_module_value(module_type)?;
        }
        Ok(RdbSection::Value(value))
    }

    /// Refuses the present key, or notes that it is left out, unless its type can be loaded.
    fn admit_module_value(&mut self, module_type: ModuleType) -> Result<(), ReadFault> {
        if module::is_known(module_type) {
            self.has_redis_json |= module_type != ModuleType::RUSSET;
            return Ok(());
        }

        let key = show(&self.key.name);
        if !self.skips_unknown_modules {
            return Err(ReadFault::ModuleValue { key, module_type });
        }
        self.omissions.push(Omission::Key {
            key,
            database: self.key.database,
            module_type,
        });
        Ok(())
    }

    fn read_checksum(&self, input: &mut RdbInput) -> Result<RdbSection, ReadFault> {
        let stored = input.array()?;
        if stored != Checksum::ABSENT
            && let Some(computed) = &self.checksum
            && computed.to_bytes() != stored
        {
            return Err(ReadFault::Checksum);
        }
        Ok(RdbSection::Done)
    }
}
