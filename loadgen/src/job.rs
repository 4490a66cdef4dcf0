//! A worker's part in a run, which all its event loops share.

use std::sync::atomic::{AtomicU64, Ordering};

use throng_model::units::MILLISECOND;
use throng_model::{LogSize, Micros, Resolution, Scenario};

use crate::target::Access;
use crate::transport::Firewall;

/// How long a busy loop may sleep to gather a batch.
pub(crate) const LONGEST_BATCH_SLEEP: Micros = MILLISECOND;
/// Waking takes about this long on an idle virtual machine, and would count as latency.
pub(crate) const WAKE_LEAD: Micros = 200;
/// The most by which a message leaves before it is due.
pub(crate) const EARLIEST_SEND: Micros = LONGEST_BATCH_SLEEP + WAKE_LEAD;

pub(crate) struct Job {
    pub(crate) scenario: Scenario,
    pub(crate) tag: u16,
    /// This worker's place among the workers.
    pub(crate) worker: usize,
    pub(crate) resolution: Resolution,
    pub(crate) access: Access,
    pub(crate) log: Option<LogBudget>,
    pub(crate) firewall: Option<Firewall>,
}

/// The rows that the loops of one worker may write between them.
pub(crate) struct LogBudget {
    limit: u64,
    wanted: AtomicU64,
}

impl LogBudget {
    pub(crate) fn new(limit: u64) -> Self {
        Self { limit, wanted: AtomicU64::new(0) }
    }

    /// Whether one more row may be written.
    pub(crate) fn take_row(&self) -> bool {
        self.wanted.fetch_add(1, Ordering::Relaxed) < self.limit
    }

    pub(crate) fn size(&self) -> LogSize {
        let wanted = self.wanted.load(Ordering::Relaxed);
        LogSize { rows: wanted.min(self.limit), omitted: wanted.saturating_sub(self.limit) }
    }
}
