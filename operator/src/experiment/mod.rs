//! The Experiment controller.
//!
//! A finished trial is recorded in a ConfigMap, and then counted in the status. The records decide
//! which trial is next, and its number names its LoadTest, so a new operator finds that LoadTest
//! again and repeats nothing.

mod children;
mod records;
mod status;
mod trial;
mod turn;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::runtime::controller::{Action, Controller};
use kube::runtime::watcher;
use kube::{Client, ResourceExt};
use throng_model::spec::ExperimentSpec;

use status::ExperimentStatus;

use crate::broker_cluster::{BrokerCluster, EngineImages};
use crate::crd::Column;
use crate::driver::{Reconciler, drive};
use crate::error::Result;
use crate::handle::Handle;
use crate::load_test::LoadTest;
use crate::names::{self, EXPERIMENT_LABEL};
use crate::resource::{Kind, Object};
use crate::scope::Scope;

/// Leaves room in a BrokerCluster's name, and keeps a trial's number in the names of its pods.
const LONGEST_PREFIX: usize = 28;

#[derive(Debug, Clone)]
pub(crate) struct Experiment;

impl Kind for Experiment {
    const NAME: &str = "Experiment";
    const PLURAL: &str = "experiments";
    const DESCRIPTION: &str = "A sweep or a capacity search, as a series of LoadTests. It runs once for each change to its spec.";
    const LABEL: &str = EXPERIMENT_LABEL;
    const COLUMNS: &[Column] = &[
        Column("Phase", "string", ".status.phase"),
        Column("Trials", "string", ".status.progress"),
        Column("Verdict", "string", ".status.verdict"),
    ];
    type Spec = ExperimentSpec;
    type Status = ExperimentStatus;
}

impl Object<Experiment> {
    /// What the names of a run's children begin with. It differs from that of any earlier run.
    fn run_name(&self, status: &ExperimentStatus) -> String {
        let run = format!("{}/{}", self.uid().unwrap_or_default(), status.run_number);
        format!("{}-{}", names::shorten(&self.name_any(), LONGEST_PREFIX), names::fingerprint(&run))
    }

    fn child_named(&self, name: String) -> ObjectMeta {
        self.child(name, names::labels(EXPERIMENT_LABEL, &self.name_any()))
    }

    fn selector(&self) -> String {
        names::selector(EXPERIMENT_LABEL, &self.name_any())
    }
}

pub(crate) async fn control(scope: Scope, images: EngineImages) {
    let ours = || watcher::Config::default().labels(&names::kind_selector(EXPERIMENT_LABEL));
    let controller = Controller::new(scope.api(), watcher::Config::default())
        .owns(scope.api::<Object<LoadTest>>(), ours())
        .owns(scope.api::<Object<BrokerCluster>>(), ours());
    drive(controller, Context { client: scope.client, images }).await;
}

struct Context {
    client: Client,
    images: EngineImages,
}

impl Reconciler<Experiment> for Context {
    async fn reconcile(&self, cached: &Object<Experiment>) -> Result<Action> {
        match Handle::fetch(&self.client, cached).await? {
            Some(experiment) => turn::take(experiment, self.images.clone()).await,
            None => Ok(Action::await_change()),
        }
    }
}
