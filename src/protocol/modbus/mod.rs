//! Modbus Application Protocol V1.1b3, and the layouts of the extended functions.

pub mod adu;
pub mod decode;
pub mod encode;
pub mod functions;
pub mod layout;
pub mod message;

pub use functions::{Function, exception_name, function, function_name};
pub use message::Message;

pub const MAX_PDU: usize = 253;
pub const EXCEPTION_BIT: u8 = 0x80;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Request,
    Response,
}

/// The four address spaces of a device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    Coil,
    Discrete,
    Holding,
    Input,
}

impl Table {
    pub const ALL: [Self; 4] = [Self::Coil, Self::Discrete, Self::Holding, Self::Input];

    pub fn name(self) -> &'static str {
        ["coil", "discrete", "holding", "input"][self as usize]
    }

    /// The function that reads it, which is also its number in the extended classes.
    pub fn read_function(self) -> u8 {
        self as u8 + 1
    }

    /// The table that a function reads or writes.
    pub fn of_function(function: u8) -> Option<Self> {
        match function {
            1 | 5 | 15 => Some(Self::Coil),
            2 => Some(Self::Discrete),
            3 | 6 | 16 | 22 | 23 => Some(Self::Holding),
            4 => Some(Self::Input),
            _ => None,
        }
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }

    pub fn is_writable(self) -> bool {
        matches!(self, Self::Coil | Self::Holding)
    }

    /// The most that one read may ask for.
    pub fn read_limit(self) -> u16 {
        if self.holds_bits() { 2000 } else { 125 }
    }
}

/// Whether a request changes the device.
pub fn is_write(pdu: &[u8]) -> bool {
    matches!(
        pdu,
        [5 | 6 | 15 | 16 | 21 | 22 | 23 | 101, ..] | [104, _, _, _, _, 4, ..] | [8, 0, 1 | 3 | 4 | 10 | 20, ..]
    )
}

/// Whether a request on a serial line is one that the standard leaves unanswered.
pub fn needs_no_answer(unit: u8, pdu: &[u8]) -> bool {
    (unit == 0 && is_write(pdu)) || matches!(pdu, [8, 0, 4, ..])
}
