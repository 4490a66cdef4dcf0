//! The LoadTest controller.
//!
//! Each generation of the spec is one run, and its status says what comes next: with no `run` it
//! is prepared, with one it is driven, and with a `verdict` it is only cleared away. The status
//! is stored before anything acts on it, so a new operator can take over at any point.

mod pods;
mod prepare;
mod result;
mod session;
mod status;
mod token;
mod validate;

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::runtime::controller::{Action, Controller};
use kube::runtime::events::EventType;
use kube::runtime::watcher;
use kube::{Client, ResourceExt};
use throng_model::Verdict;
use throng_model::spec::LoadTestSpec;

use pods::PodCache;
use prepare::{Prepared, prepare};
use session::Session;
use status::{LoadTestStatus, Outcome};
use validate::validate;

use crate::Settings;
use crate::conditions::{Cause, now};
use crate::crd::Column;
use crate::driver::{Key, Memory, Reconciler, drive, key};
use crate::error::Result;
use crate::handle::Handle;
use crate::names::{self, LOAD_TEST_LABEL};
use crate::resource::{Kind, Object, UNOBSERVED};
use crate::scope::Scope;

const CONTAINER: &str = "worker";
const PENDING_POLL: Duration = Duration::from_secs(1);
/// Leaves room in a host name for the run's and the worker's number.
const LONGEST_PREFIX: usize = 44;

#[derive(Debug, Clone)]
pub(crate) struct LoadTest;

impl Kind for LoadTest {
    const NAME: &str = "LoadTest";
    const PLURAL: &str = "loadtests";
    const DESCRIPTION: &str = "A load test. It runs once for each change to its spec.";
    const COLUMNS: &[Column] = &[
        Column("Phase", "string", ".status.phase"),
        Column("Connections", "integer", ".status.headline.connections"),
        Column("Rate", "string", ".status.headline.rate"),
        Column("P99", "string", ".status.headline.p99"),
        Column("Lost", "integer", ".status.summary.messages.lost"),
        Column("Verdict", "string", ".status.verdict"),
    ];
    type Spec = LoadTestSpec;
    type Status = LoadTestStatus;
}

impl Object<LoadTest> {
    /// What the names of a run's children begin with. It differs from that of any earlier run,
    /// even one of a deleted LoadTest of the same name.
    fn run_name_at(&self, generation: i64) -> String {
        let run = names::fingerprint(&format!("{}/{generation}", self.uid().unwrap_or_default()));
        format!("{}-{run}", names::shorten(&self.name_any(), LONGEST_PREFIX))
    }

    fn run_name(&self) -> String {
        self.run_name_at(self.generation())
    }

    fn child_named(&self, name: String) -> ObjectMeta {
        self.child(name, names::labels(LOAD_TEST_LABEL, &self.name_any()))
    }

    /// Selects the children of all its runs.
    fn selector(&self) -> String {
        names::selector(LOAD_TEST_LABEL, &self.name_any())
    }
}

pub(crate) async fn control(scope: Scope, settings: Settings) {
    let client = scope.client.clone();
    let (pods, watching) = PodCache::watch(scope.api());
    let controlling = async {
        // Until the first list is in, every pod would seem to have been deleted.
        pods.filled().await;
        let controller = Controller::new(scope.api(), watcher::Config::default());
        drive(controller, Context { client, settings, pods, sessions: Memory::new() }).await;
    };
    tokio::select! {
        () = watching => {}
        () = controlling => {}
    }
}

struct Context {
    client: Client,
    settings: Settings,
    pods: PodCache,
    sessions: Memory<Session>,
}

impl Reconciler<LoadTest> for Context {
    async fn reconcile(&self, cached: &Object<LoadTest>) -> Result<Action> {
        let key = key(cached);
        let mut session = self.sessions.take(&key);
        // Each status that we write comes back as a change, which must not start a round.
        let outcome = match session.as_ref().and_then(Session::rest) {
            Some(rest) => Ok(Action::requeue(rest)),
            None => self.step(cached, &mut session).await,
        };
        if let Some(session) = session {
            self.sessions.put(key, session);
        }
        outcome
    }

