//! Home Assistant's Modbus configuration.

use super::yaml::{self, Node};
use super::{Findings, MAX_ROWS, Sheet, too_large};

const KINDS: [&str; 7] = ["sensors", "binary_sensors", "switches", "lights", "fans", "covers", "climates"];
/// A longer value is no name or number, and an alias could repeat it in every row.
const MAX_CELL: usize = 256;

pub fn is_one(text: &str) -> bool {
    let is_address = |entry: &str| {
        let rest = entry.trim_start_matches([' ', '-']).strip_prefix("address");
        rest.is_some_and(|rest| rest.trim_start().starts_with(": "))
    };
    text.lines().any(|line| {
        let in_braces = line.trim_start_matches([' ', '-']).strip_prefix('{').unwrap_or("");
        line.trim_end() == "modbus:" || is_address(line) || in_braces.split(',').any(is_address)
    })
}

fn row(entity: &Node, kind: &str) -> Vec<String> {
    let get = |keys: &[&str], usual: &str| {
        keys.iter()
            .find_map(|key| entity.get(key))
            .map_or(usual, |value| &value.text)
            .chars()
            .take(MAX_CELL)
            .collect::<String>()
    };
    let is_sensor = matches!(kind, "sensors" | "climates");
    let table = get(&["input_type", "write_type"], if kind == "binary_sensors" { "coil" } else { "holding" });
    let has_commands = entity.get("command_on").is_some() || entity.get("command_off").is_some();
    let labels = if has_commands {
        format!("{}=off;{}=on", get(&["command_off"], "0"), get(&["command_on"], "1"))
    } else {
        String::new()
    };
    let data_type = if is_sensor {
        get(&["data_type"], "int16")
    } else {
        (if has_commands || kind == "covers" { "uint16" } else { "bool" }).to_owned()
    };
    let size = get(&["count"], "1");
    let data_type = match data_type.as_str() {
        "string" => format!("string[{size}]"),
        "custom" => format!("words[{size}]"),
        _ => data_type,
    };
    let mut cells = vec![
        get(&["name"], ""),
        get(&["address"], ""),
        table,
        data_type,
        labels,
        get(&["device_address", "slave"], ""),
    ];
    cells.extend(
        ["swap", "scale", "offset", "unit_of_measurement", "nan_value", "precision", "min_value", "max_value"]
            .map(|key| get(&[key], "")),
    );
    cells
}

/// The entities as rows in a map's own columns, numbered by their lines.
pub fn sheet(text: &str, findings: &mut Findings) -> Result<Sheet, String> {
    let root = yaml::parse(text)?;
    let mut sheet = Sheet::default();
    let header = [
        "name", "address", "table", "type", "labels", "unit_id", "order", "scale", "offset", "uom", "missing",
        "decimals", "min", "max",
    ];
    sheet.add(0, header.map(str::to_owned));
    // An included file may begin at the hubs, or at the sensors.
    let hubs = root.get("modbus").unwrap_or(&root).items();
    let lists = hubs.flat_map(|hub| {
        KINDS
            .iter()
            .filter_map(|kind| Some((*kind, hub.get(kind)?)))
            .chain(hub.get("address").map(|_| ("sensors", hub)))
    });
    for (index, (kind, entity)) in
        lists.flat_map(|(kind, list)| list.items().map(move |entity| (kind, entity))).enumerate()
    {
        if index == MAX_ROWS {
            return Err(too_large("entities", MAX_ROWS));
        }
        sheet.add(entity.line, row(entity, kind));
        if ["virtual_count", "slave_count", "structure"].iter().any(|key| entity.get(key).is_some()) {
            findings
                .warnings
                .push(format!("row {}: virtual_count, slave_count and structure are not followed", entity.line));
        }
    }
    let others: Vec<_> = root
        .pairs()
        .map(|(key, _)| key)
        .filter(|key| *key != "modbus" && root.get("modbus").is_some())
        .take(20)
        .collect();
    findings.remarks.extend((!others.is_empty()).then(|| format!("sections passed over: {}", others.join(", "))));
    Ok(sheet)
}
