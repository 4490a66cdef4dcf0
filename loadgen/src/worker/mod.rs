//! A worker: its event loops, the orders that it has taken, and its reports.

mod assignment;
mod broker_watch;
mod cells;
pub(crate) mod meter;
mod metering;
mod overdue;
mod prometheus;
mod runtime;
pub(crate) mod server;
mod totals;

use std::io;
use std::sync::Arc;

use overdue::Overdue;
pub(crate) use runtime::Runtime;
use throng_model::units::SECOND;
use throng_model::{
    Audit, Command, Correction, Failure, FailureKind, FaultCounts, Micros, Order, Shard,
    StepGroupStats, StepProgress, Unacknowledged, Window, WorkerReport,
};
use totals::Totals;

use crate::base::intervals::Intervals;
use crate::base::usage::Reading;
use crate::base::vec::grown_to;
use crate::engine::{Request, Snapshot};
use crate::job::{Job, LogBudget};
use crate::preflight::cluster_check;
use crate::preflight::xmpp_nodes::{NodesStatus, XmppNodes};
use crate::transport::Firewall;

/// An audit passes every stream's count to every worker that needs one, so it has a limit.
const MOST_AUDITED_STREAMS: u64 = 500_000;

#[derive(Debug, thiserror::Error)]
#[error("an event loop has stopped; its log says why")]
pub(crate) struct LoopDied;

/// How far a worker has got.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Progress {
    pub(crate) now: Micros,
    /// That of the timeline.
    pub(crate) interval: Micros,
    pub(crate) steps_taken: usize,
    pub(crate) halted: bool,
}

pub(crate) struct Worker<R> {
    job: Arc<Job>,
    runtime: R,
    steps_taken: usize,
    halted: bool,
    closing: bool,
    abandoned: bool,
    cluster_checked: bool,
    /// On the uncorrected clock.
    last_command: Micros,
    correction: Correction,
    largest_clock_error: Micros,
    joined_late: Micros,
    /// The latest, with its time on the uncorrected clock.
    reading: (Micros, Reading),
    /// Those of the timeline, once a step has been taken.
    intervals: Option<Intervals>,
    totals: Totals,
    overdue: Overdue,
    has_traced: bool,
    /// The first worker has one, if the run needs it.
    xmpp_nodes: Option<XmppNodes>,
}

impl<R: Runtime> Worker<R> {
    /// `shards` are this worker's.
    fn start(job: Job, shards: &[Shard], mut runtime: R, loops: usize) -> io::Result<Self> {
        let job = Arc::new(job);
        let clients: u64 = shards.iter().map(Shard::clients).sum();
        let loops = loops.min(clients as usize).max(1);
        for part in 0..loops {
            let shards = Shard::subdivide(shards, part, loops);
            runtime.start_loop(Arc::clone(&job), shards, job.worker * loops + part)?;
        }
        let has_nodes = job.worker == 0 && XmppNodes::is_needed(&job.scenario);
        Ok(Self {
            xmpp_nodes: has_nodes.then(|| XmppNodes::start(Arc::clone(&job))).transpose()?,
            totals: Totals::new(job.resolution),
            overdue: Overdue::default(),
            has_traced: false,
            job,
            steps_taken: 0,
            halted: false,
            closing: false,
            abandoned: false,
            cluster_checked: false,
            intervals: None,
            last_command: runtime.now(),
            correction: Correction::default(),
            largest_clock_error: 0,
            joined_late: 0,
            reading: (runtime.now(), runtime.usage()),
            runtime,
        })
    }

    pub(crate) fn handle_command(&mut self, command: Command) -> Result<WorkerReport, LoopDied> {
        self.last_command = self.runtime.now();
        if let Some(correction) = command.correction {
            let earlier = if self.steps_taken > 0 { self.largest_clock_error } else { 0 };
            (self.correction, self.largest_clock_error) =
                (correction, earlier.max(correction.error));
            self.runtime.ask_all(&Request::Correct(correction));
        }
        match command.order {
            Order::Hold => {}
            Order::Run { step, start, join_late } => self.take_step(step, start, join_late),
            Order::Halt => self.halt(),
            Order::Close => self.close(),
        }
        let gathering = command.audit == Some(Audit::Gather);
        if gathering {
            self.runtime.ask_all(&Request::Tidy);
        }
        if let Some(Audit::Settle(ends)) = command.audit {
            self.runtime.ask_all(&Request::Reconcile(ends.into()));
        }
        let mut report = self.report(command.timeline_from)?;
        let is_audited = self.job.scenario.streams_in_all() <= MOST_AUDITED_STREAMS;
        report.stream_ends = (gathering && is_audited).then(|| self.totals.stream_ends.clone());
        Ok(report)
    }

