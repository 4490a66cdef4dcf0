use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};

use super::hub::Key;
use crate::base::units::SECOND;
use crate::testing::{scenario, try_scenario};
use crate::{Inputs, Login, Logins, Plan, Sizing};

fn spec() -> Value {
    json!({
        "target": {"azureIotHub": {"connectionString": {"env": "HUB"}, "tokenLifetime": "10m"}},
        "groups": [{
            "name": "d", "count": 2, "clientId": "d:{i}", "mqtt": {"version": "3.1.1", "keepAlive": "1177s"},
            "publish": [{"topic": "devices/d:{i}/messages/events/a=b", "qos": 1, "payload": {"size": "256KiB"}}],
            "subscribe": [{"topic": "devices/d:{i}/messages/devicebound/#", "qos": 1}],
        }],
    })
}

fn second_login(connection_string: &str) -> Result<Login, String> {
    let scenario = scenario(spec());
    let mut inputs = Inputs::default();
    inputs.insert("spec.target.azureIotHub.connectionString", connection_string.as_bytes());
    let logins = Logins::read(&scenario, &inputs).map_err(|problems| problems.to_string())?;
    assert_eq!(logins.hub_endpoint().unwrap().to_string(), "mqtts://hub.test:8883");
    Ok(logins.of(&scenario, 0, 1, 1000 * SECOND))
}

#[test]
fn a_token_matches_microsofts_vector() {
    let bytes = BASE64.decode("00mysymmetrickey").unwrap();
    let key = Key { bytes, policy: Some("registration".into()) };
    assert_eq!(
        key.sign("myIdScope/registrations/mydeviceregistrationid", 1630175722),
        "SharedAccessSignature sr=myIdScope%2Fregistrations%2Fmydeviceregistrationid\
         &sig=SDpdbUNk%2F1DSjEpeb29BLVe6gRDZI7T41Y4BPsHHoUg%3D&se=1630175722&skn=registration"
    );
}

#[test]
fn a_device_logs_in_with_its_own_key_or_the_policys() {
    let devices = "HostName=hub.test;DeviceId=d:1;SharedAccessKey=a2V5\r\n\r\n\
                   \"sharedaccesskey=b3RoZXI=; HostName=hub.test; DeviceId=d:0;\"\r\n";
    let policy = "HostName=hub.test;SharedAccessKeyName=device;SharedAccessKey=a2V5";
    for (text, policy) in [(devices, None), (policy, Some("device".into()))] {
        let login = second_login(text).unwrap();
        let token = Key { bytes: b"key".to_vec(), policy }.sign("hub.test/devices/d:1", 1600);
        assert!(token.contains("sr=hub.test%2Fdevices%2Fd%3A1&"));
        assert_eq!(login.client_id, "d:1");
        assert_eq!(login.username.unwrap(), "hub.test/d:1/?api-version=2021-04-12");
        assert_eq!((login.password, login.expires), (Some(token.into()), Some(1600 * SECOND)));
    }
}

#[test]
fn a_faulty_connection_string_is_refused_without_being_quoted() {
    let good = "HostName=hub.test;DeviceId=d:0;SharedAccessKey=c2VjcmV0";
    for (text, expected) in [
        ("\n".into(), "is empty"),
        ("c2VjcmV0=".into(), "line 1 is not a connection string"),
        (good.into(), "spec.groups[0].clientId: no connection string is for the device `d:1`"),
        (format!("{good}!"), "not base64"),
        (format!("{good};ModuleId=m"), "has ModuleId, which is not supported"),
        (format!("{good}\n{good}"), "line 2 repeats a device"),
        (format!("{good}\n{}", good.replace("hub", "other")), "line 2 is for another hub"),
        (good.replace("hub.test", "https://hub.test"), "not a host name"),
        (good.replace("DeviceId=d:0;", ""), "has no DeviceId"),
    ] {
        let refusal = second_login(&text).err().unwrap();
        assert!(refusal.contains(expected) && !refusal.contains("c2VjcmV0"), "{refusal}");
    }
}

#[test]
fn what_a_hub_does_not_take_is_refused_when_planning() {
    for (from, to, expected) in [
        ("3.1.1", "5", "mqtt.version: Azure IoT Hub speaks only MQTT 3.1.1"),
        ("1177s", "1178s", "mqtt.keepAlive: Azure IoT Hub takes at most 1177s"),
        ("\"qos\":1", "\"qos\":2", "publish[0].qos: Azure IoT Hub has no QoS 2"),
        ("\"qos\":1", "\"qos\":2", "subscribe[0].qos: Azure IoT Hub has no QoS 2"),
        ("256KiB", "262145", "payload.size: Azure IoT Hub takes messages of up to 256 KB"),
        ("events/a=b", "events", "write devices/d:{i}/messages/events/"),
        ("d:{i}/messages/events", "d:0/messages/events", "the device's own topic"),
        ("devicebound", "events", "lets no device subscribe to telemetry"),
        ("d:", "d ", "clientId: Azure IoT Hub takes device ids"),
        ("10m", "1500ms", "tokenLifetime: a token lasts whole seconds"),
        ("tokenLifetime", "tokenExpiry", "tokenExpiry: `10m` is not a time"),
        ("\"azureIotHub\"", "\"urls\":[\"ws://127.0.0.1\"],\"azureIotHub\"", "takes only TLS"),
        ("\"count\"", "\"credentials\":{\"username\":\"u\"},\"count\"", "remove these"),
    ] {
        let changed = serde_json::from_str(&spec().to_string().replace(from, to)).unwrap();
        let refusal = try_scenario(changed).unwrap_err().to_string();
        assert!(refusal.contains(expected), "{refusal}");
    }
}

#[test]
fn churn_counts_as_new_connections_and_a_closed_loop_is_named() {
    let mut spec = spec();
    spec["phases"] = json!([{"connect": {"rate": 100}}, {"publish": {}}]);
    let group = &mut spec["groups"][0];
    (group["count"], group["churn"]) = (json!(7200), json!({"every": "5s", "away": "1s"}));
    group["publish"][0]["window"] = json!(10);
    let sizing = Sizing { endpoints: 1, workers: None, connections_per_process: None };
    let plan = Plan::new(&scenario(spec), sizing);
    let first = plan.azure_iot_hub.unwrap().editions[0];
    assert_eq!((first.units, first.sized_by), (1200 / 12, "new connections a second"));
    assert!(plan.warnings[0].starts_with("The hub is sized without the closed loops"));
}
