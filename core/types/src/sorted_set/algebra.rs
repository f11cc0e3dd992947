//! The commands for the intersection, union and difference of sorted sets.

use fastrand::Rng;
use russet_store::{Scalar, SortedMembers, in_sorted_order};
use russet_text::double;

use super::combine::{self, Operand, ScoreAggregate};
use super::output::{ChangeCount, send_members, store_members};
use crate::collection::NEGATIVE_LIMIT;
use crate::prelude::*;

const BAD_WEIGHT: Error = Error::new("ERR weight value is not a float");

const SOURCES: &[KeySpec] = &[KeySpec::counted(1, &[RO, ACCESS])];
const DESTINATION_AND_SOURCES: &[KeySpec] = &[
    KeySpec::at(1, &[OW, UPDATE]),
    KeySpec::counted(2, &[RO, ACCESS]),
];

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("zdiff", -3, zdiff)
        .flags(&[READONLY])
        .keys(SOURCES)
        .since("6.2.0")
        .syntax("numkeys key [key ...] [WITHSCORES]")
        .summary("Lists the members of the first of some sorted sets that none of the others has."),
    Command::data("zdiffstore", -4, zdiffstore)
        .flags(&[WRITE, DENYOOM])
        .keys(DESTINATION_AND_SOURCES)
        .since("6.2.0")
        .syntax("destination numkeys key [key ...]")
        .summary(
            "Stores the members of the first of some sorted sets that none of the others has.",
        ),
    Command::data("zinter", -3, zinter)
        .flags(&[READONLY])
        .keys(SOURCES)
        .since("6.2.0")
        .syntax(
            "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX>] \
             [WITHSCORES]",
        )
        .summary("Lists the members that all of some sorted sets have."),
    Command::data("zintercard", -3, zintercard)
        .flags(&[READONLY])
        .keys(SOURCES)
        .since("7.0.0")
        .syntax("numkeys key [key ...] [LIMIT limit]")
        .summary("Counts the members that all of some sorted sets have."),
    Command::data("zinterstore", -4, zinterstore)
        .flags(&[WRITE, DENYOOM])
        .keys(DESTINATION_AND_SOURCES)
        .since("2.0.0")
        .syntax(
            "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | \
             MIN | MAX>]",
        )
        .summary("Stores the members that all of some sorted sets have."),
    Command::data("zunion", -3, zunion)
        .flags(&[READONLY])
        .keys(SOURCES)
        .since("6.2.0")
        .syntax(
            "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX>] \
             [WITHSCORES]",
        )
        .summary("Lists the members that any of some sorted sets has."),
    Command::data("zunionstore", -4, zunionstore)
        .flags(&[WRITE, DENYOOM])
        .keys(DESTINATION_AND_SOURCES)
        .since("2.0.0")
        .syntax(
            "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | \
             MIN | MAX>]",
        )
        .summary("Stores the members that any of some sorted sets has."),
];

fn zdiff(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_result(db, args, reply, SortedSetOperation::Difference)
}

fn zinter(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_result(db, args, reply, SortedSetOperation::Intersection)
}

fn zunion(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_result(db, args, reply, SortedSetOperation::Union)
}

fn send_result(
    db: &mut Db,
    args: Args,
    reply: &mut Reply,
    operation: SortedSetOperation,
) -> Outcome {
    let mut rng = db.rng();
    let request = Combination::parse(db, args, operation, ResultUse::Send)?;
    let result = request.run(&mut rng);
    send_members(reply, result.len(), result.into_iter(), request.with_scores)
}

fn zdiffstore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    store_result(db, args, reply, SortedSetOperation::Difference)
}

fn zinterstore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    store_result(db, args, reply, SortedSetOperation::Intersection)
}

fn zunionstore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    store_result(db, args, reply, SortedSetOperation::Union)
}

fn store_result(
    db: &mut Db,
    args: Args,
    reply: &mut Reply,
    operation: SortedSetOperation,
) -> Outcome {
    let mut rng = db.rng();
    let result = Combination::parse(db, args, operation, ResultUse::Store)?.run(&mut rng);
    let members = SortedMembers::new(result.into_iter());

    let event = operation.store_event();
    store_members(db, args[1], &members, event, ChangeCount::One, reply)
}

