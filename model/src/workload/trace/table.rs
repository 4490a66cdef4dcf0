//! Finds the times and sizes in a CSV file as people save it.

use super::numbers::parse_size;
use super::times;
use super::times::Moment;
use crate::base::problem::nearest;
use crate::spec::TraceSpec;

const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];
const SIZE_WORDS: [&str; 6] = ["size", "bytes", "length", "len", "payload", "größe"];
const TIME_WORDS: [&str; 7] = ["timestamp", "datetime", "time", "ts", "zeit", "seconds", "date"];
const MULTIPLES: [&str; 11] =
    ["k", "m", "g", "ki", "mi", "gi", "kilo", "mega", "giga", "kibi", "mebi"];
/// A file's shape shows in its first rows.
const SAMPLE_ROWS: usize = 200;

struct Row {
    line: u64,
    cells: Vec<String>,
}

/// Where the values are. A date may have a column of its own.
struct Columns {
    date: Option<usize>,
    time: usize,
    size: usize,
}

/// Each row's time, in microseconds from any origin, and its size.
pub(super) fn read(text: &str, spec: &TraceSpec) -> Result<Vec<(i64, usize)>, String> {
    let delimiter = delimiter(text);
    let rows: Vec<Row> = rows(text, delimiter).collect();
    let first = rows
        .iter()
        .position(is_data)
        .ok_or("has no row with a time and a size; write rows such as `2026-01-31 12:00:00,256`")?;
    // A row that is half right is a faulty one, and not a title to pass over.
    let heading_row = rows[..first].iter().rposition(|row| filled(row) > 1 && values(row) == 0);
    let half_right = rows[..first].iter().position(|row| row.cells.len() > 1 && values(row) > 0);
    let header = heading_row.map(|position| &rows[position]);
    let body = &rows[heading_row.map(|position| position + 1).or(half_right).unwrap_or(first)..];
    let columns = columns(header, &rows[first], spec)?;
    let (mut moments, mut sizes) = (Vec::new(), Vec::new());
    // Files that were joined repeat their headings.
    for row in body.iter().filter(|row| header.is_none_or(|header| header.cells != row.cells)) {
        let line = row.line;
        if last_filled(row) > last_filled(header.unwrap_or(&rows[first])) {
            let hint =
                if delimiter == b',' { "quote numbers that hold a comma" } else { "mend it" };
            return Err(format!("line {line} has more columns than the first; {hint}"));
        }
        let cell = |column: usize| row.cells.get(column).map_or("", String::as_str);
        let time = columns.date.map_or_else(
            || cell(columns.time).to_owned(),
            |date| format!("{} {}", cell(date), cell(columns.time)),
        );
        let moment: Moment = times::parse(&time).ok_or_else(|| {
            format!(
                "line {line}: `{}` is not a time; write 2026-01-31 12:00:00, or seconds",
                shortened(&time)
            )
        })?;
        moments.push((line, moment));
        let size = cell(columns.size);
        sizes.push(
            parse_size(size)
                .map_err(|cause| format!("line {line}: `{}` {cause}", shortened(size)))?,
        );
    }
    let heading =
        header.and_then(|header| header.cells.get(columns.time)).map(|heading| words(heading));
    let times = times::resolve(&moments, &heading.unwrap_or_default(), delimiter != b',', spec)?;
    Ok(times.into_iter().zip(sizes).collect())
}

fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    // The reader's own line numbers leave out blank lines.
    let (mut counted, mut line) = (0, 1);
    let rows = reader.into_records().flatten().map(move |record| {
        let from = record.position().map_or(counted, |position| position.byte() as usize);
        let start =
            from + text.as_bytes()[from..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
        let passed = &text[counted..start];
        line += (passed.matches(['\n', '\r']).count() - passed.matches("\r\n").count()) as u64;
        counted = start;
        let tidy = |cell: &str| cell.trim().trim_matches(['"', '\'', '\u{1A}']).trim().to_owned();
        Row { line, cells: record.iter().map(tidy).collect() }
    });
    rows.filter(|row| filled(row) > 0 && !(row.cells[0].starts_with('#') && values(row) == 0))
}

