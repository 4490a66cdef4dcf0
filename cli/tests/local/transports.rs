//! TLS, WebSockets, IPv6 and source addresses, against servers that we did not write.

use std::fs::File;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::access::{connect_only, trickle, two_clients, websocket_broker};
use crate::support::pki::{AUTHORITY, NO_OPENSSL, Pki};
use crate::support::{
    Mosquitto, Process, Run, free_port, listen, manifest, phases, run, throng, wait_for,
};

fn target(scheme: &str, broker: &Mosquitto, tls: Value) -> Value {
    let path = if scheme.starts_with("ws") { "/any/path?and=query" } else { "" };
    json!({"urls": [format!("{scheme}://127.0.0.1:{}{path}", broker.port)], "tls": tls})
}

fn trusting(pki: &Pki) -> Value {
    json!({"ca": pki.source("ca.crt")})
}

/// Two pairs of clients for each version and QoS, and one pair with messages of 1 MiB.
fn assert_carries_everything(target: Value) {
    let mut groups = Vec::new();
    let mut add = |name: String, count, version, qos, every, size| {
        let (topic, mqtt) = (format!("{name}/{{i}}"), json!({"version": version}));
        let publish =
            json!([{"topic": topic, "qos": qos, "every": every, "payload": {"size": size}}]);
        groups.extend([
            json!({"name": format!("from-{name}"), "count": count, "mqtt": mqtt, "publish": publish}),
            json!({"name": format!("to-{name}"), "count": count, "mqtt": mqtt, "subscribe": [{"topic": topic, "qos": qos}]}),
        ]);
    };
    for version in ["3.1.1", "5"] {
        for qos in 0..=2 {
            add(format!("v{version}q{qos}"), 2, version, qos, "100ms", "200");
        }
    }
    add("large".into(), 1, "5", 1, "250ms", "1MiB");
    let phases = phases(json!({"duration": "500ms", "drain": "30s"}));
    let outcome = run(&json!({"target": target, "groups": groups, "phases": phases}));
    outcome.assert_admitted(26);
    outcome.assert_counts(
        "messages",
        json!({"sent": 62, "acked": 42, "expected": 62, "received": 62, "lost": 0, "duplicated": 0, "foreign": 0}),
    );
}

#[test]
fn tcp_carries_every_qos_and_size() {
    assert_carries_everything(target("mqtt", &Mosquitto::start(), Value::Null));
}

#[test]
fn tls_carries_every_qos_and_size() {
    let pki = Pki::new();
    let broker = Mosquitto::with(&pki.listener("broker"));
    assert_carries_everything(target("mqtts", &broker, trusting(&pki)));
}

#[test]
fn mutual_tls_carries_every_qos_and_size() {
    let pki = Pki::new();
    pki.issue("client", "ca", "");
    let broker = Mosquitto::with(&(pki.listener("broker") + "require_certificate true"));
    let tls =
        json!({"ca": pki.source("ca.crt"), "clientCertificate": pki.client_certificate("client")});
    assert_carries_everything(target("mqtts", &broker, tls));
}

#[test]
fn a_websocket_carries_every_qos_and_size() {
    assert_carries_everything(target("ws", &websocket_broker(""), Value::Null));
}

#[test]
fn a_secure_websocket_carries_every_qos_and_size() {
    let pki = Pki::new();
    let broker = websocket_broker(&pki.listener("broker"));
    assert_carries_everything(target("wss", &broker, trusting(&pki)));
}

#[test]
fn ipv6_carries_every_qos_and_size() {
    TcpListener::bind("[::1]:0").expect("IPv6 is off: enable it on loopback");
    let address = std::net::SocketAddr::from((std::net::Ipv6Addr::LOCALHOST, free_port()));
    let _broker = Mosquitto::with(&format!("listener {} ::1", address.port()));
    wait_for("the IPv6 listener", || TcpStream::connect(address).ok());
    assert_carries_everything(
        json!({"urls": [format!("mqtt://{address}")], "sourceAddresses": ["::1"]}),
    );
}

#[test]
fn handshakes_and_a_last_word_are_read_however_they_are_cut() {
    let pki = Pki::new();
    // The certificate takes more than one TLS record.
    let names: String = (0..1200).map(|nth| format!(",DNS:node-{nth}.test")).collect();
    pki.issue("large", "ca", &format!("subjectAltName=IP:127.0.0.1{names}"));
    let broker = websocket_broker(&(pki.listener("large") + "allow_anonymous false"));
    let target = json!({"urls": [format!("wss://127.0.0.1:{}", trickle(broker.port))], "tls": trusting(&pki)});
    run(&connect_only(target, json!([{"name": "g", "count": 1}])))
        .assert_turned_away(1, "not authorized");
}

