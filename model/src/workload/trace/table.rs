//! Finds the times and sizes in a CSV file as people save it.

use super::numbers::parse_size;
use super::times;
use super::times::Moment;
use crate::base::spelling::suggestion;
use crate::spec::TraceSpec;

const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];
const SIZE_WORDS: [&str; 6] = ["size", "bytes", "length", "len", "payload", "größe"];
const TIME_WORDS: [&str; 7] = ["timestamp", "datetime", "time", "ts", "zeit", "seconds", "date"];
const UNIT_WORDS: [&str; 9] = ["in", "s", "sec", "seconds", "ms", "us", "µs", "ns", "utc"];
const OTHER_UNITS: [&str; 5] = ["b", "byte", "bytes", "min", "h"];
const MULTIPLES: [&str; 11] =
    ["k", "m", "g", "ki", "mi", "gi", "kilo", "mega", "giga", "kibi", "mebi"];
const UNCLEAR_TIMES: &str =
    "it is unclear which column holds the times; head it `time`, or set timeColumn";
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
    size: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    Times,
    TimesAndSizes,
}

/// Each row's time, in microseconds from any origin, and its size.
pub(super) fn read(
    text: &str,
    spec: &TraceSpec,
    wanted: Wanted,
) -> Result<Vec<(i64, usize)>, String> {
    let (delimiter, least) = layout(text, spec, wanted);
    let mut rows: Vec<Row> = rows(text, delimiter).collect();
    join_units(&mut rows);
    let first = rows.iter().position(|row| values(row) >= least).ok_or(match wanted {
        Wanted::Times => "has no row with a time; write rows such as `2026-01-31 12:00:00`",
        Wanted::TimesAndSizes => "has no row with a time and a size; write rows such as `2026-01-31 12:00:00,256`, or for times alone give `payload` a size",
    })?;
    let (above, is_one_column) = (&rows[..first], filled(&rows[first]) == 1);
    let heading_row =
        above.iter().rposition(|row| filled(row) > 1 && values(row) == 0).or_else(|| {
            let last = || first.checked_sub(1);
            above
                .iter()
                .rposition(|row| heads_times(row, spec))
                .or_else(last)
                .filter(|_| is_one_column)
        });
    // A row that is half right is a faulty one, and not a title to pass over.
    let half_right = above.iter().position(|row| row.cells.len() > 1 && values(row) > 0);
    let header = heading_row.map(|position| &rows[position]);
    let body = &rows[heading_row.map(|position| position + 1).or(half_right).unwrap_or(first)..];
    let columns = columns(header, &rows[first], spec, wanted)?;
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
        let size = columns.size.map_or("0", cell);
        sizes.push(
            parse_size(size)
                .map_err(|cause| format!("line {line}: `{}` {cause}", shortened(size)))?,
        );
    }
    let heading =
        header.and_then(|header| header.cells.get(columns.time)).map(|heading| words(heading));
    // One column has no delimiter to tell what a comma is for.
    let comma_is_decimal = delimiter != b',' && !is_one_column;
    let times = times::resolve(&moments, &heading.unwrap_or_default(), comma_is_decimal, spec)?;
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

/// The delimiter, and how many values show that a row is one of data.
fn layout(text: &str, spec: &TraceSpec, wanted: Wanted) -> (u8, usize) {
    let (delimiter, fitting) = best_delimiter(text, 2);
    if wanted == Wanted::TimesAndSizes {
        return (delimiter, 2);
    }
    // Below a lone heading of times, the comma of `0,5` is a decimal mark.
    let above = rows(text, delimiter).take(SAMPLE_ROWS).take_while(|row| values(row) == 0).last();
    if delimiter == b',' && above.is_some_and(|row| row.cells.len() == 1 && heads_times(&row, spec))
    {
        return (b'\t', 1);
    }
    let (other, with_a_value) = best_delimiter(text, 1);
    // A few rows with a second number, as in a column of remarks, do not make the others faulty.
    if 2 * fitting > with_a_value { (delimiter, 2) } else { (other, 1) }
}

/// The one that gives the most rows `least` values, and how many. On a tie a comma is the likelier
/// decimal mark.
fn best_delimiter(text: &str, least: usize) -> (u8, usize) {
    let fit = |delimiter: u8| {
        (
            delimiter,
            rows(text, delimiter).take(SAMPLE_ROWS).filter(|row| values(row) >= least).count(),
        )
    };
    DELIMITERS.into_iter().rev().map(fit).max_by_key(|&(_, rows)| rows).unwrap_or((b',', 0))
}

/// Loggers put a row of units below the headings. Each then reads `Time (ms)`.
fn join_units(rows: &mut Vec<Row>) {
    let Some(first) = rows.iter().position(|row| values(row) > 0) else { return };
    let width = filled(&rows[first]);
    let [.., headings, units] = &mut rows[..first] else { return };
    let is_unit = |cell: &String| match &words(&cell.to_lowercase())[..] {
        [word] => {
            [&UNIT_WORDS[..], &OTHER_UNITS].concat().contains(&word.as_str())
                || names_other_unit(cell)
        }
        _ => false,
    };
    let names_times = |row: &Row| {
        row.cells
            .iter()
            .flat_map(|cell| words(cell))
            .any(|word| word != "seconds" && TIME_WORDS.contains(&word.as_str()))
    };
    if names_times(headings)
        && !names_times(units)
        && filled(headings) >= width.max(filled(units))
        && (units.cells.iter().any(is_unit)
            || units.cells.iter().all(|cell| words(cell).is_empty()))
    {
        for (heading, unit) in
            headings.cells.iter_mut().zip(&units.cells).filter(|(_, unit)| !unit.is_empty())
        {
            *heading = format!("{heading} ({unit})");
        }
        rows.remove(first - 1);
    }
}

