//! Finding the bytes in a line of a log, however they are written.

use std::ops::Range;

use crate::framing::ascii;
use crate::protocol::hex;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Style {
    /// `0x5e`, `\x5e` or `5Eh`.
    Marked,
    /// Groups of so many digits. 0 stands for any longer group.
    Digits(usize),
    /// A list in brackets, `[1, 3, 0]`.
    Decimal,
    /// Text with escapes, `b'\x01\x03k'`.
    Escaped,
    /// A Modbus ASCII frame.
    Ascii,
}

#[derive(Debug, Clone)]
pub struct Run {
    pub at: Range<usize>,
    pub style: Style,
    pub bytes: Vec<u8>,
}

struct Token {
    at: Range<usize>,
    digits: Range<usize>,
    style: Option<Style>,
}

fn tokens(line: &[u8]) -> Vec<Token> {
    let (mut tokens, mut start) = (Vec::new(), 0);
    for word in line.split(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_') {
        let at = start..start + word.len();
        start = at.end + 1;
        let (digits, is_marked) = match word {
            [] => continue,
            [b'0', b'x' | b'X', ..] => (at.start + 2..at.end, true),
            [b'x', _, _] if at.start > 0 && line[at.start - 1] == b'\\' => (at.start + 1..at.end, true),
            [_, _, b'h' | b'H'] => (at.start..at.end - 1, true),
            _ => (at.clone(), false),
        };
        let is_decimals =
            at.start > 1 && line[at.start - 1] == b'.' && line[at.start - 2].is_ascii_digit() && word.len() > 2;
        let style = match digits.len() {
            _ if is_decimals || !line[digits.clone()].iter().all(u8::is_ascii_hexdigit) => None,
            1 | 2 if is_marked => Some(Style::Marked),
            // A place in memory, before the bytes that are there.
            8 | 16 if is_marked && line[at.end..].starts_with(b"  ") => None,
            size if size == 0 || size % 2 == 1 => None,
            size => Some(Style::Digits(if size <= 4 { size } else { 0 })),
        };
        tokens.push(Token { at, digits, style });
    }
    tokens
}

/// Whether `text` is how a hex dump shows `bytes` in its margin.
fn is_margin(text: &[u8], bytes: &[u8]) -> bool {
    let text = text.trim_ascii();
    let text = text
        .strip_prefix(b"|")
        .and_then(|text| text.strip_suffix(b"|"))
        .or_else(|| text.strip_prefix(b"(")?.strip_suffix(b")").filter(|_| bytes.len() == 1))
        .filter(|inner| inner.len() == bytes.len())
        .unwrap_or(text);
    let shown =
        bytes.iter().filter(|byte| **byte != b' ').map(|byte| if byte.is_ascii_graphic() { *byte } else { b'.' });
    text.iter().copied().filter(|byte| *byte != b' ').eq(shown)
}

fn bytes_of(line: &[u8], tokens: &[Token]) -> Vec<u8> {
    let byte = |digits: &[u8]| digits.iter().fold(0, |byte, digit| byte << 4 | hex::digit(*digit).unwrap_or(0));
    tokens.iter().flat_map(|token| line[token.digits.clone()].chunks(2).map(byte)).collect()
}

/// Takes off a count or an index at either end, which other punctuation than the run's own sets apart.
fn trimmed<'a>(line: &[u8], mut run: &'a [Token]) -> &'a [Token] {
    let between = |pair: &[Token]| &line[pair[0].at.end..pair[1].at.start];
    let has_any = |text: &[u8], marks: &[u8]| text.iter().any(|byte| marks.contains(byte));
    let usual = run.windows(2).nth((run.len() - 1) / 2).map(between).filter(|_| run.len() > 2).unwrap_or(b" ");
    let is_grouping = |text: &[u8]| has_any(text, b"]") && has_any(text, b"[") && !has_any(text, b":");
    let stands_out = |text: &[u8]| {
        text != usual
            && !(run.len() == 2
                && (text.len() == 1 && text != b"\t" || is_grouping(text) || text == b"><" || text == b", "))
    };
    let is_label_end = |text: &[u8]| stands_out(text) && has_any(text, b":]>)=|-,;\t<\"") && !is_grouping(text);
    let skipped = run.windows(2).take(2).rposition(|pair| is_label_end(between(pair))).map_or(0, |last| last + 1);
    let is_remark = run.len() > skipped + 2 && {
        let text = between(&run[run.len() - 2..]);
        text != usual && has_any(text, b"([=|,;#/\"") && !is_grouping(text)
    };
    run = &run[skipped..run.len() - usize::from(is_remark)];
    run
}

fn hex_runs(line: &[u8], is_of_a_dump: bool) -> (Vec<Run>, usize) {
    let (tokens, mut runs, mut first) = (tokens(line), Vec::new(), 0);
    while let Some(start) =
        tokens[first..].iter().position(|token| token.style.is_some()).map(|skipped| first + skipped)
    {
        let style = tokens[start].style.unwrap_or(Style::Marked);
        let (mut end, mut margin) = (start + 1, false);
        loop {
            let after = &line[tokens[end - 1].at.end..];
            if matches!(after, [b' ', b' ' | b'|' | b'(', ..])
                && end - start <= 64
                && is_margin(after, &bytes_of(line, &tokens[start..end]))
            {
                margin = true;
                break;
            }
            let Some(next) = tokens.get(end) else { break };
            let gap = &after[..next.at.start - tokens[end - 1].at.end];
            // The last group of a dump may be a short one, and fields may be grouped: 01 03 006B 0003 7687.
            let is_short_group = |style| matches!(style, Some(Style::Digits(2 | 4)));
            let is_same_style = next.style == Some(style)
                && (style != Style::Digits(0) || next.digits.len() <= tokens[start].digits.len() && gap == b" ")
                || is_short_group(next.style)
                    && gap == b" "
                    && (style == Style::Digits(2) || is_short_group(Some(style)) && (is_of_a_dump || end > start + 1));
            if !is_same_style || gap.trim_ascii().len() > 4 {
                break;
            }
            end += 1;
        }
        let run = if style == Style::Marked { &tokens[start..end] } else { trimmed(line, &tokens[start..end]) };
        runs.push(Run { at: run[0].at.start..run[run.len() - 1].at.end, style, bytes: bytes_of(line, run) });
        if margin {
            return (runs, tokens[end - 1].at.end);
        }
        first = end;
    }
    (runs, line.len())
}

