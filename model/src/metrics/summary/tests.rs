use serde_json::json;

use super::*;
use crate::metrics::histogram::Histogram;

/// A delivery with no stamp would hide other figures.
fn numbered() -> impl Iterator<Item = (Figure, u32)> {
    let number = |figure, number| if figure == Figure::MessagesUnstamped { 0 } else { number };
    Figure::ALL.iter().zip(1..).map(move |(&figure, nth)| (figure, number(figure, nth)))
}

/// Every figure is there, each with a number of its own.
pub(crate) fn numbered_summary() -> Summary {
    let mut summary = json!({});
    for (figure, number) in numbered() {
        let (section, name) = figure.path().split_once('.').unwrap();
        summary[section][name] = json!(number);
    }
    for (kind, number) in LatencyKind::ALL.iter().zip(1..) {
        let mut histogram = Histogram::default();
        (1..=2000).for_each(|step| histogram.record(step * step * number));
        summary["latency"][kind.name()] = json!(histogram.latency());
    }
    serde_json::from_value(summary).unwrap()
}

#[test]
fn a_figure_is_read_from_its_path_in_a_result() {
    let summary = numbered_summary();
    let written = json!(summary);
    let at = |path: &str| path.split('.').fold(&written, |value, name| &value[name]).as_f64();
    for (figure, number) in numbered() {
        let expected = Some(f64::from(number));
        assert_eq!(figure.read(&summary).map(Value::number), expected, "{figure:?}");
        assert_eq!(at(figure.path()), expected, "{figure:?}");
    }
    for &kind in LatencyKind::ALL {
        for statistic in Statistic::ALL {
            let read = statistic.millis(&summary.latency_of(kind).unwrap());
            assert_eq!(at(&format!("{}Ms", statistic.path(kind))), Some(read));
        }
    }
}

#[test]
fn a_counted_figure_is_the_sum_of_its_counter() {
    let mut numbered = json!(Counts::default());
    for (count, number) in numbered.as_object_mut().unwrap().values_mut().zip(1_u64..) {
        *count = number.into();
    }
    let one: Counts = serde_json::from_value(numbered).unwrap();
    let mut two = one;
    two += &one;
    let summary = Summary::counted(&two);
    assert_eq!(summary.messages.out_of_order, 2 * one.out_of_order);
    for figure in Figure::ALL {
        let Some(count) = figure.count(&one) else { continue };
        assert_eq!(figure.read(&summary), Some(Value::Count(2 * count)), "{figure:?}");
    }
}

#[test]
fn only_the_first_figures_are_zero_in_a_result_that_lacks_them() {
    let summary: Summary = serde_json::from_value(json!({"broker": {}, "network": {}})).unwrap();
    let present = Figure::ALL.iter().filter(|figure| figure.read(&summary).is_some());
    let names: Vec<_> = present.filter_map(|figure| figure.path().split('.').next_back()).collect();
    assert_eq!(
        names.join(" "),
        "planned established failed dropped reconnected peak planned sent skipped heldBack acked \
         rejected received missed duplicated outOfOrder retained wills foreign cpuCores \
         peakMemoryBytes",
        "make a new figure an Option"
    );
}

#[test]
fn what_counts_deliveries_says_nothing_while_none_was_due() {
    let mut summary = numbered_summary();
    assert!(Figure::ALL.iter().all(|figure| figure.evidence(&summary).is_some()));
    for expected in [Some(0), None] {
        summary.messages.expected = expected;
        for figure in [Figure::MessagesLost, Figure::MessagesDuplicated, Figure::MessagesOutOfOrder]
        {
            assert_eq!(figure.evidence(&summary), None, "{figure:?}");
        }
    }
}

#[test]
fn what_takes_a_stamp_to_see_is_absent_where_a_delivery_had_none() {
    let counts = Counts { received: 9, received_unstamped: 1, duplicated: 2, ..Counts::default() };
    let mut summary = Summary::counted(&counts);
    summary.messages.expected = Some(9);
    let written = json!(summary);
    let has = |name| written["messages"].get(name).is_some();
    assert_eq!(["outOfOrder", "damaged", "misrouted"].map(has), [false; 3]);
    assert_eq!(["duplicated", "downgraded", "foreign"].map(has), [true; 3]);
    assert_eq!(Figure::MessagesOutOfOrder.read(&summary), None);
    assert_eq!(Figure::MessagesDuplicated.read(&summary), Some(Value::Count(2)));
    assert_eq!(Figure::MessagesDuplicated.evidence(&summary), None);
}
