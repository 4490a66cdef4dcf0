//! A report for a pull request, in GitHub's Markdown.

use throng_model::Verdict;

use super::document::{ABSENT, Document, Outcome, Table, code_spans};
use super::escape::printable;

/// GitHub takes 65,536 characters in a comment.
const MAX_ROWS: usize = 50;

pub(super) fn render(documents: &[Document]) -> String {
    printable(&documents.iter().map(document).collect::<Vec<_>>().join("\n"))
}

fn document(document: &Document) -> String {
    let sign = match document.verdict {
        Verdict::Passed => "✅",
        Verdict::Failed | Verdict::Error => "❌",
        Verdict::Inconclusive | Verdict::Aborted => "⚠️",
    };
    let Document { kind, name, verdict, .. } = document;
    let reasons = document.reasons.iter().map(|reason| format!("- {}\n", sentence(reason)));
    let mut blocks =
        vec![format!("## {sign} {kind} {}: {verdict}\n", text(name)), reasons.collect()];
    if !document.thresholds.is_empty() {
        let rows = document.thresholds.iter().map(|threshold| {
            let word = threshold.outcome.word();
            let word = if threshold.outcome == Outcome::Missed {
                format!("**{word}**")
            } else {
                word.into()
            };
            row([
                text(&threshold.text),
                text(threshold.measured.as_deref().unwrap_or(ABSENT)),
                word,
            ])
        });
        blocks.push(format!(
            "| Threshold | Measured | Outcome |\n|---|--:|---|\n{}",
            String::from_iter(rows)
        ));
    }
    let tiles = || document.tiles.iter();
    blocks.push(
        row(tiles().map(|tile| tile.label.into()))
            + &row(tiles().map(|_| "--:".into()))
            + &row(tiles().map(|tile| text(tile.value.as_deref().unwrap_or(ABSENT)))),
    );
    blocks.extend(document.tables().map(table));
    let facts = document.facts.iter().map(|(label, fact)| format!("{label}: {}", text(fact)));
    blocks.push(facts.collect::<Vec<_>>().join(" · ") + "\n");
    blocks.join("\n")
}

fn table(table: &Table) -> String {
    let alignment = |column| if column < table.text_columns { "---" } else { "--:" }.to_owned();
    let body = table
        .rows
        .iter()
        .take(MAX_ROWS)
        .map(|cells| row(cells.iter().map(|cell| text(cell.as_deref().unwrap_or(ABSENT)))));
    let rest = match table.rows.len().saturating_sub(MAX_ROWS) {
        0 => String::new(),
        rest => format!("\nThe HTML report has {rest} more.\n"),
    };
    format!(
        "<details><summary>{}</summary>\n\n{}{}{}{rest}\n</details>\n",
        table.title,
        row(table.head.iter().map(|name| text(name))),
        row((0..table.head.len()).map(alignment)),
        String::from_iter(body),
    )
}

fn row(cells: impl IntoIterator<Item = String>) -> String {
    format!("| {} |\n", Vec::from_iter(cells).join(" | "))
}

fn sentence(sentence: &str) -> String {
    let piece = |(is_code, piece): (bool, &str)| {
        if is_code { format!("`{}`", piece.replace('\n', " ")) } else { text(piece) }
    };
    code_spans(sentence).into_iter().map(piece).collect()
}

/// Text that makes no markup, cell, link or mention.
fn text(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            '\n' => escaped.push(' '),
            // GitHub finds mentions and issues after it has read escapes. A word joiner parts them.
            '@' | '#' => escaped.extend(['\\', character, '\u{2060}']),
            '.' if !escaped.ends_with("www") => escaped.push('.'),
            '\\' | '`' | '*' | '_' | '[' | ']' | '<' | '>' | '|' | '~' | '&' | '$' | ':' | '.' => {
                escaped.extend(['\\', character]);
            }
            _ => escaped.push(character),
        }
    }
    escaped
}
