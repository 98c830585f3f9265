//! Finding the time in a line of a log.

use std::ops::Range;
use std::sync::LazyLock;

use chrono::NaiveDate;
use regex::bytes::{Captures, Regex};

use crate::framing::SECOND;

const DAY: i64 = 86_400 * SECOND;

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is fixed and tested")
}

static CLOCK: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?x-u) (?: ^ | [^0-9A-Za-z:.] | [g-zG-Z]: ) (?<all>
        (?: (?: (?<y>\d{4}) [-/.] (?<m>\d\d?) [-/.] (?<d>\d\d?) | (?<a>\d\d?) [-/.] (?<b>\d\d?) [-/.] (?<year>\d{4}|\d\d) ) (?: T | [\ _,;\t-]{1,3} ) )?
        (?<hour>\d\d?) : (?<minute>\d\d) : (?<second>\d\d) (?: \. (?<dot>\d+) | [,:] (?<comma>\d{3,9}) \b )?
        (?: \ ? (?<half>[AaPp]) \.?[Mm] \b )? (?: Z | \ ? (?<zone>[+-][01]\d:?[034][05]) \b )?
        ) (?: $ | [^0-9A-Za-z:] | :[^0-9A-Fa-f] | :$ | : [0-9A-Fa-f]{2} [^:] )",
    )
});

static NUMBER: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r#"(?xi-u) \b (?: t | ts | time | time_?stamp | epoch | seconds | millis | t_ms | time_(?<suffix>[mun]?s) ) "? \ * [:=] \ * "? (?<keyed> \d+ (?:\.\d+)? ) \b
        | ^ [EWIDV] \ \( (?<uptime>\d+) \)
        | (?: ^ | [\ \t,;\[(+] ) (?<seconds> -? \d+ \. \d+ | 1\d{9} (?:\d{3}){0,3} ) (?: \ ? (?<unit>ms|us|s) \b )? (?: $ | [\ \t,;:\])] )
        | ^ (?<local> \d+ , \d{3,} ) [\ \t;]"#,
    )
});

#[derive(Default)]
pub struct Clock {
    /// socat 1.7 prints microseconds in nine digits.
    pub fractions_are_microseconds: bool,
    pub month_comes_first: bool,
    /// A date could be read either way.
    pub met_ambiguous_date: bool,
    pub met_month_first: bool,
    pub met_day_first: bool,
    midnights: i64,
    last_of_day: i64,
}

fn number(digits: &[u8]) -> i64 {
    digits.iter().fold(0, |sum: i64, digit| sum.saturating_mul(10).saturating_add(i64::from(digit - b'0')))
}

fn fraction(digits: &[u8]) -> i64 {
    let digits = &digits[..digits.len().min(9)];
    number(digits) * 10i64.pow(9 - digits.len() as u32)
}

/// A decimal number of `unit`s, exactly. With no unit, its size tells a time since the epoch in ms, µs or ns.
pub fn decimal(text: &[u8], unit: Option<i64>) -> i64 {
    let (sign, text) = text.strip_prefix(b"-").map_or((1, text), |text| (-1, text));
    let mut parts = text.split(|byte| !byte.is_ascii_digit());
    let (whole, rest) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    let unit = unit.unwrap_or(match whole.len() {
        ..12 => SECOND,
        12..15 => 1_000_000,
        15..18 => 1000,
        _ => 1,
    });
    sign * number(whole).saturating_mul(unit).saturating_add(fraction(rest) * unit / SECOND)
}

impl Clock {
    /// The line's time, and where it is written.
    pub fn find(&mut self, line: &[u8]) -> Option<(i64, Range<usize>)> {
        let on_the_clock = memchr::memchr(b':', line).and_then(|_| CLOCK.captures(line));
        if let Some(found) = on_the_clock.and_then(|found| Some((self.clock_time(&found)?, found.name("all")?.range())))
        {
            return Some(found);
        }
        let found = NUMBER.captures(line)?;
        let text = ["keyed", "uptime", "seconds", "local"].iter().find_map(|name| found.name(name))?;
        let unit = match found.name("unit").or(found.name("suffix")).map(|unit| unit.as_bytes()[0].to_ascii_lowercase())
        {
            _ if found.name("uptime").is_some() => Some(1_000_000),
            Some(b'm') => Some(1_000_000),
            Some(b'u') => Some(1000),
            Some(b'n') => Some(1),
            _ => None,
        };
        // A line of nothing but digits is run-together hex, not a time.
        let is_alone = !text.as_bytes().contains(&b'.')
            && found.name("seconds").is_some()
            && line[text.end()..].trim_ascii().len() < 2;
        (!is_alone).then(|| {
            (decimal(text.as_bytes(), unit), text.start()..found.name("unit").map_or(text.end(), |unit| unit.end()))
        })
    }

    fn clock_time(&mut self, found: &Captures<'_>) -> Option<i64> {
        let part = |name| found.name(name).map(|part| number(part.as_bytes()));
        let hour = match found.name("half") {
            Some(half) => part("hour")? % 12 + if half.as_bytes().eq_ignore_ascii_case(b"p") { 12 } else { 0 },
            None => part("hour")?,
        };
        let (minute, second) =
            (part("minute").filter(|minute| *minute < 60)?, part("second").filter(|second| *second <= 60)?);
        let fraction = found.name("dot").or(found.name("comma")).map_or(0, |digits| fraction(digits.as_bytes()));
        let fraction = if self.fractions_are_microseconds && fraction < 1_000_000 { fraction * 1000 } else { fraction };
        let of_day = ((hour * 60 + minute) * 60 + second) * SECOND + fraction;
        let (year, month, day) = match (part("y"), part("a").zip(part("b"))) {
            (Some(year), _) => (year, part("m")?, part("d")?),
            (_, Some((a, b))) => {
                self.met_ambiguous_date |= a <= 12 && b <= 12 && a != b;
                self.met_month_first |= b > 12;
                self.met_day_first |= a > 12;
                let year = part("year").map(|year| if year < 100 { year + 2000 } else { year })?;
                if b > 12 || self.month_comes_first && a <= 12 { (year, a, b) } else { (year, b, a) }
            }
            _ => {
                self.midnights += i64::from(of_day < self.last_of_day - DAY / 2);
                self.last_of_day = of_day;
                return Some(self.midnights.saturating_mul(DAY).saturating_add(of_day));
            }
        };
        let midnight = NaiveDate::from_ymd_opt(year as i32, month as u32, day as u32)?
            .and_hms_opt(0, 0, 0)?
            .and_utc()
            .timestamp_nanos_opt()?;
        let east = found.name("zone").map(|zone| zone.as_bytes()).map_or(0, |zone| {
            (number(&zone[1..3]) * 60 + number(&zone[zone.len() - 2..])) * if zone[0] == b'-' { -60 } else { 60 }
        });
        midnight.checked_add(of_day - east * SECOND)
    }
}
