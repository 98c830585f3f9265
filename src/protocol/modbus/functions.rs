//! The table of functions. Decoding, building, length rules, the docs and the dissector all come from it.

use super::Direction;
use super::layout::{Layout, Part, Rule};
use crate::protocol::extended::layouts as extended;
use crate::protocol::{Key, Labels, Note, label};

#[derive(Debug)]
pub struct Function {
    pub code: u8,
    pub name: &'static str,
    pub requests: &'static [Layout],
    pub responses: &'static [Layout],
}

impl Function {
    #[inline]
    pub fn layouts(&self, direction: Direction) -> &'static [Layout] {
        if direction == Direction::Request { self.requests } else { self.responses }
    }

    /// Other vendors use these codes too, so a PDU that does not fit is theirs, not an error.
    pub fn is_extended(&self) -> bool {
        self.code >= 100
    }
}

pub const fn layout(name: &'static str, parts: &'static [Part]) -> Layout {
    Layout { name, parts, when: None, note: None, rule: Rule::of(parts) }
}

pub const fn ranged(key: Key, size: usize, min: u16, max: u16) -> Part {
    Part::Number { key, size, min, max, labels: &[] }
}

pub const fn word(key: Key) -> Part {
    ranged(key, 2, 0, u16::MAX)
}

pub const fn sized(parts: &'static [Part]) -> Part {
    Part::Sized { size: 1, step: 1, uncounted: 0, parts }
}

const fn byte(key: Key) -> Part {
    ranged(key, 1, 0, 255)
}

const fn count(max: u16) -> Part {
    ranged(Key::Count, 2, 1, max)
}

const fn count_of_values(max: u16) -> Part {
    Part::Count { key: Key::Count, size: 2, min: 1, max, of: Key::Values }
}

const fn registers(min: u16, max: u16) -> Part {
    Part::Words { key: Key::Values, min, max }
}

const fn records(parts: &'static [Part]) -> Part {
    Part::Repeat { key: Key::Records, once: false, parts }
}

const fn wide(parts: &'static [Part]) -> Part {
    Part::Sized { size: 2, step: 1, uncounted: 0, parts }
}

const fn mei(name: &'static str, mei_type: u8, parts: &'static [Part]) -> Layout {
    Layout { when: Some((1, mei_type)), ..layout(name, parts) }
}

const ADDRESS: Part = word(Key::Address);
const BITS: &[Part] = &[Part::Bits { max: 2000 }];
const REGISTERS: &[Part] = &[registers(1, 125)];
const REFERENCE: Part = Part::Fixed { key: Key::ReferenceType, value: 6, labels: &[] };
const FILE: Part = ranged(Key::File, 2, 1, u16::MAX);
const RECORD: Part = ranged(Key::Record, 2, 0, 9999);
const CANOPEN: &[Part] = &[Part::Fixed { key: Key::MeiType, value: 13, labels: MEI_TYPES }, Part::Bytes];
const IDENTIFY: Part = Part::Fixed { key: Key::MeiType, value: 14, labels: MEI_TYPES };
const READ_CODE: Part = Part::Number { key: Key::ReadCode, size: 1, min: 1, max: 4, labels: READ_CODES };

macro_rules! read {
    ($code:literal, $name:literal, $message:literal, $max:literal, $values:expr) => {
        Function {
            code: $code,
            name: $name,
            requests: &[layout($message, &[ADDRESS, count($max)])],
            responses: &[
                layout(concat!($message, "Response"), &[sized($values)]),
                Layout { note: Some(Note::WideCount), ..layout(concat!($message, "Response"), &[wide($values)]) },
            ],
        }
    };
}

macro_rules! function {
    ($code:literal, $name:literal, $message:literal, echoed $parts:expr) => {
        function!($code, $name, $message, $parts, $parts)
    };
    ($code:literal, $name:literal, $message:literal, $request:expr, $response:expr) => {
        Function {
            code: $code,
            name: $name,
            requests: &[layout($message, $request)],
            responses: &[layout(concat!($message, "Response"), $response)],
        }
    };
}

