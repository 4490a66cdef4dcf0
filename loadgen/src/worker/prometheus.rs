//! A worker's own figures, for Prometheus.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;
use throng_model::summary::Figure;
use throng_model::units::seconds;
use throng_model::{Counts, Histogram, LatencyKind, Micros, StepGroupStats};

pub(super) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

const BUCKETS: [Micros; 16] = [
    100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000,
    1_000_000, 2_500_000, 5_000_000, 10_000_000,
];

/// Each group's name and counts.
#[derive(Debug)]
struct Groups(Vec<(String, StepGroupStats)>);

pub(super) fn render(groups: Vec<(String, StepGroupStats)>) -> Result<String, fmt::Error> {
    let mut registry = Registry::default();
    registry.register_collector(Box::new(Groups(groups)));
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)?;
    Ok(text)
}

impl Groups {
    fn encode_counter(
        &self,
        encoder: &mut DescriptorEncoder<'_>,
        name: &str,
        help: &str,
        read: impl Fn(&Counts) -> Option<u64>,
    ) -> fmt::Result {
        let mut family = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;
        for (group, stats) in &self.0 {
            let Some(count) = read(&stats.counters) else { continue };
            let labels = [("group", group.as_str())];
            family.encode_family(&labels)?.encode_counter::<NoLabelSet, _, u64>(&count, None)?;
        }
        Ok(())
    }
}

impl Collector for Groups {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let mut family = encoder.encode_descriptor(
            "throng_connections_open",
            "Open connections.",
            None,
            MetricType::Gauge,
        )?;
        for (group, stats) in &self.0 {
            let open = stats.counters.open_connections().cast_signed();
            family.encode_family(&[("group", group.as_str())])?.encode_gauge(&open)?;
        }
        for figure in Figure::ALL {
            if let Some((name, help)) = figure.metric() {
                self.encode_counter(&mut encoder, name, help, |counts| figure.count(counts))?;
            }
        }
        // No figure of a result, where it becomes `messages.expected` once all workers are merged.
        self.encode_counter(
            &mut encoder,
            "throng_messages_addressed",
            "Deliveries to the group that sent messages call for.",
            |counts| Some(counts.addressed),
        )?;
        let help = "Time from when something was due, warm-up left out.";
        let mut family = encoder.encode_descriptor(
            "throng_latency_seconds",
            help,
            None,
            MetricType::Histogram,
        )?;
        for (group, stats) in &self.0 {
            for &kind in LatencyKind::ALL {
                let histogram = &stats.latency[kind].unpack();
                let Some(latency) = histogram.latency() else { continue };
                let sum = latency.mean_ms / 1e3 * latency.count as f64;
                let labels = [("group", group.as_str()), ("kind", kind.name())];
                family.encode_family(&labels)?.encode_histogram::<NoLabelSet>(
                    sum,
                    latency.count,
                    &buckets(histogram, latency.count),
                    None,
                )?;
            }
        }
        Ok(())
    }
}

/// Each bucket's upper bound and its own count; the encoder adds them up.
fn buckets(histogram: &Histogram, count: u64) -> Vec<(f64, u64)> {
    let bounded = BUCKETS.iter().map(|&bound| (seconds(bound), histogram.count_within(bound)));
    let mut below = 0;
    let own = |(bound, within): (f64, u64)| (bound, within - std::mem::replace(&mut below, within));
    bounded.chain([(f64::INFINITY, count)]).map(own).collect()
}

#[cfg(test)]
mod tests {
    use throng_model::Stats;

    use super::*;

    #[test]
    fn every_counted_figure_is_a_metric() {
        let mut counts = serde_json::to_value(Counts::default()).unwrap();
        for (count, number) in counts.as_object_mut().unwrap().values_mut().zip(1_u64..) {
            *count = number.into();
        }
        let mut stats = Stats::default();
        stats.counters = serde_json::from_value(counts).unwrap();
        let text = render(vec![("g".to_owned(), stats.to_cell(0, 0))]).unwrap();
        let mut without = Vec::new();
        for &figure in Figure::ALL {
            match (figure.metric(), figure.count(&stats.counters)) {
                (Some((name, help)), Some(count)) => {
                    assert!(text.contains(&format!("# HELP {name} {help}\n")), "{text}");
                    let sample = format!("{name}_total{{group=\"g\"}} {count}\n");
                    assert!(text.contains(&sample), "{text}");
                }
                (Some((name, _)), None) => panic!("{name} has no counter"),
                (None, Some(_)) => without.push(figure),
                (None, None) => {}
            }
        }
        assert_eq!(without, [Figure::MessagesRetained, Figure::MessagesWills]);
    }

    #[test]
    fn a_group_name_stays_text_and_buckets_add_up() {
        let mut stats = Stats::default();
        stats.counters.sent = 3;
        [200, 900, 20_000_000].into_iter().for_each(|micros| stats.latency.ack.record(micros));
        let text = render(vec![(r#"a"}\"#.to_owned(), stats.to_cell(0, 0))]).unwrap();
        let group = r#"group="a\"}\\""#;
        assert!(text.contains(&format!("throng_messages_sent_total{{{group}}} 3\n")), "{text}");
        let buckets: Vec<(f64, &str)> = (text.lines())
            .filter_map(|line| {
                let (bound, rest) = line.split_once("le=\"")?.1.split_once('"')?;
                Some((bound.parse().unwrap(), rest.rsplit(' ').next()?))
            })
            .collect();
        for expected in [(0.0001, "0"), (0.001, "2"), (10.0, "2"), (f64::INFINITY, "3")] {
            assert!(buckets.contains(&expected), "{text}");
        }
    }
}
