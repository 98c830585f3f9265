//! Following IEC 104 commands and interrogations from their activation to their end.

use super::findings::{Code, Findings};
use super::{Listed, elapsed};
use crate::framing::{Frame, SECOND};
use crate::protocol::iec104::types::{cause, is_command};
use crate::protocol::iec104::{Asdu, CAUSES, asdu_type};
use crate::protocol::{Record, label};

const MAX_OPEN: usize = 64;
/// A command is unconfirmed, and an interrogation stalled, after this long.
const PATIENCE: i64 = 10 * SECOND;
const GLOBAL_ADDRESS: u16 = 0xffff;

struct Open {
    type_id: u8,
    common_address: u16,
    ioa: u32,
    frame: u64,
    /// Of its activation, or of an interrogation's latest data.
    time: Option<i64>,
    is_select: bool,
    is_confirmed: bool,
    must_terminate: bool,
    entry: Option<usize>,
}

fn title(type_id: u8, common_address: u16, ioa: u32) -> String {
    let what = asdu_type(type_id).map_or_else(|| format!("type {type_id}"), |known| known.description.to_owned());
    if ioa == 0 {
        format!("the {what} of station {common_address}")
    } else {
        format!("the {what} for IOA {ioa} of station {common_address}")
    }
}

impl Open {
    fn abandon(&self, listed: &mut Listed, findings: &mut Findings) {
        let (code, outcome) = match (self.is_confirmed, self.must_terminate) {
            (false, _) => (Code::CommandUnconfirmed, "unconfirmed"),
            (true, true) => (Code::InterrogationUnfinished, "unfinished"),
            // Termination is optional for commands.
            (true, false) => return,
        };
        listed.set_outcome(self.entry, outcome);
        findings.raise(code, &title(self.type_id, self.common_address, self.ioa), self.frame, String::new);
    }
}

/// Those of one connection.
#[derive(Default)]
pub struct Commands(Vec<Open>);

impl Commands {
    pub fn add(&mut self, frame: Frame<'_>, asdu: &Asdu, listed: &mut Listed, findings: &mut Findings) {
        let Some(object) = asdu.objects.first() else { return };
        let is_it = |open: &Open| {
            (open.type_id, open.ioa) == (asdu.type_id, object.ioa)
                && [asdu.common_address, GLOBAL_ADDRESS].contains(&open.common_address)
        };
        let found = self
            .0
            .iter()
            .position(|open| is_it(open) && !open.is_confirmed && asdu.cause != cause::TERMINATION)
            .or(self.0.iter().position(is_it));
        if asdu.negative || asdu.cause >= cause::UNKNOWN_TYPE {
            let reason = label(CAUSES, asdu.cause.into())
                .filter(|_| asdu.cause >= cause::UNKNOWN_TYPE)
                .unwrap_or("a negative confirmation");
            let open = found.map(|index| self.0.remove(index));
            listed.set_outcome(open.as_ref().and_then(|open| open.entry), &format!("rejected: {reason}"));
            let frames: Vec<_> = open.map(|open| open.frame).into_iter().chain([frame.number()]).collect();
            return findings.raise_many(
                Code::CommandRejected,
                &title(asdu.type_id, asdu.common_address, object.ioa),
                1,
                &frames,
                || reason.to_owned(),
            );
        }
        match (asdu.cause, found) {
            (cause::ACTIVATION, _) => {
                // Several may be sent in a row, and confirmed in turn.
                let is_over = |open: &Open| {
                    open.is_confirmed && !open.must_terminate
                        || elapsed(open.time, frame.meta.time).is_none_or(|wait| wait > 2 * SECOND)
                };
                let replaced =
                    found.filter(|index| is_over(&self.0[*index])).or((self.0.len() == MAX_OPEN).then_some(0));
                replaced
                    .map(|index| self.0.remove(index))
                    .filter(is_over)
                    .inspect(|open| open.abandon(listed, findings));
                self.activate(frame, asdu, listed);
            }
            (cause::CONFIRMATION, Some(index)) => {
                let open = &mut self.0[index];
                (open.is_confirmed, open.time) = (true, frame.meta.time);
                listed.set_outcome(open.entry, if open.is_select { "selected" } else { "confirmed" });
            }
            (cause::TERMINATION, Some(index)) => listed.set_outcome(self.0.remove(index).entry, "terminated"),
            (cause::DEACTIVATION_CONFIRMATION, Some(index)) => {
                listed.set_outcome(self.0.remove(index).entry, "cancelled")
            }
            _ => {}
        }
    }

    fn activate(&mut self, frame: Frame<'_>, asdu: &Asdu, listed: &mut Listed) {
        let (object, type_id, route) = (&asdu.objects[0], asdu.type_id, frame.meta.route.as_ref());
        let is_select = object.other.get("select").is_true();
        let entry = listed.add(|| {
            let entry = Record::new().with("frame", frame.number()).with("time_ns", frame.meta.time);
            entry
                .with("src", route.map(|route| &*route.src))
                .with("common_address", asdu.common_address)
                .with("type_name", asdu_type(type_id).map(|known| known.name))
                .with("ioa", object.ioa)
                .with("value", object.value.clone())
                .with("select", is_command(type_id).then_some(is_select))
                .with("outcome", "open at the end")
        });
        let must_terminate = type_id == 100 || type_id == 101 && !object.other.get("freeze").is_true();
        let (common_address, time) = (asdu.common_address, frame.meta.time);
        self.0.push(Open {
            type_id,
            common_address,
            ioa: object.ioa,
            frame: frame.number(),
            time,
            is_select,
            is_confirmed: false,
            must_terminate,
            entry,
        });
    }

    /// An interrogation is alive while its data comes.
    #[inline]
    pub fn saw_interrogated_data(&mut self, time: Option<i64>) {
        self.0.iter_mut().filter(|open| open.must_terminate && open.is_confirmed).for_each(|open| open.time = time);
    }

    pub fn forget(&mut self) {
        self.0.clear();
    }

    /// At the capture's end, only what has had its time is blamed.
    pub fn finish(self, now: Option<i64>, is_closed: bool, listed: &mut Listed, findings: &mut Findings) {
        let is_overdue = |open: &&Open| is_closed || elapsed(open.time, now).is_some_and(|wait| wait >= PATIENCE);
        self.0.iter().filter(is_overdue).for_each(|open| open.abandon(listed, findings));
    }
}
