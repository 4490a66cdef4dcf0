//! The 16 bytes that lead each payload and say which message it is.

use crate::units::Micros;

const TIME_BITS: u32 = 40;

/// On the wire, big-endian: run (2 bytes), step (1), stream (4), sequence (4), due time (5).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    /// Tells this run's messages from those of another.
    pub run: u16,
    pub step: u8,
    /// One publication of one client.
    pub stream: u32,
    /// Counts from 0 within the stream and the step.
    pub sequence: u32,
    /// When the message should have left.
    pub due: Micros,
}

impl Stamp {
    pub const SIZE: usize = 16;

    pub fn to_bytes(self) -> [u8; Self::SIZE] {
        let packed = u128::from(self.run) << 112
            | u128::from(self.step) << 104
            | u128::from(self.stream) << 72
            | u128::from(self.sequence) << TIME_BITS
            | u128::from(self.due % (1 << TIME_BITS));
        packed.to_be_bytes()
    }

    /// Reads the start of a payload. Only the low bits of the time are sent, so it is taken as
    /// the one nearest to `now`.
    pub fn read(payload: &[u8], now: Micros) -> Option<Self> {
        let packed = u128::from_be_bytes(*payload.first_chunk()?);
        let spare = u64::BITS - TIME_BITS;
        let ahead = ((packed as u64).wrapping_sub(now) << spare).cast_signed() >> spare;
        Some(Self {
            run: (packed >> 112) as u16,
            step: (packed >> 104) as u8,
            stream: (packed >> 72) as u32,
            sequence: (packed >> TIME_BITS) as u32,
            due: now.saturating_add_signed(ahead),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_survives_the_wrap_of_its_time() {
        let wrap = 1600 << TIME_BITS;
        for (due, now) in [(wrap - 5, wrap + 5), (wrap + 5, wrap - 5), (wrap + 7, wrap + 9)] {
            let stamp = Stamp { run: 0xFFFE, step: 63, stream: u32::MAX, sequence: 9, due };
            assert_eq!(Stamp::read(&stamp.to_bytes(), now), Some(stamp));
        }
    }

    #[test]
    fn a_short_payload_has_no_stamp() {
        assert_eq!(Stamp::read(&[0; 15], 0), None);
    }
}
