//! Any small table as text.

use super::json::{push_value, value_text};
use super::value_text::{Format, push_csv_row};
use crate::protocol::{Record, Value};
use crate::text::printable;

const MAX_WIDTH: usize = 48;

/// `columns` are for CSV and the table; the table leaves out those that are empty.
pub fn push(out: &mut Vec<u8>, format: Format, columns: &[String], rows: &[Record], has_header: bool) {
    match format {
        Format::Jsonl => rows.iter().for_each(|row| {
            push_value(out, &row.clone().into());
            out.push(b'\n');
        }),
        Format::Csv => {
            if has_header {
                push_csv_row(out, columns.iter().map(|name| Value::from(name.as_str())).collect::<Vec<_>>().iter());
            }
            rows.iter().for_each(|row| push_csv_row(out, columns.iter().map(|name| row.get(name))));
        }
        Format::Table => out.extend(aligned(columns, rows).bytes()),
    }
}

fn aligned(columns: &[String], rows: &[Record]) -> String {
    let mut lines = vec![String::new(); if rows.is_empty() { 0 } else { rows.len() + 1 }];
    let used: Vec<_> = columns.iter().filter(|name| rows.iter().any(|row| !row.get(name).is_null())).collect();
    for (index, name) in used.iter().enumerate() {
        let limit = if index + 1 == used.len() { MAX_WIDTH * 3 } else { MAX_WIDTH };
        let shown = |text: &str| match printable(text) {
            text if text.chars().count() > limit => text.chars().take(limit - 1).chain(['…']).collect(),
            text => text.into_owned(),
        };
        let values = rows.iter().map(|row| row.get(name));
        let is_numbers = values.clone().all(|value| matches!(value, Value::Null | Value::Int(_) | Value::Float(_)));
        let cells: Vec<_> = [shown(name)]
            .into_iter()
            .chain(values.map(|value| if value.is_null() { String::new() } else { shown(&value_text(value)) }))
            .collect();
        let width = cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0);
        for (line, cell) in lines.iter_mut().zip(cells) {
            *line += &if is_numbers { format!("{cell:>width$}  ") } else { format!("{cell:width$}  ") };
        }
    }
    lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
}
