//! What the coordinator knows of a worker.

use super::messages::WorkerReport;
use crate::base::units::Micros;

/// What the coordinator knows of one worker.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct WorkerStatus {
    pub contact: Contact,
    /// The latest that it sent.
    pub report: Option<WorkerReport>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Contact {
    /// It answered the latest command.
    Answered,
    /// It may yet answer.
    Silent { since: Micros, why: String },
    /// It will never answer for this run again.
    Gone { why: String },
}

impl WorkerStatus {
    pub fn new(contact: Contact, report: Option<WorkerReport>) -> Self {
        Self { contact, report }
    }
}
