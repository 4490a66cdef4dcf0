//! `throng report`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, ValueEnum};

use crate::input::cluster::{Location, resource};
use crate::input::{LoadedResult, files};
use crate::process::exit::{Exit, invalid};
use crate::process::{destination, output};
use crate::report::{CsvTable, Format};

#[derive(Args)]
pub(crate) struct ReportArgs {
    /// Result files, - for standard input, or loadtest/NAME or experiment/NAME on a cluster
    #[arg(value_name = "RESULT", required = true)]
    results: Vec<PathBuf>,
    /// What to write [default: by the ending of --output, or else text]
    #[arg(long)]
    format: Option<FormatName>,
    /// Write to this file, in place of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// For csv: which table [default: summary]
    #[arg(long)]
    table: Option<CsvTable>,
    /// For svg: which chart, such as latency or cdf
    #[arg(long, value_name = "NAME")]
    chart: Option<String>,
    /// For --table clients of a result file: the run's raw log
    #[arg(long, value_name = "FILE")]
    raw_log: Option<PathBuf>,
    /// The resources' namespace [default: the context's]
    #[arg(long, short)]
    namespace: Option<String>,
    /// The kubeconfig's context [default: the current one]
    #[arg(long)]
    context: Option<String>,
    /// An earlier run, by its number in status.history [default: the latest]
    #[arg(long, value_name = "N")]
    run: Option<i64>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum FormatName {
    Text,
    /// One page that needs no network
    Html,
    Json,
    Csv,
    /// JUnit XML, for pipelines
    Junit,
    /// For pull requests
    Markdown,
    /// An HdrHistogram log
    Hdr,
    /// One chart
    Svg,
}

/// Succeeds whatever the verdict, so that a pipeline goes on to publish the report of a failure.
pub(crate) fn report(args: &ReportArgs) -> Result<Exit> {
    let format = args.format()?;
    let mut inputs = args.results.iter().chain(&args.raw_log);
    if let Some(input) = inputs.find(|&it| files::is_same_file(Some(it), args.output.as_deref())) {
        return Err(invalid(format!("--output would replace {}; change it", input.display())));
    }
    let location = Location {
        namespace: args.namespace.clone(),
        context: args.context.clone(),
        run: args.run,
    };
    let mut results = Vec::new();
    for source in &args.results {
        let mut loaded = LoadedResult::load(source, &location, format.needs_raw_log())?;
        if let Some(path) = &args.raw_log {
            loaded.read_raw_log(path)?;
        }
        results.push(loaded);
    }
    let text = format.render(&results)?;
    match &args.output {
        Some(path) => destination::write(path, text)?,
        None => output::print(&text)?,
    }
    Ok(Exit::Success)
}

impl FormatName {
    fn of_file(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "htm" => Some(Self::Html),
            "xml" => Some(Self::Junit),
            "md" => Some(Self::Markdown),
            "hlog" => Some(Self::Hdr),
            other => Self::from_str(other, false).ok(),
        }
    }
}

impl ReportArgs {
    /// What is asked for. A flag that would do nothing is an error.
    fn format(&self) -> Result<Format> {
        let output = self.output.as_deref();
        if self.format.is_none()
            && output.and_then(Path::extension).is_some_and(|it| it.eq_ignore_ascii_case("pdf"))
        {
            return Err(invalid(
                "--output: for a PDF, write an .html file and print it from a browser",
            ));
        }
        let format =
            self.format.or(output.and_then(FormatName::of_file)).unwrap_or(FormatName::Text);
        let reads_cluster = self.results.iter().any(|result| resource(result).is_some());
        let (in_cluster, for_clients) =
            ("loadtest/NAME or experiment/NAME", self.table == Some(CsvTable::Clients));
        let flags = [
            ("--table", self.table.is_some(), format == FormatName::Csv, "--format csv"),
            ("--chart", self.chart.is_some(), format == FormatName::Svg, "--format svg"),
            (
                "--raw-log",
                self.raw_log.is_some(),
                for_clients && !reads_cluster,
                "--table clients of a file",
            ),
            ("--namespace", self.namespace.is_some(), reads_cluster, in_cluster),
            ("--context", self.context.is_some(), reads_cluster, in_cluster),
            ("--run", self.run.is_some(), reads_cluster, in_cluster),
        ];
        if let Some((flag, _, _, with)) =
            flags.iter().find(|&&(_, given, applies, _)| given && !applies)
        {
            return Err(invalid(format!("{flag} goes only with {with}; add that, or remove it")));
        }
        if self.results.len() > 1 && (format == FormatName::Hdr || for_clients) {
            return Err(invalid(
                "--format hdr and --table clients take one result; run it for each",
            ));
        }
        Ok(match format {
            FormatName::Text => Format::Text,
            FormatName::Html => Format::Html,
            FormatName::Json => Format::Json,
            FormatName::Csv => Format::Csv(self.table.unwrap_or(CsvTable::Summary)),
            FormatName::Junit => Format::Junit,
            FormatName::Markdown => Format::Markdown,
            FormatName::Hdr => Format::Hdr,
            FormatName::Svg => Format::Svg(self.chart.clone()),
        })
    }
}