    /// Has the loops look for these messages among their receipts, unless they have.
    pub(crate) fn trace(&mut self, messages: Vec<Unacknowledged>) {
        if !std::mem::replace(&mut self.has_traced, true) {
            self.runtime.ask_all(&Request::Trace(messages.into()));
        }
    }

    /// Records what the process uses, and stops the load if the coordinator has been silent for
    /// longer than `patience`. Gives the time until the run's next whole second: readings taken
    /// then keep what was used in one interval out of its neighbours.
    pub(crate) fn each_second(&mut self, patience: Micros) -> Result<Micros, LoopDied> {
        if self.closing {
            return Ok(SECOND);
        }
        self.meter();
        self.collect()?;
        if self.job.access.has_stale_addresses() {
            self.runtime.look_up_again(&self.job);
        }
        if self.runtime.now() > self.last_command + patience {
            tracing::warn!("the coordinator has gone silent; stopping the load");
            self.abandoned = true;
            self.close();
            self.runtime.ask_all(&Request::Tidy);
        }
        Ok(self.intervals.map_or(SECOND, |intervals| intervals.until_whole_second(self.now())))
    }

    /// The time on the coordinator's clock.
    fn now(&self) -> Micros {
        self.correction.apply(self.runtime.now())
    }

    fn meter(&mut self) {
        let latest = (self.runtime.now(), self.runtime.usage());
        let earlier = std::mem::replace(&mut self.reading, latest);
        let Some(intervals) = self.intervals else { return };
        let [earlier, latest] =
            [earlier, latest].map(|(time, reading)| (self.correction.apply(time), reading));
        metering::record(&mut self.totals.timeline, intervals, earlier, latest);
    }

    /// Asking counts as a sign of the coordinator, which sends no command until they are there.
    pub(crate) fn nodes(&mut self) -> NodesStatus {
        self.last_command = self.runtime.now();
        self.xmpp_nodes.as_ref().map_or(NodesStatus::Ready, XmppNodes::status)
    }

    /// Waits a few seconds at most. Once it has passed, it is not done again.
    pub(crate) fn check_cluster(&mut self) -> Result<(), cluster_check::CheckFailure> {
        if !self.cluster_checked {
            cluster_check::check_cluster(&self.job)?;
            self.cluster_checked = true;
        }
        Ok(())
    }

    pub(crate) fn progress(&self) -> Progress {
        Progress {
            now: self.now(),
            interval: self.job.resolution.interval,
            steps_taken: self.steps_taken,
            halted: self.halted,
        }
    }

    /// Each group's name, and its counts over all steps.
    pub(crate) fn groups(&mut self) -> Result<Vec<(String, StepGroupStats)>, LoopDied> {
        self.collect()?;
        let names = self.job.scenario.groups.iter().map(|group| group.name.clone());
        Ok(names.zip(0..).map(|(name, group)| (name, self.totals.cells.of_group(group))).collect())
    }

    pub(crate) fn fault_counts(&self) -> FaultCounts {
        self.totals.faults.counts()
    }

    /// Empty past the last one.
    pub(crate) fn log_page(&self, page: usize) -> String {
        self.totals.log_pages.get(page).cloned().unwrap_or_default()
    }

    fn take_step(&mut self, step: usize, start: Micros, join_late: bool) {
        let is_next = step == self.steps_taken && !self.halted;
        let Some(planned) = self.job.scenario.steps.get(step).filter(|_| is_next) else { return };
        let late = self.now().saturating_sub(start);
        // Starting late would count our delay as the broker's, so the coordinator gets to move it.
        if late > 0 && !join_late {
            return;
        }
        if !planned.groups.is_empty() {
            self.joined_late = self.joined_late.max(late);
        }
        tracing::info!(step, action = planned.action.name(), "phase scheduled");
        self.steps_taken += 1;
        self.intervals.get_or_insert(Intervals { start, length: self.job.resolution.interval });
        self.runtime.ask_all(&Request::Begin { step, start });
    }

    fn halt(&mut self) {
        if !std::mem::replace(&mut self.halted, true) {
            self.runtime.ask_all(&Request::Halt);
        }
    }

    fn close(&mut self) {
        self.halt();
        if !std::mem::replace(&mut self.closing, true) {
            self.meter();
            self.runtime.ask_all(&Request::Close);
            self.xmpp_nodes.iter().for_each(XmppNodes::stop);
        }
    }

