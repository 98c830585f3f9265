//! Arrow columns that cost nothing for the rows in which they are null.

use std::sync::Arc;

use arrow_array::types::{ArrowPrimitiveType, Float64Type, Int32Type, Int64Type, TimestampMillisecondType, UInt16Type};
use arrow_array::{ArrayRef, BinaryArray, BooleanArray, ListArray, PrimitiveArray, StringArray};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};
use arrow_schema::{ArrowError, DataType, Field, TimeUnit};

use super::json::value_text;
use crate::protocol::Value;

pub type Built<T = ArrayRef> = Result<T, ArrowError>;

pub const BATCH_ROWS: usize = 16384;

/// Makes room for `more` items of the given row.
#[inline(always)]
fn make_room<T>(items: &mut Vec<T>, row: usize, more: usize) {
    if items.capacity() - items.len() < more {
        grow(items, row, more);
    }
}

/// Adds a row's item, after a `filler` for each row that was passed over.
#[inline(always)]
fn put<T: Copy>(items: &mut Vec<T>, row: usize, filler: T, item: T) {
    if items.len() == row {
        make_room(items, row, 1);
        items.push(item);
    } else if items.len() + 1 == row {
        // What only responses have is in every other row.
        make_room(items, row, 2);
        items.extend_from_slice(&[filler, item]);
    } else {
        put_after_gap(items, row, filler, item);
    }
}

#[inline(never)]
fn put_after_gap<T: Copy>(items: &mut Vec<T>, row: usize, filler: T, item: T) {
    items.resize(row, filler);
    make_room(items, row, 1);
    items.push(item);
}

/// Once the first rows show how full a column is, it grows in one step to what a batch will need.
#[cold]
fn grow<T>(items: &mut Vec<T>, row: usize, more: usize) {
    const MAX_GUESS: usize = 1 << 20;
    let guess = if row < BATCH_ROWS / 16 { 0 } else { items.len().saturating_mul(BATCH_ROWS + BATCH_ROWS / 16) / row };
    items.reserve(more.max(guess.min(MAX_GUESS).saturating_sub(items.len())));
}

/// A bit for each row.
#[derive(Default)]
pub struct Flags {
    words: Vec<u64>,
    is_used: bool,
}

impl Flags {
    #[inline(always)]
    pub fn set(&mut self, row: usize) {
        match self.words.get_mut(row / 64) {
            Some(word) => *word |= 1 << (row % 64),
            None => self.grow_and_set(row),
        }
    }

    #[cold]
    fn grow_and_set(&mut self, row: usize) {
        self.words.resize(row / 32 + 64, 0);
        self.is_used = true;
        self.set(row);
    }

    pub fn is_used(&self) -> bool {
        self.is_used
    }

    fn finish(mut self, rows: usize) -> BooleanBuffer {
        self.words.resize(rows.div_ceil(64), 0);
        BooleanBuffer::new(Buffer::from_vec(self.words.into_iter().map(u64::to_le).collect()), 0, rows)
    }

    pub fn into_nulls(self, rows: usize) -> Option<NullBuffer> {
        Some(NullBuffer::new(self.finish(rows))).filter(|nulls| nulls.null_count() > 0)
    }
}

pub struct Numbers<T: ArrowPrimitiveType> {
    values: Vec<T::Native>,
    pub valid: Flags,
}

impl<T: ArrowPrimitiveType> Default for Numbers<T> {
    fn default() -> Self {
        Self { values: Vec::new(), valid: Flags::default() }
    }
}

impl<T: ArrowPrimitiveType> Numbers<T> {
    #[inline(always)]
    pub fn set(&mut self, row: usize, value: T::Native) {
        put(&mut self.values, row, T::Native::default(), value);
        self.valid.set(row);
    }

    pub fn into_array(mut self, rows: usize) -> PrimitiveArray<T> {
        self.values.resize(rows, T::Native::default());
        PrimitiveArray::new(self.values.into(), self.valid.into_nulls(rows))
    }

    pub fn finish(self, rows: usize) -> ArrayRef {
        Arc::new(self.into_array(rows))
    }
}

pub type Smalls = Numbers<Int32Type>;
pub type Larges = Numbers<Int64Type>;
pub type Times = Numbers<TimestampMillisecondType>;

pub const TIME: DataType = DataType::Timestamp(TimeUnit::Millisecond, None);

#[derive(Default)]
pub struct Bools {
    values: Flags,
    pub valid: Flags,
}

impl Bools {
    #[inline(always)]
    pub fn set(&mut self, row: usize, value: bool) {
        self.valid.set(row);
        if value {
            self.values.set(row);
        }
    }

    pub fn finish(self, rows: usize) -> ArrayRef {
        Arc::new(BooleanArray::new(self.values.finish(rows), self.valid.into_nulls(rows)))
    }
}

/// Where each row's run of items begins.
#[derive(Default)]
pub struct Starts {
    starts: Vec<i32>,
    pub valid: Flags,
}

impl Starts {
    #[inline(always)]
    pub fn begin(&mut self, row: usize, items_so_far: usize) {
        put(&mut self.starts, row, items_so_far as i32, items_so_far as i32);
        self.valid.set(row);
    }

