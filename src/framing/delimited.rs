//! Cutting streams whose frames say their own length: MBAP and APCI.

use super::{Framing, MAX_NOISE};
use crate::protocol::iec104::{self, Control, FieldSizes};
use crate::protocol::modbus::adu::MBAP_HEADER;
use crate::protocol::modbus::decode::is_flawless;
use crate::protocol::modbus::layout::Length;
use crate::protocol::modbus::{self, Direction, EXCEPTION_BIT};

/// The standard's largest length field is 254; real devices go a little over.
const MAX_MBAP_LENGTH: usize = 260;

/// What the first bytes say of a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Header {
    /// It declares this length, the header included.
    Declares(usize),
    Incomplete,
    None,
}

#[derive(Debug, Clone, Copy)]
pub struct Rules {
    pub framing: Framing,
    pub sizes: FieldSizes,
}

impl Rules {
    #[inline]
    pub fn header(self, bytes: &[u8]) -> Header {
        if self.framing == Framing::Apci {
            return match *bytes {
                [iec104::START, length @ 4..=u8::MAX, control, ..] => {
                    let fits = if control & 1 == 0 {
                        length > 4
                    } else {
                        length == 4 && (control == 1 || Control::from_byte(control).is_some())
                    };
                    if fits { Header::Declares(usize::from(length) + 2) } else { Header::None }
                }
                [] | [iec104::START] | [iec104::START, 4..=u8::MAX] => Header::Incomplete,
                _ => Header::None,
            };
        }
        match *bytes {
            [_, _, 0, 0, high, low, _, function, ..] => {
                let length = usize::from(u16::from_be_bytes([high, low]));
                if (2..=MAX_MBAP_LENGTH).contains(&length) && function != 0 {
                    Header::Declares(length + 6)
                } else {
                    Header::None
                }
            }
            _ if bytes.len() < 8 && bytes.iter().skip(2).take(2).all(|byte| *byte == 0) => Header::Incomplete,
            _ => Header::None,
        }
    }

    /// Whether a frame is too right to be chance.
    pub fn is_evident(self, frame: &[u8]) -> bool {
        if self.framing == Framing::Apci {
            return iec104::decode::is_flawless(frame, self.sizes);
        }
        match frame[MBAP_HEADER..] {
            [code, exception] if code > EXCEPTION_BIT => (1..=11).contains(&exception),
            // Diagnostics and CANopen take any length, so theirs proves less.
            [8, 0, 0..=20, _, _] => true,
            [8, ..] | [43, 13, ..] => false,
            ref pdu => is_flawless(pdu, Direction::Request) || is_flawless(pdu, Direction::Response),
        }
    }

    fn is_boundary(self, bytes: &[u8], at: usize) -> bool {
        at == bytes.len() || bytes.get(at..).is_some_and(|rest| matches!(self.header(rest), Header::Declares(_)))
    }

    /// The length of the frame that must begin here, as the last one ended here.
    #[inline]
    pub fn next_length(self, bytes: &[u8]) -> Header {
        match self.header(bytes) {
            Header::Declares(length) if length == bytes.len() => Header::Declares(length),
            Header::Incomplete => Header::Incomplete,
            header if self.framing == Framing::Apci => match *bytes {
                [iec104::START, length @ 4..=u8::MAX, ..] if self.is_boundary(bytes, usize::from(length) + 2) => {
                    Header::Declares(usize::from(length) + 2)
                }
                _ => header,
            },
            Header::Declares(length) if self.is_boundary(bytes, length) && length < 24 => Header::Declares(length),
            header => self.corrected_length(bytes, header),
        }
    }

    /// Where the length field and the function's own rule disagree, believes the one that a frame follows.
    fn corrected_length(self, bytes: &[u8], header: Header) -> Header {
        let [_, _, 0, 0, _, _, _, code, ..] = *bytes else { return header };
        let pdu = &bytes[MBAP_HEADER..];
        let function = modbus::function(code).filter(|function| !function.is_extended());
        let layouts = function.into_iter().flat_map(|function| function.requests.iter().chain(function.responses));
        let sizes =
            layouts.filter_map(|layout| if let Length::Exactly(size) = layout.length(pdu) { Some(size) } else { None });
        let mut ends = sizes.chain((code > EXCEPTION_BIT).then_some(2)).map(|size| size + MBAP_HEADER);
        if let Header::Declares(length) = header
            && (ends.clone().any(|end| end == length) || self.is_boundary(bytes, length))
        {
            return header;
        }
        ends.find(|end| self.is_boundary(bytes, *end) && self.is_evident(&bytes[..*end]))
            .map_or(header, Header::Declares)
    }

    /// Whether to believe a frame here after bytes were lost. `begins_a_read` is weak evidence of a start.
    fn resumed_length(self, bytes: &[u8], begins_a_read: bool) -> Header {
        match self.header(bytes) {
            Header::Declares(length) if length > bytes.len() => Header::Incomplete,
            Header::Declares(length) => {
                let tiles = self.is_boundary(bytes, length) && (begins_a_read || length < bytes.len());
                if tiles || self.is_evident(&bytes[..length]) { Header::Declares(length) } else { Header::None }
            }
            other => other,
        }
    }
}

pub enum Piece<'a> {
    Frame(&'a [u8]),
    Noise(&'a [u8]),
}

/// One direction of a stream. It holds no more than the start of one frame.
#[derive(Default)]
pub struct Cutter {
    held: Vec<u8>,
    /// The next byte is not known to begin a frame.
    pub lost: bool,
}

impl Cutter {
    #[inline]
    pub fn cut(&mut self, rules: Rules, bytes: &[u8], at_end: bool, mut give: impl FnMut(Piece<'_>)) {
        if self.held.is_empty() {
            let done = self.cut_from(rules, bytes, 0, at_end, &mut give);
            self.held.extend_from_slice(&bytes[done..]);
        } else {
            let mut joined = std::mem::take(&mut self.held);
            joined.extend_from_slice(bytes);
            let done = self.cut_from(rules, &joined, joined.len() - bytes.len(), at_end, &mut give);
            self.held = joined[done..].to_vec();
        }
    }

    /// Returns how many bytes were given out. The latest read begins at `read_start`.
    #[inline]
    fn cut_from(
        &mut self,
        rules: Rules,
        bytes: &[u8],
        read_start: usize,
        at_end: bool,
        give: &mut impl FnMut(Piece<'_>),
    ) -> usize {
        let (mut done, mut at) = (0, 0);
        while at < bytes.len() {
            let rest = &bytes[at..];
            let header = if self.lost { rules.resumed_length(rest, at == read_start) } else { rules.next_length(rest) };
            // A false header in the noise must not hold up the whole frames behind it.
            let is_overtaken = || {
                self.lost
                    && at < read_start
                    && matches!(rules.resumed_length(&bytes[read_start..], true), Header::Declares(_))
            };
            match header {
                Header::Declares(length) if length <= rest.len() => {
                    bytes[done..at].chunks(MAX_NOISE).for_each(|noise| give(Piece::Noise(noise)));
                    give(Piece::Frame(&rest[..length]));
                    at += length;
                    (done, self.lost) = (at, false);
                }
                Header::Declares(_) | Header::Incomplete if !at_end && !is_overtaken() => break,
                _ => (at, self.lost) = (at + 1, true),
            }
        }
        bytes[done..at].chunks(MAX_NOISE).for_each(|noise| give(Piece::Noise(noise)));
        at
    }
}
