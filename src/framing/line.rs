//! A serial line's settings, and the times that follow from them.

use std::fmt;

use super::SECOND;
use crate::protocol::{BuildError, Value};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Parity {
    None,
    Even,
    Odd,
}

impl Parity {
    pub(crate) fn from_name(name: &str) -> Result<Self, BuildError> {
        match name.trim().to_lowercase().as_str() {
            "n" | "none" | "no" | "ninguna" | "ninguno" | "sin paridad" => Ok(Self::None),
            "e" | "even" | "par" => Ok(Self::Even),
            "o" | "odd" | "impar" => Ok(Self::Odd),
            _ => Err(BuildError::expected("parity", "none, even or odd", &name.into())),
        }
    }
}

/// A serial line's settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Line {
    pub baud: u32,
    /// If it is not known, a character counts as the standard's 11 bits.
    pub parity: Option<Parity>,
    pub data_bits: u8,
    pub stop_bits: u8,
}

impl Line {
    /// Eight data bits and one stop bit.
    pub fn new(baud: u32, parity: Option<Parity>) -> Result<Self, BuildError> {
        Self::with_bits(baud, parity, 8, 1)
    }

    pub fn with_bits(baud: u32, parity: Option<Parity>, data_bits: u8, stop_bits: u8) -> Result<Self, BuildError> {
        Value::from(baud).int_in("baud", 50..=20_000_000)?;
        Value::from(data_bits).int_in("data_bits", 7..=8)?;
        Value::from(stop_bits).int_in("stop_bits", 1..=2)?;
        Ok(Self { baud, parity, data_bits, stop_bits })
    }

    /// One character's time, in nanoseconds.
    pub(crate) fn character(self) -> i64 {
        let bits = 1 + self.data_bits + self.stop_bits + u8::from(self.parity != Some(Parity::None));
        i64::from(bits) * SECOND / i64::from(self.baud.max(1))
    }

    /// The least silence between frames.
    pub(crate) fn silence(self) -> i64 {
        silences(self.character()).1
    }

    /// Reads what `Display` writes.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let mut words = text.split(' ');
        let baud = words.next()?.parse().ok()?;
        let Some(&[data, parity, stop]) = words.nth(1).map(str::as_bytes) else { return Self::new(baud, None).ok() };
        let parity = Parity::from_name(&char::from(parity).to_string()).ok();
        Self::with_bits(baud, parity, data.wrapping_sub(b'0'), stop.wrapping_sub(b'0')).ok()
    }
}

/// t1.5 and t3.5 for a character time. Above 19200 baud the standard fixes them.
pub fn silences(character: i64) -> (i64, i64) {
    const SHORTEST_AT_19200: i64 = 9 * SECOND / 19200;
    if character < SHORTEST_AT_19200 { (750_000, 1_750_000) } else { (character * 3 / 2, character * 7 / 2) }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} baud", self.baud)?;
        match self.parity {
            Some(parity) => write!(f, " {}{}{}", self.data_bits, ["N", "E", "O"][parity as usize], self.stop_bits),
            None => Ok(()),
        }
    }
}
