use super::*;

fn with(changes: &[(&str, Value)]) -> String {
    let mut file: Value = serde_json::from_str(COMBENCH).unwrap();
    for (pointer, value) in changes {
        let (parent, field) = pointer.rsplit_once('/').unwrap();
        file.pointer_mut(parent).unwrap()[field] = value.clone();
    }
    file.to_string()
}

#[test]
fn roles_become_groups_with_their_intervals_and_reactions() {
    let outcome = imported(COMBENCH);
    let expected = json!({
        "target": {"urls": ["mqtt://127.0.0.1:1883"]},
        "groups": [
            {"name": "role-1", "count": 3, "mqtt": {"version": "3.1.1"},
             "publish": [{"topic": "kai/kran", "qos": 1, "every": "250ms", "payload": {"size": 200}}],
             "subscribe": [{"topic": "kai/bestätigt", "qos": 1}]},
            {"name": "role-2", "count": 1, "mqtt": {"version": "3.1.1"},
             "publish": [{"topic": "kai/bestätigt", "qos": 1, "reactTo": {"topic": "kai/kran", "delay": "20ms"},
                          "payload": {"size": 36}}],
             "subscribe": [{"topic": "kai/kran", "qos": 1}]},
        ],
        "phases": [{"connect": {}}, {"wait": "1s"}, {"publish": {"duration": "1s"}}, {"disconnect": {}}],
    });
    assert_eq!(outcome.spec, expected);
    outcome.assert_warns("roles[1].publishings[0].payload_size", "raised to 36 bytes");
    outcome.assert_warns("clients[0].ip_address", "left out");
    outcome.assert_warns("clients[0].begin_port", "left out");
    assert_eq!(outcome.warnings.len(), 3);
}

#[test]
fn exponential_timers_and_the_older_word_for_a_reaction_are_read() {
    let outcome = imported(with(&[
        ("/roles/0/publishings/0/trigger/timed_variable/type", json!("exponentialDistribution")),
        ("/roles/1/publishings/0/trigger/timed_variable/type", json!("exponentialDistribution")),
        ("/roles/1/publishings/0/trigger/type", json!("response")),
        ("/start_time", json!("2031-05-06T07:08:09+02:00")),
    ]));
    let [interval, reaction] = [0, 1].map(|group| &outcome.spec["groups"][group]["publish"][0]);
    assert_eq!(
        [&interval["gaps"]["distribution"], &reaction["reactTo"]["distribution"]],
        ["exponential"; 2]
    );
    assert_eq!(outcome.spec["startAt"], "2031-05-06T07:08:09+02:00");
    let zoneless = imported(with(&[("/start_time", json!("2031-05-06T07:08:09"))]));
    zoneless.assert_warns("start_time", "left out");
}

#[test]
fn each_protocol_gets_its_url_and_its_way_of_delivering() {
    let coap = imported(with(&[("/protocol", json!("CoAP"))]));
    assert_eq!(coap.spec["target"]["urls"][0], "coap://127.0.0.1:5683/ps");
    coap.assert_warns("clients[0].settings", "MQTT only");

    // Three clients compete for the twelve answers.
    let amqp = imported(with(&[("/protocol", json!("AMQP"))]));
    assert_eq!(amqp.spec["target"]["urls"][0], "amqp://127.0.0.1:5672");
    assert_eq!((amqp.plan.deliveries, imported(COMBENCH).plan.deliveries), (12 + 12, 12 + 36));

    let tls = imported(with(&[("/clients/0/settings/tls", json!(true))]));
    let target = json!({"urls": ["mqtts://127.0.0.1:8883"], "tls": {"insecureSkipVerify": true}});
    assert_eq!(tls.spec["target"], target);
    tls.assert_warns("clients[0].settings.tls", "not checked");
    tls.assert_warns("clients[1]", "will use TLS");
}

#[test]
fn a_role_too_large_for_a_group_is_dealt_to_two_with_the_same_traffic() {
    let file: Value = serde_json::from_str(COMBENCH).unwrap();
    let streams = [
        vec![&file["roles"][1]["publishings"][0]; 10],
        vec![&file["roles"][0]["publishings"][0]; 10],
    ];
    let mut streams = json!(streams.concat());
    (10..20).for_each(|at| streams[at]["topic"] = json!("kai/log"));
    let outcome = imported(with(&[("/roles/1/publishings", streams)]));
    assert_eq!(outcome.spec["groups"][2]["name"], "role-2-part-2");
    assert_eq!((outcome.plan.messages, outcome.plan.deliveries), (12 + 120 + 40, 12 + 360));
    outcome.assert_warns("roles[1]", "each client becomes 2");
}

