//! Frames as JSON lines.

use crate::framing::Frame;
use crate::protocol::walk::{Span, bits, codes};
use crate::protocol::{Datum, Key, Value, Visitor, hex, words};

#[inline]
pub fn push_int(out: &mut Vec<u8>, number: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

#[inline]
pub fn push_text(out: &mut Vec<u8>, text: &str) {
    if text.bytes().fold(true, |plain, byte| plain & (b' '..0x7f).contains(&byte) & (byte != b'"') & (byte != b'\\')) {
        out.push(b'"');
        out.extend_from_slice(text.as_bytes());
        return out.push(b'"');
    }
    // Beyond what JSON asks, nothing is left for a terminal to act on, or for a reader to take for a line's end.
    for character in serde_json::Value::from(text).to_string().chars() {
        match character {
            '\u{7f}'..='\u{9f}' | '\u{2028}' | '\u{2029}' => out.extend(format!("\\u{:04x}", character as u32).bytes()),
            _ => out.extend(character.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
}

/// A float that is not finite is null.
#[inline]
pub fn push_float(out: &mut Vec<u8>, number: f64) {
    // Writing to memory cannot fail.
    let _ = serde_json::to_writer(out, &number);
}

#[inline]
fn push_list<T>(out: &mut Vec<u8>, items: impl Iterator<Item = T>, push: impl Fn(&mut Vec<u8>, T)) {
    out.push(b'[');
    for item in items {
        push(out, item);
        out.push(b',');
    }
    close(out, b']');
}

/// Ends a list or an object whose items are each followed by a comma.
#[inline]
pub fn close(out: &mut Vec<u8>, bracket: u8) {
    match out.last_mut() {
        Some(last @ b',') => *last = bracket,
        _ => out.push(bracket),
    }
}

pub fn push_value(out: &mut Vec<u8>, value: &Value) {
    match value {
        Value::Null => out.extend(b"null"),
        Value::Bool(flag) => push_datum(out, Datum::Bool(*flag)),
        Value::Int(number) => push_int(out, *number),
        Value::Float(number) => push_float(out, *number),
        Value::Text(text) => push_text(out, text),
        Value::List(items) => push_list(out, items.iter(), push_value),
        Value::Record(record) => {
            out.push(b'{');
            for (name, value) in record.iter() {
                push_text(out, name);
                out.push(b':');
                push_value(out, value);
                out.push(b',');
            }
            close(out, b'}');
        }
        other => push_text(out, &other.to_string()),
    }
}

/// ISO 8601, to the millisecond.
pub fn push_time(out: &mut Vec<u8>, time: chrono::NaiveDateTime) {
    use chrono::{Datelike, Timelike};
    let (year, milliseconds) = (time.year() as u32, time.nanosecond() / 1_000_000);
    let pair = |number: u32| [b'0' + (number / 10 % 10) as u8, b'0' + (number % 10) as u8];
    out.extend(pair(year / 100));
    for (number, mark) in [
        (year, b'-'),
        (time.month(), b'-'),
        (time.day(), b'T'),
        (time.hour(), b':'),
        (time.minute(), b':'),
        (time.second(), b'.'),
    ] {
        out.extend(pair(number));
        out.push(mark);
    }
    out.push(pair(milliseconds / 100)[1]);
    out.extend(pair(milliseconds));
}

#[inline(always)]
pub fn push_datum(out: &mut Vec<u8>, datum: Datum<'_>) {
    match datum {
        Datum::Int(number) => push_int(out, number),
        Datum::Bool(flag) => out.extend_from_slice(if flag { b"true" } else { b"false" }),
        Datum::Float(number) => push_float(out, number),
        Datum::Text(text) => push_text(out, text),
        Datum::Words(bytes) => push_list(out, words(bytes), push_int),
        Datum::Bits(bytes, count) => push_list(out, bits(bytes, count), |out, bit| out.push(b'0' + bit as u8)),
        Datum::Codes(set, names) => push_list(out, codes(set, names), push_text),
        Datum::Value(value) => push_value(out, value),
        Datum::Bytes(bytes) => {
            out.push(b'"');
            hex::push(out, bytes);
            out.push(b'"');
        }
        Datum::Time(time) => {
            out.push(b'"');
            push_time(out, time);
            out.push(b'"');
        }
    }
}

/// A value as a table's text column holds it: JSON for lists and records, plain text for the rest.
pub fn value_text(value: &Value) -> String {
    if !matches!(value, Value::List(_) | Value::Record(_)) {
        return value.to_string();
    }
    let mut out = Vec::new();
    push_value(&mut out, value);
    String::from_utf8_lossy(&out).into_owned()
}

pub struct Json<'a>(pub &'a mut Vec<u8>);

impl Json<'_> {
    #[inline(always)]
    pub fn key(&mut self, name: &str) {
        self.0.push(b'"');
        self.0.extend_from_slice(name.as_bytes());
        self.0.extend_from_slice(b"\":");
    }
}

impl Visitor for Json<'_> {
    #[inline(always)]
    fn field(&mut self, key: Key, _: Span, datum: Datum<'_>) {
        if !key.is_plumbing() {
            self.key(key.name());
            push_datum(self.0, datum);
            self.0.push(b',');
        }
    }

    fn open_list(&mut self, key: Key) {
        self.key(key.name());
        self.0.push(b'[');
    }

    fn open_item(&mut self) {
        self.0.push(b'{');
    }

    fn close_item(&mut self, _: Span) {
        close(self.0, b'}');
        self.0.push(b',');
    }

    fn close_list(&mut self) {
        close(self.0, b']');
        self.0.push(b',');
    }
}

/// `more` may add fields, each followed by a comma.
pub fn push_frame(out: &mut Vec<u8>, frame: Frame<'_>, more: impl FnOnce(&mut Json<'_>)) {
    out.push(b'{');
    frame.visit(&mut Json(out));
    more(&mut Json(out));
    close(out, b'}');
    out.push(b'\n');
}
