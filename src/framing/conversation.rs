//! Who is speaking on a serial line, and to which request.

use std::collections::VecDeque;

use super::request::{Request, direction_by_sense, direction_by_shape, is_extended, likelier_direction};
use super::{Frames, Kind, MILLISECOND, Meta};
use crate::protocol::Note;
use crate::protocol::extended::is_answered_broadcast;
use crate::protocol::modbus::decode::fitting_layout;
use crate::protocol::modbus::{self, Direction, EXCEPTION_BIT, adu, needs_no_answer};

/// A reply is late for as long as no more than this many other requests have gone unanswered.
const MAX_OVERDUE: usize = 4;
/// How many rows after its request a late reply may come.
const LATE_WITHIN: u64 = 12;
/// An adapter gives its own transmission back within this time; no master gives up so soon.
const ECHO_WITHIN: i64 = 18 * MILLISECOND;
/// A copy of a write that comes this late, from a unit that has never spoken, is likelier the master trying again.
const USUAL_TIMEOUT: i64 = 450 * MILLISECOND;
const REMEMBERED_REQUESTS: usize = 512;

#[derive(Clone, Copy, Default)]
struct Unit {
    heard_of: bool,
    answered: bool,
    missed: bool,
    counts_widely: bool,
}

#[derive(Default)]
struct Latest {
    request: Request,
    body: Vec<u8>,
    open: bool,
    damaged: bool,
    /// It came twice in a row.
    doubled: bool,
    /// Noise since may have been another request.
    in_doubt: bool,
    /// Exception 5 has promised an answer.
    is_acknowledged: bool,
}

pub struct Conversation {
    latest: Latest,
    overdue: VecDeque<Request>,
    units: [Unit; 256],
    functions: [bool; 128],
    /// Requests heard before, by their CRC. Masters poll in cycles, so these come again.
    requests: [u16; REMEMBERED_REQUESTS],
    /// The master's shortest wait for an answer that never came.
    timeout: Option<i64>,
    slowest_answer: i64,
    /// How many answered requests in a row came twice.
    doubled_run: u8,
}

impl Default for Conversation {
    fn default() -> Self {
        Self {
            latest: Latest::default(),
            overdue: VecDeque::new(),
            units: [Unit::default(); 256],
            functions: [false; 128],
            requests: [0; REMEMBERED_REQUESTS],
            timeout: None,
            slowest_answer: 0,
            doubled_run: 0,
        }
    }
}

impl Conversation {
    pub fn knows_unit(&self, unit: u8) -> bool {
        self.units[usize::from(unit)].heard_of
    }

    pub fn knows_function(&self, code: u8) -> bool {
        self.functions[usize::from(code & !EXCEPTION_BIT)]
    }

    pub fn has_begun(&self) -> bool {
        self.latest.request.number != 0
    }

    pub fn knows_request(&self, body: &[u8]) -> bool {
        let crc = adu::crc(body);
        self.requests[usize::from(crc) % REMEMBERED_REQUESTS] == crc
    }

    /// The request that waits for an answer.
    #[inline]
    pub fn pending(&self) -> Option<&Request> {
        self.latest.open.then_some(&self.latest.request)
    }

    /// The pending request, if a frame that begins with this unit and function would answer it.
    #[inline]
    pub fn awaits(&self, unit: u8, code: u8) -> Option<&Request> {
        self.pending().filter(|request| is_from_addressee(request, unit) && request.has_function(code))
    }

    pub fn repeats_latest(&self, body: &[u8]) -> bool {
        self.latest.body == body
    }

    /// Bytes that could have been a whole request were not understood.
    pub fn interrupt(&mut self) {
        self.latest.in_doubt = true;
    }

    fn wait(&self, time: Option<i64>) -> Option<i64> {
        time.zip(self.latest.request.end).map(|(time, end)| time.saturating_sub(end))
    }

    /// Whether the master has more likely given up on the pending request than got its answer.
    fn has_given_up(&self, time: Option<i64>) -> bool {
        let unit = self.units[usize::from(self.latest.request.unit)];
        let is_absent = unit.missed && !unit.answered;
        match self.wait(time).zip(self.timeout) {
            Some((wait, timeout)) => {
                let is_slow =
                    is_absent || wait > self.slowest_answer.saturating_mul(2).saturating_add(30 * MILLISECOND);
                wait >= timeout / 5 * 4 && is_slow
            }
            None => is_absent,
        }
    }

