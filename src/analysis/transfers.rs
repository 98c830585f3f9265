//! The registers and bits that the traffic shows a device to hold: from its replies, and from writes that it accepted.

use std::collections::BTreeMap;

use crate::framing::{Frame, Kind};
use crate::protocol::modbus::Table;
use crate::protocol::walk::bits;
use crate::protocol::{Note, word_at};

/// Past this many writes with no answer, the oldest is forgotten.
const MAX_OPEN_WRITES: usize = 4096;

/// Consecutive registers, or bits.
#[derive(Debug, Clone, Copy)]
pub struct Transfer<'a> {
    pub unit: u8,
    pub table: Table,
    pub address: u16,
    pub count: usize,
    /// As on the wire.
    pub bytes: &'a [u8],
    pub is_write: bool,
}

impl Transfer<'_> {
    pub fn words(&self) -> Vec<u16> {
        if self.table.holds_bits() {
            bits(self.bytes, self.count).collect()
        } else {
            crate::protocol::words(self.bytes).take(self.count).collect()
        }
    }

    /// The bytes of `size` registers from `address`, which must lie within. A bit is a register of 0 or 1.
    #[inline]
    pub fn registers(&self, address: u16, size: usize) -> &[u8] {
        let index = usize::from(address - self.address);
        match self.table.holds_bits() {
            true if self.bytes[index / 8] >> (index % 8) & 1 == 1 => &[0, 1],
            true => &[0, 0],
            false => &self.bytes[index * 2..(index + size) * 2],
        }
    }
}

/// The data after a byte count, if the count is right.
fn counted(rest: &[u8]) -> Option<&[u8]> {
    match rest {
        [count, data @ ..] if usize::from(*count) == data.len() => Some(data),
        [0, count, data @ ..] if usize::from(*count) == data.len() => Some(data),
        _ => None,
    }
}

#[inline]
fn transfer(
    unit: u8,
    table: Table,
    address: Option<u16>,
    count: Option<u16>,
    bytes: &[u8],
    is_write: bool,
) -> Option<Transfer<'_>> {
    let (address, held) = (address?, if table.holds_bits() { bytes.len() * 8 } else { bytes.len() / 2 });
    let count = held.min(count?.into()).min(0x1_0000 - usize::from(address));
    (count > 0).then_some(Transfer { unit, table, address, count, bytes, is_write })
}

/// What a write request asks a device to hold.
pub fn written(unit: u8, pdu: &[u8]) -> Option<Transfer<'_>> {
    let (table, address) = (Table::of_function(*pdu.first()?)?, word_at(pdu, 1));
    match pdu {
        [5, _, _, high, low] => {
            transfer(unit, table, address, Some(1), if *high | *low == 0 { &[0] } else { &[1] }, true)
        }
        [6, _, _, _, _] => transfer(unit, table, address, Some(1), &pdu[3..], true),
        [15 | 16, _, _, _, _, rest @ ..] => transfer(unit, table, address, word_at(pdu, 3), counted(rest)?, true),
        [23, ..] => transfer(unit, table, word_at(pdu, 5), word_at(pdu, 7), counted(pdu.get(9..)?)?, true),
        _ => None,
    }
}

#[derive(Default)]
pub struct Transfers {
    /// Write requests by their number, until they are answered.
    open: BTreeMap<u64, Vec<u8>>,
}

impl Transfers {
    #[inline]
    pub fn of(&mut self, frame: Frame<'_>, mut each: impl FnMut(Transfer<'_>)) {
        let (meta, body) = (frame.meta, frame.body());
        let [unit, function, ref rest @ ..] = *body else { return };
        let Some(table) = Table::of_function(function).filter(|_| meta.checksum_ok != Some(false)) else { return };
        match (meta.kind, function) {
            (Kind::Request, 15 | 16 | 23) if !meta.notes.has(Note::Echo) => {
                self.open.insert(meta.number, body[1..].to_vec());
                if self.open.len() > MAX_OPEN_WRITES {
                    self.open.pop_first();
                }
            }
            (Kind::Response, 5 | 6) => written(unit, &body[1..]).into_iter().for_each(each),
            (Kind::Response, 15 | 16) => {
                let request = self.open.remove(&meta.request_frame).filter(|request| request.get(1..5) == Some(rest));
                request.as_ref().and_then(|request| written(unit, request)).into_iter().for_each(each);
            }
            (Kind::Response, 1..=4 | 23) => {
                let request = if function == 23 { self.open.remove(&meta.request_frame) } else { None };
                let write = request.as_ref().and_then(|request| written(unit, request));
                let read = counted(rest)
                    .and_then(|bytes| transfer(unit, table, meta.context.address, meta.context.count, bytes, false));
                let is_read_first = read.zip(write).is_some_and(|(read, write)| read.address < write.address);
                (if is_read_first { [read, write] } else { [write, read] }).into_iter().flatten().for_each(&mut each);
            }
            _ => {}
        }
    }
}
