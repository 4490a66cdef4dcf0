//! Azure IoT Hub, with a Mosquitto that holds the same credentials in its place.

use serde_json::{Value, json};

use crate::support::pki::Pki;
use crate::support::{Mosquitto, phases, run, throng};

const KEY: &str = "open-sesame!";
const KEY_IN_BASE64: &str = "b3Blbi1zZXNhbWUh";
const EXPIRY: (&str, u64) = ("2100-01-01T00:00:00Z", 4_102_444_800);

/// A device's user name and password, signed by OpenSSL.
fn account(pki: &Pki, device: &str, suffix: &str) -> (String, String) {
    let (resource, expiry) = (format!("hub.test%2Fdevices%2F{device}"), EXPIRY.1);
    pki.write("signed", format!("{resource}\n{expiry}"));
    pki.openssl(&format!("dgst -sha256 -hmac {KEY} -binary -out signature signed"));
    let signature = pki.openssl("base64 -A -in signature");
    let signature = signature.trim().replace('+', "%2B").replace('/', "%2F").replace('=', "%3D");
    (
        format!("hub.test/{device}/?api-version=2021-04-12"),
        format!("SharedAccessSignature sr={resource}&sig={signature}&se={expiry}{suffix}"),
    )
}

#[test]
fn devices_log_in_with_tokens_from_a_policy_or_from_their_own_keys() {
    let pki = Pki::new();
    let line = |who: &str, key: &str| format!("HostName=hub.test;{who};SharedAccessKey={key}\n");
    let accounts = [
        account(&pki, "fleet-0", "&skn=device"),
        account(&pki, "fleet-1", "&skn=device"),
        account(&pki, "own-0", ""),
        account(&pki, "own-1", ""),
    ];
    let broker = Mosquitto::with(&(pki.listener("broker") + &pki.users(&accounts)));
    let with = |name: &str, connection_string: String| {
        let hub = json!({"connectionString": pki.write("hub", connection_string), "tokenExpiry": EXPIRY.0});
        let topic = format!("devices/{name}-{{i}}/messages/events/");
        let outcome = run(&json!({
            "target": {
                "azureIotHub": hub,
                "urls": [format!("mqtts://127.0.0.1:{}", broker.port)],
                "tls": {"ca": pki.source("ca.crt")},
            },
            "groups": [{"name": name, "count": 2, "mqtt": {"version": "3.1.1"},
                        "publish": [{"topic": topic, "qos": 1, "every": "100ms", "payload": {"size": "2KiB"}}]}],
            "phases": phases(json!({"duration": "300ms"})),
        }));
        [KEY_IN_BASE64, "sig="].iter().for_each(|secret| outcome.assert_keeps(secret));
        outcome
    };
    let outcome = with("fleet", line("SharedAccessKeyName=device", KEY_IN_BASE64));
    outcome.assert_admitted(2);
    outcome.assert_counts("messages", json!({"sent": 6, "acked": 6}));

    let outcome =
        with("own", line("DeviceId=own-1", "d3Jvbmc=") + &line("DeviceId=own-0", KEY_IN_BASE64));
    outcome.assert_turned_away(1, "not authorized");
    outcome.assert_counts("messages", json!({"sent": 3, "acked": 3}));

    with("own", line("DeviceId=own-0", KEY_IN_BASE64))
        .assert_invalid("no connection string is for the device `own-1`");
}

#[test]
fn a_device_comes_back_with_a_new_token_before_the_old_one_ends() {
    let pki = Pki::new();
    let broker = Mosquitto::with(&pki.listener("broker"));
    let policy =
        format!("HostName=hub.test;SharedAccessKeyName=device;SharedAccessKey={KEY_IN_BASE64}");
    let outcome = run(&json!({
        "target": {
            "azureIotHub": {"connectionString": pki.write("hub", policy), "tokenLifetime": "2s"},
            "urls": [format!("mqtts://127.0.0.1:{}", broker.port)],
            "tls": {"ca": pki.source("ca.crt")},
        },
        "groups": [{"name": "d", "count": 1, "mqtt": {"version": "3.1.1"}}],
        "phases": [{"connect": {}}, {"wait": "5s"}],
    }));
    outcome.assert_verdict("Passed", 0);
    outcome.assert_counts("connections", json!({"established": 1, "dropped": 0}));
    assert!(outcome.figure("connections.reconnected") >= 2.0);
}

#[test]
fn a_plan_sizes_the_hub_without_its_connection_string() {
    let plan = |flags: &[&str]| {
        let mut command = throng();
        command.args(["plan", "../manifests/examples/azure-iot-hub.yaml"]).args(flags);
        String::from_utf8(command.output().unwrap().stdout).unwrap()
    };
    let text = plan(&[]);
    assert!(text.contains("1 unit of S3, sized by sends a second; or 42 of S2"), "{text}");
    let size = &serde_json::from_str::<Value>(&plan(&["--json"])).unwrap()["azureIotHub"];
    assert_eq!(
        [
            &size["edition"],
            &size["units"],
            &size["blocksPerDay"],
            &size["editions"][0]["available"]
        ],
        [&json!("S3"), &json!(1), &json!(600_000), &json!(false)]
    );
}
