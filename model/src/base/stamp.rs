//! The 16 bytes in each payload that say which message it is.

use std::fmt;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;

use super::units::Micros;

const TIME_BITS: u32 = 40;
const TEXT_MARK: &str = "thr:";

/// Names one message of a run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct MessageId {
    pub step: u8,
    /// One publication of one client.
    pub stream: u32,
    /// Counts the messages that the stream has sent in the step, from 0.
    pub sequence: u32,
}

/// On the wire, big-endian: run (2 bytes), step (1), stream (4), sequence (4), time (5).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stamp {
    /// Tells this run's messages from those of another.
    pub run: u16,
    pub id: MessageId,
    /// When the message was due or, in a reaction, when the message that began the chain was.
    pub time: Micros,
}

impl MessageId {
    /// Stands in a will for the step, since the broker sends it and no stream does.
    pub const WILL_STEP: u8 = u8::MAX;

    /// Unique within the step.
    pub(crate) fn key(self) -> u64 {
        u64::from(self.stream) << 32 | u64::from(self.sequence)
    }
}

impl fmt::Display for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "p{}s{}n{}", self.step, self.stream, self.sequence)
    }
}

impl Stamp {
    pub const SIZE: usize = 16;
    /// In JSON and templates it is a mark and base64.
    pub(crate) const TEXT_SIZE: usize = TEXT_MARK.len() + 22;
    /// A stamp ends within this many bytes of the start of its payload.
    pub const REACH: usize = 256;

    pub fn to_bytes(self) -> [u8; Self::SIZE] {
        let packed = u128::from(self.run) << 112
            | u128::from(self.id.step) << 104
            | u128::from(self.id.key()) << TIME_BITS
            | u128::from(self.time % (1 << TIME_BITS));
        packed.to_be_bytes()
    }

    pub(crate) fn write_text(self, out: &mut String) {
        out.push_str(TEXT_MARK);
        BASE64.encode_string(self.to_bytes(), out);
    }

    /// Reads the start of a payload. Only the low bits of the time are sent, so it is taken as
    /// the one nearest to `now`.
    pub fn read(payload: &[u8], now: Micros) -> Option<Self> {
        let packed = u128::from_be_bytes(*payload.first_chunk()?);
        let spare = u64::BITS - TIME_BITS;
        let ahead = ((packed as u64).wrapping_sub(now) << spare).cast_signed() >> spare;
        let id = MessageId {
            step: (packed >> 104) as u8,
            stream: (packed >> 72) as u32,
            sequence: (packed >> TIME_BITS) as u32,
        };
        Some(Self { run: (packed >> 112) as u16, id, time: now.saturating_add_signed(ahead) })
    }

    /// Looks for the text form.
    pub fn find(payload: &[u8], now: Micros) -> Option<Self> {
        payload.windows(Self::TEXT_SIZE).find_map(|text| {
            let mut bytes = [0; Self::SIZE];
            BASE64.decode_slice(text.strip_prefix(TEXT_MARK.as_bytes())?, &mut bytes).ok()?;
            Self::read(&bytes, now)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_survives_the_wrap_of_its_time_in_both_forms() {
        let wrap = 1600 << TIME_BITS;
        for (time, now) in [(wrap - 5, wrap + 5), (wrap + 5, wrap - 5), (wrap + 7, wrap + 9)] {
            let stamp = Stamp {
                run: 0xFFFE,
                id: MessageId { step: 63, stream: u32::MAX, sequence: 9 },
                time,
            };
            assert_eq!(Stamp::read(&stamp.to_bytes(), now), Some(stamp));
            let mut text = "thr: is not a stamp, but this is: ".to_owned();
            stamp.write_text(&mut text);
            assert_eq!(Stamp::find(text.as_bytes(), now), Some(stamp));
        }
    }

    #[test]
    fn a_short_payload_has_no_stamp() {
        assert_eq!(Stamp::read(&[0; 15], 0), None);
    }
}
