//! CSV and its relatives, with any usual separator.

use super::{MAX_CELLS, MAX_ROWS, Sheet, columns, too_large};

const SEPARATORS: [u8; 4] = *b",;\t|";
const ROWS_TRIED: usize = 60;

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Vec<String>> {
    let reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes());
    reader.into_records().map_while(Result::ok).map(|record| {
        // A quote after a space is not a quote to the parser.
        let bare = |cell: &str| {
            cell.trim()
                .strip_prefix('"')
                .and_then(|cell| cell.strip_suffix('"'))
                .filter(|inner| cell.starts_with(' ') && !inner.contains('"'))
                .unwrap_or(cell)
                .to_owned()
        };
        record.iter().take(MAX_CELLS + 1).map(bare).collect()
    })
}

/// The separator that gives a header, or else the most rows of the same width.
fn separator(text: &str) -> u8 {
    let declared = text.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next());
    let start = &text[..text.floor_char_boundary(64 * 1024)];
    let score = |separator: &u8| {
        let rows: Vec<_> = rows(start, *separator).take(ROWS_TRIED).collect();
        let known = rows
            .iter()
            .map(|cells| cells.iter().filter(|cell| columns::is_known(cell)).count())
            .max()
            .filter(|known| *known > 1);
        (known, rows.iter().filter(|cells| cells.len() > 1).count())
    };
    declared.or(SEPARATORS.into_iter().rev().max_by_key(score)).unwrap_or(b',')
}

pub fn sheet(text: &str) -> Result<Sheet, String> {
    // The parser passes over blank lines, but a spreadsheet counts them as rows.
    let text: String = text
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .lines()
        .flat_map(|line| [if line.is_empty() { " " } else { line }, "\n"])
        .collect();
    if text.bytes().filter(|byte| SEPARATORS.contains(byte)).count() > MAX_CELLS {
        return Err(too_large("cells", MAX_CELLS));
    }
    let mut sheet = Sheet { has_local_numbers: true, ..Sheet::default() };
    for (index, cells) in rows(&text, separator(&text)).enumerate() {
        sheet.add(index + 1, cells);
        if sheet.rows.len() > MAX_ROWS {
            return Err(too_large("rows", MAX_ROWS));
        }
    }
    Ok(sheet)
}

impl Sheet {
    /// Adds a row with its cells trimmed, unless it is empty.
    pub fn add(&mut self, number: usize, cells: impl IntoIterator<Item = String>) {
        let trimmed = |cell: String| {
            let cell = cell
                .trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}' | '\0'));
            // A leading apostrophe keeps a spreadsheet from taking text for a formula.
            cell.strip_prefix('\'')
                .filter(|rest| rest.trim_start().starts_with(['=', '+', '-', '@']))
                .unwrap_or(cell)
                .to_owned()
        };
        let mut cells: Vec<_> = cells.into_iter().map(trimmed).collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
        if !cells.is_empty() {
            self.rows.push((number, cells));
        }
    }
}
