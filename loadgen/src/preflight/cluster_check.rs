//! Checks that a broker's endpoints are one cluster: ready pods do not prove that.

use std::time::{Duration, Instant};

use mio::{Events, Poll};
use serde_json::json;
use throng_model::{Group, Inputs, MqttVersion, Qos, Scenario, decode};

use super::client::PreflightClient;
use crate::base::clock::now;
use crate::base::error::ConnectionError;
use crate::job::Job;
use crate::protocol::session::{Event, Message, SentMessage};
use crate::protocol::session_factory;
use crate::target::ClientRef;

const TIMEOUT: Duration = Duration::from_secs(5);
/// A subscription takes a moment to reach the other nodes, so the message is repeated.
const REPEAT: Duration = Duration::from_millis(200);

/// A client on each endpoint announces its number here, and listens for all the others.
pub(crate) fn topic(job: &Job) -> String {
    format!("throng-probe/{}", job.tag)
}

/// Says what did not get through, unless a message from each endpoint reaches every other of its
/// protocol.
pub(crate) fn check_cluster(job: &Job) -> Result<(), String> {
    let groups = &job.scenario.groups;
    let is_first = |&position: &usize| {
        groups[..position].iter().all(|other| other.protocol != groups[position].protocol)
    };
    (0..groups.len()).filter(is_first).try_for_each(|group| check_as(job, group))
}

/// Its clients take the protocol and the credentials of a group.
fn check_as(job: &Job, model: usize) -> Result<(), String> {
    let endpoints = job.access.endpoints_for(job.scenario.groups[model].protocol);
    let count = endpoints.len();
    if count < 2 {
        return Ok(());
    }
    let (topic, group) = (topic(job), clients(job, &job.scenario.groups[model])?);
    let protocol = session_factory(&group, job.access.url(group.protocol), job.tag)?;
    let mut poll = Poll::new().map_err(|error| error.to_string())?;
    let at = |nth: usize| job.access.address(endpoints.start + nth);
    let failed = |nth: usize, cause: ConnectionError| {
        format!("a client on {} failed: {}", at(nth), cause.text)
    };

    let mut clients = Vec::new();
    for (nth, endpoint) in endpoints.clone().enumerate() {
        let who = ClientRef { slot: 0, group: model, index: 0, endpoint };
        let client = PreflightClient::open(
            job,
            who,
            (&group, protocol.session(0)),
            "probe",
            poll.registry(),
        );
        clients.push((client.map_err(|cause| failed(nth, cause))?, vec![false; count]));
    }
    let (began, mut announcements, mut buffer) = (Instant::now(), 0, vec![0; 64 << 10]);
    let outcome = loop {
        let mut all = clients.iter().enumerate();
        let unheard =
            all.find_map(|(to, (_, heard))| Some((heard.iter().position(|&heard| !heard)?, to)));
        let Some((from, to)) = unheard else { break Ok(()) };
        if began.elapsed() > TIMEOUT {
            break Err(match clients.iter().position(|(client, _)| !client.is_ready) {
                Some(nth) => format!("{} did not admit a client", at(nth)),
                None => format!("a message published on {} did not reach {}", at(from), at(to)),
            });
        }
        // Every client is served after each wake, so which one was ready does not matter.
        let _ = poll.poll(&mut Events::with_capacity(count), Some(REPEAT));
        let announcing = began.elapsed() > REPEAT * announcements;
        announcements += u32::from(announcing);
        for (nth, (client, heard)) in clients.iter_mut().enumerate() {
            if announcing && client.is_ready && client.session.has_room(Qos::AtMostOnce) {
                let payload = nth.to_string();
                let message = Message {
                    topic: &topic,
                    payload: [payload.as_bytes(), &[], &[]],
                    sent: SentMessage::default(),
                    resend: None,
                };
                client
                    .session
                    .publish(&message, now(), &mut client.out)
                    .map_err(|cause| failed(nth, cause))?;
            }
            let note = |event: Event<'_>| {
                let Event::Delivered(delivery) = event else { return };
                let from =
                    str::from_utf8(delivery.head).ok().and_then(|text| text.parse::<usize>().ok());
                from.and_then(|from| heard.get_mut(from))
                    .into_iter()
                    .for_each(|heard| *heard = true);
            };
            client.serve(&mut buffer, note).map_err(|cause| failed(nth, cause))?;
        }
    };
    clients.into_iter().for_each(|(client, _)| client.leave());
    outcome
}

fn clients(job: &Job, model: &Group) -> Result<Group, String> {
    let version = if model.mqtt.version == MqttVersion::V5 { "5" } else { "3.1.1" };
    let topics = json!([{"topic": topic(job)}]);
    let spec = json!({"target": {"brokerCluster": "any"}, "groups": [{
        "name": "probes", "count": 1, "mqtt": {"version": version}, "subscribe": topics, "publish": topics,
    }]});
    let scenario = decode(spec, "spec").and_then(|spec| Scenario::new(spec, &Inputs::default()));
    let group = scenario.map_err(|problems| problems.to_string())?.groups.remove(0);
    Ok(Group { protocol: model.protocol, options: model.options, ..group })
}
