//! One row of a sheet, as a point.

use super::cells::{self, Read};
use super::columns::Role;
use super::layout::Layout;
use crate::map::types::{Sign, plain};
use crate::map::{Numbering, Order, Point, Scaling, Type};
use crate::protocol::iec104::types::TYPES;
use crate::protocol::modbus::Table;
use crate::text::suggestion;

/// What was guessed, and for which point.
pub type Guesses = Vec<(&'static str, String)>;

pub struct Row<'a> {
    pub layout: &'a Layout,
    pub cells: &'a [String],
}

impl Row<'_> {
    fn texts(&self, role: Role) -> impl Iterator<Item = &str> {
        let columns = self.layout.columns.iter().filter(move |(_, own)| *own == role);
        columns
            .filter_map(|(index, _)| self.cells.get(*index))
            .map(String::as_str)
            .filter(|cell| !cells::is_blank(cell))
    }

    fn text(&self, role: Role) -> Option<&str> {
        self.cells.get(self.layout.column(role)?).map(String::as_str).filter(|cell| !cells::is_blank(cell))
    }

    fn wrong(&self, role: Role, problem: &str) -> String {
        let header = self.layout.column(role).map_or("", |index| &self.layout.header[index]);
        format!("{header} \"{}\" {problem}", self.text(role).unwrap_or("").chars().take(60).collect::<String>())
    }

    fn read<T>(&self, role: Role, read: impl FnOnce(&str) -> Read<T>) -> Read<Option<T>> {
        self.text(role).map(read).transpose().map_err(|problem| self.wrong(role, &problem))
    }

    fn whole<T: TryFrom<i128>>(&self, role: Role, most: i128) -> Read<Option<T>> {
        self.read(role, |cell| cells::whole_in(cell, 0..=most))
    }

    fn number(&self, role: Role) -> Read<Option<f64>> {
        self.read(role, |cell| self.layout.marks.number(cells::without_times(cell)))
    }

    /// Every name of a row that says nothing of its type, and so may be half of a number.
    pub fn names_if_untyped(&self) -> Vec<String> {
        let is_untyped =
            [Role::Type, Role::Negatives, Role::Bit, Role::Mask].iter().all(|role| self.text(*role).is_none());
        self.texts(Role::Name).chain(self.texts(Role::Description)).filter(|_| is_untyped).map(str::to_owned).collect()
    }

    fn address(&self) -> Read<Option<cells::Address>> {
        let radix = self.read(Role::Radix, |cell| {
            let radixes = [("bin", 2), ("oct", 8), ("dec", 10), ("hex", 16)];
            radixes
                .iter()
                .find(|(name, _)| plain(cell).starts_with(name))
                .map(|(_, radix)| *radix)
                .ok_or("is not Binario, Octal, Decimal or Hexadecimal".to_owned())
        })?;
        let address = self.read(Role::Address, |cell| {
            let number = cells::modicon(cell).filter(|_| self.layout.has_table_prefixes);
            let is_hex = || cells::address(cell, 16).is_ok() && cell.contains(|c: char| c.is_ascii_digit());
            cells::address(number.as_deref().unwrap_or(cell), radix.unwrap_or(self.layout.radix)).map_err(|problem| {
                if is_hex() { format!("{problem}; if all are in hex, add (hex) to their header") } else { problem }
            })
        })?;
        Ok(address.map(|address| cells::Address {
            bit: address.bit.filter(|_| {
                self.layout.has_bit_addresses || self.text(Role::Type).is_some_and(|kind| plain(kind) == "bit")
            }),
            ..address
        }))
    }

    /// Nothing for a row that is no point; several for an array.
    pub fn points(&self, guesses: &mut Guesses) -> Read<Vec<Point>> {
        let name = self
            .texts(Role::Name)
            .chain(self.texts(Role::Description))
            .next()
            .map(|name| name.split_whitespace().collect::<Vec<_>>().join(" "));
        let is_reserved = name.as_ref().is_some_and(|name| {
            matches!(
                plain(name).trim_end_matches(|c: char| c.is_ascii_digit()),
                "reserved" | "reserve" | "reservado" | "notused" | "unused" | "spare"
            )
        });
        if is_reserved
            || self.read(Role::Enabled, |cell| cells::flag(cell).ok_or("is not 0 or 1".to_owned()))? == Some(false)
        {
            return Ok(Vec::new());
        }
        let (address, ioa) = (self.address()?, self.whole(Role::Ioa, 0xff_ffff)?);
        let Some(written) = address.as_ref().map(|address| address.first).or(ioa) else { return Ok(Vec::new()) };
        let mut point = Point {
            ioa,
            written_address: written,
            ..Point::new(name.unwrap_or_else(|| written.to_string()), None, Type::UINT16)
        };
        point.table = self.read(Role::Table, cells::table)?.unwrap_or(self.layout.table);
        let mut count = None;
        if let Some(address) = address {
            self.place(&mut point)?;
            let bytes = self.whole::<usize>(Role::Bytes, 500)?.map(|bytes| bytes.div_ceil(2));
            count = address.count.or(self.whole(Role::Count, 0xffff)?).or(bytes).filter(|count| *count > 0);
            self.shape(&mut point, count, address.bit, guesses)?;
            count = address.count;
        }
        self.scale(&mut point, guesses)?;
        self.describe(&mut point)?;
        let elements = count
            .filter(|count| count % point.size() == 0 && point.mask.is_none())
            .map_or(1, |count| count / point.size());
        if point.address.is_some_and(|address| usize::from(address) + elements * point.size() > 0x1_0000) {
            return Err(self.wrong(Role::Address, "runs past address 65535"));
        }
        let element = |index: usize| {
            let step = index * point.size();
            let (name, address) =
                (format!("{}[{index}]", point.name), point.address.map(|address| address + step as u16));
            Point {
                name,
                address,
                written_address: written + step as u32,
                ioa: ioa.map(|ioa| ioa + index as u32),
                ..point.clone()
            }
        };
        Ok(if elements == 1 { vec![point] } else { (0..elements).map(element).collect() })
    }

    fn place(&self, point: &mut Point) -> Read<()> {
        let (numbering, written) = (self.layout.numbering, point.written_address);
        let Some((address, table)) = numbering.to_wire(written, point.table) else {
            return Err(self.wrong(
                Role::Address,
                match numbering {
                    Numbering::Modicon => "is not a Modicon number, such as 40001 or 400001",
                    _ if written == 0 => "cannot be one-based; try --numbering wire",
                    _ if Numbering::Modicon.to_wire(written, None).is_some() => {
                        "is over 65535; if its first digit is the table, pass --numbering modicon"
                    }
                    _ => "is over 65535",
                },
            ));
        };
        (point.address, point.table) = (Some(address), table);
        Ok(())
    }

    fn fifteen_column_type(&self, count: Option<usize>) -> Read<Type> {
        let bits = self.whole::<usize>(Role::Bits, 64)?.unwrap_or(16).max(count.unwrap_or(1) * 16).next_multiple_of(16);
        let sign = match plain(self.text(Role::Negatives).unwrap_or("ninguno")).as_str() {
            name if name.contains("flotante") || name.contains("float") => {
                return Ok(Type::Float(if bits == 64 { 64 } else { 32 }));
            }
            name if name.ends_with("a1") => Sign::OnesComplement,
            name if name.ends_with("a2") => Sign::TwosComplement,
            "ninguno" | "ninguna" | "none" => Sign::Unsigned,
            _ => {
                return Err(self.wrong(
                    Role::Negatives,
                    "is not Punto Flotante SINT32, Complemento A1, Complemento A2 or Ninguno",
                ));
            }
        };
        if bits > 64 {
            Err(self.wrong(Role::Count, "makes a number of more than 64 bits"))
        } else {
            Ok(Type::Int(bits as u8, sign))
        }
    }

    /// The type, the order and the bits.
    fn shape(
        &self,
        point: &mut Point,
        count: Option<usize>,
        address_bit: Option<u8>,
        guesses: &mut Guesses,
    ) -> Read<()> {
        let unknown = |cell: &str| format!("is not a known type{}", suggestion(cell, Type::known_names()));
        let typed = self.read(Role::Type, |cell| Type::parse(cell, count).ok_or_else(|| unknown(cell)))?;
        point.kind = match (typed, count) {
            _ if point.table.is_some_and(Table::holds_bits) => {
                point.kind = Type::Bool;
                return Ok(());
            }
            _ if self.layout.is_fifteen_column => self.fifteen_column_type(count)?,
            (Some((kind, _)), _) => kind,
            (None, Some(registers @ (2 | 4))) => {
                guesses.push(("several registers with no type were read as one unsigned number", point.name.clone()));
                Type::Int(registers as u8 * 16, Sign::Unsigned)
            }
            (None, Some(registers @ 3..=125)) => Type::Words(registers as u8),
            (None, _) => Type::UINT16,
        };
        if let (Type::Int(bits, Sign::Unsigned), Some(cell)) = (point.kind, self.text(Role::Signed))
            && (cells::flag(cell) == Some(true) || plain(cell) == "signed")
        {
            point.kind = Type::Int(bits, Sign::TwosComplement);
        }
        if self.text(Role::Type) == Some("DateTime") {
            guesses.push((
                "DateTime was read as extended Modbus's three registers; write DATETIME for the vendors' four",
                point.name.clone(),
            ));
        }
        let order = |role, is_of_words| {
            self.read(role, |cell| Order::parse(cell, is_of_words).ok_or("is not ABCD, CDAB, BADC or DCBA".to_owned()))
        };
        point.order = match (order(Role::Order, false)?, order(Role::WordOrder, true)?) {
            (Some(bytes), Some(words)) => Order { swaps_words: words.swaps_words, swaps_bytes: bytes.swaps_bytes },
            (bytes, words) => bytes.or(words).or(typed.and_then(|(_, order)| order)).unwrap_or_default(),
        };
        let width = match point.kind {
            Type::Int(bits, _) | Type::Bcd(bits) => u32::from(bits).max(16),
            Type::Bool => 64,
            _ if self.layout.is_fifteen_column || self.text(Role::Bit).or(self.text(Role::Mask)).is_none() => {
                return Ok(());
            }
            _ => return Err(self.wrong(Role::Type, "has no bits to select")),
        };
        let most = i128::from(width) - 1;
        let length: Option<u32> = self.whole(Role::BitCount, width.into())?.filter(|length| *length > 0);
        let (first, length) = match self.text(Role::Bit).and_then(cells::bit_range) {
            _ if self.layout.is_fifteen_column => (self.whole(Role::Offset, most)?, length),
            Some((first, length)) => (Some(first), Some(length)),
            None => (self.whole(Role::Bit, most)?.or(address_bit), length),
        };
        point.mask = self.read(Role::Mask, |cell| {
            let is_padded =
                cell.len() > 1 && cell.starts_with('0') && cell.bytes().all(|digit| digit.is_ascii_hexdigit());
            let mark = match cell.len() {
                _ if !is_padded || cell.starts_with("0b") && cells::whole(cell).is_some() => "",
                8.. if cell.bytes().all(|digit| digit <= b'1') => "0b",
                _ => "0x",
            };
            let guess = "a mask with a leading 0 was read as hex, or as binary if it has eight or more 0s and 1s";
            guesses.extend((!mark.is_empty()).then(|| (guess, point.name.clone())));
            cells::whole_in(&format!("{mark}{cell}"), 1..=(1 << width) - 1)
        })?;
        match (first.map(u32::from), length) {
            (Some(first), None) if !self.layout.is_fifteen_column => {
                (point.kind, point.mask) = (Type::Bool, Some(1 << first));
                // Where the bit is depends on the size of the number that holds it.
                let registers = (width / 16) as usize;
                if matches!(typed, Some((Type::Int(..), _))) && registers > point.size() && !point.order.swaps_words {
                    let step = registers - point.size();
                    (point.address, point.written_address) = (
                        point.address.map(|address| address.saturating_add(step as u16)),
                        point.written_address + step as u32,
                    );
                }
            }
            (first, Some(length)) if first.unwrap_or(0) + length > width => {
                let role = if self.text(Role::BitCount).is_some() { Role::BitCount } else { Role::Bit };
                return Err(self.wrong(role, &format!("runs past the number's {width} bits")));
            }
            (first, Some(length)) if length < width => point.mask = Some(((1 << length) - 1) << first.unwrap_or(0)),
            _ => {}
        }
        Ok(())
    }

    /// The scale and the divisor.
    fn factors(&self, name: &str, guesses: &mut Guesses) -> Read<(Option<f64>, Option<f64>)> {
        let (marks, uom) = (self.layout.marks, self.text(Role::Uom).or(self.text(Role::Units)).unwrap_or(""));
        let (mut scale, mut divisor) = (None, None);
        for role in [Role::Scale, Role::Divisor, Role::Exponent] {
            let Some(cell) = self.text(role) else { continue };
            let written_out = cells::written_out(cell, marks).or_else(|| cells::resolution(cell, uom, marks));
            match (role, self.number(role)) {
                _ if cell.ends_with("_SF") || cell.ends_with(" SF") => {
                    guesses.push(("a scale factor that is in another register is not applied", name.to_owned()));
                }
                (_, Err(_)) | (Role::Divisor, _)
                    if written_out.is_some()
                        && cell.contains(|c: char| !c.is_ascii_digit() && !".,x×* ".contains(c)) =>
                {
                    scale = written_out;
                }
                (Role::Exponent, exponent) => {
                    let power = exponent?
                        .filter(|exponent| exponent.fract() == 0.0)
                        .and_then(|exponent| cells::power_of_ten(exponent as i32));
                    scale = Some(power.ok_or_else(|| self.wrong(role, "is not a whole power of ten"))?);
                }
                (_, Ok(Some(0.0))) => return Err(self.wrong(role, "cannot be 0")),
                (Role::Scale, number) => scale = number?,
                (_, number) => divisor = number?,
            }
        }
        // SMA's tables give the decimals as a format beside the type.
        let format = self
            .texts(Role::Type)
            .find_map(|cell| if cell == "TEMP" { Some(1) } else { cell.strip_prefix("FIX")?.parse().ok() });
        if let Some(places @ 1..) =
            self.whole::<u8>(Role::Places, 17)?.or(format).filter(|_| scale.or(divisor).is_none())
        {
            guesses.push(("the decimal places were taken to divide the value", name.to_owned()));
            divisor = cells::power_of_ten(places.into());
        }
        Ok((scale, divisor))
    }

    fn scale(&self, point: &mut Point, guesses: &mut Guesses) -> Read<()> {
        let is_scaled = point.kind.is_number();
        let (mut scale, divisor) = if is_scaled { self.factors(&point.name, guesses)? } else { (None, None) };
        let offset = if self.layout.is_fifteen_column || !is_scaled { None } else { self.number(Role::Offset)? };
        let unit = self.text(Role::Units).filter(|cell| cells::labels(cell).is_none()).unwrap_or_default();
        point.uom = match (self.text(Role::Uom), cells::scaled_unit(unit, self.layout.marks)) {
            (Some(uom), _) => uom,
            (_, Some((inner, uom))) if scale.or(divisor).is_none() || inner == 1.0 => {
                if is_scaled && inner != 1.0 {
                    scale = Some(inner);
                    guesses.push(("a number in the unit was taken as the scale", format!("{} ({unit})", point.name)));
                }
                uom
            }
            _ => unit,
        }
        .to_owned();
        point.scaling = Scaling::new(scale.unwrap_or(1.0), divisor.unwrap_or(1.0), offset.unwrap_or(0.0));
        Ok(())
    }

    fn describe(&self, point: &mut Point) -> Read<()> {
        let marks = self.layout.marks;
        let loose = || [Role::Values, Role::Range, Role::Units].into_iter().filter_map(|role| self.text(role));
        let labels = self.read(Role::Labels, |cell| cells::labels(cell).ok_or("is not like 0=Off;1=On".to_owned()))?;
        let labels = labels
            .or_else(|| loose().filter(|cell| cells::range(cell, marks).is_none()).find_map(cells::labels))
            .unwrap_or_default();
        (point.labels, point.bit_labels) = (labels.by_value, labels.by_bit);
        let (least, most) = loose().find_map(|cell| cells::range(cell, marks)).unzip();
        (point.min, point.max) = (self.number(Role::Min)?.or(least), self.number(Role::Max)?.or(most));
        point.missing = self.read(Role::Missing, |cell| cells::markers(cell, marks))?.unwrap_or_default();
        point.unit = self.whole(Role::Unit, 255)?;
        point.writable = self
            .read(Role::Writable, cells::access)?
            .or(self.text(Role::ReadOnly).and_then(cells::flag).map(|is_read_only| !is_read_only));
        point.group = self.text(Role::Group).unwrap_or_default().to_owned();
        point.decimals = self.whole(Role::Decimals, 17).ok().flatten();
        point.description =
            self.text(Role::Description).filter(|text| *text != point.name).unwrap_or_default().to_owned();
        point.common_address = self.whole(Role::CommonAddress, 0xffff)?;
        point.command_ioa = self.whole(Role::CommandIoa, 0xff_ffff)?;
        point.deadband = self.number(Role::Deadband)?.map(f64::abs);
        point.iec_type = self.read(Role::IecType, |cell| {
            let is_named = |name: &str| plain(name).trim_end_matches('1') == plain(cell).trim_end_matches('1');
            let words = [
                ("single", 1),
                ("double", 3),
                ("step", 5),
                ("bitstring", 7),
                ("normalized", 9),
                ("scaled", 11),
                ("float", 13),
                ("counter", 15),
            ];
            let by_word = words.iter().find(|(word, _)| plain(cell).contains(word)).map(|(_, id)| *id);
            let known = TYPES.iter().find(|known| is_named(known.name) || cells::whole(cell) == Some(known.id.into()));
            known.map(|known| known.id).or(by_word).ok_or("is not an IEC 104 type, such as M_ME_NC_1 or 13".to_owned())
        })?;
        Ok(())
    }
}
