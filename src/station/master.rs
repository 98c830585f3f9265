//! One request and its answer: timeouts, silences, echoes and late replies.

use super::receiver::{Heard, Receiver};
use crate::error::Result;
use crate::framing::frame::wrap;
use crate::framing::request::Request;
use crate::framing::rtu::candidates::{MAX_FRAME, MIN_FRAME};
use crate::framing::{Flush, Framing, Line, MILLISECOND, Meta, SECOND};
use crate::protocol::extended::is_answered_broadcast;
use crate::protocol::modbus::{Direction, needs_no_answer};

/// Devices need a while to act on a broadcast.
const TURNAROUND: i64 = 100 * MILLISECOND;
/// How long an unanswered request may still get its answer, at least.
const OWED_FOR: i64 = 10 * SECOND;
const MAX_OWED: usize = 8;

/// What carries a master's bytes, and tells it the time.
pub trait Wire: Send {
    fn now(&self) -> i64;
    /// Is told that a new exchange begins.
    fn begin(&mut self) -> Result<()> {
        Ok(())
    }
    /// Returns when the last byte will have left.
    fn send(&mut self, bytes: &[u8]) -> Result<i64>;
    /// The next bytes, or none once it is `until`.
    fn receive(&mut self, until: i64) -> Result<Vec<u8>>;
    /// How long bytes may be held back on their way, as by a USB adapter.
    fn delay(&self) -> i64;
    /// Is told of each frame, and of junk with no direction.
    fn record(&mut self, _raw: &[u8], _direction: Option<Direction>) -> Result<()> {
        Ok(())
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// The unit and the PDU.
    Answer(Vec<u8>),
    /// A broadcast, which gets no answer.
    Sent,
    Silence,
    /// Something came, but no intact answer.
    Garbled,
}

/// A request that timed out. With no transaction ids, its answer could be taken for another's.
struct Owed {
    request: Request,
    pdu: Vec<u8>,
    until: i64,
}

pub struct Master {
    wire: Box<dyn Wire>,
    framing: Framing,
    pub line: Option<Line>,
    pub timeout: i64,
    pub retries: u32,
    /// The adapter hears its own transmissions.
    pub has_echo: bool,
    receiver: Receiver,
    transaction: u16,
    /// No request may begin before this.
    free_at: i64,
    owed: Vec<Owed>,
}

fn answers(request: &Request, body: &[u8]) -> bool {
    is_awaited(request, body[0], body[1])
}

fn is_awaited(request: &Request, unit: u8, code: u8) -> bool {
    let is_from_it = unit == request.unit || unit == 0 && is_answered_broadcast(request.unit, request.function);
    is_from_it && (request.has_function(code) || code == request.function)
}

impl Master {
    pub fn new(wire: Box<dyn Wire>, framing: Framing, line: Option<Line>) -> Self {
        let receiver = Receiver::new(framing, Direction::Response);
        Self {
            wire,
            framing,
            line,
            timeout: SECOND,
            retries: 0,
            has_echo: false,
            receiver,
            transaction: 0,
            free_at: 0,
            owed: Vec::new(),
        }
    }

    pub fn now(&self) -> i64 {
        self.wire.now()
    }

    fn character(&self) -> i64 {
        self.line.map_or(0, Line::character)
    }

    fn silence(&self) -> i64 {
        self.line.map_or(0, Line::silence)
    }