fn decimal_list(line: &[u8], open: usize) -> Option<Run> {
    let length = line[open + 1..].iter().position(|byte| !matches!(byte, b'0'..=b'9' | b',' | b' '))?;
    let items =
        std::str::from_utf8(&line[open + 1..open + 1 + length]).ok().filter(|_| line[open + 1 + length] == b']')?;
    let items: Vec<_> = items.split([',', ' ']).filter(|item| !item.is_empty()).collect();
    let is_hex = items.iter().any(|item| item.len() > 1 && item.starts_with('0'));
    let bytes: Vec<u8> = items.iter().map(|item| item.parse().ok()).collect::<Option<_>>()?;
    (!is_hex && !bytes.is_empty() && (bytes.len() > 1 || items[0].len() != 2)).then(|| Run {
        at: open..open + length + 2,
        style: Style::Decimal,
        bytes,
    })
}

fn escaped_text(line: &[u8], open: usize) -> Option<Run> {
    let (quote, mut rest, mut bytes) = (line[open], &line[open + 1..], Vec::new());
    loop {
        let (byte, size) = match *rest {
            [b'\\', b'x', high, low, ..] => (hex::digit(high)? << 4 | hex::digit(low)?, 4),
            [b'\\', b'u', b'0', b'0', high, low, ..] => (hex::digit(high)? << 4 | hex::digit(low)?, 6),
            [b'\\', b'0'..=b'7', ..] => {
                let digits = rest[1..].iter().take(3).take_while(|digit| matches!(digit, b'0'..=b'7'));
                digits.fold((0, 1), |(byte, size), digit| (byte << 3 | (digit - b'0'), size + 1))
            }
            [b'\\', code, ..] => (
                b"ntrabfv"
                    .iter()
                    .position(|known| *known == code)
                    .map_or(code, |index| b"\n\t\r\x07\x08\x0c\x0b"[index]),
                2,
            ),
            [end, ..] if end == quote => break,
            [plain, ..] => (plain, 1),
            [] => return None,
        };
        bytes.push(byte);
        rest = &rest[size..];
    }
    let is_python = open > 0 && line[open - 1] == b'b' && (open == 1 || !line[open - 2].is_ascii_alphanumeric());
    let has_control_bytes = bytes.iter().any(|byte| *byte < b'\t');
    // As strace prints a call: `read(3, "ab", 2) = 2`.
    let is_an_argument =
        line[..open].ends_with(b", ") && rest.starts_with(b"\", ") && rest.windows(3).any(|end| end == b" = ");
    (!bytes.is_empty() && (is_python || has_control_bytes || is_an_argument)).then(|| Run {
        at: open - usize::from(is_python)..line.len() - rest.len() + 1,
        style: Style::Escaped,
        bytes,
    })
}

fn ascii_frame(line: &[u8], colon: usize) -> Option<Run> {
    let digits = line[colon + 1..].iter().take_while(|byte| byte.is_ascii_hexdigit()).count();
    let at = colon..colon + 1 + digits;
    // After a word, a colon only introduces hex, unless the checksum says otherwise.
    let stands_alone = colon == 0 || line[colon - 1] == b' ';
    let is_frame = digits >= 6 && digits % 2 == 0 && (stands_alone || ascii::is_intact(&line[at.clone()]));
    is_frame.then(|| Run { bytes: [&line[at.clone()], b"\r\n"].concat(), at, style: Style::Ascii })
}

/// Every way to read bytes from the line, in the order of their places, and where the line's margin begins.
pub fn runs(line: &[u8], is_of_a_dump: bool, may_be_decimal: bool) -> (Vec<Run>, usize) {
    const MAX_OPENINGS: usize = 64;
    let (mut runs, end) = hex_runs(line, is_of_a_dump);
    let openings = (0..end).filter(|at| matches!(line[*at], b'[' | b'\'' | b'"' | b':')).take(MAX_OPENINGS);
    for run in openings.filter_map(|at| match line[at] {
        b'[' => may_be_decimal.then(|| decimal_list(line, at))?,
        b':' => ascii_frame(line, at),
        _ => escaped_text(line, at),
    }) {
        let is_part_of_it = |other: &Run| other.at.start >= run.at.start && other.at.end <= run.at.end;
        let is_within = runs.iter().any(|other| other.style == Style::Escaped && other.at.contains(&run.at.start));
        let is_rtu = |other: &Run| {
            is_part_of_it(other) && other.bytes.len() >= 4 && crate::protocol::modbus::adu::crc(&other.bytes) == 0
        };
        if !is_within && !runs.iter().any(|other| is_rtu(other) && run.style != Style::Escaped) {
            runs.retain(|other| !is_part_of_it(other));
            runs.push(run);
        }
    }
    runs.sort_by_key(|run| run.at.start);
    (runs, end)
}
