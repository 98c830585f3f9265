//! Reading a PDU by its layout.

use super::functions::{EXCEPTION, RAW, VENDOR_FUNCTION};
use super::layout::{Layout, Length, Part};
use super::{Direction, EXCEPTION_BIT, MAX_PDU, exception_name, function, function_name};
use crate::protocol::extended::{DataType, ModbusId};
use crate::protocol::walk::{NOWHERE, Walked};
use crate::protocol::{Datum, DecodeError, Key, Note, Value, Visitor, Walk};

/// What the conversation says about a PDU that its own bytes do not.
#[derive(Debug, Clone, Copy, Default)]
pub struct Context {
    /// The request's function, address and count.
    pub function: Option<u8>,
    pub address: Option<u16>,
    pub count: Option<u16>,
    /// The code is an extended function's, but the conversation is another vendor's.
    pub opaque: bool,
}

/// The layout that `pdu` fits exactly, going by its function and length.
#[inline]
pub fn fitting_layout(pdu: &[u8], direction: Direction) -> Option<&'static Layout> {
    let function = function(*pdu.first()?)?;
    function.layouts(direction).iter().find(|layout| match layout.length(pdu) {
        Length::Exactly(length) => length == pdu.len() && (!function.is_extended() || fits_within(layout, pdu)),
        length => length == Length::Open,
    })
}

fn trial(layout: &Layout, pdu: &[u8]) -> Option<crate::protocol::Notes> {
    let mut quiet = ();
    let mut walk = Walk::new(pdu, &mut quiet);
    walk.at = 1;
    parts(&mut walk, layout.parts, &mut State::default()).ok().map(|()| walk.notes)
}

fn fits_within(layout: &Layout, pdu: &[u8]) -> bool {
    trial(layout, pdu).is_some_and(|notes| !notes.has(Note::TrailingBytes))
}

/// Whether `pdu` is a message of a known function with nothing off the standard.
pub fn is_flawless(pdu: &[u8], direction: Direction) -> bool {
    let layout = fitting_layout(pdu, direction).filter(|layout| layout.note.is_none());
    layout.and_then(|layout| trial(layout, pdu)).is_some_and(|notes| notes.is_empty())
}

#[inline(always)]
fn layout_for(pdu: &[u8], direction: Direction, context: Context) -> &'static Layout {
    match function(pdu[0]) {
        Some(function) if function.is_extended() => {
            fitting_layout(pdu, direction).filter(|_| !context.opaque).unwrap_or(&RAW)
        }
        Some(function) => match function.layouts(direction) {
            [only] => only,
            // Where nothing fits, the standard layout says what is wrong.
            layouts => fitting_layout(pdu, direction)
                .or_else(|| layouts.iter().find(|layout| layout.length(pdu) != Length::Other))
                .unwrap_or(&RAW),
        },
        None => &RAW,
    }
}