    fn finish(mut self, rows: usize, items: usize) -> (OffsetBuffer<i32>, Option<NullBuffer>) {
        self.starts.resize(rows + 1, items as i32);
        (OffsetBuffer::new(self.starts.into()), self.valid.into_nulls(rows))
    }

    pub fn into_list(self, rows: usize, items: ArrayRef) -> Built {
        let (offsets, nulls) = self.finish(rows, items.len());
        Ok(Arc::new(ListArray::try_new(
            Arc::new(Field::new_list_field(items.data_type().clone(), true)),
            offsets,
            items,
            nulls,
        )?))
    }
}

/// Text or bytes.
#[derive(Default)]
pub struct Strings {
    pub rows: Starts,
    bytes: Vec<u8>,
}

impl Strings {
    #[inline(always)]
    pub fn set(&mut self, row: usize, bytes: &[u8]) {
        self.rows.begin(row, self.bytes.len());
        make_room(&mut self.bytes, row, bytes.len());
        self.bytes.extend_from_slice(bytes);
    }

    pub fn into_text(self, rows: usize) -> Built {
        let (offsets, nulls) = self.rows.finish(rows, self.bytes.len());
        Ok(Arc::new(StringArray::try_new(offsets, Buffer::from_vec(self.bytes), nulls)?))
    }

    pub fn into_bytes(self, rows: usize) -> Built {
        let (offsets, nulls) = self.rows.finish(rows, self.bytes.len());
        Ok(Arc::new(BinaryArray::try_new(offsets, Buffer::from_vec(self.bytes), nulls)?))
    }
}

#[derive(Default)]
pub struct WordLists {
    pub rows: Starts,
    words: Vec<u16>,
}

impl WordLists {
    #[inline]
    pub fn set(&mut self, row: usize, words: impl Iterator<Item = u16>) {
        self.rows.begin(row, self.words.len());
        make_room(&mut self.words, row, words.size_hint().0);
        self.words.extend(words);
    }

    pub fn finish(self, rows: usize) -> Built {
        self.rows.into_list(rows, Arc::new(PrimitiveArray::<UInt16Type>::new(self.words.into(), None)))
    }
}

#[derive(Default)]
pub struct TextLists {
    pub rows: Starts,
    items: Strings,
    count: usize,
}

impl TextLists {
    #[inline(always)]
    pub fn set<'a>(&mut self, row: usize, items: impl Iterator<Item = &'a str>) {
        self.rows.begin(row, self.count);
        for item in items {
            self.items.set(self.count, item.as_bytes());
            self.count += 1;
        }
    }

    pub fn finish(self, rows: usize) -> Built {
        self.rows.into_list(rows, self.items.into_text(self.count)?)
    }
}

/// A value of any type, as the three columns `value`, `value_int` and `value_text`.
#[derive(Default)]
pub struct AnyValues {
    float: Numbers<Float64Type>,
    int: Larges,
    text: Strings,
}

impl AnyValues {
    pub const COLUMNS: [(&str, DataType); 3] =
        [("value", DataType::Float64), ("value_int", DataType::Int64), ("value_text", DataType::Utf8)];

    #[inline(always)]
    pub fn set_float(&mut self, row: usize, number: f64) {
        self.float.set(row, number);
    }

    #[inline(always)]
    pub fn set_int(&mut self, row: usize, number: i64) {
        self.float.set(row, number as f64);
        self.int.set(row, number);
    }

    #[inline]
    pub fn set(&mut self, row: usize, value: &Value) {
        match *value {
            Value::Null => {}
            Value::Float(number) => self.set_float(row, number),
            Value::Bool(flag) => self.set_float(row, u8::from(flag).into()),
            Value::Int(number) => match i64::try_from(number) {
                Ok(number) => self.set_int(row, number),
                // Above 63 bits, only text is exact.
                Err(_) => {
                    self.set_float(row, number as f64);
                    self.text.set(row, number.to_string().as_bytes());
                }
            },
            _ => self.text.set(row, value_text(value).as_bytes()),
        }
    }

    pub fn finish(self, rows: usize, nulls: &Nulls) -> Built<[ArrayRef; 3]> {
        Ok([
            if self.float.valid.is_used() { self.float.finish(rows) } else { nulls.of(&DataType::Float64, rows) },
            if self.int.valid.is_used() { self.int.finish(rows) } else { nulls.of(&DataType::Int64, rows) },
            if self.text.rows.valid.is_used() { self.text.into_text(rows)? } else { nulls.of(&DataType::Utf8, rows) },
        ])
    }
}

/// Columns with nothing in them, which share their memory.
#[derive(Default)]
pub struct Nulls(std::sync::Mutex<Vec<ArrayRef>>);

impl Nulls {
    pub fn of(&self, data_type: &DataType, rows: usize) -> ArrayRef {
        let Ok(mut known) = self.0.lock() else { return arrow_array::new_null_array(data_type, rows) };
        let index =
            known.iter().position(|array| array.len() >= rows && array.data_type() == data_type).unwrap_or_else(|| {
                known.push(arrow_array::new_null_array(data_type, rows.next_power_of_two()));
                known.len() - 1
            });
        known[index].slice(0, rows)
    }
}
