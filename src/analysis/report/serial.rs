//! The state of a serial line itself: its noise and its load.

use super::findings::{Code, Findings, Severity};
use crate::framing::{Frame, Kind, Line, SECOND};
use crate::protocol::{Record, Value, hex};

/// More noise in a row is no stray byte.
const MAX_STRAY: usize = 3;
/// Too few bytes say nothing of the baud rate.
const ENOUGH_TO_JUDGE: u64 = 24;

#[derive(Default)]
pub struct Analysis {
    rows: u64,
    bytes: u64,
    intact_bytes: u64,
    first_noise: Vec<u64>,
    /// The latest row, if it is noise: at the capture's end, that is only a frame cut short.
    undecided: Option<(u64, Vec<u8>)>,
    /// Devices without an address have been asked to speak, and may collide.
    is_searching: bool,
    /// Noise just after a damaged frame is the rest of it.
    follows_damage: bool,
    busy: i64,
    /// The second being counted, how long the line was busy in it, and the most in any.
    second: (i64, i64),
    busiest: i64,
}

impl Analysis {
    #[inline]
    pub fn add(&mut self, frame: Frame<'_>, findings: &mut Findings) {
        let meta = frame.meta;
        if let Some((number, bytes)) = self.undecided.take() {
            findings.raise(if bytes.len() <= MAX_STRAY { Code::StrayBytes } else { Code::Noise }, "", number, || {
                hex::spaced(&bytes)
            });
        }
        if meta.kind == Kind::Noise {
            self.first_noise.extend((self.first_noise.len() < 10).then_some(meta.number));
            self.undecided = (self.rows > 0 && !self.is_searching && !self.follows_damage)
                .then(|| (meta.number, frame.raw[..frame.raw.len().min(MAX_STRAY + 1)].to_vec()));
        } else if meta.kind == Kind::Request && meta.checksum_ok == Some(true) {
            self.is_searching = frame.body().starts_with(&[254, 100]);
        }
        self.follows_damage = meta.notes.has(crate::protocol::Note::BadChecksum);
        self.rows += 1;
        self.bytes += frame.raw.len() as u64;
        self.intact_bytes += if meta.kind == Kind::Noise || meta.notes.has(crate::protocol::Note::BadChecksum) {
            0
        } else {
            frame.raw.len() as u64
        };
        let second = meta.time.unwrap_or(0) / SECOND;
        self.second = (second, meta.duration.saturating_add(if second == self.second.0 { self.second.1 } else { 0 }));
        (self.busy, self.busiest) = (self.busy.saturating_add(meta.duration), self.busiest.max(self.second.1));
    }

    pub fn finish(self, span: Option<i64>, line: Option<Line>, findings: &mut Findings) -> Value {
        if self.rows == 0 {
            return Value::Null;
        }
        if self.bytes >= ENOUGH_TO_JUDGE && self.intact_bytes * 10 < self.bytes && !self.first_noise.is_empty() {
            let detail = || format!("only {} of its {} bytes are in intact frames", self.intact_bytes, self.bytes);
            findings.raise_many(Code::WrongBaud, "", self.rows, &self.first_noise, detail);
            [Code::StrayBytes, Code::Noise, Code::BadChecksum, Code::DuplicateAddress]
                .into_iter()
                .for_each(|code| findings.withdraw(code));
        }
        for code in [Code::StrayBytes, Code::Noise] {
            if findings.count(code) * 1000 < self.rows {
                findings.set_severity(code, "", Severity::Info);
            }
        }
        // With no baud rate, the time that bytes took is not known.
        let span = span.filter(|span| *span > 0 && self.busy > 0);
        let share = |busy: i64, span: i64| (busy as f64 / span as f64).min(1.0);
        Record::new()
            .with("line", line.map(|line| line.to_string()))
            .with("bytes", self.bytes)
            .with("intact_bytes", self.intact_bytes)
            .with("load", span.map(|span| share(self.busy, span)))
            .with("peak_load", span.map(|span| share(self.busiest, span.min(SECOND)).max(share(self.busy, span))))
            .into()
    }
}