    /// Tells an intact frame's direction and whether it is the adapter's echo. `comes_again` says that the next
    /// frame is the same bytes once more.
    #[inline(always)]
    pub fn classify(&self, body: &[u8], time: Option<i64>, comes_again: bool) -> (Direction, bool) {
        let (unit, pdu) = (body[0], &body[1..]);
        let shape = direction_by_shape(pdu);
        if self.latest.open && self.repeats_latest(body) {
            return self.classify_repeat(pdu, time, comes_again);
        }
        let direction = match (shape, self.awaits(unit, pdu[0])) {
            (Some(Direction::Response), None) if pdu[0] & EXCEPTION_BIT != 0 && pdu.len() > 2 => Direction::Request,
            (Some(Direction::Request), Some(request)) if is_extended(pdu[0]) && request.is_opaque() => {
                Direction::Response
            }
            (Some(direction), _) => direction,
            (None, Some(request)) => self.classify_awaited(request, body, time),
            (None, None) if is_extended(pdu[0]) && self.is_extended_answer(unit, pdu) => Direction::Response,
            (None, None) => likelier_direction(pdu),
        };
        (direction, false)
    }

    #[inline(never)]
    fn classify_repeat(&self, pdu: &[u8], time: Option<i64>, comes_again: bool) -> (Direction, bool) {
        let mirrors = matches!(pdu[0], 5 | 6 | 8 | 21 | 22 | 43 | 101 | 102) || matches!(pdu, [104, _, _, _, _, 4, ..]);
        let fits = fitting_layout(pdu, Direction::Response).is_some();
        let is_answered_by_unit_0 = is_answered_broadcast(self.latest.request.unit, pdu[0]) && self.knows_unit(0);
        let could_answer =
            mirrors && fits && self.awaits(self.latest.request.unit, pdu[0]).is_some() && !is_answered_by_unit_0
                || modbus::function(pdu[0]).is_none();
        let is_echo = !self.latest.doubled
            && if could_answer {
                self.doubled_run >= 3 || (self.doubled_run >= 1 && comes_again)
            } else {
                self.wait(time).map_or(self.doubled_run >= 2, |wait| wait < ECHO_WITHIN || self.doubled_run >= 2)
            };
        let never_answered = !self.units[usize::from(self.latest.request.unit)].answered;
        let patience = if comes_again { 100 * MILLISECOND } else { USUAL_TIMEOUT };
        let is_slow = self.wait(time).is_some_and(|wait| wait > self.slowest_answer.saturating_mul(4).max(patience));
        let is_first_retry = never_answered && is_slow && self.slowest_answer > 0;
        let answers = could_answer && !is_echo && !is_first_retry && !self.has_given_up(time);
        (if answers { Direction::Response } else { Direction::Request }, is_echo)
    }

    #[inline(never)]
    fn classify_awaited(&self, request: &Request, body: &[u8], time: Option<i64>) -> Direction {
        let pdu = &body[1..];
        let is_known = modbus::function(pdu[0]).is_some();
        let fits_request = !is_known || fitting_layout(pdu, Direction::Request).is_some();
        // A reply with a two-byte count can have the length of a request.
        let is_wide =
            matches!(pdu[0], 1..=4) && pdu.len() == 5 && pdu[1..3] == [0, 2] && request.answer_size() == Some(4);
        if is_wide
            && (self.units[usize::from(body[0])].counts_widely || !modbus::decode::is_flawless(pdu, Direction::Request))
        {
            return Direction::Response;
        }
        let same_diagnostic = pdu[0] != 8 || self.latest.damaged || body.get(..4) == self.latest.body.get(..4);
        let is_new_request = fits_request
            && (!request.calls_for(pdu) && is_known
                || !same_diagnostic
                || self.latest.damaged && direction_by_sense(pdu) == Some(Direction::Request)
                || self.has_given_up(time)
                || matches!(pdu[0], 5 | 6 | 22) && self.knows_request(body) && !self.latest.damaged);
        if is_new_request { Direction::Request } else { Direction::Response }
    }

    /// An extended PDU is no response only because its length fits: it takes a request, or unit 0.
    #[inline(never)]
    fn is_extended_answer(&self, unit: u8, pdu: &[u8]) -> bool {
        let was_asked = self.overdue.iter().any(|request| request.unit == unit && request.function == pdu[0]);
        let only_a_response = fitting_layout(pdu, Direction::Request).is_none();
        let is_broadcast_write = unit == 0 && pdu[0] == 104 && !only_a_response;
        fitting_layout(pdu, Direction::Response).is_some()
            && !is_broadcast_write
            && (unit == 0 || was_asked && only_a_response)
    }

