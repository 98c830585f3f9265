//! Batches of frames as text, in the format asked for, with a map's values beside them.

use std::sync::Arc;

use super::summary::{Listing, some_of};
use super::tree::{self, Node};
use super::value_text::{self, Format};
use super::{csv, json};
use crate::analysis::values::{Extractor, Row};
use crate::framing::{Frame, Frames};
use crate::map::Map;
use crate::protocol::{BuildError, Record, Value};
use crate::text::printable;

const SHOWN_VALUES: usize = 12;

enum Layout {
    Table(Listing),
    Detail,
    Jsonl,
    Csv(csv::Row),
}

pub struct Printer {
    layout: Layout,
    has_begun: bool,
    pub extractor: Option<Extractor>,
}

fn as_points(rows: &[Row<'_>]) -> Value {
    let own_fields = |row| {
        let record = value_text::record(row);
        let fields =
            record.iter().filter(|(name, _)| matches!(*name, "address" | "ioa" | "name" | "value" | "uom" | "label"));
        fields.fold(Record::new(), |point, (name, value)| point.with(name.to_owned(), value.clone()))
    };
    rows.iter().map(own_fields).collect()
}

/// Named values as further lines of a field tree.
pub fn value_nodes(rows: &[Row<'_>]) -> Vec<Node> {
    let node = |depth, name: &str, text: &str| Node {
        depth,
        name: printable(name).into_owned(),
        text: printable(text).into_owned(),
        at: 0..0,
    };
    (!rows.is_empty())
        .then(|| node(0, "points", ""))
        .into_iter()
        .chain(rows.iter().map(|row| node(1, &row.title(), &row.display())))
        .collect()
}

impl Printer {
    pub fn new(format: &str, has_colour: bool, map: Option<Arc<Map>>) -> Result<Self, BuildError> {
        let layout = match format {
            "detail" => Layout::Detail,
            other => match Format::from_name(other)? {
                Format::Table => Layout::Table(Listing::new(has_colour)),
                Format::Jsonl => Layout::Jsonl,
                Format::Csv => Layout::Csv(csv::Row::default()),
            },
        };
        Ok(Self { layout, has_begun: false, extractor: map.map(|map| Extractor::new(Some(map))) })
    }

    /// Prints `shown`, which are some of `all`: the answer to a write needs its request, shown or not.
    pub fn push(&mut self, out: &mut Vec<u8>, shown: &Frames, all: &Frames) {
        if !std::mem::replace(&mut self.has_begun, true) && matches!(self.layout, Layout::Csv(_)) {
            out.extend(format!("{}{}\n", csv::header(), if self.extractor.is_some() { ",points" } else { "" }).bytes());
        }
        let Some(values) = self.extractor.as_mut().map(|extractor| extractor.take(all)) else {
            return shown.iter().for_each(|frame| self.push_frame(out, frame, &[]));
        };
        for frame in shown.iter() {
            let mut rows = Vec::new();
            values.rows(values.blocks_of(frame.number()), |row| rows.extend(row.point.map(|_| row)));
            self.push_frame(out, frame, &rows);
        }
    }

    #[inline]
    fn push_frame(&mut self, out: &mut Vec<u8>, frame: Frame<'_>, rows: &[Row<'_>]) {
        match &mut self.layout {
            Layout::Table(listing) => {
                let values =
                    some_of(rows.iter().map(|row| format!("{} = {}", row.title(), row.display())), SHOWN_VALUES, ", ");
                listing.push(out, frame, &printable(&values));
            }
            Layout::Detail => out.extend(tree::detail(frame, value_nodes(rows)).bytes().chain(*b"\n")),
            Layout::Jsonl => json::push_frame(out, frame, |json| {
                if !rows.is_empty() {
                    json.key("points");
                    json::push_value(json.0, &as_points(rows));
                }
            }),
            Layout::Csv(row) => {
                row.push_frame(out, frame);
                out.extend(self.extractor.as_ref().map(|_| b','));
                if !rows.is_empty() {
                    csv::push_cell(out, json::value_text(&as_points(rows)).as_bytes());
                }
                out.push(b'\n');
            }
        }
    }
}
