//! What is marked on every chart over time.

use throng_model::{RunResult, Verdict};

use crate::report::chart::{Mark, MarkKind};

pub(super) fn marks(result: &RunResult) -> Vec<Mark> {
    let phases = result.phases.iter().map(|phase| Mark {
        label: phase.action.clone(),
        start: phase.start_second,
        end: Some(phase.end_second),
        kind: MarkKind::Phase,
    });
    let faults = result.faults.iter().map(|fault| Mark {
        label: fault.description.clone(),
        start: fault.start_second,
        end: fault.end_second,
        kind: MarkKind::Event,
    });
    let was_cut_short = matches!(result.verdict, Verdict::Aborted | Verdict::Error);
    let cut = result.phases.last().filter(|_| was_cut_short).map(|phase| Mark {
        label: "cut short".into(),
        start: phase.end_second,
        end: None,
        kind: MarkKind::Event,
    });
    phases.chain(faults).chain(cut).collect()
}
