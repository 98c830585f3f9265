//! The RTU framer: one state machine for ports, logs, dumps and TCP streams. `docs/rs485.md` says how it decides.

pub mod candidates;
mod damage;
pub mod timing;

use std::sync::Arc;

use candidates::{Found, MAX_FRAME, MIN_FRAME, View, is_stray};
use timing::Timing;

use super::conversation::Conversation;
use super::request::direction_by_shape;
use super::{Flush, Frames, Framing, MAX_NOISE, Meta, Options, Route, Stamp};
use crate::protocol::modbus::{self, Direction, adu};
use crate::protocol::{Note, Notes};

/// The search for the next intact frame gives up after this many bytes, and starts again.
const MAX_GAP: usize = 2 * MAX_FRAME;
/// No decision looks further ahead: a gap, a frame, and the frame after it. Deciding only when this much is there
/// makes the outcome the same however the bytes were cut into reads.
const WINDOW: usize = MAX_GAP + 2 * MAX_FRAME + 16;
const REMEMBERED_LENGTHS: usize = 16;

enum Step {
    Wait,
    Frame(Found),
    /// So many bytes hold no intact frame.
    Gap(usize),
}

#[derive(Default)]
pub struct RtuFramer {
    buffer: Vec<u8>,
    /// How much of `buffer` has been given out.
    done: usize,
    /// Where `buffer[done]` is in the stream.
    offset: u64,
    pub timing: Timing,
    strict: bool,
    /// Where a gap ends that is being given out row by row.
    gap_end: u64,
    /// The search gave up here, so this is no likelier a start than any other.
    in_noise: bool,
    has_stray_zeros: bool,
    open_lengths: Vec<(u8, usize)>,
    /// On TCP, the stream has one speaker: above 0 it is the master, below 0 the device.
    route: Option<Arc<Route>>,
    lean: i8,
    /// For the next row.
    pub notes: Notes,
}

impl RtuFramer {
    pub fn new(options: &Options, route: Option<Arc<Route>>) -> Self {
        let is_serial = route.is_none();
        Self {
            timing: Timing::new(options.line.filter(|_| is_serial)),
            strict: options.strict && is_serial,
            route,
            ..Self::default()
        }
    }

    #[inline(always)]
    pub fn push(&mut self, bytes: &[u8], stamp: Stamp) {
        if self.done > 0 && (self.done >= 4 * WINDOW || self.done == self.buffer.len()) {
            self.buffer.drain(..self.done);
            self.done = 0;
        }
        if !bytes.is_empty() {
            self.buffer.extend_from_slice(bytes);
            self.timing.read(self.offset + (self.buffer.len() - self.done) as u64, stamp);
        }
    }

    /// Gives out every row that is settled.
    pub fn drain(&mut self, flush: Flush, talk: &mut Conversation, out: &mut Frames) {
        while self.done < self.buffer.len() {
            let step = match self.gap_end.checked_sub(self.offset).filter(|left| *left > 0) {
                Some(left) => Step::Gap(left as usize),
                None if self.strict => self.strict_step(flush),
                None => self.step(flush, talk),
            };
            match step {
                Step::Wait => return,
                Step::Frame(found) => self.give_frame(found, talk, out),
                Step::Gap(length) => self.give_from_gap(length, flush, talk, out),
            }
        }
    }

    #[inline]
    fn view<'a>(&'a self, flush: Flush, talk: &'a Conversation) -> View<'a> {
        let bytes = &self.buffer[self.done..];
        View {
            bytes: &bytes[..bytes.len().min(WINDOW)],
            offset: self.offset,
            at_end: flush != Flush::No && bytes.len() < WINDOW,
            talk,
            timing: &self.timing,
            has_stray_zeros: self.has_stray_zeros,
            open_lengths: &self.open_lengths,
        }
    }

    #[inline]
    fn step(&mut self, flush: Flush, talk: &Conversation) -> Step {
        let view = self.view(flush, talk);
        if let Ok(Some(length)) = view.plain_frame() {
            return Step::Frame(Found { length, swapped: false });
        }
        if view.bytes.len() < WINDOW && flush == Flush::No {
            return Step::Wait;
        }
        let (step, in_noise) = search(&view, self.in_noise, flush == Flush::Pause && view.at_end);
        if !matches!(step, Step::Wait) {
            self.in_noise = in_noise;
        }
        step
    }

    #[inline(never)]
    fn strict_step(&self, flush: Flush) -> Step {
        let bytes = &self.buffer[self.done..];
        let cut = (1..bytes.len().min(MAX_GAP)).find(|at| self.timing.is_cut_before(self.offset + *at as u64));
        match cut.or((flush != Flush::No || bytes.len() >= MAX_GAP).then_some(bytes.len().min(MAX_GAP))) {
            None => Step::Wait,
            Some(length) if (MIN_FRAME..=MAX_FRAME).contains(&length) && adu::crc(&bytes[..length]) == 0 => {
                Step::Frame(Found { length, swapped: false })
            }
            Some(length) => Step::Gap(length),
        }
    }

