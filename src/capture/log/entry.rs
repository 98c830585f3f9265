//! One line of a log, taken apart.

use std::hash::{BuildHasher, Hasher};

use super::notation::Notation;
use super::runs::{Run, Style, runs};
use super::time::Clock;
use crate::framing::recognise::tiling;
use crate::protocol::iec104::FieldSizes;

#[rustfmt::skip]
const SENT: &[&str] = &["tx", "txd", "send", "sent", "sending", "snd", "write", "writing", "wrote", "out", "request", "req", "query", "master", "env", "enviado"];
#[rustfmt::skip]
const RECEIVED: &[&str] = &["rx", "rxd", "got", "recv", "rcvd", "rcv", "received", "receive", "receiving", "read", "in", "response", "resp", "reply", "slave", "recepci", "recibido"];

/// Sent or received, as the program that logged it saw it. That is not request or response.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrow {
    Sent,
    Received,
}

pub struct Entry {
    pub time: Option<i64>,
    /// It is written as a time, and is not just any number.
    pub is_time_sure: bool,
    /// It stands before the bytes.
    pub is_time_first: bool,
    /// A dump's offset, as written.
    pub offset: Option<String>,
    pub run: Option<Run>,
    /// The bytes are whole frames.
    pub is_frame: bool,
    pub arrow: Option<Arrow>,
    /// Words stand before the bytes.
    pub is_wordy: bool,
    /// Something that ends in a colon does.
    pub has_label: bool,
    /// More words or numbers follow them.
    pub has_tail: bool,
    /// The same for lines that one statement of a program printed.
    pub pattern: u64,
}

fn without_colours(line: &[u8]) -> Vec<u8> {
    let mut pieces = line.split(|byte| *byte == 0x1b);
    let mut plain = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let code = piece.iter().position(u8::is_ascii_alphabetic).filter(|_| piece.starts_with(b"["));
        plain.extend(&piece[code.map_or(0, |end| end + 1)..]);
    }
    plain.iter_mut().filter(|byte| **byte >= 0x7f || **byte == 0).for_each(|byte| *byte = b' ');
    plain
}

/// Takes a dump's offset off the front: more digits than its groups have, and a colon or a space.
fn take_offset(line: &mut [u8], in_dump: bool) -> Option<String> {
    let text = std::str::from_utf8(line).ok()?;
    let mut words = text.split_ascii_whitespace();
    let word = words.next()?;
    let digits = word.trim_start_matches("0x").trim_end_matches([':', 'h']);
    let is_offset = match words.next() {
        Some(group) => {
            let is_set_apart =
                word.ends_with(':') || digits.len() > 4 || text.trim_start()[word.len()..].starts_with("  ");
            let is_round = digits.ends_with(['0', '8']) && (in_dump || digits.starts_with('0'));
            // A dump of a stream goes on where the last piece ended.
            let goes_on = in_dump && digits.len() == 8 && digits.starts_with('0') && group.len() == 2;
            matches!(group.len(), 2 | 4)
                && group.bytes().all(|byte| byte.is_ascii_hexdigit())
                && is_set_apart
                && (is_round || goes_on)
        }
        None => in_dump && digits.len() >= 6 && digits.len() <= 8,
    };
    let offset = (is_offset && (4..=16).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
        .then(|| digits.to_owned())?;
    let end = text.find(word)? + word.len();
    line[..end].fill(b' ');
    Some(offset)
}

fn arrow(prefix: &[u8]) -> Option<Arrow> {
    let is_among = |word: &[u8], known: &[&str]| known.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(word));
    let by_word = prefix.rsplit(|byte| !byte.is_ascii_alphabetic()).take(12).find_map(|word| {
        is_among(word, SENT).then_some(Arrow::Sent).or(is_among(word, RECEIVED).then_some(Arrow::Received))
    });
    by_word.or_else(|| match prefix.iter().rfind(|byte| matches!(byte, b'<' | b'>'))? {
        b'>' => Some(Arrow::Sent),
        _ => Some(Arrow::Received),
    })
}

