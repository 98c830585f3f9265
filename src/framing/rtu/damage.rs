//! Telling what the bytes between intact frames were meant to be.

use std::ops::Range;

use super::candidates::{MAX_FRAME, MIN_FRAME, OVERHEAD, View, evident_frame, is_stray, rule_lengths};
use crate::protocol::modbus::{self, Direction, EXCEPTION_BIT};

/// A damaged frame is looked for behind at most this many stray bytes.
const MAX_STRAYS: usize = 3;

impl View<'_> {
    /// The length that the pending request gives its answer, if the bytes at `at` look like that answer.
    pub fn expected_length(&self, at: usize) -> Option<usize> {
        let [unit, code, third, ..] = self.bytes[at..] else { return None };
        let request = self.talk.pending()?;
        if unit == request.unit && code == request.function | EXCEPTION_BIT && third <= 11 {
            return Some(2 + OVERHEAD);
        }
        let size = request.answer_size()?;
        let counts = matches!(request.function, 1..=4 | 23) && usize::from(third) + 2 == size;
        let near = |one: u8, other: u8| (one ^ other).count_ones() <= 1;
        let likeness = u8::from(unit == request.unit) + u8::from(code == request.function) + u8::from(counts);
        (likeness >= 2 || likeness == 1 && near(unit, request.unit) && near(code, request.function))
            .then_some(size + OVERHEAD)
    }

    /// The first damaged frame in a gap that ends at `end`: its place and its direction.
    pub fn damaged_frame(&self, end: usize) -> Option<(Range<usize>, Direction)> {
        let strays = self.bytes[..end].iter().take(MAX_STRAYS).take_while(|byte| is_stray(**byte)).count();
        (0..end.saturating_sub(MIN_FRAME - 1)).find_map(|at| {
            let is_fresh = at <= strays || self.is_silent_before(at);
            let is_addressed = self.talk.knows_unit(self.bytes[at]) && self.talk.knows_function(self.bytes[at + 1]);
            let is_led_by_stray =
                at < strays && self.talk.knows_unit(self.bytes[at + 1]) && self.talk.knows_function(self.bytes[at + 2]);
            let found = (!is_led_by_stray && (is_fresh || is_addressed && self.bytes[at] != 0))
                .then(|| self.damaged_at(at, end, is_fresh));
            found.flatten().map(|(length, direction)| (at..at + length, direction))
        })
    }

    fn damaged_at(&self, at: usize, end: usize, is_fresh: bool) -> Option<(usize, Direction)> {
        let bytes = &self.bytes[at..end];
        let (unit, code) = (bytes[0], bytes[1]);
        let ends_well = |length: usize| {
            bytes.get(length..).is_some_and(|rest| {
                rest.len() <= MAX_STRAYS && rest.iter().all(|byte| is_stray(*byte))
                    || self.is_silent_before(at + length)
                    || matches!(*rest, [next, function, ..] if (next == unit || self.talk.knows_unit(next)) && next != 0 && modbus::function(function & !EXCEPTION_BIT).is_some())
            })
        };
        // With exact times, a silence ends a broken frame at once.
        let spoken =
            (MIN_FRAME..bytes.len()).find(|length| self.timing.is_precise() && self.is_silent_before(at + length));
        let spoken = spoken.unwrap_or(bytes.len()).min(MAX_FRAME);
        let expected = self.expected_length(at);
        if let Some(length) = expected.filter(|length| ends_well(*length)) {
            let is_a_retry = length != 8 && ends_well(8) && self.talk.repeats_latest(&bytes[..6]);
            return Some(if is_a_retry { (8, Direction::Request) } else { (length, Direction::Response) });
        }
        let is_awaited = self.talk.awaits(unit, code).is_some();
        let is_plausible = self.talk.knows_unit(unit) || is_fresh && unit <= 247 && modbus::function(code).is_some();
        let order = if is_awaited {
            [Direction::Response, Direction::Request]
        } else {
            [Direction::Request, Direction::Response]
        };
        let by_rule = |direction| {
            rule_lengths(bytes, direction).next().filter(|length| ends_well(*length)).map(|length| (length, direction))
        };
        if let Some(found) = order
            .into_iter()
            .find_map(by_rule)
            .filter(|_| is_plausible && (code < EXCEPTION_BIT || self.talk.knows_function(code)))
        {
            return Some(found);
        }
        let is_addressed = self.talk.knows_unit(unit) && unit != 0 && self.talk.knows_function(code);
        match expected {
            _ if !is_fresh => None,
            Some(length) if is_awaited || spoken <= length => Some((length.min(spoken), Direction::Response)),
            _ if is_awaited || is_addressed => {
                let length = rule_lengths(bytes, order[0]).next().map_or(spoken, |length| length.min(spoken));
                Some((length.max(MIN_FRAME), order[0]))
            }
            _ => None,
        }
    }

    /// Whether the intact frame at `anchor` is only data inside a damaged answer. Gives that answer's end.
    pub fn end_of_answer_around(&self, anchor: Range<usize>) -> Option<usize> {
        let end = self.expected_length(0).filter(|end| anchor.end + 2 <= *end && *end <= self.bytes.len())?;
        let stands_alone = self.is_silent_before(anchor.start) || evident_frame(&self.bytes[anchor.end..]).is_some();
        (!stands_alone
            && self.talk.awaits(self.bytes[0], self.bytes[1]).is_some()
            && self.is_boundary(end)
            && !self.talk.knows_request(&self.bytes[anchor.start..anchor.end - 2]))
        .then_some(end)
    }

    /// Whether the bytes are just as long as the awaited answer, or as a request like those heard before.
    pub fn is_one_damaged_frame(&self) -> bool {
        let [unit, code, _, _, ..] = *self.bytes else { return false };
        let is_a_poll = self.bytes.len() == 8 && self.talk.pending().is_none() && matches!(code, 1..=6);
        self.expected_length(0) == Some(self.bytes.len())
            && !self.talk.repeats_latest(&self.bytes[..self.bytes.len().min(6)])
            || is_a_poll && self.talk.knows_unit(unit) && self.talk.knows_function(code)
    }

    /// Whether the bytes from `at` to the end could be the start of a frame that is still arriving.
    pub fn could_be_arriving(&self, at: usize) -> bool {
        let bytes = &self.bytes[at..];
        let [_, code, _, _, ..] = *bytes else { return true };
        let is_open = modbus::function(code).is_none_or(|function| function.is_extended() || matches!(code, 8 | 43));
        let is_short = |direction| rule_lengths(bytes, direction).any(|length| length > bytes.len());
        let is_whole =
            self.expected_length(at) == Some(bytes.len()) && !self.talk.repeats_latest(&bytes[..bytes.len().min(6)]);
        bytes.len() < MAX_FRAME
            && !is_whole
            && (is_open || is_short(Direction::Request) || is_short(Direction::Response))
    }
}
