//! A sheet's header, and what its columns turn out to hold.

use super::Sheet;
use super::cells::{self, Marks};
use super::columns::{self, Role};
use crate::map::types::plain;
use crate::map::{Numbering, Type};
use crate::protocol::modbus::Table;

const HEADER_WITHIN: usize = 60;

/// How a sheet's rows are to be read.
pub struct Layout {
    pub header: Vec<String>,
    /// Each column's index and role, the surest first.
    pub columns: Vec<(usize, Role)>,
    pub numbering: Numbering,
    pub radix: u32,
    pub marks: Marks,
    /// The source's 15-column sheet, where Factor multiplies and Offset and Length select bits.
    pub is_fifteen_column: bool,
    /// Some addresses name a bit, so `5.0` does too.
    pub has_bit_addresses: bool,
    /// Addresses are like `4x0001`, so `0x` is a table too.
    pub has_table_prefixes: bool,
    /// From the sheet's name, or from the title above the rows.
    pub table: Option<Table>,
}

impl Layout {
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

pub type Rows<'a> = &'a [(usize, Vec<String>)];

fn filled(rows: Rows<'_>, column: Option<usize>) -> impl Iterator<Item = &str> + Clone {
    rows.iter()
        .filter_map(move |(_, cells)| cells.get(column?))
        .map(String::as_str)
        .filter(|cell| !cells::is_blank(cell))
}

fn mostly<'a>(cells: impl Iterator<Item = &'a str> + Clone, is: impl Fn(&str) -> bool) -> bool {
    cells.clone().take(200).filter(|cell| is(cell)).count() * 2 > cells.take(200).count()
}

/// A title that says which table the rows under it are in.
pub fn titled_table(title: &str) -> Option<Table> {
    let name = plain(title);
    let is_about_a_table = ["regist", "coil", "bobina", "discret"].iter().any(|word| name.contains(word))
        || matches!(name.as_str(), "holding" | "input");
    cells::table_by_name(title)
        .filter(|_| is_about_a_table && title.len() < 60 && !(name.contains("holding") && name.contains("input")))
}

/// A second row of header cells, such as Hex and Dec under Address, completes the first.
fn two_row_header(first: &[String], second: &[String]) -> Option<Vec<String>> {
    let is_header = |cell: &String| cell.is_empty() || columns::is_known(cell);
    let joined = |index: usize| match (
        first.get(index).filter(|cell| !cell.is_empty()),
        second.get(index).filter(|cell| !cell.is_empty()),
    ) {
        (Some(upper), Some(lower)) => format!("{upper} ({lower})"),
        (upper, lower) => upper.or(lower).cloned().unwrap_or_default(),
    };
    let has_two = second.iter().filter(|cell| !cell.is_empty()).count() > 1;
    (has_two && first != second && second.iter().all(is_header))
        .then(|| (0..first.len().max(second.len())).map(joined).collect())
}