/// The run that holds the line's bytes, and whether it is whole frames.
fn choose(runs: Vec<Run>, sizes: FieldSizes) -> Option<(Run, bool)> {
    let is_frame = |run: &Run| run.bytes.len() >= 4 && tiling(&run.bytes, sizes).is_some();
    let weight =
        |run: &Run| run.bytes.len() * 2 + if matches!(run.style, Style::Digits(_) | Style::Decimal) { 0 } else { 7 };
    let best = runs.iter().max_by_key(|run| (is_frame(run), weight(run)))?;
    // What follows the first list of marked bytes is the program's remark on it.
    let first = runs
        .iter()
        .find(|run| run.style == Style::Marked && best.style == Style::Marked && run.bytes.len() > 1)
        .unwrap_or(best);
    if first.style == Style::Marked || !is_frame(first) {
        return Some((first.clone(), is_frame(first)));
    }
    // A request and its answer may share a line.
    let frames: Vec<_> = runs.iter().filter(|run| run.style == first.style && is_frame(run)).collect();
    let bytes = frames.iter().flat_map(|run| &run.bytes).copied().collect();
    Some((Run { at: frames[0].at.start..frames[frames.len() - 1].at.end, style: first.style, bytes }, true))
}

/// Hashes the words that a program prints every time, without the numbers among them.
fn pattern(prefix: &[u8], has_tail: bool) -> u64 {
    let is_number = |word: &&[u8]| {
        word.iter().any(u8::is_ascii_digit) && word.iter().all(|byte| byte.is_ascii_hexdigit() || *byte == b'x')
    };
    let mut pattern = foldhash::quality::FixedState::default().build_hasher();
    let words = prefix.chunk_by(|one, next| one.is_ascii_alphanumeric() == next.is_ascii_alphanumeric());
    let fixed = words.filter(|word| !is_number(word)).flatten();
    fixed
        .filter(|byte| byte.is_ascii_graphic() && !byte.is_ascii_digit() && **byte != b'.')
        .for_each(|byte| pattern.write_u8(*byte));
    pattern.write_u8(has_tail.into());
    pattern.finish()
}

impl Entry {
    pub fn parse(line: &[u8], clock: &mut Clock, in_dump: bool, notation: Notation, sizes: FieldSizes) -> Self {
        let mut line = without_colours(line);
        let offset = take_offset(&mut line, in_dump);
        let time = if offset.is_some() { None } else { clock.find(&line) };
        if let Some(found) = &time {
            line[found.at.clone()].fill(b' ');
        }
        let line = notation.in_hex(line);
        let (mut runs, end) = runs(&line, offset.is_some(), notation == Notation::Evident);
        // A dump's margin is no second run, and the numbers over its columns are no first.
        runs.truncate(if offset.is_some() { 1 } else { usize::MAX });
        runs.retain(|run| offset.is_some() || !line.starts_with(b"      ") || !run.bytes.iter().copied().eq(0..16));
        let (run, is_frame) = choose(runs, sizes).unzip();
        let place = run.as_ref().map_or(end..end, |run| run.at.start.min(end)..run.at.end.min(end));
        let has_tail = offset.is_none() && line[place.end..end].iter().any(u8::is_ascii_alphanumeric);
        let prefix = &line[..place.start];
        Self {
            time: time.as_ref().map(|found| found.time),
            is_time_sure: time.as_ref().is_some_and(|found| found.is_sure),
            is_time_first: time.is_some_and(|found| found.at.start < place.start),
            has_label: prefix.contains(&b':'),
            is_frame: is_frame.unwrap_or(false),
            arrow: arrow(prefix),
            is_wordy: prefix.iter().any(u8::is_ascii_alphabetic),
            has_tail,
            pattern: pattern(prefix, has_tail),
            offset,
            run,
        }
    }
}
