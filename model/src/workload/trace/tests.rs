use proptest::prelude::*;

use super::*;
use crate::base::rng::RngStream;
use crate::base::stamp::MessageId;
use crate::base::units::SECOND;
use crate::spec::{DateOrder, TimeUnit};
use crate::testing::seeded;

const CLEAN: &str =
    "time,size\n2026-01-31 23:59:58.5,36\n2026-01-31 23:59:59,1024\n2026-02-01 00:00:01.25,40\n";

fn read_with(text: &str, spec: &TraceSpec) -> Result<Trace, String> {
    Trace::new(text, spec).map_err(|(_, message)| message)
}

fn read(text: &str) -> Result<Trace, String> {
    read_with(text, &TraceSpec::default())
}

#[test]
fn a_clean_file_gives_its_gaps_and_sizes() {
    let trace = read(CLEAN).unwrap();
    let window = Window {
        span: 0..4_125_000,
        gap_ends: vec![500_000, 2_750_000, 4_125_000],
        sizes: vec![36, 1024, 40],
    };
    assert_eq!(trace.windows, [window]);
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    for text in [
        "0,36\n0.5,1024\n2.75,40",
        "Export of 3 rows\r\n\r\nZeit;Größe\r\n31.01.2026 23:59:58,5;36\r\n31.01.2026 23:59:59;1.024\r\n;\r\n01.02.2026 00:00:01,25;40,0\r\n",
        "sep=;\n0;36\n0,500;1 024\n2,75;40\n",
        "\"Payload bytes\",\"Timestamp\",\n36,1/31/2026 11:59:58.5 PM,\n\"1,024\",1/31/2026 11:59:59 PM,\n40,2/1/2026 12:00:01.25 AM,\n",
        "device\tdate\ttime\tlength\na\t31-Jan-26\t23:59:58.5\t36\na\t31-Jan-26\t23:59:59\t1024\na\t1-Feb-26\t00:00:01.25\t40\n",
        "# newest first\n2026-02-01T01:00:01.25+01:00, 40\n2026-01-31T23:59:59Z, 1024\n2026-01-31T18:59:58.500-0500, 36\n",
        "Date;Clock;Bytes\n31.01.2026;23:59:58,5;36\n31.01.2026;23:59:59;1024\n01.02.2026;00:00:01,25;40\n",
        "23:59:58.5,36\r23:59:59,1024\r00:00:01.25,40\r",
        "ts,bytes\n1769903998500,36\n1769903999000,1024\nts,bytes\n1769904001250,40\n",
        "Time (msec),size\n0,36\n500,1024\n2750,40\n",
        "time,size,load\n[ms],B,%\n0,36,1\n500,1024,2\n2750,40,3\n",
        "time (ms),size\n0,36\n500,1024\n2750,40\n",
    ] {
        assert_eq!(read(text), read(CLEAN), "{text}");
    }
}

