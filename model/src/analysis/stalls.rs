//! What the generator's own stalls can have done to a run's figures.
//!
//! A stall is a time by which an event loop woke late. One that is too short to make the generator
//! the limit still holds messages up, and must not be held against the broker.

use super::aggregator::Aggregator;
use super::finding::{Finding, FindingCode, FindingScope};
use crate::base::units::{MILLISECOND, Micros, SECOND, format_duration, seconds};
use crate::control::messages::WorkerReport;
use crate::metrics::histogram::Histogram;
use crate::metrics::scope::Scope;
use crate::metrics::summary::{Figure, LatencyKind, Statistic, Summary};
use crate::metrics::threshold::{Measurements, Quantity, Threshold};
use crate::metrics::timeline::Traffic;
use crate::plan::has_closed_loop;
use crate::scenario::{Action, Group};

/// Less is what waking takes on any busy machine.
const SHORTEST_STALL: Micros = 10 * MILLISECOND;
/// Catching up takes time too, so a stall holds things up for this many times its own length.
const AFTERMATH: u64 = 2;
/// A stall this long, or one that leaves this many messages waiting for each subscriber, can make
/// a sound broker drop some.
const OVERFLOWING_STALL: Micros = 500 * MILLISECOND;
const OVERFLOWING_BACKLOG: f64 = 100.0;

pub(super) struct Stalls<'a> {
    aggregator: &'a Aggregator<'a>,
    /// The longest of any worker, for each interval of the timeline.
    by_interval: Vec<Micros>,
    longest: Micros,
    /// The one that had the longest.
    worker: usize,
}

impl<'a> Stalls<'a> {
    /// Nothing if there was none.
    pub(super) fn of(aggregator: &'a Aggregator<'a>) -> Option<Self> {
        let mut stalls = Self { aggregator, by_interval: Vec::new(), longest: 0, worker: 0 };
        for (worker, status) in aggregator.workers.iter().enumerate() {
            let timeline = status.report.iter().flat_map(|report| &report.timeline);
            let lags = timeline.map(|interval| interval.usage.lag).enumerate();
            for (position, lag) in lags.filter(|&(_, lag)| lag >= SHORTEST_STALL) {
                stalls.by_interval.resize(stalls.by_interval.len().max(position + 1), 0);
                stalls.by_interval[position] = stalls.by_interval[position].max(lag);
                if lag > stalls.longest {
                    (stalls.longest, stalls.worker) = (lag, worker);
                }
            }
        }
        (stalls.longest > 0).then_some(stalls)
    }

    fn finding(&self, code: FindingCode, consequence: &str) -> Finding {
        let (worker, longest) =
            (self.worker, format_duration(self.longest / MILLISECOND * MILLISECOND));
        let message = format!(
            "The generator's own delay, a stall of up to {longest} in worker {worker}, {consequence}; give the workers more CPU, or add workers."
        );
        Finding::new(code, message).about(FindingScope::Worker(worker))
    }

    /// For a run whose every failure they explain.
    pub(super) fn excuse(&self) -> Finding {
        self.finding(FindingCode::GeneratorDelay, "is enough to explain what failed")
    }

    /// If they have left a trace in a figure.
    pub(super) fn caveat(&self, summary: &Summary) -> Option<Finding> {
        if summary.messages.lost > Some(0) && self.explain_loss() {
            return Some(
                self.finding(FindingCode::GeneratorDelay, "is enough to explain the loss"),
            );
        }
        let highest =
            LatencyKind::ALL.iter().filter_map(|&kind| Some(summary.latency_of(kind)?.max_ms));
        let shows = highest.fold(0.0, f64::max) * MILLISECOND as f64 >= (self.longest / 2) as f64
            || self.aggregator.counters(Scope::Run).unsent > 0
            || has_closed_loop(self.aggregator.scenario);
        shows.then(|| {
            self.finding(FindingCode::GeneratorStall, "shows in the latencies or the rates")
        })
    }

    /// Whether the failure of a default check can be their doing.
    pub(super) fn explain_check(&self, code: &FindingCode) -> bool {
        match code {
            FindingCode::ConnectionsFailed
            | FindingCode::ConnectionsDropped
            | FindingCode::ReconnectsFailed => self.explain_time_outs(),
            FindingCode::MessagesNotSent | FindingCode::NothingSent => self.explain_unsent(),
            FindingCode::MessagesLost | FindingCode::MessagesUnacknowledged => self.explain_loss(),
            FindingCode::NothingReceived => self.explain_time_outs(),
            _ => false,
        }
    }