    /// Pairs a frame whose direction is settled, and adds it to `out`. `body` is its unit and PDU.
    #[inline(always)]
    pub fn record(&mut self, mut meta: Meta, direction: Direction, body: &[u8], raw: &[u8], out: &mut Frames) {
        let (unit, code) = (body.first().copied().unwrap_or(0), body.get(1).copied().unwrap_or(0));
        let damaged = meta.notes.has(Note::BadChecksum);
        meta.kind = Kind::of_modbus(direction, code);
        if !damaged {
            self.units[usize::from(unit)].heard_of = true;
            self.functions[usize::from(code & !EXCEPTION_BIT)] = true;
        }
        match direction {
            Direction::Request if meta.notes.has(Note::Echo) => self.latest.doubled = true,
            Direction::Request => self.ask(&mut meta, body, out.next_number(), damaged),
            Direction::Response => {
                self.answer(&mut meta, unit, body.get(1..).unwrap_or_default(), out.next_number(), damaged)
            }
        }
        out.push(meta, raw);
    }

    #[inline(always)]
    fn ask(&mut self, meta: &mut Meta, body: &[u8], number: u64, damaged: bool) {
        let is_retry = self.latest.open && self.repeats_latest(body);
        if self.latest.open && !self.latest.damaged && !self.latest.in_doubt {
            let missed = self.latest.request;
            self.units[usize::from(missed.unit)].missed = true;
            if let Some(wait) = self.wait(meta.time).filter(|wait| *wait >= ECHO_WITHIN) {
                self.timeout = Some(self.timeout.map_or(wait, |timeout| timeout.min(wait)));
            }
            if !is_retry {
                self.overdue.truncate(MAX_OVERDUE - 1);
                self.overdue.push_front(missed);
            }
        }
        meta.notes.add_if(is_retry, Note::Retry);
        let request = Request::new(number, meta, body);
        let is_broadcast = needs_no_answer(request.unit, body.get(1..).unwrap_or_default());
        let latest = &mut self.latest;
        latest.open = !is_broadcast || request.unit == 0 && self.units[0].answered;
        (latest.request, latest.damaged, latest.doubled, latest.in_doubt) = (request, damaged, is_retry, false);
        latest.body.clear();
        latest.body.extend_from_slice(body);
        let crc = adu::crc(body);
        self.requests[usize::from(crc) % REMEMBERED_REQUESTS] = crc;
    }

    #[inline(always)]
    fn answer(&mut self, meta: &mut Meta, unit: u8, pdu: &[u8], number: u64, damaged: bool) {
        let Latest { request, open, in_doubt, .. } = self.latest;
        let same_function = pdu.first().is_some_and(|code| request.has_function(*code));
        let same_unit = is_from_addressee(&request, unit) && self.has_begun();
        self.units[usize::from(unit)].counts_widely |= matches!(pdu, [1..=4, 0, _, _, ..]) && !damaged;
        let is_exact = same_unit && request.calls_for(pdu);
        let is_late =
            |asked: &Request| asked.unit == unit && asked.calls_for(pdu) && number - asked.number <= LATE_WITHIN;
        if open && (is_exact || damaged || self.latest.damaged && (same_unit || same_function)) {
            self.close(meta, damaged);
            self.latest.is_acknowledged = matches!(pdu, [EXCEPTION_BIT..=0xff, 5]);
        } else if let Some(asked) = self.overdue.iter().position(is_late).and_then(|index| self.overdue.remove(index)) {
            asked.answer(meta);
            meta.notes.add(Note::Late);
        } else if in_doubt {
            meta.context.opaque = unit != 0;
        } else if open
            && same_function
            && (same_unit || request.calls_for(pdu) && !self.units[usize::from(request.unit)].answered)
        {
            meta.notes.add_if(!same_unit, Note::OtherUnit);
            self.close(meta, damaged);
        } else if is_exact {
            request.answer(meta);
            let is_due = std::mem::take(&mut self.latest.is_acknowledged);
            meta.notes.add_if(!is_due && !is_answered_broadcast(request.unit, request.function), Note::Duplicate);
        } else {
            meta.context.opaque = unit != 0;
        }
    }

    #[inline(always)]
    fn close(&mut self, meta: &mut Meta, damaged: bool) {
        let request = self.latest.request;
        request.answer(meta);
        self.latest.open = false;
        self.slowest_answer = self.slowest_answer.max(meta.latency.unwrap_or(0));
        self.units[usize::from(request.unit)].answered |= !damaged && !meta.notes.has(Note::OtherUnit);
        self.doubled_run = if self.latest.doubled { self.doubled_run.saturating_add(1) } else { 0 };
    }
}

fn is_from_addressee(request: &Request, unit: u8) -> bool {
    request.unit == unit || unit == 0 && is_answered_broadcast(request.unit, request.function)
}
