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
use crate::protocol::{CHECK_FILTER, session_factory};
use crate::target::ClientRef;

const TIMEOUT: Duration = Duration::from_secs(5);
/// A subscription takes a moment to reach the other nodes, so the message is repeated.
const REPEAT: Duration = Duration::from_millis(200);
const ALLOW_TOPIC: &str =
    "let the first group use the topics under throng-probe/, or set target.checkCluster to false";
const CHECK_BROKER: &str = "check the target's address, and that the broker is up and admits it";

/// Only a broker that has served each client by itself can be said to be no cluster.
pub(crate) enum CheckFailure {
    /// A client could not connect, log in, subscribe or publish.
    NotAdmitted(String),
    NotClustered(String),
    /// Through no fault of the broker.
    CouldNotStart(String),
}

/// A client on each endpoint announces its number here, and listens for all the others.
pub(crate) fn topic(job: &Job) -> String {
    format!("throng-probe/{}", job.tag)
}

/// Says what did not get through, unless a message from each endpoint reaches every other of its
/// protocol.
pub(crate) fn check_cluster(job: &Job) -> Result<(), CheckFailure> {
    let groups = &job.scenario.groups;
    let is_first = |&position: &usize| {
        groups[..position].iter().all(|other| other.protocol != groups[position].protocol)
    };
    (0..groups.len()).filter(is_first).try_for_each(|group| check_as(job, group))
}

/// Its clients take the protocol and the credentials of a group.
fn check_as(job: &Job, model: usize) -> Result<(), CheckFailure> {
    let endpoints = job.access.endpoints_for(job.scenario.groups[model].protocol);
    let count = endpoints.len();
    if count < 2 {
        return Ok(());
    }
    let topic = topic(job);
    let group = clients(job, &job.scenario.groups[model]).map_err(CheckFailure::CouldNotStart)?;
    let protocol = session_factory(&group, job.access.url(group.protocol), job.tag)
        .map_err(CheckFailure::CouldNotStart)?;
    let mut poll = Poll::new().map_err(|error| CheckFailure::CouldNotStart(error.to_string()))?;
    let at = |nth: usize| job.access.address(endpoints.start + nth);
    let who =
        |nth: usize| ClientRef { slot: 0, group: model, index: 0, endpoint: endpoints.start + nth };
    let failed = |nth: usize, mut cause: ConnectionError| {
        if cause.ours {
            return CheckFailure::CouldNotStart(cause.text.into_owned());
        }
        cause.remedy.get_or_insert(CHECK_BROKER);
        let note = job.access.note(&job.scenario, who(nth), &cause);
        CheckFailure::NotAdmitted(format!("{} (at {}){note}", cause.text, at(nth)))
    };

    let mut clients = Vec::new();
    for nth in 0..count {
        let client = PreflightClient::open(
            job,
            who(nth),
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
            let unserved = (0..count).find(|&nth| !clients[nth].1[nth]);
            break Err(match unserved.map(|nth| (nth, &clients[nth].0)) {
                Some((nth, client)) if client.is_ready => failed(
                    nth,
                    ConnectionError::new(format!("its own message on `{topic}` did not come back"))
                        .with_remedy(ALLOW_TOPIC),
                ),
                Some((nth, client)) => failed(
                    nth,
                    client.session.explain(ConnectionError::timed_out(client.awaited())),
                ),
                None => CheckFailure::NotClustered(format!(
                    "a message published on {} did not reach {}",
                    at(from),
                    at(to)
                )),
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
            client.serve(&mut buffer, note).map_err(|cause| {
                // The topic is not the user's, so no remedy for one of theirs applies.
                let is_about_topic =
                    cause.text.contains(&topic) || cause.remedy == Some(CHECK_FILTER);
                failed(nth, if is_about_topic { cause.with_remedy(ALLOW_TOPIC) } else { cause })
            })?;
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
