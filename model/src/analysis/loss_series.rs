//! Loss over time. A worker cannot know it, so the coordinator notes it as the run goes on.

use super::aggregator::Aggregator;
use super::result::RunResult;
use crate::base::units::Micros;

/// For each interval of the time series, the deliveries that were last known to be missing in it.
#[derive(Debug, Clone, Default)]
pub struct LossSeries(Vec<Option<u64>>);

impl LossSeries {
    pub fn record(&mut self, aggregator: &Aggregator<'_>, now: Micros) {
        let elapsed =
            aggregator.state.spans().first().and_then(|first| now.checked_sub(first.start));
        let Some(elapsed) = elapsed else { return };
        let position = (elapsed / aggregator.interval()) as usize;
        self.0.resize(self.0.len().max(position + 1), None);
        self.0[position] = aggregator.known_loss();
    }

    /// Puts the record into the time series, whose last point gets the final count.
    pub fn complete(&self, mut result: RunResult) -> RunResult {
        // With a worker gone, its unsent messages look like gaps.
        let Some(lost) = result.summary.messages.lost else { return result };
        let points = &mut result.time_series.points;
        points.iter_mut().zip(&self.0).for_each(|(point, noted)| point.lost_so_far = *noted);
        if let Some(last) = points.last_mut() {
            last.lost_so_far = Some(lost);
        }
        result
    }
}
