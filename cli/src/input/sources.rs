//! Reads a spec's sources on this machine.

use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use throng_model::spec::{Need, Source};
use throng_model::{Inputs, Problems};

use super::files::read_bounded;

/// Every worker gets a copy of each source.
const MAX_SOURCE_SIZE: u64 = 64 << 20;

/// `folder` is the one that the test's file is in.
pub(super) fn read<'a>(
    needs: impl Iterator<Item = Need<'a>>,
    folder: &Path,
) -> Result<Inputs, Problems> {
    let (mut inputs, mut problems) = (Inputs::default(), Problems::default());
    for Need { path, source, .. } in needs {
        match read_source(source, folder) {
            Ok(content) => inputs.insert(path, content),
            Err(message) => problems.add(path, message),
        }
    }
    if problems.is_empty() { Ok(inputs) } else { Err(problems) }
}

fn read_source(source: &Source, folder: &Path) -> Result<Vec<u8>, String> {
    match (&source.file, &source.env) {
        (Some(file), _) => {
            let path = folder.join(file);
            let opened =
                std::fs::File::open(&path).map_err(|error| format!("cannot be opened: {error}"));
            opened
                .and_then(|file| read_bounded(file, MAX_SOURCE_SIZE))
                .map_err(|error| format!("{} {error}", path.display()))
        }
        (None, Some(name)) => std::env::var_os(name).map(OsStringExt::into_vec).ok_or_else(|| {
            if name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
                format!("the environment variable {name} is not set; export it")
            } else {
                // It may be the secret itself, written where its variable's name belongs.
                "`env` takes the name of an environment variable, and not its value".into()
            }
        }),
        (None, None) => {
            Err("names nothing that can be read on this machine; add `file` or `env`".into())
        }
    }
}
