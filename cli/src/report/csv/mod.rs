//! Tables for a spreadsheet. Their columns do not depend on the result, and a cell is empty where
//! nothing was measured.

mod clients;
mod row;
mod series;
mod summary;

use anyhow::Result;
use clap::ValueEnum;
use row::{Row, cell};
use throng_model::RunResult;

use crate::input::{AnyResult, LoadedResult};
use crate::process::exit::invalid;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum CsvTable {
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

impl CsvTable {
    pub(super) fn render(self, results: &[LoadedResult]) -> Result<String> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(["result", "name"].map(String::from).into_iter().chain(self.head()))?;
        // Runs of one test have one name, so each is known by its place among the arguments too.
        for (loaded, number) in results.iter().zip(1_u64..) {
            let name = match &loaded.result {
                AnyResult::Run(run) => &run.name,
                AnyResult::Experiment(experiment) => &experiment.name,
            };
            for row in self.rows(loaded)? {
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

    fn rows(self, loaded: &LoadedResult) -> Result<Vec<Row>> {
        let wrong_kind = |kind: &str, name: &str, tables: &str| {
            Err(invalid(format!(
                "--table: {kind} `{name}` has no such table; choose from {tables}"
            )))
        };
        match (self, &loaded.result) {
            (Self::Summary, AnyResult::Run(run)) => summary::of_run(run),
            (Self::Timeseries, AnyResult::Run(run)) => Ok(series::traffic(run)),
            (Self::Usage, AnyResult::Run(run)) => Ok(series::usage(run)),
            (Self::Clients, AnyResult::Run(run)) => of_clients(run, loaded.raw_log.as_deref()),
            (Self::Summary, AnyResult::Experiment(experiment)) => {
                summary::of_experiment(experiment)
            }
            (Self::Estimates, AnyResult::Experiment(experiment)) => {
                Ok(summary::estimates(experiment))
            }
            (_, AnyResult::Run(run)) => {
                wrong_kind("LoadTest", &run.name, "summary, timeseries, usage, clients")
            }
            (_, AnyResult::Experiment(it)) => {
                wrong_kind("Experiment", &it.name, "summary, estimates")
            }
        }
    }
}

fn of_clients(run: &RunResult, raw_log: Option<&str>) -> Result<Vec<Row>> {
    clients::rows(run, raw_log).map_err(|why| invalid(format!("--table clients: {why}")))
}