    /// Whether a threshold that was missed might have been met without them.
    pub(super) fn explain_threshold(&self, threshold: &Threshold, measured: &Measurements) -> bool {
        let summary = &measured.summary;
        match threshold.quantity {
            Quantity::Millis(kind, statistic) => {
                threshold.is_met_by(0.0)
                    && self.explain_latency(threshold, measured, kind, statistic)
            }
            Quantity::Within { kind, deadline } => {
                let (in_time, all) = measured.within(kind, deadline);
                let is_excused = self.explain_unsent() || self.explain_loss();
                let excused = self.held_up(measured, kind, deadline)
                    + if is_excused { measured.untimed[kind] } else { 0 };
                excused > 0 && threshold.is_met_by((in_time + excused) as f64 * 100.0 / all as f64)
            }
            Quantity::Samples(_) => self.explain_unsent() || self.explain_loss(),
            Quantity::Plain(figure) | Quantity::Percent { part: figure, .. } => match figure {
                Figure::ThroughputSentPerSecond | Figure::ThroughputReceivedPerSecond => {
                    let running = (1.0 - self.share_of_publishing()).max(f64::EPSILON);
                    figure
                        .read(summary)
                        .is_some_and(|it| threshold.is_met_by(it.number() / running))
                }
                Figure::MessagesSent => self.explain_unsent(),
                // What was due during a stall leaves at once, and may not fit the broker's window.
                Figure::MessagesHeldBack => {
                    self.is_within_reach(summary.messages.held_back, summary.messages.sent)
                }
                Figure::MessagesAcked | Figure::MessagesReceived => {
                    self.explain_unsent() || self.explain_loss()
                }
                Figure::MessagesLost | Figure::MessagesLostAfterAck => self.explain_loss(),
                Figure::ConnectionsEstablished
                | Figure::ConnectionsFailed
                | Figure::ConnectionsDropped
                | Figure::ConnectionsReconnected
                | Figure::ConnectionsPeak
                | Figure::MessagesSkipped
                | Figure::MessagesMissed => self.explain_time_outs(),
                _ => false,
            },
        }
    }

    fn explain_latency(
        &self,
        threshold: &Threshold,
        measured: &Measurements,
        kind: LatencyKind,
        statistic: Statistic,
    ) -> bool {
        let Some(latency) = measured.summary.latency_of(kind) else { return false };
        let mut loop_lag = Histogram::default();
        self.aggregator.reports(Scope::Run).for_each(|it| loop_lag.merge_packed(&it.loop_lag));
        // Messages that leave late, though nothing held them back, were the generator's to send.
        let sent = self.aggregator.summary(Scope::Run);
        let is_ours = sent.messages.held_back == 0 && kind != LatencyKind::Connect;
        let lags = loop_lag.latency().into_iter().chain(sent.latency.send_lag.filter(|_| is_ours));
        let own = lags.map(|lag| statistic.millis(&lag)).fold(0.0, f64::max);
        let is_notable = own * MILLISECOND as f64 >= SHORTEST_STALL as f64;
        if is_notable && threshold.is_met_by((statistic.millis(&latency) - own).max(latency.min_ms))
        {
            return true;
        }
        let limit = (threshold.limit * MILLISECOND as f64) as Micros;
        let in_time = measured.latency[kind].count_within(limit);
        let at_best = (in_time + self.held_up(measured, kind, limit)) as f64;
        in_time > 0
            && statistic.quantile().is_some_and(|share| at_best >= share * latency.count as f64)
    }

    /// The most samples that they can have taken past a limit.
    fn held_up(&self, measured: &Measurements, kind: LatencyKind, limit: Micros) -> u64 {
        let count = |traffic: &Traffic| match kind {
            LatencyKind::Connect => traffic.established,
            LatencyKind::Ack => traffic.acked,
            LatencyKind::EndToEnd | LatencyKind::RoundTrip => traffic.received,
            LatencyKind::SendLag => traffic.sent,
        };
        // A stall is noted when it ends. What it held up comes then, or in the next interval.
        let meanwhile = |(position, &stall): (usize, &Micros)| {
            let of_worker = |report: &WorkerReport| {
                report
                    .timeline
                    .iter()
                    .skip(position)
                    .take(2)
                    .map(|it| count(&it.traffic))
                    .sum::<u64>()
            };
            let all: u64 = self.aggregator.reports(Scope::Run).map(of_worker).sum();
            let share = (AFTERMATH * stall) as f64 / self.aggregator.interval() as f64;
            (all as f64 * share.min(1.0)).ceil() as u64
        };
        let samples = &measured.latency[kind];
        let within_reach =
            samples.count_within(limit + AFTERMATH * self.longest) - samples.count_within(limit);
        let stalled = self.by_interval.iter().enumerate().filter(|&(_, &stall)| stall > 0);
        within_reach.min(stalled.map(meanwhile).sum())
    }