#[test]
fn a_brokers_certificate_is_verified_unless_that_is_turned_off() {
    let pki = Pki::new();
    pki.self_signed("other");
    let broker = Mosquitto::with(&(pki.listener("broker") + &pki.log()));
    let with = |tls| run(&connect_only(target("mqtts", &broker, tls), two_clients()));
    let untrusted = "Throng refused the broker's certificate: no trusted CA has signed it";
    with(Value::Null).assert_turned_away(2, untrusted);
    with(json!({"ca": pki.source("other.crt")})).assert_turned_away(2, untrusted);
    wait_for("our alert in its log", || pki.read("log").contains("alert unknown ca").then_some(()));
    with(json!({"ca": pki.source("ca.crt"), "serverName": "other.test"}))
        .assert_turned_away(2, "it is not for `other.test`; set target.tls.serverName");
    with(json!({"insecureSkipVerify": true})).assert_admitted(2);

    let mut command = throng();
    command.env("SSL_CERT_FILE", pki.path("ca.crt"));
    let spec = connect_only(target("mqtts", &broker, Value::Null), two_clients());
    Run::start_with(command, manifest(&spec), &[]).finish().assert_admitted(2);
}

#[test]
fn a_self_signed_certificate_is_accepted_only_if_it_is_the_one_trusted() {
    let pki = Pki::new();
    pki.self_signed("own");
    let broker = Mosquitto::with(&pki.listener("own"));
    let with = |tls| run(&connect_only(target("mqtts", &broker, tls), two_clients()));
    with(json!({"ca": pki.source("own.crt")})).assert_admitted(2);
    with(json!({"ca": pki.source("own.crt"), "serverName": "other.test"}))
        .assert_turned_away(2, "it is not for `other.test`");
    with(trusting(&pki)).assert_turned_away(2, "put that very certificate in target.tls.ca");
}

#[test]
fn a_broker_that_refuses_the_client_certificate_is_named_as_the_one_who_did() {
    let pki = Pki::new();
    pki.self_signed("stranger");
    let broker = Mosquitto::with(&(pki.listener("broker") + "require_certificate true"));
    let mut spec = connect_only(target("mqtts", &broker, trusting(&pki)), two_clients());
    run(&spec).assert_turned_away(2, "the broker refused the TLS connection (CertificateRequired)");
    spec["groups"][0]["credentials"] =
        json!({"clientCertificate": pki.client_certificate("stranger")});
    run(&spec).assert_turned_away(2, "it does not trust the client certificate's CA");
}

#[test]
fn each_client_shows_its_own_certificate_with_its_chain() {
    let pki = Pki::new();
    pki.issue("factory", "ca", AUTHORITY);
    let names = ["a-0", "a-1", "a-2", "b-0"];
    names.iter().for_each(|name| pki.issue(name, "factory", "extendedKeyUsage=clientAuth"));
    pki.issue("own-0", "ca", "");
    let joined =
        |kind| names.map(|name| pki.read(&format!("{name}.{kind}")).trim().to_owned()).concat();
    let bundle = json!({
        "chain": pki.write("chains", joined("crt") + &pki.read("factory.crt")),
        "key": pki.write("keys", joined("key").replace('\n', "\r\n")),
        "perClient": true,
    });
    let settings = "require_certificate true\nuse_identity_as_username true";
    let broker = Mosquitto::with(&(pki.listener("broker") + &pki.log() + settings));
    let mut spec = connect_only(
        target("mqtts", &broker, json!({"ca": pki.source("ca.crt"), "clientCertificate": bundle})),
        json!([
            {"name": "a", "count": 3},
            {"name": "own", "count": 1, "credentials": {"clientCertificate": pki.client_certificate("own-0")}},
            {"name": "b", "count": 1},
        ]),
    );
    spec["generators"]["replicas"] = json!(2);
    run(&spec).assert_admitted(5);
    let log = pki.read("log");
    for name in names.into_iter().chain(["own-0"]) {
        let line = log.lines().find(|line| line.contains(&format!(" as {name} "))).unwrap();
        assert!(line.contains(&format!("u'{name}'")), "{line}");
    }
}

