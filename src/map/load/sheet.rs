//! Finding a sheet's header, and reading the rows under it.

use super::cells::{self, Marks};
use super::columns::{self, Role};
use super::row::Row;
use super::{Findings, Sheet};
use crate::error::counted;
use crate::map::types::{Sign, plain};
use crate::map::{Numbering, Order, Point, Type};
use crate::protocol::modbus::Table;

const HEADER_WITHIN: usize = 60;
/// A vendor's long table with a few wrong cells is still worth having; a short one is mended in a moment.
const LEAST_TO_FORGIVE: usize = 30;
const LISTED: usize = 8;

/// How a sheet's rows are to be read.
pub struct Layout<'a> {
    pub header: &'a [String],
    /// Each column's index and role, the surest first.
    pub columns: Vec<(usize, Role)>,
    pub numbering: Numbering,
    pub radix: u32,
    pub marks: Marks,
    /// The source's 15-column sheet, where Factor multiplies and Offset and Length select bits.
    pub is_fifteen_column: bool,
    /// Some addresses name a bit, so `5.0` does too.
    pub has_bit_addresses: bool,
    /// From the sheet's name, or from the title above the rows.
    pub table: Option<Table>,
}

impl Layout<'_> {
    pub fn column(&self, role: Role) -> Option<usize> {
        self.columns.iter().find(|(_, own)| *own == role).map(|(index, _)| *index)
    }

    fn assign(&mut self, from: Role, to: Role) {
        self.columns.iter_mut().filter(|(_, role)| *role == from).take(1).for_each(|(_, role)| *role = to);
    }
}

fn roles(cells: &[String], explicit: &[(String, Role)]) -> Vec<(usize, Role)> {
    let meaning = |cell: &String| match explicit.iter().find(|(header, _)| columns::is_same(header, cell)) {
        Some((_, role)) => Some((*role, 0)),
        None => columns::meaning(cell).map(|(role, rank)| (role, rank + 1)),
    };
    let mut found: Vec<_> =
        cells.iter().take(256).enumerate().filter_map(|(index, cell)| Some((index, meaning(cell)?))).collect();
    found.sort_by_key(|(_, (_, rank))| *rank);
    let mut roles: Vec<_> = found.into_iter().map(|(index, (role, _))| (index, role)).collect();
    // With no other address, an offset is one.
    if !roles.iter().any(|(_, role)| matches!(role, Role::Address | Role::Ioa)) {
        roles.iter_mut().filter(|(_, role)| *role == Role::Offset).for_each(|(_, role)| *role = Role::Address);
    }
    roles
}

fn is_header(roles: &[(usize, Role)], cells: &[String]) -> bool {
    roles.iter().any(|(_, role)| matches!(role, Role::Address | Role::Ioa)) && (roles.len() > 1 || cells.len() <= 2)
}

type Rows<'a> = &'a [(usize, Vec<String>)];

fn filled(rows: Rows<'_>, column: Option<usize>) -> impl Iterator<Item = &str> + Clone {
    rows.iter()
        .filter_map(move |(_, cells)| cells.get(column?))
        .map(String::as_str)
        .filter(|cell| !cells::is_blank(cell))
}

fn mostly<'a>(cells: impl Iterator<Item = &'a str> + Clone, is: impl Fn(&str) -> bool) -> bool {
    cells.clone().take(200).filter(|cell| is(cell)).count() * 2 > cells.take(200).count()
}

