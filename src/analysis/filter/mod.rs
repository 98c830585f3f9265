//! Display filters in Wireshark's manner. `docs/filters.md` gives the language.

mod literal;
mod parser;
mod tokens;

use std::cmp::Ordering;

use literal::Literal;

use crate::error::{Error, Result};
use crate::framing::{Frame, Frames, Route};
use crate::parallel;
use crate::protocol::walk::{Span, bits, codes};
use crate::protocol::{Datum, Key, Value, Visitor, words};

enum Test {
    Present,
    /// From the first to the second, both included.
    Among(Vec<(Literal, Literal)>),
    Ordered {
        literal: Literal,
        accepted: [Ordering; 2],
    },
    Contains(Vec<u8>),
}

enum Expression {
    /// The index of a test.
    Test(usize),
    Not(Box<Expression>),
    All(Vec<Expression>),
    Any(Vec<Expression>),
}

/// A parsed display filter.
pub struct Filter {
    expression: Expression,
    tests: Vec<(Key, Test)>,
    is_tested: [bool; Key::COUNT],
}

/// One element of a field.
#[derive(Clone, Copy)]
enum Element<'a> {
    Int(i128),
    Float(f64),
    Text(&'a str),
    Bytes(&'a [u8]),
}

impl Test {
    fn passes(&self, key: Key, element: Element<'_>) -> bool {
        let compare = |literal: &Literal| match element {
            // An address with no port stands for all of the host's.
            Element::Text(end)
                if matches!(key, Key::Src | Key::Dst) && literal.is_text(Route::host(end).trim_matches(['[', ']'])) =>
            {
                Some(Ordering::Equal)
            }
            _ => literal.compare(element),
        };
        match (self, element) {
            (Self::Present, _) => true,
            (Self::Among(ranges), _) => ranges.iter().any(|(low, high)| {
                compare(low).is_some_and(Ordering::is_ge) && compare(high).is_some_and(Ordering::is_le)
            }),
            (Self::Ordered { literal, accepted }, _) => compare(literal).is_some_and(|order| accepted.contains(&order)),
            (Self::Contains(part), Element::Bytes(bytes)) => memchr::memmem::find(bytes, part).is_some(),
            (Self::Contains(part), Element::Text(text)) => memchr::memmem::find(text.as_bytes(), part).is_some(),
            (Self::Contains(_), _) => false,
        }
    }
}

/// A test passes if any element of its field does.
struct Trial<'a> {
    filter: &'a Filter,
    passed: Vec<bool>,
}

impl Trial<'_> {
    fn element(&mut self, key: Key, element: Element<'_>) {
        for ((tested, test), passed) in self.filter.tests.iter().zip(&mut self.passed) {
            *passed = *passed || *tested == key && test.passes(key, element);
        }
    }

    fn value(&mut self, key: Key, value: &Value) {
        match value {
            Value::List(items) => items.iter().for_each(|item| self.value(key, item)),
            Value::Float(number) => self.element(key, Element::Float(*number)),
            Value::Bytes(bytes) => self.element(key, Element::Bytes(bytes)),
            other => match other.as_int() {
                Some(number) => self.element(key, Element::Int(number)),
                None => self.element(key, Element::Text(&other.to_string())),
            },
        }
    }

    fn datum(&mut self, key: Key, datum: Datum<'_>) {
        match datum {
            Datum::Int(number) => self.element(key, Element::Int(number.into())),
            Datum::Text(text) => self.element(key, Element::Text(text)),
            Datum::Bytes(bytes) => self.element(key, Element::Bytes(bytes)),
            Datum::Words(bytes) => words(bytes).for_each(|word| self.element(key, Element::Int(word.into()))),
            Datum::Bits(bytes, count) => bits(bytes, count).for_each(|bit| self.element(key, Element::Int(bit.into()))),
            Datum::Codes(set, names) => codes(set, names).for_each(|code| self.element(key, Element::Text(code))),
            Datum::Time(time) => {
                self.element(key, Element::Int(i128::from(time.and_utc().timestamp_millis()) * 1_000_000))
            }
            Datum::Value(value) => self.value(key, value),
            Datum::Bool(_) | Datum::Float(_) => self.value(key, &datum.to_value()),
        }
    }

    fn holds(&self, expression: &Expression) -> bool {
        match expression {
            Expression::Test(index) => self.passed[*index],
            Expression::Not(inner) => !self.holds(inner),
            Expression::All(parts) => parts.iter().all(|part| self.holds(part)),
            Expression::Any(parts) => parts.iter().any(|part| self.holds(part)),
        }
    }

    fn matches(&mut self, frame: Frame<'_>) -> bool {
        self.passed.fill(false);
        frame.visit(self);
        self.holds(&self.filter.expression)
    }
}

impl Visitor for Trial<'_> {
    #[inline(always)]
    fn field(&mut self, key: Key, _: Span, datum: Datum<'_>) {
        if self.filter.is_tested[key as usize] {
            self.datum(key, datum);
        }
    }

    fn open_list(&mut self, key: Key) {
        self.field(key, 0..0, Datum::Bool(true));
    }
}

impl Filter {
    /// An empty filter lets everything through.
    pub fn parse(text: &str) -> Result<Self> {
        let (expression, tests) = parser::parse(text).map_err(|(at, problem)| mistake(text, at, problem))?;
        let is_tested = std::array::from_fn(|index| tests.iter().any(|(key, _)| *key as usize == index));
        Ok(Self { expression, tests, is_tested })
    }

    pub fn matches(&self, frame: Frame<'_>) -> bool {
        self.trial().matches(frame)
    }

    fn trial(&self) -> Trial<'_> {
        Trial { filter: self, passed: vec![false; self.tests.len()] }
    }

    /// The rows that match. They keep their numbers.
    pub fn apply(&self, frames: &Frames) -> Frames {
        let found = parallel::map_runs(frames.len(), 32768, |rows| {
            let mut trial = self.trial();
            rows.filter(|row| trial.matches(frames.at(*row))).collect::<Vec<_>>()
        });
        frames.pick(found.into_iter().flatten())
    }
}

/// Shows only the stretch of a long filter that has the mistake.
fn mistake(text: &str, at: usize, problem: String) -> Error {
    let before = text[..at].chars().count();
    let skipped = before.saturating_sub(60);
    let filter = text.chars().skip(skipped).take(120).map(|c| if c.is_control() { ' ' } else { c }).collect();
    Error::Filter { filter, at: before - skipped, problem }
}
