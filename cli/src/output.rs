//! Writing to the terminal. A reader that has gone away, as `head` does, is no error.

use std::io::{self, ErrorKind, Write};
use std::path::Path;

/// Writes a command's product to standard output.
pub(crate) fn print(text: &str) -> io::Result<()> {
    match writeln!(io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}

/// Tells the user something on standard error.
pub(crate) fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// Lays rows out in columns: the first to the left, the others to the right.
pub(crate) fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        let cells = row.iter().enumerate().map(|(column, cell)| match column {
            0 => format!("{cell:<0$}", width(column)),
            _ => format!("{cell:>0$}", width(column) + 2),
        });
        cells.collect::<String>() + "\n"
    };
    rows.iter().map(line).collect()
}

/// Whether two paths lead to one file, which need not exist yet.
pub(crate) fn is_one_file(one: Option<&Path>, other: Option<&Path>) -> bool {
    let resolve = |path: &Path| {
        let path = std::path::absolute(path).ok()?;
        let in_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        path.canonicalize().ok().or_else(in_folder)
    };
    one.and_then(resolve).is_some_and(|one| Some(one) == other.and_then(resolve))
}
