//! Sharing work among the cores.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// A panic that poisoned the lock has already been reported, and must not take the other threads with it.
pub fn lock<T>(guarded: &Mutex<T>) -> MutexGuard<'_, T> {
    guarded.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Does `work` on `0..count` in runs of `run`, and returns the results in order.
pub fn map_runs<T: Send>(count: usize, run: usize, work: impl Fn(Range<usize>) -> T + Sync) -> Vec<T> {
    let runs = (0..count).step_by(run).map(|start| start..count.min(start + run));
    let helpers =
        if count <= run { 0 } else { std::thread::available_parallelism().map_or(1, usize::from).min(runs.len()) - 1 };
    let (queue, done) = (Mutex::new(runs), Mutex::new(Vec::new()));
    let next = || lock(&queue).next();
    let worker = || {
        while let Some(rows) = next() {
            let result = (rows.start, work(rows));
            lock(&done).push(result);
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..helpers {
            // Where no thread can be had, this one does it all.
            let _ = std::thread::Builder::new().spawn_scoped(scope, worker);
        }
        worker();
    });
    let mut done = done.into_inner().unwrap_or_else(PoisonError::into_inner);
    done.sort_unstable_by_key(|(start, _)| *start);
    done.into_iter().map(|(_, result)| result).collect()
}
