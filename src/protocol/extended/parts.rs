//! Long values, which travel in parts that are split between elements.

use super::DataType;
use crate::protocol::{BuildError, Value};

/// Splits a value into parts of at most `limit` bytes. There is always one.
pub fn split(data_type: DataType, value: &Value, limit: usize) -> Result<Vec<Value>, BuildError> {
    let Some(items) = data_type.array_items(value) else { return Ok(vec![value.clone()]) };
    let (mut parts, mut part, mut used) = (Vec::new(), Vec::new(), 0);
    for (index, item) in items.iter().enumerate() {
        let size = data_type.scalar().encode(item).map_err(|error| error.within("value", index))?.len();
        if used + size > limit && !part.is_empty() {
            parts.push(Value::List(std::mem::take(&mut part)));
            used = 0;
        }
        part.push(item.clone());
        used += size;
    }
    parts.push(Value::List(part));
    Ok(parts)
}

/// Whether `value` has all the elements that its type announces.
pub fn is_whole(data_type: DataType, value: &Value) -> bool {
    data_type.array_items(value).is_none_or(|items| items.len() >= data_type.array_length())
}

#[derive(Debug, PartialEq)]
pub enum Joined {
    /// The value so far.
    Value(Value),
    Repeated,
    Skipped,
}

/// Joins one value's parts.
#[derive(Debug, Clone, Default)]
pub struct Joiner {
    last_part: u16,
    items: Vec<Value>,
}

impl Joiner {
    /// Part 1 always starts afresh.
    pub fn add(&mut self, part: u16, data_type: DataType, value: &Value) -> Joined {
        let items = data_type.array_items(value);
        match (part, items) {
            (1, _) => self.items.clear(),
            (2.., _) if part <= self.last_part => return Joined::Repeated,
            (_, Some(items)) if part == self.last_part + 1 && self.items.len() + items.len() <= 255 => {}
            _ => return Joined::Skipped,
        }
        self.last_part = part;
        self.items.extend_from_slice(items.unwrap_or_default());
        Joined::Value(if items.is_some() { Value::List(self.items.clone()) } else { value.clone() })
    }
}
