//! Replaces a regular file whole or not at all.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use super::leftovers::{Leftover, Noted};
use super::signals::survive_file_size_limit;

/// Writes what a file is to hold. It may be asked more than once.
pub(crate) type Content<'a> = &'a mut dyn FnMut(&mut (dyn Write + Send)) -> io::Result<()>;

/// `path` is no symbolic link.
pub(super) fn replace(path: &Path, content: Content<'_>) -> io::Result<()> {
    survive_file_size_limit();
    // Renaming asks only the folder, and would replace a file that is read-only.
    let old = match OpenOptions::new().write(true).open(path) {
        Ok(old) => old,
        Err(error) if error.kind() == ErrorKind::NotFound => return swap(path, None, content),
        Err(error) => return Err(error),
    };
    match swap(path, Some(&old.metadata()?), content) {
        Err(error) if is_fixed_in_place(&error) => overwrite(path, &old, content),
        outcome => outcome,
    }
}

/// Its folder is not ours to change, or the file is mounted by itself, as in a container.
fn is_fixed_in_place(error: &io::Error) -> bool {
    use ErrorKind::{PermissionDenied, ReadOnlyFilesystem, ResourceBusy};
    matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem | ResourceBusy)
}

fn swap(path: &Path, old: Option<&Metadata>, content: Content<'_>) -> io::Result<()> {
    let mut draft = Draft::beside(path, if old.is_some() { 0o600 } else { 0o666 })?;
    content(&mut draft.file)?;
    if let Some(old) = old {
        // Only root can give a file away, and some file systems have neither owners nor modes.
        let _ = fchown(&draft.file, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(&draft.file, None, Some(old.gid())));
        let _ = draft.file.set_permissions(old.permissions());
    }
    // A full disk may show only now.
    draft.file.sync_all()?;
    fs::rename(&draft.path, path)
}

/// The old content fits into the room that it had, so it can be put back.
fn overwrite(path: &Path, file: &File, content: Content<'_>) -> io::Result<()> {
    let (old, mut new) = (fs::read(path), Vec::new());
    content(&mut new)?;
    let written = (file.write_all_at(&new, 0).and_then(|()| file.sync_all()))
        .and_then(|()| file.set_len(new.len() as u64));
    if let (Err(_), Ok(old)) = (&written, old) {
        let _ = file.set_len(old.len() as u64).and(file.write_all_at(&old, 0));
    }
    written
}

/// A hidden file, which is removed unless it has been renamed.
struct Draft {
    file: File,
    path: PathBuf,
    _noted: Noted,
}

impl Draft {
    fn beside(path: &Path, mode: u32) -> io::Result<Self> {
        // Processes in different containers can have the same id.
        let unique = format!("{}-{}", std::process::id(), jiff::Timestamp::now().as_nanosecond());
        let path = path.with_file_name(format!(".throng-{unique}.tmp"));
        let noted = Leftover::File(path.clone()).note();
        let file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&path)?;
        Ok(Self { file, path, _noted: noted })
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_fixed_in_place_gets_all_of_the_new_content_or_none() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("result.json");
        fs::write(&path, "the old content").unwrap();
        let file = OpenOptions::new().write(true).open(&path).unwrap();
        let mut failing = |out: &mut (dyn Write + Send)| {
            out.write_all(b"half")?;
            Err(ErrorKind::StorageFull.into())
        };
        assert!(overwrite(&path, &file, &mut failing).is_err());
        assert_eq!(fs::read_to_string(&path).unwrap(), "the old content");
        overwrite(&path, &file, &mut |out| out.write_all(b"new")).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "new");
    }
}
