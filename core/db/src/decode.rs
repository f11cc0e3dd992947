//! Making the store's values from the items that an RDB file or a payload is read as.

use russet_codec::{self as codec, Item, Key};
use russet_store::{
    BlobMut, Cell, ConsumerGroup, Edit, HashMut, Kind, ListMut, Scalar, SetMut, SortedSetMut,
    StoredField, StrMut, StreamEntries, StreamMetadata, StreamMut,
};
use russet_text::words::show;

use crate::Db;
use crate::headroom::IS_NARROW;

/// Why an item cannot be added. The texts follow the name of the file that has the item.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ItemError {
    #[error("it uses database {0}; raise the option 'databases' above that")]
    NoSuchDatabase(u64),
    #[error("it does not fit the 4 GiB of a WebAssembly engine")]
    NoHeadroom,
    #[error("a library is not a value")]
    Library,
    #[error("key {key} appears twice")]
    DuplicateKey { key: String },
    #[error("key {key} holds {item} twice")]
    DuplicateItem { key: String, item: String },
}

impl Db {
    /// Adds an item to its key's value, unless the key has expired. Fields that have are left out.
    pub(crate) fn add_item(
        &mut self,
        database: usize,
        key: &Key,
        item: Item,
    ) -> Result<(), ItemError> {
        if self.has_passed(key.deadline) {
            return Ok(());
        }

        let live_fields;
        let item = match item {
            Item::Fields(fields)
                if fields
                    .iter()
                    .any(|field| self.has_passed(field.expire_time)) =>
            {
                let is_live = |field: &codec::Field| !self.has_passed(field.expire_time);
                live_fields = Vec::from_iter(fields.iter().copied().filter(is_live));
                Item::Fields(&live_fields)
            }
            item => item,
        };
        if item.count() == 0 {
            return Ok(());
        }
        if IS_NARROW && !self.headroom().allows(key.name.len() + item.size()) {
            return Err(ItemError::NoHeadroom);
        }

        let mut rng = self.rng();
        let cell = self.open_for_item(database, key, kind_of(item)?)?;
        add(cell, item, &mut rng).map_err(|repeated| ItemError::DuplicateItem {
            key: show(&key.name),
            item: show(&repeated.bytes()),
        })
    }

    /// Opens the value that a key's earlier items have begun, or begins one.
    #[inline]
    fn open_for_item(
        &mut self,
        database: usize,
        key: &Key,
        kind: Kind,
    ) -> Result<Cell<'_>, ItemError> {
        match self.keyspace.find(database, &key.name) {
            Ok(place) if !key.is_new && self.keyspace.entry(place).kind() == kind => {
                Ok(self.keyspace.edit(place))
            }
            Ok(_) => Err(ItemError::DuplicateKey {
                key: show(&key.name),
            }),
            Err(vacancy) => {
                let mut cell = self.keyspace.create(vacancy, kind, self.fresh_stamp);
                cell.set_deadline(key.deadline);
                Ok(cell)
            }
        }
    }
}

/// The kind of value that has such an item.
fn kind_of(item: Item) -> Result<Kind, ItemError> {
    let kind = match item {
        Item::Library(_) => return Err(ItemError::Library),
        Item::String(_) => Kind::String,
        Item::Elements(_) => Kind::List,
        Item::Members(_) => Kind::Set,
        Item::Fields(_) => Kind::Hash,
        Item::Scored(_) => Kind::SortedSet,
        Item::StreamNode(_) | Item::StreamSummary(_) | Item::ConsumerGroup(_) => Kind::Stream,
        Item::Chunk(..) => Kind::Module,
    };
    Ok(kind)
}

/// Adds an item to a value of its kind. The error is a name that the value has twice.
fn add<'a>(cell: Cell, item: Item<'a>, rng: &mut fastrand::Rng) -> Result<(), Scalar<'a>> {
    match item {
        Item::Members(members) => SetMut::new(cell).extend(members, rng)?,
        Item::Scored(members) => SortedSetMut::new(cell).extend(members, rng)?,
        Item::Fields(fields) => add_fields(HashMut::new(cell), fields)?,
        Item::ConsumerGroup(saved) => {
            let mut stream = StreamMut::new(cell);
            let group = consumer_group(saved, stream.view().entries);
            if !stream.add_group(&saved.name, group) {
                return Err(Scalar::Text(&saved.name));
            }
        }

        // The other items have no names.
        Item::Library(_) => {}
        Item::String(text) => StrMut::new(cell).set(text),
        Item::Elements(elements) => ListMut::new(cell).extend(elements),
        Item::StreamNode(node) => {
            let entries = node.entries().map(|entry| (entry.id, entry.fields));
            StreamMut::new(cell).push_node(entries);
        }
        Item::StreamSummary(summary) => StreamMut::new(cell).set_metadata(StreamMetadata {
            last_id: summary.last_id,
            max_deleted: summary.max_deleted,
            added: summary.added,
        }),
        Item::Chunk(type_name, bytes, _) => {
            let mut blob = BlobMut::new(cell);
            let offset = blob.view().size();
            blob.resize(type_name, offset + bytes.len());
            blob.write(offset, bytes);
        }
    }
    Ok(())
}

fn add_fields<'a>(mut hash: HashMut, fields: &[codec::Field<'a>]) -> Result<(), Scalar<'a>> {
    let to_stored = |field: &codec::Field<'a>| StoredField {
        name: field.name,
        value: field.value,
        deadline: field.expire_time,
    };
    let stored: Vec<StoredField> = fields.iter().map(to_stored).collect();

    match hash.set_all(&stored).first_replacing {
        Some(position) => Err(fields[position].name),
        None => Ok(()),
    }
}

fn consumer_group(saved: &codec::ConsumerGroup, entries: StreamEntries) -> ConsumerGroup {
    // A negative count is one that is not known, and an old file has none at all.
    let entries_read = match saved.entries_read {
        Some(count) => u64::try_from(count).ok(),
        None => entries.added_up_to(saved.last_id),
    };

    let mut group = ConsumerGroup::new(saved.last_id, entries_read);
    let mut owners: Vec<&[u8]> = vec![&[]; saved.pending_entries.len()];
    for consumer in &saved.consumers {
        group.consumer(&consumer.name, consumer.seen_at).active_at = consumer.active_at;
        for &index in &consumer.pending {
            owners[index] = &consumer.name;
        }
    }

    // Pending entries that are added in the order of their IDs leave no room spare.
    for (delivery, owner) in saved.pending_entries.iter().zip(owners) {
        group.deliver(delivery.id, owner, delivery.time, delivery.count);
    }
    group
}
