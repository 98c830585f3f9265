//! One tolerant reader for text logs of any layout: it finds the time and the bytes in each line.

mod entry;
mod layout;
mod runs;
mod time;

use entry::{Arrow, Entry};
use layout::Layout;
use runs::Style;
use time::Clock;

use crate::error::counted;
use crate::framing::stream::SharedLine;
use crate::framing::{Flush, Frames, Options, Stamp};
use crate::protocol::hex;

/// A longer line is read in pieces.
const MAX_LINE: usize = 1024 * 1024;
/// A dump's `*` lines may stand for this much in all, and so much more for each line, or a few lines could swell for ever.
const REPEATED_AT_FIRST: u64 = 4 * 1024 * 1024;
const REPEATED_PER_LINE: u64 = 1024;
/// Reading pauses when a batch holds this much.
const BATCH: usize = 1024 * 1024;
const MAX_SOURCES: usize = 64;
const LINES_LEARNED_FROM: usize = 2000;

/// The last line of traffic.
#[derive(Default)]
struct Previous {
    bytes: Vec<u8>,
    pattern: u64,
    arrow: Option<Arrow>,
    offset: Option<String>,
    /// A `*` follows it.
    is_repeated: bool,
}

pub struct Log {
    options: Options,
    line: SharedLine,
    clock: Clock,
    layout: Layout,
    time: Option<i64>,
    previous: Previous,
    /// The patterns of the lines that have carried traffic.
    sources: Vec<u64>,
    /// Offsets are octal, as od prints them.
    is_octal: Option<bool>,
    repeated: u64,
    lines: u64,
    lines_used: u64,
    passed_over: u64,
    first_passed_over: u64,
}