#[test]
fn times_alone_will_do_where_the_payload_has_the_sizes() {
    let gaps = |text: &str, column: Option<&str>| {
        let spec = TraceSpec { time_column: column.map(Into::into), ..Default::default() };
        let trace = Trace::of_times(text, &spec).map_err(|(_, message)| message);
        trace.map(|trace| trace.windows[0].gap_ends.clone())
    };
    for (text, column) in [
        (CLEAN, None),
        ("0\n0.5\n2.75", None),
        ("0,36\n0.5,1024\n2.75,40", None),
        ("Export\n\nZeit\n0\n0,5\n2,75\n", None),
        ("Zeit\n10,0\n10,5\n12,75\n", None),
        ("when (ms)\n0\n500\n2750\n", None),
        ("2026-01-31 23:59:58.5\n2026-01-31 23:59:59\n2026-02-01 00:00:01.25\n", None),
        ("2026-01-31,23:59:58.5\n2026-01-31,23:59:59\n2026-02-01,00:00:01.25\n", None),
        ("pump,0,on\npump,0.5,7\nfan,2.75,off\n", None),
        ("7,23:59:58.5,1\n8,23:59:59,1\n9,00:00:01.25,0\n", None),
        ("time,size (kB)\n0,n/a\n0.5,\n2.75,0.04\n", None),
        ("No,Sent (ms),Answered (ms)\n1,100,130\n2,600,610\n3,2850,2900\n", Some("Sent (ms)")),
        ("No,Sent Time\n,ms\n1,0\n2,500\n3,2750\n", Some("Sent Time")),
        ("No,Sent Time\n-,-\n1,0\n2,0.5\n3,2.75\n", None),
        ("Sent\n0\n0.5\n2.75\n", Some("sent")),
    ] {
        assert_eq!(gaps(text, column), Ok(vec![500_000, 2_750_000, 4_125_000]), "{text}");
    }
    for (text, column, expected) in [
        ("1,7,36\n2,7,36\n", None, "set timeColumn"),
        ("time\nn/a\n1\n2\n", None, "line 2: `n/a` is not a time"),
        ("time\n\"1,250\"\n\"2,500\"\n", None, "decimals or thousands"),
        ("No,Sent\n1,0\n2,5\n", Some("Snet"), "for timeColumn; did you mean `Sent`?"),
        ("No,Sent\n1,0\n2,5\n", Some("Time"), "write one of No, Sent"),
    ] {
        let error = gaps(text, column).unwrap_err();
        assert!(error.contains(expected), "{text}: {error}");
    }
}

#[test]
fn what_is_unclear_or_faulty_is_named() {
    for (text, expected) in [
        ("", "has no row with a time and a size"),
        ("1,36\n1,40\n", "two or more different times"),
        ("time,size\n1,36\n\n2,large\n", "line 4: `large` is not a size"),
        ("time,size\n1,36\n2,40\nTotal,76\n", "line 4: `Total` is not a time"),
        ("time,size\n1,n/a\n2,40\n3,40\n", "line 2: `n/a` is not a size"),
        ("time,size\n1,\n2,40\n3,40\n", "line 2: `` is not a size"),
        ("#DIV/0!,36\n2,40\n3,40\n", "line 1: `#DIV/0!` is not a time"),
        ("time,size\n1,36\n2,5,40\n", "line 3 has more columns"),
        ("1;36\n2;2.000\n", "could be bytes or thousands"),
        ("01/02/2026 10:00,36\n02/02/2026 10:00,36\n", "set dateOrder"),
        ("46053.5,36\n46053.6,36\n", "set timeUnit"),
        ("1,7,36\n2,7,36\n", "unclear which columns"),
        ("time\n1\n2\n", "give `payload` a size"),
        ("no,time,outcome\n1,7,1\n2,8,1\n", "give `payload` a size"),
        ("time,size (kB)\n1,2\n2,3\n", "not in bytes"),
        ("time,size\n,kB\n1,2\n2,3\n", "not in bytes"),
        ("time,sizeKB\n1,2\n2,3\n", "not in bytes"),
        ("time,size_MByte\n1,2\n2,3\n", "not in bytes"),
        ("time,kilobytes\n1,2\n2,3\n", "not in bytes"),
        ("Time (min),size\n1,2\n2,3\n", "in minutes or hours"),
        ("time_h,size\n1,2\n2,3\n", "in minutes or hours"),
        ("00:00:01,36\n00:00:00,36\n23:59:59,36\n", "may pass midnight"),
        ("20260131115958,36\n20260131120003,36\n", "look like dates"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains(expected), "{text}: {error}");
    }
}

#[test]
fn settings_decide_what_the_file_cannot() {
    let gap = |text: &str, spec: TraceSpec| {
        read_with(text, &TraceSpec { window: Some("99d".into()), ..spec }).unwrap().windows[0]
            .gap_ends[0]
    };
    let dates = "01/02/2026 10:00,36\n02/02/2026 10:00,36\n";
    let day = 86_400 * SECOND;
    assert_eq!(
        gap(dates, TraceSpec { date_order: Some(DateOrder::DayFirst), ..Default::default() }),
        day
    );
    assert_eq!(
        gap(dates, TraceSpec { date_order: Some(DateOrder::MonthFirst), ..Default::default() }),
        31 * day
    );
    let dotted = dates.replace('/', ".");
    assert_eq!(gap(&dotted, TraceSpec::default()), day);
    assert_eq!(
        gap(&dotted, TraceSpec { date_order: Some(DateOrder::MonthFirst), ..Default::default() }),
        31 * day
    );
    assert_eq!(
        gap(
            "46053.5,36\n46053.75,36\n",
            TraceSpec { time_unit: Some(TimeUnit::Days), ..Default::default() }
        ),
        day / 4
    );
    let named = TraceSpec {
        time_column: Some("b".into()),
        size_column: Some("c".into()),
        ..Default::default()
    };
    assert_eq!(gap("a,b,c\n1,10,36\n2,17,36\n", named), 7 * SECOND);
}

