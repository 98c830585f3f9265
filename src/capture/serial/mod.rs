//! Listening to a serial port.

mod autobaud;
mod listener;
pub mod port;
mod sniffer;
#[cfg(target_os = "linux")]
mod termios;

use std::sync::LazyLock;
use std::time::{Instant, SystemTime};

pub use listener::Speed;
pub use sniffer::Sniffer;

/// Nanoseconds since the epoch, on a clock that never steps back.
pub fn now() -> i64 {
    static START: LazyLock<(Instant, i64)> =
        LazyLock::new(|| (Instant::now(), SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_nanos() as i64)));
    START.1 + START.0.elapsed().as_nanos() as i64
}
