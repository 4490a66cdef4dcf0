//! The report of an experiment.

mod curves;
mod tables;
mod trials;

use anyhow::Result;
use throng_model::experiment::{CellResult, ExperimentResult, SearchEnd, Trial};
use throng_model::units::{format_count, format_rate};
use throng_model::{Histogram, PackedHistogram, Verdict};
pub(super) use trials::trial_name;
use trials::{is_judged, label};

use super::distributions::{self, Distribution};
use super::document::{Block, Document, Part, Section, Tile};

pub(super) fn document(result: &ExperimentResult) -> Result<Document> {
    let paths = result.cells.first().map(|cell| Vec::from_iter(cell.values.keys().cloned()));
    let swept = paths.filter(|paths| !paths.is_empty()).map(|paths| ("Sweep", paths.join(", ")));
    let raised =
        result.spec["search"]["raise"].as_str().map(|what| ("Search", format!("raises {what}")));
    let scale = result.spec["loadTest"]["scale"].as_f64().map(|scale| ("Scale", scale.to_string()));
    // A search is meant to find a load that fails.
    let deciding = result.trials.iter().filter(|trial| trial.factor.is_none());
    let parts = deciding.map(|trial| Part {
        name: format!("trial {}", trial_name(result, trial)),
        verdict: trial.verdict,
        reasons: trial.reasons.clone(),
    });
    let curves = curves::over_cells(result).chain(curves::over_load(result));
    Ok(Document {
        kind: "Experiment",
        name: result.name.clone(),
        verdict: result.verdict,
        reasons: result.reasons.clone(),
        started_at: None,
        seconds: None,
        facts: swept.into_iter().chain(raised).chain(scale).collect(),
        thresholds: Vec::new(),
        parts: parts.collect(),
        tiles: tiles(result),
        sections: vec![
            Section::new(
                "Figures",
                [tables::cells(result).block(), tables::changes(result).block()],
            ),
            Section::new("Curves", curves.map(|chart| Some(Block::Chart(chart)))),
            Section::new("Distributions", overlays(result)),
            Section::new(
                "Trials",
                [tables::trials(result).block(), tables::reasons(result).block()],
            ),
            Section::new("Spec", [Some(Block::Code(serde_saphyr::to_string(&result.spec)?))]),
        ],
    })
}

fn tiles(result: &ExperimentResult) -> Vec<Tile> {
    let tile = |label, value, detail| Tile { label, value: Some(value), detail, is_bad: false };
    let mut tiles = Vec::new();
    if let Some(capacity) = result.capacity {
        let cell = result.cells.get(capacity.cell).filter(|_| result.cells.len() > 1);
        let place = cell.map_or("at the highest load that held", label);
        let rate = capacity.messages_per_second.map(|rate| format_rate(rate) + "/s");
        tiles.extend(rate.map(|rate| tile("Capacity", rate, place.into())));
        tiles.push(tile("Connections", format_rate(capacity.connections), place.into()));
    }
    let count = |count: usize| format_count(count as u64);
    let with = |verdict| result.trials.iter().filter(|trial| trial.verdict == verdict).count();
    let (passed, failed) = (with(Verdict::Passed), with(Verdict::Failed));
    let others = result.trials.len() - passed - failed;
    let others = if others > 0 { format!(", {others} not judged") } else { String::new() };
    let repeats = result.trials.iter().map(|trial| trial.repeat).max().unwrap_or(0);
    tiles.extend([
        tile(
            "Trials",
            count(result.trials.len()),
            format!("{passed} passed, {failed} failed{others}"),
        ),
        tile("Cells", count(result.cells.len()), "combinations of the sweep".into()),
        tile("Repeats", repeats.to_string(), "of each cell".into()),
    ]);
    tiles
}

/// A line for each cell, from the same trials as its figures.
fn overlays(result: &ExperimentResult) -> [Option<Block>; 2] {
    let merged = |pick: fn(&Trial) -> &PackedHistogram| -> Vec<Distribution> {
        let of_cell = |(position, cell): (usize, &CellResult)| {
            let counts = |trial: &&Trial| match trial.factor {
                Some(_) => cell.searches.iter().any(|search| {
                    search.end == SearchEnd::LimitFound && search.held == Some(trial.number)
                }),
                None => trial.cell == position && is_judged(trial),
            };
            let mut samples = Histogram::default();
            result.trials.iter().filter(counts).for_each(|trial| samples.merge_packed(pick(trial)));
            Distribution::new(label(cell), samples)
        };
        result.cells.iter().enumerate().filter_map(of_cell).collect()
    };
    let (kind, all) = match merged(|trial| &trial.histograms.end_to_end) {
        none if none.is_empty() => ("Ack", merged(|trial| &trial.histograms.ack)),
        all => ("End-to-end", all),
    };
    distributions::charts(&format!("{kind} latency"), &all)
}
