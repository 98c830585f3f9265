//! The twelve classes and their properties.

use super::DataType;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Class {
    Device,
    BinaryInput,
    BinaryOutput,
    Counter,
    AnalogInput,
    AnalogOutput,
    Holidays,
    Calendar,
    TimeList,
    ObjectList,
    Schedule,
    Clock,
}

#[derive(Debug, Clone, Copy)]
pub struct PropertySpec {
    pub id: u16,
    pub name: &'static str,
    pub data_type: DataType,
    pub mandatory: bool,
    pub writable: bool,
    /// The bytes that a string holds, with its NUL.
    pub text_size: usize,
    /// For a list, the property that counts its elements.
    pub counted_by: Option<u16>,
}

impl PropertySpec {
    /// Mandatory.
    const fn m(self) -> Self {
        Self { mandatory: true, ..self }
    }

    /// Writable.
    const fn w(self) -> Self {
        Self { writable: true, ..self }
    }

    /// The registers that its value takes when stored, for a list with so many elements.
    pub fn value_registers(&self, elements: usize) -> usize {
        let count = if self.counted_by.is_some() { elements } else { self.data_type.array_length().max(1) };
        let size = self.data_type.element().map_or(0, |element| element.size).max(self.text_size);
        (size * count).div_ceil(2)
    }
}

const fn typed(id: u16, name: &'static str, data_type: DataType) -> PropertySpec {
    PropertySpec { id, name, data_type, mandatory: false, writable: false, text_size: 0, counted_by: None }
}

const fn number(id: u16, name: &'static str) -> PropertySpec {
    typed(id, name, DataType::UINT16)
}

const fn flag(id: u16, name: &'static str) -> PropertySpec {
    typed(id, name, DataType::BOOL)
}

const fn byte(id: u16, name: &'static str) -> PropertySpec {
    typed(id, name, DataType::UINT8)
}

const fn float(id: u16, name: &'static str) -> PropertySpec {
    typed(id, name, DataType::FLOAT)
}

const fn text(id: u16, name: &'static str, text_size: usize) -> PropertySpec {
    PropertySpec { text_size, ..typed(id, name, DataType::STRING) }
}

/// Every list directly follows its count.
const fn list(id: u16, name: &'static str, element: DataType) -> PropertySpec {
    PropertySpec { counted_by: Some(id - 1), ..typed(id, name, element) }.w()
}

macro_rules! properties {
    ($($property:expr),+ $(,)?) => {
        &[number(1, "object_id").m(), text(2, "name", 16).m().w(), number(3, "instance").m(), text(4, "description", 40).w(), $($property),+]
    };
}

const QUALITY: PropertySpec = byte(6, "quality").m();

