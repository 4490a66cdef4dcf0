//! What waits to be written to standard error, by a thread that may be blocked for ever.

use std::collections::VecDeque;
use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::patience::{GLANCE, patience, write_all};

/// Past this many, the oldest are left out: the last words say how things ended.
const MOST_WRITES: usize = 10_000;

type Writing = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub(super) struct Backlog {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Writing>,
    left_out: usize,
    writing_since: Option<Instant>,
}

impl Backlog {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn push(&self, writing: Writing) {
        let mut state = self.state();
        if state.waiting.len() == MOST_WRITES {
            state.waiting.pop_front();
            state.left_out += 1;
        }
        state.waiting.push_back(writing);
        self.changed.notify_all();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.state().waiting.is_empty()
    }

    pub(super) fn write_for_ever(&self) {
        loop {
            let mut state = self.state();
            state.writing_since = None;
            self.changed.notify_all();
            let woken = self.changed.wait_while(state, |state| state.waiting.is_empty());
            let mut state = woken.unwrap_or_else(PoisonError::into_inner);
            let (next, left_out) = (state.waiting.pop_front(), std::mem::take(&mut state.left_out));
            state.writing_since = Some(Instant::now());
            drop(state);
            if left_out > 0 {
                let line =
                    format!("warning: {left_out} lines were left out, as nothing read them\n");
                let _ = write_all(&mut io::stderr(), line.as_bytes());
            }
            next.into_iter().for_each(|writing| writing());
        }
    }

    /// Waits until all is written, but no longer than `limit` or our patience. The time that the
    /// current write has been blocked for already counts too.
    pub(super) fn settle(&self, limit: Duration) {
        let (began, mut state) = (Instant::now(), self.state());
        while state.writing_since.is_some() || !state.waiting.is_empty() {
            let since = state.writing_since.map_or(began, |since| since.min(began));
            if since.elapsed() >= limit.min(patience()) {
                return;
            }
            let woken = self.changed.wait_timeout(state, GLANCE);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, mpsc};

    use super::*;

    #[test]
    fn behind_a_blocked_write_only_the_latest_wait() {
        let backlog = Arc::new(Backlog::default());
        let writer = Arc::clone(&backlog);
        std::thread::spawn(move || writer.write_for_ever());
        let ((write, written), (unblock, blocked)) = (mpsc::channel(), mpsc::channel::<()>());
        let first = write.clone();
        backlog.push(Box::new(move || {
            first.send(0).unwrap();
            blocked.recv().unwrap();
        }));
        assert_eq!(written.recv(), Ok(0));
        for number in 1..=MOST_WRITES + 5 {
            let write = write.clone();
            backlog.push(Box::new(move || write.send(number).unwrap()));
        }
        backlog.settle(Duration::ZERO);
        unblock.send(()).unwrap();
        drop(write);
        assert!(written.iter().eq(6..=MOST_WRITES + 5));
    }
}
