//! Ways of writing bytes that one line alone does not give away. A log's lines are turned into plain hex from the
//! one that yields the most frames.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::protocol::hex;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Notation {
    /// Whatever `runs` finds as it is.
    #[default]
    Evident,
    /// `1 3 0 6B`, as Arduino's `Serial.print(byte, HEX)` gives it.
    Unpadded,
    /// `1, 3, 0, 107`, or Java's signed bytes.
    Decimal,
    /// A label with numbers of its own ends in a colon, as in a logic analyzer's `1040-1873 RX: 03`.
    Labelled,
    /// In a string of JSON.
    Base64,
}

impl Notation {
    pub const ALL: [Self; 5] = [Self::Evident, Self::Unpadded, Self::Decimal, Self::Labelled, Self::Base64];

    /// The byte that a word stands for, where that is not how `runs` would read it.
    fn byte(self, word: &[u8], is_negative: bool) -> Option<u8> {
        let word = std::str::from_utf8(word).ok()?;
        match self {
            Self::Unpadded if word.len() == 1 => u8::from_str_radix(word, 16).ok(),
            Self::Decimal if word.len() <= 3 => {
                word.parse().ok().map(|byte: u8| if is_negative { byte.wrapping_neg() } else { byte })
            }
            _ => None,
        }
    }

    pub fn in_hex(self, mut line: Vec<u8>) -> Vec<u8> {
        match self {
            Self::Evident => line,
            Self::Labelled => {
                let label = line.iter().rposition(|byte| *byte == b':').unwrap_or(0);
                line[..label].iter_mut().filter(|byte| byte.is_ascii_digit()).for_each(|digit| *digit = b' ');
                line
            }
            Self::Base64 => {
                let pieces: Vec<_> = line.split(|byte| *byte == b'"').collect();
                let piece = |index: usize| {
                    let is_a_value = index % 2 == 1 && pieces[index - 1].trim_ascii() == b":";
                    let bytes = STANDARD.decode(pieces[index]).ok().filter(|_| is_a_value);
                    bytes.map_or_else(|| pieces[index].to_vec(), |bytes| hex::spaced(&bytes).into_bytes())
                };
                (0..pieces.len()).map(piece).collect::<Vec<_>>().join(&b'"')
            }
            Self::Unpadded | Self::Decimal => {
                let mut plain = Vec::with_capacity(line.len() * 2);
                for piece in line.chunk_by(|one, next| one.is_ascii_alphanumeric() == next.is_ascii_alphanumeric()) {
                    let is_negative = self == Self::Decimal && matches!(plain[..], [.., b' ' | b',' | b'[', b'-']);
                    match self.byte(piece, is_negative) {
                        Some(byte) => {
                            plain.truncate(plain.len() - usize::from(is_negative));
                            hex::push(&mut plain, &[byte]);
                        }
                        None => plain.extend(piece),
                    }
                }
                plain
            }
        }
    }
}
