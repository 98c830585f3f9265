//! What the times of the reads say about the times on the wire.

use std::collections::VecDeque;
use std::ops::Range;

use crate::framing::line::silences;
use crate::framing::{Line, MILLISECOND, Meta, Stamp};
use crate::protocol::Note;

/// USB adapters hold bytes back for up to 16 ms, so only a longer pause between reads is a silence on the wire.
const ADAPTER_DELAY: i64 = 20 * MILLISECOND;
/// How many well-timed frames make up for one that was not.
const DISTRUST: i8 = -8;

/// A read: where its bytes end in the stream, and when it returned.
#[derive(Clone, Copy)]
struct Mark {
    end: u64,
    stamp: Stamp,
}

#[derive(Default)]
pub struct Timing {
    marks: VecDeque<Mark>,
    /// Where the first mark's bytes begin, and when the read before it returned.
    origin: u64,
    before_origin: Option<i64>,
    /// One character's time in nanoseconds; 0 if it is not known.
    character: i64,
    nominal: i64,
    /// Above 0 while each byte comes with its own exact time, as from a logic analyzer.
    trust: i8,
    /// Times are of a byte's start, not of its end.
    pub stamps_starts: bool,
    last_start: Option<i64>,
    last_frame_end: Option<i64>,
}

impl Timing {
    pub fn new(line: Option<Line>) -> Self {
        let character = line.map_or(0, Line::character);
        Self { character, nominal: character, ..Self::default() }
    }

    pub fn is_precise(&self) -> bool {
        self.trust > 0
    }

    pub fn read(&mut self, end: u64, stamp: Stamp) {
        match self.marks.back_mut() {
            // How untimed bytes were cut into reads must not matter.
            Some(last) if stamp.time.is_none() && last.stamp.time.is_none() && last.stamp.packet == stamp.packet => {
                last.end = end
            }
            _ => self.marks.push_back(Mark { end, stamp }),
        }
    }

    /// The silence on the wire before the byte at `offset`, if a read begins there.
    fn pause_before(&self, offset: u64) -> Option<i64> {
        let index = self.marks.partition_point(|mark| mark.end <= offset);
        let before = match index.checked_sub(1) {
            Some(previous) => Some(self.marks[previous]).filter(|mark| mark.end == offset)?.stamp.time?,
            None => self.before_origin.filter(|_| self.origin == offset)?,
        };
        let mark = self.marks.get(index)?;
        Some(mark.stamp.time?.saturating_sub(before).saturating_sub((mark.end - offset) as i64 * self.character))
    }

    /// Whether the line was certainly quiet before the byte at `offset`.
    pub fn is_silent_before(&self, offset: u64) -> bool {
        let margin = if self.is_precise() { 0 } else { ADAPTER_DELAY };
        self.pause_before(offset).is_some_and(|pause| pause >= silences(self.character).1 + margin)
    }

    /// Whether the standard would end a frame before `offset`, taking the times at their word.
    pub fn is_cut_before(&self, offset: u64) -> bool {
        self.pause_before(offset).is_some_and(|pause| pause >= silences(self.character).1)
    }

    /// Judges the times by an intact frame, whose bytes must have come one character apart.
    #[inline]
    pub fn learn(&mut self, frame: &Range<u64>) {
        let count = (frame.end - frame.start) as usize;
        if self.origin != frame.start || self.marks.get(count - 1).is_none_or(|last| last.end != frame.end) {
            self.trust = DISTRUST;
            return;
        }
        let times = self.marks.iter().take(count).filter_map(|mark| mark.stamp.time);
        let mut steps: Vec<_> = times.clone().zip(times.skip(1)).map(|(one, next)| next.saturating_sub(one)).collect();
        steps.sort_unstable();
        let (Some(&least), Some(&usual)) = (steps.first(), steps.get(steps.len().saturating_sub(1) / 2)) else {
            return;
        };
        let expected =
            if self.nominal == 0 { 1000..40 * MILLISECOND } else { self.nominal * 4 / 5..self.nominal * 6 / 5 };
        if !expected.contains(&usual) {
            // A device that pauses after every byte says nothing about the clock.
            self.trust -= i8::from(usual < expected.start && self.trust > DISTRUST);
        } else if least >= usual / 10 * 7 {
            self.trust = self.trust.saturating_add(1);
            if self.is_precise() {
                self.character = if self.trust == 1 { usual } else { usual.min(self.character + self.character / 100) };
            }
        } else {
            self.trust = DISTRUST;
        }
    }

    /// Gives a row its time, packet and timing notes, and forgets the reads that it used up.
    #[inline(always)]
    pub fn stamp(&mut self, row: Range<u64>, is_frame: bool, strict: bool, meta: &mut Meta) {
        let shift = if self.stamps_starts { self.character } else { 0 };
        let (inner_limit, outer_limit) = silences(self.character);
        let is_judged = is_frame && (self.is_precise() || strict);
        let (mut start, mut end, mut previous) = (None, None, None::<i64>);
        let mut from = row.start;
        while let Some(&Mark { end: read_end, stamp }) = self.marks.front() {
            meta.packet = stamp.packet;
            if let Some(time) = stamp.time.map(|time| time.saturating_add(shift)) {
                // No byte is read before it was sent, so each read bounds the start, and the earliest bound is best.
                let back_to =
                    |offset: u64| time.saturating_sub(read_end.saturating_sub(offset) as i64 * self.character);
                start = Some(start.map_or(back_to(row.start), |start: i64| start.min(back_to(row.start))));
                end = Some(back_to(row.end));
                let pause = previous.map_or(0, |previous| back_to(from).saturating_sub(previous));
                meta.notes.add_if(is_judged && pause > inner_limit, Note::InnerGap);
                previous = Some(time);
            }
            if read_end <= row.end {
                (self.origin, self.before_origin, from) = (read_end, stamp.time, read_end);
                self.marks.pop_front();
            }
            if read_end >= row.end {
                break;
            }
        }
        meta.time = start.max(self.last_start);
        self.last_start = meta.time;
        let on_the_wire = (row.end - row.start) as i64 * self.character;
        let measured = end.zip(meta.time).map_or(0, |(end, start)| end.saturating_sub(start).max(0));
        meta.duration = if self.is_precise() || self.character == 0 { measured } else { on_the_wire };
        let silence = meta.time.zip(self.last_frame_end).map(|(start, end)| start.saturating_sub(end));
        meta.notes
            .add_if(is_judged && silence.is_some_and(|silence| silence < outer_limit / 100 * 97), Note::ShortSilence);
        self.last_frame_end = meta.end().filter(|_| is_frame);
    }
}
