//! Turns results into text, a page, a chart, or a file for a pipeline.
//!
//! `run` and `experiment` make a `Document` of a result, and `format` hands it to a writer.

mod build;
pub(crate) mod chart;
mod csv;
mod distributions;
pub(crate) mod document;
mod escape;
mod experiment;
mod format;
mod hdr;
pub(crate) mod html;
mod junit;
mod markdown;
pub(crate) mod numbers;
mod overview;
mod run;
pub(crate) mod terminal;
mod text;

#[cfg(test)]
mod tests;

pub(crate) use build::document;
pub(crate) use format::Format;
pub(crate) use run::tiles;

pub(crate) use self::csv::CsvTable;
