//! Typed IEC 104 messages.

use chrono::NaiveDateTime;

use super::{FieldSizes, decode, encode};
use crate::protocol::record::Gather;
use crate::protocol::{BuildError, DecodeError, Record, Value, Walk};

/// What a U frame does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Control {
    StartAct = 0x07,
    StartCon = 0x0b,
    StopAct = 0x13,
    StopCon = 0x23,
    TestAct = 0x43,
    TestCon = 0x83,
}

impl Control {
    pub(crate) const ALL: [Self; 6] =
        [Self::StartAct, Self::StartCon, Self::StopAct, Self::StopCon, Self::TestAct, Self::TestCon];

    pub fn name(self) -> &'static str {
        match self {
            Self::StartAct => "STARTDT act",
            Self::StartCon => "STARTDT con",
            Self::StopAct => "STOPDT act",
            Self::StopCon => "STOPDT con",
            Self::TestAct => "TESTFR act",
            Self::TestCon => "TESTFR con",
        }
    }

    /// The frame that confirms this one, if it is an activation.
    pub(crate) fn confirmation(self) -> Option<Self> {
        match self {
            Self::StartAct => Some(Self::StartCon),
            Self::StopAct => Some(Self::StopCon),
            Self::TestAct => Some(Self::TestCon),
            _ => None,
        }
    }

    pub(crate) fn from_byte(byte: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|control| *control as u8 == byte)
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|control| control.name().eq_ignore_ascii_case(name))
    }
}

/// A frame.
#[derive(Debug, Clone, PartialEq)]
pub enum Apdu {
    I { send_seq: u16, recv_seq: u16, asdu: Asdu },
    S { recv_seq: u16 },
    U(Control),
}

/// What an I frame carries.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Asdu {
    pub type_id: u8,
    pub cause: u8,
    pub common_address: u16,
    pub objects: Vec<InformationObject>,
    /// SQ: only the first object's address is sent, and the rest count up.
    pub sequence: bool,
    pub negative: bool,
    pub test: bool,
    pub originator: u8,
    /// A private type's bytes after the header, and the number of objects that it announces.
    pub data: Vec<u8>,
    pub object_count: u8,
}

/// One point's value, or one command.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct InformationObject {
    pub ioa: u32,
    pub value: Value,
    /// The flags set, among IV, NT, SB, BL and OV.
    pub quality: Vec<String>,
    pub time: Option<NaiveDateTime>,
    /// What else the type has, such as `select` or `summer_time`.
    pub other: Record,
}

impl InformationObject {
    fn from_value(value: &Value) -> Self {
        let mut object = Self::default();
        let Value::Record(fields) = value else { return object };
        for (name, value) in fields.iter() {
            match name {
                "ioa" => object.ioa = value.as_int().unwrap_or(0) as u32,
                "value" => object.value = value.clone(),
                "quality" => object.quality = value.items().iter().map(Value::to_string).collect(),
                "time" => object.time = value.as_datetime(),
                _ => object.other.set(name.to_owned(), value.clone()),
            }
        }
        object
    }

    fn to_record(&self) -> Record {
        let quality: Value = self.quality.iter().map(String::as_str).collect();
        let fields = self.other.clone().with("ioa", self.ioa).with("value", self.value.clone());
        fields.with("quality", quality).with("time", self.time.map(Value::Timestamp))
    }
}

impl Apdu {
    pub fn parse(frame: &[u8], sizes: FieldSizes) -> Result<Self, DecodeError> {
        let mut gather = Gather::<true>::default();
        decode::apdu(&mut Walk::new(frame, &mut gather), sizes).map_err(|error| *error)?;
        let fields = gather.record;
        let number = |name| fields.get(name).as_u16().unwrap_or(0);
        if let Some(control) = fields.get("control").as_text().and_then(Control::from_name) {
            return Ok(Self::U(control));
        }
        if fields.get("type_id").is_null() {
            return Ok(Self::S { recv_seq: number("recv_seq") });
        }
        let data = fields.get("data");
        let asdu = Asdu {
            type_id: number("type_id") as u8,
            cause: number("cause") as u8,
            common_address: number("common_address"),
            objects: fields.get("objects").items().iter().map(InformationObject::from_value).collect(),
            sequence: number("sequence") == 1,
            negative: number("negative") == 1,
            test: number("test") == 1,
            originator: number("originator") as u8,
            data: data.bytes("data").unwrap_or_default().to_vec(),
            object_count: if data.is_null() { 0 } else { number("object_count") as u8 },
        };
        Ok(Self::I { send_seq: number("send_seq"), recv_seq: number("recv_seq"), asdu })
    }

    /// Builds the frame, checking every range.
    pub fn to_bytes(&self, sizes: FieldSizes) -> Result<Vec<u8>, BuildError> {
        let fields = match self {
            Self::U(control) => Record::new().with("control", control.name()),
            Self::S { recv_seq } => Record::new().with("recv_seq", *recv_seq),
            Self::I { send_seq, recv_seq, asdu } => Record::new()
                .with("send_seq", *send_seq)
                .with("recv_seq", *recv_seq)
                .with("type_id", asdu.type_id)
                .with("cause", asdu.cause)
                .with("common_address", asdu.common_address)
                .with("objects", asdu.objects.iter().map(InformationObject::to_record).collect::<Value>())
                .with("sequence", asdu.sequence)
                .with("negative", asdu.negative)
                .with("test", asdu.test)
                .with("originator", asdu.originator)
                .with("data", Value::Bytes(asdu.data.clone()))
                .with("object_count", asdu.object_count),
        };
        encode::apdu(&fields, sizes)
    }
}
