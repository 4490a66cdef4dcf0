//! Feeds any bytes to each of our parsers. The fuzz targets and the property tests share these.

pub(crate) mod scripts;
pub(crate) mod stage;

use serde_json::json;
use stage::Stage;
use throng_model::spec::Mechanism;
use throng_model::units::SECOND;
use throng_model::{Inputs, Logins, Plan, Protocol, Qos, Scenario, Sizing, decode};

use crate::protocol::xmpp::scram::Scram;
use crate::transport::websocket::{WebSocket, agreement};

/// The most memory that a server may make one client hold, whatever it sends.
pub const MOST_HELD: u64 = 1 << 20;

/// The first byte is how many lines a sound server says first, and the second the size of a read.
pub fn session(protocol: Protocol, data: &[u8]) {
    let [sound, read, rest @ ..] = data else { return };
    let (mut stage, lines) = (scripts::client(protocol), scripts::lines(protocol));
    let sound = lines.iter().take(usize::from(*sound) % (lines.len() + 1)).map(Vec::as_slice);
    let _ = play(&mut stage, protocol, sound.chain(rest.chunks(usize::from(*read) + 1)));
    stage.session.close(&mut stage.out);
    let _ = stage.hear(rest);
    stage.session.closed();
}

/// The client publishes once, when it is ready. A second passes with each read.
pub(crate) fn play<'a>(
    stage: &mut Stage,
    protocol: Protocol,
    reads: impl IntoIterator<Item = &'a [u8]>,
) -> Result<(), String> {
    for read in reads {
        let was_ready = stage.is_ready;
        stage.hear(read)?;
        if stage.is_ready
            && !was_ready
            && protocol.capabilities().publish_qos > 0
            && stage.session.has_room(Qos::AtLeastOnce)
        {
            stage.publish(0, 1, b"hello");
        }
        if stage.is_ready && stage.session.poll_timeout().is_some_and(|due| due <= stage.now) {
            stage.session.handle_timeout(stage.now, &mut stage.out).map_err(|cause| cause.text)?;
        }
        stage.out.clear();
        stage.now += SECOND * u64::from(read.len() > 1);
    }
    Ok(())
}

/// The first byte is whether the upgrade goes well, and the second the size of a read.
pub fn websocket(data: &[u8]) {
    let [sound, read, rest @ ..] = data else { return };
    let (mut websocket, request) = WebSocket::new("localhost", "/", "mqtt");
    let agreement = if sound % 2 == 1 { agreement(&request) } else { String::new() };
    let mut reads =
        std::iter::once(agreement.as_bytes()).chain(rest.chunks(usize::from(*read) + 1));
    let _ = reads.try_for_each(|read| websocket.unwrap(&mut read.to_vec(), &mut Vec::new()).1);
}

/// Each line is a message from the server.
pub fn scram(data: &[u8]) {
    let Ok(mut scram) = Scram::new(Mechanism::ScramSha1, "user", "pencil", "n".into()) else {
        return;
    };
    let _ =
        data.split(|&byte| byte == b'\n').try_for_each(|message| scram.answer(message).map(drop));
}

/// The texts in a spec that have a syntax, each with a sound value.
pub(crate) const TEXTS: [(&str, &str); 11] = [
    ("/target/urls/0", "amqp://[::1]:1/a?exchange=b"),
    ("/groups/0/clientId", "c-{i / 1 % 100 + 1:03}"),
    ("/groups/0/publish/0/topic", "a/{i % 2}/{i}"),
    ("/groups/0/publish/0/every", "1m1.5s"),
    ("/groups/0/publish/0/payload/size", "1.5KiB"),
    ("/groups/0/publish/1/payload/template", "{\"at\": \"{stamp}\", \"i\": {i}}"),
    ("/groups/0/subscribe/0/topic", "$share/s/a/+/#"),
    ("/phases/1/publish/warmup", "5%"),
    ("/thresholds/0", "groups[g].latency.ack.p99 <= 50ms"),
    (
        "spec.groups[0].publish[1].trace.from",
        "time,size\n2026-01-31 09:00:00,36\n2026-01-31 09:04:00,40\n2026-01-31 09:05:00,40\n",
    ),
    ("spec.groups[0].credentials.list", "username,password\na,b\n\"c,\",d\n"),
];

/// The first byte picks a text of a spec, and the rest replaces it. Gives whether that is a test.
pub fn spec(data: &[u8]) -> bool {
    let [picked, text @ ..] = data else { return false };
    let file = json!({"file": "f"});
    let mut spec = json!({
        "target": {"urls": [""]},
        "groups": [{
            "name": "g", "count": 2, "clientId": "", "credentials": {"list": file}, "subscribe": [{"topic": ""}],
            "publish": [
                {"topic": "", "every": "", "payload": {"size": ""}},
                {"topic": "b", "trace": {"from": file}, "payload": {"template": ""}},
            ],
        }],
        "phases": [{"connect": {}}, {"publish": {"duration": "1h", "warmup": ""}}],
        "thresholds": [""],
    });
    let mut inputs = Inputs::default();
    for (position, (place, sound)) in TEXTS.into_iter().enumerate() {
        let text =
            if position == usize::from(*picked) % TEXTS.len() { text } else { sound.as_bytes() };
        match spec.pointer_mut(place) {
            Some(field) => *field = String::from_utf8_lossy(text).into(),
            None => inputs.insert(place, text),
        }
    }
    let Ok(scenario) = decode(spec, "spec").and_then(|spec| Scenario::new(spec, &inputs)) else {
        return false;
    };
    Plan::new(&scenario, Sizing { endpoints: 1, workers: None, connections_per_process: None });
    Logins::read(&scenario, &inputs).is_ok()
}

#[cfg(test)]
mod tests;
