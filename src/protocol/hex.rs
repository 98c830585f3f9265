//! Hex digits to bytes and back.

const DIGITS: &[u8; 16] = b"0123456789abcdef";

pub fn push(out: &mut Vec<u8>, bytes: &[u8]) {
    let start = out.len();
    out.resize(start + bytes.len() * 2, 0);
    for (pair, byte) in out[start..].as_chunks_mut::<2>().0.iter_mut().zip(bytes) {
        *pair = [DIGITS[usize::from(byte >> 4)], DIGITS[usize::from(byte & 15)]];
    }
}

pub fn encode(bytes: &[u8]) -> String {
    let mut out = Vec::new();
    push(&mut out, bytes);
    out.into_iter().map(char::from).collect()
}

/// `01 03 00`, for people.
pub fn spaced(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ")
}

pub fn digit(character: u8) -> Option<u8> {
    char::from(character).to_digit(16).map(|digit| digit as u8)
}

/// Decodes pairs of digits; `None` for anything else.
pub fn decode(digits: &[u8]) -> Option<Vec<u8>> {
    let (pairs, rest) = digits.as_chunks::<2>();
    if !rest.is_empty() {
        return None;
    }
    pairs.iter().map(|[high, low]| Some(digit(*high)? << 4 | digit(*low)?)).collect()
}

/// Hex as people paste it: in any groups, with any punctuation, with or without `0x`.
pub fn pasted(text: &str) -> Option<Vec<u8>> {
    let group = |group: &str| match group.strip_prefix("0x").or(group.strip_prefix('x')).unwrap_or(group).as_bytes() {
        [single] => digit(*single).map(|byte| vec![byte]),
        digits => decode(digits),
    };
    let text = text.to_lowercase();
    let groups: Option<Vec<_>> = text.split(|c: char| !c.is_alphanumeric()).map(group).collect();
    groups.map(|groups| groups.concat())
}
