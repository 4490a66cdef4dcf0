//! Random numbers that depend only on the seed and on what they are for.
//!
//! No generator is carried from one draw to the next. So the draws are the same with any number
//! of workers, and a subscriber's worker can repeat a publisher's.

use super::stamp::MessageId;

/// Keeps the draws for one message independent of each other.
#[derive(Debug, Clone, Copy)]
pub enum RngStream {
    Gap = 1,
    Topic,
    Size,
    TraceStart,
    Delay,
    Connection,
}

/// SplitMix64.
pub struct KeyedRng(u64);

impl KeyedRng {
    pub fn new(seed: u64, purpose: RngStream, id: MessageId) -> Self {
        let context = mix(seed ^ mix((purpose as u64) << 8 | u64::from(id.step)));
        Self(mix(context ^ id.key()))
    }

    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        mix(self.0)
    }

    /// Uniform in (0, 1].
    pub fn unit(&mut self) -> f64 {
        ((self.next() >> 11) + 1) as f64 / (1_u64 << 53) as f64
    }

    pub fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.next()) * u128::from(bound)) >> 64) as u64
    }

    pub fn exponential(&mut self, mean: f64) -> f64 {
        -mean * self.unit().ln()
    }

    /// A rank below `count`, by Hörmann and Derflinger's rejection-inversion, which needs no table.
    pub(crate) fn zipf(&mut self, count: u64, exponent: f64) -> u64 {
        let power = 1.0 - exponent;
        let logarithmic = power.abs() < 1e-9;
        let area = |x: f64| if logarithmic { x.ln() } else { (x.powf(power) - 1.0) / power };
        let inverse =
            |a: f64| if logarithmic { a.exp() } else { (a * power + 1.0).powf(1.0 / power) };
        let (low, high) = (area(1.5) - 1.0, area(count as f64 + 0.5));
        loop {
            let drawn = low + self.unit() * (high - low);
            let rank = inverse(drawn).round().clamp(1.0, count as f64);
            if drawn >= area(rank + 0.5) - rank.powf(-exponent) {
                return rank as u64 - 1;
            }
        }
    }
}

pub(crate) fn mix(mut value: u64) -> u64 {
    value = (value ^ value >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    value = (value ^ value >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    value ^ value >> 31
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zipf_ranks_come_as_often_as_the_law_says() {
        for exponent in [0.5, 1.0, 2.0] {
            let mut seen = [0.0; 10];
            for sequence in 0..50_000 {
                let id = MessageId { step: 0, stream: 0, sequence };
                seen[KeyedRng::new(1, RngStream::Topic, id).zipf(10, exponent) as usize] +=
                    1.0 / 50_000.0;
            }
            let weights: Vec<f64> = (1..=10).map(|rank| f64::from(rank).powf(-exponent)).collect();
            for (seen, weight) in seen.iter().zip(&weights) {
                assert!(
                    (seen - weight / weights.iter().sum::<f64>()).abs() < 0.007,
                    "{exponent}: {seen}"
                );
            }
        }
    }
}
