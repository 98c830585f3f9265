//! Pairing on Modbus/TCP, where several requests may be open at once.

use std::collections::VecDeque;

use super::frame::transaction_of;
use super::request::{Request, direction_by_shape, is_extended, likelier_direction};
use super::{Frames, Framing, Kind, Meta};
use crate::protocol::Note;
use crate::protocol::extended::is_answered_broadcast;
use crate::protocol::modbus::Direction;
use crate::protocol::modbus::adu::MBAP_HEADER;
use crate::protocol::modbus::decode::fitting_layout;

/// Past this many open requests, the oldest is forgotten.
const MAX_OPEN: usize = 1024;
/// No client gives up within this many nanoseconds, so a request that follows so soon is pipelined.
const BURST: u64 = 5_000_000;

#[derive(Default)]
pub struct Transactions {
    open: VecDeque<(u16, Request)>,
    /// The requests before this row may have had answers that the capture lost.
    last_loss: u64,
}

impl Transactions {
    pub fn size(&self) -> usize {
        self.open.len() * size_of::<(u16, Request)>()
    }

    /// The direction of a frame from an end whose role is not known.
    pub fn direction(&self, frame: &[u8]) -> Direction {
        let pdu = frame.get(MBAP_HEADER..).unwrap_or_default();
        direction_by_shape(pdu).unwrap_or_else(|| {
            let is_open = self.find(transaction_of(frame), |request| request.calls_for(pdu)).is_some();
            let is_extended_answer = fitting_layout(pdu, Direction::Response).is_some() && is_extended(pdu[0]);
            let from_unit_0 = is_extended_answer && frame[6] == 0 && fitting_layout(pdu, Direction::Request).is_none();
            if is_open || from_unit_0 { Direction::Response } else { likelier_direction(pdu) }
        })
    }

    pub fn is_open(&self, frame: &[u8]) -> bool {
        self.find(transaction_of(frame), |_| true).is_some()
    }

    /// Clients that never change the id are common, so the newest request wins; of a burst, the first.
    #[inline]
    fn find(&self, transaction: u16, fits: impl Fn(&Request) -> bool) -> Option<usize> {
        let mut index = self.open.iter().rposition(|(id, request)| *id == transaction && fits(request))?;
        while let Some((id, before)) = index.checked_sub(1).and_then(|before| self.open.get(before))
            && *id == transaction
            && before.number > self.last_loss
            && before.end.zip(self.open[index].1.end).is_some_and(|(one, next)| next.abs_diff(one) <= BURST)
            && fits(before)
        {
            index -= 1;
        }
        Some(index)
    }

    #[inline]
    pub fn record(&mut self, mut meta: Meta, frame: &[u8], direction: Direction, out: &mut Frames) {
        let (transaction, body) = (transaction_of(frame), frame.get(6..).unwrap_or_default());
        let (unit, pdu) = body.split_first().map_or((0, body), |(unit, pdu)| (*unit, pdu));
        let function = pdu.first().copied().unwrap_or(0);
        meta.framing = Some(Framing::Mbap);
        meta.kind = Kind::of_modbus(direction, function);
        if meta.notes.has(Note::AfterLoss) {
            self.last_loss = out.next_number() - 1;
        }
        if direction == Direction::Request {
            if self.open.len() == MAX_OPEN {
                self.open.pop_front();
            }
            self.open.push_back((transaction, Request::new(out.next_number(), &meta, body)));
        } else {
            let found = self
                .find(transaction, |request| request.unit == unit && request.calls_for(pdu))
                .or_else(|| self.find(transaction, |request| request.has_function(function)));
            match found.and_then(|index| self.open.remove(index)) {
                Some((_, request)) => {
                    request.answer(&mut meta);
                    // 0 and 255 address the server itself, which may answer with its own number.
                    let may_differ =
                        matches!(request.unit, 0 | 255) || is_answered_broadcast(request.unit, request.function);
                    meta.notes.add_if(request.unit != unit && !may_differ, Note::OtherUnit);
                }
                None => meta.context.opaque = unit != 0,
            }
        }
        out.push(meta, frame);
    }
}
