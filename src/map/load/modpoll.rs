//! modpoll's CSV: `device`, `poll` and `ref` rows.

use super::Sheet;

fn is(cells: &[String], word: &str) -> bool {
    cells[0].eq_ignore_ascii_case(word)
}

pub fn is_one(sheet: &Sheet) -> bool {
    ["poll", "ref"].iter().all(|word| sheet.rows.iter().any(|(_, cells)| is(cells, word) && cells.len() >= 3))
}

/// The same points in a map's own columns.
pub fn sheet(source: &Sheet) -> Sheet {
    let mut sheet = Sheet { has_local_numbers: true, ..Sheet::default() };
    sheet.add(
        0,
        ["name", "address", "type", "writable", "uom", "scale", "table", "order", "group", "unit_id"]
            .map(str::to_owned),
    );
    let (mut device, mut poll): (&[String], &[String]) = (&[], &[]);
    let cell = |cells: &[String], index: usize| cells.get(index).cloned().unwrap_or_default();
    for (number, cells) in &source.rows {
        if is(cells, "device") {
            device = cells;
        } else if is(cells, "poll") {
            poll = cells;
        } else if is(cells, "ref") {
            // Its strings are counted in bytes.
            let kind = cell(cells, 3).to_lowercase();
            let kind = kind
                .strip_prefix("string")
                .and_then(|bytes| bytes.parse::<usize>().ok())
                .map_or(kind, |bytes| format!("string[{}]", bytes.div_ceil(2)));
            let own = [cell(cells, 1), cell(cells, 2), kind, cell(cells, 4), cell(cells, 5), cell(cells, 6)];
            sheet.add(*number, own.into_iter().chain([cell(poll, 1), cell(poll, 4), cell(device, 1), cell(device, 2)]));
        }
    }
    sheet
}
