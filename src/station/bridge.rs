//! What a TCP to RTU bridge decides. Its queue and sockets are in `transport`.

use super::addressing::COLLISION;
use super::master::Outcome;
use crate::protocol::extended::is_answered_broadcast;
use crate::protocol::modbus::{EXCEPTION_BIT, is_write};

pub const ILLEGAL_FUNCTION: u8 = 1;
pub const BUSY: u8 = 6;
pub const PATH_UNAVAILABLE: u8 = 10;
pub const NO_RESPONSE: u8 = 11;

/// The unit and the PDU of an exception to `request`, which is a unit and a PDU too.
pub fn refusal(request: &[u8], code: u8) -> Vec<u8> {
    vec![request[0], request[1] | EXCEPTION_BIT, code]
}

/// Whether a request is known to change nothing. A vendor's function might do anything.
pub fn only_reads(pdu: &[u8]) -> bool {
    let is_extended_read = matches!(
        pdu,
        [100] | [103, _, _] | [104, _, _, _, _, 0..=2, 0] | [104, _, _, _, _, 3, 0] | [104, _, _, _, _, 3, 1, _]
    );
    is_extended_read
        || matches!(pdu, [1..=4 | 7 | 11 | 12 | 17 | 20 | 24, ..] | [8, 0, 0..=18, ..] | [43, 14, ..]) && !is_write(pdu)
}

/// What the client gets; nothing for a broadcast.
pub fn reply(request: &[u8], outcome: Outcome) -> Option<Vec<u8>> {
    match outcome {
        Outcome::Answer(body) => Some(body),
        Outcome::Sent => None,
        // Automatic addressing must be able to tell a collision from silence.
        Outcome::Garbled if request[1] == 100 || is_answered_broadcast(request[0], request[1]) => {
            Some(refusal(request, COLLISION))
        }
        Outcome::Silence | Outcome::Garbled => Some(refusal(request, NO_RESPONSE)),
    }
}