#[rustfmt::skip]
pub const FUNCTIONS: &[Function] = &[
    read!(1, "Read Coils", "ReadCoils", 2000, BITS),
    read!(2, "Read Discrete Inputs", "ReadDiscreteInputs", 2000, BITS),
    read!(3, "Read Holding Registers", "ReadHoldingRegisters", 125, REGISTERS),
    read!(4, "Read Input Registers", "ReadInputRegisters", 125, REGISTERS),
    function!(5, "Write Single Coil", "WriteSingleCoil", echoed &[ADDRESS, Part::Single { coil: true }]),
    function!(6, "Write Single Register", "WriteSingleRegister", echoed &[ADDRESS, Part::Single { coil: false }]),
    function!(7, "Read Exception Status", "ReadExceptionStatus", &[], &[byte(Key::Status)]),
    function!(8, "Diagnostics", "Diagnostics", echoed &[
        Part::Number { key: Key::SubFunction, size: 2, min: 0, max: u16::MAX, labels: DIAGNOSTICS },
        Part::Bytes,
    ]),
    function!(11, "Get Comm Event Counter", "GetCommEventCounter", &[], &[word(Key::Status), word(Key::EventCount)]),
    function!(12, "Get Comm Event Log", "GetCommEventLog", &[],
        &[sized(&[word(Key::Status), word(Key::EventCount), word(Key::MessageCount), Part::Bytes])]),
    function!(15, "Write Multiple Coils", "WriteMultipleCoils",
        &[ADDRESS, count_of_values(1968), sized(BITS)], &[ADDRESS, count(1968)]),
    function!(16, "Write Multiple Registers", "WriteMultipleRegisters",
        &[ADDRESS, count_of_values(123), sized(REGISTERS)], &[ADDRESS, count(123)]),
    function!(17, "Report Server ID", "ReportServerId", &[], &[sized(&[Part::Bytes])]),
    function!(20, "Read File Record", "ReadFileRecord",
        &[sized(&[records(&[REFERENCE, FILE, RECORD, count(124)])])],
        &[sized(&[records(&[sized(&[REFERENCE, registers(0, 124)])])])]),
    function!(21, "Write File Record", "WriteFileRecord", echoed &[sized(&[records(&[
        REFERENCE, FILE, RECORD, Part::Sized { size: 2, step: 2, uncounted: 0, parts: &[registers(1, 122)] },
    ])])]),
    function!(22, "Mask Write Register", "MaskWriteRegister", echoed &[ADDRESS, word(Key::AndMask), word(Key::OrMask)]),
    Function {
        code: 23,
        name: "Read/Write Multiple Registers",
        requests: &[layout("ReadWriteMultipleRegisters", &[
            ADDRESS, count(125), word(Key::WriteAddress),
            Part::Count { key: Key::WriteCount, size: 2, min: 1, max: 121, of: Key::WriteValues },
            sized(&[Part::Words { key: Key::WriteValues, min: 1, max: 121 }]),
        ])],
        responses: &[layout("ReadWriteMultipleRegistersResponse", &[sized(REGISTERS)])],
    },
    function!(24, "Read FIFO Queue", "ReadFifoQueue", &[ADDRESS],
        &[wide(&[Part::Count { key: Key::Count, size: 2, min: 0, max: 31, of: Key::Values }, registers(0, 31)])]),
    Function {
        code: 43,
        name: "Encapsulated Interface",
        requests: &[
            mei("ReadDeviceIdentification", 14, &[IDENTIFY, READ_CODE, byte(Key::FirstId)]),
            mei("CanOpen", 13, CANOPEN),
        ],
        responses: &[
            mei("ReadDeviceIdentificationResponse", 14, &[
                IDENTIFY, READ_CODE, byte(Key::Conformity), Part::Flag { key: Key::More, on: 0xff }, byte(Key::NextId),
                Part::Count { key: Key::ItemCount, size: 1, min: 0, max: 255, of: Key::Identification },
                Part::Repeat { key: Key::Identification, once: false, parts: &[
                    Part::Number { key: Key::Id, size: 1, min: 0, max: 255, labels: IDENTIFICATION },
                    sized(&[Part::Text]),
                ] },
            ]),
            mei("CanOpenResponse", 13, CANOPEN),
        ],
    },
    function!(100, "Read ModbusID", "ReadId", &[], &[Part::ModbusId]),
    function!(101, "Assign Address", "AssignAddress", echoed &[Part::ModbusId, ranged(Key::NewAddress, 1, 0, 247)]),
    function!(102, "Blink LED", "Blink", echoed &[Part::ModbusId]),
    function!(103, "List Objects", "ListObjects", &[word(Key::ObjectId)], extended::OBJECT_LIST),
    Function { code: 104, name: "Properties", requests: extended::REQUESTS, responses: extended::RESPONSES },
];

