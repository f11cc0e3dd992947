//! A scalable Bloom filter, after Almeida and others: when one layer is full, a larger and stricter one
//! is added. An item's bits are in as few blocks of a layer as will do, after Putze and others, and a
//! command reads only the header and those blocks.
//!
//! The value is the header and then each layer's bits. The header is five little-endian numbers of 64
//! bits: the format, the error rate, the first capacity, the expansion, and how many items were added.
//! Every layer follows from those, so nothing here may change within a format.

use std::f64::consts::LN_2;

use russet_module::{Outcome, Value};
use xxhash_rust::xxh3::xxh3_128_with_seed;

const FORMAT: u64 = 1;
const HEADER: u64 = 40;
const COUNT_OFFSET: u64 = 32;
/// The bytes of a block, and the most bits that an item has in one.
const BLOCK: usize = 64;
/// Where a block lies, and its bits.
type Block = (u64, [u8; BLOCK]);
const BITS_IN_BLOCK: u64 = 8;
/// Past this, a filter is refused before its size could overflow.
const MAX_BITS: f64 = (1u64 << 50) as f64;
const DAMAGED: &str = "ERR the filter is damaged, or is from a later version";

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub(crate) error_rate: f64,
    pub(crate) capacity: u64,
    /// How many times larger each layer is than the last, or 0 for only one.
    pub(crate) expansion: u64,
}

#[derive(Clone, Copy)]
struct Layer {
    offset: u64,
    blocks: u64,
    hashes: u64,
    capacity: u64,
    error_rate: f64,
}

impl Layer {
    fn new(offset: u64, capacity: u64, error_rate: f64) -> Option<Self> {
        let hashes = -error_rate.log2();
        // Blocks fill unevenly, which the spare bits make up for.
        let bits = capacity as f64 * hashes / LN_2 * 1.07 + 64.0;
        let (blocks, hashes) =
            ((bits as u64).div_ceil(BLOCK as u64 * 8), (hashes.round() as u64).max(1));
        (bits < MAX_BITS).then_some(Self { offset, blocks, hashes, capacity, error_rate })
    }

    fn end(self) -> u64 {
        self.offset + self.blocks * BLOCK as u64
    }

    /// The offset of each of an item's blocks, and its bits there.
    fn places(self, item: &[u8]) -> impl Iterator<Item = (u64, [u8; BLOCK])> {
        (0..self.hashes).step_by(BITS_IN_BLOCK as usize).map(move |done| {
            let (hash, mut mask) = (xxh3_128_with_seed(item, self.offset + done), [0; BLOCK]);
            for index in 0..BITS_IN_BLOCK.min(self.hashes - done) {
                let bit = (hash >> (9 * index)) as usize % (BLOCK * 8);
                mask[bit / 8] |= 1 << (bit % 8);
            }
            (self.offset + (hash >> (9 * BITS_IN_BLOCK)) as u64 % self.blocks * BLOCK as u64, mask)
        })
    }
}

pub(crate) struct Filter<'a> {
    value: Value<'a>,
    pub(crate) settings: Settings,
    pub(crate) count: u64,
    /// There is always one.
    layers: Vec<Layer>,
}

impl<'a> Filter<'a> {
    /// Reads a value's header. Given settings, it makes a filter if there is none.
    pub(crate) fn open(mut value: Value<'a>, fallback: Option<Settings>) -> Outcome<Option<Self>> {
        let Some((size, header)) = value.read(std::iter::once(0..HEADER))? else {
            return fallback.map(|settings| Self::create(value, settings)).transpose();
        };
        let fields =
            <[_; 5]>::try_from(header.as_chunks().0).map_err(|_| DAMAGED)?.map(u64::from_le_bytes);
        let [FORMAT, error_rate, capacity @ 1..=u64::MAX, expansion, count] = fields else {
            return Err(DAMAGED.into());
        };
        let settings = Settings { error_rate: f64::from_bits(error_rate), capacity, expansion };
        let mut filter = Self { value, settings, count, layers: Vec::new() };
        while filter.size() < size || filter.layers.is_empty() {
            filter.layers.push(filter.next_layer().ok_or(DAMAGED)?);
        }
        if filter.size() == size { Ok(Some(filter)) } else { Err(DAMAGED.into()) }
    }