    /// Asks once.
    pub fn exchange(&mut self, unit: u8, pdu: &[u8]) -> Result<Outcome> {
        let request = Request::new(0, &Meta::default(), &[&[unit], pdu].concat());
        self.wait_for_a_free_line()?;
        let is_confusable = |owed: &Owed| {
            let is_told_apart = matches!(request.function, 5 | 6 | 15 | 16 | 104) && owed.pdu.get(..3) != pdu.get(..3);
            (owed.request.unit, owed.request.function, owed.request.answer_size())
                == (unit, request.function, request.answer_size())
                && owed.pdu != pdu
                && !is_told_apart
        };
        let expected = 1 + self.owed.iter().filter(|owed| is_confusable(owed)).count();
        let is_confusable: Vec<_> = self.owed.iter().map(is_confusable).collect();
        let (mut found, is_garbled) = self.ask(&request, pdu, expected)?;
        if self.framing == Framing::Mbap || found.is_empty() || expected == 1 {
            return Ok(self.conclude(request, pdu, found.pop(), is_garbled));
        }
        // The old answers have come or never will, so a read is asked again. A write cannot be, and takes the last.
        let is_sure = request.function > 4;
        let mut is_confusable = is_confusable.into_iter();
        self.owed.retain(|_| !is_confusable.next().unwrap_or(false));
        if is_sure { Ok(self.conclude(request, pdu, found.pop(), false)) } else { self.exchange(unit, pdu) }
    }

    /// Asks, and listens for the whole timeout. Returns every answer, and whether there was junk.
    pub fn survey(&mut self, unit: u8, pdu: &[u8]) -> Result<(Vec<Vec<u8>>, bool)> {
        self.wait_for_a_free_line()?;
        let wanted = if self.framing == Framing::Mbap { 1 } else { usize::MAX };
        self.ask(&Request::new(0, &Meta::default(), &[&[unit], pdu].concat()), pdu, wanted)
    }

    fn conclude(&mut self, request: Request, pdu: &[u8], answer: Option<Vec<u8>>, is_garbled: bool) -> Outcome {
        match answer {
            Some(body) => Outcome::Answer(body),
            None if self.is_broadcast(request.unit, pdu) => Outcome::Sent,
            None if is_garbled => Outcome::Garbled,
            None => {
                if self.framing != Framing::Mbap && !is_answered_broadcast(request.unit, request.function) {
                    let until = self.now() + OWED_FOR.max(4 * self.timeout);
                    let is_its = |owed: &Owed| owed.request.unit == request.unit;
                    let oldest = self
                        .owed
                        .iter()
                        .position(is_its)
                        .filter(|_| self.owed.iter().filter(|owed| is_its(owed)).count() >= MAX_OWED);
                    oldest.map(|index| self.owed.remove(index));
                    self.owed.push(Owed { request, pdu: pdu.to_vec(), until });
                }
                Outcome::Silence
            }
        }
    }

    /// On TCP, unit 0 is the server itself.
    fn is_broadcast(&self, unit: u8, pdu: &[u8]) -> bool {
        needs_no_answer(if self.framing == Framing::Mbap { 1 } else { unit }, pdu)
    }

    /// Keeps the silence between frames, and clears away whatever came since the last answer.
    fn wait_for_a_free_line(&mut self) -> Result<()> {
        self.wire.begin()?;
        let limit = self.now().max(self.free_at) + self.timeout;
        loop {
            let bytes = self.wire.receive(self.free_at)?;
            self.receiver.push(&bytes);
            let is_over = bytes.is_empty() || self.now() > limit;
            // On TCP, the start of a late reply must stay, or the stream would lose its step.
            let flush = if is_over && self.framing != Framing::Mbap { Flush::End } else { Flush::No };
            while let Some(heard) = self.next_heard(flush, None)? {
                let paid =
                    self.owed.iter().position(|owed| !heard.body.is_empty() && answers(&owed.request, &heard.body));
                paid.map(|index| self.owed.remove(index));
            }
            if is_over {
                let now = self.now();
                self.owed.retain(|owed| owed.until > now);
                return Ok(());
            }
            self.free_at = self.free_at.max(self.now() + self.silence());
        }
    }

    fn next_heard(&mut self, flush: Flush, request: Option<&Request>) -> Result<Option<Heard>> {
        let heard =
            self.receiver.next(flush, |unit, code| request.is_some_and(|request| is_awaited(request, unit, code)));
        if let Some(heard) = &heard {
            self.wire.record(&heard.raw, (!heard.body.is_empty()).then_some(Direction::Response))?;
        }
        Ok(heard)
    }

