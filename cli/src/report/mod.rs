//! `throng report`: turns results into a page, a chart, or a file for a pipeline.

mod args;
pub(crate) mod chart;
mod csv;
mod distributions;
pub(crate) mod document;
mod experiment;
pub(crate) mod figures;
mod hdr;
pub(crate) mod html;
mod junit;
mod markdown;
mod overview;
mod run;
mod subject;
mod text;

use std::fs;

use anyhow::{Context, Result};
pub(crate) use args::ReportArgs;
pub(crate) use run::tiles;
pub(crate) use subject::{Kind, Place, Subject};

pub(crate) use self::csv::Sheet;
use crate::exit::{Exit, invalid};
use crate::output;

/// What can be made of results.
pub(crate) enum Product {
    Text,
    Html,
    Json,
    Csv(Sheet),
    Junit,
    Markdown,
    Hdr,
    /// A chart, by its name.
    Svg(Option<String>),
}

/// Succeeds whatever the verdict, so that a pipeline goes on to publish the report of a failure.
pub(crate) fn report(args: &ReportArgs) -> Result<Exit> {
    let product = args.product()?;
    let mut inputs = args.results.iter().chain(&args.raw_log);
    if let Some(input) = inputs.find(|&it| output::is_one_file(Some(it), args.output.as_deref())) {
        return Err(invalid(format!("--output would replace {}; change it", input.display())));
    }
    let place =
        Place { namespace: args.namespace.clone(), context: args.context.clone(), run: args.run };
    let mut subjects = Vec::new();
    for source in &args.results {
        let mut subject = Subject::load(source, &place, product.needs_raw_log())?;
        if let Some(path) = &args.raw_log {
            subject.read_raw_log(path)?;
        }
        subjects.push(subject);
    }
    let text = product.render(&subjects)?;
    match &args.output {
        Some(path) => {
            fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))?;
        }
        None => output::print(&text)?,
    }
    Ok(Exit::Success)
}

impl Product {
    pub(crate) fn needs_raw_log(&self) -> bool {
        matches!(self, Self::Csv(Sheet::Clients))
    }

    pub(crate) fn render(&self, subjects: &[Subject]) -> Result<String> {
        let documents = || subjects.iter().map(Subject::document).collect::<Result<Vec<_>>>();
        let text = match self {
            Self::Text => text::render(subjects)?,
            Self::Html => html::render(&documents()?, overview::section(subjects))?,
            Self::Json => json(subjects),
            Self::Csv(sheet) => sheet.render(subjects)?,
            Self::Junit => junit::render(&documents()?),
            Self::Markdown => markdown::render(&documents()?),
            Self::Hdr => subjects.iter().map(hdr::render).collect(),
            Self::Svg(name) => svg(subjects, name.as_deref())?,
        };
        Ok(text.trim_end().to_owned() + "\n")
    }
}

fn json(subjects: &[Subject]) -> String {
    let texts: Vec<&str> = subjects.iter().map(|subject| subject.json.trim()).collect();
    match texts.as_slice() {
        [one] => (*one).to_owned(),
        several => format!("[\n{}\n]", several.join(",\n")),
    }
}

/// Several results have only the charts that lay their runs over each other.
fn svg(subjects: &[Subject], name: Option<&str>) -> Result<String> {
    let sections = match subjects {
        [one] => one.document()?.sections,
        several => Vec::from_iter(overview::section(several)),
    };
    let charts = || sections.iter().flat_map(document::Section::charts);
    if let Some(chart) = charts().find(|chart| Some(chart.name.as_str()) == name) {
        return chart.svg_file();
    }
    let names: Vec<&str> = charts().map(|chart| chart.name.as_str()).collect();
    Err(invalid(match (name, names.join(", ")) {
        _ if names.is_empty() => {
            "there is nothing to chart; --format text shows what there is".into()
        }
        (Some(name), names) => format!("there is no chart `{name}`; choose from {names}"),
        (None, names) => format!("--format svg needs --chart; choose from {names}"),
    }))
}