/// Walks the PDU from the function code on, and returns the name of its message.
#[inline]
pub fn pdu<V: Visitor>(walk: &mut Walk<'_, '_, V>, direction: Direction, context: Context) -> Walked<&'static str> {
    let pdu = walk.rest();
    let (_, at) = walk.take("function", 1)?;
    walk.notes.add_if(pdu.len() > MAX_PDU, Note::Oversize);
    let is_exception = direction == Direction::Response && pdu[0] & EXCEPTION_BIT != 0;
    let own_code = if is_exception { pdu[0] & !EXCEPTION_BIT } else { pdu[0] };
    let as_printed = is_exception && matches!((pdu[0], context.function), (230, Some(103)) | (231, Some(104)));
    let code = own_code + u8::from(as_printed);
    let layout = if is_exception { &EXCEPTION } else { layout_for(pdu, direction, context) };
    let is_raw = matches!(layout.parts, [Part::Bytes]);

    walk.int(Key::Function, at, code);
    let name = if is_raw && code != 43 { VENDOR_FUNCTION } else { function_name(code) };
    walk.visitor.field(Key::FunctionName, NOWHERE, Datum::Text(name));
    if as_printed {
        walk.notes.add(Note::ThesisException);
        walk.visitor.field(Key::AsPrinted, NOWHERE, Datum::Bool(true));
    }
    if let Some(note) = layout.note {
        walk.notes.add(note);
    }

    let mut state = State::default();
    let says_its_own = matches!(layout.parts.first(), Some(Part::Number { key: Key::Address, .. }));
    if direction == Direction::Response && !says_its_own {
        for (key, number) in [(Key::Address, context.address), (Key::Count, context.count)] {
            if let Some(number) = number {
                walk.int(key, NOWHERE, number);
            }
        }
        state.items = context.count.map(usize::from);
    }
    parts(walk, layout.parts, &mut state)?;
    if is_exception {
        walk.visitor.field(Key::ExceptionName, NOWHERE, Datum::Text(exception_name(code, pdu[1])));
    } else if direction == Direction::Response && matches!(code, 15 | 16) {
        let written = crate::protocol::word_at(pdu, 3);
        walk.notes.add_if(context.count.is_some() && context.count != written, Note::CountMismatch);
    }
    walk.trailing();
    Ok(layout.name)
}

#[derive(Default)]
struct State {
    /// How many items the next list should have.
    items: Option<usize>,
    address: u16,
}

impl State {
    fn in_range(&self, key: Key, number: u16, min: u16, max: u16) -> bool {
        let counts = matches!(key, Key::Count | Key::WriteCount);
        (min..=max).contains(&number) && !(counts && u32::from(self.address) + u32::from(number) > 0x1_0000)
    }
}

fn parts<V: Visitor>(walk: &mut Walk<'_, '_, V>, layout: &[Part], state: &mut State) -> Walked {
    for part in layout {
        match *part {
            Part::Number { key, size, min, max, labels } => {
                let number = walk.number(key, size)?;
                walk.label(labels, number);
                walk.notes.add_if(!state.in_range(key, number, min, max), Note::OutOfRange);
                if matches!(key, Key::Address | Key::WriteAddress) {
                    state.address = number;
                }
            }
            Part::Count { key, size, min, max, .. } => {
                let number = walk.number(key, size)?;
                walk.notes.add_if(!state.in_range(key, number, min, max), Note::OutOfRange);
                state.items = Some(number.into());
            }
            Part::Sized { size, step, uncounted, parts: inner } => {
                let key = if step == 1 { Key::ByteCount } else { Key::Length };
                let length = usize::from(walk.number(key, size)?) * step + uncounted;
                if length > walk.rest().len() {
                    return Err(walk.too_short(key.name(), length));
                }
                let outer_end = std::mem::replace(&mut walk.end, walk.at + length);
                parts(walk, inner, state)?;
                walk.trailing();
                walk.end = outer_end;
            }
            Part::Words { key, min, max } => {
                let count = walk.rest().len() / 2;
                let (bytes, at) = walk.take(key.name(), count * 2)?;
                walk.visitor.field(key, at, Datum::Words(bytes));
                walk.notes.add_if(count < min.into() || count > max.into(), Note::OutOfRange);
                walk.notes.add_if(state.items.take().is_some_and(|items| items != count), Note::CountMismatch);
            }
            _ => rarer_part(walk, part, state)?,
        }
    }
    Ok(())
}

