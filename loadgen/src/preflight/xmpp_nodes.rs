//! Creates a run's XMPP nodes before it, and deletes them after it.
//!
//! Their owner stays connected in between, since a server deletes the nodes of an anonymous owner
//! who leaves. If it is dropped, as in a restart, it comes back and creates what is missing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::{Events, Poll};
use throng_model::{Group, Protocol};

use super::client::PreflightClient;
use super::cluster_check;
use crate::base::clock::now;
use crate::base::error::ConnectionError;
use crate::job::Job;
use crate::protocol::session::{Answer, Event, SentMessage};
use crate::protocol::xmpp::{NODE_EXISTS, NodeChange, Xmpp, XmppSession};
use crate::target::ClientRef;

const TURN: Duration = Duration::from_millis(100);
const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);
/// What a cluster may answer when two of its nodes want one lock, and how often to ask again.
const CONTENDED: (&str, usize) = ("internal-server-error", 3);
/// What a server may answer to a client that has no right to create a node, even one that exists.
const NOT_ENTITLED: [&str; 6] = [
    "forbidden",
    "not-allowed",
    "not-authorized",
    "registration-required",
    "feature-not-implemented",
    "max-nodes-exceeded",
];
const REQUESTS_AT_ONCE: usize = 32;
/// The other workers' clients leave at the same time, and must not see their nodes go.
const GRACE: Duration = Duration::from_millis(500);
/// The end of the run waits this long at most for the nodes to be deleted.
const CLEARING_TIME: Duration = Duration::from_secs(5);
/// Leaves room for other clients' items beside small ones of ours.
const SMALLEST_PAYLOAD_LIMIT: usize = 64 << 10;

#[derive(Clone)]
pub(crate) enum NodesStatus {
    Creating(String),
    Ready,
    Failed(String),
}

pub(crate) struct XmppNodes {
    shared: Arc<Shared>,
    thread: JoinHandle<()>,
}

struct Shared {
    status: Mutex<NodesStatus>,
    stopping: AtomicBool,
}

impl XmppNodes {
    /// Whether a scenario needs nodes.
    pub(crate) fn is_needed(scenario: &throng_model::Scenario) -> bool {
        scenario.xmpp_topics().next().is_some()
    }

    pub(crate) fn start(job: Arc<Job>) -> std::io::Result<Self> {
        let status =
            Mutex::new(NodesStatus::Creating("it is logging in to create the XMPP nodes".into()));
        let shared = Arc::new(Shared { status, stopping: false.into() });
        let (theirs, poll) = (Arc::clone(&shared), Poll::new()?);
        let thread = thread::Builder::new()
            .name("xmpp-nodes".into())
            .spawn(move || own_nodes(&job, &theirs, poll))?;
        Ok(Self { shared, thread })
    }

    pub(crate) fn status(&self) -> NodesStatus {
        self.shared.status.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn stop(&self) {
        self.shared.stopping.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_gone(&self) -> bool {
        self.thread.is_finished()
    }
}

impl Drop for XmppNodes {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Shared {
    /// Only the first attempt counts: once the nodes were there, the run is under way.
    fn report(&self, news: NodesStatus) -> bool {
        let mut status = self.status.lock().unwrap_or_else(PoisonError::into_inner);
        let is_first = matches!(*status, NodesStatus::Creating(_));
        if is_first {
            *status = news;
        }
        is_first
    }

    fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }
}

fn own_nodes(job: &Job, shared: &Shared, mut poll: Poll) {
    let Some((model, group)) = job.scenario.groups_speaking(Protocol::Xmpp).next() else { return };
    let group = Group { subscriptions: Vec::new(), ..group.clone() };
    let (xmpp, nodes) = (Xmpp::new(&group, job.access.url(Protocol::Xmpp)), nodes(job));
    let mut created = BTreeSet::new();
    for endpoint in
        job.access.endpoints_for(Protocol::Xmpp).cycle().take_while(|_| !shared.is_stopping())
    {
        let who = ClientRef { slot: 0, group: model, index: 0, endpoint };
        let outcome =
            PreflightClient::open(job, who, (&group, xmpp.client(0)), "nodes", poll.registry())
                .and_then(|client| {
                    Owner {
                        client,
                        poll: &mut poll,
                        shared,
                        buffer: vec![0; 64 << 10],
                        created: &mut created,
                    }
                    .work(&nodes)
                });
        let Err(cause) = outcome else { return };
        if shared.report(NodesStatus::Failed(describe(job, who, cause))) {
            return;
        }
        job.access.mark_stale(endpoint);
        thread::sleep(TURN);
    }
}

fn describe(job: &Job, who: ClientRef, cause: ConnectionError) -> String {
    let note = job.access.note(&job.scenario, who, &cause);
    format!("{} (at {}){note}", cause.text, job.access.address(who.endpoint))
}

fn nodes(job: &Job) -> Vec<(String, NodeChange)> {
    let sent = job.scenario.groups.iter().flat_map(|group| &group.publications);
    let largest_payload =
        sent.map(|sent| *sent.payload.sizes().end()).fold(SMALLEST_PAYLOAD_LIMIT, usize::max);
    let mut nodes = BTreeMap::new();
    for (template, indices, retained) in job.scenario.xmpp_topics() {
        (0..indices)
            .for_each(|index| *nodes.entry(template.render(index)).or_default() |= retained);
    }
    nodes.extend(job.scenario.checks_cluster().then(|| (cluster_check::topic(job), false)));
    nodes
        .into_iter()
        .map(|(name, retained)| (name, NodeChange::Create { retained, largest_payload }))
        .collect()
}

/// The client that owns the nodes, over one connection.
struct Owner<'a> {
    client: PreflightClient<XmppSession>,
    poll: &'a mut Poll,
    shared: &'a Shared,
    buffer: Vec<u8>,
    /// The positions of the nodes that are ours. One that was there before is left as it is.
    created: &'a mut BTreeSet<usize>,
}

impl Owner<'_> {
    fn work(mut self, nodes: &[(String, NodeChange)]) -> Result<(), ConnectionError> {
        let began = Instant::now();
        while !self.client.is_ready && !self.shared.is_stopping() {
            if began.elapsed() > LOGIN_TIMEOUT {
                return Err(ConnectionError::new(format!(
                    "timed out waiting for {}",
                    self.client.awaited()
                )));
            }
            self.turn()?;
        }
        self.create(nodes)?;
        self.shared.report(NodesStatus::Ready);
        while !self.shared.is_stopping() {
            self.turn()?;
        }
        thread::sleep(GRACE);
        let ours = self
            .created
            .iter()
            .map(|&position| (position, &*nodes[position].0, NodeChange::Delete));
        let until = Instant::now() + CLEARING_TIME;
        self.ask(ours.collect(), || Instant::now() > until)?;
        self.client.leave();
        Ok(())
    }

