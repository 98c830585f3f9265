//! Finding the intact frame that starts at a place, by the length rules, the CRC and the conversation.

use super::timing::Timing;
use crate::framing::conversation::Conversation;
use crate::framing::request::is_extended;
use crate::protocol::modbus::decode::is_flawless;
use crate::protocol::modbus::layout::Length;
use crate::protocol::modbus::{self, Direction, EXCEPTION_BIT, adu};

pub const MIN_FRAME: usize = 4;
/// The standard allows 256 bytes; a byte count of 255 makes a few more.
pub const MAX_FRAME: usize = 264;
/// The unit and the CRC.
pub const OVERHEAD: usize = 3;

/// What a line that floats, or a driver that switches on, leaves between frames.
pub fn is_stray(byte: u8) -> bool {
    matches!(byte, 0x00 | 0xff | 0xfe | 0xfc | 0xf8 | 0xf0 | 0xe0 | 0xc0 | 0x80)
}

/// The lengths that the rules give a frame that begins with `bytes`. Past the end of `bytes`, it needs more.
#[inline]
pub fn rule_lengths(bytes: &[u8], direction: Direction) -> impl Iterator<Item = usize> {
    let pdu = bytes.get(1..).unwrap_or_default();
    let code = pdu.first().copied().unwrap_or(0);
    let layouts = modbus::function(code).map_or(&[][..], |function| function.layouts(direction));
    let exception = (code > EXCEPTION_BIT && direction == Direction::Response).then_some(2);
    let sizes = layouts.iter().filter_map(move |layout| match layout.length(pdu) {
        Length::Exactly(size) => Some(size),
        Length::NeedsMore => Some(pdu.len() + 1),
        // All diagnostics but the loop-back test carry two bytes, and that one usually does.
        Length::Open => (code == 8).then_some(5),
        Length::Other => None,
    });
    sizes.chain(exception).map(|size| size + OVERHEAD).filter(|length| *length <= MAX_FRAME)
}

/// The first of `rule_lengths`, which the function's first layout nearly always gives.
#[inline(always)]
fn first_rule_length(bytes: &[u8], direction: Direction) -> Option<usize> {
    let layout = modbus::function(bytes[1]).and_then(|function| function.layouts(direction).first());
    match layout.map(|layout| layout.length(&bytes[1..])) {
        Some(Length::Exactly(size)) if size + OVERHEAD <= MAX_FRAME => Some(size + OVERHEAD),
        _ => rule_lengths(bytes, direction).next(),
    }
}

fn is_sane(frame: &[u8], direction: Direction) -> bool {
    match frame[1..frame.len() - 2] {
        [code, exception] if code > EXCEPTION_BIT => (1..=11).contains(&exception) && code != 0xff,
        ref pdu => is_flawless(pdu, direction),
    }
}

/// The length of a frame at the start of `bytes` that needs no conversation to be believed.
#[inline]
pub fn evident_frame(bytes: &[u8]) -> Option<usize> {
    [Direction::Request, Direction::Response].into_iter().find_map(|direction| {
        rule_lengths(bytes, direction)
            .find(|length| bytes.get(..*length).is_some_and(|frame| is_sane(frame, direction) && adu::crc(frame) == 0))
    })
}

#[derive(Debug, Clone, Copy)]
pub struct Found {
    pub length: usize,
    pub swapped: bool,
}

/// The bytes not yet framed, with all that is known around them.
pub struct View<'a> {
    pub bytes: &'a [u8],
    /// Where `bytes` begins in the stream.
    pub offset: u64,
    /// Nothing follows `bytes`, for now or for good.
    pub at_end: bool,
    pub talk: &'a Conversation,
    pub timing: &'a Timing,
    /// Stray zeros have been seen between frames.
    pub has_stray_zeros: bool,
    /// The latest lengths of frames that no rule describes, with their function.
    pub open_lengths: &'a [(u8, usize)],
}