#[rustfmt::skip]
const CLASSES: [(Class, &str, &[PropertySpec]); 12] = [
    (Class::Device, "device", &[
        number(1, "object_id").m(), typed(2, "modbus_id", DataType::UINT16.array_of(3)).m(), text(3, "name", 16).m().w(),
        number(4, "instance").m(), text(5, "description", 40).w(), text(6, "location", 40).w(),
        typed(7, "classes", DataType::UINT64).m(), number(8, "object_count").m(), flag(9, "multiple_properties").m(),
        text(10, "vendor", 20).m(), text(11, "product_code", 20).m(), text(12, "revision", 20).m(),
        text(13, "vendor_url", 20), text(14, "product_name", 20), text(15, "model_name", 20),
        text(16, "application_name", 20), text(17, "firmware_version", 20).m(), text(18, "protocol_version", 6).m(),
        flag(19, "reset").m().w(), flag(20, "offline").m().w(), flag(21, "online").m().w(),
    ]),
    (Class::BinaryInput, "binary_input", properties![
        flag(5, "value").m(), QUALITY, flag(7, "polarity").m().w(), text(8, "active_text", 16).w(),
        text(9, "inactive_text", 16).w(), byte(10, "table").m(), number(11, "register").m(), byte(12, "bit"),
        number(13, "active_register_value"), number(14, "inactive_register_value"), number(15, "debounce_ms").w(),
        typed(16, "change_count", DataType::UINT32).w(), typed(17, "counting_since", DataType::DATETIME),
        flag(18, "reset_count").w(), typed(19, "last_change", DataType::DATETIME),
    ]),
    (Class::BinaryOutput, "binary_output", properties![
        flag(5, "value").m().w(), QUALITY, flag(7, "polarity").m().w(), text(8, "inactive_text", 16).w(),
        text(9, "active_text", 16).w(), byte(10, "table").m(), number(11, "register").m(), byte(12, "bit"),
        number(13, "inactive_register_value"), number(14, "active_register_value"), number(15, "least_interval_ms").w(),
        typed(16, "change_count", DataType::UINT32).w(), typed(17, "counting_since", DataType::DATETIME),
        flag(18, "reset_count").w(), typed(19, "last_change", DataType::DATETIME), number(20, "feedback_input").w(),
        flag(21, "feedback_alarm"), number(22, "on_delay_s").w(), number(23, "off_delay_s").w(),
        number(24, "pulse_length_s").w(), flag(25, "persistent").w(), number(26, "enable_signal").w(),
        flag(27, "enabling_state").w(), number(28, "lock_signal").w(), flag(29, "locking_state").w(),
    ]),
    (Class::Counter, "counter", properties![
        typed(5, "count", DataType::UINT32).m().w(), QUALITY, flag(7, "pulse_polarity").m().w(),
        typed(8, "least_pulse_ms", DataType::UINT32).w(), typed(9, "engineering_value", DataType::UINT32),
        text(10, "units", 10).w(), number(11, "register").m(), number(12, "engineering_register"),
        number(13, "multiplier").w(), number(14, "divisor").w(),
    ]),
    (Class::AnalogInput, "analog_input", properties![
        float(5, "value").m(), QUALITY, text(7, "units", 6).w(), number(8, "register_type").m(), byte(9, "table").m(),
        number(10, "register").m(), typed(11, "mask", DataType::UINT64), number(12, "multiplier").w(),
        number(13, "offset").w(), number(14, "conversion_period_ms").w(), number(15, "multiplied_by"),
        number(16, "divided_by"),
    ]),
    (Class::AnalogOutput, "analog_output", properties![
        float(5, "value").m().w(), QUALITY, text(7, "units", 6).w(), number(8, "least_interval_ms").w(),
        number(9, "register_type").m(), number(10, "register").m(), number(11, "multiplier").m().w(),
        number(12, "offset").m().w(), number(13, "multiplied_by"), number(14, "divided_by"),
    ]),
    (Class::Holidays, "holidays", properties![
        byte(5, "date_count").m().w(), list(6, "dates", DataType::DATE).m(),
        byte(7, "range_count").m().w(), list(8, "ranges", DataType::DATE_RANGE).m(),
    ]),
    (Class::Calendar, "calendar", properties![
        typed(5, "first_day", DataType::DATE).w(), typed(6, "last_day", DataType::DATE).w(), byte(7, "working_week").w(),
        byte(8, "list_count").m().w(), list(9, "holiday_lists", DataType::UINT16),
    ]),
    (Class::TimeList, "time_list", properties![byte(5, "count").m().w(), list(6, "times", DataType::UINT16).m()]),
    (Class::ObjectList, "object_list", properties![byte(5, "count").m().w(), list(6, "object_ids", DataType::UINT16).m()]),
    (Class::Schedule, "schedule", properties![
        byte(5, "active").m().w(), number(6, "calendar").m().w(), byte(7, "exception_count").m().w(),
        list(8, "exception_days", DataType::DATE), byte(9, "action_count").m().w(), list(10, "actions", DataType::ACTION).m(),
    ]),
    (Class::Clock, "clock", properties![
        typed(5, "local_time", DataType::DATETIME).m().w(), typed(6, "utc", DataType::DATETIME).m().w(),
        float(7, "longitude").w(), float(8, "latitude").w(), typed(9, "utc_offset", DataType::INT16).w(),
        typed(10, "sunrise", DataType::TIME), typed(11, "sunset", DataType::TIME), flag(12, "automatic_summer_time"),
    ]),
];

impl Class {
    pub fn all() -> impl Iterator<Item = Self> {
        CLASSES.iter().map(|(class, ..)| *class)
    }

    pub fn name(self) -> &'static str {
        CLASSES[self as usize].1
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::all().find(|class| class.name() == name)
    }

    pub fn properties(self) -> &'static [PropertySpec] {
        CLASSES[self as usize].2
    }

    pub fn property(self, id: u16) -> Option<&'static PropertySpec> {
        self.properties().get(usize::from(id).checked_sub(1)?)
    }

    pub fn named(self, name: &str) -> Option<&'static PropertySpec> {
        self.properties().iter().find(|property| property.name == name)
    }
}
