use super::*;

/// One subscriber of one stream, whose messages are sent a millisecond apart.
#[derive(Default)]
struct Observer {
    skips: Skips,
    number: u32,
    next: u32,
    missing: u32,
    is_acknowledged: bool,
    is_new: bool,
}

impl Observer {
    /// Hears `sequence` under the Observe `number`, just after the message `latest` was sent.
    fn hear(&mut self, number: u32, sequence: u32, latest: u32) -> u32 {
        let steps = number - std::mem::replace(&mut self.number, number);
        let update = Update {
            passed_over: steps.saturating_sub(1),
            numbering: Numbering {
                is_continuous: !std::mem::take(&mut self.is_new),
                is_repeated: steps == 0,
                missing: self.missing,
                undecided: 0,
            },
            gap: Some(sequence - std::mem::replace(&mut self.next, sequence + 1)),
            is_acknowledged: self.is_acknowledged,
            sent_at: Micros::from(sequence) * 1000,
            arrived_at: Micros::from(latest) * 1000 + 500,
        };
        self.skips.note(PAIR, update)
    }
}

const PAIR: Pair = Pair { slot: 0, stream: 0, step: 0 };

#[test]
fn a_number_that_runs_ahead_of_its_value_explains_the_next_gap_and_no_more() {
    let mut observer = Observer::default();
    let heard = [(3, 0), (12, 4), (13, 6), (13, 12), (20, 13), (20, 19)];
    let skipped = heard.map(|(number, sequence)| observer.hear(number, sequence, number - 1));
    assert_eq!(skipped, [0, 3, 1, 5, 0, 5]);
    // Message 20 never reached the server.
    assert_eq!(observer.hear(21, 21, 21), 0);
    assert!(observer.skips.balances.is_empty());
}

#[test]
fn a_missing_notification_is_lost_whatever_the_numbers_say() {
    let mut ahead = Observer::default();
    assert_eq!(ahead.hear(10, 4, 9), 4);
    ahead.missing = 1;
    assert_eq!(ahead.hear(11, 10, 10), 4);
    assert_eq!(ahead.hear(12, 12, 12), 0);

    let mut by_the_clock = Observer { is_acknowledged: true, ..Observer::default() };
    assert_eq!(by_the_clock.hear(1000, 0, 0), 0);
    by_the_clock.missing = 2;
    assert_eq!(by_the_clock.hear(2000, 3, 3), 0);
    assert_eq!(by_the_clock.hear(3000, 5, 5), 1);
}

#[test]
fn a_count_of_other_updates_is_not_kept_for_a_later_loss() {
    let mut observer = Observer { is_acknowledged: true, ..Observer::default() };
    let heard = [(9, 0), (10, 1), (11, 3)];
    assert_eq!(heard.map(|(number, sequence)| observer.hear(number, sequence, sequence)), [0; 3]);
}

#[test]
fn a_server_that_numbers_by_the_clock_excuses_no_message_that_may_not_have_reached_it() {
    let mut observer = Observer::default();
    let heard = [(1000, 0), (2000, 2), (3000, 5)];
    assert_eq!(heard.map(|(number, sequence)| observer.hear(number, sequence, sequence)), [0; 3]);
}

#[test]
fn a_count_does_not_outlast_its_subscription() {
    let mut observer = Observer::default();
    observer.hear(10, 0, 9);
    observer.is_new = true;
    assert_eq!(observer.hear(11, 30, 30), 0);
}

#[test]
fn a_gap_before_the_first_notification_waits_for_the_servers_word() {
    let mut skips = Skips::default();
    let mut note = |passed_over, gap, undecided| {
        let numbering = Numbering { is_continuous: true, undecided, ..Numbering::default() };
        let (gap, is_acknowledged) = (Some(gap), true);
        let update =
            Update { passed_over, numbering, gap, is_acknowledged, sent_at: 0, arrived_at: 0 };
        skips.note(PAIR, update)
    };
    assert_eq!([note(0, 7, 5), note(6, 0, 0)], [0, 5]);
}