    #[inline(always)]
    fn take_row(&mut self, length: usize, is_frame: bool) -> Meta {
        let mut meta = Meta { route: self.route.clone(), notes: std::mem::take(&mut self.notes), ..Meta::default() };
        self.timing.stamp(self.offset..self.offset + length as u64, is_frame, self.strict, &mut meta);
        if self.route.is_some() {
            // On a network, a frame's time is that of the packet that completed it.
            (meta.time, meta.duration) = (meta.end(), 0);
        }
        self.offset += length as u64;
        self.done += length;
        meta
    }

    #[inline]
    fn give_frame(&mut self, Found { length, swapped }: Found, talk: &mut Conversation, out: &mut Frames) {
        if self.route.is_none() {
            self.timing.learn(&(self.offset..self.offset + length as u64));
        }
        let mut meta = self.take_row(length, true);
        let (raw, after) = self.buffer[self.done - length..].split_at(length);
        let body = &raw[..length - 2];
        let (mut direction, is_echo) = talk.classify(body, meta.time, after.starts_with(raw));
        if self.route.is_some() {
            let shape = direction_by_shape(&body[1..]).or((self.lean == 0).then_some(direction));
            self.lean =
                self.lean.saturating_add(shape.map_or(0, |shape| if shape == Direction::Request { 1 } else { -1 }));
            direction = shape.unwrap_or(if self.lean > 0 { Direction::Request } else { Direction::Response });
        } else {
            meta.notes.add_if(is_echo, Note::Echo);
        }
        if modbus::function(raw[1]).is_none() && !self.open_lengths.contains(&(raw[1], length)) {
            self.open_lengths.truncate(REMEMBERED_LENGTHS - 1);
            self.open_lengths.insert(0, (raw[1], length));
        }
        (meta.framing, meta.checksum_ok) = (Some(Framing::Rtu), Some(!swapped));
        meta.notes.add_if(swapped, Note::CrcSwapped);
        talk.record(meta, direction, body, raw, out);
        self.in_noise = false;
    }

    /// Gives out a gap up to the end of its first damaged frame.
    #[inline(never)]
    fn give_from_gap(&mut self, length: usize, flush: Flush, talk: &mut Conversation, out: &mut Frames) {
        self.gap_end = self.offset + length as u64;
        let damaged = self.view(flush, talk).damaged_frame(length);
        // In strict framing, what lies between two silences is one row.
        let damaged = damaged.and_then(|(place, direction)| match self.strict {
            true => (place.start == 0 && length <= MAX_FRAME).then_some((0..length, direction)),
            false => Some((place, direction)),
        });
        let mut noise = damaged.as_ref().map_or(length, |(place, _)| place.start);
        while noise > 0 {
            let row = (1..noise.min(MAX_NOISE)).find(|at| self.timing.is_silent_before(self.offset + *at as u64));
            let row = row.unwrap_or(noise.min(MAX_NOISE));
            let meta = self.take_row(row, false);
            let raw = &self.buffer[self.done - row..self.done];
            self.has_stray_zeros |= raw[0] == 0;
            record_noise(meta, raw, talk, out);
            noise -= row;
        }
        if let Some((place, direction)) = damaged {
            let mut meta = self.take_row(place.len(), true);
            let raw = &self.buffer[self.done - place.len()..self.done];
            (meta.framing, meta.checksum_ok) = (Some(Framing::Rtu), Some(false));
            meta.notes.add(Note::BadChecksum);
            talk.record(meta, direction, &raw[..raw.len() - 2], raw, out);
        }
    }
}

pub fn record_noise(meta: Meta, raw: &[u8], talk: &mut Conversation, out: &mut Frames) {
    if raw.len() >= MIN_FRAME {
        talk.interrupt();
    }
    out.push(meta, raw);
}

/// Finds the next intact frame. Also says whether the search gave up.
#[inline(never)]
fn search(view: &View<'_>, in_noise: bool, more_may_come: bool) -> (Step, bool) {
    let bytes = view.bytes;
    let strays = if in_noise { None } else { Some(bytes.iter().take(3).take_while(|byte| is_stray(**byte)).count()) };
    let is_fresh = |at: usize| strays.is_some_and(|strays| at <= strays) || view.is_silent_before(at);
    let searched = bytes.len().min(MAX_GAP);
    let Some((at, found)) = (0..searched).find_map(|at| Some((at, view.frame_at(at, is_fresh(at))?))) else {
        let could_start = |at: &usize| is_fresh(*at) || view.talk.knows_unit(bytes[*at]);
        let arriving =
            !view.is_one_damaged_frame() && (0..searched).filter(could_start).any(|at| view.could_be_arriving(at));
        return (
            if more_may_come && searched < MAX_GAP && arriving { Step::Wait } else { Step::Gap(searched) },
            searched == MAX_GAP,
        );
    };
    // What looks like a frame may be the data of an answer that is still arriving.
    let is_unfinished = |start| view.expected_length(start).is_some_and(|length| start + length > bytes.len());
    let is_asked_before = view.talk.knows_request(&bytes[at..at + found.length - 2]);
    if more_may_come && !is_asked_before && (0..at.min(3)).any(is_unfinished) {
        return (Step::Wait, false);
    }
    match at {
        0 => (Step::Frame(found), false),
        _ => (Step::Gap(view.end_of_answer_around(at..at + found.length).unwrap_or(at)), false),
    }
}
