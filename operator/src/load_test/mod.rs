//! The LoadTest controller.
//!
//! The status says what comes next: with no `run` one is prepared, with one it is driven, and with
//! a `verdict` it is only cleared away. The status is stored before anything acts on it, so a new
//! operator can take over at any point.

mod broker;
mod controls;
mod faults;
pub(crate) mod fit;
mod pods;
mod prepare;
mod queue;
pub(crate) mod result;
mod secret;
mod session;
#[cfg(feature = "simulation")]
pub mod simulation;
mod sources;
mod status;
mod turn;
mod validate;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::runtime::controller::{Action, Controller};
use kube::runtime::events::EventType;
use kube::runtime::reflector::Store;
use kube::runtime::watcher;
use kube::{Client, ResourceExt};
use throng_model::Verdict;
use throng_model::spec::LoadTestSpec;

use pods::PodCache;
pub use result::{Catalog, FetchError, ListedRun, RunAddress, StoredRun};
use session::Session;
use status::LoadTestStatus;
pub(crate) use status::{PastRun, spec_findings};
pub(crate) use validate::check_template;

use crate::Settings;
use crate::crd::Column;
use crate::driver::{Key, Memory, Reconciler, drive, key};
use crate::error::Result;
use crate::handle::Handle;
use crate::names::{self, LOAD_TEST_LABEL};
use crate::resource::{Kind, Object};
use crate::scope::Scope;

const CONTAINER: &str = "worker";
/// Leaves room in a host name for the run's and the worker's number.
const LONGEST_PREFIX: usize = 44;

#[derive(Debug, Clone)]
pub(crate) struct LoadTest;

impl Kind for LoadTest {
    const NAME: &str = "LoadTest";
    const PLURAL: &str = "loadtests";
    const DESCRIPTION: &str = "A load test. It runs once for each change to its spec.";
    const LABEL: &str = LOAD_TEST_LABEL;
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
    fn run_name(&self, number: i64, attempt: u32) -> String {
        let uid = self.uid().unwrap_or_default();
        let run = names::fingerprint(&format!("{uid}/{number}/{attempt}"));
        format!("{}-{run}", names::shorten(&self.name_any(), LONGEST_PREFIX))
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
        let (tests, sessions) = (controller.store(), Memory::new());
        drive(controller, Context { client, settings, pods, tests, sessions }).await;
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
    tests: Store<Object<LoadTest>>,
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

/// Stores the status, with an event if the phase or its reason has changed.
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
