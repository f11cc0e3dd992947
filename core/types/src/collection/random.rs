//! Choosing items at random, for `SPOP`, `SRANDMEMBER`, `HRANDFIELD` and `ZRANDMEMBER`.

use fastrand::Rng;
use russet_store::{Collection, MemberIndex, View};

use crate::prelude::*;

/// A collection of up to this many items may have to be read from its start for a draw.
const MAX_SMALL_LEN: usize = 512;
/// A collection is sampled by drawing only if it has this many items for each that is wanted.
const MIN_ITEMS_PER_DRAW: usize = 8;
/// A draw from a packed collection reads half of it, so more than this many are not worth while.
const MAX_SLOW_DRAWS: usize = 2;
/// Up to this many items are told apart by comparing each with all the others.
const MAX_COMPARED_ITEMS: usize = 12;

/// The most bytes of a reply that repeats items as often as the client asks.
const MAX_REPEATING_REPLY_BYTES: usize = 512 << 20;
/// The bytes that the shortest item, an empty string, takes in a reply.
const MIN_ITEM_BYTES: usize = b"$0\r\n\r\n".len();

const OUT_OF_RANGE: Error = Error::new("ERR value is out of range");

/// Distinct items at random: `count` of them, or all that there are.
pub(crate) fn sample<C: Collection>(collection: C, count: usize, rng: &mut Rng) -> Vec<C::Item> {
    let len = collection.count();

    // Drawing until enough differ is quicker only for a small part of a collection.
    if count <= len / MIN_ITEMS_PER_DRAW && has_quick_draws(collection) {
        sample_by_drawing(collection, count, rng)
    } else {
        sample_in_one_pass(collection, count.min(len), rng)
    }
}

fn has_quick_draws(collection: impl Collection) -> bool {
    collection.is_indexed() || collection.count() > MAX_SMALL_LEN
}

/// Selection sampling: each item is taken with the chance of those wanted among those left.
fn sample_in_one_pass<C: Collection>(collection: C, count: usize, rng: &mut Rng) -> Vec<C::Item> {
    let mut chosen = Vec::with_capacity(count);
    let mut items_left = collection.count() as u64;

    for item in collection.items() {
        let still_wanted = (count - chosen.len()) as u64;
        if still_wanted == 0 {
            break;
        }
        if rng.u64(..items_left) < still_wanted {
            chosen.push(item);
        }
        items_left -= 1;
    }
    chosen
}

/// Draws until `count` items differ. The collection must have several times that many.
fn sample_by_drawing<C: Collection>(collection: C, count: usize, rng: &mut Rng) -> Vec<C::Item> {
    let mut chosen = Vec::with_capacity(count);
    let mut names = (count > MAX_COMPARED_ITEMS).then(|| MemberIndex::new(count, rng));

    while chosen.len() < count
        && let Some(item) = collection.random(rng)
    {
        let name = C::name(&item);
        let is_new = match &mut names {
            Some(names) => names.add_hash_of(name),
            None => chosen.iter().all(|other| C::name(other) != name),
        };
        if is_new {
            chosen.push(item);
        }
    }
    chosen
}

/// Runs `SRANDMEMBER`, `HRANDFIELD` or `ZRANDMEMBER`.
///
/// `value_option` is the command's `WITHVALUES` or `WITHSCORES`, if it has one. When that is given,
/// each name is followed by what `put_value` writes.
pub(crate) fn send_random_items<'a, C: Collection + View<'a>>(
    db: &'a mut Db,
    args: Args,
    reply: &mut Reply,
    value_option: Option<&str>,
    put_value: impl Fn(&mut Reply, C::Item) -> &mut Reply,
) -> Outcome {
    let mut rng = db.rng();

    if let [_, key] = args {
        let collection = db.read::<C>(key)?;
        let item = collection.and_then(|collection| collection.random(&mut rng));
        return reply.send(item.as_ref().map(C::name));
    }

    let request = RandomRequest::parse(&args[2..], value_option)?;
    let Some(collection) = db.read::<C>(args[1])? else {
        return reply.send_empty(Aggregate::Array);
    };

    let put_item = |reply: &mut Reply, item: C::Item| {
        if request.with_values {
            reply.pair().put(C::name(&item));
            put_value(reply, item);
        } else {
            reply.put(C::name(&item));
        }
    };

    if request.may_repeat {
        return send_with_repeats(collection, &request, &mut rng, reply, put_item);
    }

    let items = sample(collection, request.count, &mut rng);
    reply.begin(request.aggregate(), items.len());
    for item in items {
        put_item(reply, item);
    }
    Ok(())
}

/// Sends exactly as many items as were asked for, each drawn on its own.
fn send_with_repeats<C: Collection>(
    collection: C,
    request: &RandomRequest,
    rng: &mut Rng,
    reply: &mut Reply,
    put_item: impl Fn(&mut Reply, C::Item),
) -> Outcome {
    if request.count > MAX_REPEATING_REPLY_BYTES / MIN_ITEM_BYTES {
        return Err(OUT_OF_RANGE);
    }

    // With many draws or slow ones, it pays to list the items once and draw from the list.
    let mut listed = Vec::new();
    let len = collection.count();
    if request.count > len || (request.count > MAX_SLOW_DRAWS && !has_quick_draws(collection)) {
        listed.reserve_exact(len);
        listed.extend(collection.items());
    }

    reply.begin(request.aggregate(), request.count);
    let start = reply.mark();
    for _ in 0..request.count {
        let drawn = if listed.is_empty() {
            collection.random(rng)
        } else {
            rng.choice(&listed).copied()
        };
        if let Some(item) = drawn {
            put_item(reply, item);
        }

        if reply.written_since(start) > MAX_REPEATING_REPLY_BYTES {
            return Err(OUT_OF_RANGE);
        }
    }
    Ok(())
}

/// A request for a number of items at random.
struct RandomRequest {
    count: usize,
    /// Whether the count was negative, which lets an item come more than once.
    may_repeat: bool,
    with_values: bool,
}

impl RandomRequest {
    /// Parses `count [value_option]`.
    fn parse(words: Args, value_option: Option<&str>) -> Result<Self, Error> {
        if value_option.is_none() && words.len() > 1 {
            return Err(Error::SYNTAX);
        }

        let count = words[0].integer_in(-i64::MAX..=i64::MAX)?;
        let with_values = match words[1..] {
            [] => false,
            [word] if value_option.is_some_and(|option| word.is(option)) => true,
            _ => return Err(Error::SYNTAX),
        };

        // With values, a RESP2 reply has two elements for each item.
        if with_values && count.checked_mul(2).is_none() {
            return Err(OUT_OF_RANGE);
        }

        Ok(Self {
            count: usize::try_from(count.unsigned_abs()).unwrap_or(usize::MAX),
            may_repeat: count < 0,
            with_values,
        })
    }

    fn aggregate(&self) -> Aggregate {
        if self.with_values {
            Aggregate::Pairs
        } else {
            Aggregate::Array
        }
    }
}