#[test]
fn each_window_keeps_its_own_rate_and_sizes_and_a_silent_one_stays_silent() {
    // A busy minute of small messages, a silent one, and a calm one of large messages.
    let rows = (0..600)
        .map(|n| format!("{},20\n", f64::from(n) / 10.0))
        .chain((120..180).map(|second| format!("{second},900\n")));
    let spec = TraceSpec { window: Some("1m".into()), speed: Some(60.0), ..Default::default() };
    let trace = read_with(&rows.collect::<String>(), &spec).unwrap();
    let (mut offset, mut sent) = (0, [Vec::new(), Vec::new(), Vec::new()]);
    for sequence in 0.. {
        let rng =
            &mut KeyedRng::new(0, RngStream::Gap, MessageId { sequence, ..MessageId::default() });
        let Some(second) = sent.get_mut((offset / SECOND) as usize).filter(|_| offset < 2_980_000)
        else {
            break;
        };
        second.push(trace.size(0, offset, rng));
        offset += trace.gap(0, offset, false, rng).round() as Micros;
    }
    assert_eq!((&sent[0], &sent[1]), (&vec![20; 600], &vec![]));
    assert!((58..=61).contains(&sent[2].len()) && sent[2].iter().all(|&size| size == 900));
}

/// What a fleet sends in the first seconds of a phase, over what the trace's mean rate calls for.
fn share_of_plan(times: impl Iterator<Item = f64>, speed: f64, clients: u32, seconds: u64) -> f64 {
    let rows: String = times.map(|time| format!("{time:.2},20\n")).collect();
    let trace = read_with(&rows, &TraceSpec { speed: Some(speed), ..Default::default() }).unwrap();
    let sent = (0..clients).map(|stream| {
        let rng =
            &mut KeyedRng::new(0, RngStream::Gap, MessageId { stream, ..MessageId::default() });
        let (start, mut offset) = (trace.start(rng), 0);
        let due = (0..).take_while(|&sent| {
            offset += trace.gap(start, offset, sent == 0, rng).round() as Micros;
            offset < seconds * SECOND
        });
        due.count() as f64
    });
    sent.sum::<f64>() / (f64::from(clients) * (seconds * SECOND) as f64 / trace.mean_gap())
}

#[test]
fn a_bursty_trace_opens_with_no_flood() {
    let bursts = (0..600).map(|n| f64::from(n / 10 * 60) + f64::from(n % 10) * 0.05);
    let share = share_of_plan(bursts, 1.0, 200_000, 3);
    assert!((0.95..1.05).contains(&share), "{share}");
}

#[test]
fn a_quiet_window_does_not_silence_the_busy_one_after_it() {
    let times = [0, 10, 20].into_iter().chain((900..1800).step_by(9)).map(f64::from);
    let share = share_of_plan(times, 1800.0, 200, 4);
    assert!((0.98..1.02).contains(&share), "{share}");
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn no_file_makes_the_reader_panic(text in "(([0-9]{1,19}[-/.:, eT+é]?){1,5}[,;][0-9.,]{1,5}(\n|\r\n)){0,4}") {
        for trace in [Trace::new, Trace::of_times].iter().flat_map(|read| read(&text, &TraceSpec::default())) {
            let rng = &mut KeyedRng::new(0, RngStream::Gap, MessageId::default());
            prop_assert!(trace.gap(trace.start(rng), 5, true, rng).is_finite());
        }
    }
}
