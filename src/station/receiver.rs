//! Taking Modbus frames from the bytes that a station hears. Unlike a sniffer, it knows what it waits for.

use crate::framing::delimited::{Header, Rules};
use crate::framing::frame::transaction_of;
use crate::framing::rtu::candidates::{MAX_FRAME, MIN_FRAME, evident_frame, is_stray, rule_lengths};
use crate::framing::{Flush, Framing, ascii};
use crate::protocol::modbus::{Direction, adu};

#[derive(Debug, Clone)]
pub struct Heard {
    pub raw: Vec<u8>,
    /// The unit and the PDU. Empty for bytes that are no intact frame.
    pub body: Vec<u8>,
    pub transaction: u16,
}

pub struct Receiver {
    framing: Framing,
    direction: Direction,
    buffer: Vec<u8>,
}

impl Receiver {
    pub fn new(framing: Framing, direction: Direction) -> Self {
        Self { framing, direction, buffer: Vec::new() }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    pub fn is_empty(&self) -> bool {
        self.buffer.is_empty()
    }

    /// Drops `bytes` if they come first. Returns `None` while they still might.
    pub fn skip(&mut self, bytes: &[u8]) -> Option<bool> {
        let is_there = self.buffer.starts_with(bytes);
        self.buffer.drain(..if is_there { bytes.len() } else { 0 });
        (is_there || !bytes.starts_with(&self.buffer)).then_some(is_there)
    }

    /// The next frame or run of junk. `is_awaited` knows the unit and function of a frame worth waiting for.
    pub fn next(&mut self, flush: Flush, is_awaited: impl Fn(u8, u8) -> bool) -> Option<Heard> {
        let flush = if self.buffer.len() > 4 * MAX_FRAME { Flush::End } else { flush };
        let (start, length) = (0..self.buffer.len())
            .find_map(|at| Some((at, self.length_at(at, flush, &is_awaited)?)))
            .unwrap_or((self.buffer.len(), None));
        let junk = if length.is_some() || flush == Flush::End || self.framing == Framing::Mbap { start } else { 0 };
        let raw: Vec<u8> = self.buffer.drain(..Some(junk).filter(|junk| *junk > 0).or(length)?).collect();
        let body = match self.framing {
            _ if junk > 0 => Vec::new(),
            Framing::Mbap => raw[6..].to_vec(),
            Framing::Ascii => adu::ascii_body(&raw)
                .filter(|body| adu::lrc(body) == 0)
                .map_or_else(Vec::new, |body| body[..body.len() - 1].to_vec()),
            _ => raw[..raw.len() - 2].to_vec(),
        };
        Some(Heard { transaction: if self.framing == Framing::Mbap { transaction_of(&raw) } else { 0 }, raw, body })
    }

    /// `None` if no frame begins at `at`, and `Some(None)` if one is still arriving.
    fn length_at(&self, at: usize, flush: Flush, is_awaited: &impl Fn(u8, u8) -> bool) -> Option<Option<usize>> {
        let (bytes, may_wait) = (&self.buffer[at..], flush != Flush::End);
        match self.framing {
            Framing::Ascii => {
                ascii::frame_length(bytes, !may_wait).map_or(Some(None), |length| (length > 0).then_some(Some(length)))
            }
            Framing::Mbap => match (Rules { framing: Framing::Mbap, sizes: Default::default() }).next_length(bytes) {
                Header::Declares(length) if length <= bytes.len() => Some(Some(length)),
                Header::None => None,
                _ => may_wait.then_some(None),
            },
            _ => {
                let [unit, code, ..] = *bytes else { return None };
                let is_intact = |length: &usize| {
                    *length >= MIN_FRAME && bytes.get(..*length).is_some_and(|frame| adu::crc(frame) == 0)
                };
                if let Some(length) =
                    rule_lengths(bytes, self.direction).find(is_intact).filter(|_| is_awaited(unit, code) && code != 8)
                {
                    return Some(Some(length));
                }
                if !is_awaited(unit, code) {
                    return evident_frame(bytes).map(Some);
                }
                // With no rule for its length, a frame ends where the line goes quiet, perhaps before a stray byte.
                let is_short = rule_lengths(bytes, self.direction).any(|length| length > bytes.len());
                let strays = bytes.iter().rev().take(2).take_while(|byte| is_stray(**byte)).count();
                let by_silence = (bytes.len() - strays..=bytes.len())
                    .rev()
                    .find(is_intact)
                    .filter(|_| flush == Flush::End || flush == Flush::Pause && !is_short);
                let is_open = rule_lengths(bytes, self.direction).next().is_none() || code == 8 || code >= 100;
                match by_silence {
                    Some(length) => Some(Some(length)),
                    None if may_wait && (is_short || is_open && flush == Flush::No) => Some(None),
                    None => evident_frame(bytes).map(Some),
                }
            }
        }
    }
}
