//! For the tests of a session: all of what it reports, where a [`Stage`] notes only the gist.

use throng_model::Stamp;

use super::session::{Answer, Event, Message, Numbering, SentMessage};
use crate::base::checksum::Checksum;
use crate::base::error::ConnectionError;
use crate::fuzzing::stage::Stage;

/// Around the end of the head, and past the size of a frame or a block.
pub(super) const SIZES: [usize; 7] = [1, 255, 256, 257, 258, 4097, 20_000];

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Content {
    topic: Vec<u8>,
    head: Vec<u8>,
    tail: Checksum,
    size: usize,
}

impl Content {
    pub(super) fn of(topic: &str, payload: &[u8]) -> Self {
        let (head, rest) = payload.split_at(payload.len().min(Stamp::REACH));
        let tail = Checksum::default().extended(rest);
        Self { topic: topic.into(), head: head.into(), tail, size: payload.len() }
    }
}

#[derive(Default)]
pub(super) struct Heard {
    pub(super) contents: Vec<Content>,
    pub(super) numberings: Vec<Numbering>,
    /// The refusals, and then what ended the connection.
    pub(super) causes: Vec<ConnectionError>,
}

pub(super) fn noise(size: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(size as u64);
    (0..size).map(|_| rng.u8(..)).collect()
}

/// Gives what the session writes for it.
pub(super) fn publish(stage: &mut Stage, topic: &str, payload: &[u8]) -> Vec<u8> {
    stage.out.clear();
    let (first, rest) = payload.split_at(payload.len() / 3);
    let sent = SentMessage::default();
    let message = Message { topic, payload: [first, &[], rest], sent, resend: None };
    stage.session.publish(&message, stage.now, &mut stage.out).unwrap();
    [stage.out.bytes(), stage.out.secondary()].concat()
}

/// Offers `bytes` in reads of at most `read`.
pub(super) fn hear(stage: &mut Stage, bytes: &[u8], read: usize) -> Heard {
    let (mut heard, mut unread) = (Heard::default(), Vec::new());
    for piece in bytes.chunks(read) {
        unread.extend_from_slice(piece);
        let events = &mut |event: Event<'_>| match event {
            Event::Delivered(it) => {
                let (topic, head) = (it.topic.into(), it.head.into());
                heard.contents.push(Content { topic, head, tail: it.tail, size: it.size });
                heard.numberings.extend(it.numbering);
            }
            Event::Answered(_, Answer::Rejected(cause)) => heard.causes.push(cause),
            _ => {}
        };
        match stage.session.receive(&unread, stage.now, &mut stage.out, events) {
            Ok(used) => _ = unread.drain(..used),
            Err(cause) => {
                heard.causes.push(cause);
                break;
            }
        }
    }
    heard
}

/// The text, the remedy and the quote of the one thing that goes wrong on hearing `bytes`.
pub(super) fn cause(stage: &mut Stage, bytes: &[u8]) -> [String; 3] {
    let [cause] = &hear(stage, bytes, usize::MAX).causes[..] else { panic!("not one cause") };
    let (remedy, quote) = (cause.remedy.unwrap_or_default(), cause.quote.as_deref());
    [&cause.text, remedy, quote.unwrap_or_default()].map(String::from)
}
