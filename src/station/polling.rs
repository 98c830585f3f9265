//! Reading a map's points from a device in few requests, and writing one.

use std::sync::Arc;

use super::master::Master;
use crate::error::{Error, Result};
use crate::map::{Map, Point, Write};
use crate::protocol::Value;
use crate::protocol::modbus::{Message, Table};

/// Reading this many unwanted registers costs less than another request.
const MAX_GAP: usize = 10;
const MAX_GAP_IN_BITS: usize = 128;

/// Points that one request reads.
struct Block {
    table: Table,
    /// Indices into the map, by address.
    points: Vec<usize>,
}

pub struct Reading {
    pub point: usize,
    pub table: Table,
    /// The point's registers, or why there are none.
    pub words: Result<Vec<u16>, String>,
}

impl Reading {
    pub fn decode<'a>(&self, point: &'a Point) -> (Value, Option<std::borrow::Cow<'a, str>>) {
        let bytes =
            self.words.as_ref().map(|words| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>());
        bytes.map_or((Value::Null, None), |bytes| point.decode(&bytes))
    }
}

pub struct Plan {
    pub map: Arc<Map>,
    pub unit: u8,
    blocks: Vec<Block>,
}

fn span(map: &Map, points: &[usize]) -> (usize, usize) {
    let start = |index: &usize| usize::from(map.points[*index].address.unwrap_or(0));
    (
        points.first().map_or(0, start),
        points.iter().map(|index| start(index) + map.points[*index].size()).max().unwrap_or(0),
    )
}

impl Plan {
    /// A point with no table is tried as a holding register, and then as an input register.
    pub fn new(map: Arc<Map>, unit: u8, wanted: impl Fn(&Point) -> bool) -> Self {
        let mut blocks: Vec<Block> = Vec::new();
        for table in Table::ALL {
            let points = map
                .within(Some(unit), table, 0, 0x1_0000)
                .filter(|(_, point)| wanted(point) && point.table.unwrap_or(Table::Holding) == table);
            let (mut start, mut end) = (0, 0);
            for (index, point) in points {
                let (from, to) = span(&map, &[index]);
                let is_near = from <= end + if table.holds_bits() { MAX_GAP_IN_BITS } else { MAX_GAP }
                    && to - start <= table.read_limit().into();
                match blocks
                    .last_mut()
                    .filter(|block| block.table == table && is_near && map.points[block.points[0]].table == point.table)
                {
                    Some(block) => block.points.push(index),
                    None => {
                        (start, end) = (from, to);
                        blocks.push(Block { table, points: vec![index] });
                    }
                }
                end = end.max(to);
            }
        }
        Self { map, unit, blocks }
    }

    pub fn point_count(&self) -> usize {
        self.blocks.iter().map(|block| block.points.len()).sum()
    }

    /// Splits a block that was refused, at its widest gap. Returns false if it cannot be split.
    fn split(&mut self, index: usize) -> bool {
        let Block { table, points } = &mut self.blocks[index];
        let gap = |at: usize| span(&self.map, &points[at..=at]).0.checked_sub(span(&self.map, &points[..at]).1);
        let best = (1..points.len()).filter_map(|at| Some((gap(at)?, at.min(points.len() - at), at))).max();
        let Some((_, _, at)) = best else { return false };
        let second = Block { table: *table, points: points.split_off(at) };
        self.blocks.insert(index + 1, second);
        true
    }

    fn read_block(&mut self, master: &mut Master, index: usize) -> Result<Vec<u16>> {
        let block = &mut self.blocks[index];
        let (start, end) = span(&self.map, &block.points);
        let outcome = master.read(self.unit, block.table, start as u16, end - start);
        if !matches!(outcome, Err(Error::Refused { code: 1..=3, .. }))
            || self.map.points[block.points[0]].table.is_some()
        {
            return outcome;
        }
        let other = if block.table == Table::Holding { Table::Input } else { Table::Holding };
        master
            .read(self.unit, other, start as u16, end - start)
            .inspect(|_| block.table = other)
            .or_else(|error| if matches!(error, Error::Refused { .. }) { outcome } else { Err(error) })
    }

    /// Reads every point, in the map's order. Also returns why the device is out of reach, if it is: then it is
    /// asked nothing more this time.
    pub fn poll(&mut self, master: &mut Master) -> Result<(Vec<Reading>, Option<Error>)> {
        let (mut readings, mut failure, mut index, mut has_answered) = (Vec::new(), None::<Error>, 0, false);
        while index < self.blocks.len() {
            let outcome = match &failure {
                Some(failure) => Err(failure.to_string()),
                None => match self.read_block(master, index) {
                    Err(Error::Refused { code: 2..=4, .. }) if self.split(index) => continue,
                    Err(error @ (Error::Interrupted | Error::Capture(_))) => return Err(error),
                    // Some devices ignore a request for registers that they lack.
                    Err(Error::NoResponse(problem)) if has_answered => {
                        has_answered = false;
                        Err(problem)
                    }
                    Err(error @ (Error::NoResponse(_) | Error::Port(_) | Error::Refused { code: 10 | 11, .. })) => {
                        Err(failure.insert(error).to_string())
                    }
                    other => {
                        has_answered = true;
                        other.map_err(|error| error.to_string())
                    }
                },
            };
            let Block { table, points } = &self.blocks[index];
            let first = span(&self.map, points).0;
            readings.extend(points.iter().map(|&point| {
                let (from, to) = span(&self.map, &[point]);
                Reading {
                    point,
                    table: *table,
                    words: outcome
                        .as_ref()
                        .map(|words| words[from - first..to - first].to_vec())
                        .map_err(String::clone),
                }
            }));
            index += 1;
        }
        readings.sort_by_key(|reading| reading.point);
        Ok((readings, failure))
    }
}

impl Master {
    /// Where the device lacks function 22 or 6, it goes round by functions 3 and 16.
    pub fn write_point(&mut self, unit: u8, write: &Write) -> Result<()> {
        let direct = write.message().map_err(Error::from).and_then(|message| self.write(unit, &message));
        match direct {
            Err(Error::Refused { code: 1, function: 6 | 22, .. } | Error::Build(_))
                if write.table == Table::Holding =>
            {
                let before = if write.masks.is_some() {
                    self.read(unit, write.table, write.address, write.words.len())?
                } else {
                    Vec::new()
                };
                self.write(
                    unit,
                    &Message::WriteMultipleRegisters { address: write.address, values: write.merged(&before) },
                )
            }
            other => other,
        }
    }
}
