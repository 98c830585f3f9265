//! Bytes in, rows out: for a line that both ends share, and for a connection with a stream each way.

use std::sync::Arc;

use super::ascii::AsciiFramer;
use super::conversation::Conversation;
use super::delimited::{Cutter, Piece, Rules};
use super::recognise::prevailing;
use super::request::{direction_by_sense, direction_by_shape};
use super::rtu::RtuFramer;
use super::transactions::Transactions;
use super::{Flush, Frames, Framing, Kind, Meta, Options, Route, Stamp};
use crate::protocol::modbus::Direction;
use crate::protocol::modbus::adu::MBAP_HEADER;
use crate::protocol::{Note, Notes};

enum Framers {
    Rtu(Box<([RtuFramer; 2], Conversation)>),
    Ascii(Box<([AsciiFramer; 2], Conversation)>),
    Delimited { rules: Rules, cutters: [Cutter; 2], transactions: Transactions, notes: [Notes; 2] },
}

/// Frames one conversation in a known framing. A shared line uses side 0 alone.
pub struct Session {
    framers: Framers,
    pub routes: Option<[Arc<Route>; 2]>,
    /// Which side is the Modbus client, and whether that is certain.
    client: Option<(usize, bool)>,
    latest: Stamp,
}

impl Session {
    pub fn new(framing: Framing, options: &Options, routes: Option<[Arc<Route>; 2]>) -> Self {
        let route = |side: usize| routes.as_ref().map(|routes| routes[side].clone());
        let framers = match framing {
            Framing::Rtu => Framers::Rtu(Box::new((
                [0, 1].map(|side| RtuFramer::new(options, route(side))),
                Conversation::default(),
            ))),
            Framing::Ascii => Framers::Ascii(Box::new((
                [0, 1].map(|side| AsciiFramer::new(options, route(side))),
                Conversation::default(),
            ))),
            _ => Framers::Delimited {
                rules: Rules { framing, sizes: options.sizes },
                cutters: Default::default(),
                transactions: Transactions::default(),
                notes: Default::default(),
            },
        };
        Self { framers, routes, client: None, latest: Stamp::default() }
    }

    /// Says which side sends the requests. Unless that `is_certain`, the frames' shapes may overrule it.
    pub fn set_client(&mut self, side: usize, is_certain: bool) {
        self.client = Some((side, is_certain));
    }

    /// Roughly how much memory it holds beyond its own size.
    pub fn size(&self) -> usize {
        match &self.framers {
            Framers::Delimited { transactions, .. } => transactions.size(),
            _ => size_of::<([RtuFramer; 2], Conversation)>(),
        }
    }

    /// Whether each byte comes with its own exact time.
    pub fn is_precise(&self) -> bool {
        matches!(&self.framers, Framers::Rtu(rtu) if rtu.0[0].timing.is_precise())
    }

    #[inline]
    pub fn feed(&mut self, side: usize, bytes: &[u8], stamp: Stamp, flush: Flush, out: &mut Frames) {
        if !bytes.is_empty() {
            // On a line, times never run backwards; a packet keeps its own.
            self.latest = Stamp {
                time: if self.routes.is_none() { stamp.time.max(self.latest.time) } else { stamp.time },
                ..stamp
            };
        }
        match &mut self.framers {
            Framers::Rtu(rtu) => {
                rtu.0[side].push(bytes, stamp);
                rtu.0[side].drain(flush, &mut rtu.1, out);
            }
            Framers::Ascii(ascii) => {
                ascii.0[side].push(bytes, stamp);
                ascii.0[side].drain(flush, &mut ascii.1, out);
            }
            Framers::Delimited { rules, cutters, transactions, notes } => {
                let (route, stamp, client) =
                    (self.routes.as_ref().map(|routes| &routes[side]), self.latest, &mut self.client);
                cutters[side].cut(*rules, bytes, flush == Flush::End, |piece| {
                    let mut meta = Meta { notes: std::mem::take(&mut notes[side]), ..Meta::stamped(stamp, route) };
                    match piece {
                        Piece::Noise(raw) => out.push(meta, raw),
                        Piece::Frame(raw) if rules.framing == Framing::Apci => {
                            (meta.framing, meta.kind, meta.sizes) =
                                (Some(Framing::Apci), Kind::of_apdu(raw), rules.sizes);
                            out.push(meta, raw);
                        }
                        Piece::Frame(raw) if route.is_none() => {
                            transactions.record(meta, raw, transactions.direction(raw), out)
                        }
                        Piece::Frame(raw) => {
                            let direction = direction_by_role(client, side, raw, transactions);
                            transactions.record(meta, raw, direction, out)
                        }
                    }
                });
            }
        }
    }

