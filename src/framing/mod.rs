//! Cutting timed bytes into frames, and pairing answers with requests.

pub mod ascii;
pub mod conversation;
pub mod delimited;
pub mod exported;
pub mod frame;
pub mod line;
pub mod pasted;
pub mod recognise;
pub mod request;
pub mod rtu;
pub mod store;
pub mod stream;
pub mod transactions;

pub use frame::{Frame, Framing, Kind, Meta, Route};
pub use line::{Line, Parity};
pub use store::{Closing, Frames};

pub const MILLISECOND: i64 = 1_000_000;
pub const SECOND: i64 = 1_000_000_000;

/// Noise is cut into rows of at most this many bytes.
pub const MAX_NOISE: usize = 256;

/// When some bytes arrived, and in which packet of a pcap (0 for none).
#[derive(Debug, Clone, Copy, Default)]
pub struct Stamp {
    pub time: Option<i64>,
    pub packet: u64,
}

impl Stamp {
    pub fn at(time: i64) -> Self {
        Self { time: Some(time), packet: 0 }
    }
}

/// What is known of the bytes that have not come yet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flush {
    /// More are on their way.
    No,
    /// The line is quiet for now: give out all but the start of a frame.
    Pause,
    /// None will come.
    End,
}

/// How to read a stream of bytes.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Options {
    /// Forces one framing, where it is otherwise recognised.
    pub framing: Option<Framing>,
    /// The serial line's settings, which sharpen times and silences.
    pub line: Option<Line>,
    /// Cuts RTU at silences alone, as the standard does.
    pub strict: bool,
    pub sizes: crate::protocol::iec104::FieldSizes,
}
#[cfg(test)]
mod tests;
