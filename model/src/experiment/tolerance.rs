//! The changes between two sets of figures, and how much worse one may get.

use std::str::FromStr;

use super::figures::{ComparedFigure, format_figure};
use super::{Change, Figures};
use crate::base::spelling::suggestion;
use crate::base::units::parse_percent;
use crate::metrics::verdict::Verdict;

const SIGNIFICANCE: f64 = 0.05;

/// How much worse a figure may get: `latency.endToEnd.p99=20%`, or `10%` for the main ones.
#[derive(Debug, Clone, PartialEq)]
pub struct Tolerance {
    figure: Option<ComparedFigure>,
    share: f64,
}

impl FromStr for Tolerance {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (figure, share) = match text.split_once('=') {
            Some((figure, share)) => (Some(figure.trim()), share),
            None => (None, text),
        };
        let share = parse_percent(share.trim()).ok_or_else(|| {
            format!(
                "`{text}` is not a tolerance; write one such as 10% or latency.endToEnd.p99=20%"
            )
        })?;
        Ok(Self { figure: figure.map(find_figure).transpose()?, share })
    }
}

fn find_figure(name: &str) -> Result<ComparedFigure, String> {
    let all = ComparedFigure::all();
    all.iter().copied().find(|figure| figure.name() == name).ok_or_else(|| {
        let names: Vec<String> = all.iter().map(|figure| figure.name()).collect();
        format!("`{name}` is not compared; {}", suggestion(name, names.iter().map(String::as_str)))
    })
}

/// A verdict, and a sentence that gives the reason for it.
pub(super) type Judged = (Verdict, String);

/// The change of each figure that both sides have, and what the tolerances make of them.
pub(super) fn changes(
    before: &Figures,
    after: &Figures,
    tolerances: &[Tolerance],
) -> (Vec<Change>, Vec<Judged>) {
    let (mut changes, mut findings) = (Vec::new(), Vec::new());
    for compared in ComparedFigure::all() {
        let figure = compared.name();
        let find = |wanted| tolerances.iter().rfind(|tolerance| tolerance.figure == wanted);
        // A tolerance with no figure applies to the main ones, as far as the baseline has them.
        let is_main = compared.is_main() && before.contains_key(&figure);
        let share = find(Some(compared)).or(find(None).filter(|_| is_main)).map(|it| it.share);
        let Some((&before, &after)) = before.get(&figure).zip(after.get(&figure)) else {
            let sentence = format!("{figure} has a tolerance, and was not measured on both sides.");
            findings.extend(share.map(|_| (Verdict::Inconclusive, sentence)));
            continue;
        };
        let growth = after.mean - before.mean;
        let worsening = if compared.is_better_higher() { -growth } else { growth };
        let p_value = before.p_value(&after);
        let change = Change {
            percent: (before.mean != 0.0).then(|| growth / before.mean * 100.0),
            significant: p_value.map(|p_value| p_value < SIGNIFICANCE),
            // The margin keeps a change of exactly the tolerance within it.
            past_tolerance: share.map(|share| worsening > before.mean * (share + 1e-12)),
            figure,
            before,
            after,
            p_value,
        };
        findings.extend(share.and_then(|share| regression(&change, share)));
        changes.push(change);
    }
    (changes, findings)
}

fn regression(change: &Change, share: f64) -> Option<Judged> {
    let Change { figure, before, after, past_tolerance: Some(true), .. } = change else {
        return None;
    };
    let [from, to] = [before, after].map(|side| format_figure(figure, side.mean));
    let percent = change.percent.map(|percent| format!(" ({percent:+.1}%)")).unwrap_or_default();
    let limit = format_figure("", share * 100.0);
    let fact =
        format!("{figure} went from {from} to {to}{percent}, past its tolerance of {limit}%");
    Some(match change.significant {
        Some(true) => (Verdict::Failed, format!("{fact}.")),
        None => (Verdict::Failed, format!("{fact}; without repeats, chance is not ruled out.")),
        Some(false) => {
            (Verdict::Inconclusive, format!("{fact}, but the repeats vary as much; add repeats."))
        }
    })
}
