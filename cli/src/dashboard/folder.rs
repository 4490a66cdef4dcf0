//! The results in a folder. `NAME.json` is a run, and `NAME.csv` beside it is its raw log.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::Result;
use async_trait::async_trait;
use tokio::sync::Mutex;
use tokio::task::block_in_place;

use super::store::{Entry, Listing, RunStore};
use crate::input::{AnyResult, LoadedResult};
use crate::process::exit::invalid;

/// A file's size and time, which tell whether it has to be read again.
type Version = (u64, Option<SystemTime>);
type Seen = BTreeMap<String, (Version, Result<Entry, String>)>;

pub(crate) struct Folder {
    path: PathBuf,
    seen: Mutex<Seen>,
}

impl Folder {
    pub(crate) fn new(path: PathBuf) -> Result<Self> {
        fs::read_dir(&path).map_err(|error| {
            invalid(format!("{}: {error}; name a folder of result files", path.display()))
        })?;
        Ok(Self { path, seen: Mutex::default() })
    }

    fn file(&self, stem: &str, ending: &str) -> PathBuf {
        self.path.join(format!("{stem}.{ending}"))
    }

    fn scan(&self, mut before: Seen) -> std::io::Result<Seen> {
        let files = fs::read_dir(&self.path)?.flatten().filter_map(|file| {
            let name = file.file_name().into_string().ok()?;
            let stem = name.strip_suffix(".json").filter(|_| !name.starts_with('.'))?.to_owned();
            let metadata = fs::metadata(file.path()).ok().filter(fs::Metadata::is_file)?;
            let version = (metadata.len(), metadata.modified().ok());
            let known = before.remove(&stem).filter(|(earlier, _)| *earlier == version);
            let seen = known.unwrap_or_else(|| (version, entry(&stem, &file.path())));
            Some((stem, seen))
        });
        Ok(files.collect())
    }
}

fn entry(stem: &str, path: &Path) -> Result<Entry, String> {
    let loaded = LoadedResult::read(path).map_err(|error| error.to_string())?;
    let found = Entry {
        id: vec![stem.into()],
        place: format!("{stem}.json"),
        has_result: true,
        ..Entry::default()
    };
    Ok(match loaded.result {
        AnyResult::Run(run) => Entry {
            kind: "LoadTest",
            name: run.name,
            verdict: Some(run.verdict),
            finished_at: Some(run.finished_at),
            summary: Some(run.summary),
            has_raw_log: run.raw_log.is_some(),
            ..found
        },
        AnyResult::Experiment(experiment) => Entry {
            kind: "Experiment",
            name: experiment.name,
            verdict: Some(experiment.verdict),
            ..found
        },
    })
}

#[async_trait]
impl RunStore for Folder {
    fn title(&self) -> String {
        format!("folder {}", self.path.display())
    }

    async fn listing(&self) -> Listing {
        let (mut seen, mut listing) = (self.seen.lock().await, Listing::default());
        match block_in_place(|| self.scan(std::mem::take(&mut seen))) {
            Ok(now) => *seen = now,
            Err(error) => listing.problems.push(format!("{}: {error}", self.path.display())),
        }
        for (stem, (_, entry)) in seen.iter() {
            match entry.clone() {
                Ok(entry) => {
                    let has_raw_log = entry.has_raw_log && self.file(stem, "csv").is_file();
                    listing.entries.push(Entry { has_raw_log, ..entry });
                }
                Err(problem) => listing.problems.push(problem),
            }
        }
        listing
    }

    async fn open(&self, id: &[String], with_raw_log: bool) -> Result<LoadedResult> {
        block_in_place(|| {
            let mut loaded = LoadedResult::read(&self.file(&id.concat(), "json"))?;
            if with_raw_log {
                loaded.read_raw_log(&self.file(&id.concat(), "csv"))?;
            }
            Ok(loaded)
        })
    }
}