/// Settles what the headers leave open, by the cells under them.
fn settle(layout: &mut Layout<'_>, rows: Rows<'_>, has_local_numbers: bool, warnings: &mut Vec<String>) {
    if layout.is_fifteen_column {
        layout.assign(Role::Factor, Role::Scale);
        let is_length = |index: usize| plain(&layout.header[index]).ends_with("length");
        layout.columns.iter_mut().filter(|(index, _)| is_length(*index)).for_each(|(_, role)| *role = Role::BitCount);
    }
    let is_type = |cell: &str| Type::parse(cell, None).is_some();
    for (index, role) in &mut layout.columns {
        let cells = filled(rows, Some(*index));
        *role = match *role {
            Role::Type if mostly(cells.clone(), |cell| cell.len() > 1 && cells::table_by_name(cell).is_some()) => {
                Role::Table
            }
            Role::Type
                if mostly(cells.clone(), |cell| {
                    !is_type(cell)
                        && plain(cell).len() <= 2
                        && cell.starts_with(['R', 'W'])
                        && cells::access(cell).is_ok()
                }) =>
            {
                Role::Writable
            }
            Role::Table if mostly(cells.clone(), |cell| cells::table(cell).is_err() && is_type(cell)) => Role::Type,
            // "Function" is as often what the register is for.
            Role::Table
                if plain(&layout.header[*index]) != "table" && mostly(cells, |cell| cells::table(cell).is_err()) =>
            {
                Role::Description
            }
            other => other,
        };
    }
    layout.marks.point = !has_local_numbers;
    for role in [Role::Scale, Role::Divisor, Role::Factor, Role::Offset, Role::Min, Role::Max, Role::Deadband]
        .into_iter()
        .filter(|_| has_local_numbers)
    {
        filled(rows, layout.column(role)).for_each(|cell| layout.marks.learn(cell));
    }
    if let Some(column) =
        layout.column(Role::Factor).filter(|_| layout.column(Role::Scale).or(layout.column(Role::Divisor)).is_none())
    {
        let sizes = || filled(rows, Some(column)).filter_map(|cell| layout.marks.number(cell).ok()).map(f64::abs);
        let divides = sizes().filter(|size| *size > 1.0).count() > sizes().filter(|size| *size < 1.0).count();
        let (taken, role, other) =
            if divides { ("divide", Role::Divisor, "scale") } else { ("multiply", Role::Scale, "divisor") };
        let header = &layout.header[column];
        warnings.push(format!("\"{header}\" could multiply or divide, and was taken to {taken}; to change that, pass --column \"{other}={header}\""));
        layout.assign(Role::Factor, role);
    }
    let Some(column) = layout.column(Role::Address) else { return };
    let addresses = filled(rows, Some(column));
    layout.has_bit_addresses = addresses
        .clone()
        .any(|cell| cells::address(cell, 16).is_ok_and(|address| address.bit.is_some_and(|bit| bit > 0)));
    let needs_hex = |cell: &&str| {
        cells::address(cell, 10).is_err()
            && cells::address(cell, 16).is_ok()
            && cell.contains(|c: char| c.is_ascii_digit())
    };
    if plain(&layout.header[column]).contains("hex") {
        layout.radix = 16;
    } else if let Some(example) = addresses.clone().find(needs_hex).filter(|_| layout.column(Role::Radix).is_none()) {
        // One such cell among many is a slip of the hand.
        if addresses.clone().filter(needs_hex).count() * 10 > addresses.count() + 10 {
            layout.radix = 16;
            warnings.push(format!("all addresses were read as hex, since some are like \"{example}\""));
        }
    }
}

/// Joins two rows that are the high and the low half of one number.
fn joined(first: &(Point, Vec<String>), second: &(Point, Vec<String>)) -> Option<Point> {
    const HALVES: [[&str; 2]; 5] = [["high", "low"], ["hi", "lo"], ["H", "L"], ["MSW", "LSW"], ["alta", "baja"]];
    let stem = |name: &str, half: &str| {
        let name = name.trim_end_matches([')', ']']).trim_end_matches(" word").trim_end();
        let stem = name
            .get(..name.len().checked_sub(half.len())?)
            .filter(|stem| name[stem.len()..].eq_ignore_ascii_case(half))?;
        let is_apart = stem.ends_with(['_', ' ', '(', '[', '-'])
            || name.ends_with(half) && half.len() == 1
            || name[stem.len()..].starts_with(char::is_uppercase) && half.len() > 1;
        is_apart.then(|| stem.trim_end_matches(['_', ' ', '(', '[', '-']).to_owned())
    };
    let ((one, one_names), (other, other_names)) = (first, second);
    let is_next = one.address?.checked_add(1) == other.address && (one.table, one.unit) == (other.table, other.unit);
    let pairs = HALVES
        .iter()
        .filter(|_| is_next)
        .flat_map(|[high, low]| [(*high, *low, Order::default()), (*low, *high, Order::CDAB)]);
    let (stem, order) = pairs.into_iter().find_map(|(first_half, second_half, order)| {
        let stems = one_names.iter().filter_map(|name| stem(name, first_half));
        stems
            .into_iter()
            .find(|own| {
                other_names.iter().any(|name| stem(name, second_half).is_some_and(|other| plain(&other) == plain(own)))
            })
            .map(|stem| (stem, order))
    })?;
    let has_own_name = !plain(&one.name).starts_with(&plain(&stem));
    let scaled = if one.uom.is_empty() && one.scaling.is_none() { other } else { one };
    let name = if has_own_name { one.name.clone() } else { stem };
    Some(Point {
        name,
        kind: Type::Int(32, Sign::Unsigned),
        order,
        scaling: scaled.scaling,
        uom: scaled.uom.clone(),
        min: None,
        max: None,
        ..one.clone()
    })
}

fn listed(items: &[String]) -> String {
    format!("{}{}", items[..items.len().min(LISTED)].join(", "), if items.len() > LISTED { ", …" } else { "" })
}

/// A title that says which table the rows under it are in.
fn titled_table(title: &str) -> Option<Table> {
    let name = plain(title);
    let is_about_a_table = ["regist", "coil", "bobina", "discret"].iter().any(|word| name.contains(word))
        || matches!(name.as_str(), "holding" | "input");
    cells::table_by_name(title)
        .filter(|_| is_about_a_table && title.len() < 60 && !(name.contains("holding") && name.contains("input")))
}

