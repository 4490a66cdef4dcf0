//! User names and passwords, against a Mosquitto that checks them.

use serde_json::json;

use crate::support::access::connect_only;
use crate::support::pki::Pki;
use crate::support::{Mosquitto, Run, listen, manifest, run, target, throng};

#[test]
fn clients_log_in_by_template_from_the_environment_and_from_a_list() {
    let pki = Pki::new();
    let users = pki.users(&[
        ("user-0", "hunter2-00"),
        ("user-1", "hunter2-01"),
        ("fleet", "hunter2 {i}"),
        ("zoë", "hunter2;\"ü\""),
        ("bob", "hunter2,b"),
    ]);
    let broker = Mosquitto::with(&(users + &pki.log()));
    let sheet = "\u{FEFF}Client ID;Password;User name\r\npump-7;\"hunter2;\"\"ü\"\"\";zoë\r\nvalve;hunter2,b;bob\r\n";
    let sheet: Vec<u8> = sheet.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut spec = connect_only(
        target(&[broker.port]),
        json!([
            {"name": "numbered", "count": 2, "mqtt": {"version": "3.1.1"}, "credentials":
                {"username": "user-{i}", "passwordTemplate": {"env": "PATTERN"}}},
            {"name": "alike", "count": 3, "credentials":
                {"usernameFrom": {"env": "NAME"}, "password": pki.write("password", "hunter2 {i}\n")}},
            {"name": "listed", "count": 2, "credentials": {"list": pki.write("list.csv", sheet)}},
        ]),
    );
    spec["generators"]["replicas"] = json!(2);
    let mut command = throng();
    command.envs([("PATTERN", "hunter2-{i:02}"), ("NAME", "fleet"), ("RUST_LOG", "trace")]);
    let outcome = Run::start_with(command, manifest(&spec), &[]).finish();
    outcome.assert_admitted(7);
    outcome.assert_keeps("hunter2");
    let log = pki.read("log");
    for (id, user) in [("numbered-1", "user-1"), ("pump-7", "zoë"), ("valve", "bob")] {
        let line = log.lines().find(|line| line.contains(&format!(" as {id} "))).unwrap();
        assert!(line.contains(&format!("u'{user}'")), "{line}");
    }
}

#[test]
fn a_wrong_password_fails_those_clients_and_is_not_shown() {
    let pki = Pki::new();
    let broker = Mosquitto::with(&pki.users(&[("ann", "right"), ("bob", "right")]));
    let credentials = json!({"list": pki.write("list.csv", "ann,right\nbob,hunter2\n")});
    let groups = ["3.1.1", "5"].map(|version| {
        json!({"name": format!("v{version}"), "count": 2, "mqtt": {"version": version}, "credentials": credentials})
    });
    let outcome = run(&connect_only(target(&[broker.port]), json!(groups)));
    outcome.assert_turned_away(2, "not authorized");
    outcome.assert_counts("connections", json!({"established": 2}));
    outcome.assert_keeps("hunter2");
}

#[test]
fn faulty_credentials_stop_a_run_before_any_load_and_a_plan_does_without_them() {
    let pki = Pki::new();
    let (listener, port) = listen();
    listener.set_nonblocking(true).unwrap();
    for (credentials, expected) in [
        (json!({"list": pki.write("short", "ann,hunter2\n")}), "list: has 1 row for 2 clients"),
        (
            json!({"list": pki.write("legacy", b"a,hunter2\nb,hunter2\xFC\n")}),
            "list: line 2 is not UTF-8",
        ),
        (json!({"password": {"env": "THRONG_UNSET"}}), "password: the environment variable"),
        (json!({"password": {"secret": {"name": "s", "key": "k"}}}), "password: names nothing"),
    ] {
        let spec = connect_only(
            target(&[port]),
            json!([{"name": "g", "count": 2, "credentials": credentials}]),
        );
        let outcome = run(&spec);
        outcome.assert_invalid(&format!("spec.groups[0].credentials.{expected}"));
        outcome.assert_keeps("hunter2");
        pki.write("test.yaml", manifest(&spec));
        assert!(throng().args(["plan", &pki.path("test.yaml")]).output().unwrap().status.success());
        assert!(listener.accept().is_err());
    }
}
