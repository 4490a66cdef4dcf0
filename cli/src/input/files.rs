//! Files that the user names, read within a limit on their size.

use std::io::Read;
use std::path::Path;

/// More than an API server would store.
const MAX_FILE_SIZE: u64 = 4 << 20;

/// A test or a scenario. `-` is standard input.
pub(crate) fn read(path: &Path) -> Result<Vec<u8>, String> {
    if path == Path::new("-") {
        return read_bounded(std::io::stdin(), MAX_FILE_SIZE);
    }
    let file = std::fs::File::open(path).map_err(|error| format!("cannot be opened: {error}"))?;
    read_bounded(file, MAX_FILE_SIZE)
}

pub(super) fn read_bounded(source: impl Read, limit: u64) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let size = source.take(limit + 1).read_to_end(&mut bytes);
    if size.map_err(|error| format!("cannot be read: {error}"))? as u64 > limit {
        return Err(format!("is larger than {} MiB; check the path", limit >> 20));
    }
    Ok(bytes)
}

/// Whether two paths lead to one file, which need not exist yet.
pub(crate) fn is_same_file(one: Option<&Path>, other: Option<&Path>) -> bool {
    let resolve = |path: &Path| {
        let path = std::path::absolute(path).ok()?;
        let in_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        path.canonicalize().ok().or_else(in_folder)
    };
    one.and_then(resolve).is_some_and(|one| Some(one) == other.and_then(resolve))
}
