//! The arguments of `throng report`. The doc comments are what `--help` shows.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, ValueEnum};

use super::Product;
use super::csv::Sheet;
use super::subject::resource;
use crate::exit::invalid;

#[derive(Args)]
pub(crate) struct ReportArgs {
    /// Result files, - for standard input, or loadtest/NAME or experiment/NAME on a cluster
    #[arg(value_name = "RESULT", required = true)]
    pub(super) results: Vec<PathBuf>,
    /// What to write [default: by the ending of --output, or else text]
    #[arg(long)]
    format: Option<Format>,
    /// Write to this file, in place of standard output
    #[arg(long, short, value_name = "FILE")]
    pub(super) output: Option<PathBuf>,
    /// For csv: which table [default: summary]
    #[arg(long)]
    table: Option<Sheet>,
    /// For svg: which chart, such as latency or cdf
    #[arg(long, value_name = "NAME")]
    chart: Option<String>,
    /// For --table clients of a result file: the run's raw log
    #[arg(long, value_name = "FILE")]
    pub(super) raw_log: Option<PathBuf>,
    /// The resources' namespace [default: the context's]
    #[arg(long, short)]
    pub(super) namespace: Option<String>,
    /// The kubeconfig's context [default: the current one]
    #[arg(long)]
    pub(super) context: Option<String>,
    /// An earlier run, by its number in status.history [default: the latest]
    #[arg(long, value_name = "N")]
    pub(super) run: Option<i64>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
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

impl Format {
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
    pub(super) fn product(&self) -> Result<Product> {
        let output = self.output.as_deref();
        if self.format.is_none()
            && output.and_then(Path::extension).is_some_and(|it| it.eq_ignore_ascii_case("pdf"))
        {
            return Err(invalid(
                "--output: for a PDF, write an .html file and print it from a browser",
            ));
        }
        let format = self.format.or(output.and_then(Format::of_file)).unwrap_or(Format::Text);
        let reads_cluster = self.results.iter().any(|result| resource(result).is_some());
        let (in_cluster, for_clients) =
            ("loadtest/NAME or experiment/NAME", self.table == Some(Sheet::Clients));
        let flags = [
            ("--table", self.table.is_some(), format == Format::Csv, "--format csv"),
            ("--chart", self.chart.is_some(), format == Format::Svg, "--format svg"),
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
        if self.results.len() > 1 && (format == Format::Hdr || for_clients) {
            return Err(invalid(
                "--format hdr and --table clients take one result; run it for each",
            ));
        }
        Ok(match format {
            Format::Text => Product::Text,
            Format::Html => Product::Html,
            Format::Json => Product::Json,
            Format::Csv => Product::Csv(self.table.unwrap_or(Sheet::Summary)),
            Format::Junit => Product::Junit,
            Format::Markdown => Product::Markdown,
            Format::Hdr => Product::Hdr,
            Format::Svg => Product::Svg(self.chart.clone()),
        })
    }
}
