use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const PUBLISH: &str =
    r#"<publish topicGroup="beds" count="5" rate="10/1s" qos="1" message="damp &amp; warm"/>"#;

fn with(from: &str, to: &str) -> Outcome {
    imported(edited(SWARM, from, to))
}

/// The stream that takes the place of the scenario's.
fn stream(commands: &str) -> (Value, Outcome) {
    let outcome = with(PUBLISH, commands);
    (outcome.spec["groups"][0]["publish"][0].clone(), outcome)
}

/// The same clients and topics, with a stage for each entry, of (group, commands).
fn staged(stages: &[&[(&str, &str)]]) -> String {
    let script = |(group, commands): &(&str, &str)| {
        format!(r#"<lifeCycle clientGroup="{group}">{commands}</lifeCycle>"#)
    };
    let stage = |scripts: &&[_]| {
        format!("<stage>{}</stage>", scripts.iter().map(script).collect::<String>())
    };
    let (definitions, _) = SWARM.split_once("<stages>").unwrap();
    format!(
        "{definitions}<stages>{}</stages></scenario>",
        stages.iter().map(stage).collect::<String>()
    )
}

fn actions(outcome: &Outcome) -> String {
    let phases = outcome.spec["phases"].as_array().unwrap().iter();
    let names: Vec<&str> =
        phases.flat_map(|phase| phase.as_object().unwrap().keys()).map(String::as_str).collect();
    names.join(" ")
}

#[test]
fn stages_become_phases_and_scripts_become_groups() {
    let outcome = imported(SWARM);
    let expected = json!({
        "target": {"urls": ["mqtt://127.0.0.1:1883"]},
        "groups": [
            {"name": "probes", "count": 6, "clientId": "probe-{i:03}", "mqtt": {"version": "3.1.1", "keepAlive": "2m"},
             "publish": [{"topic": "gewächshaus/{i:02}/soil", "qos": 1, "every": "100ms", "count": 5,
                          "payload": {"template": "damp & warm"}}]},
            {"name": "panels", "count": 2, "mqtt": {"version": "5"},
             "subscribe": [{"topic": "gewächshaus/+/soil", "qos": 2}]},
        ],
        "phases": [
            {"connect": {"over": "200ms", "timeout": "1m", "groups": ["probes"]}},
            {"connect": {"over": "0s", "timeout": "1m", "groups": ["panels"]}},
            {"publish": {"groups": ["probes"]}},
            {"disconnect": {"over": "0s", "groups": ["probes"]}},
        ],
    });
    assert_eq!(outcome.spec, expected);
    outcome.assert_warns("line 35 <publish>", "no end-to-end latency");
    assert_eq!(outcome.warnings.len(), 1);
}

#[test]
fn a_ramp_of_unpaced_publishers_keeps_its_total_rate_at_any_size() {
    let file = staged(&[
        &[("panels", r#"<connect/><subscribe to="beds"/>"#), ("probes", "<connect/>")],
        &[(
            "probes",
            r#"<delay duration="20m" spread="linear"/><publish topicGroup="beds" count="30" qos="1"/>"#,
        )],
    ]);
    let file = edited(&file, "<count>6<", "<count>20000000<").replace("{2}", "{9}");
    let file =
        file.replace("<count>6<", "<count>180000000<").replace("<count>2<", "<count>180000000<");
    let Outcome { plan, .. } = imported(file);
    assert_eq!((plan.clients, plan.messages), (200_000_000, 600_000_000));
    assert_eq!((plan.messages_per_second, plan.deliveries_per_second), (500e3, 500e3));
}

#[test]
fn the_older_dialect_has_ramps_sleeps_and_a_choice_of_round_robin() {
    let publish = r#"<publish topicGroup="beds" count="3" rate="1/10s" roundRobin="true" message=""
                              payloadGeneratorType="org.example.Soil"/>"#;
    let commands = format!(r#"<rampUp duration="8s"/><connect/><sleep duration="2s"/>{publish}"#);
    let outcome = imported(staged(&[&[("probes", &commands)]]));
    assert_eq!(outcome.spec["phases"][0]["connect"]["over"], "8s");
    assert_eq!(outcome.spec["phases"][1]["wait"], "2s");
    assert_eq!(
        outcome.spec["groups"][0]["publish"],
        json!([{"topic": "gewächshaus/{t:02}/soil", "topics": {"count": 6}, "qos": 0, "every": "10s", "count": 3}])
    );
    outcome.assert_warns("payloadGeneratorType", "`org.example.Soil` cannot run here");
    outcome.assert_warns("<clientGroup>", "nothing uses the clientGroup `panels`");
}

#[test]
fn rates_are_per_client_and_loops_multiply_counts() {
    let one = r#"<publish topicGroup="beds" qos="1"/>"#;
    for (commands, messages, per_second) in [
        (r#"<publish topicGroup="beds" count="9" rate="3/1s"/>"#.to_owned(), 54, 18.0),
        (format!(r#"<for times="1000000" rate="1/2s">{one}</for>"#), 6_000_000, 3.0),
        (format!(r#"<for times="4">{one}{one}<delay duration="500ms"/></for>"#), 48, 24.0),
        (format!(r#"<for times="2"><for times="3" rate="1/1s">{one}</for></for>"#), 36, 6.0),
        (
            r#"<for times="5" rate="1/1s"><publish topicGroup="beds" count="4"/></for>"#.into(),
            120,
            24.0,
        ),
    ] {
        let (_, Outcome { plan, .. }) = stream(&commands);
        assert_eq!(
            (plan.messages, plan.messages_per_second.round()),
            (messages, per_second),
            "{commands}"
        );
    }
    let (closed, _) =
        stream(r#"<publish topicGroup="beds" count="50" qos="1" waitForAck="true"/>"#);
    assert_eq!([&closed["window"], &closed["count"]], [1, 50]);
}

#[test]
fn patterns_count_up_from_their_offset() {
    for (pattern, offset, count, template) in [
        ("a[0-9][0-9]", 0, 6, "a{i:02}"),
        (r"a\d{4}", 100, 6, "a{i + 100:04}"),
        ("f[0-9]-r[0-9]{2}", 0, 300, "f{i / 100}-r{i % 100:02}"),
        (r"a\{b\}[0-9]", 0, 6, "a{{b}}{i}"),
        ("a[0-9]{3}", 7, 1, "a007"),
        ("same", 0, 6, "same-{i}"),
    ] {
        let pattern = format!(
            "{pattern}</clientIdPattern><clientIdPatternOffset>{offset}</clientIdPatternOffset>"
        );
        let file = edited(SWARM, "probe-[0-9]{3}</clientIdPattern>", &pattern);
        let outcome = imported(edited(&file, "<count>6<", &format!("<count>{count}<")));
        assert_eq!(outcome.spec["groups"][0]["clientId"], template);
    }
}

#[test]
fn sessions_wills_and_transports_carry_over() {
    let connect = r#"<connect cleanStart="false" sessionExpiry="1h" autoReconnect="true">
        <will topicGroup="beds" message="gone" qos="1" retain="true"/>
        <userProperties><userProperty><name>site</name><value>007</value></userProperty></userProperties>
        </connect><subscribe to="all" qos="1" ackDelay="5ms"/>"#;
    let more = r#"<broker id="t"><address>::1</address><port>8883</port><transport>TLS</transport></broker>
        <websocket-broker id="w"><address>localhost</address><port>8000</port></websocket-broker></brokers>"#;
    let file = edited(SWARM, r#"<connect/><subscribe to="all"/>"#, connect);
    let outcome = imported(edited(&file, "</brokers>", more));
    let panels = &outcome.spec["groups"][1];
    let will =
        json!({"topic": "gewächshaus/{i:02}/soil", "qos": 1, "retain": true, "payload": "gone"});
    assert_eq!(
        panels["mqtt"],
        json!({"version": "5", "cleanStart": false, "sessionExpiry": "1h", "ackDelay": "5ms", "will": will,
               "userProperties": {"site": "007"}})
    );
    assert_eq!(panels["reconnect"], json!({}));
    let urls = ["mqtt://127.0.0.1:1883", "mqtts://[::1]:8883", "ws://localhost:8000/mqtt"];
    assert_eq!(outcome.spec["target"]["urls"], json!(urls));
    outcome.assert_warns("<clientGroup>", "other groups' brokers");
}

#[test]
fn scripts_that_run_side_by_side_miss_no_message_and_get_no_extra_one() {
    let listen = r#"<connect/><subscribe to="all"/><receive from="all" count="30"/><disconnect/>"#;
    let outcome =
        imported(staged(&[&[("probes", &format!("<connect/>{PUBLISH}")), ("panels", listen)]]));
    assert_eq!(
        (actions(&outcome).as_str(), outcome.plan.deliveries),
        ("connect publish disconnect", 60)
    );
    outcome.assert_warns("<receive>", "left out");

    let late = imported(staged(&[
        &[("probes", "<connect/>"), ("panels", "<connect/>")],
        &[("probes", PUBLISH)],
        &[("panels", r#"<subscribe to="all"/>"#)],
        &[("probes", PUBLISH)],
    ]));
    assert_eq!(actions(&late), "connect unsubscribe publish subscribe publish");
    assert_eq!((late.plan.messages, late.plan.deliveries), (60, 60));
}

#[test]
fn what_is_not_carried_over_is_named_and_no_password_is_shown() {
    for (from, to, place, cause) in [
        ("<disconnect/>", r#"<startTimer id="t"/>"#, "line 36 <startTimer>", "no counterpart"),
        (
            "<connect/>",
            r#"<connect username="u" password="hunter2"/>"#,
            "<connect> password",
            "credentials",
        ),
        ("<connect/>", r#"<connect token="hunter2"/>"#, "<connect> token", "no counterpart"),
        ("<connect/>", "<connect>hunter2</connect>", "<connect>", "its text is left out"),
        ("keepAlive", r#"sessionExpiry="1h" keepAlive"#, "<connect> sessionExpiry", "left out"),
        (
            "<disconnect/>",
            r#"<disconnect method="simulate-keepalive-timeout"/>"#,
            "method",
            "at once",
        ),
        ("damp &amp; warm", "at {time}", "<publish> message", "only its size"),
        (r#" rate="10/1s" qos="1""#, "", "<publish>", "has no rate"),
        ("probe-[0-9]", "probe-[a-f]", "<clientIdPattern>", "counted in digits"),
    ] {
        let outcome = with(from, to);
        outcome.assert_warns(place, cause);
        assert!(!format!("{}{:?}", outcome.spec, outcome.warnings).contains("hunter2"));
    }
    let nowhere = SWARM
        .replace(r#" broker="local""#, "")
        .replace("<broker id", "<!--")
        .replace("</broker>", "-->");
    imported(nowhere).assert_warns("<brokers>", "names no broker");
}

#[test]
fn an_unknown_attribute_on_any_element_is_named() {
    let tags =
        SWARM.match_indices('<').filter(|(at, _)| SWARM.as_bytes()[at + 1].is_ascii_alphabetic());
    for (at, _) in tags {
        let end = at + SWARM[at..].find([' ', '>', '/']).unwrap();
        let outcome = imported(format!(r#"{} odd="1"{}"#, &SWARM[..end], &SWARM[end..]));
        outcome.assert_warns(&format!("{}> odd", &SWARM[at..end]), "left out");
    }
}

#[test]
fn a_faulty_scenario_is_refused_at_its_line() {
    for (from, to, expected) in [
        ("<count>6", "<count>1.000", "line 9 <count>: found `1.000`; write a whole number"),
        ("<count>2", "<count>0", "line 12 <count>: must be at least 1"),
        ("10/1s", "10/0s", "line 35 <publish> rate: found `10/0s`"),
        (r#"qos="1""#, r#"qos="1" qos="2""#, "qos: is given twice"),
        (r#"to="all""#, r#"to="al""#, "there is no subscription with the id `al`"),
        ("127.0.0.1", "me:hunter2@127.0.0.1", "line 4 <address>: gives no valid URL"),
        ("<connect/>", "", "line 31 <subscribe>: the group is not connected here"),
        (
            "/soil",
            "/#/soil",
            "line 16 <topicNamePattern>: `gewächshaus/[0-9]{2}/#/soil` is published to",
        ),
        ("2m", "1500ms", "line 27 <connect> keepAlive: MQTT takes whole seconds"),
        ("10/1s", "9000000/1s", "line 35 <publish> rate: leaves a client under a microsecond"),
        (
            "<wildCard>true</wildCard>",
            "<topicFilter>a/#/b</topicFilter>",
            "line 21 <topicFilter>: `a/#/b` misplaces",
        ),
        (
            "<disconnect/>",
            r#"<for times="40"><disconnect/><connect/></for>"#,
            "line 36 <connect>: makes one more than the 64 phases",
        ),
        (
            "<disconnect/>",
            r#"<for times="4000000000"><disconnect/><connect/></for>"#,
            "over 2000 commands",
        ),
    ] {
        assert_refused(edited(SWARM, from, to), expected);
    }
}

fn commands() -> impl Strategy<Value = String> {
    let choices = vec![
        PUBLISH,
        r#"<publish topicGroup="beds" count="2" message="no"/>"#,
        r#"<publish topicGroup="beds" count="7" rate="3/1s" message=" 1_0&#10;"/>"#,
        r#"<disconnect/><connect cleanStart="false"/>"#,
        r#"<subscribe to="all"/>"#,
        r#"<unsubscribe from="all"/>"#,
        r#"<receive from="all"/>"#,
        r#"<delay duration="1s"/>"#,
        r#"<delay duration="3s" spread="linear"/>"#,
    ];
    prop::collection::vec(prop::sample::select(choices), 0..4).prop_map(|all| all.concat())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn any_order_of_commands_plans_and_sends_every_message(scripts in [commands(), commands(), commands(), commands()]) {
        let [a, b, c, d] = scripts.each_ref().map(String::as_str);
        let outcome = imported(staged(&[
            &[("probes", "<connect/>"), ("panels", "<connect/>")],
            &[("probes", a), ("panels", b)],
            &[("probes", c), ("panels", d)],
        ]));
        let each = |script: &str| -> u64 {
            script.split(r#"count=""#).skip(1).map(|rest| rest[..1].parse::<u64>().unwrap()).sum()
        };
        prop_assert_eq!(outcome.plan.messages, 6 * (each(a) + each(c)) + 2 * (each(b) + each(d)));
    }
}

#[test]
fn publishers_and_subscribers_agree_on_a_name_of_several_digits() {
    let outcome = imported(
        r#"<scenario><brokers><broker id="b"><address>127.0.0.1</address><port>1</port></broker></brokers>
        <clientGroups><clientGroup id="p"><count>50</count></clientGroup>
          <clientGroup id="s"><count>25</count></clientGroup></clientGroups>
        <topicGroups><topicGroup id="t"><topicNamePattern>a/[0-9]/[0-9]</topicNamePattern>
          <count>25</count></topicGroup></topicGroups>
        <stages><stage><lifeCycle clientGroup="s"><connect/><subscribe to="t"/></lifeCycle>
          <lifeCycle clientGroup="p"><connect/><publish topicGroup="t" message="m"/></lifeCycle>
        </stage></stages></scenario>"#,
    );
    let groups = &outcome.spec["groups"];
    assert_eq!(groups[0]["publish"][0]["topic"], "a/0/{i % 25}");
    assert_eq!(groups[1]["subscribe"][0]["topic"], "a/0/{i}");
}

#[test]
fn a_load_that_would_be_lower_than_the_scenarios_is_warned_of() {
    let twice = [("probes", PUBLISH), ("probes", PUBLISH)];
    let twins = imported(staged(&[&[("probes", "<connect/>")], &twice]));
    assert!(twins.warnings.iter().any(|it| it.contains("the group sends the same beside it")));
    let (_, slow) = stream(&PUBLISH.replace("10/1s", "1/60s"));
    assert!(slow.warnings.iter().any(|it| it.contains("spread over each gap of 60s")));
}

#[test]
fn the_older_dialect_names_subscriptions_and_versions_otherwise() {
    let older = edited(SWARM, "<subscribe to=", "<subscribe subscription=");
    let older = edited(&older, "<mqttVersion>3</mqttVersion>", "<mqtt><version>3</version></mqtt>");
    let (older, newer) = (imported(older), imported(SWARM));
    assert_eq!((older.spec, older.warnings), (newer.spec, newer.warnings));
}

#[test]
fn groups_with_the_same_ids_get_a_prefix_and_groups_with_others_do_not() {
    let panels = |pattern: &str| with("<count>2<", &format!("{pattern}<count>2<"));
    let same = "<clientIdPattern>probe-[0-9]{3}</clientIdPattern>";
    let outcome = panels(same);
    let ids = [0, 1].map(|group| &outcome.spec["groups"][group]["clientId"]);
    assert_eq!(ids, ["probe-{i:03}", "panels-probe-{i:03}"]);
    outcome.assert_warns("line 12 <clientIdPattern>", "the prefix `panels-`");
    let later = panels(&format!("{same}<clientIdPatternOffset>6</clientIdPatternOffset>"));
    assert_eq!(later.spec["groups"][1]["clientId"], "probe-{i + 6:03}");
}

#[test]
fn a_script_whose_meaning_changes_is_warned_of() {
    let west = r#"<broker id="west"><address>::1</address><port>1883</port></broker></brokers>"#;
    let own =
        r#"<subscription id="own"><topicFilter>own</topicFilter></subscription></subscriptions>"#;
    let lasting = r#"<connect sessionExpiry="1h"/>"#;
    for (commands, place, cause) in [
        (
            r#"<connect broker="local"/><disconnect/><connect broker="west"/>"#.to_owned(),
            "<connect>",
            "`broker` is not kept",
        ),
        (format!("{lasting}<disconnect/>{lasting}"), "<connect>", "resumes the session"),
        (
            r#"<connect/><subscribe to="all"/><disconnect/><connect/>"#.into(),
            "<connect>",
            "also subscribes",
        ),
        (
            format!(
                r#"<connect/><subscribe to="own"/>{PUBLISH}<disconnect/><connect/><subscribe to="all"/>"#
            ),
            "<subscribe>",
            "also holds while messages are sent",
        ),
        (r#"<connect timeOut="0s"/>"#.into(), "timeOut", "becomes 1m"),
        (format!(r#"<connect/><for times="2">{PUBLISH}{PUBLISH}</for>"#), "<for>", "not in turn"),
    ] {
        let file = edited(&staged(&[&[("panels", &commands)]]), "</brokers>", west);
        imported(edited(&file, "</subscriptions>", own)).assert_warns(place, cause);
    }
    for (pattern, template, cause) in [
        ("probe-[0-9]+", "probe-{i}", "from one digit on"),
        (r"probe-\w{3}", "probe-{i:03}", "counted in digits"),
        (r"probe\s[0-9]", "probes{i}", "lose their backslash"),
    ] {
        let outcome = with("probe-[0-9]{3}", pattern);
        assert_eq!(outcome.spec["groups"][0]["clientId"], template);
        outcome.assert_warns("<clientIdPattern>", cause);
    }
    with("qos=", r#"messageExpiry="1m" qos="#).assert_warns("messageExpiry", "needs MQTT 5");
}
