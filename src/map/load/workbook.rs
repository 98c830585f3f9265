//! Excel and OpenDocument workbooks.

use std::io::{Cursor, Read};
use std::sync::LazyLock;

use calamine::{Data, Reader, Sheets};
use regex::Regex;

use super::{MAX_CELLS, MAX_ROWS, Sheet, too_large};

const MAX_UNPACKED: u64 = 128 * 1024 * 1024;

pub fn is_one(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

fn unreadable(error: impl std::fmt::Display) -> String {
    format!("not a readable xlsx, xls or ods workbook ({error})")
}

/// calamine holds whole parts in memory, so their real size is measured first.
fn check_packed(bytes: &[u8]) -> Result<(), String> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut left = MAX_UNPACKED;
    for index in 0..archive.len() {
        let size =
            std::io::copy(&mut archive.by_index(index).map_err(unreadable)?.take(left + 1), &mut std::io::sink())
                .map_err(unreadable)?;
        left = left.checked_sub(size).ok_or_else(|| too_large("MB when unpacked", MAX_UNPACKED >> 20))?;
    }
    let mut content = String::new();
    match archive.by_name("content.xml") {
        Ok(mut part) => part.read_to_string(&mut content).map_err(unreadable).and_then(|_| check_repeats(&content)),
        Err(_) => Ok(()),
    }
}

/// In OpenDocument, one short tag can stand for millions of cells.
fn check_repeats(content: &str) -> Result<(), String> {
    static TAG: LazyLock<Regex> =
        LazyLock::new(|| crate::text::pattern(r#"<table:(?:covered-)?table(-row|-cell|)([\s/][^>]*)?>"#));
    let (mut rows, mut columns, mut width, mut cells_before, mut cells) = (0usize, 0usize, 0, 0usize, 0);
    for tag in TAG.captures_iter(content) {
        let attributes = tag.get(2).map_or("", |attributes| attributes.as_str());
        let repeats = attributes
            .split_once("-repeated=")
            .and_then(|(_, rest)| rest.split(['"', '\'']).nth(1)?.parse().ok())
            .unwrap_or(1);
        match &tag[1] {
            "" => (rows, width, cells_before) = (0, 0, cells),
            "-row" => (rows, columns) = (rows.saturating_add(repeats), 0),
            _ => columns = columns.saturating_add(repeats),
        }
        if attributes.contains("value") {
            width = columns.max(width);
            cells = cells_before.saturating_add(rows.saturating_mul(width));
        }
        if cells > MAX_CELLS {
            return Err(too_large("cells", MAX_CELLS));
        }
    }
    Ok(())
}

fn text(data: &Data) -> String {
    match data {
        Data::Error(_) | Data::Empty => String::new(),
        // With a fourth decimal, a number cannot be taken for one with a thousands mark.
        Data::Float(number) if number.to_string().split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3) => {
            format!("{number:.4}")
        }
        other => other.to_string(),
    }
}

#[derive(Default)]
struct Filling {
    rows: std::collections::BTreeMap<usize, Vec<String>>,
    cells: usize,
}

impl Filling {
    fn set(&mut self, row: usize, column: usize, text: String) -> Result<(), String> {
        if text.is_empty() {
            return Ok(());
        }
        let cells = self.rows.entry(row).or_default();
        self.cells += (column + 1).saturating_sub(cells.len()) + text.len() / 64;
        if self.cells > MAX_CELLS {
            return Err(too_large("cells", MAX_CELLS));
        }
        cells.resize(cells.len().max(column + 1), String::new());
        cells[column] = text;
        if self.rows.len() > MAX_ROWS { Err(too_large("rows", MAX_ROWS)) } else { Ok(()) }
    }
}

fn read(bytes: &[u8]) -> Result<Vec<Sheet>, String> {
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(unreadable)?;
    let names: Vec<_> = workbook
        .sheets_metadata()
        .iter()
        .filter(|sheet| sheet.typ == calamine::SheetType::WorkSheet)
        .map(|sheet| sheet.name.clone())
        .collect();
    let (mut sheets, mut filling) = (Vec::new(), Filling::default());
    for name in names {
        if let Sheets::Xlsx(workbook) = &mut workbook {
            // A cell at a time, since two far corners would make a range of billions.
            let mut cells = workbook.worksheet_cells_reader(&name).map_err(unreadable)?;
            while let Some(cell) = cells.next_cell().map_err(unreadable)? {
                let (row, column) = cell.get_position();
                filling.set(row as usize, column as usize, text(&cell.get_value().clone().into()))?;
            }
        } else {
            let range = workbook.worksheet_range(&name).map_err(unreadable)?;
            let (top, left) = range.start().unwrap_or_default();
            range.used_cells().try_for_each(|(row, column, data)| {
                filling.set(top as usize + row, left as usize + column, text(data))
            })?;
        }
        let mut sheet = Sheet { name, has_local_numbers: true, ..Sheet::default() };
        std::mem::take(&mut filling.rows).into_iter().for_each(|(row, cells)| sheet.add(row + 1, cells));
        sheets.push(sheet);
    }
    Ok(sheets)
}

pub fn sheets(bytes: &[u8]) -> Result<Vec<Sheet>, String> {
    if bytes.starts_with(b"PK") {
        check_packed(bytes)?;
    }
    // calamine indexes past the end of some damaged files.
    std::panic::catch_unwind(|| read(bytes)).unwrap_or_else(|_| Err(unreadable("it is damaged")))
}
