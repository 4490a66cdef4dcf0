//! A worker: its event loops, the orders that it has taken, and its running totals.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use throng_model::{
    Cell, Command, Failure, FailureKind, Interval, Micros, Order, Report, Shard, StepProgress,
    Tally,
};

use crate::clock::now;
use crate::engine::{Entries, Job, LoopHandle, Request, Snapshot, grown_to};

#[derive(Debug, thiserror::Error)]
#[error("an event loop has stopped; its log says why")]
pub(crate) struct LoopDied;

pub(crate) struct Worker {
    job: Arc<Job>,
    loops: Vec<LoopHandle>,
    steps_taken: usize,
    halted: bool,
    closing: bool,
    abandoned: bool,
    last_command: Micros,
    joined_late: Micros,
    totals: Totals,
}

/// Everything that the loops have counted.
#[derive(Default)]
struct Totals {
    /// By step and group. The cell is kept because packing is too slow to repeat for each report.
    tallies: BTreeMap<(usize, usize), (Tally, Cell)>,
    timeline: Vec<Interval>,
    failures: BTreeMap<(FailureKind, String, usize), u64>,
    endpoints: BTreeMap<usize, u64>,
    last_delivery: Micros,
}

impl Worker {
    /// `shards` are this worker's, and `index` is its place among the workers.
    pub(crate) fn start(
        job: Job,
        shards: &[Shard],
        index: usize,
        threads: usize,
    ) -> io::Result<Self> {
        let job = Arc::new(job);
        let clients: u64 = shards.iter().map(Shard::clients).sum();
        let threads = threads.min(clients as usize).max(1);
        let spawn = |part: usize| {
            let shards = Shard::subdivide(shards, part, threads);
            LoopHandle::spawn(Arc::clone(&job), shards, index * threads + part)
        };
        Ok(Self {
            loops: (0..threads).map(spawn).collect::<io::Result<_>>()?,
            job,
            steps_taken: 0,
            halted: false,
            closing: false,
            abandoned: false,
            last_command: now(),
            joined_late: 0,
            totals: Totals::default(),
        })
    }

    pub(crate) fn obey(&mut self, command: Command) -> Result<Report, LoopDied> {
        self.last_command = now();
        match command.order {
            Order::Hold => {}
            Order::Run { step, start, join_late } => self.take_step(step, start, join_late),
            Order::Halt => self.halt(),
            Order::Close => self.close(),
        }
        self.report(command.timeline_from)
    }

    /// Stops the load if the coordinator has been silent for longer than `patience`.
    pub(crate) fn stop_if_abandoned(&mut self, patience: Micros) {
        if !self.closing && now() > self.last_command + patience {
            tracing::warn!("the coordinator has gone silent; stopping the load");
            self.abandoned = true;
            self.close();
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

    fn take_step(&mut self, step: usize, start: Micros, join_late: bool) {
        let is_next = step == self.steps_taken && !self.halted;
        let Some(planned) = self.job.scenario.steps.get(step).filter(|_| is_next) else { return };
        let late = now().saturating_sub(start);
        // Starting late would book our delay as the broker's, so the coordinator gets to move it.
        if late > 0 && !join_late {
            return;
        }
        if !planned.groups.is_empty() {
            self.joined_late = self.joined_late.max(late);
        }
        tracing::info!(step, action = planned.action.name(), "phase scheduled");
        self.steps_taken += 1;
        self.ask_all(Request::Begin { step, start });
    }

    fn halt(&mut self) {
        if !std::mem::replace(&mut self.halted, true) {
            self.ask_all(Request::Halt);
        }
    }

    fn close(&mut self) {
        self.halt();
        if !std::mem::replace(&mut self.closing, true) {
            self.ask_all(Request::Close);
        }
    }

    fn ask_all(&self, request: Request) {
        self.loops.iter().for_each(|handle| handle.ask(request));
    }

    /// Adds what the loops have counted since the last time to the totals.
    fn collect(&mut self) -> Result<Vec<Snapshot>, LoopDied> {
        self.ask_all(Request::Snapshot);
        let snapshots: Option<Vec<Snapshot>> =
            self.loops.iter().map(LoopHandle::snapshot).collect();
        let mut snapshots = snapshots.ok_or(LoopDied)?;
        for snapshot in &mut snapshots {
            self.totals.add(std::mem::take(&mut snapshot.entries));
        }
        Ok(snapshots)
    }

    fn report(&mut self, timeline_from: usize) -> Result<Report, LoopDied> {
        let snapshots = self.collect()?;
        let earliest = snapshots.iter().min_by_key(|snapshot| snapshot.time).ok_or(LoopDied)?;
        if let Some(interval) = earliest.interval.filter(|_| !self.closing) {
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
        let done = snapshots.iter().all(|snapshot| snapshot.step_done);
        Ok(Report {
            time: earliest.time,
            step: self.steps_taken.checked_sub(1).map(|index| StepProgress { index, done }),
            halted: self.halted,
            closed: self.closing && snapshots.iter().all(|snapshot| snapshot.sockets == 0),
            abandoned: self.abandoned,
            cells: totals.tallies.values().map(|(_, cell)| cell.clone()).collect(),
            windows: earliest.windows.clone(),
            gaps: snapshots.iter().map(|snapshot| snapshot.gaps).sum(),
            last_delivery: totals.last_delivery,
            joined_late: self.joined_late,
            failures: failures.collect(),
            endpoints: totals.endpoints.iter().map(|(&at, &count)| (address(at), count)).collect(),
            timeline: totals.timeline.get(timeline_from..).unwrap_or_default().to_vec(),
            timeline_settled: earliest.interval.unwrap_or(0).min(totals.timeline.len()),
        })
    }
}

impl Totals {
    fn add(&mut self, entries: Entries) {
        for (step, groups) in entries.tallies.iter().enumerate() {
            for (group, news) in
                groups.iter().enumerate().filter(|(_, news)| **news != Tally::default())
            {
                let (tally, cell) = self.tallies.entry((step, group)).or_default();
                tally.merge(news);
                *cell = tally.to_cell(step, group);
            }
        }
        for (position, traffic, mut latency) in entries.intervals {
            let interval = grown_to(&mut self.timeline, position);
            latency.merge_packed(&interval.end_to_end);
            interval.traffic += &traffic;
            interval.end_to_end = latency.pack();
        }
        for (failure, count) in entries.failures {
            *self.failures.entry(failure).or_default() += count;
        }
        for (endpoint, count) in entries.endpoints {
            *self.endpoints.entry(endpoint).or_default() += count;
        }
        self.last_delivery = self.last_delivery.max(entries.last_delivery);
    }
}
