//! What RTU, ASCII and MBAP put around a PDU.

use crc::{CRC_16_MODBUS, Crc, Table};

use crate::protocol::hex;

static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_MODBUS);

pub const CRC_START: u16 = 0xffff;
pub const MBAP_HEADER: usize = 7;

/// The library takes sixteen bytes at a step and the rest one by one, and most frames are shorter than that.
#[inline]
pub fn crc(bytes: &[u8]) -> u16 {
    let ((fours, rest), tables) = (bytes.as_chunks::<4>(), CRC.table());
    let four = |crc: u16, &[first, second, third, fourth]: &[u8; 4]| {
        let [low, high] = crc.to_le_bytes();
        let term = |table: usize, byte: u8| tables[table][usize::from(byte)];
        (term(1, third) ^ term(0, fourth)) ^ term(3, first ^ low) ^ term(2, second ^ high)
    };
    rest.iter().copied().fold(fours.iter().fold(CRC_START, four), crc_step)
}

/// The CRC after one more byte. It is 0 after a whole frame.
#[inline]
pub fn crc_step(crc: u16, byte: u8) -> u16 {
    CRC.table()[0][usize::from(crc as u8 ^ byte)] ^ (crc >> 8)
}

pub fn has_swapped_crc(frame: &[u8]) -> bool {
    frame.split_last_chunk().is_some_and(|(body, sent)| crc(body) == u16::from_be_bytes(*sent))
}

pub fn lrc(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum: u8, byte| sum.wrapping_sub(*byte))
}

pub fn rtu(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let mut frame = [&[unit], pdu].concat();
    frame.extend(crc(&frame).to_le_bytes());
    frame
}

pub fn ascii(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let mut body = [&[unit], pdu].concat();
    body.push(lrc(&body));
    format!(":{}\r\n", hex::encode(&body).to_uppercase()).into_bytes()
}

pub fn mbap(transaction: u16, unit: u8, pdu: &[u8]) -> Vec<u8> {
    let length = u16::try_from(pdu.len() + 1).unwrap_or(u16::MAX);
    [&transaction.to_be_bytes()[..], &[0, 0], &length.to_be_bytes(), &[unit], pdu].concat()
}

/// The unit, PDU and LRC of an ASCII frame, if it has the form of one.
pub fn ascii_body(frame: &[u8]) -> Option<Vec<u8>> {
    hex::decode(frame.strip_prefix(b":")?.trim_ascii_end()).filter(|body| body.len() >= 3)
}