impl Layout {
    /// With the rows under the header. `None` if there is no header.
    pub fn of<'a>(
        sheet: &'a Sheet,
        numbering: Numbering,
        explicit: &[(String, Role)],
        warnings: &mut Vec<String>,
    ) -> Option<(Self, Rows<'a>)> {
        let candidates =
            sheet.rows.iter().take(HEADER_WITHIN).map(|(_, cells)| (cells, roles(cells, explicit))).enumerate();
        let headers = candidates.filter(|(_, (cells, roles))| is_header(roles, cells));
        let (index, (first, _)) = headers.rev().max_by_key(|(_, (_, roles))| roles.len())?;
        let (header, rows) = match sheet.rows.get(index + 1).and_then(|(_, second)| two_row_header(first, second)) {
            Some(header) => (header, &sheet.rows[index + 2..]),
            None => (first.clone(), &sheet.rows[index + 1..]),
        };
        let columns = roles(&header, explicit);
        let title = sheet.rows[..index].iter().rev().find_map(|(_, cells)| titled_table(&cells.concat()));
        let mut layout = Self {
            table: title.or(titled_table(&sheet.name)).or(header.iter().find_map(|cell| titled_table(cell))),
            is_fifteen_column: columns.iter().any(|(_, role)| matches!(role, Role::Negatives | Role::Bits)),
            header,
            columns,
            numbering,
            radix: 10,
            marks: Marks { comma: false, point: !sheet.has_local_numbers },
            has_bit_addresses: false,
            has_table_prefixes: false,
        };
        let is_said = |header: &str| explicit.iter().any(|(own, _)| columns::is_same(own, header));
        layout.settle_roles(rows);
        layout.settle_factor(rows, sheet.has_local_numbers, warnings);
        layout.settle_addresses(rows, warnings);
        if !layout.is_fifteen_column {
            layout.settle_by_the_addresses(rows, is_said, warnings);
        }
        Some((layout, rows))
    }

    /// Settles what the headers leave open, by the cells under them.
    fn settle_roles(&mut self, rows: Rows<'_>) {
        if self.is_fifteen_column {
            self.assign(Role::Factor, Role::Scale);
            let is_length = |index: usize| plain(&self.header[index]).ends_with("length");
            self.columns.iter_mut().filter(|(index, _)| is_length(*index)).for_each(|(_, role)| *role = Role::BitCount);
        }
        let is_type = |cell: &str| Type::parse(cell, None).is_some();
        let is_access = |cell: &str| {
            !is_type(cell) && plain(cell).len() <= 2 && cell.starts_with(['R', 'W']) && cells::access(cell).is_ok()
        };
        let is_words =
            |cell: &str| cell.chars().filter(|c| c.is_alphabetic()).count() > 1 && cells::whole(cell).is_none();
        for (index, role) in &mut self.columns {
            let is_mostly = |is: &dyn Fn(&str) -> bool| mostly(filled(rows, Some(*index)), is);
            let header = plain(&self.header[*index]);
            *role = match *role {
                Role::Type if is_mostly(&|cell| cell.len() > 1 && cells::table_by_name(cell).is_some()) => Role::Table,
                Role::Type if is_mostly(&is_access) => Role::Writable,
                Role::Table if is_mostly(&|cell| cells::table(cell).is_err() && is_type(cell)) => Role::Type,
                // "Function" is as often what the register is for, and "Quantity" what it measures.
                Role::Table if header != "table" && is_mostly(&|cell| cells::table(cell).is_err()) => Role::Description,
                Role::Count if header == "quantity" && is_mostly(&is_words) => Role::Name,
                other => other,
            };
        }
        if self.column(Role::Name).or(self.column(Role::Description)).is_none() {
            let mut unknown = (0..self.header.len()).filter(|index| self.columns.iter().all(|(own, _)| own != index));
            let texts = unknown.find(|index| mostly(filled(rows, Some(*index)), is_words));
            self.columns.extend(texts.map(|index| (index, Role::Name)));
        }
    }

    fn settle_factor(&mut self, rows: Rows<'_>, has_local_numbers: bool, warnings: &mut Vec<String>) {
        let numeric = [Role::Scale, Role::Divisor, Role::Factor, Role::Offset, Role::Min, Role::Max, Role::Deadband];
        for role in numeric.into_iter().filter(|_| has_local_numbers) {
            filled(rows, self.column(role)).for_each(|cell| self.marks.learn(cell));
        }
        let is_open = self.column(Role::Scale).or(self.column(Role::Divisor)).is_none();
        let Some(column) = self.column(Role::Factor).filter(|_| is_open) else { return };
        let numbers =
            || filled(rows, Some(column)).filter_map(|cell| self.marks.number(cells::without_times(cell)).ok());
        let count = |is: fn(f64) -> bool| numbers().filter(|number| is(*number)).count();
        let are_powers = numbers().all(|number| number.fract() == 0.0 && number.abs() <= 6.0)
            && count(|number| number < 0.0) > 0
            && count(|number| number.abs() != 1.0) > 0;
        let (taken, role, other) = match count(|number| number.abs() > 1.0) > count(|number| number.abs() < 1.0) {
            _ if are_powers => ("be a power of ten", Role::Exponent, "scale"),
            true => ("divide", Role::Divisor, "scale"),
            false => ("multiply", Role::Scale, "divisor"),
        };
        let header = &self.header[column];
        warnings.push(format!(
            "\"{header}\" could multiply or divide, and was taken to {taken}; to change that, pass --column \"{other}={header}\""
        ));
        self.assign(Role::Factor, role);
    }

    fn settle_addresses(&mut self, rows: Rows<'_>, warnings: &mut Vec<String>) {
        let Some(column) = self.column(Role::Address) else { return };
        let addresses = filled(rows, Some(column));
        let names_a_bit = |cell| cells::address(cell, 16).is_ok_and(|address| address.bit.is_some_and(|bit| bit > 0));
        self.has_bit_addresses = addresses.clone().any(names_a_bit);
        self.has_table_prefixes =
            addresses.clone().any(|cell| !cell.starts_with('0') && cells::modicon(cell).is_some());
        let needs_hex = |cell: &&str| {
            cells::address(cell, 10).is_err()
                && cells::address(cell, 16).is_ok()
                && cell.contains(|c: char| c.is_ascii_digit())
        };
        let example = addresses.clone().find(needs_hex).filter(|_| self.column(Role::Radix).is_none());
        // One such cell among many is a slip of the hand, unless all have the same width.
        let is_usual = addresses.clone().filter(needs_hex).count() * 10 > addresses.clone().count() + 10
            || addresses.clone().count() > 2 && addresses.clone().all(|cell| cell.len() == 4);
        if plain(&self.header[column]).contains("hex") {
            self.radix = 16;
        } else if let Some(example) = example.filter(|_| is_usual) {
            self.radix = 16;
            warnings.push(format!("all addresses were read as hex, since some are like \"{example}\""));
        }
    }

    /// An offset that keeps step with the addresses is one of them, and sizes of twice their steps are in bytes.
    fn settle_by_the_addresses(&mut self, rows: Rows<'_>, is_said: impl Fn(&str) -> bool, warnings: &mut Vec<String>) {
        // From each row to the next: the step in the address, and the column's two numbers.
        let steps = |role| {
            let (addresses, column) = (self.column(Role::Address)?, self.column(role)?);
            let pair = |cells: &[String]| {
                Some((
                    i128::from(cells::address(cells.get(addresses)?, self.radix).ok()?.first),
                    cells::whole(cells.get(column)?)?,
                ))
            };
            let pairs: Vec<_> = rows.iter().take(200).filter_map(|(_, cells)| pair(cells)).collect();
            let steps: Vec<_> = pairs.windows(2).map(|two| (two[1].0 - two[0].0, two[0].1, two[1].1)).collect();
            Some((self.header[column].as_str(), steps)).filter(|(header, _)| !is_said(header))
        };
        let mut changes = Vec::new();
        if let Some((header, steps)) = steps(Role::Offset)
            && steps.iter().filter(|(step, one, next)| *step != 0 && next.checked_sub(*one) == Some(*step)).count() * 2
                > steps.len()
        {
            warnings.push(format!("\"{header}\" follows the addresses, so it is not added to the values; to add it, pass --column \"offset={header}\""));
            changes.push((Role::Offset, Role::Ignored));
        }
        if let Some((header, steps)) = steps(Role::Count)
            && steps.iter().filter(|(step, size, _)| *step > 0 && step * 2 == *size).count() * 2 > steps.len()
        {
            warnings.push(format!(
                "\"{header}\" was taken to count bytes; if it counts registers, pass --column \"count={header}\""
            ));
            changes.push((Role::Count, Role::Bytes));
        }
        changes.into_iter().for_each(|(from, to)| self.assign(from, to));
    }
}
