//! `SORT`: ordering the elements of a list, set or sorted set, by themselves or by other keys.

mod pattern;

use std::ops::Range;

use russet_command::option_positions;
use russet_store::{Collection, Entry, List, Scalar, Set, SortedSet, Sorter};
use russet_text::double;

use self::pattern::{SortPattern, check_allowed, look_up};
use crate::collection::MAX_ITEMS_PER_COMMAND;
use crate::collection::copies::Copies;
use crate::prelude::*;
use crate::variants::{SortOrder, Writability};

const SORTSTORE_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::List, "sortstore");

/// The position at which the options of `SORT` start.
const FIRST_OPTION: usize = 2;

const WEIGHT_NOT_NUMBER: Error =
    Error::new("ERR One or more scores can't be converted into double");

const CATEGORIES: &[Categories] = &[
    Categories::SET,
    Categories::SORTEDSET,
    Categories::LIST,
    Categories::DANGEROUS,
];
const SOURCE: KeySpec = KeySpec::at(1, &[RO, ACCESS]);

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("sort", -2, sort)
        .flags(&[WRITE, DENYOOM])
        .categories(CATEGORIES)
        .keys(&[
            SOURCE,
            KeySpec::unknown(&[RO, ACCESS]),
            KeySpec::unknown(&[OW, UPDATE]),
        ])
        .key_finder(sort_keys)
        .since("1.0.0")
        .syntax(
            "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] \
             [ALPHA] [STORE destination]",
        )
        .summary("Sorts the elements of a list, set or sorted set."),
    Command::data("sort_ro", -2, sort_ro)
        .flags(&[READONLY])
        .categories(CATEGORIES)
        .keys(&[SOURCE, KeySpec::unknown(&[RO, ACCESS])])
        .since("7.0.0")
        .syntax(
            "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] \
             [ALPHA]",
        )
        .summary("Sorts the elements of a list, set or sorted set, and cannot store the result."),
];

/// The source, and the key after the last `STORE`, which is the only one written.
fn sort_keys(args: Args) -> Vec<(usize, KeyFlags)> {
    const OPERANDS: &[(&str, usize)] = &[("BY", 1), ("GET", 1), ("LIMIT", 2), ("STORE", 1)];
    let store = option_positions(args, FIRST_OPTION, OPERANDS)
        .filter(|&at| args[at].is("STORE"))
        .last();

    let mut keys = vec![(1, SOURCE.flags)];
    if let Some(at) = store {
        keys.push((at + 1, OW | UPDATE));
    }
    keys
}

fn sort(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    run(db, args, reply, Writability::MayWrite)
}

fn sort_ro(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    run(db, args, reply, Writability::ReadOnly)
}

fn run(db: &mut Db, args: Args, reply: &mut Reply, writability: Writability) -> Outcome {
    let request = SortRequest::parse(db, args, writability)?;
    let needs_repeatable_order = request.destination.is_some() || db.is_scripted;

    let (mut elements, is_final) = match db.read_entry(args[1]) {
        Some(entry) => request.read_elements(entry, needs_repeatable_order)?,
        None => (Vec::new(), true),
    };

    // The elements are copied only if other keys are to be read or written meanwhile.
    let by_pattern = request.by_pattern.filter(|_| !is_final);
    if !is_final && by_pattern.is_none() {
        elements = request.sort(&elements, &|index| Some(elements[index]))?;
    }
    if by_pattern.is_none() && request.get_patterns.is_empty() && request.destination.is_none() {
        return reply.send_all(Aggregate::Array, elements);
    }

    let mut copies = Copies::with_capacity(elements.len());
    for element in elements {
        copies.push(Some(element));
    }
    let mut elements = Vec::with_capacity(copies.len());
    elements.extend(copies.iter().flatten());

    if let Some(pattern) = by_pattern {
        let weights = look_up(db, &[pattern], &elements);
        elements = request.sort(&elements, &|index| weights.get(index))?;
    }

    if request.get_patterns.is_empty() {
        return request.finish(db, elements.into_iter().map(Some), reply);
    }
    let values = look_up(db, &request.get_patterns, &elements);
    request.finish(db, values.iter(), reply)
}

