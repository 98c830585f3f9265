//! Batches of frames as text, in the format asked for.

use super::summary::Listing;
use super::{csv, json, tree};
use crate::framing::Frames;
use crate::protocol::BuildError;

enum Format {
    Table(Listing),
    Detail,
    Jsonl,
    Csv(csv::Row),
}

pub struct Printer {
    format: Format,
    has_begun: bool,
}

impl Printer {
    pub fn new(format: &str, has_colour: bool) -> Result<Self, BuildError> {
        let format = match format {
            "table" => Format::Table(Listing::new(has_colour)),
            "detail" => Format::Detail,
            "jsonl" => Format::Jsonl,
            "csv" => Format::Csv(csv::Row::default()),
            other => return Err(BuildError::expected("format", "table, jsonl or csv", &other.into())),
        };
        Ok(Self { format, has_begun: false })
    }

    pub fn push(&mut self, out: &mut Vec<u8>, frames: &Frames) {
        if !std::mem::replace(&mut self.has_begun, true) && matches!(self.format, Format::Csv(_)) {
            out.extend(format!("{}\n", csv::header()).bytes());
        }
        for frame in frames.iter() {
            match &mut self.format {
                Format::Table(listing) => listing.push(out, frame, ""),
                Format::Detail => out.extend(tree::detail(frame, Vec::new()).bytes().chain(*b"\n")),
                Format::Jsonl => json::push_frame(out, frame, |_| {}),
                Format::Csv(row) => {
                    row.push_frame(out, frame);
                    out.push(b'\n');
                }
            }
        }
    }
}
