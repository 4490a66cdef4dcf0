//! Files of our own naming, for what cannot go where it was asked.

use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::process::destination::{Content, Destination};

/// Writes a new file in the current folder, or else in the temporary one, and gives its path.
pub(super) fn write_spare(kind: &str, ending: &str, content: Content<'_>) -> io::Result<PathBuf> {
    let stem = format!("throng-{kind}-{}", jiff::Timestamp::now().strftime("%Y%m%d-%H%M%S"));
    (std::env::current_dir())
        .and_then(|folder| write_new(&folder.join(&stem), ending, 0o666, content))
        // Others can look into that folder.
        .or_else(|_| write_new(&std::env::temp_dir().join(&stem), ending, 0o600, content))
}

/// Writes STEM.ENDING, or if that is taken STEM-2.ENDING, and so on.
pub(super) fn write_new(
    stem: &Path,
    ending: &str,
    mode: u32,
    content: Content<'_>,
) -> io::Result<PathBuf> {
    let mut number = 1;
    let path = loop {
        let mut name = stem.as_os_str().to_owned();
        name.push(if number == 1 { format!(".{ending}") } else { format!("-{number}.{ending}") });
        match OpenOptions::new().write(true).create_new(true).mode(mode).open(&name) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => number += 1,
            created => break created.map(|_| PathBuf::from(name))?,
        }
    };
    let written = Destination::File(path.clone()).write(content);
    written.inspect_err(|_| _ = fs::remove_file(&path)).map(|()| path)
}
