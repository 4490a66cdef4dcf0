//! What a worker asks of its event loops, and what they answer.

use std::collections::BTreeMap;
use std::sync::Arc;

use throng_model::{Correction, Leftovers, Micros, Sketch, StreamEnd, Unacknowledged, Window};

use crate::recorder::StatsDelta;

#[derive(Debug, Clone)]
pub(crate) enum Request {
    Begin {
        step: usize,
        start: Micros,
    },
    Correct(Correction),
    /// An endpoint has a new address.
    Moved(usize),
    Halt,
    Close,
    Trace(Arc<[Unacknowledged]>),
    /// No worker counts anything any more, so what the run has made can be removed.
    Tidy,
    Reconcile(Arc<[StreamEnd]>),
    Snapshot,
}

/// A loop's answer to [`Request::Snapshot`].
pub(crate) struct Snapshot {
    pub(crate) time: Micros,
    pub(crate) delta: StatsDelta,
    /// Handed over once, when the loop has closed.
    pub(crate) sketches: BTreeMap<(usize, usize), Sketch>,
    /// The same.
    pub(crate) unacknowledged: Vec<Unacknowledged>,
    /// Those of the steps that have ended since the last snapshot.
    pub(crate) stream_ends: Vec<StreamEnd>,
    pub(crate) step_done: bool,
    pub(crate) closed: bool,
    pub(crate) gaps: u64,
    pub(crate) needs_audit: bool,
    pub(crate) audit_incomplete: bool,
    pub(crate) windows: Vec<Window>,
    pub(crate) reading_windows: Vec<(usize, usize, Micros)>,
    pub(crate) leftovers: Leftovers,
}