fn rarer_part<V: Visitor>(walk: &mut Walk<'_, '_, V>, part: &Part, state: &mut State) -> Walked {
    match *part {
        Part::Fixed { key, value, labels } => {
            let found = walk.number(key, 1)?;
            walk.label(labels, found);
            if found != u16::from(value) {
                return Err(DecodeError::new(key.name(), walk.at - 1, value, found));
            }
        }
        Part::Flag { key, on } => {
            let (bytes, at) = walk.take(key.name(), 1)?;
            walk.visitor.field(key, at, Datum::Bool(bytes[0] != 0));
            walk.notes.add_if(bytes[0] != 0 && bytes[0] != on, Note::OutOfRange);
        }
        Part::Single { coil } => {
            let (bytes, at) = walk.take("values", 2)?;
            let on = bytes != [0, 0];
            walk.notes.add_if(coil && on && bytes != [0xff, 0], Note::OutOfRange);
            if V::MESSAGE {
                let number = crate::protocol::big_endian(bytes) as i64;
                walk.visitor.field(Key::Value, at, if coil { Datum::Bool(on) } else { Datum::Int(number) });
            } else {
                walk.int(Key::Count, NOWHERE, 1);
                let bit = [u8::from(on)];
                walk.visitor.field(Key::Values, at, if coil { Datum::Bits(&bit, 1) } else { Datum::Words(bytes) });
            }
        }
        Part::Bits { max } => {
            let (bytes, at) = walk.take_rest();
            let asked = state.items.take();
            let fitting = asked.filter(|count| count.div_ceil(8) == bytes.len());
            let count = fitting.unwrap_or(bytes.len() * 8);
            walk.visitor.field(Key::Values, at, Datum::Bits(bytes, count));
            walk.notes.add_if(asked != fitting, Note::CountMismatch);
            walk.notes.add_if(count == 0 || count > max.into(), Note::OutOfRange);
            walk.notes.add_if(!count.is_multiple_of(8) && bytes[count / 8] >> (count % 8) != 0, Note::ReservedBits);
        }
        Part::Bytes => {
            let (bytes, at) = walk.take_rest();
            walk.visitor.field(Key::Data, at, Datum::Bytes(bytes));
        }
        Part::Text => {
            let (bytes, at) = walk.take_rest();
            walk.visitor.field(Key::Value, at, Datum::Value(&Value::from_latin1(bytes)));
        }
        Part::ModbusId => {
            let (bytes, at) = walk.take("modbus_id", 6)?;
            ModbusId::from_bytes(bytes).visit(at, walk);
        }
        Part::TypeCode => drop(type_code(walk)?),
        Part::Typed { max } => typed(walk, max)?,
        Part::Optional(inner) if !walk.rest().is_empty() => parts(walk, std::slice::from_ref(inner), state)?,
        Part::Repeat { key, once, parts: inner } => {
            let more = |walk: &Walk<'_, '_, V>, count| if once { count == 0 } else { !walk.rest().is_empty() };
            let count = walk.list(key, more, |walk, _| parts(walk, inner, &mut State::default()))?;
            walk.notes.add_if(state.items.take().is_some_and(|items| items != count), Note::CountMismatch);
        }
        _ => {}
    }
    Ok(())
}

fn type_code<V: Visitor>(walk: &mut Walk<'_, '_, V>) -> Walked<DataType> {
    let data_type = DataType(walk.number(Key::DataType, 2)?);
    walk.visitor.label(|| Some(data_type.to_string()));
    Ok(data_type)
}

fn typed<V: Visitor>(walk: &mut Walk<'_, '_, V>, max: usize) -> Walked {
    let data_type = type_code(walk)?;
    let (bytes, at) = walk.take_rest();
    walk.notes.add_if(bytes.len() > max, Note::Oversize);
    let Some(value) = data_type.decode(bytes) else {
        walk.notes.add(Note::InvalidValue);
        walk.visitor.field(Key::Value, at, Datum::Value(&Value::Bytes(bytes.to_vec())));
        return Ok(());
    };
    walk.visitor.field(Key::Value, at, Datum::Value(&value));
    if data_type.encode(&value).ok().as_deref() != Some(bytes) {
        walk.notes.add_if(!data_type.has_several_forms(), Note::ReservedBits);
        if V::MESSAGE {
            walk.visitor.field(Key::WireForm, NOWHERE, Datum::Bytes(bytes));
        }
    }
    Ok(())
}
