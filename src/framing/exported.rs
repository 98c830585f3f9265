//! The header that carries a row in link type 252, Wireshark's exported PDU. `docs/saving.md` gives the format.

use super::pasted::alone;
use super::{Frame, Framing, Kind, Meta};
use crate::protocol::iec104::{self, FieldSizes};
use crate::protocol::modbus::Direction;
use crate::protocol::{Note, word_at};

pub const LINK_TYPE: u16 = 252;

const DISSECTOR: u16 = 12;
const DISSECTOR_TABLE: u16 = 14;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;
const DESTINATION_PORT: u16 = 26;
const TABLE_VALUE: u16 = 32;
const INFO_TEXT: u16 = 36;

const TCP: u32 = 2;
/// Wireshark tells a Modbus frame's direction by which port is this one.
const DEVICE_PORT: u32 = 502;
const MASTER_PORT: u32 = 49152;
const SIGNATURE: &str = "bustap/1";

fn tag(out: &mut Vec<u8>, tag: u16, value: &[u8]) {
    let length = value.len().next_multiple_of(4);
    out.extend([tag.to_be_bytes(), (length as u16).to_be_bytes()].concat());
    out.extend(value);
    out.resize(out.len() + length - value.len(), 0);
}

/// Adds the header and the row's bytes.
pub fn write(out: &mut Vec<u8>, frame: Frame<'_>) {
    let meta = frame.meta;
    match meta.framing {
        Some(Framing::Rtu) => tag(out, DISSECTOR, b"mbrtu"),
        Some(Framing::Mbap) => tag(out, DISSECTOR, b"mbtcp"),
        // Wireshark 4.0 knows the IEC 104 dissector by its port alone.
        Some(Framing::Apci) => {
            tag(out, DISSECTOR_TABLE, b"tcp.port");
            tag(out, TABLE_VALUE, &u32::from(iec104::PORT).to_be_bytes());
        }
        _ => tag(out, DISSECTOR, b"data"),
    }
    if meta.kind == Kind::Request || meta.kind.is_answer() {
        let ports = if meta.kind == Kind::Request { [MASTER_PORT, DEVICE_PORT] } else { [DEVICE_PORT, MASTER_PORT] };
        tag(out, PORT_TYPE, &TCP.to_be_bytes());
        tag(out, SOURCE_PORT, &ports[0].to_be_bytes());
        tag(out, DESTINATION_PORT, &ports[1].to_be_bytes());
    }
    let mut text = format!("{SIGNATURE} {} {}", meta.framing.map_or("none", Framing::name), meta.kind.name());
    if meta.time.is_none() {
        text += " untimed";
    }
    if meta.duration != 0 {
        text += &format!(" ns={}", meta.duration);
    }
    meta.notes.iter().for_each(|note| text.extend([" ", note.code()]));
    tag(out, INFO_TEXT, text.as_bytes());
    tag(out, 0, &[]);
    out.extend(frame.raw);
}

/// An exported PDU, from bustap or from another program.
pub struct Exported<'a> {
    pub dissector: &'a str,
    info: &'a str,
    pub payload: &'a [u8],
}

impl<'a> Exported<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Option<Self> {
        let (mut dissector, mut info) = ("", "");
        loop {
            let (tag, length) = (word_at(bytes, 0)?, word_at(bytes, 2)?);
            let value;
            (value, bytes) = bytes[4..].split_at_checked(length.into())?;
            let text = || std::str::from_utf8(value).unwrap_or_default().trim_end_matches('\0');
            match tag {
                0 => return Some(Self { dissector, info, payload: bytes }),
                DISSECTOR => dissector = text(),
                INFO_TEXT => info = text(),
                _ => {}
            }
        }
    }

    /// The row as bustap saved it, if bustap did. Words that it does not know are passed over.
    pub fn row(&self, time: Option<i64>, sizes: FieldSizes) -> Option<Meta> {
        let mut words = self.info.split(' ');
        words.next().filter(|signature| *signature == SIGNATURE)?;
        let framing = Framing::from_name(words.next()?).ok();
        let direction = if words.next()? == "request" { Direction::Request } else { Direction::Response };
        let mut meta = Meta { time, notes: Default::default(), ..alone(self.payload, framing, Some(direction), sizes) };
        for word in words {
            match (word.strip_prefix("ns="), Note::from_code(word)) {
                (Some(duration), _) => meta.duration = duration.parse::<i64>().unwrap_or(0).clamp(0, 1 << 50),
                (_, Some(note)) => meta.notes.add(note),
                _ if word == "untimed" => meta.time = None,
                _ => {}
            }
        }
        Some(meta)
    }
}