fn is_line_end(byte: &u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

/// Reads the commonest layout, `12.345 01 03`, without the general machinery.
fn plain_line(line: &[u8], bytes: &mut Vec<u8>) -> Option<i64> {
    let (time, pairs) = line.split_at(memchr::memchr(b' ', line)?);
    let (pairs, rest) = pairs.as_chunks::<3>();
    let dot = time.iter().position(|byte| !byte.is_ascii_digit()).filter(|dot| *dot > 0 && time[*dot] == b'.')?;
    bytes.clear();
    for [space, high, low] in pairs {
        bytes.push(hex::digit(*high).filter(|_| *space == b' ')? << 4 | hex::digit(*low)?);
    }
    (rest.is_empty() && time[dot + 1..].iter().all(u8::is_ascii_digit)).then(|| time::decimal(time, None))
}

impl Log {
    pub fn new(sample: &[u8], options: Options) -> Self {
        let lines = || sample.split(is_line_end).filter(|line| !line.trim_ascii().is_empty()).take(LINES_LEARNED_FROM);
        let has = |line: &[u8], word: &str| memchr::memmem::find(line, word.as_bytes()).is_some();
        let mut probe = Clock::default();
        let entries: Vec<_> = lines().map(|line| Entry::parse(line, &mut probe, false, options.sizes)).collect();
        let mut socat_headers = lines().filter(|line| has(line, "length=") && has(line, "from=")).peekable();
        let mut clock = Clock::default();
        clock.month_comes_first = probe.met_month_first;
        clock.fractions_are_microseconds =
            socat_headers.peek().is_some() && socat_headers.all(|line| has(line, ".000"));
        let mut line = SharedLine::new(options);
        // A logic analyzer gives the time at which each byte began.
        line.stamps_starts = lines().take(1).any(|header| has(header, "Time [s]") || has(header, "start_time"));
        Self {
            options,
            line,
            clock,
            layout: Layout::learn(&entries, options.sizes),
            time: None,
            previous: Previous::default(),
            sources: Vec::new(),
            is_octal: None,
            repeated: 0,
            lines: 0,
            lines_used: 0,
            passed_over: 0,
            first_passed_over: 0,
        }
    }

    /// Reads the whole lines in `bytes`. Returns the bytes used, and why reading cannot go on.
    pub fn read(&mut self, bytes: &[u8], at_end: bool, out: &mut Frames) -> (usize, Option<String>) {
        let (mut done, limit, mut scratch) = (0, out.byte_count() + BATCH, Vec::new());
        while done < bytes.len() && out.byte_count() < limit {
            let rest = &bytes[done..bytes.len().min(done + MAX_LINE)];
            let (length, ending) = match memchr::memchr2(b'\n', b'\r', rest) {
                Some(length) if rest[length..] == *b"\r" && !at_end && rest.len() < MAX_LINE => break,
                Some(length) => (length, 1 + usize::from(rest[length..].starts_with(b"\r\n"))),
                None if rest.len() == MAX_LINE => {
                    (rest.iter().rposition(|byte| matches!(byte, b' ' | b',')).map_or(MAX_LINE, |at| at + 1), 0)
                }
                None if at_end => (rest.len(), 0),
                None => break,
            };
            done += length + ending;
            self.lines += 1;
            let line = rest[..length].trim_ascii_end();
            match plain_line(line, &mut scratch).filter(|_| self.layout.trim == (0, 0)) {
                Some(time) => {
                    self.time = Some(time);
                    self.feed(&scratch, out);
                }
                None if line.is_empty() => {}
                None => {
                    if let Err(problem) = self.any_line(line, out) {
                        return (done, Some(format!("line {}: {problem}", self.lines)));
                    }
                }
            }
        }
        (done, None)
    }

    fn feed(&mut self, bytes: &[u8], out: &mut Frames) {
        self.lines_used += 1;
        self.line.feed(bytes, Stamp { time: self.time, packet: 0 }, Flush::No, out);
    }

    fn any_line(&mut self, line: &[u8], out: &mut Frames) -> Result<(), String> {
        if line == b"*" && self.previous.offset.is_some() {
            self.previous.is_repeated = true;
            return Ok(());
        }
        let entry = Entry::parse(line, &mut self.clock, self.previous.offset.is_some(), self.options.sizes);
        self.time = entry.time.or(self.time);
        if self.lines > LINES_LEARNED_FROM as u64 / 4 {
            self.layout.count(&entry);
        }
        if let Some(offset) = &entry.offset {
            self.repeat_up_to(offset, entry.run.as_ref().is_some_and(|run| run.style == Style::Digits(2)), out)?;
        }
        let is_traffic = self.layout.is_traffic(&entry) && !self.is_said_again(&entry);
        let Some(mut run) = entry.run.filter(|_| is_traffic) else {
            if entry.offset.is_none() && line.iter().any(u8::is_ascii_alphanumeric) && self.passed_over == 0 {
                self.first_passed_over = self.lines;
            }
            self.passed_over += u64::from(entry.offset.is_none() && line.iter().any(u8::is_ascii_alphanumeric));
            return Ok(());
        };
        // Plain hexdump and od -x print little-endian words after an offset of seven digits.
        if entry.offset.as_ref().is_some_and(|offset| offset.len() == 7)
            && run.style == Style::Digits(4)
            && !line.contains(&b':')
        {
            run.bytes.as_chunks_mut::<2>().0.iter_mut().for_each(|word| word.reverse());
        }
        if self.sources.len() < MAX_SOURCES && !self.sources.contains(&entry.pattern) {
            self.sources.push(entry.pattern);
        }
        let (lead, tail) = self.layout.trim;
        self.feed(run.bytes.get(lead..run.bytes.len().saturating_sub(tail)).unwrap_or_default(), out);
        self.previous = Previous {
            bytes: run.bytes,
            pattern: entry.pattern,
            arrow: entry.arrow,
            offset: entry.offset,
            is_repeated: false,
        };
        Ok(())
    }

    /// Whether another layer of the program logs the bytes that it has just logged.
    fn is_said_again(&self, entry: &Entry) -> bool {
        let previous = &self.previous;
        let is_same_way =
            previous.arrow.is_some() && (entry.arrow == previous.arrow || entry.arrow.is_none() && entry.is_wordy);
        let is_same = |run: &runs::Run| {
            run.bytes.len() >= 4
                && (run.bytes.ends_with(&previous.bytes) && entry.arrow.is_none()
                    || previous.bytes.ends_with(&run.bytes))
        };
        let has_own_traffic = entry.arrow.is_none() && self.sources.contains(&entry.pattern);
        is_same_way && !has_own_traffic && entry.pattern != previous.pattern && entry.run.as_ref().is_some_and(is_same)
    }

    /// Feeds the lines that a `*` stands for.
    fn repeat_up_to(&mut self, offset: &str, has_single_bytes: bool, out: &mut Frames) -> Result<(), String> {
        let Previous { bytes, offset: Some(from), is_repeated, .. } = &self.previous else { return Ok(()) };
        let step = |radix| u64::from_str_radix(offset, radix).ok()?.checked_sub(u64::from_str_radix(from, radix).ok()?);
        let size = bytes.len().max(1) as u64;
        if !is_repeated {
            self.is_octal = self.is_octal.or((step(8) != step(16)).then(|| step(8) == Some(size)));
            return Ok(());
        }
        let is_octal = self.is_octal.unwrap_or(offset.len() == 7 && has_single_bytes);
        let length = step(if is_octal { 8 } else { 16 }).unwrap_or(0);
        let allowed = REPEATED_AT_FIRST + self.lines * REPEATED_PER_LINE - self.repeated;
        if length > allowed {
            return Err(format!(
                "a * stands for {length} bytes, and the limit here is {allowed}; dump with -v instead"
            ));
        }
        self.repeated += length;
        (1..length / size).for_each(|_| self.line.feed(bytes, Stamp { time: self.time, packet: 0 }, Flush::No, out));
        self.previous.is_repeated = false;
        Ok(())
    }

    /// Gives out what is held. Returns what the user should know, or why the file is no log.
    pub fn finish(&mut self, out: &mut Frames) -> Result<Vec<String>, String> {
        if self.lines_used == 0 {
            return Err(format!(
                "not a capture or a log: no frames in hex were found in its {} of text",
                counted(self.lines, "line")
            ));
        }
        self.line.feed(&[], Stamp::default(), Flush::End, out);
        let mut warnings = Vec::new();
        if self.passed_over > 0 {
            warnings.push(format!(
                "passed over {} with no traffic (the first is line {})",
                counted(self.passed_over, "line"),
                self.first_passed_over
            ));
        }
        if self.clock.met_ambiguous_date
            && !self.clock.month_comes_first
            && (self.clock.met_month_first || !self.clock.met_day_first)
        {
            warnings.push("dates such as 01/02 were read with the day first".to_owned());
        }
        Ok(warnings)
    }
}
