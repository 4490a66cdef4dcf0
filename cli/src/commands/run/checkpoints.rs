//! Keeps an Experiment's finished trials on disk, for the case that the process is killed.

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::spare::{write_new, write_spare};
use crate::process::destination::Destination;
use crate::process::output;

pub(super) struct Checkpoints {
    /// Where they go: the output if that is a file that takes them, or else a spare.
    path: Option<PathBuf>,
    is_first: bool,
    /// A copy of what the output held before.
    earlier: Option<PathBuf>,
    spares: Vec<PathBuf>,
}

impl Checkpoints {
    pub(super) fn new(output: Option<&Path>) -> Self {
        let path = match output.map(Destination::of) {
            Some(Destination::File(path)) => Some(path),
            _ => None,
        };
        Self { path, is_first: true, earlier: None, spares: Vec::new() }
    }

    /// A failure does not stop the experiment, whose result may yet find a place.
    pub(super) fn save(&mut self, json: &str) {
        if let Some(path) = self.path.clone() {
            let Err(error) = self.save_to(&path, json) else { return };
            output::warn([format!("cannot write {}: {error}", path.display())]);
        }
        match write_spare("trials", "json", &mut |out| out.write_all(json.as_bytes())) {
            Ok(path) => {
                output::note(&format!("Until the end, the trials are kept in {}.", path.display()));
                self.spares.push(path.clone());
                (self.path, self.is_first) = (Some(path), false);
            }
            Err(error) => output::warn([format!("the trials so far cannot be kept: {error}")]),
        }
    }

    fn save_to(&mut self, path: &Path, json: &str) -> io::Result<()> {
        if self.is_first {
            self.earlier = copy_aside(path)?;
            self.is_first = false;
            if let Some(copy) = &self.earlier {
                let (path, copy) = (path.display(), copy.display());
                output::note(&format!("Until the end, what {path} held is kept in {copy}."));
            }
        }
        Destination::File(path.to_owned()).write(&mut |out| out.write_all(json.as_bytes()))
    }

    /// For when the result itself is safe.
    pub(super) fn remove_spares(&self) {
        self.spares.iter().for_each(|path| _ = fs::remove_file(path));
    }

    /// For when the result has taken its place.
    pub(super) fn remove_earlier(&self) {
        self.earlier.iter().for_each(|path| _ = fs::remove_file(path));
    }
}

/// An earlier result may be complete, which this one may never be.
fn copy_aside(path: &Path) -> io::Result<Option<PathBuf>> {
    let Some(found) = fs::metadata(path).ok().filter(|found| found.len() > 0) else {
        return Ok(None);
    };
    let (bytes, mode) = (fs::read(path)?, (found.mode() & 0o777) | 0o600);
    write_new(&path.with_extension("earlier"), "json", mode, &mut |out| out.write_all(&bytes))
        .map(Some)
}