#[test]
fn faulty_certificates_and_keys_are_refused_before_any_load() {
    let pki = Pki::new();
    pki.openssl("pkey -in broker.key -aes128 -passout pass:word -out locked.key");
    pki.openssl("x509 -in broker.crt -outform der -out broker.der");
    let key = pki.read("broker.key");
    pki.write("cut.key", &key[..key.len() - 40]);
    pki.write("two.key", key.repeat(2));
    let (listener, port) = listen();
    listener.set_nonblocking(true).unwrap();
    for (chain, key_file, per_client, expected) in [
        ("broker.crt", "ca.key", false, "key: key 1 does not belong to client certificate 1"),
        ("broker.key", "broker.key", false, "chain: holds no certificate"),
        ("broker.crt", "broker.crt", false, "key: holds no private key"),
        ("broker.crt", "locked.key", false, "key: holds an encrypted key"),
        ("broker.crt", "cut.key", false, "key: private key 1 is cut short"),
        ("broker.der", "broker.key", false, "chain: is not PEM text"),
        ("broker.crt", "two.key", false, "key: holds 2 private keys; keep one, or set perClient"),
        ("broker.crt", "two.key", true, "chain: holds 1 client certificate for 2 clients"),
    ] {
        let certificate = json!({"chain": pki.source(chain), "key": pki.source(key_file), "perClient": per_client});
        let target = json!({"urls": [format!("mqtts://127.0.0.1:{port}")], "tls": {"clientCertificate": certificate}});
        let outcome = run(&connect_only(target, two_clients()));
        outcome.assert_invalid(&format!("spec.target.tls.clientCertificate.{expected}"));
        outcome.assert_keeps(key.lines().nth(2).unwrap());
        assert!(listener.accept().is_err());
    }
}

#[test]
fn the_server_name_is_sent_apart_from_the_address_and_outlasts_the_target_flag() {
    let pki = Pki::new();
    pki.self_signed("other");
    for version in ["-tls1_2", "-tls1_3"] {
        let port = free_port();
        // It shows the trusted certificate only to a client that asks for broker.test.
        let args = format!(
            "s_server {version} -accept 127.0.0.1:{port} -cert other.crt -key other.key \
             -servername broker.test -cert2 broker.crt -key2 broker.key"
        );
        let mut command = Command::new("openssl");
        command.args(args.split_whitespace()).current_dir(pki.path(""));
        command.stdin(Stdio::piped()).stdout(File::create(pki.path("seen")).unwrap());
        let mut server = Process(command.spawn().expect(NO_OPENSSL));
        let has_seen = |text: &str| pki.read("seen").contains(text).then_some(());
        wait_for("the server", || has_seen("ACCEPT"));
        let tls = json!({"ca": pki.source("ca.crt"), "serverName": "broker.test"});
        let spec = connect_only(
            json!({"urls": ["mqtts://127.0.0.1:1"], "tls": tls}),
            json!([{"name": "g", "count": 1, "clientId": "caller", "mqtt": {"version": "3.1.1"}}]),
        );
        let url = format!("mqtts://127.0.0.1:{port}");
        let running = Run::start_with(throng(), manifest(&spec), &["--target", &url]);
        wait_for("the CONNECT", || has_seen("caller"));
        // It passes its input on. This is a CONNACK that says "not authorized".
        server.0.stdin.as_mut().unwrap().write_all(&[0x20, 2, 0, 5]).unwrap();
        running.finish().assert_turned_away(1, "not authorized");
        assert!(has_seen("Hostname in TLS extension: \"broker.test\"").is_some());
    }
}

#[test]
fn a_listener_for_another_transport_is_pointed_out() {
    let broker = Mosquitto::start();
    for (scheme, tls) in [("mqtts", json!({"insecureSkipVerify": true})), ("ws", Value::Null)] {
        run(&connect_only(target(scheme, &broker, tls), two_clients()))
            .assert_turned_away(2, "check the URL's scheme and port");
    }
}

#[test]
fn a_time_out_names_the_handshake_that_stalled() {
    let (_silent, port) = listen();
    let urls = [format!("mqtts://127.0.0.1:{port}"), format!("ws://127.0.0.1:{port}")];
    let mut spec =
        connect_only(json!({"urls": urls, "tls": {"insecureSkipVerify": true}}), two_clients());
    spec["phases"] = json!([{"connect": {"timeout": "300ms"}}]);
    let outcome = run(&spec);
    outcome.assert_turned_away(2, "timed out waiting for the");
    let failures = outcome.result["failures"].to_string();
    assert!(failures.contains("TLS handshake") && failures.contains("WebSocket upgrade"));
}

/// These need all of 127.0.0.0/8, /proc and network namespaces.
#[cfg(target_os = "linux")]
mod linux {
    use std::fs;
    use std::time::Duration;

    use super::*;

    /// Runs the calling test again, alone in a network namespace. Gives true in that second run.
    fn in_own_network() -> bool {
        const INSIDE: &str = "THRONG_TEST_IN_NAMESPACE";
        if std::env::var_os(INSIDE).is_some() {
            return true;
        }
        let script = "PATH=$PATH:/usr/sbin:/sbin; ip link set lo up && exec \"$0\" --exact \"$1\"";
        let mut command = Command::new("unshare");
        command.args(["-rn", "sh", "-c", script]).arg(std::env::current_exe().unwrap());
        command.arg(std::thread::current().name().unwrap()).env(INSIDE, "1");
        let output =
            command.output().expect("unshare is missing: run `apt-get install util-linux`");
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(said.contains("ok. 1 passed"), "this needs iproute2 and user namespaces:\n{said}");
        false
    }

