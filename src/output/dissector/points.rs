//! A map's points, in Lua.

use std::collections::BTreeSet;

use super::{list, quoted, table};
use crate::map::types::plain;
use crate::map::{Map, Point, Type};
use crate::protocol::Value;

/// A name for the filter, which no other point has.
fn slug(point: &Point, taken: &mut BTreeSet<String>) -> String {
    let words: Vec<_> =
        point.name.split(|c: char| !c.is_alphanumeric()).map(plain).filter(|word| !word.is_empty()).collect();
    let base = if words.is_empty() { "unnamed".to_owned() } else { words.join("_") };
    let placed = format!("{base}_{}", point.address.map_or(point.ioa.unwrap_or(0), u32::from));
    let numbered = format!("{placed}_{}", taken.len());
    [base, placed, numbered].into_iter().find(|slug| taken.insert(slug.clone())).unwrap_or_default()
}

fn point(point: &Point, slug: &str) -> String {
    let optional = |name: &str, number: Option<u32>| number.map(|number| format!("{name} = {number}"));
    let form = match point.kind {
        Type::Int(bits, sign) => format!("form = \"{sign:?}\", bits = {bits}"),
        Type::Bcd(bits) => format!("form = \"Bcd\", bits = {bits}"),
        Type::Extended(data_type) => format!("form = \"Extended\", data_type = {}", data_type.0),
        Type::Float(_) => "form = \"Float\"".to_owned(),
        Type::Text(_) => "form = \"Text\"".to_owned(),
        Type::Words(_) => "form = \"Words\"".to_owned(),
        other => format!("form = \"{other:?}\""),
    };
    let [times, plus, over] = point.scaling.terms();
    let mask = point
        .mask
        .map(|mask| format!("mask = {}", list((0..64).filter(|bit| mask >> bit & 1 == 1).map(|bit| bit.to_string()))));
    let always = [
        format!(
            "name = {}, slug = \"{slug}\", uom = {}, {form}, size = {}",
            quoted(&point.name),
            quoted(&point.uom),
            point.size()
        ),
        format!(
            "swaps_words = {}, swaps_bytes = {}, times = {times:?}, plus = {plus:?}, over = {over:?}",
            point.order.swaps_words, point.order.swaps_bytes
        ),
        format!("labels = {}", list(point.labels.iter().map(|(code, label)| format!("[{code}] = {}", quoted(label))))),
        format!(
            "bit_labels = {}",
            list(point.bit_labels.iter().map(|(bit, label)| format!("{{{bit}, {}}}", quoted(label))))
        ),
        format!(
            "missing = {}",
            list(point.missing.iter().filter_map(Value::as_float).map(|marker| format!("[{marker:?}] = true")))
        ),
    ];
    let places = [
        optional("address", point.address.map(u32::from)),
        optional("table", point.table.map(|table| table.read_function().into())),
        optional("unit", point.unit.map(u32::from)),
        optional("ioa", point.ioa),
        optional("common_address", point.common_address.map(u32::from)),
    ];
    list(always.into_iter().chain(places.into_iter().flatten()).chain(mask))
}

pub fn all(map: Option<&Map>) -> String {
    let mut taken = BTreeSet::new();
    table("POINTS", map.iter().flat_map(|map| &map.points).map(|own| point(own, &slug(own, &mut taken))))
}
