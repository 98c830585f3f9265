//! The parts that a PDU is made of, and how long they make it.

use crate::protocol::{Key, Labels, Note, big_endian};

#[derive(Debug, Clone, Copy)]
pub enum Part {
    Number {
        key: Key,
        size: usize,
        min: u16,
        max: u16,
        labels: Labels,
    },
    /// A number that the layout settles, so that a message need not give it.
    Fixed {
        key: Key,
        value: u8,
        labels: Labels,
    },
    /// A byte that is 0 or `on`.
    Flag {
        key: Key,
        on: u8,
    },
    /// The one value of function 5 or 6.
    Single {
        coil: bool,
    },
    /// How many items the list `of` has.
    Count {
        key: Key,
        size: usize,
        min: u16,
        max: u16,
        of: Key,
    },
    /// A length, in units of `step` bytes, and the parts that it covers. It leaves `uncounted` bytes out.
    Sized {
        size: usize,
        step: usize,
        uncounted: usize,
        parts: &'static [Part],
    },
    ModbusId,
    /// A type code with no value.
    TypeCode,
    // The parts below take all that is left.
    Bits {
        max: u16,
    },
    Words {
        key: Key,
        min: u16,
        max: u16,
    },
    Bytes,
    Text,
    /// A type code, and a value of at most `max` bytes.
    Typed {
        max: usize,
    },
    Optional(&'static Part),
    /// Records up to the end; with `once`, exactly one.
    Repeat {
        key: Key,
        once: bool,
        parts: &'static [Part],
    },
}

#[derive(Debug)]
pub struct Layout {
    /// The name of the typed message.
    pub name: &'static str,
    pub parts: &'static [Part],
    /// Applies only where the PDU has this value at this offset.
    pub when: Option<(usize, u8)>,
    /// Set where the layout is off the standard, and so is read but never built.
    pub note: Option<Note>,
    pub rule: Rule,
}

impl Part {
    const fn fixed_size(&self) -> Option<usize> {
        match *self {
            Self::Number { size, .. } | Self::Count { size, .. } => Some(size),
            Self::Fixed { .. } | Self::Flag { .. } => Some(1),
            Self::Single { .. } | Self::TypeCode => Some(2),
            Self::ModbusId => Some(6),
            _ => None,
        }
    }
}

/// What the parts say of the length, worked out at compile time: framing asks several times for each frame.
#[derive(Debug, Clone, Copy)]
pub enum Rule {
    Fixed(usize),
    /// The last part is a byte that counts those after it.
    Counted {
        at: usize,
    },
    Walk,
}

impl Rule {
    pub const fn of(mut parts: &[Part]) -> Self {
        let mut at = 1;
        while let [first, rest @ ..] = parts
            && let Some(size) = first.fixed_size()
        {
            (at, parts) = (at + size, rest);
        }
        match *parts {
            [] => Self::Fixed(at),
            [Part::Sized { size: 1, step: 1, uncounted: 0, .. }] => Self::Counted { at },
            _ => Self::Walk,
        }
    }
}

/// What the first bytes of a PDU say of its length.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Length {
    Exactly(usize),
    /// The bytes so far do not reach the length field.
    NeedsMore,
    /// Nothing in the PDU gives it away.
    Open,
    /// The layout is not this PDU's.
    Other,
}

impl Layout {
    #[inline]
    pub fn length(&self, pdu: &[u8]) -> Length {
        if let Some((at, value)) = self.when {
            match pdu.get(at) {
                None => return Length::NeedsMore,
                Some(found) if *found != value => return Length::Other,
                Some(_) => {}
            }
        }
        match self.rule {
            Rule::Fixed(length) => Length::Exactly(length),
            Rule::Counted { at } => {
                pdu.get(at).map_or(Length::NeedsMore, |count| Length::Exactly(at + 1 + usize::from(*count)))
            }
            Rule::Walk => end_of(self.parts, pdu, 1),
        }
    }
}

fn end_of(parts: &[Part], pdu: &[u8], mut at: usize) -> Length {
    let mut items = 0;
    for part in parts {
        at += match *part {
            Part::Count { size, .. } => {
                items = pdu.get(at..at + size).map_or(usize::MAX, |bytes| big_endian(bytes) as usize);
                size
            }
            Part::Sized { size, step, uncounted, .. } => match pdu.get(at..at + size) {
                Some(bytes) => size + big_endian(bytes) as usize * step + uncounted,
                None => return Length::NeedsMore,
            },
            Part::Repeat { parts, .. } => {
                for _ in 0..items {
                    match end_of(parts, pdu, at) {
                        // Past any frame's size there is no point in waiting for the rest.
                        Length::Exactly(end) if end > 1024 => return Length::Exactly(end),
                        Length::Exactly(end) => at = end,
                        unknown => return unknown,
                    }
                }
                0
            }
            _ if let Some(size) = part.fixed_size() => size,
            _ => return Length::Open,
        };
    }
    Length::Exactly(at)
}
