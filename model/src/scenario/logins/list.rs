//! A CSV file of credentials, however a spreadsheet or a script saved it.

use super::check_text;
use crate::base::units::{counted, format_count};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// A title may stand above the header, so this many rows are searched for it.
const HEADER_ROWS: usize = 10;
const WRITE_A_HEADER: &str = "add a header such as username,password,clientId";

/// Each column's name in errors, and what headers call it, in lower case and without punctuation.
const COLUMNS: [(&str, &[&str]); 3] = [
    ("client id", &["clientid", "deviceid", "client", "device", "id"]),
    ("user name", &["username", "user", "userid", "login", "name", "email"]),
    ("password", &["password", "pass", "passwd", "pwd", "pw", "secret", "token"]),
];
const PASSWORD: usize = 2;

/// The columns that a file has, each with a row for every client.
pub(super) struct List {
    pub(super) client_ids: Option<Vec<Box<str>>>,
    pub(super) usernames: Option<Vec<Box<str>>>,
    pub(super) passwords: Option<Vec<Box<str>>>,
}

struct Layout {
    delimiter: u8,
    /// Where in a row each of [`COLUMNS`] is.
    places: [Option<usize>; 3],
    header: Option<Row>,
}

/// A row that is not blank, without the empty cells at its end.
struct Row {
    line: usize,
    cells: Vec<String>,
    /// Where its text is in the file.
    span: std::ops::Range<usize>,
}

impl List {
    /// Reads the first `clients` rows.
    pub(super) fn parse(text: &str, clients: u64) -> Result<Self, String> {
        // Excel reads and writes the delimiter in a first line such as `sep=;`.
        let text =
            if text.starts_with("sep=") { text.trim_start_matches(|c| c != '\n') } else { text };
        let Layout { delimiter, places, header } = find_layout(text)?;
        let width = header.as_ref().map_or(2, |header| header.cells.len());
        // Files that were joined repeat their header.
        let is_data = |row: &Row| {
            header.as_ref().is_none_or(|header| row.line > header.line && row.cells != header.cells)
        };
        let mut columns = places.map(|place| place.map(|place| (place, Vec::new())));
        let mut found = 0;
        for row in rows(text, delimiter).filter(is_data).take(clients as usize) {
            let line = row.line;
            if row.cells.len() > width {
                let (cells, delimiter) = (row.cells.len(), char::from(delimiter));
                return Err(format!(
                    "line {line} has {cells} fields, not {width}; put quotes around one that holds {delimiter:?}"
                ));
            }
            for (column, entry) in columns.iter_mut().enumerate() {
                let Some((place, values)) = entry else { continue };
                let value = value(&row, *place, column == PASSWORD, text)
                    .map_err(|fault| format!("line {line}: the {} {fault}", COLUMNS[column].0))?;
                values.push(value.into());
            }
            found += 1;
        }
        if found < clients {
            let (rows, clients) = (counted(found, "row"), format_count(clients));
            return Err(format!("has {rows} for {clients} clients; add rows or lower the count"));
        }
        let [client_ids, usernames, passwords] = columns.map(|entry| Some(entry?.1));
        Ok(Self { client_ids, usernames, passwords })
    }
}

fn value<'a>(row: &'a Row, place: usize, is_password: bool, text: &str) -> Result<&'a str, String> {
    let cell = row.cells.get(place).map_or("", String::as_str);
    let is_quoted =
        || text[row.span.clone()].contains(&format!("\"{}\"", cell.replace('"', "\"\"")));
    if cell.contains(['\r', '\n']) {
        return Err("runs on to the next line; close its quote".into());
    }
    if cell.starts_with(' ') && cell.trim_start().starts_with('"') && !is_quoted() {
        return Err("has a space before its opening quote; remove the space".into());
    }
    // Spaces around a cell are padding, but within quotes they can be part of a password.
    let value = if is_password && cell != cell.trim() && is_quoted() { cell } else { cell.trim() };
    check_text(value).map(|()| value).map_err(|fault| format!("{fault}; mend or remove the line"))
}

fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    let mut reader = builder.from_reader(text.as_bytes());
    let mut record = csv::StringRecord::new();
    // The reader's own line numbers are off after blank lines and with CRLF.
    let (mut line, mut counted_to) = (1, 0);
    let line_break = if text.contains('\n') { '\n' } else { '\r' };
    let all = std::iter::from_fn(move || {
        let from = reader.position().byte() as usize;
        // Reading valid text from memory, with rows of any length, cannot fail.
        reader.read_record(&mut record).ok().filter(|&more| more)?;
        let end = reader.position().byte() as usize;
        let start = end - text[from..end].trim_start_matches(['\r', '\n']).len();
        line += text[counted_to..start].matches(line_break).count();
        counted_to = start;
        let mut cells: Vec<String> = record.iter().map(String::from).collect();
        while cells.pop_if(|cell| cell.trim().is_empty()).is_some() {}
        Some(Row { line, cells, span: start..end })
    });
    all.filter(|row| !row.cells.is_empty())
}

fn find_layout(text: &str) -> Result<Layout, String> {
    let with_header = DELIMITERS.into_iter().filter_map(|delimiter| {
        let mut opening = rows(text, delimiter).take(HEADER_ROWS).enumerate();
        opening.find_map(|(position, row)| {
            let places = header_places(&row.cells, position == 0)?;
            Some(Layout { delimiter, places, header: Some(row) })
        })
    });
    if let Some(layout) = with_header.max_by_key(|layout| layout.places.iter().flatten().count()) {
        return check_title(text, &layout).map(|()| layout);
    }
    let pairs = |delimiter| rows(text, delimiter).take_while(|row| row.cells.len() == 2).count();
    let mut ranked = DELIMITERS.map(|delimiter| (pairs(delimiter), delimiter));
    ranked.sort_unstable();
    match ranked {
        _ if text.trim().is_empty() => Err("is empty; write a row for each client".into()),
        [.., (0, _)] => Err(format!(
            "starts with neither a known header nor a user name and a password; {WRITE_A_HEADER}"
        )),
        [.., (second, _), (best, _)] if second == best => {
            Err(format!("can be split at more than one delimiter; {WRITE_A_HEADER}"))
        }
        [.., (_, delimiter)] if rows(text, delimiter).take(1).any(|row| names_a_column(&row)) => {
            Err(format!("its first line could be a header or a login; {WRITE_A_HEADER}"))
        }
        [.., (_, delimiter)] => {
            Ok(Layout { delimiter, places: [None, Some(0), Some(1)], header: None })
        }
    }
}

fn plain(cell: &str) -> String {
    cell.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")
}

fn names_a_column(row: &Row) -> bool {
    let is_known = |name: &str| COLUMNS.iter().any(|(_, known)| known.contains(&name));
    row.cells.iter().any(|cell| is_known(&plain(cell)))
}

/// Where the columns are, if these cells are a header.
fn header_places(cells: &[String], is_first: bool) -> Option<[Option<usize>; 3]> {
    let names: Vec<String> = cells.iter().map(|cell| plain(cell)).collect();
    let mut places = COLUMNS.map(|(_, known)| {
        known.iter().find_map(|known| names.iter().position(|name| name == known))
    });
    // Beside a user name, a bare `id` is more often a database's row number.
    if places[1].is_some() {
        places[0] = places[0].filter(|&place| names[place] != "id");
    }
    // One known word among others proves nothing: `admin,password` may be a user and a password.
    let known = places.iter().flatten().count();
    let names_ids = names.iter().any(|name| name == "clientid" || name == "deviceid");
    (known > 1 || is_first && (known == cells.len() || names_ids)).then_some(places)
}

/// What stands above a header is skipped, so it must not be rows of a file that has none.
fn check_title(text: &str, layout: &Layout) -> Result<(), String> {
    let Some(header) = &layout.header else { return Ok(()) };
    let mut above =
        rows(text, layout.delimiter).take_while(|row| row.line < header.line).peekable();
    if above.peek().is_some() && above.all(|row| row.cells.len() == header.cells.len()) {
        return Err(format!(
            "line {} looks like a header, and the lines above it like rows; put the header first",
            header.line
        ));
    }
    Ok(())
}
