//! Latency distributions that merge without loss.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer, V2Serializer};
use serde::{Deserialize, Serialize};

use super::summary::Latency;
use crate::base::units::{MILLISECOND, Micros};

type Hdr = hdrhistogram::Histogram<u64>;

/// About 12 days. It bounds a histogram's size whatever a peer sends.
const LONGEST: Micros = 1 << 40;

/// An HDR histogram of microseconds, which takes no memory until it has a sample.
#[derive(Debug, Clone, PartialEq)]
pub struct Histogram {
    digits: u8,
    samples: Option<Box<Hdr>>,
}

/// A histogram in HdrHistogram's V2 encoding, compressed or not, in base64. Empty if it has no samples.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct PackedHistogram(String);

impl Default for Histogram {
    /// Keeps three significant digits.
    fn default() -> Self {
        Self { digits: 3, samples: None }
    }
}

impl Histogram {
    /// Keeps two significant digits, in an eighth of the memory.
    pub fn coarse() -> Self {
        Self { digits: 2, samples: None }
    }

    fn samples_mut(&mut self) -> &mut Hdr {
        let digits = self.digits;
        self.samples
            .get_or_insert_with(|| Box::new(Hdr::new(digits).expect("2 and 3 are valid digits")))
    }

    pub fn record(&mut self, value: Micros) {
        self.samples_mut().record(value.min(LONGEST)).expect("the histogram grows to fit");
    }

    pub fn merge(&mut self, other: &Self) {
        if let Some(samples) = &other.samples {
            self.add(samples);
        }
    }

    pub fn merge_packed(&mut self, other: &PackedHistogram) {
        if let Some(samples) = unpack(&other.0) {
            self.add(&samples);
        }
    }

    fn add(&mut self, samples: &Hdr) {
        self.samples_mut().add(samples).expect("the histogram grows to fit");
    }

    pub fn pack(&self) -> PackedHistogram {
        self.encode(V2DeflateSerializer::new())
    }

    /// For what is sent in every round. Compressing would save a third, and take most of the time.
    pub fn pack_uncompressed(&self) -> PackedHistogram {
        self.encode(V2Serializer::new())
    }

    fn encode(&self, mut serializer: impl Serializer) -> PackedHistogram {
        let Some(samples) = &self.samples else { return PackedHistogram::default() };
        let mut bytes = Vec::new();
        serializer.serialize(samples, &mut bytes).expect("counts fit 63 bits");
        PackedHistogram(BASE64.encode(bytes))
    }

    /// The number of samples up to `limit`, to the histogram's precision.
    pub fn count_within(&self, limit: Micros) -> u64 {
        self.samples.as_ref().map_or(0, |samples| samples.count_between(0, limit.min(LONGEST)))
    }

    /// The value that this share of the samples, from 0 to 1, did not exceed.
    pub fn quantile(&self, share: f64) -> Option<Micros> {
        let samples = self.samples.as_ref().filter(|samples| !samples.is_empty())?;
        Some(samples.value_at_quantile(share))
    }

    /// The figures, if there is a sample.
    pub fn latency(&self) -> Option<Latency> {
        let samples = self.samples.as_ref().filter(|samples| !samples.is_empty())?;
        let millis = |micros: f64| micros.round() / MILLISECOND as f64;
        let quantile = |quantile: f64| millis(samples.value_at_quantile(quantile) as f64);
        Some(Latency {
            count: samples.len(),
            min_ms: millis(samples.min() as f64),
            mean_ms: millis(samples.mean()),
            std_dev_ms: millis(samples.stdev()),
            p50_ms: quantile(0.5),
            p90_ms: quantile(0.9),
            p95_ms: quantile(0.95),
            p99_ms: quantile(0.99),
            p999_ms: quantile(0.999),
            max_ms: millis(samples.max() as f64),
        })
    }
}

impl PackedHistogram {
    pub fn unpack(&self) -> Histogram {
        let mut histogram = Histogram::default();
        histogram.merge_packed(self);
        histogram
    }

    pub fn as_base64(&self) -> &str {
        &self.0
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Checked on arrival, so that a damaged histogram is an error and never a silent gap.
impl TryFrom<String> for PackedHistogram {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if text.is_empty() || unpack(&text).is_some() {
            return Ok(Self(text));
        }
        Err("not a base64 HdrHistogram")
    }
}

fn unpack(text: &str) -> Option<Hdr> {
    let bytes = BASE64.decode(text).ok()?;
    let samples: Hdr = Deserializer::new().deserialize(&mut bytes.as_slice()).ok()?;
    (samples.max() <= 2 * LONGEST).then_some(samples)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn nothing_measured_is_not_zero() {
        let mut histogram = Histogram::default();
        histogram.merge_packed(&Histogram::default().pack());
        assert_eq!(histogram.latency(), None);
    }

    #[test]
    fn figures_match_those_worked_out_by_hand() {
        let mut histogram = Histogram::default();
        (1..=1000).for_each(|micros| histogram.record(micros));
        let latency = histogram.latency().unwrap();
        assert_eq!((latency.count, latency.min_ms, latency.max_ms), (1000, 0.001, 1.0));
        assert_eq!((latency.p50_ms, latency.p99_ms, latency.p999_ms), (0.5, 0.99, 0.999));
        assert_eq!((latency.mean_ms, latency.std_dev_ms), (0.501, 0.289));
    }

    #[test]
    fn a_damaged_histogram_is_an_error() {
        assert!(serde_json::from_str::<PackedHistogram>("\"SElTVA==\"").is_err());
    }

    proptest! {
        #![proptest_config(seeded(30))]

        #[test]
        fn merged_workers_equal_one_worker_with_all_samples(
            workers in prop::collection::vec(prop::collection::vec(0..5_000_000_u64, 0..80), 1..5),
        ) {
            let (mut whole, mut merged) = (Histogram::default(), Histogram::default());
            for samples in &workers {
                let mut own = Histogram::default();
                for &sample in samples {
                    own.record(sample);
                    whole.record(sample);
                }
                let sent = serde_json::to_string(&own.pack()).unwrap();
                merged.merge_packed(&serde_json::from_str(&sent).unwrap());
            }
            prop_assert_eq!(merged.latency(), whole.latency());
        }
    }
}