/// The one that makes the most rows look like data. On a tie a comma is the likelier decimal mark.
fn delimiter(text: &str) -> u8 {
    let fit = |&delimiter: &u8| rows(text, delimiter).take(SAMPLE_ROWS).filter(is_data).count();
    DELIMITERS.into_iter().rev().max_by_key(fit).unwrap_or(b',')
}

fn is_data(row: &Row) -> bool {
    values(row) >= 2
}

fn values(row: &Row) -> usize {
    let is_value = |cell: &&String| times::parse(cell).is_some() || parse_size(cell).is_ok();
    row.cells.iter().filter(is_value).count()
}

fn filled(row: &Row) -> usize {
    row.cells.iter().filter(|cell| !cell.is_empty()).count()
}

fn last_filled(row: &Row) -> Option<usize> {
    row.cells.iter().rposition(|cell| !cell.is_empty())
}

/// The words of a heading, such as `payloadSize` or `Time (ms)`, in lower case.
fn words(heading: &str) -> Vec<String> {
    let mut spaced = String::new();
    for (before, c) in " ".chars().chain(heading.chars()).zip(heading.chars()) {
        spaced.extend((before.is_lowercase() && c.is_uppercase()).then_some(' '));
        spaced.push(if c.is_alphanumeric() { c } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

fn columns(header: Option<&Row>, first: &Row, spec: &TraceSpec) -> Result<Columns, String> {
    let headings = header.map_or(&[][..], |header| &header.cells);
    let saying = |word: &&str| {
        headings.iter().position(|heading| words(heading).iter().any(|own| own == word))
    };
    let find = |named: &Option<String>, known: &[&str]| match named {
        None => Ok(known.iter().find_map(saying)),
        Some(name) => headings
            .iter()
            .position(|heading| heading.eq_ignore_ascii_case(name))
            .map(Some)
            .ok_or_else(|| match nearest(name, headings.iter().map(String::as_str)) {
                Some(guess) => {
                    format!("has no column `{name}`; did you mean `{}`?", shortened(guess))
                }
                None => format!("has no headings, so no column `{name}`; add a row of them"),
            }),
    };
    let (time, size) =
        (find(&spec.time_column, &TIME_WORDS)?, find(&spec.size_column, &SIZE_WORDS)?);
    let used: Vec<usize> =
        (0..first.cells.len()).filter(|&column| !first.cells[column].is_empty()).collect();
    let (time, size) = match (time, size, used.as_slice()) {
        (Some(time), Some(size), _) if time != size => (time, size),
        (Some(time), None, &[a, b]) => (time, if time == a { b } else { a }),
        (None, Some(size), &[a, b]) => (if size == a { b } else { a }, size),
        (None, None, &[a, b]) => (a, b),
        _ => return Err("it is unclear which columns hold the times and sizes; head them `time` and `size`, or set timeColumn and sizeColumn".into()),
    };
    if let Some(heading) = headings.get(size).filter(|heading| names_other_unit(heading)) {
        return Err(format!("column `{}` is not in bytes; convert it", shortened(heading)));
    }
    let is_clock = first
        .cells
        .get(time)
        .and_then(|cell| times::parse(cell))
        .is_some_and(|moment| moment.is_time_of_day());
    let date =
        ["date", "datum", "day"].iter().find_map(saying).filter(|&date| is_clock && date != time);
    Ok(Columns { date, time, size })
}

/// `kB` is one word only in lower case, and `sizeKB` is two only as it is written.
fn names_other_unit(heading: &str) -> bool {
    let mut all = words(heading).into_iter().chain(words(&heading.to_lowercase()));
    all.any(|word| {
        let word = word.strip_suffix('s').unwrap_or(&word);
        let mut multiple = ["byte", "bit", "b"].iter().filter_map(|unit| word.strip_suffix(unit));
        word == "bit" || multiple.any(|prefix| MULTIPLES.contains(&prefix))
    })
}

fn shortened(text: &str) -> String {
    text.chars().take(40).collect()
}
