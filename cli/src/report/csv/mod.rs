//! Tables for a spreadsheet. Their columns do not depend on the result, and a cell is empty where
//! nothing was measured.

mod clients;
mod series;
mod summary;

use anyhow::Result;
use clap::ValueEnum;
use serde_json::Value;
use throng_model::RunResult;

use super::{Kind, Subject};
use crate::exit::invalid;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Sheet {
    /// A row for the run and for each group, phase and worker, or for each trial
    Summary,
    /// A row for each interval
    Timeseries,
    /// CPU and memory of each worker and of the broker, over time
    Usage,
    /// A row for each client, from the raw log
    Clients,
    /// An Experiment's means and confidence intervals
    Estimates,
}

/// Numbers, texts and nulls.
type Row = Vec<Value>;

impl Sheet {
    pub(super) fn render(self, subjects: &[Subject]) -> Result<String> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(["result", "name"].map(String::from).into_iter().chain(self.head()))?;
        // Runs of one test have one name, so each is known by its place among the arguments too.
        for (subject, number) in subjects.iter().zip(1_u64..) {
            let name = match &subject.result {
                Kind::Run(run) => &run.name,
                Kind::Experiment(experiment) => &experiment.name,
            };
            for row in self.rows(subject)? {
                let cells = [number.into(), name.as_str().into()].into_iter().chain(row);
                writer.write_record(cells.map(cell))?;
            }
        }
        Ok(String::from_utf8(writer.into_inner()?)?)
    }

    fn head(self) -> Vec<String> {
        let names = |list: &str| list.split(',').map(String::from).collect();
        match self {
            Self::Summary => summary::head(),
            Self::Timeseries => names(series::TRAFFIC_HEAD),
            Self::Usage => names(series::USAGE_HEAD),
            Self::Clients => names(clients::HEAD),
            Self::Estimates => names(summary::ESTIMATES_HEAD),
        }
    }

    fn rows(self, subject: &Subject) -> Result<Vec<Row>> {
        let wrong_kind = |kind: &str, name: &str, tables: &str| {
            Err(invalid(format!(
                "--table: {kind} `{name}` has no such table; choose from {tables}"
            )))
        };
        match (self, &subject.result) {
            (Self::Summary, Kind::Run(run)) => summary::of_run(run),
            (Self::Timeseries, Kind::Run(run)) => Ok(series::traffic(run)),
            (Self::Usage, Kind::Run(run)) => Ok(series::usage(run)),
            (Self::Clients, Kind::Run(run)) => of_clients(run, subject.raw_log.as_deref()),
            (Self::Summary, Kind::Experiment(experiment)) => summary::of_experiment(experiment),
            (Self::Estimates, Kind::Experiment(experiment)) => Ok(summary::estimates(experiment)),
            (_, Kind::Run(run)) => {
                wrong_kind("LoadTest", &run.name, "summary, timeseries, usage, clients")
            }
            (_, Kind::Experiment(it)) => wrong_kind("Experiment", &it.name, "summary, estimates"),
        }
    }
}

fn of_clients(run: &RunResult, raw_log: Option<&str>) -> Result<Vec<Row>> {
    clients::rows(run, raw_log).map_err(|why| invalid(format!("--table clients: {why}")))
}

/// A spreadsheet runs text that looks like a formula, unless it begins with an apostrophe.
fn cell(value: Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if looks_like_formula(&text) => format!("'{text}"),
        Value::String(text) => text,
        other => other.to_string(),
    }
}

fn looks_like_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_text_is_kept_from_being_a_formula() {
        let texts = ["=1+1", " @SUM(A1)", "-2", "\tx", "a=b"].map(|text| cell(text.into()));
        assert_eq!(texts, ["'=1+1", "' @SUM(A1)", "'-2", "'\tx", "a=b"]);
        assert_eq!([cell((-2.5).into()), cell(Value::Null)], ["-2.5", ""]);
    }
}