/// A PDU that no table describes.
pub const RAW: Layout = layout("Raw", &[Part::Bytes]);
pub const EXCEPTION: Layout =
    layout("ExceptionResponse", &[Part::Number { key: Key::ExceptionCode, size: 1, min: 0, max: 255, labels: &[] }]);

static BY_CODE: [Option<&Function>; 256] = {
    let (mut table, mut index) = ([None; 256], 0);
    while index < FUNCTIONS.len() {
        table[FUNCTIONS[index].code as usize] = Some(&FUNCTIONS[index]);
        index += 1;
    }
    table
};

#[inline]
pub fn function(code: u8) -> Option<&'static Function> {
    BY_CODE[usize::from(code)]
}

pub fn function_name(code: u8) -> &'static str {
    function(code).map_or(VENDOR_FUNCTION, |function| function.name)
}

pub const VENDOR_FUNCTION: &str = "Vendor Function";

pub fn exception_name(function: u8, code: u8) -> &'static str {
    let own = if matches!(function, 103 | 104) { label(extended::EXCEPTIONS, code.into()) } else { None };
    own.or_else(|| label(EXCEPTIONS, code.into())).unwrap_or("Unknown Exception")
}

pub const EXCEPTIONS: Labels = &[
    (1, "Illegal Function"),
    (2, "Illegal Data Address"),
    (3, "Illegal Data Value"),
    (4, "Server Device Failure"),
    (5, "Acknowledge"),
    (6, "Server Device Busy"),
    (7, "Negative Acknowledge"),
    (8, "Memory Parity Error"),
    (10, "Gateway Path Unavailable"),
    (11, "Gateway Target Failed to Respond"),
];

const DIAGNOSTICS: Labels = &[
    (0, "Return Query Data"),
    (1, "Restart Communications"),
    (2, "Return Diagnostic Register"),
    (3, "Change ASCII Input Delimiter"),
    (4, "Force Listen Only Mode"),
    (10, "Clear Counters and Diagnostic Register"),
    (11, "Return Bus Message Count"),
    (12, "Return Bus Communication Error Count"),
    (13, "Return Bus Exception Error Count"),
    (14, "Return Server Message Count"),
    (15, "Return Server No Response Count"),
    (16, "Return Server NAK Count"),
    (17, "Return Server Busy Count"),
    (18, "Return Bus Character Overrun Count"),
    (20, "Clear Overrun Counter and Flag"),
];

const MEI_TYPES: Labels = &[(13, "CANopen"), (14, "Read Device Identification")];
const READ_CODES: Labels = &[(1, "basic"), (2, "regular"), (3, "extended"), (4, "one item")];
const IDENTIFICATION: Labels = &[
    (0, "vendor"),
    (1, "product code"),
    (2, "revision"),
    (3, "vendor URL"),
    (4, "product name"),
    (5, "model name"),
    (6, "application name"),
];
