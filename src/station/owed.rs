//! Requests that got no answer in time. With no transaction ids, a late answer could be taken for another request's.

use crate::framing::SECOND;
use crate::framing::request::Request;
use crate::protocol::extended::is_answered_broadcast;
use crate::protocol::modbus::EXCEPTION_BIT;

/// How long an unanswered request may still get its answer, at least.
const OWED_FOR: i64 = 10 * SECOND;
const MAX_FOR_A_UNIT: usize = 8;

/// A request on its way.
#[derive(Clone)]
pub struct Question {
    pub request: Request,
    pub pdu: Vec<u8>,
    pub sent: i64,
}

impl Question {
    pub fn is_awaited(&self, unit: u8, code: u8) -> bool {
        let Request { unit: asked, function, .. } = self.request;
        let is_from_it = unit == asked || unit == 0 && is_answered_broadcast(asked, function);
        is_from_it && (self.request.has_function(code) || code == function)
    }

    /// Whether the unit and PDU in `body` could be its answer, if perhaps of the wrong size.
    pub fn is_answered_by(&self, body: &[u8]) -> bool {
        let is_of_the_same_property = body[1] != 104 || self.request.is_opaque() || body.get(1..7) == self.pdu.get(..6);
        self.is_awaited(body[0], body[1]) && is_of_the_same_property
    }

    /// Whether `body` is just what it calls for.
    pub fn calls_for(&self, body: &[u8]) -> bool {
        let repeats_it = !matches!(body[1], 5 | 6 | 15 | 16 | 22) || body.get(1..6) == self.pdu.get(..5);
        self.is_answered_by(body) && self.request.calls_for(&body[1..]) && repeats_it
    }

    /// Whether bytes that are no intact frame were its answer, so that no other is to come.
    pub fn is_spoilt_by(&self, junk: &[u8]) -> bool {
        let Request { unit, function, .. } = self.request;
        let is_its = |bytes: &[u8]| match *bytes {
            [first, second, ..] if first == unit && second == function | EXCEPTION_BIT => bytes.len() >= 5,
            [first, second, ..] if first == unit || second == function => {
                self.request.answer_size().is_some_and(|size| bytes.len() >= size + 3)
            }
            _ => false,
        };
        is_answered_broadcast(unit, function) || (0..junk.len().min(3)).any(|strays| is_its(&junk[strays..]))
    }
}

/// The oldest first. A device is taken to answer in order.
#[derive(Default)]
pub struct Owed(Vec<Question>);

impl Owed {
    pub fn add(&mut self, question: Question) {
        let is_its = |owed: &Question| owed.request.unit == question.request.unit;
        let is_full = self.0.iter().filter(|owed| is_its(owed)).count() >= MAX_FOR_A_UNIT;
        self.0.iter().position(is_its).filter(|_| is_full).map(|oldest| self.0.remove(oldest));
        self.0.push(question);
    }

    pub fn expire(&mut self, now: i64, timeout: i64) {
        self.0.retain(|owed| now - owed.sent < OWED_FOR.max(4 * timeout));
    }

    pub fn has(&self, unit: u8) -> bool {
        self.0.iter().any(|owed| owed.request.unit == unit)
    }

    pub fn forgive(&mut self, unit: u8) {
        self.0.retain(|owed| owed.request.unit != unit);
    }

    /// The oldest request that calls for `body`. It is owed no longer, and nor are the unit's requests before it.
    pub fn paid_by(&mut self, body: &[u8]) -> Option<Question> {
        let index = self.0.iter().position(|owed| owed.calls_for(body))?;
        let (paid, mut places) = (self.0[index].clone(), 0..);
        self.0.retain(|owed| places.next() > Some(index) || owed.request.unit != paid.request.unit);
        Some(paid)
    }
}
