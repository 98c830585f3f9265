//! One row of a capture: its bytes, and what framing found out about them. Fields are decoded when asked for.

use std::borrow::Cow;
use std::net::SocketAddr;
use std::sync::Arc;

use super::Stamp;
use crate::protocol::iec104::{self, Apdu, FieldSizes};
use crate::protocol::modbus::decode::Context;
use crate::protocol::modbus::{self, Direction, Message, adu};
use crate::protocol::record::Gather;
use crate::protocol::walk::{NOWHERE, Span, Walked};
use crate::protocol::{BuildError, Datum, DecodeError, Key, Note, Notes, Record, Visitor, Walk, word_at};

/// What surrounds a message on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    Rtu,
    Ascii,
    Mbap,
    Apci,
}

impl Framing {
    pub(crate) const ALL: [Self; 4] = [Self::Rtu, Self::Ascii, Self::Mbap, Self::Apci];

    pub fn name(self) -> &'static str {
        ["rtu", "ascii", "mbap", "apci"][self as usize]
    }

    pub(crate) fn from_name(name: &str) -> Result<Self, BuildError> {
        let known = Self::ALL.into_iter().find(|framing| framing.name().eq_ignore_ascii_case(name));
        known.ok_or_else(|| BuildError::expected("framing", "rtu, ascii, mbap or apci", &name.into()))
    }
}

/// What a row is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Kind {
    Request,
    Response,
    Exception,
    I,
    S,
    U,
    /// Bytes that belong to no frame.
    #[default]
    Noise,
}

impl Kind {
    pub fn name(self) -> &'static str {
        ["request", "response", "exception", "I", "S", "U", "noise"][self as usize]
    }

    pub(crate) fn of_modbus(direction: Direction, function: u8) -> Self {
        match direction {
            Direction::Request => Self::Request,
            Direction::Response if function & modbus::EXCEPTION_BIT != 0 => Self::Exception,
            Direction::Response => Self::Response,
        }
    }

    pub(crate) fn of_apdu(frame: &[u8]) -> Self {
        [Self::I, Self::S, Self::I, Self::U][usize::from(frame.get(2).map_or(0, |control| control & 3))]
    }

    pub(crate) fn direction(self) -> Direction {
        if self == Self::Request { Direction::Request } else { Direction::Response }
    }

    pub(crate) fn is_answer(self) -> bool {
        matches!(self, Self::Response | Self::Exception)
    }
}

/// One direction of a network connection.
#[derive(Debug)]
pub struct Route {
    pub src: Box<str>,
    pub dst: Box<str>,
    /// The same for both directions, and new when the ports are used again.
    pub connection: u64,
    /// Which of the connection's two directions this is.
    pub side: u8,
    pub udp: bool,
    /// The capture has the handshake, so nothing came before the first frame.
    pub from_start: bool,
}

impl Route {
    pub fn both_ways(ends: [SocketAddr; 2], connection: u64, udp: bool, from_start: bool) -> [Arc<Self>; 2] {
        let names = ends.map(|end| end.to_string().into_boxed_str());
        [0, 1].map(|side| {
            let (src, dst) = (names[side].clone(), names[1 - side].clone());
            Arc::new(Self { src, dst, connection, side: side as u8, udp, from_start })
        })
    }

    pub fn host(end: &str) -> &str {
        end.rsplit_once(':').map_or(end, |(host, _)| host)
    }
}

#[derive(Debug, Clone, Default)]
pub struct Meta {
    pub number: u64,
    /// 0 outside a pcap.
    pub packet: u64,
    pub time: Option<i64>,
    /// How long the bytes took on a serial line; 0 if that is not known.
    pub duration: i64,
    pub framing: Option<Framing>,
    pub kind: Kind,
    pub checksum_ok: Option<bool>,
    /// Only those that framing found; decoding adds the rest.
    pub notes: Notes,
    /// 0 without a request.
    pub request_frame: u64,
    pub latency: Option<i64>,
    pub context: Context,
    pub sizes: FieldSizes,
    pub route: Option<Arc<Route>>,
}

impl Meta {
    pub fn stamped(stamp: Stamp, route: Option<&Arc<Route>>) -> Self {
        Self { time: stamp.time, packet: stamp.packet, route: route.cloned(), ..Self::default() }
    }

    pub fn end(&self) -> Option<i64> {
        self.time.map(|time| time.saturating_add(self.duration))
    }
}

/// One row of a capture.
#[derive(Debug, Clone, Copy)]
pub struct Frame<'a> {
    pub(crate) meta: &'a Meta,
    pub(crate) raw: &'a [u8],
}

impl<'a> Frame<'a> {
    /// The position among the rows, from 1.
    pub fn number(self) -> u64 {
        self.meta.number
    }

    pub fn time_ns(self) -> Option<i64> {
        self.meta.time
    }

    pub fn kind(self) -> Kind {
        self.meta.kind
    }

