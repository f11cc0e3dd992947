//! The running code's link to the engine, and what it has chosen.

use std::cell::{Cell, RefCell};

use russet_interface::{Call, Order, Report, Request};
use russet_resp::reply::{self, Element};
use russet_resp::write;

use crate::library::random::Random;
use crate::machine::Raise;

/// The largest buffer for replies that is kept from one command to the next.
const MAX_KEPT_REPLY: usize = 64 * 1024;
/// Enough bytes for most requests, so that writing one allocates once.
const USUAL_REQUEST_SIZE: usize = 128;
/// The version of Redis that an engine has if its answer to a tick names none.
const FIRST_REDIS_VERSION: &str = "7.2.4";

/// The way to the engine. A closure that takes each report will do.
pub trait Link {
    /// Gives the engine a report, and returns its answer.
    fn report(&self, report: Report) -> Order;

    /// Does what [`Engine::call_directly`](russet_interface::Engine::call_directly) does.
    fn call_directly(&self, _call: &Call, _reply: &mut Vec<u8>) -> bool {
        false
    }
}

impl<F: Fn(Report) -> Order> Link for F {
    fn report(&self, report: Report) -> Order {
        self(report)
    }
}

/// What an engine tells of itself when it answers a tick.
pub(crate) struct TickAnswer {
    pub(crate) redis_version: Vec<u8>,
    /// What the counter that times commands reads.
    pub(crate) nanos: i64,
}

impl TickAnswer {
    fn parse(mut bytes: &[u8]) -> Self {
        match reply::whole(&mut bytes).as_deref() {
            Ok(&[_, Element::Bulk(version), Element::Integer(nanos), ..]) => Self {
                redis_version: version.into(),
                nanos,
            },
            _ => Self {
                redis_version: FIRST_REDIS_VERSION.into(),
                nanos: 0,
            },
        }
    }
}

/// A command's words, as an array in RESP.
pub(crate) fn encode_request(words: &[&[u8]]) -> Vec<u8> {
    let mut request = Vec::with_capacity(USUAL_REQUEST_SIZE);
    write::request(&mut request, words);
    request
}

/// What a script can choose for the rest of its run.
#[derive(Clone, Copy, Default)]
pub(crate) struct Choices {
    /// Whether its commands reply in RESP3.
    pub(crate) resp3: bool,
    /// Whether their effects are kept from the append-only file.
    pub(crate) skips_aof: bool,
    /// Whether their effects are kept from replicas.
    pub(crate) skips_replicas: bool,
}

pub(crate) struct Session<'a> {
    link: &'a dyn Link,
    is_stopped: Cell<bool>,
    /// The buffer for the next command's reply.
    spare_reply: Cell<Vec<u8>>,
    pub(crate) choices: Cell<Choices>,
    /// Whether the globals hold the `KEYS` and `ARGV` of a script.
    pub(crate) has_arguments: Cell<bool>,
    /// Where the error that ended the run was raised.
    pub(crate) place: RefCell<Option<String>>,
    pub(crate) random: Random,
}

impl<'a> Session<'a> {
    pub(crate) fn new(link: &'a dyn Link) -> Self {
        Self {
            link,
            is_stopped: Cell::new(false),
            spare_reply: Cell::default(),
            choices: Cell::default(),
            has_arguments: Cell::new(false),
            place: RefCell::new(None),
            random: Random::default(),
        }
    }

    /// Readies it for another order. As in Redis, the state of `math.random` lasts.
    pub(crate) fn reset(&self) {
        self.is_stopped.set(false);
        self.choices.set(Choices::default());
        self.place.replace(None);
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.is_stopped.get()
    }

    /// Reports to the engine, and returns its reply. Once stopped, it reports nothing more.
    pub(crate) fn ask(&self, report: Report) -> Result<Vec<u8>, Raise> {
        if self.is_stopped() {
            return Err(Raise::Stopped);
        }

        let Order::Resume(reply) = self.link.report(report) else {
            self.is_stopped.set(true);
            return Err(Raise::Stopped);
        };
        Ok(reply)
    }

    pub(crate) fn tick(&self) -> Result<TickAnswer, Raise> {
        Ok(TickAnswer::parse(&self.ask(Report::Tick)?))
    }

    /// Has the engine run a command, and gives its reply, which may then be
    /// [recycled](Self::recycle).
    #[inline]
    pub(crate) fn call(&self, words: &[&[u8]]) -> Result<Vec<u8>, Raise> {
        let choices = self.choices.get();
        let call = Call {
            words,
            resp3: choices.resp3,
            is_logged: !choices.skips_aof,
            is_replicated: !choices.skips_replicas,
        };

        let mut reply = self.spare_reply.take();
        if !self.is_stopped() && self.link.call_directly(&call, &mut reply) {
            return Ok(reply);
        }

        self.ask(Report::Call(Request {
            words: encode_request(words),
            resp3: call.resp3,
            is_logged: call.is_logged,
            is_replicated: call.is_replicated,
        }))
    }

    /// Keeps the buffer of a reply that has been read, for the next.
    #[inline]
    pub(crate) fn recycle(&self, mut reply: Vec<u8>) {
        if reply.capacity() <= MAX_KEPT_REPLY {
            reply.clear();
            self.spare_reply.set(reply);
        }
    }
}