    /// Adds what the loops have counted since the last time to the totals.
    fn collect(&mut self) -> Result<Vec<Snapshot>, LoopDied> {
        let mut snapshots = self.runtime.snapshots().ok_or(LoopDied)?;
        snapshots
            .iter_mut()
            .enumerate()
            .for_each(|(part, snapshot)| self.totals.add(part, snapshot));
        Ok(snapshots)
    }

    fn report(&mut self, timeline_from: usize) -> Result<WorkerReport, LoopDied> {
        let snapshots = self.collect()?;
        let earliest = snapshots.iter().min_by_key(|snapshot| snapshot.time).ok_or(LoopDied)?;
        let position = |time: Micros| self.intervals.map(|intervals| intervals.position(time));
        let metered_until = self.correction.apply(self.reading.0);
        if let Some(interval) = position(earliest.time).filter(|_| !self.closing) {
            // A quiet interval is a point too.
            grown_to(&mut self.totals.timeline, interval);
        }
        let settled =
            position(earliest.time.min(metered_until)).unwrap_or(0).min(self.totals.timeline.len());
        let cells = self.totals.cells.report(self.steps_taken, timeline_from, settled);
        let totals = &self.totals;
        let address = |endpoint: usize| self.job.access.address(endpoint).to_string();
        let failures = totals.failures.iter().map(|((kind, cause, endpoint), &count)| Failure {
            kind: *kind,
            cause: cause.clone(),
            endpoint: address(*endpoint),
            count,
        });
        let exited = self.job.firewall.as_ref().is_some_and(Firewall::has_exited).then(|| Failure {
            kind: FailureKind::Generator,
            cause: "its nft process ended, and with it the loss towards the broker; run the test again".into(),
            endpoint: address(0),
            count: 1,
        });
        let all = |holds: fn(&Snapshot) -> bool| snapshots.iter().all(holds);
        let window = |step: usize| {
            snapshots
                .iter()
                .filter_map(|snapshot| snapshot.windows.get(step).copied())
                .reduce(Window::longest)
        };
        let unsettled = !all(|snapshot| !snapshot.needs_audit);
        let given_up =
            unsettled && self.closing && self.job.scenario.streams_in_all() > MOST_AUDITED_STREAMS;
        let mut report = WorkerReport::default();
        report.time = earliest.time;
        report.correction = Correction { error: self.largest_clock_error, ..self.correction };
        let done = all(|snapshot| snapshot.step_done);
        report.step = self.steps_taken.checked_sub(1).map(|index| StepProgress { index, done });
        report.halted = self.halted;
        report.closed = all(|snapshot| snapshot.closed)
            && self.xmpp_nodes.as_ref().is_none_or(XmppNodes::is_gone);
        report.abandoned = self.abandoned;
        report.cells = cells;
        report.windows = (0..self.steps_taken).filter_map(window).collect();
        report.reading_windows =
            snapshots.iter().flat_map(|snapshot| &snapshot.reading_windows).copied().collect();
        report.leftovers =
            snapshots.iter().fold(report.leftovers, |sum, it| sum.merged(&it.leftovers));
        report.gaps = snapshots.iter().map(|snapshot| snapshot.gaps).sum();
        report.last_send = totals.last_send;
        report.last_delivery = totals.last_delivery;
        report.joined_late = self.joined_late;
        report.failures = failures.chain(exited).collect();
        report.failure_notes = totals.failure_notes.clone();
        report.endpoints =
            totals.endpoints.iter().map(|(&at, &count)| (address(at), count)).collect();
        report.timeline = totals.timeline.get(timeline_from..).unwrap_or_default().to_vec();
        report.interval = Some(self.job.resolution.interval);
        report.timeline_settled = settled;
        report.cpu_limit = self.reading.1.cpu_limit;
        report.loop_lag = totals.loop_lag.pack_uncompressed();
        report.needs_audit = unsettled && !given_up;
        report.audit_incomplete = given_up || !all(|snapshot| !snapshot.audit_incomplete);
        report.sketches = totals
            .sketches
            .iter()
            .filter(|_| all(|snapshot| snapshot.closed))
            .map(|(&(step, group), sketch)| (step, group, sketch.clone()))
            .collect();
        report.unacknowledged.clone_from(&totals.unacknowledged);
        report.has_traced = self.has_traced;
        if let Some(StepProgress { index, .. }) = report.step {
            self.overdue.mark(
                index,
                self.job.scenario.steps[index].action,
                &mut report.cells,
                report.time,
            );
        }
        report.log = self.job.log.as_ref().map(LogBudget::size).unwrap_or_default();
        Ok(report)
    }
}
