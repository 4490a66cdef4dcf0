//! AMQP's frames. amq-protocol does the methods; a message is read as it comes, and not kept.

use amq_protocol::frame::{AMQPFrame, WriteContext, gen_frame, parse_frame};
use amq_protocol::protocol::AMQPClass;
use amq_protocol::protocol::basic::{self, AMQPMethod as Basic};
use amq_protocol::protocol::constants::{
    FRAME_BODY, FRAME_END, FRAME_HEADER, FRAME_HEARTBEAT, FRAME_METHOD,
};

use crate::protocol::reassembly::Reassembly;

pub(super) const PROTOCOL_HEADER: &[u8] = b"AMQP\0\0\x09\x01";
pub(super) const HEARTBEAT: &[u8] = &[FRAME_HEARTBEAT, 0, 0, 0, 0, 0, 0, FRAME_END];
const HEAD: usize = 7;
pub(super) const OVERHEAD: usize = HEAD + 1;
/// In a content header: the class, the weight and the size of the body.
const BEFORE_PROPERTIES: usize = 12;
/// A method is parsed whole. The largest, a server's greeting, takes about 500 bytes.
const LARGEST_METHOD: usize = 16 << 10;

pub(super) enum Incoming {
    Method(u16, AMQPClass),
    Delivery(Box<Arriving>),
}

pub(super) struct Malformed;

pub(super) struct Arriving {
    pub(super) method: basic::Deliver,
    pub(super) message: Reassembly,
    /// Known from the content header.
    size: Option<u64>,
}

#[derive(Default)]
pub(super) struct Reader {
    /// The type of the frame under way, and how much of it comes before its end marker.
    frame: Option<(u8, u32)>,
    arriving: Option<Box<Arriving>>,
}

impl Reader {
    /// Takes from `input` until something is complete, or more must come.
    pub(super) fn next(&mut self, input: &mut &[u8]) -> Result<Option<Incoming>, Malformed> {
        loop {
            if let Some((kind, left)) = self.frame {
                let (piece, rest) = input.split_at(input.len().min(left as usize));
                if let (FRAME_BODY, Some(arriving)) = (kind, &mut self.arriving) {
                    arriving.message.add(piece);
                }
                (*input, self.frame) = (rest, Some((kind, left - piece.len() as u32)));
                match input.split_off_first() {
                    None => return Ok(None),
                    Some(&FRAME_END) => self.frame = None,
                    Some(_) => return Err(Malformed),
                }
                let is_whole = |arriving: &mut Box<Arriving>| {
                    arriving.size == Some(arriving.message.size as u64)
                };
                if let Some(arriving) = self.arriving.take_if(is_whole) {
                    return Ok(Some(Incoming::Delivery(arriving)));
                }
            }
            let kinds = [FRAME_METHOD, FRAME_HEADER, FRAME_BODY, FRAME_HEARTBEAT];
            if input.first().is_some_and(|kind| !kinds.contains(kind)) {
                return Err(Malformed);
            }
            let Some(&[kind, _, _, ref size @ ..]) = input.first_chunk::<HEAD>() else {
                return Ok(None);
            };
            let size = u32::from_be_bytes(*size);
            match (kind, &mut self.arriving) {
                (FRAME_METHOD, _) if size as usize <= LARGEST_METHOD => {
                    let Some(frame) = input.split_off(..size as usize + OVERHEAD) else {
                        return Ok(None);
                    };
                    match self.method(frame)? {
                        None => continue,
                        method => return Ok(method),
                    }
                }
                (FRAME_HEADER, Some(arriving))
                    if arriving.size.is_none() && size as usize >= BEFORE_PROPERTIES =>
                {
                    let start = input.first_chunk::<{ HEAD + BEFORE_PROPERTIES }>();
                    let Some(&body) = start.and_then(|start| start.last_chunk()) else {
                        return Ok(None);
                    };
                    arriving.size = Some(u64::from_be_bytes(body));
                }
                (FRAME_BODY, Some(arriving))
                    if arriving.size >= Some(arriving.message.size as u64 + u64::from(size)) => {}
                (FRAME_HEARTBEAT, _) if size == 0 => {}
                _ => return Err(Malformed),
            }
            (*input, self.frame) = (&input[HEAD..], Some((kind, size)));
        }
    }

    /// Gives any method but the one that begins a delivery.
    fn method(&mut self, frame: &[u8]) -> Result<Option<Incoming>, Malformed> {
        let Ok((_, AMQPFrame::Method(channel, class))) = parse_frame(frame) else {
            return Err(Malformed);
        };
        match class {
            AMQPClass::Basic(Basic::Deliver(_)) if self.arriving.is_some() => Err(Malformed),
            AMQPClass::Basic(Basic::Deliver(method)) => {
                let topic = method.routing_key.as_str().replace('.', "/");
                let message = Reassembly::new(topic.into_bytes());
                self.arriving = Some(Box::new(Arriving { method, message, size: None }));
                Ok(None)
            }
            class => Ok(Some(Incoming::Method(channel, class))),
        }
    }
}

pub(super) fn write(out: &mut Vec<u8>, frame: &AMQPFrame) {
    // Writing to memory fails only for a name that is too long, which planning has refused.
    let written = gen_frame(frame)(WriteContext::from(Vec::with_capacity(128)));
    out.extend(written.map(|context| context.write).unwrap_or_default());
}

pub(super) fn method(out: &mut Vec<u8>, channel: u16, class: AMQPClass) {
    write(out, &AMQPFrame::Method(channel, class));
}

/// Writes a content header from a finished one for another size, and then the body.
pub(super) fn content(out: &mut Vec<u8>, header: &[u8], mut body: [&[u8]; 3], frame_max: usize) {
    let mut left: usize = body.iter().map(|part| part.len()).sum();
    out.extend_from_slice(&header[..HEAD + 4]);
    out.extend_from_slice(&(left as u64).to_be_bytes());
    out.extend_from_slice(&header[HEAD + BEFORE_PROPERTIES..]);
    while left > 0 {
        let mut room = left.min(frame_max - OVERHEAD);
        left -= room;
        out.extend_from_slice(&[FRAME_BODY, header[1], header[2]]);
        out.extend_from_slice(&(room as u32).to_be_bytes());
        for part in &mut body {
            let (piece, rest) = part.split_at(room.min(part.len()));
            out.extend_from_slice(piece);
            (*part, room) = (rest, room - piece.len());
        }
        out.push(FRAME_END);
    }
}
