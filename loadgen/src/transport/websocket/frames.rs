//! WebSocket frames, written whole and read as they come.

use super::random;
use crate::base::error::ConnectionError;

const CONTINUATION: u8 = 0;
const TEXT: u8 = 1;
pub(super) const BINARY: u8 = 2;
const CLOSE: u8 = 8;
const PING: u8 = 9;
const PONG: u8 = 10;

pub(super) const NORMAL_CLOSURE: u16 = 1000;
const PROTOCOL_ERROR: u16 = 1002;

const FINAL: u8 = 0x80;
const RESERVED: u8 = 0x70;
const MASKED: u8 = 0x80;
const MAX_SHORT_LENGTH: usize = 125;

/// Appends one masked frame of less than 64 KiB.
pub(super) fn write(opcode: u8, payload: &[u8], out: &mut Vec<u8>) {
    debug_assert!(payload.len() <= u16::MAX.into());
    if payload.len() <= MAX_SHORT_LENGTH {
        out.extend([FINAL | opcode, MASKED | payload.len() as u8]);
    } else {
        out.extend([FINAL | opcode, MASKED | 126]);
        out.extend((payload.len() as u16).to_be_bytes());
    }
    let mask = random::bytes::<4>();
    out.extend(mask);
    let start = out.len();
    out.extend_from_slice(payload);
    let (words, rest) = out[start..].as_chunks_mut::<4>();
    for word in words {
        *word = (u32::from_ne_bytes(*word) ^ u32::from_ne_bytes(mask)).to_ne_bytes();
    }
    rest.iter_mut().zip(mask).for_each(|(byte, mask)| *byte ^= mask);
}

#[derive(Default)]
pub(super) struct Reader {
    /// The current frame's header, as far as it has come.
    header: [u8; 10],
    header_length: u8,
    /// What is still to come of the payload, once the header is complete.
    remaining: Option<u64>,
    /// Whether a fragmented message is under way.
    in_message: bool,
    /// A control frame's payload so far.
    control: Vec<u8>,
    has_sent_close: bool,
}

impl Reader {
    /// Appends our Close frame, unless it has been sent: each side sends one.
    pub(super) fn close(&mut self, code: Option<u16>, out: &mut Vec<u8>) {
        if !std::mem::replace(&mut self.has_sent_close, true) {
            write(CLOSE, code.map(u16::to_be_bytes).as_ref().map_or(&[], |code| code), out);
        }
    }

    fn fail(&mut self, fault: &str, out: &mut Vec<u8>) -> ConnectionError {
        self.close(Some(PROTOCOL_ERROR), out);
        ConnectionError::new(format!("the broker sent a WebSocket frame {fault}"))
            .with_remedy("check that the URL's path is the one for MQTT")
    }

    /// Reads `input[from..]`; otherwise as [`super::WebSocket::unwrap`].
    pub(super) fn read(
        &mut self,
        input: &mut [u8],
        mut from: usize,
        out: &mut Vec<u8>,
    ) -> (usize, Result<(), ConnectionError>) {
        let mut filled = 0;
        while from < input.len() {
            if let Some(remaining) = &mut self.remaining {
                let count = (*remaining).min((input.len() - from) as u64) as usize;
                *remaining -= count as u64;
                if self.opcode() < CLOSE {
                    input.copy_within(from..from + count, filled);
                    filled += count;
                } else {
                    self.control.extend_from_slice(&input[from..from + count]);
                }
                from += count;
            } else {
                if let Err(fault) = self.read_header(input[from]) {
                    return (filled, Err(self.fail(fault, out)));
                }
                from += 1;
            }
            if self.remaining == Some(0)
                && let Err(cause) = self.end_frame(out)
            {
                return (filled, Err(cause));
            }
        }
        (filled, Ok(()))
    }

    fn opcode(&self) -> u8 {
        self.header[0] & 0x0F
    }

    fn read_header(&mut self, byte: u8) -> Result<(), &'static str> {
        self.header[usize::from(self.header_length)] = byte;
        self.header_length += 1;
        let length = match self.header[..self.header_length.into()] {
            [_, length @ ..126] => length.into(),
            [_, 126, high, low] => u16::from_be_bytes([high, low]).into(),
            [_, 127, 0x80..=u8::MAX] => return Err("with a length that is out of range"),
            [_, 127, a, b, c, d, e, f, g, h] => u64::from_be_bytes([a, b, c, d, e, f, g, h]),
            [_, MASKED..=u8::MAX] => return Err("with a mask"),
            _ => return Ok(()),
        };
        let is_final = self.header[0] & FINAL != 0;
        match (self.opcode(), self.in_message) {
            _ if self.header[0] & RESERVED != 0 => return Err("with a reserved bit set"),
            (BINARY, false) | (CONTINUATION, true) => self.in_message = !is_final,
            (BINARY | CONTINUATION, _) => return Err("out of sequence"),
            (TEXT, _) => return Err("of text, not binary"),
            (CLOSE | PING | PONG, _) if is_final && length <= MAX_SHORT_LENGTH as u64 => {}
            (CLOSE | PING | PONG, _) => return Err("of control that is split or too long"),
            _ => return Err("of an unknown kind"),
        }
        self.remaining = Some(length);
        Ok(())
    }

    fn end_frame(&mut self, out: &mut Vec<u8>) -> Result<(), ConnectionError> {
        (self.header_length, self.remaining) = (0, None);
        let payload = std::mem::take(&mut self.control);
        match self.opcode() {
            PING => write(PONG, &payload, out),
            CLOSE => {
                let (code, words) = match payload.split_first_chunk() {
                    Some((code, words)) => (Some(u16::from_be_bytes(*code)), words),
                    None => (None, &[][..]),
                };
                // The other codes are reserved, and may not be sent back.
                let is_sound = match code {
                    Some(code) => matches!(code, 1000..=1003 | 1007..=1014 | 3000..=4999),
                    None => payload.is_empty(),
                };
                let is_sound = is_sound && str::from_utf8(words).is_ok();
                self.close(if is_sound { code } else { Some(PROTOCOL_ERROR) }, out);
                return Err(closed(code).quoting(words));
            }
            _ => {}
        }
        Ok(())
    }
}

fn closed(code: Option<u16>) -> ConnectionError {
    let meaning = match code {
        None | Some(NORMAL_CLOSURE) => return ConnectionError::CLOSED,
        Some(1001) => "going away",
        Some(PROTOCOL_ERROR) => "protocol error",
        Some(1003 | 1007) => "unacceptable data",
        Some(1008) => "policy violation",
        Some(1009) => "message too big",
        Some(1011) => "internal error",
        Some(1012) => "restarting",
        Some(1013) => "try again later",
        Some(_) => "a code of its own",
    };
    ConnectionError::hang_up(format!("the broker closed the WebSocket: {meaning}").into())
}
