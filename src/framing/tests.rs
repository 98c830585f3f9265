//! Properties of framing that hold for any input.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::pasted::alone;
use super::request::{direction_by_layouts, direction_by_shape};
use super::stream::SharedLine;
use super::{Flush, Frame, Frames, Framing, Options, Stamp};
use crate::protocol::iec104::{FieldSizes, types::TYPES};
use crate::protocol::modbus::functions::FUNCTIONS;
use crate::protocol::modbus::{Direction, adu};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(104), failure_persistence: None, ..Config::default() }
}

/// Small numbers are likelier to be right lengths, counts and codes.
fn telling_bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(prop_oneof![3 => Just(0u8), 4 => 0..12u8, 2 => any::<u8>()], 0..most)
}

/// Polls, replies, vendor frames, damaged frames and noise.
fn bus() -> impl Strategy<Value = Vec<u8>> {
    let poll =
        (1..4u8, any::<u8>(), prop::collection::vec(any::<u8>(), 2..60)).prop_map(|(unit, address, mut data)| {
            data.truncate(data.len() & !1);
            let reply = [&[3, data.len() as u8], &data[..]].concat();
            [adu::rtu(unit, &[3, 0, address, 0, data.len() as u8 / 2]), adu::rtu(unit, &reply)].concat()
        });
    let damaged = (poll.clone(), any::<prop::sample::Index>(), any::<u8>()).prop_map(|(mut bytes, at, byte)| {
        *at.get_mut(&mut bytes) = byte;
        bytes
    });
    let vendor = telling_bytes(20).prop_map(|data| adu::rtu(2, &[&[65], &data[..]].concat()));
    prop::collection::vec(prop_oneof![6 => poll, 1 => damaged, 1 => vendor, 1 => telling_bytes(300)], 0..60)
        .prop_map(|parts| parts.concat())
}

fn framed(bytes: &[u8], cuts: &[usize], step: Option<i64>, options: Options) -> Frames {
    let (mut line, mut frames, mut rest) = (SharedLine::new(options), Frames::default(), bytes);
    for (index, cut) in cuts.iter().cycle().enumerate() {
        let Some(read) = rest.split_off(..rest.len().min(*cut)).filter(|read| !read.is_empty()) else { break };
        let flush = if step.is_some() && index % 3 == 0 { Flush::Pause } else { Flush::No };
        line.feed(
            read,
            Stamp { time: step.map(|step| step * (index as i64 - index as i64 % 5 * 2)), packet: 0 },
            flush,
            &mut frames,
        );
    }
    line.feed(&[], Stamp::default(), Flush::End, &mut frames);
    frames
}

fn builds_back_unless_noted(raw: &[u8], framing: Framing, direction: Direction) -> Result<(), TestCaseError> {
    let meta = alone(raw, Some(framing), Some(direction), FieldSizes::default());
    let frame = Frame { meta: &meta, raw };
    if frame.fields().get("notes").items().is_empty() {
        prop_assert_eq!(frame.to_bytes(), Ok(raw.to_vec()));
        let typed =
            frame.modbus().map(|message| message.to_pdu()).or(frame.iec104().map(|apdu| apdu.to_bytes(meta.sizes)));
        prop_assert_eq!(
            typed,
            Some(Ok(if framing == Framing::Apci { raw.to_vec() } else { frame.body()[1..].to_vec() }))
        );
    }
    Ok(())
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn bytes_are_conserved_and_times_never_run_backwards(bytes in bus(), cuts in prop::collection::vec(1..80usize, 1..9), step in 0..9_000_000i64, forced in 0..6usize) {
        let options = Options { framing: Framing::ALL.get(forced).copied(), line: super::Line::new(9600, None).ok(), strict: forced == 5, ..Options::default() };
        let frames = framed(&bytes, &cuts, Some(step), options);
        prop_assert_eq!(frames.iter().flat_map(|frame| frame.raw().to_vec()).collect::<Vec<_>>(), bytes);
        prop_assert!(matches!(forced, 2 | 3) || frames.iter().map(|frame| frame.time_ns()).is_sorted());
    }

    #[test]
    fn untimed_input_gives_the_same_rows_however_it_is_cut(bytes in bus(), cuts in prop::collection::vec(1..400usize, 1..9)) {
        let rows = |cuts: &[usize]| framed(&bytes, cuts, None, Options::default()).iter().map(|frame| frame.fields()).collect::<Vec<_>>();
        prop_assert_eq!(format!("{:?}", rows(&cuts)), format!("{:?}", rows(&[usize::MAX])));
    }
}

proptest! {
    #![proptest_config(seeded(30_000))]

    #[test]
    fn a_modbus_frame_with_no_notes_builds_back(function in 0..FUNCTIONS.len(), body in telling_bytes(14), is_request: bool, framing in 0..3usize) {
        let pdu = [&[FUNCTIONS[function].code], &body[..]].concat();
        let direction = if is_request { Direction::Request } else { Direction::Response };
        builds_back_unless_noted(&super::frame::wrap(Framing::ALL[framing], 7, 1, &pdu), Framing::ALL[framing], direction)?;
    }

    #[test]
    fn the_shortcut_for_reads_agrees_with_the_layouts(function in 0..7u8, body in telling_bytes(9)) {
        let pdu = [&[function], &body[..]].concat();
        prop_assert_eq!(direction_by_shape(&pdu), direction_by_layouts(&pdu));
    }

    #[test]
    fn an_extended_value_with_no_notes_builds_back(length in 0..3u8, id in 1..29u8, value in telling_bytes(16)) {
        let pdu = [&[104, 0, 2, 0, 5, 4, 4 + value.len() as u8, 0, 1, length, id], &value[..]].concat();
        builds_back_unless_noted(&adu::rtu(1, &pdu), Framing::Rtu, Direction::Request)?;
    }

    #[test]
    fn an_apdu_with_no_notes_builds_back(index in 0..TYPES.len(), count in 1..3u8, in_sequence: bool, bytes in telling_bytes(60)) {
        let body: usize = TYPES[index].elements.iter().map(|element| element.size).sum();
        let size = 4 + usize::from(count) * (body + 3) - if in_sequence { usize::from(count - 1) * 3 } else { 0 };
        let rest: Vec<u8> = bytes.iter().copied().chain([1]).cycle().take(size).collect();
        let raw = [&[0x68, size as u8 + 6, 2, 0, 4, 0, TYPES[index].id, count | u8::from(in_sequence) << 7], &rest[..]].concat();
        builds_back_unless_noted(&raw, Framing::Apci, Direction::Request)?;
    }

    #[test]
    fn any_bytes_decode_in_any_framing(raw in telling_bytes(30), framing in 0..4usize) {
        builds_back_unless_noted(&raw, Framing::ALL[framing], Direction::Response)?;
    }
}
