//! Live progress on standard error: a bar on a terminal, plain lines in a log.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use throng_loadgen::Coordinator;
use throng_model::units::{format_count, format_rate};
use throng_model::{Micros, Phase, Scenario};

use crate::process::output;

const BAR: &str = "{elapsed_precise} {prefix:13} {bar:30} {percent:>3}%\n{wide_msg}";
/// A log gets about this many lines for a whole run, but no more than one a second.
const LINES: u32 = 30;

pub(super) struct Progress {
    /// Any change draws it, so all are made by [`output::in_turn`].
    bar: Option<ProgressBar>,
    /// The planned length of each step.
    steps: Vec<Micros>,
    began: Instant,
    line_interval: Duration,
    last_line: Option<(Phase, Instant)>,
}

impl Progress {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let bar = ProgressBar::new(scenario.duration()).with_style(
            ProgressStyle::with_template(BAR).unwrap_or_else(|_| ProgressStyle::default_bar()),
        );
        Self {
            bar: (std::io::stderr().is_terminal() && !bar.is_hidden()).then_some(bar),
            steps: scenario.steps.iter().map(|step| step.action.duration()).collect(),
            began: Instant::now(),
            line_interval: (Duration::from_micros(scenario.duration()) / LINES)
                .max(Duration::from_secs(1)),
            last_line: None,
        }
    }

    pub(super) fn update(&mut self, run: &Coordinator) {
        let phase = run.phase();
        if let Some(bar) = &self.bar {
            if output::is_behind() {
                return;
            }
            let position = run.state().current().map(|(step, start)| {
                let within = throng_loadgen::now().saturating_sub(start).min(self.steps[step]);
                self.steps[..step].iter().sum::<Micros>() + within
            });
            let (bar, figures) = (bar.clone(), figures(run));
            output::in_turn(move || {
                position.into_iter().for_each(|position| bar.set_position(position));
                bar.set_prefix(phase.to_string());
                bar.set_message(figures);
            });
        } else if self
            .last_line
            .is_none_or(|(last, at)| last != phase || at.elapsed() >= self.line_interval)
        {
            output::note(&format!(
                "{:>5}s  {phase:<13}  {}",
                self.began.elapsed().as_secs(),
                figures(run)
            ));
            self.last_line = Some((phase, Instant::now()));
        }
    }

    pub(super) fn note(&self, text: String) {
        match self.bar.clone() {
            Some(bar) => output::in_turn(move || bar.println(text)),
            None => output::note(&text),
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = self.bar.take() {
            output::in_turn(move || bar.finish_and_clear());
        }
    }
}

fn figures(run: &Coordinator) -> String {
    let Some(summary) = run.summary() else { return String::new() };
    let count = |label: &str, count: u64| format!("{label} {}", format_count(count));
    let (connections, messages) = (&summary.connections, &summary.messages);
    let mut figures = vec![count("connections", run.open_connections())];
    figures.extend((connections.failed > 0).then(|| count("failed", connections.failed)));
    figures.extend((connections.dropped > 0).then(|| count("dropped", connections.dropped)));
    if messages.sent > 0 {
        figures.extend([count("sent", messages.sent), count("received", messages.received)]);
        figures.extend(
            summary.throughput.sent_per_second.map(|rate| format!("{}/s", format_rate(rate))),
        );
        figures
            .extend(summary.latency.end_to_end.map(|latency| format!("p99 {}ms", latency.p99_ms)));
        figures.extend(messages.lost.map(|lost| count("lost", lost)));
    }
    figures.join("  ")
}
