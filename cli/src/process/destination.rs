//! Where a path that the user names leads, and how to write there.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::{Access, access};

use super::output::{duplicate, open_stream};
pub(crate) use super::replace::Content;
use super::replace::replace;

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

#[derive(Debug, PartialEq)]
pub(crate) enum Destination {
    /// A regular file, or the place for one, at the end of any symbolic links.
    File(PathBuf),
    /// A pipe, a device, or a descriptor that we were started with.
    Stream(PathBuf),
    Stdout,
    Stderr,
}

/// Replaces a file whole or not at all, or writes to a stream.
pub(crate) fn write(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    (Destination::of(path).write(&mut |out| out.write_all(bytes.as_ref())))
        .with_context(|| format!("cannot write {}", path.display()))
}

impl Destination {
    pub(crate) fn of(named: &Path) -> Self {
        let mut path = named.to_owned();
        for _ in 0..MOST_LINKS {
            match descriptor(&path) {
                Some(1) => return Self::Stdout,
                Some(2) => return Self::Stderr,
                Some(_) => return Self::Stream(path),
                None => {}
            }
            let Ok(target) = fs::read_link(&path) else { break };
            path.pop();
            path.push(target);
        }
        // The link to another process's pipe can be followed, but not read.
        match fs::metadata(named) {
            Ok(found) if !found.is_file() && !found.is_dir() => Self::Stream(named.to_owned()),
            _ => Self::File(path),
        }
    }

    /// Whether it can be written to now. Nothing is changed, and a pipe's reader notices nothing.
    pub(crate) fn check(&self) -> io::Result<()> {
        match self {
            Self::File(path) if path.symlink_metadata().is_err() => {
                File::create_new(path).and_then(|_| fs::remove_file(path))
            }
            Self::Stream(path) if fs::metadata(path)?.file_type().is_fifo() => {
                Ok(access(path, Access::WRITE_OK)?)
            }
            Self::File(path) | Self::Stream(path) => append_to(path).map(drop),
            Self::Stdout | Self::Stderr => Ok(()),
        }
    }

    pub(crate) fn write(&self, content: Content<'_>) -> io::Result<()> {
        let mut stream = match self {
            Self::File(path) => return replace(path, content),
            Self::Stream(path) => {
                let path = path.clone();
                open_stream(move || append_to(&path))?
            }
            Self::Stdout => open_stream(|| duplicate(io::stdout()))?,
            Self::Stderr => open_stream(|| duplicate(io::stderr()))?,
        };
        content(&mut *stream)
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).open(path)
}

/// The number of the open file that a path such as /dev/fd/3 stands for. Whoever opened that would
/// not see a new file of the same name.
fn descriptor(path: &Path) -> Option<u32> {
    let number = path.file_name()?.to_str()?.parse().ok()?;
    let folder = path.parent()?.canonicalize().ok()?;
    let is_ours = |ours: &str| Path::new(ours).canonicalize().is_ok_and(|ours| ours == folder);
    (is_ours("/dev/fd") || is_ours("/proc/self/fd")).then_some(number)
}

#[cfg(test)]
mod tests {
    use std::fs::Permissions;
    use std::io::Write;
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn a_write_that_fails_leaves_what_was_there_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let [old, new] = ["old", "new"].map(|name| folder.path().join(name));
        fs::write(&old, "whole").unwrap();
        let mut failing = |out: &mut (dyn Write + Send)| {
            out.write_all(b"half")?;
            Err(io::ErrorKind::StorageFull.into())
        };
        for path in [&old, &new] {
            Destination::of(path).check().unwrap();
            assert!(Destination::of(path).write(&mut failing).is_err());
        }
        assert_eq!(fs::read_to_string(&old).unwrap(), "whole");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }

    #[test]
    fn links_and_permissions_stay() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        let mode = |name: &str| fs::metadata(at(name)).unwrap().permissions().mode() & 0o777;
        fs::create_dir(at("runs")).unwrap();
        symlink("runs/last", at("latest")).unwrap();
        symlink("1", at("runs/last")).unwrap();
        write(&at("latest"), "first").unwrap();
        fs::write(at("ordinary"), "").unwrap();
        assert_eq!(mode("runs/1"), mode("ordinary"));

        fs::set_permissions(at("runs/1"), Permissions::from_mode(0o662)).unwrap();
        write(&at("latest"), "second").unwrap();
        assert_eq!((fs::read(at("runs/1")).unwrap(), mode("runs/1")), (b"second".to_vec(), 0o662));
        assert!(at("latest").is_symlink() && at("runs/last").is_symlink());
    }

    #[test]
    fn what_cannot_take_a_file_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        symlink("loop", at("loop")).unwrap();
        symlink("missing/file", at("dangling")).unwrap();
        let _socket = std::os::unix::net::UnixListener::bind(at("socket")).unwrap();
        for name in [".", "loop", "dangling", "socket", "missing/", "/dev/fd/99999"] {
            assert!(Destination::of(&at(name)).check().is_err(), "{name}");
            assert!(write(&at(name), "text").is_err(), "{name}");
        }
    }

    #[test]
    fn a_descriptor_is_written_to_and_never_replaced() {
        assert_eq!(Destination::of(Path::new("/dev/stdout")), Destination::Stdout);
        assert_eq!(Destination::of(Path::new("/dev/fd/2")), Destination::Stderr);
        assert_eq!(
            Destination::of(Path::new("/dev/null")),
            Destination::Stream("/dev/null".into())
        );
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(b"before, ").unwrap();
        write(Path::new(&format!("/dev/fd/{}", file.as_raw_fd())), "after").unwrap();
        assert_eq!(fs::read_to_string(file.path()).unwrap(), "before, after");
    }
}
