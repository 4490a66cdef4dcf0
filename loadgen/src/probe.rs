//! Checks that a broker's endpoints are one cluster: ready pods do not prove that.

use std::time::{Duration, Instant};

use mio::{Events, Poll, Token};
use serde_json::json;
use throng_model::{Inputs, MqttVersion, Scenario, decode};

use crate::access::{Caller, Login};
use crate::cause::Cause;
use crate::clock::now;
use crate::engine::Job;
use crate::mqtt::Mqtt;
use crate::session::{Event, Message, Outbox, Protocol, Session, Ticket};
use crate::transport::{Link, Remaining};

const PATIENCE: Duration = Duration::from_secs(5);
/// A subscription takes a moment to reach the other nodes, so the message is repeated.
const REPEAT: Duration = Duration::from_millis(200);

/// A client on one endpoint, which announces itself and listens for all the others.
struct Scout {
    link: Link,
    session: Box<dyn Session>,
    ready: bool,
    heard: Vec<bool>,
}

/// Says what did not get through, unless a message from each endpoint reaches every other.
pub(crate) fn check_cluster(job: &Job) -> Result<(), String> {
    let count = job.access.endpoints();
    if count < 2 {
        return Ok(());
    }
    let prefix = format!("throng-probe/{}/", job.tag);
    let protocol = scouts(job, &prefix)?;
    let mut poll = Poll::new().map_err(|error| error.to_string())?;
    let (mut out, mut input) = (Outbox::default(), vec![0; 64 << 10]);
    let at = |endpoint: usize| job.access.address(endpoint);
    let failed = |endpoint: usize, cause: Cause| {
        format!("a client on {} failed: {}", at(endpoint), cause.text)
    };

    let mut scouts = Vec::new();
    for endpoint in 0..count {
        // It logs in as the run's first client does, under a name of its own.
        let caller = Caller { group: 0, index: 0, endpoint };
        let client_id = format!("throng-probe-{}-{endpoint}", job.tag);
        let login = Login { client_id, ..job.access.login(&job.scenario, caller, now()) };
        let link = Link::open(&job.access, caller, poll.registry(), Token(endpoint))
            .map_err(|cause| failed(endpoint, cause))?;
        let mut scout =
            Scout { link, session: protocol.session(0), ready: false, heard: vec![false; count] };
        scout.session.open(&login, now(), &mut out);
        scout.send(&mut out).map_err(|cause| failed(endpoint, cause))?;
        scouts.push(scout);
    }
    let (began, mut announcements) = (Instant::now(), 0);
    let outcome = loop {
        let unheard = |(to, scout): (usize, &Scout)| {
            Some((scout.heard.iter().position(|&heard| !heard)?, to))
        };
        let Some((from, to)) = scouts.iter().enumerate().find_map(unheard) else { break Ok(()) };
        if began.elapsed() > PATIENCE {
            break Err(match scouts.iter().position(|scout| !scout.ready) {
                Some(endpoint) => format!("{} did not admit a client", at(endpoint)),
                None => format!("a message published on {} did not reach {}", at(from), at(to)),
            });
        }
        // Every scout is served after each wake, so which one was ready does not matter.
        let _ = poll.poll(&mut Events::with_capacity(count), Some(REPEAT));
        let announcing = began.elapsed() > REPEAT * announcements;
        announcements += u32::from(announcing);
        for (endpoint, scout) in scouts.iter_mut().enumerate() {
            let topic = announcing.then(|| format!("{prefix}{endpoint}"));
            scout
                .serve(&prefix, topic, &mut input, &mut out)
                .map_err(|cause| failed(endpoint, cause))?;
        }
    };
    for scout in scouts.iter_mut().filter(|scout| scout.ready) {
        scout.session.close(&mut out);
        let _ = scout.send(&mut out);
    }
    outcome
}

fn scouts(job: &Job, prefix: &str) -> Result<Mqtt, String> {
    let version =
        if job.scenario.groups[0].mqtt.version == MqttVersion::V5 { "5" } else { "3.1.1" };
    let spec = json!({"target": {"brokerCluster": "any"}, "groups": [{
        "name": "scouts", "count": 1, "mqtt": {"version": version},
        "subscribe": [{"topic": format!("{prefix}+")}], "publish": [{"topic": format!("{prefix}{{i}}")}],
    }]});
    let scenario = decode(spec, "spec").and_then(|spec| Scenario::new(spec, &Inputs::default()));
    Ok(Mqtt::new(&scenario.map_err(|problems| problems.to_string())?.groups[0], job.tag))
}

impl Scout {
    fn serve(
        &mut self,
        prefix: &str,
        announcement: Option<String>,
        input: &mut [u8],
        out: &mut Outbox,
    ) -> Result<(), Cause> {
        let Self { link, session, ready, heard } = self;
        let mut note = |event: Event<'_>| match event {
            Event::Ready => *ready = true,
            Event::Delivered(delivery) => {
                let from = str::from_utf8(delivery.topic)
                    .ok()
                    .and_then(|topic| topic.strip_prefix(prefix)?.parse::<usize>().ok());
                from.and_then(|from| heard.get_mut(from))
                    .into_iter()
                    .for_each(|heard| *heard = true);
            }
            _ => {}
        };
        // A broker that floods us gets its next turn with the next wake.
        for _ in 0..64 {
            if link.receive(input, |bytes| session.receive(bytes, now(), out, &mut note))?
                == Remaining::Nothing
            {
                break;
            }
        }
        link.flush()?;
        if let Some(topic) = announcement.filter(|_| *ready) {
            let message = Message {
                topic: &topic,
                payload: [b"probe", &[], &[]],
                ticket: Ticket::default(),
                resend: None,
            };
            session.publish(&message, now(), out)?;
        }
        self.send(out)
    }

    fn send(&mut self, out: &mut Outbox) -> Result<(), Cause> {
        let sent = self.link.send(out.bytes());
        out.clear();
        sent
    }
}
