//! The ASCII framer: from a colon to the end of the line.

use std::sync::Arc;

use super::conversation::Conversation;
use super::rtu::record_noise;
use super::rtu::timing::Timing;
use super::{Flush, Frames, Framing, MAX_NOISE, Meta, Options, Route, Stamp};
use crate::protocol::Note;
use crate::protocol::modbus::adu;

/// The standard's 513 characters, and some more.
const MAX_FRAME: usize = 540;

/// The length of the frame at the start of `bytes`: 0 if there is none, `None` if more bytes must tell.
pub fn frame_length(bytes: &[u8], at_end: bool) -> Option<usize> {
    if bytes.first() != Some(&b':') {
        return Some(0);
    }
    let digits = bytes[1..].iter().take(MAX_FRAME).take_while(|byte| byte.is_ascii_hexdigit()).count();
    let ending = match bytes[1 + digits..] {
        [b'\r', b'\n', ..] => 2,
        [] | [b'\r'] if !at_end => return None,
        [b'\r' | b'\n', ..] => 1,
        _ => 0,
    };
    let is_whole = digits >= 6 && digits % 2 == 0 && digits < MAX_FRAME;
    Some(if is_whole && (ending > 0 || is_intact(&bytes[..=digits])) { 1 + digits + ending } else { 0 })
}

pub fn is_intact(frame: &[u8]) -> bool {
    adu::ascii_body(frame).is_some_and(|body| adu::lrc(&body) == 0)
}

#[derive(Default)]
pub struct AsciiFramer {
    buffer: Vec<u8>,
    offset: u64,
    timing: Timing,
    route: Option<Arc<Route>>,
}

impl AsciiFramer {
    pub fn new(options: &Options, route: Option<Arc<Route>>) -> Self {
        Self { timing: Timing::new(options.line.filter(|_| route.is_none())), route, ..Self::default() }
    }

    pub fn push(&mut self, bytes: &[u8], stamp: Stamp) {
        if !bytes.is_empty() {
            self.buffer.extend_from_slice(bytes);
            self.timing.read(self.offset + self.buffer.len() as u64, stamp);
        }
    }

    pub fn drain(&mut self, flush: Flush, talk: &mut Conversation, out: &mut Frames) {
        let mut rest = &self.buffer[..];
        while let Some(frame) = frame_length(rest, flush == Flush::End).filter(|_| !rest.is_empty()) {
            let next_colon = || memchr::memchr(b':', &rest[1..rest.len().min(MAX_NOISE)]).map(|at| at + 1);
            let all = (flush != Flush::No || rest.len() >= MAX_NOISE).then_some(rest.len().min(MAX_NOISE));
            let Some(length) = Some(frame).filter(|length| *length > 0).or_else(next_colon).or(all) else { break };
            let raw = rest.split_off(..length).unwrap_or_default();
            let mut meta = Meta { route: self.route.clone(), ..Meta::default() };
            self.timing.stamp(self.offset..self.offset + length as u64, false, false, &mut meta);
            self.offset += length as u64;
            match adu::ascii_body(raw).filter(|_| frame > 0) {
                Some(bytes) => {
                    let (body, is_intact) = (&bytes[..bytes.len() - 1], adu::lrc(&bytes) == 0);
                    let (direction, is_echo) = talk.classify(body, meta.time, false);
                    (meta.framing, meta.checksum_ok) = (Some(Framing::Ascii), Some(is_intact));
                    meta.notes.add_if(!is_intact, Note::BadChecksum);
                    meta.notes.add_if(is_echo, Note::Echo);
                    talk.record(meta, direction, body, raw, out);
                }
                None => record_noise(meta, raw, talk, out),
            }
        }
        let done = self.buffer.len() - rest.len();
        self.buffer.drain(..done);
    }
}
