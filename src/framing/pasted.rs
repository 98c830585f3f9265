//! Frames that come already cut: pasted, built, or saved by bustap.

use super::conversation::Conversation;
use super::recognise::tiling;
use super::request::{direction_by_shape, is_extended, likelier_direction};
use super::rtu::candidates::{MIN_FRAME, rule_lengths};
use super::rtu::record_noise;
use super::transactions::Transactions;
use super::{Frames, Framing, Kind, Meta};
use crate::protocol::iec104::{self, FieldSizes};
use crate::protocol::modbus::decode::fitting_layout;
use crate::protocol::modbus::{self, Direction, EXCEPTION_BIT, adu};
use crate::protocol::{Note, word_at};

/// The framing of exactly one frame, which may be damaged. `None` if it is like no frame.
#[inline]
pub fn framing_of(raw: &[u8], sizes: FieldSizes) -> Option<Framing> {
    let is_mbap = raw.len() >= 8 && raw[2..4] == [0, 0] && word_at(raw, 4).map(usize::from) == Some(raw.len() - 6);
    let is_apci = raw.len() >= 6 && raw[0] == iec104::START && usize::from(raw[1]) == raw.len() - 2;
    let has_crc = raw.len() >= MIN_FRAME && adu::crc(raw) == 0;
    let fits_a_rule = || {
        [Direction::Request, Direction::Response]
            .into_iter()
            .any(|to| rule_lengths(raw, to).any(|length| length == raw.len()))
    };
    match (has_crc, is_mbap, is_apci) {
        (true, false, false) => Some(Framing::Rtu),
        (false, true, false) => Some(Framing::Mbap),
        (false, false, true) => Some(Framing::Apci),
        (false, false, false) if adu::ascii_body(raw).is_some() => Some(Framing::Ascii),
        (false, false, false) if raw.len() >= MIN_FRAME => match *raw {
            _ if fits_a_rule() || adu::has_swapped_crc(raw) => Some(Framing::Rtu),
            [_, _, 0, 0, 0, _, _, code, ..] if modbus::function(code & !EXCEPTION_BIT).is_some() => Some(Framing::Mbap),
            [iec104::START, 4..=253, _, _, _, _, ..] => Some(Framing::Apci),
            [_, code, ..] => modbus::function(code & !EXCEPTION_BIT).map(|_| Framing::Rtu),
            _ => None,
        },
        (false, false, false) => None,
        _ => {
            tiling(raw, sizes).map(|(framing, _)| framing).or(Some(if has_crc { Framing::Rtu } else { Framing::Mbap }))
        }
    }
}

/// Sets what a frame's own bytes say: the checksum, and the kind if `direction` does not.
#[inline]
pub fn alone(raw: &[u8], framing: Option<Framing>, direction: Option<Direction>, sizes: FieldSizes) -> Meta {
    let mut meta = Meta { number: 1, framing, sizes, ..Meta::default() };
    meta.checksum_ok = match framing {
        Some(Framing::Rtu) => Some(raw.len() >= MIN_FRAME && adu::crc(raw) == 0),
        Some(Framing::Ascii) => Some(super::ascii::is_intact(raw)),
        _ => None,
    };
    if meta.checksum_ok == Some(false) {
        let is_swapped = framing == Some(Framing::Rtu) && raw.len() >= MIN_FRAME && adu::has_swapped_crc(raw);
        meta.notes.add(if is_swapped { Note::CrcSwapped } else { Note::BadChecksum });
    }
    meta.kind = match framing {
        None => Kind::Noise,
        Some(Framing::Apci) => Kind::of_apdu(raw),
        Some(_) => match *(super::Frame { meta: &meta, raw }).body() {
            [unit, ref pdu @ ..] if !pdu.is_empty() => {
                let from_unit_0 =
                    || unit == 0 && is_extended(pdu[0]) && fitting_layout(pdu, Direction::Response).is_some();
                let guess = || if from_unit_0() { Direction::Response } else { likelier_direction(pdu) };
                Kind::of_modbus(direction.or_else(|| direction_by_shape(pdu)).unwrap_or_else(guess), pdu[0])
            }
            _ => Kind::of_modbus(direction.unwrap_or(Direction::Request), 0),
        },
    };
    meta
}

/// Pairs frames that come one at a time.
#[derive(Default)]
pub struct Pairer {
    talk: Conversation,
    transactions: Transactions,
}

impl Pairer {
    /// `meta` is what [`alone`] gave. Unless its kind `is_certain`, the conversation may know better.
    pub fn add(&mut self, mut meta: Meta, raw: &[u8], is_certain: bool, out: &mut Frames) {
        let body = super::Frame { meta: &meta, raw }.body().into_owned();
        let mut direction = meta.kind.direction();
        match meta.framing {
            None => record_noise(meta, raw, &mut self.talk, out),
            Some(Framing::Apci) => out.push(meta, raw),
            Some(Framing::Mbap) => {
                let direction = if is_certain { direction } else { self.transactions.direction(raw) };
                self.transactions.record(meta, raw, direction, out);
            }
            Some(_) => {
                if !is_certain && body.len() >= 2 {
                    let is_echo;
                    (direction, is_echo) = self.talk.classify(&body, meta.time, false);
                    meta.notes.add_if(is_echo, Note::Echo);
                }
                self.talk.record(meta, direction, &body, raw, out);
            }
        }
    }
}