    #[test]
    fn the_broker_sees_every_source_address_in_equal_shares() {
        let pki = Pki::new();
        let broker = Mosquitto::with(&pki.log());
        let sources = ["127.0.0.2", "127.0.0.3", "127.0.0.4"];
        let mut target = target("mqtt", &broker, Value::Null);
        target["sourceAddresses"] = json!(sources);
        let mut spec = connect_only(target, json!([{"name": "g", "count": 18}]));
        spec["generators"]["replicas"] = json!(3);
        run(&spec).assert_admitted(18);
        let seen = |source| pki.read("log").matches(&format!("connected from {source}:")).count();
        assert_eq!(sources.map(seen), [6; 3]);
    }

    #[test]
    fn a_narrowed_port_range_is_filled_to_its_last_port() {
        if !in_own_network() {
            return;
        }
        let brokers = [Mosquitto::start(), Mosquitto::start()];
        let mut target = crate::support::target(&brokers.each_ref().map(|broker| broker.port));
        let fleet = |target: &Value, count| {
            run(&connect_only(target.clone(), json!([{"name": "g", "count": count}])))
        };
        // The worker listens on one of the 100 ports. Each run gets a range with nothing left in it.
        for (low, sources, clients) in [
            (40_000, vec![], 198),
            (41_000, vec!["127.0.0.2"], 198),
            (42_000, vec!["127.0.0.2", "127.0.0.3"], 396),
        ] {
            let range = format!("{low} {}", low + 99);
            fs::write("/proc/sys/net/ipv4/ip_local_port_range", range).unwrap();
            target["sourceAddresses"] = json!(sources);
            fleet(&target, clients + 1).assert_invalid("99 source ports");
            let outcome = fleet(&target, clients);
            outcome.assert_admitted(clients);
            outcome.assert_counts("connections", json!({"peak": clients}));
        }

        // Reserved ports are in the range, so only the run itself finds that they are missing.
        fs::write("/proc/sys/net/ipv4/ip_local_port_range", "43000 43099").unwrap();
        fs::write("/proc/sys/net/ipv4/ip_local_reserved_ports", "43000-43009").unwrap();
        let outcome = fleet(&target, 396);
        outcome.assert_counts("connections", json!({"established": 356, "failed": 40}));
        outcome.assert_verdict("Inconclusive", 4);
        outcome.assert_reason("out of source ports");

        target["sourceAddresses"] = json!(["127.0.0.2", "192.0.2.1"]);
        let outcome = fleet(&target, 1);
        outcome.assert_verdict("Error", 3);
        outcome.assert_reason("spec.target.sourceAddresses[1]: cannot send from 192.0.2.1");
    }

    #[test]
    fn idle_connections_are_light_and_stay_so() {
        const CLIENTS: u64 = 500;
        let measure = |scheme: &str| {
            let pki = Pki::new();
            let (listener, tls) = match scheme {
                "mqtt" => (String::new(), Value::Null),
                _ => (pki.listener("broker"), trusting(&pki)),
            };
            let broker = Mosquitto::with(&(listener + &pki.log() + "log_type all"));
            let group = json!({"name": "g", "count": CLIENTS, "mqtt": {"keepAlive": "2s"}});
            let mut spec = connect_only(target(scheme, &broker, tls), json!([group]));
            spec["phases"] = json!([{"connect": {"rate": 250}}, {"wait": "60s"}]);
            let running = Run::start(&spec);
            let after_pings = |rounds: u64| {
                wait_for("pings", || {
                    std::thread::sleep(Duration::from_millis(100));
                    let log = pki.read("log");
                    let count = |text| log.matches(text).count() as u64;
                    (count("CONNACK") == CLIENTS && count("PINGRESP") >= rounds * CLIENTS)
                        .then_some(())
                });
                let status = format!("/proc/{}/status", running.children("worker")[0]);
                let status = fs::read_to_string(status).unwrap();
                let line = status.lines().find(|line| line.starts_with("RssAnon")).unwrap();
                line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap()
            };
            let (early, late) = (after_pings(1), after_pings(3));
            println!("{scheme}: {early} KiB, then {late} KiB");
            assert!(late < early + CLIENTS / 2);
            late
        };
        let (plain, secure) = std::thread::scope(|scope| {
            let plain = scope.spawn(|| measure("mqtt"));
            let secure = measure("mqtts");
            (plain.join().unwrap(), secure)
        });
        assert!(secure < plain + 8 * CLIENTS);
    }
}