    /// The server may still be deleting the nodes of the run before, so those that exist are asked
    /// for again until no more of them go.
    fn create(&mut self, nodes: &[(String, NodeChange)]) -> Result<(), ConnectionError> {
        let (mut missing, shared): (Vec<usize>, _) = ((0..nodes.len()).collect(), self.shared);
        for pass in 0.. {
            let requests =
                missing.iter().map(|&position| (position, &*nodes[position].0, nodes[position].1));
            let (asked, mut existing) = (missing.len(), Vec::new());
            let ((contention, retries), mut contended) = (CONTENDED, Vec::new());
            let mut refused = BTreeMap::new();
            for (position, answer) in self.ask(requests.collect(), || shared.is_stopping())? {
                match answer {
                    Answer::Rejected(cause) if cause.condition == Some(NODE_EXISTS) => {
                        existing.push(position)
                    }
                    Answer::Rejected(cause)
                        if pass < retries && cause.condition == Some(contention) =>
                    {
                        contended.push(position)
                    }
                    Answer::Rejected(cause)
                        if cause.condition.is_some_and(|it| NOT_ENTITLED.contains(&it)) =>
                    {
                        refused.insert(position, cause);
                    }
                    Answer::Rejected(cause) => return Err(cause),
                    _ => _ = self.created.insert(position),
                }
            }
            self.look_for(nodes, refused)?;
            missing = existing;
            missing.retain(|position| !self.created.contains(position));
            let is_settled = missing.is_empty() || (pass > 0 && missing.len() == asked);
            if is_settled && contended.is_empty() {
                break;
            }
            missing.extend(contended);
            thread::sleep(GRACE);
        }
        Ok(())
    }

    /// A node that may not be created will do if it is there already.
    fn look_for(
        &mut self,
        nodes: &[(String, NodeChange)],
        mut refused: BTreeMap<usize, ConnectionError>,
    ) -> Result<(), ConnectionError> {
        let look = |&position: &usize| (position, &*nodes[position].0, NodeChange::LookFor);
        let (requests, shared) = (refused.keys().map(look).collect(), self.shared);
        for (position, answer) in self.ask(requests, || shared.is_stopping())? {
            let (Answer::Rejected(absence), Some(cause)) = (answer, refused.remove(&position))
            else {
                continue;
            };
            if absence.condition != Some("item-not-found") {
                return Err(cause);
            }
            let text = format!("there is no node `{}`, and {}", nodes[position].0, cause.text);
            return Err(ConnectionError { text: text.into(), ..cause }
                .with_remedy("have an administrator create the test's nodes beforehand"));
        }
        Ok(())
    }

    fn ask(
        &mut self,
        requests: Vec<(usize, &str, NodeChange)>,
        is_over: impl Fn() -> bool,
    ) -> Result<Vec<(usize, Answer)>, ConnectionError> {
        let (mut answers, mut asked) = (Vec::new(), 0);
        while answers.len() < requests.len() && !is_over() {
            for &(position, node, change) in
                requests.iter().take(answers.len() + REQUESTS_AT_ONCE).skip(asked)
            {
                let sent = SentMessage { due: position as u64, ..SentMessage::default() };
                self.client.session.change_node(node, change, sent, now(), &mut self.client.out);
                asked += 1;
            }
            answers.append(&mut self.turn()?);
            let progress =
                format!("it has created {} of {} XMPP nodes", answers.len(), requests.len());
            self.shared.report(NodesStatus::Creating(progress));
        }
        Ok(answers)
    }

    fn turn(&mut self) -> Result<Vec<(usize, Answer)>, ConnectionError> {
        let wait = if self.client.out.size() > 0 { Duration::ZERO } else { TURN };
        let _ = self.poll.poll(&mut Events::with_capacity(1), Some(wait));
        let mut answers = Vec::new();
        self.client.serve(&mut self.buffer, |event| {
            if let Event::Answered(sent, answer) = event {
                answers.push((sent.due as usize, answer));
            }
        })?;
        Ok(answers)
    }
}
