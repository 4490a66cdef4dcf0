//! Random fleets against a broker that does random mischief: each count must match its record.
//!
//! `scripts/simulate` runs more seeds than the usual thousand, or one that has failed.

mod fleet;
mod truth;

use std::ops::Range;
use std::panic::catch_unwind;

use fastrand::Rng;
use fleet::Fleet;
use throng_model::units::MILLISECOND;
use throng_model::{FindingCode, RunResult, Summary, Verdict};
use truth::{Exact, Judge, Truth};

use super::{Mischief, Outcome, Simulation};

/// The seeds are split over this many tests, which run side by side.
const PARTS: u64 = 4;

fn seeds() -> Range<u64> {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let first = number("THRONG_FIRST_SEED", 0);
    first..first + number("THRONG_SEEDS", 1000)
}

fn random_simulation(rng: &mut Rng, seed: u64) -> Simulation {
    // Some runs have no mischief, some a little, and some all kinds at once.
    let kinds = rng.choice([0.0, 0.15, 0.3, 0.7]).unwrap();
    let mut chance = |most: f64| if rng.f64() < kinds { rng.f64() * most } else { 0.0 };
    let mischief = Mischief {
        drops: chance(0.3),
        repeats: chance(0.3),
        reorders: chance(0.3),
        misroutes: chance(0.2),
        adds_foreign: chance(0.2),
        refuses_messages: chance(0.3),
        withholds_acks: chance(0.05),
        refuses_connections: chance(0.3),
        disconnects: chance(0.8),
        forgets_sessions: chance(0.5),
        delay: chance(300e3) as u64,
        ..Mischief::default()
    };
    // From a generator of their own, so that the seeds named below keep what makes them rare.
    let mut other = Rng::with_seed(!seed);
    let mut spoils = || if other.f64() < kinds / 2.0 { other.f64() * 0.2 } else { 0.0 };
    let mischief = Mischief { damages: spoils(), downgrades: spoils(), ..mischief };
    Simulation {
        seed,
        lost_calls: chance(0.2),
        restarts: chance(0.1),
        workers: rng.usize(1..=3),
        loops: rng.usize(1..=2),
        nodes: rng.u8(1..=2),
        latency: (20, rng.choice([100, 2 * MILLISECOND, 20 * MILLISECOND]).unwrap()),
        round_interval: rng.u64(250..1000) * MILLISECOND,
        skews_clocks: rng.bool(),
        stall: 0..0,
        mischief: Mischief { copies_for_each_filter: rng.bool(), ..mischief },
    }
}

fn run(seed: u64) -> (Fleet, Simulation, Outcome) {
    let rng = &mut Rng::with_seed(seed);
    let (fleet, simulation) = (Fleet::random(rng), random_simulation(rng, seed));
    let outcome = simulation.run(&fleet.spec);
    (fleet, simulation, outcome)
}

fn exact(Summary { connections, messages, .. }: &Summary) -> Exact {
    Exact {
        established: connections.established,
        failed: connections.failed,
        reconnected: connections.reconnected,
        dropped: connections.dropped,
        sent: messages.sent,
        acked: messages.acked,
        rejected: messages.rejected,
        received: messages.received,
        undelivered: messages.lost.unwrap() + messages.missed,
        duplicated: messages.duplicated,
        out_of_order: messages.out_of_order,
        retained: messages.retained,
        wills: messages.wills,
        foreign: messages.foreign,
        damaged: messages.damaged.unwrap(),
        misrouted: messages.misrouted.unwrap(),
        downgraded: messages.downgraded.unwrap(),
    }
}

/// The least and the most that were lost, if the result says that it cannot tell.
fn stated_range(result: &RunResult) -> Option<(u64, u64)> {
    let finding = result.findings.iter().find(|it| it.code == FindingCode::LossNotExact)?;
    finding.lost.map(|bounds| (bounds.least, bounds.most))
}

