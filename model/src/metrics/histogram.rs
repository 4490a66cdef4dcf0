//! Latency distributions that merge without loss.

use std::borrow::Cow;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer, V2Serializer};
use serde::{Deserialize, Serialize};

use super::packed_buckets::PackedBuckets;
use super::summary::Latency;
use crate::base::units::{MILLISECOND, Micros};

type Hdr = hdrhistogram::Histogram<u64>;

/// About 12 days. It bounds a histogram's size whatever a peer sends.
const LONGEST: Micros = 1 << 40;
/// Buckets take 16 kB and more however few are used, and a loop has several sets for each group.
const MOST_LISTED: usize = 1024;

/// An HDR histogram of microseconds, which takes little memory while it has few samples.
#[derive(Debug, Clone, PartialEq)]
pub struct Histogram {
    samples: Samples,
}

#[derive(Debug, Clone)]
enum Samples {
    Listed { digits: u8, values: Vec<Micros> },
    InBuckets(Box<Hdr>),
}

/// A histogram in HdrHistogram's V2 encoding, compressed or not, in base64. Empty if it has no samples.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct PackedHistogram(String);

impl Default for Histogram {
    /// Keeps three significant digits.
    fn default() -> Self {
        Self::with_digits(3)
    }
}

impl PartialEq for Samples {
    fn eq(&self, other: &Self) -> bool {
        self.digits() == other.digits() && self.buckets() == other.buckets()
    }
}

impl Samples {
    fn digits(&self) -> u8 {
        match self {
            Self::Listed { digits, .. } => *digits,
            Self::InBuckets(buckets) => buckets.sigfig(),
        }
    }

    /// Nothing if there is no sample.
    fn buckets(&self) -> Option<Cow<'_, Hdr>> {
        match self {
            Self::Listed { digits, values } => {
                (!values.is_empty()).then(|| Cow::Owned(into_buckets(values, *digits)))
            }
            Self::InBuckets(buckets) => (!buckets.is_empty()).then_some(Cow::Borrowed(buckets)),
        }
    }
}

impl Histogram {
    /// Keeps two significant digits, in an eighth of the memory.
    pub fn coarse() -> Self {
        Self::with_digits(2)
    }

    fn with_digits(digits: u8) -> Self {
        Self { samples: Samples::Listed { digits, values: Vec::new() } }
    }

    fn change_buckets(&mut self, change: impl FnOnce(&mut Hdr)) {
        match &mut self.samples {
            Samples::InBuckets(buckets) => change(buckets),
            Samples::Listed { digits, values } => {
                let mut buckets = Box::new(into_buckets(values, *digits));
                change(&mut buckets);
                self.samples = Samples::InBuckets(buckets);
            }
        }
    }

    pub fn record(&mut self, value: Micros) {
        let value = value.min(LONGEST);
        match &mut self.samples {
            Samples::Listed { values, .. } if values.len() < MOST_LISTED => values.push(value),
            _ => self.change_buckets(|buckets| count(buckets, value, 1)),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        match &other.samples {
            // A coarser one's samples count as its buckets have them, whether listed or not.
            Samples::Listed { digits, values } if *digits >= self.samples.digits() => {
                values.iter().for_each(|&value| self.record(value));
            }
            theirs => theirs.buckets().iter().for_each(|buckets| self.add(buckets)),
        }
    }

    pub fn merge_packed(&mut self, other: &PackedHistogram) {
        if other.is_empty() {
            return;
        }
        let bytes = BASE64.decode(&other.0).unwrap_or_default();
        match PackedBuckets::of(&bytes) {
            Some(theirs) => self.change_buckets(|ours| {
                theirs.for_each(|(value, times)| count(ours, value, times));
            }),
            None => deserialize(&bytes).iter().for_each(|buckets| self.add(buckets)),
        }
    }

    fn add(&mut self, theirs: &Hdr) {
        self.change_buckets(|ours| ours.add(theirs).expect("the histogram grows to fit"));
    }

    pub fn pack(&self) -> PackedHistogram {
        self.encode(V2DeflateSerializer::new())
    }

    /// For what is sent in every round. Compressing would save a third, and take most of the time.
    pub fn pack_uncompressed(&self) -> PackedHistogram {
        self.encode(V2Serializer::new())
    }

    fn encode(&self, mut serializer: impl Serializer) -> PackedHistogram {
        let Some(samples) = self.samples.buckets() else { return PackedHistogram::default() };
        let mut bytes = Vec::new();
        serializer.serialize(&*samples, &mut bytes).expect("counts fit 63 bits");
        PackedHistogram(BASE64.encode(bytes))
    }

    /// The number of samples up to `limit`, to the histogram's precision.
    pub fn count_within(&self, limit: Micros) -> u64 {
        self.samples.buckets().map_or(0, |samples| samples.count_between(0, limit.min(LONGEST)))
    }

    /// The value that this share of the samples, from 0 to 1, did not exceed.
    pub fn quantile(&self, share: f64) -> Option<Micros> {
        Some(self.samples.buckets()?.value_at_quantile(share))
    }

    /// The figures, if there is a sample.
    pub fn latency(&self) -> Option<Latency> {
        let samples = self.samples.buckets()?;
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
        if text.is_empty() || BASE64.decode(&text).is_ok_and(|bytes| deserialize(&bytes).is_some())
        {
            return Ok(Self(text));
        }
        Err("not a base64 HdrHistogram")
    }
}

fn into_buckets(values: &[Micros], digits: u8) -> Hdr {
    let mut buckets = Hdr::new(digits).expect("2 and 3 are valid digits");
    values.iter().for_each(|&value| count(&mut buckets, value, 1));
    buckets
}

fn count(buckets: &mut Hdr, value: Micros, times: u64) {
    buckets.record_n(value, times).expect("the histogram grows to fit");
}

fn deserialize(mut bytes: &[u8]) -> Option<Hdr> {
    let samples: Hdr = Deserializer::new().deserialize(&mut bytes).ok()?;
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

    #[test]
    fn counts_of_every_length_survive_packing() {
        let mut histogram = Histogram::default();
        for bits in 0..=61 {
            histogram.change_buckets(|buckets| count(buckets, bits, 1 << bits));
        }
        assert_eq!(histogram.pack_uncompressed().unpack(), histogram);
    }

    fn any_length() -> impl Strategy<Value = Micros> {
        (0..=LONGEST, 0..=40_u32).prop_map(|(value, shift)| value >> shift)
    }

    proptest! {
        #![proptest_config(seeded(30))]

        #[test]
        fn however_samples_are_held_and_sent_the_buckets_are_the_librarys(
            values in prop::collection::vec(any_length(), 1..2 * MOST_LISTED),
            digits in (2..=3_u8, 2..=3_u8),
        ) {
            let empty = Histogram::with_digits;
            let (mut own, mut theirs) = (empty(digits.0), Hdr::new(digits.0).unwrap());
            for &value in &values {
                own.record(value);
                theirs.record(value).unwrap();
            }
            let mut expected = Hdr::new(digits.1).unwrap();
            expected.add(&theirs).unwrap();
            let mut merged = [empty(digits.1), empty(digits.1), empty(digits.1)];
            merged[0].merge(&own);
            merged[1].merge_packed(&own.pack_uncompressed());
            merged[2].merge_packed(&own.pack());
            for merged in &merged {
                prop_assert!(*merged.samples.buckets().unwrap() == expected);
            }
        }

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