impl View<'_> {
    pub fn is_silent_before(&self, at: usize) -> bool {
        self.timing.is_silent_before(self.offset + at as u64)
    }

    /// The common case: the frame that the conversation expects, with no other reading worth weighing.
    /// `Err` asks for more bytes.
    #[inline]
    pub fn plain_frame(&self) -> Result<Option<usize>, ()> {
        let [unit, code, ..] = *self.bytes else { return Err(()) };
        let awaited = self.talk.awaits(unit, code);
        let direction = if awaited.is_some() { Direction::Response } else { Direction::Request };
        let Some(length) = first_rule_length(self.bytes, direction) else { return Ok(None) };
        // A valid frame followed by 00 is valid again, so a zero on either side of the end is a doubt.
        let [.., last, next] = *self.bytes.get(..=length).ok_or(())? else { return Err(()) };
        let frame = &self.bytes[..length];
        let is_plain = last != 0
            && next != 0
            && adu::crc(frame) == 0
            && awaited.map_or(self.talk.knows_unit(unit), |request| request.calls_for(&frame[1..length - 2]));
        Ok(is_plain.then_some(length))
    }

    /// Whether something that is certainly no part of the frame before begins at `at`.
    pub fn is_boundary(&self, at: usize) -> bool {
        let strays = self.bytes[at..].iter().take(3).take_while(|byte| is_stray(**byte)).count();
        (at..=at + strays).any(|at| {
            (self.at_end && at == self.bytes.len())
                || self.is_silent_before(at)
                || evident_frame(&self.bytes[at..]).is_some()
        })
    }

    /// The likeliest intact frame at `at`. `is_fresh` says that a frame could well begin there.
    #[inline]
    pub fn frame_at(&self, at: usize, is_fresh: bool) -> Option<Found> {
        let [unit, code, _, _, ..] = self.bytes[at..] else { return None };
        let is_familiar =
            self.talk.knows_unit(unit) && self.talk.knows_function(code) || self.talk.awaits(unit, code).is_some();
        self.by_rule(at, is_fresh, is_familiar).or_else(|| self.by_checksum(at, is_fresh, is_familiar))
    }

    #[inline]
    fn by_rule(&self, at: usize, is_fresh: bool, is_familiar: bool) -> Option<Found> {
        let bytes = &self.bytes[at..];
        let mut best: Option<(i32, Found)> = None;
        for direction in [Direction::Request, Direction::Response] {
            for frame in rule_lengths(bytes, direction).filter_map(|length| bytes.get(..length)) {
                let is_sane = || is_sane(frame, direction);
                if !is_fresh && !is_familiar && !is_sane() {
                    continue;
                }
                let swapped = adu::crc(frame) != 0;
                if swapped && !(adu::has_swapped_crc(frame) && (is_familiar || is_fresh && is_sane())) {
                    continue;
                }
                let is_bounded = self.is_boundary(at + frame.len());
                let is_likely = is_familiar || is_sane() || is_bounded && frame[..2] != [0xff, 0xff];
                if is_likely && !self.spans_other_frames(at, frame) {
                    let score = self.score(at, frame, direction) + 2 * i32::from(is_bounded) + 3 * i32::from(is_sane())
                        - 20 * i32::from(swapped);
                    if best.is_none_or(|(highest, _)| score > highest) {
                        best = Some((score, Found { length: frame.len(), swapped }));
                    }
                }
            }
        }
        // The loop-back test and other vendors' frames may go on past a zero that would end the rule's frame.
        let may_go_on = |found: &Found| {
            let is_loose = matches!(bytes, [_, 8, 0, 0, ..]) || is_extended(bytes[1]) && found.length == MIN_FRAME;
            is_loose && bytes.get(found.length) == Some(&0) && !self.is_boundary(at + found.length)
        };
        best.map(|(_, found)| found)
            .filter(|found| !may_go_on(found) || self.by_checksum(at, is_fresh, is_familiar).is_none())
    }

    /// Whether a frame that nobody expects has its right CRC by chance, across frames that follow one another.
    fn spans_other_frames(&self, at: usize, frame: &[u8]) -> bool {
        let body = &frame[..frame.len() - 2];
        let is_expected = self.talk.awaits(frame[0], frame[1]).is_some_and(|request| request.calls_for(&body[1..]));
        let is_chained = |start: usize| {
            evident_frame(&frame[start..])
                .is_some_and(|length| evident_frame(&self.bytes[at + start + length..]).is_some())
        };
        let starts =
            if is_stray(frame[0]) || !self.talk.knows_unit(frame[0]) { 1..frame.len() } else { 1..frame.len().min(9) };
        !is_expected && !self.talk.knows_request(body) && starts.into_iter().any(is_chained)
    }

    fn score(&self, at: usize, frame: &[u8], direction: Direction) -> i32 {
        let (body, end) = (&frame[..frame.len() - 2], at + frame.len());
        let by_conversation = match (direction, self.talk.awaits(frame[0], frame[1])) {
            (Direction::Request, _) if self.talk.repeats_latest(body) => 9,
            (Direction::Request, _) if self.talk.knows_request(body) => 8,
            (Direction::Request, awaited) => 2 * i32::from(awaited.is_none()),
            (Direction::Response, Some(request)) => {
                if request.calls_for(&body[1..]) {
                    7
                } else {
                    1
                }
            }
            (Direction::Response, None) => 0,
        };
        // A zero that begins a broadcast is not this frame's.
        let takes_a_unit = frame[frame.len() - 1] == 0 && evident_frame(&self.bytes[end - 1..]).is_some();
        // A stray zero may follow a frame with no pause, so a silence after a zero proves nothing.
        let is_timed = self.timing.is_precise() && self.is_silent_before(end) && frame[frame.len() - 1] != 0;
        by_conversation + 6 * i32::from(is_timed) - 12 * i32::from(takes_a_unit)
    }

    /// A frame of a length that no rule gives. One in 256 places would pass by its CRC alone, so it needs more.
    fn by_checksum(&self, at: usize, is_fresh: bool, is_familiar: bool) -> Option<Found> {
        let bytes = &self.bytes[at..];
        let (unit, code) = (bytes[0], bytes[1]);
        let is_known_unit = self.talk.knows_unit(unit);
        let could_be_one =
            code != 0 && code != 0xff && (code < EXCEPTION_BIT || is_familiar || is_known_unit && is_fresh);
        if !could_be_one || !(is_fresh || is_familiar || is_known_unit && unit != 0 && unit != 0xff) {
            return None;
        }
        let has_no_rule =
            modbus::function(code).is_none_or(|function| function.is_extended() || matches!(code, 8 | 43));
        let mut crc = adu::CRC_START;
        for (index, byte) in bytes.iter().take(MAX_FRAME).enumerate() {
            crc = adu::crc_step(crc, *byte);
            if crc != 0 || index + 1 < MIN_FRAME {
                continue;
            }
            let length = self.with_its_zeros(at, index + 1);
            let mut inside = (1..length).filter_map(|start| Some(start + evident_frame(&bytes[start..])?));
            let is_bounded = self.is_boundary(at + length) || self.is_answered(at, length);
            let is_believed = if is_bounded {
                // A vendor's frame may carry one Modbus frame as its data, but not up to its very end.
                let is_its_own = inside.enumerate().all(|(count, end)| count == 0 && is_familiar && end + 2 < index);
                is_its_own && (is_fresh || is_familiar || has_no_rule)
            } else {
                has_no_rule
                    && code < EXCEPTION_BIT
                    && (is_familiar || is_fresh && is_known_unit && unit != 0)
                    && inside.next().is_none()
            };
            if is_believed {
                return Some(Found { length, swapped: false });
            }
        }
        None
    }

    /// Whether what follows has the same unit and function and a right CRC, as a vendor frame's answer does.
    fn is_answered(&self, at: usize, length: usize) -> bool {
        let (frame, rest) = self.bytes[at..].split_at(length);
        let strays = rest.iter().take(2).take_while(|byte| is_stray(**byte)).count();
        (0..=strays).map(|skipped| &rest[skipped..]).any(|next| {
            let crcs = next.iter().take(MAX_FRAME).scan(adu::CRC_START, |crc, byte| {
                *crc = adu::crc_step(*crc, *byte);
                Some(*crc)
            });
            next.get(1) == Some(&frame[1]) && crcs.skip(MIN_FRAME - 1).any(|crc| crc == 0)
        })
    }

    /// Decides how many of the zeros after the shortest valid frame are its own.
    fn with_its_zeros(&self, at: usize, shortest: usize) -> usize {
        let bytes = &self.bytes[at..];
        let zeros = bytes[shortest..].iter().take(2).take_while(|byte| **byte == 0).count();
        let score = |length: usize| {
            let has_byte_count = usize::from(bytes[2]) + 5 == length;
            let was_seen = self.open_lengths.contains(&(bytes[1], length));
            let is_followed = evident_frame(&bytes[length..]).is_some();
            let is_timed = self.is_silent_before(at + length) && length == shortest;
            let is_usual = length == shortest + usize::from(!self.has_stray_zeros);
            8 * u8::from(is_timed && self.timing.is_precise())
                + 4 * u8::from(has_byte_count || was_seen)
                + 3 * u8::from(is_followed && bytes[length] == 0)
                + u8::from(is_usual)
        };
        (shortest..=shortest + zeros).rev().max_by_key(|length| score(*length)).unwrap_or(shortest)
    }
}
