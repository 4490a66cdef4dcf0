//! An experiment's figures against what it varied.

use serde_json::Value;
use throng_model::LatencyKind::{Ack, Connect, EndToEnd};
use throng_model::experiment::ComparedFigure::{
    self, CapacityConnections, CapacityRate, Cost, Latency, Summary,
};
use throng_model::experiment::{CellResult, ExperimentResult, format_value};
use throng_model::summary::Figure;
use throng_model::summary::Statistic::{P50, P99};

use super::trials::{is_judged, label};
use crate::report::chart::{Axis, Chart, Series, Unit};

/// A figure, its chart's name, its title and its axis's unit.
type Curve = (ComparedFigure, &'static str, &'static str, Unit);

/// The figures that get a chart, and a column in the table of cells.
pub(super) const CURVES: [Curve; 12] = [
    (CapacityRate, "capacity", "Capacity", Unit::Rate),
    (CapacityConnections, "capacity-connections", "Connections held", Unit::Count),
    (Summary(Figure::ThroughputSentPerSecond), "messages-in", "Messages in", Unit::Rate),
    (Summary(Figure::ThroughputReceivedPerSecond), "messages-out", "Deliveries out", Unit::Rate),
    (Latency(EndToEnd, P50), "p50", "End-to-end p50", Unit::Millis),
    (Latency(EndToEnd, P99), "p99", "End-to-end p99", Unit::Millis),
    (Latency(Ack, P99), "ack-p99", "Ack p99", Unit::Millis),
    (Latency(Connect, P99), "connect-p99", "Connect p99", Unit::Millis),
    (Summary(Figure::MessagesLost), "loss", "Lost", Unit::Count),
    (Summary(Figure::BrokerCpuCores), "broker-cpu", "Broker CPU", Unit::Cores),
    (Summary(Figure::BrokerPeakMemoryBytes), "broker-memory", "Broker memory", Unit::Bytes),
    (Cost, "cost", "Cost per million messages", Unit::Number),
];

/// One swept path goes along the x axis, and each combination of the others is a line.
struct Layout<'a> {
    path: &'a str,
    /// Its values, in the order of the sweep.
    values: Vec<&'a Value>,
    lines: Vec<(String, Vec<&'a CellResult>)>,
}

impl<'a> Layout<'a> {
    fn new(cells: &'a [CellResult]) -> Option<Self> {
        let layouts = cells.first()?.values.keys().map(|path| Self::along(path, cells));
        let varied = layouts.filter(|layout| layout.values.len() > 1);
        varied.max_by_key(|layout| (layout.is_numeric(), layout.values.len()))
    }

    fn along(path: &'a str, cells: &'a [CellResult]) -> Self {
        let mut layout = Self { path, values: swept(path, cells), lines: Vec::new() };
        let shown = |path: &str, value: &Value| {
            let values = swept(path, cells);
            format_value(path, &values, values.iter().take_while(|own| **own != value).count())
        };
        for cell in cells.iter().filter(|cell| cell.values.contains_key(path)) {
            let others = cell.values.iter().filter(|(other, _)| *other != path);
            let name = others
                .map(|(other, value)| format!("{}={}", ending(other, cell), shown(other, value)));
            let name = name.collect::<Vec<_>>().join(", ");
            match layout.lines.iter_mut().find(|(known, _)| *known == name) {
                Some((_, members)) => members.push(cell),
                None => layout.lines.push((name, vec![cell])),
            }
        }
        layout
    }

    fn is_numeric(&self) -> bool {
        self.values.iter().all(|value| value.is_number())
    }

    fn chart(&self, (figure, name, title, unit): Curve) -> Option<Chart> {
        let figure = &figure.name();
        let lines = self.lines.iter().enumerate().map(|(nth, (name, cells))| {
            let estimates = cells.iter().filter_map(|cell| {
                let x =
                    self.values.iter().position(|&value| cell.values.get(self.path) == Some(value));
                Some((x? as f64, cell.figures.get(figure)))
            });
            let means = estimates.clone().map(|(x, estimate)| (x, estimate.map(|it| it.mean)));
            let intervals =
                estimates.filter_map(|(x, it)| it?.ci95.map(|[low, high]| (x, low, high)));
            let name = if name.is_empty() { "Mean" } else { name };
            Series::nth(nth, name, means).with_intervals(intervals.collect())
        });
        let cells = self.lines.iter().flat_map(|(_, cells)| cells);
        let mut estimates = cells.filter_map(|cell| cell.figures.get(figure));
        let is_flat_zero = estimates.clone().all(|estimate| estimate.mean == 0.0);
        let caption = if estimates.any(|estimate| estimate.ci95.is_some()) {
            "The mean of the repeats, with its 95% confidence interval"
        } else {
            "One run each, so there is no confidence interval"
        };
        let ticks = (0..self.values.len()).map(|at| format_value(self.path, &self.values, at));
        let x = Axis::linear(Unit::Named(ticks.collect()));
        Chart::new(name, title, x.titled(self.path), Axis::linear(unit))
            .caption(caption)
            .showing(lines)
            .filter(|_| !is_flat_zero)
    }
}

/// A path's last field, unless another swept path ends the same.
fn ending<'a>(path: &'a str, cell: &CellResult) -> &'a str {
    let field = path.rsplit('.').next().unwrap_or(path);
    let alike = cell.values.keys().filter(|other| other.rsplit('.').next() == Some(field));
    if alike.count() == 1 { field } else { path }
}

/// A path's values, in the order of the sweep.
fn swept<'a>(path: &str, cells: &'a [CellResult]) -> Vec<&'a Value> {
    let mut values = Vec::new();
    for value in cells.iter().filter_map(|cell| cell.values.get(path)) {
        if !values.contains(&value) {
            values.push(value);
        }
    }
    values
}

pub(super) fn over_cells(result: &ExperimentResult) -> impl Iterator<Item = Chart> {
    let layout = Layout::new(&result.cells);
    CURVES.into_iter().filter_map(move |curve| layout.as_ref()?.chart(curve))
}

/// What a search saw as it raised the load.
pub(super) fn over_load(result: &ExperimentResult) -> impl Iterator<Item = Chart> {
    let chart = |name, title, y, read: fn(&throng_model::Summary) -> Option<f64>| {
        let lines = result.cells.iter().enumerate().map(|(position, cell)| {
            let trials =
                result.trials.iter().filter(|trial| trial.cell == position && is_judged(trial));
            let points =
                trials.filter_map(|trial| Some((trial.factor?, read(trial.summary.as_ref()?))));
            let mut points: Vec<_> = points.collect();
            points.sort_by(|one, other| one.0.total_cmp(&other.0));
            Series::nth(position, label(cell), points).with_intervals(Vec::new())
        });
        let x = Axis::linear(Unit::Factor).titled("Load, as a multiple of the load as written");
        Chart::new(name, title, x, y)
            .caption("A dot for each trial that passed or failed")
            .showing(lines)
    };
    let charts = [
        chart(
            "search-latency",
            "End-to-end p99 under load",
            Axis::logarithmic(Unit::Millis),
            |of| Some(of.latency.end_to_end?.p99_ms),
        ),
        chart("search-throughput", "Deliveries out under load", Axis::linear(Unit::Rate), |of| {
            of.throughput.received_per_second
        }),
    ];
    charts.into_iter().flatten()
}
