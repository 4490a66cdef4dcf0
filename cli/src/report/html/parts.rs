//! The pieces that reports and the dashboard's pages are made of. Maud escapes all text.

use anyhow::Result;
use maud::{Markup, html};
use throng_model::Verdict;

use crate::report::chart::Chart;
use crate::report::document::{ABSENT, Outcome, Table, Threshold, Tile, code_spans};

/// The class that gives a verdict its colour.
fn verdict_class(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Passed => "good",
        Verdict::Failed | Verdict::Error => "bad",
        Verdict::Inconclusive | Verdict::Aborted => "unsure",
    }
}

pub(crate) fn heading(kind: &str, name: &str, facts: &[(&str, String)]) -> Markup {
    html! {
        div.heading {
            div { p.kind { (kind) } h1 { (name) } }
            dl { @for (label, fact) in facts { div { dt { (label) } dd { (fact) } } } }
        }
    }
}

pub(crate) fn badge(verdict: Verdict) -> Markup {
    html! { span class={"badge " (verdict_class(verdict))} { (verdict) } }
}

pub(crate) fn verdict(verdict: Verdict, reasons: &[String], beside: Markup) -> Markup {
    banner(verdict_class(verdict), &verdict.to_string(), reasons, beside)
}

pub(crate) fn banner(class: &str, title: &str, sentences: &[String], beside: Markup) -> Markup {
    html! {
        div class={"card banner " (class)} {
            div { h2 { (title) } @for text in sentences { p { (sentence(text)) } } }
            (beside)
        }
    }
}

pub(super) fn sentence(text: &str) -> Markup {
    html! { @for (is_code, piece) in code_spans(text) { @if is_code { code { (piece) } } @else { (piece) } } }
}

pub(super) fn thresholds(thresholds: &[Threshold]) -> Markup {
    let outcome_class = |outcome| match outcome {
        Outcome::Met => "good",
        Outcome::Missed => "bad",
        Outcome::NotJudged => "unsure",
    };
    html! {
        @if !thresholds.is_empty() {
            table.thresholds {
                thead { tr { th.text { "Threshold" } th { "Measured" } th { "Outcome" } } }
                tbody {
                    @for it in thresholds {
                        tr {
                            td.text { code { (it.text) } }
                            td { (it.measured.as_deref().unwrap_or(ABSENT)) }
                            td { span class={"badge " (outcome_class(it.outcome))} { (it.outcome.word()) } }
                        }
                    }
                }
            }
        }
    }
}

pub(crate) fn tiles(tiles: &[Tile]) -> Markup {
    html! {
        div.tiles {
            @for tile in tiles {
                div.card.tile.bad[tile.is_bad] {
                    p.label { (tile.label) }
                    p.value { (tile.value.as_deref().unwrap_or(ABSENT)) }
                    p.note { (tile.detail) }
                }
            }
        }
    }
}

pub(crate) fn chart(chart: &Chart) -> Result<Markup> {
    let drawing = chart.draw()?;
    Ok(html! {
        figure.card data-chart=(chart.name) {
            figcaption { h3 { (chart.title) } p.note { (chart.caption) } }
            div.plot data-readout=(drawing.readout) { (drawing.inline(&chart.title)) }
        }
    })
}

pub(super) fn table(table: &Table) -> Markup {
    let is_text = |column| column < table.text_columns;
    html! {
        div.card.sheet.wide[!table.is_narrow] {
            h3 { (table.title) }
            table {
                thead {
                    tr { @for (column, name) in table.head.iter().enumerate() { th.text[is_text(column)] { (name) } } }
                }
                tbody {
                    @for row in &table.rows {
                        tr {
                            @for (column, cell) in row.iter().enumerate() {
                                td.text[is_text(column)] {
                                    @let cell = cell.as_deref().unwrap_or(ABSENT);
                                    @match cell.split_once(" ± ").filter(|_| !is_text(column)) {
                                        Some((mean, margin)) => { (mean) p.note { "± " (margin) } },
                                        None => (cell),
                                    }
                                }
                            }
                        }
                    }
                }
            }
        }
    }
}