    fn publishing_seconds(&self) -> f64 {
        seconds(
            self.aggregator
                .steps(Scope::Run)
                .map(|(it, _)| self.aggregator.window(it).sending)
                .sum(),
        )
    }

    /// Those that ended in an interval which a publish phase has a part in.
    fn while_publishing(&self) -> impl Iterator<Item = Micros> {
        let (spans, interval) = (self.aggregator.state.spans(), self.aggregator.interval());
        let position =
            move |time: Micros| (time.saturating_sub(spans[0].start) / interval) as usize;
        let phases = spans.iter().zip(&self.aggregator.scenario.steps);
        let publishing: Vec<_> = (phases
            .filter(|(_, step)| matches!(step.action, Action::Publish { .. })))
        .map(|(span, _)| position(span.start)..=span.end.map_or(usize::MAX, position))
        .collect();
        let stalls = self.by_interval.iter().copied().enumerate();
        stalls
            .filter(move |(at, _)| publishing.iter().any(|it| it.contains(at)))
            .map(|(_, stall)| stall)
    }

    fn longest_while_publishing(&self) -> Micros {
        self.while_publishing().max().unwrap_or(0)
    }

    fn share_of_publishing(&self) -> f64 {
        seconds(self.while_publishing().sum()) / self.publishing_seconds()
    }

    /// A message stays unsent only if it is held up for the whole drain.
    fn explain_unsent(&self) -> bool {
        let outlasts = |action| matches!(action, Action::Publish { drain, .. } if AFTERMATH * self.longest_while_publishing() >= drain.max(SECOND));
        let Summary { messages, .. } = self.aggregator.summary(Scope::Run);
        let unsent = messages.planned.saturating_sub(messages.sent + messages.skipped);
        let is_theirs = self.aggregator.scenario.steps.iter().any(|step| outlasts(step.action))
            && self.is_within_reach(unsent, messages.planned);
        is_theirs || self.explain_time_outs()
    }

    fn explain_loss(&self) -> bool {
        let counts = self.aggregator.counters(Scope::Run);
        let backlog = |(group, of): (usize, &Group)| {
            let due = self.aggregator.counters(Scope::Group(group)).addressed as f64;
            due / of.count as f64 * seconds(self.longest_while_publishing())
                / self.publishing_seconds()
        };
        let mut groups = self.aggregator.scenario.groups.iter().enumerate();
        let overflows = self.longest_while_publishing() >= OVERFLOWING_STALL
            || groups.any(|group| backlog(group) >= OVERFLOWING_BACKLOG);
        let lost = self.aggregator.lost(Scope::Run);
        let is_theirs = overflows
            && self.is_within_reach(lost + counts.unanswered(), counts.addressed + counts.sent);
        is_theirs || self.explain_time_outs()
    }

    /// Whether there are some, and no more than were due while the stalls lasted.
    fn is_within_reach(&self, part: u64, whole: u64) -> bool {
        part > 0 && part as f64 <= (AFTERMATH * whole) as f64 * self.share_of_publishing()
    }

    /// Whether a connection ended or failed, and a stall was long enough for a wait to run out.
    fn explain_time_outs(&self) -> bool {
        let scenario = self.aggregator.scenario;
        let outlasts = |wait: Micros| wait > 0 && AFTERMATH * self.longest >= wait;
        let connecting = scenario.steps.iter().any(
            |step| matches!(step.action, Action::Connect { timeout, .. } if outlasts(timeout)),
        );
        let were_out =
            self.aggregator.groups_with(|it| it.failed + it.dropped + it.failed_reconnects);
        scenario.groups.iter().zip(were_out).any(|(group, was_out)| {
            let keep_alive = Micros::from(group.mqtt.keep_alive_seconds) * SECOND;
            was_out && (connecting || outlasts(keep_alive) || outlasts(group.answer_timeout()))
        })
    }
}
