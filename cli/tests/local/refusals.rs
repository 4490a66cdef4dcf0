//! What a result says of a broker that turns clients away, or changes its terms.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::thread;

use serde_json::json;

use crate::support::access::{connect_only, two_clients};
use crate::support::pki::Pki;
use crate::support::{Mosquitto, Run, listen, phases, run, target};

const GENERAL_ADVICE: &str = "check the target's address";

/// The port of an MQTT 5 broker that does what no real one does on demand. `serve` gets each
/// connection with its number and the body of its CONNECT.
fn scripted(serve: fn(usize, Vec<u8>, TcpStream) -> io::Result<()>) -> u16 {
    let (listener, port) = listen();
    thread::spawn(move || {
        for (nth, mut client) in listener.incoming().flatten().enumerate() {
            thread::spawn(move || serve(nth, read_packet(&mut client)?.1, client));
        }
    });
    port
}

/// The first byte and the body of a packet of less than 128 bytes.
fn read_packet(client: &mut TcpStream) -> io::Result<(u8, Vec<u8>)> {
    let mut header = [0; 2];
    client.read_exact(&mut header)?;
    let mut body = vec![0; header[1].into()];
    client.read_exact(&mut body)?;
    Ok((header[0], body))
}

#[test]
fn a_brokers_words_are_given_once_and_without_the_credentials_that_it_echoes() {
    let port = scripted(|_, connect, mut client| {
        let text = |id: u8, text: &[u8]| [&[id, 0, text.len() as u8], text].concat();
        // The user name, the password's length, and the password.
        let login = &connect[connect.len() - 22..];
        let words = [b"no room for ", login, b" here\x1B"].concat();
        let properties = [text(0x1F, &words), text(0x1C, b"other.test:1883")].concat();
        let length = properties.len() as u8;
        client.write_all(&[&[0x20, 3 + length, 0, 0x9C, length][..], &properties].concat())
    });
    let files = Pki::new();
    let list =
        files.write("list", "username,password\nTokenAAA-0,Hunter2-00\nTokenBBB-1,Swordfish1\n");
    let group = json!({"name": "g", "count": 2, "credentials": {"list": list}});
    let mut spec = connect_only(target(&[port]), json!([group]));
    spec["generators"]["replicas"] = json!(2);
    let outcome = run(&spec);
    outcome.assert_turned_away(2, "use another server (0x9C); put the other server in target.urls");
    outcome.assert_reason("with the words \"other.test:1883: no room for [hidden] here\"; put the");
    assert_eq!(outcome.stdout.matches("no room").count(), 1);
    for absent in ["TokenAAA", "TokenBBB", "Hunter", "Swordfish", GENERAL_ADVICE] {
        outcome.assert_keeps(absent);
    }
}

#[test]
fn all_is_sent_again_to_a_broker_that_now_takes_one_message_at_a_time() {
    let port = scripted(|nth, _, mut client| {
        if nth == 0 {
            client.write_all(&[0x20, 3, 0, 0, 0])?;
            return (0..5).try_for_each(|_| read_packet(&mut client).map(drop));
        }
        client.write_all(&[0x20, 6, 1, 0, 3, 0x21, 0, 1])?;
        loop {
            match read_packet(&mut client)? {
                (0x3A, body) => client.write_all(&[0x40, 2, body[3], body[4]])?,
                _ => return Ok(()),
            }
        }
    });
    let publish =
        json!([{"topic": "t", "qos": 1, "every": "1ms", "count": 5, "payload": {"size": 40}}]);
    let outcome = run(&json!({
        "target": target(&[port]),
        "groups": [{"name": "g", "count": 1, "mqtt": {"sessionExpiry": "1m"}, "reconnect": {}, "publish": publish}],
        "phases": phases(json!({"drain": "60s"})),
    }));
    outcome.assert_counts("messages", json!({"sent": 5, "acked": 5}));
    outcome.assert_counts("connections", json!({"dropped": 1, "reconnected": 1}));
}

#[test]
fn a_check_of_the_cluster_that_is_not_served_says_why() {
    let checking = |brokers: &[Mosquitto; 2]| {
        let mut target = target(&brokers.each_ref().map(|broker| broker.port));
        target["checkCluster"] = json!(true);
        Run::start(&connect_only(target, two_clients()))
    };
    let closed = [(); 2].map(|()| Mosquitto::with("allow_anonymous false"));
    let strict = [(); 2].map(|()| Mosquitto::with_files("acl_file acl", &[("acl", "topic a/#")]));
    for (running, cause, remedy) in [
        (checking(&closed), "connect refused: not authorized", "check the group's `credentials`"),
        (checking(&strict), "did not come back", "use the topics under throng-probe/"),
    ] {
        let outcome = running.finish();
        outcome.assert_verdict("Error", 3);
        assert_eq!(outcome.result["findings"][0]["code"], "NoConnection");
        outcome.assert_reason(cause);
        outcome.assert_reason(remedy);
    }
}
