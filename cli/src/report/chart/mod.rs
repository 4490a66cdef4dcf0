//! What a chart shows. It is drawn once, as SVG, for pages, print and files alike.

mod axis;
mod draw;
mod readout;

pub(crate) use axis::{Axis, Unit};
use plotters::style::RGBColor;

pub(crate) const BLUE: RGBColor = RGBColor(37, 99, 235);
pub(crate) const TEAL: RGBColor = RGBColor(13, 148, 136);
pub(crate) const AMBER: RGBColor = RGBColor(217, 119, 6);
pub(crate) const RED: RGBColor = RGBColor(220, 38, 38);
pub(super) const VIOLET: RGBColor = RGBColor(124, 58, 237);
pub(super) const GREY: RGBColor = RGBColor(100, 116, 139);
const PINK: RGBColor = RGBColor(219, 39, 119);
const OLIVE: RGBColor = RGBColor(101, 163, 13);
const PALETTE: [RGBColor; 8] = [BLUE, AMBER, TEAL, VIOLET, PINK, OLIVE, GREY, RED];

pub(crate) struct Chart {
    /// For `--chart`, and in URLs.
    pub(crate) name: String,
    pub(super) title: String,
    /// How to read it.
    pub(super) caption: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
    marks: Vec<Mark>,
}

pub(crate) struct Series {
    name: String,
    colour: RGBColor,
    style: Style,
    /// A line breaks where nothing was measured.
    points: Vec<(f64, Option<f64>)>,
    /// Confidence intervals: x, low and high.
    intervals: Vec<(f64, f64, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Style {
    Line,
    Area,
    /// Leaves a line that it covers in sight.
    Dashed,
    /// A line with a dot at each of its few points.
    Dotted,
}

/// Something on the timeline, in seconds from the start of the first phase.
#[derive(Clone)]
pub(super) struct Mark {
    pub(super) label: String,
    pub(super) start: f64,
    /// Absent for an instant.
    pub(super) end: Option<f64>,
    pub(super) kind: MarkKind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum MarkKind {
    /// Named above the plot, on a neutral band.
    Phase,
    /// Named inside the plot, in red, over the phases.
    Event,
}

impl Chart {
    pub(crate) fn new(name: &str, title: &str, x: Axis, y: Axis) -> Self {
        let (name, title) = (name.into(), title.into());
        Self { name, title, caption: String::new(), x, y, series: Vec::new(), marks: Vec::new() }
    }

    pub(crate) fn caption(self, caption: impl Into<String>) -> Self {
        Self { caption: caption.into(), ..self }
    }

    pub(super) fn marks(self, marks: Vec<Mark>) -> Self {
        Self { marks, ..self }
    }

    /// Leaves out the series that have no value, and is nothing if none is left.
    pub(crate) fn showing(self, series: impl IntoIterator<Item = Series>) -> Option<Self> {
        let has_values = |series: &Series| series.values().next().is_some();
        let series: Vec<Series> = series.into_iter().filter(has_values).collect();
        (!series.is_empty()).then_some(Self { series, ..self })
    }
}

impl Series {
    pub(crate) fn new(
        name: impl Into<String>,
        colour: RGBColor,
        style: Style,
        points: impl IntoIterator<Item = (f64, Option<f64>)>,
    ) -> Self {
        let points = points.into_iter().collect();
        Self { name: name.into(), colour, style, points, intervals: Vec::new() }
    }

    /// One of several that are alike. Once the colours are used up, they come again in dashes.
    pub(super) fn nth(
        position: usize,
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, Option<f64>)>,
    ) -> Self {
        let style = if position < PALETTE.len() { Style::Line } else { Style::Dashed };
        Self::new(name, PALETTE[position % PALETTE.len()], style, points)
    }

    pub(super) fn with_intervals(self, intervals: Vec<(f64, f64, f64)>) -> Self {
        Self { intervals, style: Style::Dotted, ..self }
    }

    pub(super) fn values(&self) -> impl Iterator<Item = f64> {
        self.points.iter().filter_map(|point| point.1)
    }
}
