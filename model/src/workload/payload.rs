//! What a message holds.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::filler::Filler;
use super::publication::Fleet;
use super::schedule::trace_start;
use super::trace::Trace;
use crate::address::template::Placeholder;
use crate::base::rng::RngStream;
use crate::base::stamp::{MessageId, Stamp};
use crate::base::units::{MILLISECOND, Micros};

const JSON_OPENING: &str = "{\"id\":\"";
const JSON_FILLER_OPENING: &str = ",\"data\":\"";
/// `{"id":"STAMP"}`
const SMALLEST_STAMPED_JSON: usize = JSON_OPENING.len() + Stamp::TEXT_SIZE + 2;
/// The most characters that a number in a template takes.
const WIDEST_NUMBER: usize = 32;

#[derive(Debug, Clone)]
pub struct Payload {
    content: Content,
    /// What the size can be.
    sizes: RangeInclusive<usize>,
    stamped: bool,
    filler: Filler,
}

#[derive(Debug, Clone)]
pub(crate) enum Content {
    Binary(Sizes),
    Json(Sizes),
    Template(Vec<Piece>),
    Bytes(Arc<[u8]>),
}

#[derive(Debug, Clone)]
pub(crate) enum Sizes {
    /// Each range, with the share of all weight that it and those before it have.
    Weighted(Vec<(RangeInclusive<usize>, f64)>),
    Trace(Arc<Trace>),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Piece {
    Text(String),
    Index(Placeholder),
    Sequence,
    Time,
    Stamp,
}

impl Content {
    /// Braces around anything but a known name stay, so that JSON can be written as it is.
    pub(crate) fn template(text: &str) -> Result<Self, String> {
        let mut pieces = Vec::new();
        let mut unread = 0;
        for (open, _) in text.match_indices('{') {
            // Every name is short, so there is no need to look far for its end.
            let Some(length) = text[open..].bytes().take(64).position(|byte| byte == b'}') else {
                continue;
            };
            let piece = match &text[open + 1..open + length] {
                "sequence" => Piece::Sequence,
                "time" => Piece::Time,
                "stamp" => Piece::Stamp,
                inside => match Placeholder::parse(inside, 'i') {
                    Some(placeholder) => Piece::Index(placeholder),
                    None => continue,
                },
            };
            pieces.extend([Piece::Text(text[unread..open].to_owned()), piece]);
            unread = open + length + 1;
        }
        pieces.push(Piece::Text(text[unread..].to_owned()));
        let through_stamp =
            pieces.iter().position(|piece| *piece == Piece::Stamp).map_or(0, |at| at + 1);
        if *lengths(&pieces[..through_stamp]).end() > Stamp::REACH {
            return Err(format!(
                "{{stamp}} must end within the first {} bytes; move it forward",
                Stamp::REACH
            ));
        }
        Ok(Self::Template(pieces))
    }
}

fn lengths(pieces: &[Piece]) -> RangeInclusive<usize> {
    pieces.iter().fold(0..=0, |sum, piece| {
        let (least, most) = match piece {
            Piece::Text(text) => (text.len(), text.len()),
            Piece::Stamp => (Stamp::TEXT_SIZE, Stamp::TEXT_SIZE),
            Piece::Index(_) | Piece::Sequence | Piece::Time => (1, WIDEST_NUMBER),
        };
        sum.start() + least..=sum.end() + most
    })
}

fn middle(sizes: &RangeInclusive<usize>) -> f64 {
    (sizes.start() + sizes.end()) as f64 / 2.0
}

impl Sizes {
    fn range(&self) -> RangeInclusive<usize> {
        match self {
            Self::Weighted(entries) => {
                let least = entries.iter().map(|(range, _)| *range.start()).min().unwrap_or(0);
                least..=entries.iter().map(|(range, _)| *range.end()).max().unwrap_or(0)
            }
            Self::Trace(trace) => trace.sizes(),
        }
    }

    fn mean(&self) -> f64 {
        match self {
            Self::Weighted(entries) => {
                let before = std::iter::once(0.0).chain(entries.iter().map(|&(_, share)| share));
                let parts = entries.iter().zip(before);
                parts.map(|((range, share), before)| middle(range) * (share - before)).sum()
            }
            Self::Trace(trace) => trace.mean_size(),
        }
    }

    fn draw(&self, fleet: &Fleet, id: MessageId, offset: Micros) -> usize {
        let rng = || fleet.rng(RngStream::Size, id);
        match self {
            Self::Trace(trace) => trace.size(trace_start(trace, fleet, id), offset, &mut rng()),
            Self::Weighted(entries) => match entries.as_slice() {
                [(only, _)] if only.start() == only.end() => *only.start(),
                _ => {
                    let mut rng = rng();
                    let drawn = rng.unit();
                    let position = entries.partition_point(|&(_, share)| share < drawn);
                    let (range, _) = &entries[position.min(entries.len() - 1)];
                    range.start() + rng.below((range.end() - range.start() + 1) as u64) as usize
                }
            },
        }
    }
}

impl Payload {
    pub(crate) fn new(content: Content) -> Self {
        let sizes = match &content {
            Content::Binary(sizes) | Content::Json(sizes) => sizes.range(),
            Content::Template(pieces) => lengths(pieces),
            Content::Bytes(bytes) => bytes.len()..=bytes.len(),
        };
        // A stream is stamped throughout or not at all, or its numbers would have gaps.
        let stamped = match &content {
            Content::Binary(_) => *sizes.start() >= Stamp::SIZE,
            Content::Json(_) => *sizes.start() >= SMALLEST_STAMPED_JSON,
            Content::Template(pieces) => pieces.contains(&Piece::Stamp),
            Content::Bytes(_) => false,
        };
        Self { content, sizes, stamped, filler: Filler::default() }
    }

