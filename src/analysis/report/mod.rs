//! A diagnosis of a capture: findings, statistics and an inventory. Its memory does not grow with the frames.

mod commands;
mod devices;
pub mod findings;
mod histogram;
mod iec104;
mod link;
mod modbus;
mod serial;

use findings::{Code, Findings};

use super::inventory::Inventory;
use crate::framing::store::Event;
use crate::framing::{Frame, Frames, Framing, Line};
use crate::protocol::iec104::LinkRules;
use crate::protocol::{Note, Record, Value};

/// Lists of writes, commands and links keep this many entries, and count the rest.
const MAX_LISTED: usize = 1000;

/// A list that counts what it has no room for.
#[derive(Default)]
struct Listed {
    entries: Vec<Record>,
    total: u64,
}

impl Listed {
    /// Returns the entry's index, if it was kept.
    fn add(&mut self, entry: impl FnOnce() -> Record) -> Option<usize> {
        self.total += 1;
        (self.entries.len() < MAX_LISTED).then(|| {
            self.entries.push(entry());
            self.entries.len() - 1
        })
    }

    fn set_outcome(&mut self, index: Option<usize>, outcome: &str) {
        index.and_then(|index| self.entries.get_mut(index)).into_iter().for_each(|entry| entry.set("outcome", outcome));
    }

    fn into_value(self) -> Value {
        self.entries.into_iter().collect()
    }
}

/// How long it is from `since` to `now`, if both are known.
fn elapsed(since: Option<i64>, now: Option<i64>) -> Option<i64> {
    Some(now?.saturating_sub(since?))
}

pub struct Report {
    findings: Findings,
    modbus: modbus::Analysis,
    serial: serial::Analysis,
    iec104: iec104::Analysis,
    inventory: Inventory,
    /// Rows of Modbus, of IEC 104 and of noise.
    counts: [u64; 3],
    first: Option<i64>,
    last: Option<i64>,
    line: Option<Line>,
}

impl Report {
    pub fn new(rules: LinkRules) -> Self {
        let (findings, modbus, serial, inventory) = Default::default();
        Self {
            findings,
            modbus,
            serial,
            iec104: iec104::Analysis::new(rules),
            inventory,
            counts: [0; 3],
            first: None,
            last: None,
            line: None,
        }
    }

    pub fn add(&mut self, frames: &Frames) {
        self.line = frames.line.or(self.line);
        for event in frames.events() {
            match event {
                Event::Frame(frame) => self.add_frame(frame),
                Event::Closing(closing) => {
                    self.last = self.last.max(closing.time);
                    self.modbus.close(closing);
                    self.iec104.close(closing, &mut self.findings);
                }
            }
        }
    }

    #[inline]
    fn add_frame(&mut self, frame: Frame<'_>) {
        let (meta, findings) = (frame.meta, &mut self.findings);
        (self.first, self.last) = (self.first.or(meta.time), self.last.max(meta.end()));
        if meta.notes.has(Note::AfterLoss) {
            findings.raise(Code::CaptureLoss, "", frame.number(), String::new);
            self.modbus.forget(frame);
            self.iec104.forget(frame);
        }
        if meta.route.is_none() && !matches!(meta.framing, Some(Framing::Mbap | Framing::Apci)) {
            self.serial.add(frame, findings);
        }
        match meta.framing {
            None => {
                self.counts[2] += 1;
                self.modbus.add_noise(frame);
            }
            Some(Framing::Apci) => {
                self.counts[1] += 1;
                self.iec104.add(frame, findings);
            }
            Some(_) => {
                self.counts[0] += 1;
                if self.modbus.add(frame, findings).is_some_and(|function| (100..=104).contains(&function)) {
                    self.inventory.add(frame);
                }
            }
        }
    }

    pub fn finish(mut self) -> Record {
        let span = elapsed(self.first, self.last);
        let modbus = self.modbus.finish(self.last, &mut self.findings);
        let iec104 = self.iec104.finish(self.last, &mut self.findings);
        let bus = self.serial.finish(span, self.line, &mut self.findings);
        let [modbus_frames, iec104_frames, noise] = self.counts;
        let summary = Record::new()
            .with("frames", modbus_frames + iec104_frames)
            .with("modbus", modbus_frames)
            .with("iec104", iec104_frames)
            .with("noise", noise)
            .with("start_ns", self.first)
            .with("duration_ns", span);
        Record::new()
            .with("findings", self.findings.into_value())
            .with("summary", summary)
            .with("bus", bus)
            .with("modbus", modbus)
            .with("iec104", iec104)
            .with("inventory", self.inventory.finish())
    }
}
