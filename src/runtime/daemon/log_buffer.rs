//! The lines that wait to be written. A thread of its own writes them, so a reader that stops holds up no work.
//!
//! `tracing-appender` bounds lines and not bytes, wakes its thread for each, and cannot keep room for warnings.

use std::io::{self, Write};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use prometheus_client::metrics::counter::Counter;
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;

const MOST_BYTES: usize = 2 << 20;
/// The rest is kept for warnings and errors, which a flood of grants must not push out.
const MOST_ROUTINE_BYTES: usize = MOST_BYTES / 4 * 3;
/// While lines keep coming, they are gathered for this long, since a write for each would cost more than a token.
const GATHERING: Duration = Duration::from_millis(5);

#[derive(Default)]
pub struct LogBuffer {
    pub dropped: Counter,
    waiting: Mutex<Waiting>,
    filled: Condvar,
    emptied: Condvar,
}

#[derive(Default)]
struct Waiting {
    text: Vec<u8>,
    lines: u64,
    /// Until all that was logged has been written.
    is_busy: bool,
}

/// Takes one whole line in each write, as the formatter gives it.
pub struct Line<'a> {
    buffer: &'a LogBuffer,
    room: usize,
}

impl LogBuffer {
    /// Never returns.
    pub fn write_to(&self, mut output: impl Write) {
        let (mut text, mut reported) = (Vec::new(), 0);
        loop {
            let lines = self.swap_when_filled(&mut text);
            if output.write_all(&text).is_err() {
                self.dropped.inc_by(lines);
            } else if let dropped @ 1.. = self.dropped.get() - reported {
                reported += dropped;
                tracing::warn!(dropped, "dropped log lines: standard error was not read in time");
            }
            text.clear();
            if lines > 1 {
                std::thread::sleep(GATHERING);
            }
        }
    }

    pub fn flush(&self, patience: Duration) {
        self.emptied.wait_while_for(&mut self.waiting.lock(), |it| it.is_busy, patience);
    }

    fn swap_when_filled(&self, empty: &mut Vec<u8>) -> u64 {
        let mut waiting = self.waiting.lock();
        while waiting.lines == 0 {
            waiting.is_busy = false;
            self.emptied.notify_all();
            self.filled.wait(&mut waiting);
        }
        std::mem::swap(&mut waiting.text, empty);
        std::mem::take(&mut waiting.lines)
    }
}

impl<'a> MakeWriter<'a> for &'static LogBuffer {
    type Writer = Line<'a>;

    fn make_writer(&'a self) -> Line<'a> {
        Line { buffer: self, room: MOST_BYTES }
    }

    fn make_writer_for(&'a self, event: &Metadata) -> Line<'a> {
        let is_routine = *event.level() > Level::WARN;
        Line { buffer: self, room: if is_routine { MOST_ROUTINE_BYTES } else { MOST_BYTES } }
    }
}

impl Write for Line<'_> {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut waiting = self.buffer.waiting.lock();
        if waiting.text.len() + line.len() > self.room {
            self.buffer.dropped.inc();
            return Ok(line.len());
        }
        waiting.text.extend_from_slice(line);
        waiting.lines += 1;
        if !std::mem::replace(&mut waiting.is_busy, true) {
            drop(waiting);
            self.buffer.filled.notify_one();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead as _, BufReader};

    use super::*;

    #[test]
    fn without_a_reader_lines_are_dropped_whole_and_counted_and_a_warning_still_fits() {
        let buffer: &'static LogBuffer = Box::leak(Box::default());
        let logger = move || tracing_subscriber::fmt().json().with_writer(buffer).finish();
        let (unread, pipe) = io::pipe().unwrap();
        std::thread::spawn(move || {
            tracing::subscriber::with_default(logger(), || buffer.write_to(pipe));
        });
        let padding = "x".repeat(1_000);
        tracing::subscriber::with_default(logger(), || {
            (0..10_000).for_each(|_| tracing::info!(padding));
            tracing::warn!(padding, "important");
        });
        assert!(buffer.waiting.lock().text.len() <= MOST_BYTES);

        let (mut routine, mut reported, mut has_warning) = (0, 0, false);
        let mut lines = BufReader::new(unread).lines();
        while routine + reported < 10_000 || !has_warning {
            let line: serde_json::Value = lines.next().unwrap().unwrap().parse().unwrap();
            routine += u64::from(line["level"] == "INFO");
            reported += line["fields"]["dropped"].as_u64().unwrap_or_default();
            has_warning |= line["fields"]["message"] == "important";
        }
        assert!(reported > 5_000 && reported == buffer.dropped.get(), "{reported}");
    }
}