    /// Bytes of this side were never captured.
    pub fn lose(&mut self, side: usize, out: &mut Frames) {
        self.feed(side, &[], Stamp::default(), Flush::End, out);
        if let Framers::Delimited { cutters, .. } = &mut self.framers {
            cutters[side].lost = true;
        }
        self.note_loss(side);
    }

    /// Marks this side's next row as coming after a loss, on either side.
    pub fn note_loss(&mut self, side: usize) {
        match &mut self.framers {
            Framers::Rtu(rtu) => rtu.0[side].notes.add(Note::AfterLoss),
            Framers::Ascii(_) => {}
            Framers::Delimited { notes, .. } => notes[side].add(Note::AfterLoss),
        }
    }

    pub fn finish(&mut self, out: &mut Frames) {
        (0..2).for_each(|side| self.feed(side, &[], Stamp::default(), Flush::End, out));
    }
}

#[inline]
fn direction_by_role(client: &mut Option<(usize, bool)>, side: usize, frame: &[u8], open: &Transactions) -> Direction {
    let pdu = &frame[MBAP_HEADER..];
    let is_a_read = || matches!(pdu, [1..=4, _, _, _, _]) && direction_by_sense(pdu) == Some(Direction::Request);
    match *client {
        // A device behind a router may call a master that listens on Modbus's port.
        Some((other, true)) if other != side && is_a_read() && !open.is_open(frame) => *client = Some((side, true)),
        Some((_, true)) => {}
        _ if let Some(direction) = direction_by_shape(pdu) => {
            *client = Some((if direction == Direction::Request { side } else { 1 - side }, false));
        }
        _ => {}
    }
    if client.get_or_insert((side, false)).0 == side { Direction::Request } else { Direction::Response }
}

/// With no frame in this many bytes, a stream is taken for RTU, whose framer keeps looking.
const MAX_UNRECOGNISED: usize = 4096;
/// This many bytes of frames settle the framing.
const CONVINCING: usize = 32;

/// A line that both ends share, whose framing is recognised from its first bytes.
pub struct SharedLine {
    options: Options,
    session: Option<Session>,
    held: Vec<u8>,
    reads: Vec<(usize, Stamp)>,
    next_try: usize,
    /// Times are of a byte's start, not of its end.
    pub stamps_starts: bool,
}

impl SharedLine {
    pub fn new(options: Options) -> Self {
        Self { options, session: None, held: Vec::new(), reads: Vec::new(), next_try: CONVINCING, stamps_starts: false }
    }

    pub fn is_precise(&self) -> bool {
        self.session.as_ref().is_some_and(Session::is_precise)
    }

    #[inline]
    pub fn feed(&mut self, bytes: &[u8], stamp: Stamp, flush: Flush, out: &mut Frames) {
        if let Some(session) = &mut self.session {
            return session.feed(0, bytes, stamp, flush, out);
        }
        self.held.extend_from_slice(bytes);
        self.reads.extend((!bytes.is_empty()).then_some((bytes.len(), stamp)));
        let Some(framing) = self.options.framing.or_else(|| self.recognise(flush)) else { return };
        let mut session = Session::new(framing, &self.options, None);
        if let Framers::Rtu(rtu) = &mut session.framers {
            rtu.0[0].timing.stamps_starts = self.stamps_starts;
        }
        let held = std::mem::take(&mut self.held);
        let mut rest = &held[..];
        for (length, stamp) in std::mem::take(&mut self.reads) {
            session.feed(0, rest.split_off(..length).unwrap_or_default(), stamp, Flush::No, out);
        }
        self.session.insert(session).feed(0, &[], stamp, flush, out);
    }

    /// Bytes are missing here.
    pub fn lose(&mut self, out: &mut Frames) {
        if !self.held.is_empty() {
            self.feed(&[], Stamp::default(), Flush::End, out);
        }
        if let Some(session) = &mut self.session {
            session.lose(0, out);
        }
    }

    /// Looks at prefixes of fixed sizes, so that the outcome does not depend on how the bytes were cut.
    fn recognise(&mut self, flush: Flush) -> Option<Framing> {
        while let Some(sample) = self.held.get(..self.next_try) {
            match prevailing(sample, self.options.sizes) {
                Some((framing, covered)) if covered >= CONVINCING.max(sample.len() / 2) => return Some(framing),
                found if sample.len() >= MAX_UNRECOGNISED => {
                    return Some(
                        found
                            .filter(|(_, covered)| *covered >= CONVINCING)
                            .map_or(Framing::Rtu, |(framing, _)| framing),
                    );
                }
                _ => self.next_try *= 2,
            }
        }
        let found = || prevailing(&self.held, self.options.sizes).map(|(framing, _)| framing);
        match flush {
            Flush::No => None,
            Flush::Pause => found(),
            Flush::End => found().or((!self.held.is_empty()).then_some(Framing::Rtu)),
        }
    }
}