/// The sheet's points, or `None` if it has no header.
pub fn points(
    sheet: &Sheet,
    numbering: Numbering,
    explicit: &[(String, Role)],
    findings: &mut Findings,
) -> Result<Option<Vec<Point>>, String> {
    let candidates =
        sheet.rows.iter().take(HEADER_WITHIN).enumerate().map(|(index, (_, cells))| (index, roles(cells, explicit)));
    let best = candidates
        .filter(|(index, roles)| is_header(roles, &sheet.rows[*index].1))
        .rev()
        .max_by_key(|(_, roles)| roles.len());
    let Some((index, columns)) = best else { return Ok(None) };
    let (header, rows) = (&sheet.rows[index].1, &sheet.rows[index + 1..]);
    let is_fifteen_column = columns.iter().any(|(_, role)| matches!(role, Role::Negatives | Role::Bits));
    let title = sheet.rows[..index].iter().rev().find_map(|(_, cells)| titled_table(&cells.concat()));
    let table = title.or(titled_table(&sheet.name)).or(header.iter().find_map(|cell| titled_table(cell)));
    let mut layout = Layout {
        header,
        columns,
        numbering,
        radix: 10,
        marks: Marks::default(),
        is_fifteen_column,
        has_bit_addresses: false,
        table,
    };
    let (mut warnings, mut remarks) = (Vec::new(), Vec::new());
    settle(&mut layout, rows, sheet.has_local_numbers, &mut warnings);
    let place = if sheet.name.is_empty() { String::new() } else { format!("sheet \"{}\", ", sheet.name) };

    let (mut points, mut wrong, mut passed_over, mut guesses) =
        (Vec::<(Point, Vec<String>)>::new(), Vec::new(), Vec::new(), Vec::new());
    let mut titles = layout.table.map(|table| table.name().to_owned()).into_iter().collect::<Vec<_>>();
    for (number, cells) in rows {
        let is_title = cells.iter().filter(|cell| !cell.is_empty()).count() == 1
            && !cells.iter().any(|cell| cells::address(cell, layout.radix).is_ok());
        if let Some(table) = titled_table(&cells.concat()).filter(|_| is_title) {
            layout.table = Some(table);
            titles.push(table.name().to_owned());
        }
        let row = Row { layout: &layout, cells };
        let is_remark = is_title || cells == header || cells[0].starts_with("# ") || cells[0].starts_with("//");
        match if is_remark { Ok(Vec::new()) } else { row.points(&mut guesses) } {
            Ok(found) if found.is_empty() => passed_over.push(number.to_string()),
            Ok(found) => points.extend(found.into_iter().map(|point| (point, row.names_if_untyped()))),
            Err(problem) => wrong.push(format!("row {number}: {problem}")),
        }
        if let [.., first, second] = &points[..]
            && let Some(point) = joined(first, second)
        {
            points.truncate(points.len() - 2);
            guesses.push(("pairs of high and low rows were joined as uint32", point.name.clone()));
            points.push((point, Vec::new()));
        }
        if points.len() > super::MAX_ROWS {
            return Err(super::too_large("points", super::MAX_ROWS));
        }
    }
    if !wrong.is_empty() && (points.len() < LEAST_TO_FORGIVE || wrong.len() * 10 > points.len()) {
        let more = if wrong.len() > 1 {
            format!(" (and {} with a wrong cell)", counted(wrong.len() - 1, "more row"))
        } else {
            String::new()
        };
        return Err(format!("{place}{}{more}", wrong[0]));
    }
    warnings.extend(wrong.iter().map(|problem| format!("{problem}; the row was left out")));
    guesses.sort_by_key(|(guess, _)| *guess);
    for same in guesses.chunk_by(|one, other| one.0 == other.0) {
        warnings.push(format!(
            "{}, in {}: {}",
            same[0].0,
            counted(same.len(), "point"),
            listed(&same.iter().map(|(_, example)| example.clone()).collect::<Vec<_>>())
        ));
    }
    if !titles.is_empty() && layout.column(Role::Table).is_none() {
        warnings.push(format!("the table was taken from the titles: {}", listed(&titles)));
    }
    let is_used = |index: usize| {
        layout.columns.iter().any(|(own, role)| {
            *own == index
                && !matches!(role, Role::Factor | Role::Ignored)
                && (layout.column(*role) == Some(index) || *role == Role::Name)
        })
    };
    let unused: Vec<_> = header
        .iter()
        .enumerate()
        .filter(|(index, cell)| !cell.is_empty() && !is_used(*index))
        .map(|(_, cell)| format!("\"{cell}\""))
        .collect();
    remarks.extend((!unused.is_empty()).then(|| format!("columns passed over: {}", unused.join(", "))));
    remarks.extend((!passed_over.is_empty()).then(|| {
        format!(
            "{} passed over, with no address, reserved or switched off: {}",
            counted(passed_over.len(), "row"),
            listed(&passed_over)
        )
    }));
    findings.warnings.extend(warnings.into_iter().map(|warning| format!("{place}{warning}")));
    findings.remarks.extend(remarks.into_iter().map(|remark| format!("{place}{remark}")));
    Ok(Some(points.into_iter().map(|(point, _)| point).collect()))
}
