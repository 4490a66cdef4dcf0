//! A worker: its event loops, the orders that it has taken, and its reports.

mod metering;
mod totals;

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;

use throng_model::units::SECOND;
use throng_model::{
    Audit, Command, Correction, Failure, FailureKind, FaultCounts, Micros, Order, Report, Shard,
    StepProgress, Tally, Window,
};
use totals::Totals;

use crate::books::{LogBudget, grown_to};
use crate::engine::{Job, LoopHandle, Request, Snapshot};
use crate::intervals::Intervals;
use crate::keeper::{Keeper, Standing};
use crate::transport::Firewall;
use crate::usage::{OwnMeter, Reading};
use crate::{clock, probe};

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

pub(crate) struct Worker {
    job: Arc<Job>,
    loops: Vec<LoopHandle>,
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
    meter: OwnMeter,
    /// The latest, with its time on the uncorrected clock.
    reading: (Micros, Reading),
    /// Those of the timeline, once a step has been taken.
    intervals: Option<Intervals>,
    totals: Totals,
    lookup: Option<JoinHandle<()>>,
    /// The first worker has one, if the run needs it.
    keeper: Option<Keeper>,
}

impl Worker {
    /// `shards` are this worker's.
    pub(crate) fn start(job: Job, shards: &[Shard], threads: usize) -> io::Result<Self> {
        let job = Arc::new(job);
        let clients: u64 = shards.iter().map(Shard::clients).sum();
        let threads = threads.min(clients as usize).max(1);
        let spawn = |part: usize| {
            LoopHandle::spawn(
                Arc::clone(&job),
                Shard::subdivide(shards, part, threads),
                job.worker * threads + part,
            )
        };
        let keeps = job.worker == 0 && Keeper::is_needed(&job.scenario);
        let meter = OwnMeter::new();
        Ok(Self {
            loops: (0..threads).map(spawn).collect::<io::Result<_>>()?,
            keeper: keeps.then(|| Keeper::start(Arc::clone(&job))).transpose()?,
            totals: Totals::new(job.detail),
            job,
            steps_taken: 0,
            halted: false,
            closing: false,
            abandoned: false,
            cluster_checked: false,
            lookup: None,
            intervals: None,
            last_command: clock::now(),
            correction: Correction::default(),
            largest_clock_error: 0,
            joined_late: 0,
            reading: (clock::now(), meter.read()),
            meter,
        })
    }

    pub(crate) fn obey(&mut self, command: Command) -> Result<Report, LoopDied> {
        self.last_command = clock::now();
        if let Some(correction) = command.correction {
            let earlier = if self.steps_taken > 0 { self.largest_clock_error } else { 0 };
            (self.correction, self.largest_clock_error) =
                (correction, earlier.max(correction.error));
            self.ask_all(&Request::Correct(correction));
        }
        match command.order {
            Order::Hold => {}
            Order::Run { step, start, join_late } => self.take_step(step, start, join_late),
            Order::Halt => self.halt(),
            Order::Close => self.close(),
        }
        let gathering = command.audit == Some(Audit::Gather);
        if let Some(Audit::Settle(ends)) = command.audit {
            self.ask_all(&Request::Settle(ends.into()));
        }
        let mut report = self.report(command.timeline_from)?;
        report.stream_ends = gathering.then(|| self.totals.stream_ends.clone());
        Ok(report)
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
        self.follow_names();
        if clock::now() > self.last_command + patience {
            tracing::warn!("the coordinator has gone silent; stopping the load");
            self.abandoned = true;
            self.close();
        }
        Ok(self.intervals.map_or(SECOND, |intervals| intervals.until_whole_second(self.now())))
    }

    /// The time on the coordinator's clock.
    fn now(&self) -> Micros {
        self.correction.apply(clock::now())
    }

    /// On a thread of its own, since a name server can take many seconds.
    fn follow_names(&mut self) {
        if self.job.access.has_doubts() && self.lookup.as_ref().is_none_or(JoinHandle::is_finished)
        {
            let job = Arc::clone(&self.job);
            let loops: Vec<_> = self.loops.iter().map(LoopHandle::asker).collect();
            let moved = move |endpoint| loops.iter().for_each(|ask| ask(Request::Moved(endpoint)));
            self.lookup =
                std::thread::Builder::new().spawn(move || job.access.look_up_again(moved)).ok();
        }
    }

    fn meter(&mut self) {
        let latest = (clock::now(), self.meter.read());
        let earlier = std::mem::replace(&mut self.reading, latest);
        let Some(intervals) = self.intervals else { return };
        let [earlier, latest] =
            [earlier, latest].map(|(time, reading)| (self.correction.apply(time), reading));
        metering::book(&mut self.totals.timeline, intervals, earlier, latest);
    }

    /// Asking counts as a sign of the coordinator, which sends no command until they are there.
    pub(crate) fn nodes(&mut self) -> Standing {
        self.last_command = clock::now();
        self.keeper.as_ref().map_or(Standing::Ready, Keeper::standing)
    }

    /// Waits a few seconds at most. Once it has passed, it is not done again.
    pub(crate) fn check_cluster(&mut self) -> Result<(), String> {
        if !self.cluster_checked {
            probe::check_cluster(&self.job)?;
            self.cluster_checked = true;
        }
        Ok(())
    }

