//! ZMTP 3's greeting, commands and messages, with the NULL mechanism.

use crate::protocol::reassembly::Reassembly;

const GREETING: usize = 64;
const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;
/// So much is kept of a command or a topic, which holds the longest topic and its end.
const KEPT: usize = 1 << 16;

/// Ends a topic, so that the prefix `a/1` does not also match `a/10`.
pub(super) const TOPIC_END: u8 = 0;

pub(super) enum Incoming {
    /// The mechanism is padded with NUL bytes.
    Greeting {
        minor: u8,
        mechanism: Vec<u8>,
    },
    /// That of a version before 3.
    OldGreeting,
    Command(Vec<u8>),
    Message(Reassembly),
}

pub(super) struct Malformed;

#[derive(Default)]
pub(super) struct Reader {
    greeted: bool,
    /// It exists only while something has come in part.
    partial: Option<Box<Partial>>,
}

#[derive(Default)]
struct Partial {
    /// The flags of the frame under way, and how much of it is still to come.
    frame: Option<(u8, u64)>,
    past_first_frame: bool,
    /// Its topic is the first frame, which is all of a command.
    message: Reassembly,
}

impl Reader {
    pub(super) fn is_greeted(&self) -> bool {
        self.greeted
    }

    /// Takes from `input` until something is complete, or more must come.
    pub(super) fn next(&mut self, input: &mut &[u8]) -> Result<Option<Incoming>, Malformed> {
        if !self.greeted {
            return self.greeting(input);
        }
        loop {
            let under_way = self.partial.as_mut().and_then(|partial| partial.frame.take());
            let Some((flags, size)) = under_way.or_else(|| header(input)) else { return Ok(None) };
            let partial = self.partial.get_or_insert_default();
            let is_command = flags & COMMAND != 0;
            if flags > 7 || (is_command && (flags & MORE != 0 || partial.past_first_frame)) {
                return Err(Malformed);
            }
            let (piece, rest) = input.split_at(size.min(input.len() as u64) as usize);
            *input = rest;
            if partial.past_first_frame {
                partial.message.add(piece);
            } else {
                let topic = &mut partial.message.topic;
                topic.extend_from_slice(&piece[..piece.len().min(KEPT - topic.len())]);
            }
            if size > piece.len() as u64 {
                partial.frame = Some((flags, size - piece.len() as u64));
                return Ok(None);
            }
            partial.past_first_frame = true;
            if flags & MORE == 0 {
                let mut message = self.partial.take().unwrap_or_default().message;
                if is_command {
                    return Ok(Some(Incoming::Command(message.topic)));
                }
                message.topic.pop_if(|last| *last == TOPIC_END);
                return Ok(Some(Incoming::Message(message)));
            }
        }
    }

    fn greeting(&mut self, input: &mut &[u8]) -> Result<Option<Incoming>, Malformed> {
        let is = |at: usize, fits: fn(u8) -> bool| input.get(at).is_none_or(|&byte| fits(byte));
        if !(is(0, |byte| byte == 0xFF) && is(9, |byte| byte & 1 == 1)) {
            return Err(Malformed);
        }
        if !is(10, |major| major >= 3) {
            return Ok(Some(Incoming::OldGreeting));
        }
        let Some((greeting, rest)) = input.split_at_checked(GREETING) else { return Ok(None) };
        (*input, self.greeted) = (rest, true);
        let minor = if greeting[10] > 3 { 1 } else { greeting[11] };
        Ok(Some(Incoming::Greeting { minor, mechanism: greeting[12..32].into() }))
    }
}

fn header(input: &mut &[u8]) -> Option<(u8, u64)> {
    let (&flags, rest) = input.split_first()?;
    let (size, rest) = match flags & LONG {
        0 => rest.split_first().map(|(&size, rest)| (size.into(), rest))?,
        _ => rest.split_first_chunk().map(|(&size, rest)| (u64::from_be_bytes(size), rest))?,
    };
    *input = rest;
    Some((flags, size))
}

/// Splits off a name that its length leads.
pub(super) fn split_name(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (&length, rest) = bytes.split_first()?;
    rest.split_at_checked(length.into())
}

/// The socket type among the properties of a READY.
pub(super) fn socket_type(mut properties: &[u8]) -> Option<&[u8]> {
    loop {
        let (name, rest) = split_name(properties)?;
        let (&length, rest) = rest.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u32::from_be_bytes(length) as usize)?;
        if name.eq_ignore_ascii_case(b"Socket-Type") {
            return Some(value);
        }
        properties = rest;
    }
}

pub(super) fn greeting(out: &mut Vec<u8>) {
    let start = out.len();
    out.extend_from_slice(b"\xFF\0\0\0\0\0\0\0\0\x7F\x03\x01NULL");
    out.resize(start + GREETING, 0);
}

pub(super) fn ready(out: &mut Vec<u8>, socket_type: &[u8; 3]) {
    command(out, "READY", &[b"\x0BSocket-Type\0\0\0\x03", &socket_type[..]].concat());
}

pub(super) fn command(out: &mut Vec<u8>, name: &str, body: &[u8]) {
    frame(out, COMMAND, &[&[name.len() as u8], name.as_bytes(), body]);
}

/// Version 3.1 has commands for this, and 3.0 takes a message.
pub(super) fn subscription(out: &mut Vec<u8>, minor: u8, wanted: bool, prefix: &[u8]) {
    match minor {
        0 => frame(out, 0, &[&[wanted.into()], prefix]),
        _ => command(out, if wanted { "SUBSCRIBE" } else { "CANCEL" }, prefix),
    }
}

pub(super) fn message(out: &mut Vec<u8>, topic: &str, payload: &[&[u8]]) {
    frame(out, MORE, &[topic.as_bytes(), &[TOPIC_END]]);
    frame(out, 0, payload);
}

fn frame(out: &mut Vec<u8>, flags: u8, parts: &[&[u8]]) {
    let size: usize = parts.iter().map(|part| part.len()).sum();
    match u8::try_from(size) {
        Ok(size) => out.extend_from_slice(&[flags, size]),
        Err(_) => {
            out.push(flags | LONG);
            out.extend_from_slice(&(size as u64).to_be_bytes());
        }
    }
    parts.iter().for_each(|part| out.extend_from_slice(part));
}