fn zintercard(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let mut rng = db.rng();
    let request = Combination::parse(db, args, SortedSetOperation::Intersection, ResultUse::Count)?;
    reply.send(combine::count_intersection(
        &request.operands,
        request.limit,
        &mut rng,
    ))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum SortedSetOperation {
    Intersection,
    Union,
    Difference,
}

impl SortedSetOperation {
    fn store_event(self) -> KeyspaceEvent {
        let name = match self {
            Self::Intersection => "zinterstore",
            Self::Union => "zunionstore",
            Self::Difference => "zdiffstore",
        };
        KeyspaceEvent::new(EventClass::SortedSet, name)
    }
}

/// What a command does with the result, which decides the options that it has.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ResultUse {
    Send,
    Store,
    Count,
}

/// A request to combine some sets.
struct Combination<'a> {
    operation: SortedSetOperation,
    /// At least one operand. Except in a difference, the smallest comes first.
    operands: Vec<Operand<'a>>,
    aggregate: ScoreAggregate,
    with_scores: bool,
    limit: usize,
}

impl<'a> Combination<'a> {
    /// Parses a request and looks its keys up. A wrong type is reported before a wrong option.
    fn parse(
        db: &'a mut Db,
        args: Args,
        operation: SortedSetOperation,
        result_use: ResultUse,
    ) -> Result<Self, Error> {
        let numkeys_at = match result_use {
            ResultUse::Send | ResultUse::Count => 1,
            ResultUse::Store => 2,
        };
        let numkeys = args[numkeys_at].integer()?;
        if numkeys < 1 {
            return Err(Error::quoting(
                "ERR at least 1 input key is needed for '",
                &args[0].to_ascii_lowercase(),
                "' command",
            ));
        }

        let numkeys = usize::try_from(numkeys).unwrap_or(usize::MAX);
        let (keys, options) = args[numkeys_at + 1..]
            .split_at_checked(numkeys)
            .ok_or(Error::SYNTAX)?;
        let operands = db.read_entries(keys).into_iter().map(Operand::new);

        let mut request = Self {
            operation,
            operands: operands.collect::<Result<_, _>>()?,
            aggregate: ScoreAggregate::Sum,
            with_scores: false,
            limit: usize::MAX,
        };
        request.parse_options(Options(options), result_use)?;

        // Redis aggregates scores from the smallest set to the largest, which affects rounding.
        if operation != SortedSetOperation::Difference {
            combine::put_smallest_first(&mut request.operands);
        }
        Ok(request)
    }

    fn parse_options(&mut self, mut options: Options, result_use: ResultUse) -> Outcome {
        let combines_scores =
            self.operation != SortedSetOperation::Difference && result_use != ResultUse::Count;

        while let Some(option) = options.next() {
            match &*option.keyword() {
                b"WEIGHTS" if combines_scores && options.0.len() >= self.operands.len() => {
                    for operand in &mut self.operands {
                        operand.weight = double::parse(options.value()?).ok_or(BAD_WEIGHT)?;
                    }
                }
                b"AGGREGATE" if combines_scores => {
                    self.aggregate = ScoreAggregate::parse(options.value()?)?;
                }
                b"WITHSCORES" if result_use == ResultUse::Send => self.with_scores = true,
                b"LIMIT" if result_use == ResultUse::Count => {
                    self.limit = options.value()?.limit(NEGATIVE_LIMIT)?;
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(())
    }

    /// The result, in the order of a sorted set.
    fn run(&self, rng: &mut Rng) -> Vec<(Scalar<'a>, f64)> {
        let operands = &self.operands;
        let members = match self.operation {
            SortedSetOperation::Intersection => {
                combine::intersection(operands, self.aggregate, rng)
            }
            SortedSetOperation::Union => combine::union(operands, self.aggregate, rng),
            SortedSetOperation::Difference => combine::difference(operands, rng),
        };

        // A difference keeps the scores and the order of its first operand.
        if self.operation == SortedSetOperation::Difference && operands[0].is_sorted_set() {
            return members;
        }
        in_sorted_order(&members).collect()
    }
}
