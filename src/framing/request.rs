//! What must be remembered of a request to know and to complete its answer.

use super::Meta;
use crate::protocol::modbus::decode::{Context, fitting_layout};
use crate::protocol::modbus::{self, Direction, EXCEPTION_BIT};
use crate::protocol::word_at;

#[derive(Debug, Clone, Copy, Default)]
pub struct Request {
    pub number: u64,
    /// When the wait for the answer began.
    pub end: Option<i64>,
    pub unit: u8,
    pub function: u8,
    address: Option<u16>,
    count: Option<u16>,
    opaque: bool,
}

impl Request {
    /// `body` is the unit and the PDU. A damaged request's address and count are not to be trusted.
    #[inline]
    pub fn new(number: u64, meta: &Meta, body: &[u8]) -> Self {
        let (unit, function) = (body.first().copied().unwrap_or(0), body.get(1).copied().unwrap_or(0));
        let (address, count) = match function {
            _ if meta.notes.has(crate::protocol::Note::BadChecksum) => (None, None),
            1..=4 | 15 | 16 | 23 => (word_at(body, 2), word_at(body, 4)),
            5 | 6 | 22 => (word_at(body, 2), Some(1)),
            24 => (word_at(body, 2), None),
            _ => (None, None),
        };
        let opaque = is_extended(function) && fitting_layout(&body[1..], Direction::Request).is_none();
        Self { number, end: meta.end(), unit, function, address, count, opaque }
    }

    /// Whether it has an extended function's code and another vendor's layout.
    pub fn is_opaque(&self) -> bool {
        self.opaque
    }

    /// Whether an answer with this function code is to the same function.
    #[inline]
    pub fn has_function(&self, code: u8) -> bool {
        code & !EXCEPTION_BIT == self.function || matches!((code, self.function), (230, 103) | (231, 104))
    }

    /// The size of the PDU that answers it, where the request settles that.
    #[inline]
    pub fn answer_size(&self) -> Option<usize> {
        match self.function {
            1 | 2 => Some(2 + usize::from(self.count?).div_ceil(8)),
            3 | 4 | 23 => Some(2 + usize::from(self.count?) * 2),
            5 | 6 | 11 | 15 | 16 => Some(5),
            7 => Some(2),
            22 => Some(7),
            _ => None,
        }
    }

    /// Whether `pdu` is just what the request calls for, or an exception to it.
    #[inline]
    pub fn calls_for(&self, pdu: &[u8]) -> bool {
        let Some(&code) = pdu.first() else { return false };
        let same_place =
            || !matches!(code, 5 | 6 | 15 | 16 | 22) || self.address.is_none() || self.address == word_at(pdu, 1);
        self.has_function(code)
            && (code & EXCEPTION_BIT != 0 || self.answer_size().is_none_or(|size| size == pdu.len()) && same_place())
    }

    #[inline]
    pub fn answer(&self, meta: &mut Meta) {
        meta.request_frame = self.number;
        meta.latency = meta.time.zip(self.end).map(|(time, end)| time.saturating_sub(end).max(0));
        meta.context =
            Context { function: Some(self.function), address: self.address, count: self.count, opaque: self.opaque };
    }
}

pub fn is_extended(code: u8) -> bool {
    modbus::function(code).is_some_and(modbus::Function::is_extended)
}

/// The direction that a PDU's own shape gives away.
#[inline(always)]
pub fn direction_by_shape(pdu: &[u8]) -> Option<Direction> {
    // Reads are most of all traffic. Only at five bytes can a request and a response be mistaken.
    match *pdu {
        [1..=4, high, low, _, _] if high != 3 && [high, low] != [0, 2] => Some(Direction::Request),
        [1..=4, count, ref data @ ..] if data.len() == usize::from(count) && count != 3 => Some(Direction::Response),
        _ => direction_by_layouts(pdu),
    }
}

pub fn direction_by_layouts(pdu: &[u8]) -> Option<Direction> {
    if pdu.first()? & EXCEPTION_BIT != 0 {
        return Some(Direction::Response);
    }
    match (fitting_layout(pdu, Direction::Request), fitting_layout(pdu, Direction::Response)) {
        (Some(_), None) => Some(Direction::Request),
        (None, Some(_)) if !is_extended(pdu[0]) => Some(Direction::Response),
        _ => None,
    }
}

/// The only direction in which a PDU keeps to the standard.
pub fn direction_by_sense(pdu: &[u8]) -> Option<Direction> {
    match [Direction::Request, Direction::Response].map(|direction| modbus::decode::is_flawless(pdu, direction)) {
        [true, false] => Some(Direction::Request),
        [false, true] if !is_extended(pdu[0]) => Some(Direction::Response),
        _ => None,
    }
}

/// The direction of a PDU that fits both or neither, with nothing else to go by.
pub fn likelier_direction(pdu: &[u8]) -> Direction {
    direction_by_sense(pdu).unwrap_or(Direction::Request)
}