    fn create(value: Value<'a>, settings: Settings) -> Outcome<Self> {
        let mut filter = Self { value, settings, count: 0, layers: Vec::new() };
        filter.layers.push(filter.next_layer().ok_or("ERR the filter would be too large")?);
        let header =
            [FORMAT, settings.error_rate.to_bits(), settings.capacity, settings.expansion, 0];
        filter.value.write(filter.size(), [(0, header.map(u64::to_le_bytes).as_flattened())])?;
        Ok(filter)
    }

    /// The layers' error rates are in the ratios 1/2, 1/6, 1/12 and so on, which add up to the filter's.
    /// They fall slowly, so there may be many.
    fn next_layer(&self) -> Option<Layer> {
        let (Settings { error_rate, capacity, expansion }, index) =
            (self.settings, self.layers.len() as f64);
        let share = if expansion == 0 { 1.0 } else { 1.0 / ((index + 1.0) * (index + 2.0)) };
        let capacity = self
            .layers
            .last()
            .map_or(Some(capacity), |last| last.capacity.checked_mul(expansion))?;
        Layer::new(self.size(), capacity, error_rate * share)
            .filter(|it| it.capacity > 0 && it.error_rate < 1.0)
    }

    pub(crate) fn size(&self) -> u64 {
        self.layers.last().map_or(HEADER, |last| last.end())
    }

    pub(crate) fn capacity(&self) -> u64 {
        self.layers.iter().map(|layer| layer.capacity).sum()
    }

    pub(crate) fn layer_count(&self) -> usize {
        self.layers.len()
    }

    /// The blocks of the last layer with an item's bits set, unless some layer has them set already.
    fn probe(&mut self, item: &[u8]) -> Outcome<Option<Vec<Block>>> {
        let mut places = Vec::from_iter(self.layers.iter().flat_map(|layer| layer.places(item)));
        let (_, bytes) = self
            .value
            .read(places.iter().map(|&(offset, _)| offset..offset + BLOCK as u64))?
            .ok_or(DAMAGED)?;
        let (blocks, mut span) = (bytes.as_chunks::<BLOCK>().0, 0..0);
        for index in 0..places.len() {
            // In a small layer, an item may come to the same block twice.
            let earlier = places[..index].iter().rfind(|(offset, _)| *offset == places[index].0);
            let base = earlier.map_or(blocks[index], |(_, block)| *block);
            places[index].1.iter_mut().zip(base).for_each(|(mask, byte)| *mask |= byte);
        }
        for layer in &self.layers {
            span = span.end..span.end + layer.hashes.div_ceil(BITS_IN_BLOCK) as usize;
            if span.clone().all(|index| places[index].1 == blocks[index]) {
                return Ok(None);
            }
        }
        places.drain(..span.start);
        Ok(Some(places))
    }

    pub(crate) fn contains(&mut self, item: &[u8]) -> Outcome<bool> {
        Ok(self.probe(item)?.is_none())
    }

    /// Returns whether it seemed to be new.
    pub(crate) fn add(&mut self, item: &[u8]) -> Outcome<bool> {
        let Some(blocks) = self.probe(item)? else { return Ok(false) };
        if self.count >= self.capacity() {
            let layer = self.next_layer().ok_or(if self.settings.expansion == 0 {
                "ERR non scaling filter is full"
            } else {
                "ERR the filter would be too large"
            })?;
            self.value.write(layer.end(), None::<(_, [u8; 0])>)?;
            self.layers.push(layer);
            return self.add(item);
        }
        self.count += 1;
        let (count, patches) =
            (self.count.to_le_bytes(), blocks.iter().map(|(offset, block)| (*offset, &block[..])));
        self.value.write(self.size(), patches.chain([(COUNT_OFFSET, &count[..])])).map(|()| true)
    }
}