    pub fn sizes(&self) -> &RangeInclusive<usize> {
        &self.sizes
    }

    pub(crate) fn mean_size(&self) -> f64 {
        match &self.content {
            Content::Binary(sizes) | Content::Json(sizes) => sizes.mean(),
            Content::Template(_) | Content::Bytes(_) => middle(&self.sizes),
        }
    }

    /// What every message holds, if they are all the same.
    #[doc(hidden)]
    pub fn constant(&self) -> Option<&[u8]> {
        match &self.content {
            Content::Bytes(bytes) => Some(bytes),
            Content::Template(pieces) => match pieces.as_slice() {
                [Piece::Text(text)] => Some(text.as_bytes()),
                _ => None,
            },
            Content::Binary(_) | Content::Json(_) => None,
        }
    }

    pub fn is_stamped(&self) -> bool {
        self.stamped
    }

    pub fn is_text(&self) -> bool {
        matches!(self.content, Content::Json(_) | Content::Template(_))
    }

    /// Noise, so that compression cannot flatter a broker. Call it before the run: it takes time.
    pub fn filler(&self) -> &[u8] {
        match self.content {
            Content::Binary(_) => self.filler.bytes(*self.sizes.end()),
            Content::Json(_) => self.filler.letters(*self.sizes.end()),
            Content::Template(_) | Content::Bytes(_) => &[],
        }
    }

    pub(super) fn compose<'a>(
        &'a self,
        fleet: &Fleet,
        stamp: Stamp,
        offset: Micros,
        scratch: &'a mut Vec<u8>,
    ) -> [&'a [u8]; 3] {
        self.compose_sized(fleet, stamp, |sizes| sizes.draw(fleet, stamp.id, offset), scratch)
    }

    /// A trace's size goes by a due time that the stamp does not give exactly, so `size` stands in
    /// for it. The filler depends on the size, which shows a cut all the same.
    pub(super) fn recompose<'a>(
        &'a self,
        fleet: &Fleet,
        stamp: Stamp,
        size: usize,
        scratch: &'a mut Vec<u8>,
    ) -> [&'a [u8]; 3] {
        let size = |sizes: &Sizes| match sizes {
            Sizes::Trace(_) => size.clamp(*self.sizes.start(), *self.sizes.end()),
            Sizes::Weighted(_) => sizes.draw(fleet, stamp.id, 0),
        };
        self.compose_sized(fleet, stamp, size, scratch)
    }

    fn compose_sized<'a>(
        &'a self,
        fleet: &Fleet,
        stamp: Stamp,
        size: impl FnOnce(&Sizes) -> usize,
        scratch: &'a mut Vec<u8>,
    ) -> [&'a [u8]; 3] {
        scratch.clear();
        let (filled, closing): (&[u8], &str) = match &self.content {
            Content::Bytes(bytes) => (bytes, ""),
            Content::Binary(sizes) => {
                if self.stamped {
                    scratch.extend_from_slice(&stamp.to_bytes());
                }
                (Filler::piece(self.filler(), stamp, size(sizes) - scratch.len()), "")
            }
            Content::Json(sizes) => {
                let size = size(sizes);
                let closing = as_text(scratch, |text| self.open_json(stamp, size, text));
                (Filler::piece(self.filler(), stamp, size - scratch.len() - closing.len()), closing)
            }
            Content::Template(pieces) => {
                as_text(scratch, |text| fill(pieces, fleet.index(stamp.id), stamp, text));
                (&[], "")
            }
        };
        [scratch, filled, closing.as_bytes()]
    }

    /// Writes what comes before the filler, and gives what comes after it.
    fn open_json(&self, stamp: Stamp, size: usize, text: &mut String) -> &'static str {
        let filler_opening = if self.stamped {
            text.push_str(JSON_OPENING);
            stamp.write_text(text);
            text.push('"');
            JSON_FILLER_OPENING
        } else {
            text.push('{');
            &JSON_FILLER_OPENING[1..]
        };
        if size >= text.len() + filler_opening.len() + 2 {
            text.push_str(filler_opening);
            return "\"}";
        }
        text.extend(std::iter::repeat_n(' ', size - text.len() - 1));
        "}"
    }
}

/// Lends the empty `scratch` out as a string, keeping its allocation.
fn as_text<T>(scratch: &mut Vec<u8>, write: impl FnOnce(&mut String) -> T) -> T {
    let mut text = String::from_utf8(std::mem::take(scratch)).unwrap_or_default();
    let written = write(&mut text);
    *scratch = text.into_bytes();
    written
}

fn fill(pieces: &[Piece], index: u64, stamp: Stamp, text: &mut String) {
    for piece in pieces {
        match piece {
            Piece::Text(literal) => text.push_str(literal),
            Piece::Index(placeholder) => placeholder.write(placeholder.value(index), text),
            Piece::Sequence => Placeholder::PLAIN.write(stamp.id.sequence.into(), text),
            Piece::Time => Placeholder::PLAIN.write(stamp.time / MILLISECOND, text),
            Piece::Stamp => stamp.write_text(text),
        }
    }
}
