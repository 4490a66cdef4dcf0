use serde_json::{Value, json};

use super::*;
use crate::testing::{scenario, try_scenario};

fn refusal(spec: Value) -> String {
    try_scenario(spec).unwrap_err().to_string()
}

fn with_ids(groups: &[(&str, u64)]) -> Result<Scenario, Problems> {
    let groups = groups.iter().enumerate().map(|(position, (id, count))| {
        json!({"name": format!("g{position}"), "count": count, "clientId": id})
    });
    try_scenario(json!({"groups": groups.collect::<Vec<_>>()}))
}

fn with_phases(phases: Value) -> Value {
    json!({"phases": phases, "groups": [
        {"name": "sensors", "count": 300, "publish": [{"topic": "t/{i}"}]},
        {"name": "screens", "count": 100, "subscribe": [{"topic": "t/#"}]},
    ]})
}

#[test]
fn omitted_phases_are_connect_publish_disconnect() {
    let actions: Vec<Action> =
        scenario(with_phases(json!([]))).steps.iter().map(|step| step.action).collect();
    assert_eq!(
        actions,
        [
            Action::Connect { over: 400_000, timeout: 10 * SECOND, drain: 5 * SECOND },
            Action::Publish {
                duration: 30 * SECOND,
                shortest: 30 * SECOND,
                warmup: 0,
                drain: 5 * SECOND
            },
            Action::Disconnect { over: 400_000, abrupt: false },
        ]
    );
}

#[test]
fn phases_track_which_groups_are_connected() {
    let steps = scenario(with_phases(json!([
        {"connect": {"rate": 50, "groups": ["sensors"]}},
        {"publish": {"duration": "20s", "warmup": "5%"}},
        {"connect": {}},
        {"disconnect": {"over": "1s"}, "groups": ["sensors"]},
    ])))
    .steps;
    assert_eq!(steps[0].action.duration(), 6 * SECOND);
    assert!(matches!(steps[1].action, Action::Publish { warmup: SECOND, .. }));
    assert_eq!(steps[2].groups, [1]);
    let listening: Vec<&[usize]> = steps.iter().map(|step| step.listening.as_slice()).collect();
    assert_eq!(listening, [&[][..], &[], &[1], &[1]]);
}

#[test]
fn every_fault_is_reported_at_once_with_its_path() {
    let problems = try_scenario(json!({
        "target": {"urls": ["127.0.0.1:1883"]},
        "groups": [{"name": "a", "count": 0, "mqtt": {"version": 4, "keepAlive": "1.5s"},
                    "publish": [{"topic": "a/#", "qos": 3, "every": "soon", "payload": {"size": "8 apples"}}]}],
        "phases": [{"connect": {"over": "10"}}, {"wait": "1s", "publish": {}}],
        "generators": {"replicas": 0},
        "thresholds": ["latency.p99 < 5ms"],
    }));
    let paths: Vec<String> =
        problems.unwrap_err().iter().map(|problem| problem.path.clone()).collect();
    assert_eq!(
        paths,
        [
            "spec.target.urls[0]",
            "spec.groups[0].count",
            "spec.groups[0].mqtt.version",
            "spec.groups[0].mqtt.keepAlive",
            "spec.groups[0].publish[0].topic",
            "spec.groups[0].publish[0].qos",
            "spec.groups[0].publish[0].every",
            "spec.groups[0].publish[0].payload.size",
            "spec.phases[0].connect.over",
            "spec.phases[1]",
            "spec.generators.replicas",
            "spec.thresholds[0]",
        ]
    );
}

#[test]
fn phases_that_cannot_work_are_refused() {
    for (phases, expected) in [
        (json!([{"publish": {}}, {"connect": {}}]), "spec.phases[0]: no group can publish"),
        (json!([{"connect": {"groups": ["sensor"]}}]), "did you mean `sensors`?"),
        (json!([{"connect": {"groups": ["sensors"]}}]), "no phase connects group `screens`"),
        (json!([{"connect": {}}, {"connect": {"groups": ["sensors"]}}]), "already connected"),
        (json!([{"connect": {"rate": 0}}]), "spec.phases[0].connect.rate: must be above 0"),
        (json!([{"connect": {}}, {"publish": {"duration": "500ms"}}]), "nothing is sent"),
        (json!([{"connect": {}}, {"publish": {"warmup": "100%"}}]), "nothing to measure"),
        (json!([{"connect": {}}, {"publish": {"groups": ["screens"]}}]), "nothing to publish"),
    ] {
        let refusal = refusal(with_phases(phases));
        assert!(refusal.contains(expected), "{refusal}");
    }
}

