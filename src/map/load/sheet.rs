//! Reading the rows under a sheet's header.

use std::borrow::Cow;

use super::cells;
use super::columns::Role;
use super::layout::{Layout, titled_table};
use super::row::Row;
use super::{Findings, Sheet};
use crate::error::counted;
use crate::map::types::{Sign, plain};
use crate::map::{Numbering, Order, Point, Type};

/// A vendor's long table with a few wrong cells is still worth having; a short one is mended in a moment.
const LEAST_TO_FORGIVE: usize = 30;
const LISTED: usize = 8;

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

/// A register's further bits have rows with no address, as under a merged cell.
fn continued<'a>(layout: &Layout, cells: &'a [String], last_address: &mut &'a str) -> Cow<'a, [String]> {
    let cell = |role| cells.get(layout.column(role)?).filter(|cell| !cell.is_empty());
    match (cell(Role::Address), cell(Role::Bit).or(cell(Role::Mask)), layout.column(Role::Address)) {
        (None, Some(_), Some(column)) if !last_address.is_empty() => {
            let mut filled = cells.to_vec();
            filled.resize(filled.len().max(column + 1), String::new());
            filled[column] = (*last_address).to_owned();
            filled.into()
        }
        (address, ..) => {
            *last_address = address.map_or("", String::as_str);
            cells.into()
        }
    }
}

/// A point that begins inside the one before, or is the same bit again.
fn clashes(one: &Point, next: &Point) -> bool {
    let Some((first, second)) = one.address.zip(next.address) else { return false };
    let is_inside = first < second && usize::from(second - first) < one.size() && one.kind.is_number();
    (one.table, one.unit) == (next.table, next.unit)
        && (is_inside && one.mask.or(next.mask).is_none()
            || first == second && one.mask.is_some() && one.mask == next.mask)
}

fn listed(items: &[String]) -> String {
    format!("{}{}", items[..items.len().min(LISTED)].join(", "), if items.len() > LISTED { ", …" } else { "" })
}

/// The sheet's points, or `None` if it has no header.
pub fn points(
    sheet: &Sheet,
    numbering: Numbering,
    explicit: &[(String, Role)],
    findings: &mut Findings,
) -> Result<Option<Vec<Point>>, String> {
    let (mut warnings, mut remarks) = (Vec::new(), Vec::new());
    let Some((mut layout, rows)) = Layout::of(sheet, numbering, explicit, &mut warnings) else { return Ok(None) };
    let header = &layout.header.clone();
    let place = if sheet.name.is_empty() { String::new() } else { format!("sheet \"{}\", ", sheet.name) };

    let (mut points, mut wrong, mut passed_over, mut guesses) =
        (Vec::<(Point, Vec<String>)>::new(), Vec::new(), Vec::new(), Vec::new());
    let mut titles = layout.table.map(|table| table.name().to_owned()).into_iter().collect::<Vec<_>>();
    let mut last_address = "";
    for (number, cells) in rows {
        let is_title = cells.iter().filter(|cell| !cell.is_empty()).count() == 1
            && !cells.iter().any(|cell| cells::address(cell, layout.radix).is_ok());
        if let Some(table) = titled_table(&cells.concat()).filter(|_| is_title) {
            layout.table = Some(table);
            titles.push(table.name().to_owned());
        }
        let row = Row { layout: &layout, cells: &continued(&layout, cells, &mut last_address) };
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
    let clashing = points.windows(2).filter(|pair| clashes(&pair[0].0, &pair[1].0));
    guesses.extend(
        clashing.map(|pair| {
            ("a point overlaps the one before it; check the types and the addresses", pair[1].0.name.clone())
        }),
    );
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