/// Whether a heading is `name`, with or without a unit.
fn is_named(heading: &str, name: &str) -> bool {
    heading.eq_ignore_ascii_case(name)
        || heading.rsplit_once(" (").is_some_and(|(bare, _)| bare.eq_ignore_ascii_case(name))
}

/// Whether it is the heading of the times, with any unit, and not a title that speaks of them.
fn heads_times(row: &Row, spec: &TraceSpec) -> bool {
    row.cells.iter().any(|cell| match (&spec.time_column, &words(cell)[..]) {
        (Some(name), _) => is_named(cell, name),
        (None, [first, units @ ..]) => {
            TIME_WORDS.contains(&first.as_str())
                && units.iter().all(|unit| UNIT_WORDS.contains(&unit.as_str()))
        }
        (None, []) => false,
    })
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

fn columns(
    header: Option<&Row>,
    first: &Row,
    spec: &TraceSpec,
    wanted: Wanted,
) -> Result<Columns, String> {
    let headings = header.map_or(&[][..], |header| &header.cells);
    let saying = |word: &&str| {
        headings.iter().position(|heading| words(heading).iter().any(|own| own == word))
    };
    let find = |field: &str, named: &Option<String>, known: &[&str]| match named {
        None => Ok(known.iter().find_map(saying)),
        Some(name) => column_named(headings, name)
            .map(Some)
            .map_err(|remedy| format!("has no column `{name}` for {field}; {remedy}")),
    };
    let time = find("timeColumn", &spec.time_column, &TIME_WORDS)?;
    let size = find("sizeColumn", &spec.size_column, &SIZE_WORDS)?;
    let used: Vec<usize> =
        (0..first.cells.len()).filter(|&column| !first.cells[column].is_empty()).collect();
    let moment = |column: usize| first.cells.get(column).and_then(|cell| times::parse(cell));
    let (time, size) = match wanted {
        Wanted::TimesAndSizes => {
            time_and_size(time, size, &used).map(|(time, size)| (time, Some(size)))?
        }
        Wanted::Times => {
            let others = used.iter().copied().filter(|&column| Some(column) != size);
            let candidates: Vec<_> =
                others.filter_map(|column| Some((column, moment(column)?))).collect();
            (time.or_else(|| likeliest_time(&candidates, used.len())).ok_or(UNCLEAR_TIMES)?, None)
        }
    };
    if let Some(heading) =
        size.and_then(|size| headings.get(size)).filter(|it| names_other_unit(it))
    {
        return Err(format!("column `{}` is not in bytes; convert it", shortened(heading)));
    }
    let is_clock = |&column: &usize| moment(column).is_some_and(Moment::is_time_of_day);
    let is_day = |&column: &usize| {
        matches!(moment(column), Some(Moment::Clock { .. })) && !first.cells[column].contains(':')
    };
    // A date and the time of day beside it are one time, whatever their headings.
    if is_day(&time) && is_clock(&(time + 1)) && spec.time_column.is_none() {
        return Ok(Columns { date: Some(time), time: time + 1, size });
    }
    let date = ["date", "datum", "day"].iter().find_map(saying).filter(|&date| date != time);
    let date = date.or_else(|| time.checked_sub(1).filter(is_day)).filter(|_| is_clock(&time));
    Ok(Columns { date, time, size })
}

/// The error is the remedy.
fn column_named(headings: &[String], name: &str) -> Result<usize, String> {
    let exact = headings.iter().position(|heading| heading.eq_ignore_ascii_case(name));
    exact.or_else(|| headings.iter().position(|heading| is_named(heading, name))).ok_or_else(|| {
        let known: Vec<String> =
            headings.iter().filter(|it| !it.is_empty()).map(|it| shortened(it)).collect();
        if known.is_empty() {
            return "add a row of headings".into();
        }
        suggestion(name, known.iter().map(String::as_str))
    })
}

/// From the columns that headings or settings have given, and those that are in use.
fn time_and_size(
    time: Option<usize>,
    size: Option<usize>,
    used: &[usize],
) -> Result<(usize, usize), &'static str> {
    match (time, size, used) {
        (Some(time), Some(size), _) if time != size => Ok((time, size)),
        (Some(time), None, &[a, b]) => Ok((time, if time == a { b } else { a })),
        (None, Some(size), &[a, b]) => Ok((if size == a { b } else { a }, size)),
        (None, None, &[a, b]) => Ok((a, b)),
        (Some(_), None, _) => Err(
            "it is unclear which column holds the sizes; set sizeColumn or, if none does, give `payload` a size",
        ),
        (None, Some(_), _) => Err(UNCLEAR_TIMES),
        _ => Err(
            "it is unclear which columns hold the times and sizes; head them `time` and `size`, or set timeColumn and sizeColumn",
        ),
    }
}

/// Among columns that read as times and that no heading speaks for, in a file of `width` columns.
fn likeliest_time(candidates: &[(usize, Moment)], width: usize) -> Option<usize> {
    let clocks: Vec<_> =
        candidates.iter().filter(|(_, it)| matches!(it, Moment::Clock { .. })).collect();
    match (&clocks[..], candidates) {
        ([(only, _)], _) | ([], [(only, _)]) => Some(*only),
        ([(day, _), (clock, time)], _) if *clock == day + 1 && time.is_time_of_day() => Some(*day),
        // As where the second holds sizes.
        ([], [(first, _), _]) if width == 2 => Some(*first),
        _ => None,
    }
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
