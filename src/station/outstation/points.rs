//! A map's points as IEC 104 objects.

use std::collections::BTreeSet;

use crate::map::{Map, Point, Type};
use crate::protocol::Value;
use crate::protocol::iec104::{InformationObject, asdu_type};

pub const COUNTER: u8 = 15;
/// Each type without a time tag, and with one.
const TYPES: [(u8, u8); 8] = [(1, 30), (3, 31), (5, 32), (7, 33), (9, 34), (11, 35), (13, 36), (COUNTER, 37)];

pub struct Published {
    /// Its index in the map.
    pub point: usize,
    pub ioa: u32,
    pub type_id: u8,
    /// The last good value, and whether it still holds. `None` before the first poll.
    pub state: Option<(f64, bool)>,
    /// The state in the last event.
    pub reported: Option<(f64, bool)>,
}

impl Published {
    pub fn timed_type(&self) -> u8 {
        TYPES.iter().find(|(plain, _)| *plain == self.type_id).map_or(self.type_id, |(_, timed)| *timed)
    }

    /// A value that its type cannot hold is clamped and marked as an overflow. A counter wraps round instead.
    pub fn object(&self, point: &Point) -> InformationObject {
        let (value, is_valid) = self.state.unwrap_or_default();
        let (value, least, most) = match self.type_id {
            1 => (f64::from(value != 0.0), 0.0, 1.0),
            3 if point.kind == Type::Bool => (value + 1.0, 0.0, 3.0),
            3 => (value.round().clamp(0.0, 3.0), 0.0, 3.0),
            5 => (value.round(), -64.0, 63.0),
            7 if value >= i32::MIN.into() && value < 0.0 => (f64::from(value as i32 as u32), 0.0, u32::MAX.into()),
            7 => (value.trunc(), 0.0, u32::MAX.into()),
            9 => (value / full_scale(point), -1.0, 32767.0 / 32768.0),
            11 => (value.round(), i16::MIN.into(), i16::MAX.into()),
            COUNTER => (f64::from(value as i64 as i32), i32::MIN.into(), i32::MAX.into()),
            _ => (value, f32::MIN.into(), f32::MAX.into()),
        };
        let overflows = value < least || value > if self.type_id == 9 { 1.0 } else { most };
        let quality = [("IV", !is_valid), ("OV", overflows)]
            .into_iter()
            .filter(|(_, is_set)| *is_set)
            .map(|(flag, _)| flag.to_owned())
            .collect();
        InformationObject {
            ioa: self.ioa,
            value: Value::Float(value.clamp(least, most)),
            quality,
            ..InformationObject::default()
        }
    }
}

/// What a normalized 1 stands for: the larger of the map's limits.
pub fn full_scale(point: &Point) -> f64 {
    point.min.into_iter().chain(point.max).map(f64::abs).reduce(f64::max).filter(|scale| *scale > 0.0).unwrap_or(1.0)
}

/// The points with an IOA, in its order, or what is wrong with them.
pub fn published(map: &Map, unit: u8) -> Result<Vec<Published>, String> {
    let (mut all, mut used, mut commanded) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    for (index, point) in map.points.iter().enumerate().filter(|(_, point)| point.is_of(unit)) {
        let Some(ioa) = point.ioa else { continue };
        let wanted = point.iec_type.unwrap_or(if point.kind == Type::Bool { 1 } else { 13 });
        let type_id = TYPES.iter().find(|(plain, timed)| [*plain, *timed].contains(&wanted)).map(|(plain, _)| *plain);
        let problem = match type_id {
            _ if point.address.is_none() => "has no Modbus address".to_owned(),
            _ if !point.kind.is_number() && point.kind != Type::Bool => {
                format!("is a {}, and only bits and numbers can be published", point.kind.name())
            }
            _ if ioa == 0 => "has IOA 0, which stands for the station".to_owned(),
            _ if !used.insert(ioa) || !commanded.insert(point.command_ioa.unwrap_or(ioa)) => {
                format!("has IOA {}, which another point has too", point.command_ioa.unwrap_or(ioa))
            }
            None => format!(
                "has type {}, which is not a point's state",
                asdu_type(wanted).map_or("unknown", |known| known.name)
            ),
            Some(type_id) => {
                all.push(Published { point: index, ioa, type_id, state: None, reported: None });
                continue;
            }
        };
        return Err(format!("point \"{}\" {problem}", crate::text::printable(&point.name)));
    }
    all.sort_by_key(|published| published.ioa);
    Some(all)
        .filter(|all| !all.is_empty())
        .ok_or_else(|| format!("no point of unit {unit} has an ioa, so there is nothing to publish"))
}
