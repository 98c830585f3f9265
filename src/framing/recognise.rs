//! Telling the framing of some bytes from the bytes alone.

use super::delimited::{Header, Rules};
use super::rtu::candidates::{MAX_FRAME, MIN_FRAME, evident_frame};
use super::{Framing, ascii};
use crate::protocol::iec104::FieldSizes;
use crate::protocol::modbus::adu;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Evidence {
    /// The lengths or the checksum fit, but the content is unknown.
    Weak,
    /// Too right to be chance.
    Strong,
}

/// The frame at the start of `bytes`: its length, and how sure that is.
fn frame(framing: Framing, bytes: &[u8], sizes: FieldSizes) -> Option<(usize, Evidence)> {
    match framing {
        Framing::Rtu => evident_frame(bytes).map(|length| (length, Evidence::Strong)),
        Framing::Ascii => {
            let length = ascii::frame_length(bytes, true).filter(|length| *length > 0)?;
            ascii::is_intact(&bytes[..length]).then_some((length, Evidence::Strong))
        }
        Framing::Mbap | Framing::Apci => {
            let rules = Rules { framing, sizes };
            let Header::Declares(length) = rules.header(bytes) else { return None };
            Some((length, if rules.is_evident(bytes.get(..length)?) { Evidence::Strong } else { Evidence::Weak }))
        }
    }
}

/// The framing whose frames fill `bytes`, as they do a packet or a line of a log.
pub fn tiling(bytes: &[u8], sizes: FieldSizes) -> Option<(Framing, Evidence)> {
    let tile = |framing| {
        let (mut rest, mut best, mut strong) = (bytes, None, 0);
        while let Some((length, evidence)) = frame(framing, rest, sizes) {
            (rest, best) = (&rest[length..], best.max(Some(evidence)));
            strong += usize::from(evidence == Evidence::Strong);
        }
        // A packet may end inside a frame.
        let is_cut = strong > 0
            && matches!(framing, Framing::Mbap | Framing::Apci)
            && Rules { framing, sizes }.header(rest) != Header::None;
        best.filter(|_| rest.is_empty() || is_cut || strong > 1).map(|evidence| (framing, evidence))
    };
    let has_crc =
        (MIN_FRAME..=MAX_FRAME).contains(&bytes.len()) && bytes[1] != 0 && bytes[1] != 0xff && adu::crc(bytes) == 0;
    let by_crc = has_crc.then_some((Framing::Rtu, Evidence::Weak));
    // The commonest RTU request, 01 03 00 00 00 02, is a valid MBAP frame too, and the last of equals wins.
    Framing::ALL.into_iter().rev().filter_map(tile).chain(by_crc).max_by_key(|(_, evidence)| *evidence)
}

/// The framing that accounts for the most of `bytes`, and for how many.
pub fn prevailing(bytes: &[u8], sizes: FieldSizes) -> Option<(Framing, usize)> {
    let covered = |framing| {
        let (mut at, mut covered, mut last_end) = (0, 0, 0);
        while at < bytes.len() {
            let is_followed =
                |length| at + length == bytes.len() || frame(framing, &bytes[at + length..], sizes).is_some();
            match frame(framing, &bytes[at..], sizes) {
                Some((length, evidence)) if evidence == Evidence::Strong || at == last_end && is_followed(length) => {
                    (covered, at) = (covered + length, at + length);
                    last_end = at;
                }
                _ => at += 1,
            }
        }
        (framing, covered)
    };
    Framing::ALL.into_iter().rev().map(covered).max_by_key(|(_, covered)| *covered).filter(|(_, covered)| *covered > 0)
}
