//! The entries of a time list, as words on the wire and as words for people.

use std::fmt;

const DAYS: [&str; 7] = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const SUN_HOUR: u16 = 24;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum TimeOfDay {
    /// Minutes after sunrise, or before it.
    Sunrise(i16),
    Clock {
        hour: u16,
        minute: u16,
    },
    Sunset(i16),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    pub time: TimeOfDay,
    /// 1 is Sunday.
    pub weekday: u16,
}

impl Moment {
    pub fn from_word(word: u16) -> Option<Self> {
        let (minute, hour, weekday) = (word & 63, word >> 6 & 31, word >> 11 & 7);
        let shift = if word & 0x4000 == 0 { -(minute as i16) } else { minute as i16 };
        let time = match hour {
            ..SUN_HOUR if minute < 60 => TimeOfDay::Clock { hour, minute },
            SUN_HOUR if word & 0x8000 == 0 => TimeOfDay::Sunrise(shift),
            SUN_HOUR => TimeOfDay::Sunset(shift),
            _ => return None,
        };
        (weekday > 0).then_some(Self { time, weekday })
    }

    pub fn to_word(self) -> u16 {
        let by_the_sun = |shift: i16| SUN_HOUR << 6 | shift.unsigned_abs() | u16::from(shift > 0) << 14;
        let time = match self.time {
            TimeOfDay::Clock { hour, minute } => hour << 6 | minute,
            TimeOfDay::Sunrise(shift) => by_the_sun(shift),
            TimeOfDay::Sunset(shift) => by_the_sun(shift) | 0x8000,
        };
        time | self.weekday << 11
    }

    /// Reads `08:00` or `sunset-30`, which are daily, or the same after days such as `Mon-Fri` or `Sat,Sun`.
    pub fn parse(text: &str) -> Option<Vec<Self>> {
        let text = text.trim().to_lowercase();
        let (days, time) = text.rsplit_once(' ').unwrap_or(("daily", &text));
        let shift = |name| {
            time.strip_prefix(name)
                .and_then(|rest: &str| if rest.is_empty() { Some(0) } else { rest.parse::<i16>().ok() })
                .filter(|shift| (-63..=63).contains(shift))
        };
        let clock = time
            .split_once(':')
            .and_then(|(hour, minute)| Some((hour.parse().ok()?, minute.parse().ok()?)))
            .filter(|(hour, minute)| *hour < 24 && *minute < 60);
        let time = clock
            .map(|(hour, minute)| TimeOfDay::Clock { hour, minute })
            .or(shift("sunrise").map(TimeOfDay::Sunrise))
            .or(shift("sunset").map(TimeOfDay::Sunset))?;
        let day = |name: &str| {
            DAYS.iter().position(|day| name.trim().starts_with(&day.to_lowercase())).map(|index| index as u16)
        };
        let mut moments = Vec::new();
        for span in days.replace("daily", "sun-sat").split(',') {
            let (first, last) = span.split_once('-').unwrap_or((span, span));
            let (first, last) = (day(first)?, day(last)?);
            moments.extend((0..=(last + 7 - first) % 7).map(|step| Self { time, weekday: (first + step) % 7 + 1 }));
        }
        Some(moments)
    }
}

impl fmt::Display for TimeOfDay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Clock { hour, minute } => write!(f, "{hour:02}:{minute:02}"),
            Self::Sunrise(0) => f.write_str("sunrise"),
            Self::Sunset(0) => f.write_str("sunset"),
            Self::Sunrise(shift) => write!(f, "sunrise{shift:+}"),
            Self::Sunset(shift) => write!(f, "sunset{shift:+}"),
        }
    }
}

/// Bit 1 is Sunday, and bit 7 Saturday.
pub fn week_in_words(days: u16) -> String {
    match days & 0xfe {
        0xfe => "daily".to_owned(),
        0x7c => "Mon-Fri".to_owned(),
        0 => "never".to_owned(),
        _ => (1..=7).filter(|day| days >> day & 1 == 1).map(|day| DAYS[day - 1]).collect::<Vec<_>>().join(","),
    }
}

/// A time list as entries that [`Moment::parse`] reads back.
pub fn in_words(words: impl Iterator<Item = u16>) -> Vec<String> {
    let mut moments: Vec<_> = words.filter_map(Moment::from_word).collect();
    moments.sort();
    let entry = |same: &[Moment]| {
        format!("{} {}", week_in_words(same.iter().fold(0, |days, moment| days | 1 << moment.weekday)), same[0].time)
    };
    moments.chunk_by(|one, other| one.time == other.time).map(entry).collect()
}