    /// `None` for noise.
    pub fn framing(self) -> Option<Framing> {
        self.meta.framing
    }

    pub fn raw(self) -> &'a [u8] {
        self.raw
    }

    /// Every field that applies, by the names of the JSON output.
    pub fn fields(self) -> Record {
        let mut gather = Gather::<false>::default();
        self.visit(&mut gather);
        gather.record
    }

    /// The Modbus message, if this is a Modbus frame whose body can be decoded.
    pub fn modbus(self) -> Option<Message> {
        Message::parse(self.body().get(1..)?, self.meta.kind.direction(), self.meta.context).ok()
    }

    /// The IEC 104 message, if this is an IEC 104 frame whose body can be decoded.
    pub fn iec104(self) -> Option<Apdu> {
        Apdu::parse(self.raw, self.meta.sizes).ok().filter(|_| self.meta.framing == Some(Framing::Apci))
    }

    /// Builds the frame again from its fields. Noise has none, and gives its bytes.
    pub fn to_bytes(self) -> Result<Vec<u8>, BuildError> {
        let Some(framing) = self.meta.framing else { return Ok(self.raw.to_vec()) };
        let (name, fields) =
            self.message().map_err(|error| BuildError::new(error.field, format!("is malformed: {error}")))?;
        if framing == Framing::Apci {
            return iec104::encode::apdu(&fields, self.meta.sizes);
        }
        let number = |name| fields.get(name).as_u16().unwrap_or(0);
        Ok(wrap(framing, number("transaction"), number("unit") as u8, &modbus::encode::pdu(name, &fields)?))
    }

    /// The name of the typed message, and what it takes to build it.
    pub(crate) fn message(self) -> Walked<(&'static str, Record)> {
        let mut gather = Gather::<true>::default();
        let name = self.walk(&mut gather).1?;
        Ok((name, gather.record))
    }

    pub(crate) fn protocol(self) -> &'static str {
        match self.meta.framing {
            None => "noise",
            Some(Framing::Apci) => "iec104",
            Some(_) => "modbus",
        }
    }

    /// A Modbus frame's unit and PDU; empty for any other row.
    #[inline]
    pub(crate) fn body(self) -> Cow<'a, [u8]> {
        match self.meta.framing {
            Some(Framing::Rtu) => self.raw[..self.raw.len().saturating_sub(2)].into(),
            Some(Framing::Mbap) => self.raw.get(6..).unwrap_or_default().into(),
            Some(Framing::Ascii) => {
                adu::ascii_body(self.raw).map_or_else(Vec::new, |body| body[..body.len() - 1].to_vec()).into()
            }
            _ => Cow::Borrowed(&[]),
        }
    }

    /// Reports every field.
    #[inline]
    pub(crate) fn visit<V: Visitor>(self, visitor: &mut V) {
        let meta = self.meta;
        visitor.field(Key::Number, NOWHERE, Datum::Int(meta.number as i64));
        if meta.packet != 0 {
            visitor.field(Key::Packet, NOWHERE, Datum::Int(meta.packet as i64));
        }
        if let Some(time) = meta.time {
            visitor.field(Key::TimeNs, NOWHERE, Datum::Int(time));
        }
        visitor.field(Key::Protocol, NOWHERE, Datum::Text(self.protocol()));
        if let Some(framing) = meta.framing {
            visitor.field(Key::Framing, NOWHERE, Datum::Text(framing.name()));
        }
        if let Some(route) = &meta.route {
            visitor.field(Key::Src, NOWHERE, Datum::Text(&route.src));
            visitor.field(Key::Dst, NOWHERE, Datum::Text(&route.dst));
        }
        if meta.kind != Kind::Noise {
            visitor.field(Key::Kind, NOWHERE, Datum::Text(meta.kind.name()));
        }
        let (notes, outcome) = self.walk(visitor);
        if let Some(ok) = meta.checksum_ok {
            visitor.field(Key::ChecksumOk, NOWHERE, Datum::Bool(ok));
        }
        if meta.request_frame != 0 {
            visitor.field(Key::RequestFrame, NOWHERE, Datum::Int(meta.request_frame as i64));
        }
        if let Some(latency) = meta.latency {
            visitor.field(Key::LatencyNs, NOWHERE, Datum::Int(latency));
        }
        visitor.field(Key::Notes, NOWHERE, Datum::Codes(notes.0, Note::CODES));
        if let Err(error) = outcome {
            visitor.field(
                Key::Error,
                error.offset.min(self.raw.len())..self.raw.len(),
                Datum::Value(&error.to_value()),
            );
        }
        visitor.field(Key::Raw, NOWHERE, Datum::Bytes(self.raw));
    }

    /// Reports the fields that are on the wire. Returns all the notes, and the message's name.
    #[inline]
    pub(crate) fn walk<V: Visitor>(self, visitor: &mut V) -> (Notes, Walked<&'static str>) {
        let (mut notes, outcome) = match self.meta.framing {
            None => (Notes::default(), Ok("")),
            Some(Framing::Apci) => {
                let mut walk = Walk::new(self.raw, visitor);
                let outcome = iec104::decode::apdu(&mut walk, self.meta.sizes);
                (walk.notes, outcome.map(|()| "Apdu"))
            }
            Some(Framing::Mbap) => {
                let mut walk = Walk::new(self.raw, visitor);
                let outcome = mbap_header(&mut walk).and_then(|()| self.unit_and_pdu(&mut walk));
                (walk.notes, outcome)
            }
            Some(Framing::Rtu) => self.checksummed(self.raw, 2, visitor),
            Some(Framing::Ascii) => self.ascii(visitor),
        };
        notes.0 |= self.meta.notes.0;
        notes.add_if(outcome.is_err(), Note::Malformed);
        (notes, outcome)
    }

    #[inline]
    fn unit_and_pdu<V: Visitor>(self, walk: &mut Walk<'_, '_, V>) -> Walked<&'static str> {
        walk.number(Key::Unit, 1)?;
        modbus::decode::pdu(walk, self.meta.kind.direction(), self.meta.context)
    }

    #[inline]
    fn checksummed<V: Visitor>(self, bytes: &[u8], size: usize, visitor: &mut V) -> (Notes, Walked<&'static str>) {
        let mut walk = Walk::new(bytes, visitor);
        let end = bytes.len().saturating_sub(size).max(bytes.len().min(2));
        walk.end = end;
        let outcome = self.unit_and_pdu(&mut walk);
        walk.visitor.field(Key::Checksum, end..bytes.len(), Datum::Bytes(&bytes[end..]));
        walk.visitor.label(|| {
            let right =
                if size == 2 { adu::crc(&bytes[..end]).to_le_bytes().to_vec() } else { vec![adu::lrc(&bytes[..end])] };
            Some(if right == bytes[end..] {
                "correct".to_owned()
            } else {
                format!("should be {}", crate::protocol::hex::spaced(&right))
            })
        });
        (walk.notes, outcome)
    }

    #[cold]
    fn ascii<V: Visitor>(self, visitor: &mut V) -> (Notes, Walked<&'static str>) {
        let Some(body) = adu::ascii_body(self.raw) else {
            return (
                Notes::default(),
                Err(DecodeError::new("frame", 0, "a colon and pairs of hex digits", "other text")),
            );
        };
        let (mut notes, mut outcome) = self.checksummed(&body, 1, &mut InDigits(visitor));
        let is_exact = self.raw.len() == body.len() * 2 + 3 && self.raw.ends_with(b"\r\n");
        notes.add_if(!is_exact || self.raw.iter().any(u8::is_ascii_lowercase), Note::LooseAscii);
        if let Err(error) = &mut outcome {
            error.offset = error.offset * 2 + 1;
        }
        (notes, outcome)
    }
}