#[test]
fn traffic_that_contradicts_itself_or_cannot_be_counted_is_refused() {
    let echo = json!([{"topic": "t"}]);
    for (mut group, expected) in [
        (
            json!({"publish": [{"topic": "t", "every": "1s", "rate": 5}]}),
            "publish[0].rate: sets the pace, and so does `every`",
        ),
        (
            json!({"publish": [{"topic": "t", "window": 5}]}),
            "publish[0].window: counts acknowledgements",
        ),
        (
            json!({"publish": [{"topic": "t", "gaps": {"distribution": "pareto", "shape": 1}}]}),
            "gaps.shape: must be above 1",
        ),
        (
            json!({"publish": [{"topic": "t", "gaps": {"distribution": "exponential", "jitter": "5%"}}]}),
            "gaps.jitter: belongs to another",
        ),
        (
            json!({"publish": [{"topic": "t/{t}"}]}),
            "publish[0].topic: {t} is for a publish topic that has `topics`",
        ),
        (
            json!({"publish": [{"topic": "t", "topics": {"count": 5}}]}),
            "publish[0].topic: has no {t}",
        ),
        (
            json!({"publish": [{"topic": "t", "payload": {"size": 1, "format": "json"}}]}),
            "the least that JSON takes",
        ),
        (
            json!({"publish": [{"topic": "t", "payload": {"size": 1, "template": "x"}}]}),
            "payload: set one of",
        ),
        (
            json!({"publish": [{"topic": "t", "messageExpiry": "1s"}], "mqtt": {"version": "3.1.1"}}),
            "messageExpiry: needs MQTT 5",
        ),
        (
            json!({"publish": [{"topic": "u", "reactTo": {"topic": "tt"}}], "subscribe": echo}),
            "did you mean `t`?",
        ),
        (
            json!({"publish": [{"topic": "t", "reactTo": {"topic": "t"}}], "subscribe": echo}),
            "reactTo: is in or behind a cycle",
        ),
        (
            json!({"publish": echo, "subscribe": [{"topic": "#"}, {"topic": "$share/s/t"}]}),
            "subscribe[1].topic: overlaps",
        ),
        (json!({"subscribe": [{"topic": "$share/s+/t"}]}), "write $share/NAME/FILTER"),
    ] {
        (group["name"], group["count"]) = (json!("g"), json!(2));
        let refusal = refusal(json!({"groups": [group]}));
        assert!(refusal.contains(expected), "{refusal}");
    }
}

#[test]
fn a_fixed_count_sets_the_duration_or_must_fit_it() {
    let with = |publish: Value| {
        json!({
            "groups": [{"name": "g", "count": 5, "publish": [{"topic": "t", "every": "40s", "count": 30}]}],
            "phases": [{"connect": {}}, {"publish": publish}],
        })
    };
    assert_eq!(scenario(with(json!({}))).steps[1].action.duration(), 1200 * SECOND);
    assert!(
        refusal(with(json!({"duration": "1m"})))
            .contains("shorter than the 20m that a `count` takes")
    );
}

#[test]
fn colliding_client_ids_are_refused_with_an_example() {
    for (groups, expected) in [
        (&[("same", 2)][..], "spec.groups[0].clientId: client ids collide: several are `same`"),
        (&[("c-{i % 100}", 101)], "several are `c-0`"),
        (
            &[("c-{i}", 11), ("c-1{i}", 5)],
            "spec.groups[1].clientId: client ids collide: group `g0` also has `c-10`",
        ),
        (&[("c-{i:09}", 180_000_000), ("c-{i + 179999999}", 20_000_000)], "`c-179999999`"),
        (&[("c-{i + 179999999}", 180_000_000), ("c-{i:09}", 180_000_000)], "collide"),
    ] {
        let refusal = with_ids(groups).unwrap_err().to_string();
        assert!(refusal.contains(expected), "{refusal}");
    }
}

#[test]
fn client_ids_that_only_look_alike_are_accepted() {
    for groups in [
        &[("one", 1), ("c-{i % 100}", 100)][..],
        &[("c-{i}", 10), ("c-1{i}", 5)],
        &[("c-{i}0", 1000), ("c-{i}1", 1000)],
        &[("c-{i:09}", 180_000_000), ("c-{i + 180000000}", 20_000_000)],
    ] {
        assert_eq!(with_ids(groups).err(), None);
    }
}

#[test]
fn stream_numbers_lead_back_to_their_client() {
    let scenario = scenario(json!({"groups": [
        {"name": "a", "count": 3, "publish": [{"topic": "x"}, {"topic": "y"}]},
        {"name": "b", "count": 2, "publish": [{"topic": "z"}]},
    ]}));
    let owner = |stream| {
        let (group, publication, index) = scenario.stream(stream)?;
        Some((group, publication.topic.template.render(index), index))
    };
    assert_eq!(owner(scenario.groups[0].publications[1].stream(2)), Some((0, "y".into(), 2)));
    assert_eq!(owner(7), Some((1, "z".into(), 1)));
    assert_eq!(owner(8), None);
}

#[test]
fn a_warmup_is_never_a_share_of_a_mere_bound() {
    let spec = |publish: Value| {
        json!({
            "groups": [{"name": "a", "count": 1, "publish": [publish]}],
            "phases": [{"connect": {}}, {"publish": {"warmup": "10%"}}],
        })
    };
    let closed_loop = spec(json!({"topic": "t", "qos": 1, "window": 8, "count": 100}));
    assert!(refusal(closed_loop).contains("publish.warmup: is a share of a time that the broker"));
    let random = spec(json!({"topic": "t", "count": 10, "gaps": {"distribution": "exponential"}}));
    assert!(matches!(scenario(random).steps[1].action, Action::Publish { warmup: SECOND, .. }));
}
