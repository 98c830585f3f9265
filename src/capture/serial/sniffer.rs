//! Framing what the listener hears.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use super::listener::{Heard, Listener, Shared, Speed};
use super::now;
use super::port::Port;
use crate::capture::Source;
use crate::error::Result;
use crate::framing::stream::SharedLine;
use crate::framing::{Flush, Frames, Line, MILLISECOND, Options, Stamp};

/// More than half an hour of a full bus at 115200 baud.
const QUEUE_LIMIT: usize = 64 * 1024 * 1024;
/// After this much quiet, all is given out but what looks like the start of a frame. It exceeds an adapter's delay.
const PAUSE: i64 = 30 * MILLISECOND;
/// After this much, that is given out too.
const SILENCE: i64 = 400 * MILLISECOND;
/// On a line that is never quiet, rows wait no longer than this.
const LONGEST_HOLD: i64 = 250 * MILLISECOND;
const READS_IN_A_BATCH: usize = 4096;

pub struct Sniffer {
    path: String,
    options: Options,
    line: SharedLine,
    queue: Receiver<Heard>,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
    last_read: i64,
    last_flush: i64,
    warnings: Vec<String>,
}

impl Sniffer {
    pub fn open(path: &str, speed: Speed, options: Options, duration: Option<Duration>) -> Result<Self> {
        Self::with_queue(path, speed, options, duration, QUEUE_LIMIT)
    }

    pub fn with_queue(
        path: &str,
        speed: Speed,
        mut options: Options,
        duration: Option<Duration>,
        queue_limit: usize,
    ) -> Result<Self> {
        let port = Port::open(path, speed.first_line(), true)?;
        options.line = if let Speed::Known(line) = speed { Some(line) } else { None };
        let (sender, queue) = channel();
        let shared = Arc::<Shared>::default();
        let deadline =
            duration.map(|duration| now().saturating_add(duration.as_nanos().try_into().unwrap_or(i64::MAX)));
        let listener = Listener {
            path: path.to_owned(),
            speed,
            queue: sender,
            queue_limit,
            shared: shared.clone(),
            deadline,
            dropped: 0,
        };
        let thread = Some(std::thread::spawn(move || listener.run(port)));
        Ok(Self {
            path: path.to_owned(),
            options,
            line: SharedLine::new(options),
            queue,
            shared,
            thread,
            last_read: 0,
            last_flush: 0,
            warnings: Vec::new(),
        })
    }

    /// Gives out what the quiet up to `time` has settled.
    fn settle(&mut self, time: i64, out: &mut Frames) {
        let quiet = time - self.last_read - 2 * self.options.line.map_or(0, Line::character);
        // Adapters that hand on 32 or 64 bytes at a time are silent for as long as those take.
        let is_final = quiet >= SILENCE + 64 * self.options.line.map_or(0, Line::character)
            || self.line.is_precise() && quiet >= 2 * PAUSE;
        if quiet >= PAUSE || time - self.last_flush >= LONGEST_HOLD {
            self.last_flush = time;
            self.line.feed(&[], Stamp::default(), if is_final { Flush::End } else { Flush::Pause }, out);
        }
    }

    fn take(&mut self, heard: Heard, out: &mut Frames) {
        let remark = match heard {
            Heard::Bytes(time, bytes) => {
                self.shared.dequeue(&bytes);
                self.settle(time, out);
                self.last_read = time;
                return self.line.feed(&bytes, Stamp::at(time), Flush::No, out);
            }
            Heard::Settings(line) => {
                self.options.line = Some(line);
                self.line = SharedLine::new(self.options);
                format!("found {line}")
            }
            Heard::Loss(remark) => {
                self.line.lose(out);
                remark
            }
            Heard::Remark(remark) => remark,
        };
        self.warnings.push(format!("{}: {remark}", self.path));
    }
}

impl Source for Sniffer {
    fn fill(&mut self, out: &mut Frames) -> Result<bool> {
        let mut wait = Duration::from_millis(10);
        for _ in 0..READS_IN_A_BATCH {
            let before = now();
            match self.queue.recv_timeout(std::mem::take(&mut wait)) {
                Ok(heard) => self.take(heard, out),
                Err(RecvTimeoutError::Timeout) => {
                    self.settle(before, out);
                    break;
                }
                Err(RecvTimeoutError::Disconnected) => {
                    self.line.feed(&[], Stamp::default(), Flush::End, out);
                    out.line = self.options.line;
                    return Ok(false);
                }
            }
        }
        out.line = self.options.line;
        Ok(true)
    }

    fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    fn stop(&mut self) {
        self.shared.stop.store(true, Ordering::Relaxed);
    }
}

impl Drop for Sniffer {
    /// Waits for the port to be closed, so that it can be opened again at once.
    fn drop(&mut self) {
        self.stop();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