    fn forget(&self, key: &Key) {
        self.sessions.take(key);
    }
}

impl Context {
    async fn step(
        &self,
        cached: &Object<LoadTest>,
        session: &mut Option<Session>,
    ) -> Result<Action> {
        let Some(mut test) = Handle::fetch(&self.client, cached).await? else {
            *session = None;
            return Ok(Action::await_change());
        };
        let mut status = LoadTestStatus::of(&test, &now());
        if status.observed_generation != test.generation() {
            if status.observed_generation != UNOBSERVED {
                token::delete(&test, status.observed_generation).await?;
            }
            status = status.anew(test.generation(), now());
        }
        session.take_if(|session| !session.continues(&test, &status));
        if status.verdict.is_some() {
            return conclude(&mut test, &status).await;
        }
        let outcome = match session {
            Some(session) => session.advance(&mut test, &mut status, &self.pods).await?,
            None => self.begin(&mut test, &mut status, session).await?,
        };
        let Some(outcome) = outcome else {
            let rest = session.as_ref().map(|session| session.rest().unwrap_or_default());
            return Ok(Action::requeue(rest.unwrap_or(PENDING_POLL)));
        };
        status.finish(outcome, &now());
        let action = conclude(&mut test, &status).await?;
        *session = None;
        Ok(action)
    }

    /// Opens a session on the stored run, after preparing one if there is none.
    async fn begin(
        &self,
        test: &mut Handle<LoadTest>,
        status: &mut LoadTestStatus,
        session: &mut Option<Session>,
    ) -> Result<Option<Outcome>> {
        let valid = match validate(test) {
            Ok(valid) => valid,
            Err(problems) => return Ok(Some(Outcome::invalid(&problems))),
        };
        let run = match status.run.clone() {
            Some(run) => run,
            None => match prepare(test, &valid).await? {
                Prepared::Refused(problems) => return Ok(Some(Outcome::invalid(&problems))),
                Prepared::Blocked(cause) => {
                    let outcome = status.wait(&cause, valid.start_timeout, &now());
                    if outcome.is_none() {
                        report(test, status).await?;
                    }
                    return Ok(outcome);
                }
                Prepared::Ready { run, warnings } => {
                    status.provision(run.clone(), &now());
                    report(test, status).await?;
                    for warning in warnings {
                        test.announce(EventType::Warning, Cause::new("PlanWarning", warning));
                    }
                    run
                }
            },
        };
        let Some(token) = token::read(test).await? else {
            let message = "The Secret with the run's token is gone; start a new run.";
            return Ok(Some(Outcome::error(Cause::new("TokenLost", message))));
        };
        *session = Some(Session::open(test, valid, run, token, &self.settings)?);
        Ok(None)
    }
}

/// Stores the status, with an event if the phase has changed.
async fn report(test: &mut Handle<LoadTest>, status: &LoadTestStatus) -> Result<()> {
    let earlier = test.status().unwrap_or_default();
    test.store(status).await?;
    if let Some(news) = status.news_since(&earlier) {
        status.verdict.into_iter().for_each(crate::metrics::run_finished);
        let bad = status.verdict.is_some_and(|verdict| verdict != Verdict::Passed);
        test.announce(if bad { EventType::Warning } else { EventType::Normal }, news);
    }
    Ok(())
}

/// The workers hold the only copy of the counts, so they go only once the verdict is stored.
async fn conclude(test: &mut Handle<LoadTest>, status: &LoadTestStatus) -> Result<Action> {
    report(test, status).await?;
    pods::delete_unless_failed(test).await?;
    token::delete(test, test.generation()).await?;
    Ok(Action::await_change())
}
