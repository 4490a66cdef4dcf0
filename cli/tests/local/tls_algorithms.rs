//! Key exchanges, signatures and keys, with OpenSSL on the other side.

use std::fs::File;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::access::connect_only;
use crate::support::pki::{NO_OPENSSL, Pki};
use crate::support::{Mosquitto, Outcome, Process, Run, free_port, run, wait_for};

fn one_client(port: u16, tls: Value) -> Value {
    let target = json!({"urls": [format!("mqtts://127.0.0.1:{port}")], "tls": tls});
    connect_only(target, json!([{"name": "g", "count": 1, "clientId": "caller"}]))
}

fn connect(broker: &Mosquitto, tls: Value) -> Outcome {
    run(&one_client(broker.port, tls))
}

/// The groups of all key shares in a handshake with a server that has `groups`, as it logs them.
fn key_shares(pki: &Pki, chosen: Value, groups: &str) -> Vec<String> {
    let port = free_port();
    let args = format!(
        "s_server -tls1_3 -trace -groups {groups} -accept 127.0.0.1:{port} -cert broker.crt -key broker.key"
    );
    let mut command = Command::new("openssl");
    command.args(args.split_whitespace()).current_dir(pki.path(""));
    command.stdin(Stdio::piped()).stdout(File::create(pki.path("seen")).unwrap());
    command.stderr(Stdio::null());
    let _server = Process(command.spawn().expect(NO_OPENSSL));
    let has_seen = |text: &str| pki.read("seen").contains(text).then_some(());
    wait_for("the server", || has_seen("ACCEPT"));
    let tls = json!({"ca": pki.source("ca.crt"), "keyExchange": chosen});
    let _running = Run::start(&one_client(port, tls));
    wait_for("the CONNECT", || has_seen("caller"));
    let group = |line: &str| Some(line.split_once("NamedGroup: ")?.1.split(' ').next()?.to_owned());
    pki.read("seen").lines().filter_map(group).collect()
}

#[test]
fn a_handshake_opens_with_x25519_unless_the_spec_chooses() {
    let (pki, all) = (Pki::new(), "P-384:P-256:X25519");
    assert_eq!(key_shares(&pki, Value::Null, all), ["ecdh_x25519"; 2]);
    assert_eq!(key_shares(&pki, json!("P-256"), all), ["secp256r1"; 2]);
    assert_eq!(key_shares(&pki, json!("P-384"), all), ["secp384r1"; 2]);
    // The server asks for another share.
    assert_eq!(
        key_shares(&pki, Value::Null, "P-384"),
        ["ecdh_x25519", "secp384r1", "secp384r1", "secp384r1"]
    );
}

#[test]
fn a_chain_that_cannot_be_checked_is_named_and_its_remedy_works() {
    let pki = Pki::new();
    pki.openssl("req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-521 -subj /CN=wide -keyout wide.key -out wide.crt");
    for (ca, digest, cause) in
        [("ca", "sha512", "ECDSA and SHA-512"), ("wide", "sha256", "such as P-521")]
    {
        pki.openssl(&format!(
            "x509 -req -in csr -CA {ca}.crt -CAkey {ca}.key -CAcreateserial -{digest} -extfile extensions -out broker.crt"
        ));
        let broker = Mosquitto::with(&pki.listener("broker"));
        let outcome = connect(&broker, json!({"ca": pki.source(&format!("{ca}.crt"))}));
        outcome.assert_turned_away(1, cause);
        outcome.assert_reason("put the broker's own certificate in target.tls.ca");
        connect(&broker, json!({"ca": pki.source("broker.crt")})).assert_admitted(1);
    }
    let broker = Mosquitto::with(&pki.listener("wide"));
    connect(&broker, json!({"ca": pki.source("wide.crt")})).assert_turned_away(1, "P-521");
    connect(&broker, json!({"insecureSkipVerify": true})).assert_admitted(1);
}

#[test]
fn a_certificate_that_is_trusted_by_itself_must_still_be_in_date() {
    let pki = Pki::new();
    pki.openssl(
        "x509 -req -in csr -CA ca.crt -CAkey ca.key -days -1 -extfile extensions -out broker.crt",
    );
    let broker = Mosquitto::with(&pki.listener("broker"));
    connect(&broker, json!({"ca": pki.source("broker.crt")})).assert_turned_away(1, "has expired");
}

#[test]
fn a_key_without_its_public_point_takes_that_of_its_certificate() {
    let pki = Pki::new();
    let broker = Mosquitto::with(&(pki.listener("broker") + "require_certificate true"));
    let with = |chain: &str, key: &str| {
        let certificate = json!({"chain": pki.source(chain), "key": pki.source(key)});
        connect(&broker, json!({"ca": pki.source("ca.crt"), "clientCertificate": certificate}))
    };
    for (curve, key) in [("P-256", "pkcs8.key"), ("P-384", "sec1.key")] {
        pki.openssl(&format!(
            "req -new -nodes -newkey ec -pkeyopt ec_paramgen_curve:{curve} -subj /CN=c -keyout whole.key -out csr"
        ));
        pki.openssl("x509 -req -in csr -CA ca.crt -CAkey ca.key -out client.crt");
        pki.openssl("ec -in whole.key -no_public -out sec1.key");
        pki.openssl("pkcs8 -topk8 -nocrypt -in sec1.key -out pkcs8.key");
        with("client.crt", key).assert_admitted(1);
        with("broker.crt", key).assert_invalid("key 1 does not belong to client certificate 1");
    }
}