#[test]
fn a_quality_class_becomes_a_link_in_tcs_units() {
    let network = |class: Value| {
        let outcome = imported(with(&[("/quality_classes", json!([class]))]));
        outcome.spec["groups"][0]["network"].clone()
    };
    assert_eq!(
        network(json!({"id": 7, "packet_loss": 0.07, "bandwidth": "10kbit", "delay": "40"})),
        json!({"loss": "7%", "bandwidth": "10kbit", "delay": "40ms"})
    );
    for (theirs, ours) in [
        ("30kbps", "240kbit"),
        ("1.5Mbit", "1500kbit"),
        ("2kibit", "2048bit"),
        ("1000tbps", "unlimited"),
    ] {
        assert_eq!(network(json!({"id": 7, "bandwidth": theirs}))["bandwidth"], ours);
    }
    let fine = imported(with(&[("/quality_classes/0/packet_loss", json!(0.012_345))]));
    assert_eq!(fine.spec["groups"][0]["network"]["loss"], "1.23%");
    fine.assert_warns("quality_classes[0].packet_loss", "rounded");
    let rows = json!([[20, 0.5, null, null], [9, null, null, null], [0, null, "2kbps", 5]]);
    assert_eq!(
        network(json!({"id": 7, "time_series": rows}))["series"],
        json!([{"at": "1s", "bandwidth": "16kbit", "delay": "5ms"},
               {"at": "21s", "loss": "50%"}])
    );
}

#[test]
fn an_unknown_field_in_any_object_is_named() {
    for (at, _) in COMBENCH.match_indices('{') {
        let outcome =
            imported(format!(r#"{}{{"odd": "hunter2", {}"#, &COMBENCH[..at], &COMBENCH[at + 1..]));
        outcome.assert_warns("odd", "no counterpart");
        assert!(!outcome.warnings.concat().contains("hunter2"));
    }
    imported(with(&[("/clients/1/amount", json!(0))]))
        .assert_warns("roles[1]", "nothing uses the role `2`");
}

#[test]
fn a_faulty_configuration_is_refused_at_its_path() {
    for (pointer, value, expected) in [
        ("/protocol", json!("STOMP"), "protocol: found `STOMP`; write one of MQTT, AMQP, CoAP"),
        ("/run_time", Value::Null, "has no `run_time`"),
        ("/run_time", json!(1e300), "would not make a valid LoadTest"),
        ("/clients/0/role", json!(9), "clients[0].role: there is no role with the id `9`"),
        ("/clients/0/amount", json!("1,000"), "clients[0].amount: found `1,000`"),
        ("/clients", json!(vec![json!({"role": 1, "amount": 1}); 129]), "over 128 entries"),
        (
            "/roles/0/subscriptions",
            json!(vec![json!({"topic": "a"}); 161]),
            "roles[0]: has over 160",
        ),
        ("/quality_classes/0/packet_loss", json!(5), "write a share from 0 to 1"),
        ("/quality_classes/0/time_series", json!([[1, 0]]), "time_series[0]: write four values"),
        (
            "/roles/1/publishings/0/trigger/subscription",
            json!("x"),
            "trigger.subscription: is not among the role's `subscriptions`",
        ),
    ] {
        assert_refused(with(&[(pointer, value)]), expected);
    }
}

#[test]
fn what_the_load_test_would_refuse_is_told_at_its_line_and_field() {
    let coap = edited(COMBENCH, "MQTT", "CoAP");
    for (file, from, to, expected) in [
        (
            COMBENCH,
            "\"topic\": \"kai/kran\",",
            "\"topic\": \"kai/+\",",
            "line 13: roles[0].publishings[0].topic: `kai/+`",
        ),
        (
            COMBENCH,
            "200,",
            "300000000\n,",
            "line 14: roles[0].publishings[0].payload_size: is larger",
        ),
        (
            COMBENCH,
            "250}",
            "0}",
            "line 15: roles[0].publishings[0].trigger.timed_variable.delay: must be above 0",
        ),
        (COMBENCH, "250}", "2500}", "line 4: run_time: is shorter than one gap"),
        (
            COMBENCH,
            "[{\"topic\": \"kai/bestätigt",
            "[{\"topic\": \"#/a",
            "line 10: roles[0].subscriptions[0].topic: `#/a` misplaces",
        ),
        (
            COMBENCH,
            "\"kai/bestätigt\",",
            "\"kai/kran\",",
            "line 26: roles[1].publishings[0].trigger: is in or behind a cycle",
        ),
        (
            &coap,
            "[{\"topic\": \"kai/bestätigt",
            "[{\"topic\": \"kai/#",
            "line 10: roles[0].subscriptions[0].topic: CoAP has no wildcards",
        ),
    ] {
        assert_refused(edited(file, from, to).replace('\n', "\r\n"), expected);
    }
}