#[inline]
fn mbap_header<V: Visitor>(walk: &mut Walk<'_, '_, V>) -> Walked {
    walk.number(Key::Transaction, 2)?;
    let protocol = walk.number(Key::ProtocolId, 2)?;
    let length = walk.number(Key::Length, 2)?;
    walk.notes.add_if(protocol != 0, Note::OutOfRange);
    walk.notes.add_if(usize::from(length) != walk.rest().len(), Note::WrongLength);
    Ok(())
}

/// Puts a PDU in a Modbus frame.
pub fn wrap(framing: Framing, transaction: u16, unit: u8, pdu: &[u8]) -> Vec<u8> {
    match framing {
        Framing::Ascii => adu::ascii(unit, pdu),
        Framing::Mbap => adu::mbap(transaction, unit, pdu),
        _ => adu::rtu(unit, pdu),
    }
}

pub fn transaction_of(mbap: &[u8]) -> u16 {
    word_at(mbap, 0).unwrap_or(0)
}

/// Moves places in an ASCII frame's decoded bytes to places in its text.
struct InDigits<'v, V>(&'v mut V);

fn in_digits(at: Span) -> Span {
    if at.is_empty() { NOWHERE } else { at.start * 2 + 1..at.end * 2 + 1 }
}

impl<V: Visitor> Visitor for InDigits<'_, V> {
    const MESSAGE: bool = V::MESSAGE;

    fn field(&mut self, key: Key, at: Span, datum: Datum<'_>) {
        self.0.field(key, in_digits(at), datum);
    }

    fn label(&mut self, words: impl FnOnce() -> Option<String>) {
        self.0.label(words);
    }

    fn open_list(&mut self, key: Key) {
        self.0.open_list(key);
    }

    fn open_item(&mut self) {
        self.0.open_item();
    }

    fn close_item(&mut self, at: Span) {
        self.0.close_item(in_digits(at));
    }

    fn close_list(&mut self) {
        self.0.close_list();
    }
}