#[derive(Default)]
struct SortRequest<'a> {
    by_pattern: Option<SortPattern<'a>>,
    /// Whether a `BY` had no star, and so gives every element the same weight.
    skips_sorting: bool,
    order: SortOrder,
    is_alphabetic: bool,
    /// How many elements `LIMIT` skips.
    offset: usize,
    /// How many elements `LIMIT` takes, if not all.
    count: Option<usize>,
    get_patterns: Vec<SortPattern<'a>>,
    destination: Option<&'a [u8]>,
}

impl<'a> SortRequest<'a> {
    fn parse(db: &Db, args: Args<'a>, writability: Writability) -> Result<Self, Error> {
        let key = args[1];
        let mut request = Self::default();
        let mut options = Options(&args[FIRST_OPTION..]);

        while let Some(option) = options.next() {
            match &*option.keyword() {
                b"ASC" => request.order = SortOrder::Ascending,
                b"DESC" => request.order = SortOrder::Descending,
                b"ALPHA" => request.is_alphabetic = true,
                b"LIMIT" => {
                    let (offset, count) = options.two_integers()?;
                    request.offset = usize::try_from(offset.max(0)).unwrap_or(usize::MAX);
                    request.count = usize::try_from(count).ok();
                }
                b"BY" => {
                    let pattern = options.value()?;
                    if pattern.contains(&b'*') {
                        check_allowed(db, key, "BY", pattern)?;
                    } else {
                        request.skips_sorting = true;
                    }
                    request.by_pattern = Some(SortPattern::parse(pattern));
                }
                b"GET" => {
                    let pattern = options.value()?;
                    check_allowed(db, key, "GET", pattern)?;
                    request.get_patterns.push(SortPattern::parse(pattern));
                }
                b"STORE" if writability == Writability::MayWrite => {
                    request.destination = Some(options.value()?);
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(request)
    }

    /// The positions that `LIMIT` leaves among `len` elements.
    fn positions(&self, len: usize) -> Range<usize> {
        let start = self.offset.min(len);
        start..start + self.count.unwrap_or(len).min(len - start)
    }

    /// A key's elements. If they need no weights, these are only those that are asked for, in their
    /// order, which the second result then says.
    fn read_elements<'e>(
        &self,
        entry: Entry<'e>,
        needs_repeatable_order: bool,
    ) -> Result<(Vec<Scalar<'e>>, bool), Error> {
        let source = SortSource::of(entry)?;
        let len = source.len();
        if !self.skips_sorting {
            return Ok((source.read(0..len), false));
        }

        // A set has no order of its own, but what is stored or given to a script must have one.
        let positions = self.positions(len);
        let is_set = matches!(source, SortSource::Set(_));
        if is_set && needs_repeatable_order {
            let elements = source.read(0..len);
            let sorter = Sorter {
                number: None,
                text: Some(&|index| Some(elements[index])),
                is_descending: self.order.is_descending(),
            };
            return Ok((self.select(&elements, sorter), true));
        }

        if is_set || !self.order.is_descending() {
            return Ok((source.read(positions), true));
        }
        let mut elements = source.read(len - positions.end..len - positions.start);
        elements.reverse();
        Ok((elements, true))
    }

    /// The elements that are asked for, in the order of their weights.
    fn sort<'e, 'w>(
        &self,
        elements: &[Scalar<'e>],
        weight: &dyn Fn(usize) -> Option<Scalar<'w>>,
    ) -> Result<Vec<Scalar<'e>>, Error> {
        let is_descending = self.order.is_descending();

        // A missing text comes before any other, and equal texts stay as they were.
        if self.is_alphabetic {
            let sorter = Sorter {
                number: None,
                text: Some(&|index| weight(index)),
                is_descending,
            };
            return Ok(self.select(elements, sorter));
        }

        // A missing number counts as zero, and equal numbers are ordered by their elements.
        let mut numbers = Vec::with_capacity(elements.len());
        for index in 0..elements.len() {
            numbers.push(match weight(index) {
                Some(Scalar::Integer(number)) => number as f64,
                Some(Scalar::Text(text)) => double::parse_lenient(text).ok_or(WEIGHT_NOT_NUMBER)?,
                None => 0.0,
            });
        }
        let sorter = Sorter {
            number: Some(&|index| numbers[index]),
            text: Some(&|index| Some(elements[index])),
            is_descending,
        };
        Ok(self.select(elements, sorter))
    }

    /// The elements that `LIMIT` leaves once all are in order.
    fn select<'e>(&self, elements: &[Scalar<'e>], sorter: Sorter) -> Vec<Scalar<'e>> {
        let indices = sorter.sort(elements.len(), self.positions(elements.len()));
        indices.map(|index| elements[index]).collect()
    }

    /// Sends the result, or stores it and sends its length.
    fn finish<'v>(
        &self,
        db: &mut Db,
        values: impl Iterator<Item = Option<Scalar<'v>>>,
        reply: &mut Reply,
    ) -> Outcome {
        let Some(destination) = self.destination else {
            return reply.send_all(Aggregate::Array, values);
        };

        // A missing value is stored as an empty string.
        let elements = Vec::from_iter(values.map(|value| value.unwrap_or(Scalar::Text(b""))));
        self.store(db, destination, &elements);
        reply.send(elements.len())
    }

    /// Replaces any value with a list.
    fn store(&self, db: &mut Db, destination: &[u8], elements: &[Scalar]) {
        let mut list = db.replace::<List>(destination, SORTSTORE_EVENT, Lifetime::Forever);
        list.extend(elements);
        list.change_count = Some(elements.len().max(1) as u64);
        drop(list);

        // Patterns may lead to fields that have expired, and ties to an order that is this
        // server's own, so the result is propagated.
        if self.by_pattern.is_some() || !self.get_patterns.is_empty() {
            db.propagate_as(|feed| {
                feed.push(&[b"DEL", destination]);
                for batch in elements.chunks(MAX_ITEMS_PER_COMMAND) {
                    let words = Vec::from_iter(batch.iter().map(|element| element.bytes()));
                    let words = Vec::from_iter(words.iter().map(|word| &**word));
                    feed.push_list(&[b"RPUSH", destination], &words);
                }
            });
        }
    }
}

/// The value that is sorted.
#[derive(Clone, Copy)]
enum SortSource<'a> {
    List(List<'a>),
    Set(Set<'a>),
    SortedSet(SortedSet<'a>),
}

impl<'a> SortSource<'a> {
    fn of(entry: Entry<'a>) -> Result<Self, Error> {
        let list = entry.view().map(Self::List);
        list.or_else(|| entry.view().map(Self::Set))
            .or_else(|| entry.view().map(Self::SortedSet))
            .ok_or(Error::WRONG_TYPE)
    }

    fn len(self) -> usize {
        match self {
            Self::List(list) => list.count(),
            Self::Set(set) => set.count(),
            Self::SortedSet(set) => set.count(),
        }
    }

    /// The elements at some positions in the value's own order.
    fn read(self, positions: Range<usize>) -> Vec<Scalar<'a>> {
        let mut elements = Vec::with_capacity(positions.len());
        match self {
            Self::List(list) => elements.extend(list.range(positions)),
            Self::Set(set) => {
                elements.extend(set.items().take(positions.end).skip(positions.start))
            }
            Self::SortedSet(set) => {
                elements.extend(set.range(positions, false).map(|(member, _)| member));
            }
        }
        elements
    }
}