    fn is_the_answer(&self, request: &Request, pdu: &[u8], heard: &Heard) -> bool {
        if self.framing == Framing::Mbap {
            return heard.transaction == self.transaction
                && (request.has_function(heard.body[1]) || heard.body[1] == request.function);
        }
        let is_of_the_same_property =
            heard.body[1] != 104 || request.is_opaque() || heard.body.get(1..7) == pdu.get(..6);
        // A reply of the wrong size is the device's mistake, unless an earlier request explains it.
        let is_an_earlier_ones =
            !request.calls_for(&heard.body[1..]) && self.owed.iter().any(|owed| answers(&owed.request, &heard.body));
        answers(request, &heard.body) && is_of_the_same_property && !is_an_earlier_ones
    }

    fn ask(&mut self, request: &Request, pdu: &[u8], wanted: usize) -> Result<(Vec<Vec<u8>>, bool)> {
        self.transaction = self.transaction.wrapping_add(1);
        let frame = wrap(self.framing, self.transaction, request.unit, pdu);
        let sent = self.wire.send(&frame)?;
        self.wire.record(&frame, Some(Direction::Request))?;
        if self.is_broadcast(request.unit, pdu) {
            self.free_at = sent + TURNAROUND;
            return Ok((Vec::new(), false));
        }
        // An answer that is a copy of its request can be told from an echo only if the adapter is known to echo.
        let is_mirrored = !matches!(request.function, 1..=4 | 7 | 11 | 12 | 15..=17 | 23 | 24 | 100 | 103)
            && !matches!(pdu, [104, _, _, _, _, 0..=3, ..] | [43, 14, ..]);
        let mut awaits_echo = self.line.is_some() && (self.has_echo || !is_mirrored);
        let (mut deadline, mut last_byte, mut found, mut junk) = (sent + self.timeout, sent, Vec::new(), 0);
        let latest = deadline + 2 * MAX_FRAME as i64 * self.character();
        let pause = self.silence().max(MILLISECOND) + 2 * MILLISECOND;
        while found.len() < wanted {
            let quiet = self.now() - last_byte;
            let until = if self.receiver.is_empty() {
                deadline
            } else {
                deadline.min(last_byte + if quiet < pause { pause } else { pause + self.wire.delay() })
            };
            let bytes = self.wire.receive(until)?;
            self.receiver.push(&bytes);
            let now = self.now();
            if !bytes.is_empty() {
                // An answer that has begun may take its time on a slow line.
                (last_byte, deadline) = (now, deadline.max(now + 4 * self.character()).min(latest));
            }
            let flush = match now - last_byte {
                _ if self.framing == Framing::Mbap => Flush::No,
                quiet if quiet >= pause + self.wire.delay() || now >= deadline => Flush::End,
                quiet => {
                    if quiet >= pause {
                        Flush::Pause
                    } else {
                        Flush::No
                    }
                }
            };
            if awaits_echo && let Some(is_echo) = self.receiver.skip(&frame).or((flush == Flush::End).then_some(false))
            {
                (awaits_echo, self.has_echo) = (false, self.has_echo || is_echo);
            }
            while !awaits_echo
                && found.len() < wanted
                && let Some(heard) = self.next_heard(flush, Some(request))?
            {
                match heard.body.is_empty() {
                    true => junk += heard.raw.len(),
                    false => found.extend(self.is_the_answer(request, pdu, &heard).then_some(heard.body)),
                }
            }
            if now >= deadline || junk >= MIN_FRAME && flush == Flush::End && wanted == 1 && self.owed.is_empty() {
                break;
            }
            if self.framing == Framing::Mbap && bytes.is_empty() {
                last_byte = now;
            }
        }
        self.free_at = last_byte + self.silence();
        Ok((found, junk >= MIN_FRAME))
    }
}