    pub(crate) fn progress(&self) -> Progress {
        Progress {
            now: self.now(),
            interval: self.job.detail.interval,
            steps_taken: self.steps_taken,
            halted: self.halted,
        }
    }

    /// Each group's name, and its tally over all steps.
    pub(crate) fn groups(&mut self) -> Result<Vec<(String, Tally)>, LoopDied> {
        self.collect()?;
        let names = self.job.scenario.groups.iter().map(|group| group.name.clone());
        let mut groups: Vec<(String, Tally)> = names.map(|name| (name, Tally::default())).collect();
        for (&(_, group), (tally, _)) in &self.totals.tallies {
            groups[group].1.merge(tally);
        }
        Ok(groups)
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
        // Starting late would book our delay as the broker's, so the coordinator gets to move it.
        if late > 0 && !join_late {
            return;
        }
        if !planned.groups.is_empty() {
            self.joined_late = self.joined_late.max(late);
        }
        tracing::info!(step, action = planned.action.name(), "phase scheduled");
        self.steps_taken += 1;
        self.intervals.get_or_insert(Intervals { start, length: self.job.detail.interval });
        self.ask_all(&Request::Begin { step, start });
    }

    fn halt(&mut self) {
        if !std::mem::replace(&mut self.halted, true) {
            self.ask_all(&Request::Halt);
        }
    }

    fn close(&mut self) {
        self.halt();
        if !std::mem::replace(&mut self.closing, true) {
            self.meter();
            self.ask_all(&Request::Close);
            self.keeper.iter().for_each(Keeper::dismiss);
        }
    }

    fn ask_all(&self, request: &Request) {
        self.loops.iter().for_each(|handle| handle.ask(request.clone()));
    }

    /// Adds what the loops have counted since the last time to the totals.
    fn collect(&mut self) -> Result<Vec<Snapshot>, LoopDied> {
        self.ask_all(&Request::Snapshot);
        let snapshots: Option<Vec<Snapshot>> =
            self.loops.iter().map(LoopHandle::snapshot).collect();
        let mut snapshots = snapshots.ok_or(LoopDied)?;
        snapshots
            .iter_mut()
            .enumerate()
            .for_each(|(part, snapshot)| self.totals.add(part, snapshot));
        Ok(snapshots)
    }

    fn report(&mut self, timeline_from: usize) -> Result<Report, LoopDied> {
        let snapshots = self.collect()?;
        let earliest = snapshots.iter().min_by_key(|snapshot| snapshot.time).ok_or(LoopDied)?;
        let position = |time: Micros| self.intervals.map(|intervals| intervals.position(time));
        let metered_until = self.correction.apply(self.reading.0);
        if let Some(interval) = position(earliest.time).filter(|_| !self.closing) {
            // A quiet interval is a point too.
            grown_to(&mut self.totals.timeline, interval);
        }
        let totals = &self.totals;
        let address = |endpoint: usize| self.job.access.address(endpoint).to_string();
        let failures = totals.failures.iter().map(|((kind, cause, endpoint), &count)| Failure {
            kind: *kind,
            cause: cause.clone(),
            endpoint: address(*endpoint),
            count,
        });
        let fallen = self.job.firewall.as_ref().is_some_and(Firewall::has_fallen).then(|| Failure {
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
        Ok(Report {
            time: earliest.time,
            correction: Correction { error: self.largest_clock_error, ..self.correction },
            step: self
                .steps_taken
                .checked_sub(1)
                .map(|index| StepProgress { index, done: all(|snapshot| snapshot.step_done) }),
            halted: self.halted,
            closed: all(|snapshot| snapshot.closed)
                && self.keeper.as_ref().is_none_or(Keeper::is_gone),
            abandoned: self.abandoned,
            cells: totals.tallies.values().map(|(_, cell)| cell.clone()).collect(),
            windows: (0..self.steps_taken).filter_map(window).collect(),
            gaps: snapshots.iter().map(|snapshot| snapshot.gaps).sum(),
            last_send: totals.last_send,
            last_delivery: totals.last_delivery,
            joined_late: self.joined_late,
            failures: failures.chain(fallen).collect(),
            endpoints: totals.endpoints.iter().map(|(&at, &count)| (address(at), count)).collect(),
            timeline: totals.timeline.get(timeline_from..).unwrap_or_default().to_vec(),
            interval: Some(self.job.detail.interval),
            timeline_settled: position(earliest.time.min(metered_until))
                .unwrap_or(0)
                .min(totals.timeline.len()),
            cpu_limit: self.reading.1.cpu_limit,
            loop_lag: totals.loop_lag.pack_uncompressed(),
            needs_audit: unsettled && !given_up,
            audit_incomplete: given_up || !all(|snapshot| !snapshot.audit_incomplete),
            stream_ends: None,
            broker: None,
            sketches: totals
                .sketches
                .iter()
                .map(|(&(step, group), sketch)| (step, group, sketch.clone()))
                .collect(),
            log: self.job.log.as_ref().map(LogBudget::size).unwrap_or_default(),
        })
    }
}