/// Gives each group's truth.
fn check(seed: u64) -> Vec<Truth> {
    let (fleet, simulation, outcome) = run(seed);
    let (result, judge) = (&outcome.result, Judge::new(&fleet, &outcome));
    let truths: Vec<Truth> = (0..fleet.groups.len()).map(|group| judge.truth(group)).collect();
    let context = format!("seed {seed}\n{}\n{simulation:?}\n{:#?}", fleet.spec, result.reasons);
    let range = stated_range(result);
    for ((group, truth), of) in result.groups.iter().zip(&truths).zip(&fleet.groups) {
        let (name, messages) = (&group.name, &group.summary.messages);
        let mut counted = exact(&group.summary);
        let Exact { downgraded, duplicated, .. } = truth.exact;
        if of.is_shared()
            && (downgraded.saturating_sub(duplicated)..downgraded).contains(&counted.downgraded)
        {
            counted.downgraded = downgraded;
        }
        assert_eq!(counted, truth.exact, "group {name} of {context}");
        let lost = messages.lost.unwrap();
        assert_eq!(messages.expected, Some(messages.received + lost), "group {name} of {context}");
        assert!(messages.sent + messages.skipped <= messages.planned, "group {name} of {context}");
        let may_be_inexact = of.is_shared()
            || result.summary.messages.rejected > 0
            || result.findings.iter().any(|it| it.code == FindingCode::WorkerJoinedLate);
        assert!(
            (range.is_some() && may_be_inexact) || (truth.owed..=truth.at_fault).contains(&lost),
            "{lost} lost, for {truth:?} in group {name} of {context}"
        );
        let after_ack = messages.lost_after_ack.unwrap_or(0);
        assert!(
            (range.is_some() && may_be_inexact)
                || (truth.owed_after_ack..=truth.at_fault_after_ack).contains(&after_ack),
            "{after_ack} lost after their acknowledgement, for {truth:?} in group {name} of {context}"
        );
    }
    let sum = |of: fn(&Truth) -> u64| truths.iter().map(of).sum::<u64>();
    if let Some((least, most)) = range {
        assert!((least..=most).contains(&result.summary.messages.lost.unwrap()), "{context}");
        assert!(
            least <= sum(|it| it.at_fault) && sum(|it| it.owed) <= most,
            "{truths:?} in {context}"
        );
    }
    let broken = |it: &Truth| {
        it.owed_reliable + it.repeated_exactly_once + it.exact.damaged + it.exact.misrouted
    };
    let is_broken = sum(broken) > 0 || result.summary.messages.downgraded > Some(0);
    assert!(result.verdict != Verdict::Passed || !is_broken, "a false pass in {context}");
    let Mischief { drops, delay, .. } = simulation.mischief;
    let has = |code| result.findings.iter().any(|it| it.code == code);
    let is_unfounded = (has(FindingCode::WillsMissing) && drops == 0.0)
        || (has(FindingCode::RetainedMissing) && delay == 0);
    assert!(!is_unfounded, "a false failure in {context}");
    truths
}

fn check_part(part: u64) {
    let seeds = seeds().filter(|seed| seed % PARTS == part);
    let failed: Vec<u64> = seeds.filter(|&seed| catch_unwind(|| check(seed)).is_err()).collect();
    assert!(failed.is_empty(), "run these again with scripts/simulate 1 SEED: {failed:?}");
}

#[test]
fn counts_match_the_brokers_record_0() {
    check_part(0);
}

#[test]
fn counts_match_the_brokers_record_1() {
    check_part(1);
}

#[test]
fn counts_match_the_brokers_record_2() {
    check_part(2);
}

#[test]
fn counts_match_the_brokers_record_3() {
    check_part(3);
}

#[test]
fn the_seeds_bring_every_count_about_and_mostly_leave_loss_no_room() {
    let truths: Vec<Truth> = (0..60).flat_map(check).collect();
    let counts: [fn(&Exact) -> u64; 12] = [
        |it| it.failed,
        |it| it.reconnected,
        |it| it.dropped,
        |it| it.rejected,
        |it| it.duplicated,
        |it| it.out_of_order,
        |it| it.retained,
        |it| it.wills,
        |it| it.foreign,
        |it| it.damaged,
        |it| it.misrouted,
        |it| it.downgraded,
    ];
    for (position, count) in counts.iter().enumerate() {
        assert!(truths.iter().any(|truth| count(&truth.exact) > 0), "count {position} is always 0");
    }
    let short: Vec<&Truth> = truths.iter().filter(|truth| truth.exact.undelivered > 0).collect();
    let pinned = || short.iter().filter(|truth| truth.owed == truth.at_fault);
    assert!(2 * pinned().count() > short.len(), "{} of {}", pinned().count(), short.len());
    assert!(pinned().any(|truth| (1..truth.exact.undelivered).contains(&truth.owed)));
}

/// In the first two, a subscriber is away before its worker hears of the phase. In the others, a
/// gap shows only after a goodbye.
#[test]
fn seeds_that_bring_about_what_is_rare() {
    [1937, 3022, 1914, 2313].into_iter().for_each(|seed| _ = check(seed));
}

#[test]
fn a_seed_gives_the_same_result_every_time() {
    for seed in 0..5 {
        assert_eq!(run(seed).2.result, run(seed).2.result);
    }
}
