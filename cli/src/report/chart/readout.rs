//! A chart's values as text, for the page to show under the pointer.

use serde_json::json;

use super::{Chart, Series};

/// `across` gives the place of an x as a share of the drawing's width, and `down` is the plot's top
/// and height as shares of the drawing's height.
pub(super) fn json(chart: &Chart, across: impl Fn(f64) -> f64, down: [f64; 2]) -> String {
    let points = chart.series.iter().flat_map(|series| &series.points);
    let mut places: Vec<f64> = points.filter_map(|&(x, y)| y.and(Some(x))).collect();
    places.sort_by(f64::total_cmp);
    places.dedup();
    let stops = places.into_iter().map(|x| {
        let marks = chart
            .marks
            .iter()
            .filter(|mark| (mark.start..=mark.end.unwrap_or(mark.start)).contains(&x));
        let mut title = vec![chart.x.unit.value(x)];
        title.extend(marks.map(|mark| mark.label.clone()));
        let values: Vec<_> = chart.series.iter().map(|series| value(chart, series, x)).collect();
        json!([(across(x) * 1e4).round() / 1e4, title.join(" · "), values])
    });
    let series = chart.series.iter().map(|Series { name, colour, .. }| {
        json!([name, format!("#{:02x}{:02x}{:02x}", colour.0, colour.1, colour.2)])
    });
    json!({"down": down, "series": series.collect::<Vec<_>>(), "stops": stops.collect::<Vec<_>>()})
        .to_string()
}

fn value(chart: &Chart, series: &Series, x: f64) -> Option<String> {
    let text = |value| chart.y.unit.value(value);
    let value = text(series.points.iter().find(|point| point.0 == x)?.1?);
    Some(match series.intervals.iter().find(|interval| interval.0 == x) {
        Some(&(_, low, high)) => format!("{value} ({} to {})", text(low), text(high)),
        None => value,
    })
}
