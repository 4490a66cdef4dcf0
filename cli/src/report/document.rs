//! What a report says, whatever it is about and whichever format it is written in.

use throng_model::Verdict;

use super::chart::Chart;

/// Stands for a figure that was not measured.
pub(crate) const ABSENT: &str = "–";

pub(crate) struct Document {
    pub(crate) kind: &'static str,
    pub(crate) name: String,
    pub(crate) verdict: Verdict,
    pub(super) reasons: Vec<String>,
    pub(super) started_at: Option<String>,
    pub(super) seconds: Option<f64>,
    /// Labels and values, under the title.
    pub(super) facts: Vec<(&'static str, String)>,
    pub(super) thresholds: Vec<Threshold>,
    pub(super) parts: Vec<Part>,
    pub(super) tiles: Vec<Tile>,
    pub(super) sections: Vec<Section>,
}

pub(super) struct Threshold {
    pub(super) text: String,
    pub(super) outcome: Outcome,
    pub(super) measured: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Met,
    Missed,
    NotJudged,
}

/// Something with a verdict of its own, which counts towards the whole.
pub(super) struct Part {
    pub(super) name: String,
    pub(super) verdict: Verdict,
    pub(super) reasons: Vec<String>,
}

/// A headline figure.
pub(crate) struct Tile {
    pub(crate) label: &'static str,
    pub(crate) value: Option<String>,
    pub(super) detail: String,
    pub(super) is_bad: bool,
}

pub(super) struct Section {
    pub(super) title: &'static str,
    pub(super) blocks: Vec<Block>,
}

pub(super) enum Block {
    Chart(Chart),
    Table(Table),
    Note(String),
    Code(String),
}

pub(super) struct Table {
    pub(super) title: String,
    pub(super) head: Vec<String>,
    /// How many columns, from the left, hold text. The others hold figures.
    pub(super) text_columns: usize,
    pub(super) rows: Vec<Vec<Option<String>>>,
    /// Whether it can stand beside a chart.
    pub(super) is_narrow: bool,
}

pub(super) type Column<'a, T> = (&'a str, &'a dyn Fn(&T) -> Option<String>);

impl Outcome {
    pub(super) fn word(self) -> &'static str {
        match self {
            Self::Met => "Met",
            Self::Missed => "Missed",
            Self::NotJudged => "Not judged",
        }
    }
}

impl Document {
    pub(super) fn tables(&self) -> impl Iterator<Item = &Table> {
        self.sections.iter().flat_map(|section| &section.blocks).filter_map(|block| match block {
            Block::Table(table) => Some(table),
            _ => None,
        })
    }
}

impl Section {
    pub(super) fn new(
        title: &'static str,
        blocks: impl IntoIterator<Item = Option<Block>>,
    ) -> Self {
        Self { title, blocks: blocks.into_iter().flatten().collect() }
    }

    pub(super) fn charts(&self) -> impl Iterator<Item = &Chart> {
        self.blocks.iter().filter_map(|block| match block {
            Block::Chart(chart) => Some(chart),
            _ => None,
        })
    }
}

impl Table {
    /// A row for each item. A column in which nothing was measured is left out.
    pub(super) fn of<T>(
        title: &str,
        items: &[T],
        text: &[Column<'_, T>],
        figures: &[Column<'_, T>],
    ) -> Self {
        let is_filled = |(_, cell): &&Column<'_, T>| items.iter().any(|item| cell(item).is_some());
        let columns: Vec<_> = text.iter().chain(figures.iter().filter(is_filled)).collect();
        let row = |item| columns.iter().map(|(_, cell)| cell(item)).collect();
        Self {
            title: title.into(),
            head: columns.iter().map(|&&(name, _)| name.into()).collect(),
            text_columns: text.len(),
            rows: items.iter().map(row).collect(),
            is_narrow: false,
        }
    }

    pub(super) fn narrow(self) -> Self {
        Self { is_narrow: true, ..self }
    }

    pub(super) fn block(self) -> Option<Block> {
        (!self.rows.is_empty() && self.head.len() > 1).then_some(Block::Table(self))
    }
}

/// A sentence in pieces, each with whether it stood between backticks.
pub(super) fn code_spans(sentence: &str) -> Vec<(bool, &str)> {
    let pieces: Vec<_> = [false, true].into_iter().cycle().zip(sentence.split('`')).collect();
    let is_plain = pieces.len() % 2 == 0 || pieces.contains(&(true, ""));
    if is_plain { vec![(false, sentence)] } else { pieces }
}
