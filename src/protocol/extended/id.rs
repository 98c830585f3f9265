//! The 48-bit identity of a device.

use std::fmt;
use std::str::FromStr;

use crate::protocol::record::Field;
use crate::protocol::walk::Span;
use crate::protocol::{BuildError, Datum, Key, Labels, Value, Visitor, Walk, big_endian, hex};

/// Manufacturer, area, role, model and serial number. It is written as 12 hex digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct ModbusId(u64);

/// Each part's key, lowest bit, width and names.
pub const PARTS: [(Key, u32, u32, Labels); 5] = [
    (Key::Manufacturer, 36, 12, &[]),
    (Key::Area, 34, 2, &[(0, "HVAC"), (1, "lighting"), (2, "general I/O"), (3, "other")]),
    (Key::Role, 32, 2, &[(0, "sensor"), (1, "actuator"), (2, "controller"), (3, "system module")]),
    (Key::Model, 26, 6, &[]),
    (Key::Serial, 0, 26, &[]),
];

impl ModbusId {
    /// From manufacturer, area, role, model and serial number.
    pub fn from_parts(parts: [u32; 5]) -> Result<Self, BuildError> {
        Self::from_values(&parts.map(Value::from))
    }

    pub(crate) fn from_values(parts: &[Value]) -> Result<Self, BuildError> {
        PARTS.iter().zip(parts).try_fold(Self(0), |id, ((key, shift, width, _), part)| {
            Ok(Self(id.0 | (part.int_in(key.name(), 0..=(1 << width) - 1)? as u64) << shift))
        })
    }

    /// Manufacturer, area, role, model and serial number.
    pub fn parts(self) -> [u32; 5] {
        PARTS.map(|(_, shift, width, _)| (self.0 >> shift) as u32 & ((1 << width) - 1))
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        Self(big_endian(bytes) & 0xffff_ffff_ffff)
    }

    pub fn to_bytes(self) -> [u8; 6] {
        let [_, _, bytes @ ..] = self.0.to_be_bytes();
        bytes
    }

    pub(crate) fn is_zero(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn visit<V: Visitor>(self, at: Span, walk: &mut Walk<'_, '_, V>) {
        walk.visitor.field(Key::ModbusId, at.clone(), Datum::Text(&self.to_string()));
        for ((key, shift, width, labels), part) in PARTS.into_iter().zip(self.parts()) {
            walk.int(key, at.end - (shift + width).div_ceil(8) as usize..at.end - shift as usize / 8, part);
            walk.label(labels, part);
        }
    }
}

impl fmt::Display for ModbusId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:012x}", self.0)
    }
}

impl FromStr for ModbusId {
    type Err = BuildError;

    fn from_str(text: &str) -> Result<Self, BuildError> {
        let digits = text.trim().replace([':', '-', ' '], "");
        let bytes = hex::decode(digits.as_bytes()).filter(|bytes| bytes.len() == 6);
        bytes
            .map(|bytes| Self::from_bytes(&bytes))
            .ok_or_else(|| BuildError::expected("modbus_id", "12 hex digits", &text.into()))
    }
}

impl Field for ModbusId {
    fn to_value(&self) -> Value {
        self.to_string().into()
    }

    fn from_value(value: &Value) -> Option<Self> {
        match value {
            Value::Text(text) => text.parse().ok(),
            other => other.as_int().filter(|number| (0..1 << 48).contains(number)).map(|number| Self(number as u64)),
        }
    }
}
