//! What must be so before a run gets its pods.

use kube::ResourceExt;
use kube::api::ListParams;
use throng_model::spec::Policy;
use throng_model::{Inputs, Micros, Problems, Target};

use super::broker::Broker;
use super::controls::Controls;
use super::queue::{Rival, Ticket};
use super::status::{LoadTestStatus, Run};
use super::validate::{Valid, read_spec, validate};
use super::{Context, LoadTest, fit, pods, report, result, secret, sources};
use crate::conditions::Cause;
use crate::error::Error;
use crate::handle::{Handle, namespace};
use crate::resource::Object;

/// Why a run gets no pods now.
pub(super) enum Hindrance {
    Refused(Problems),
    /// It is not to be prepared before this time.
    Early(Micros),
    /// Waiting may help, for as long as the start timeout.
    Blocked(Cause),
    /// Another test has the broker.
    Queued(String),
    /// The turn is to be tried again.
    Retry(Error),
}

impl From<Problems> for Hindrance {
    fn from(problems: Problems) -> Self {
        Self::Refused(problems)
    }
}

/// Even an error that retries might mend needs a deadline, and a place in the status.
impl From<Error> for Hindrance {
    fn from(error: Error) -> Self {
        match error.named_refusal() {
            _ if error.is_conflict() => Self::Retry(error),
            Some((reason, why)) => Self::Blocked(Cause::new(reason, format!("{why}."))),
            None => Self::Blocked(Cause::new("ApiServerError", format!("{error}."))),
        }
    }
}

impl From<kube::Error> for Hindrance {
    fn from(error: kube::Error) -> Self {
        Error::from(error).into()
    }
}

impl Context {
    /// Gives the run and the plan's warnings. Its Secret then exists, and the broker is its own.
    pub(super) async fn prepare(
        &self,
        test: &mut Handle<LoadTest>,
        status: &mut LoadTestStatus,
        controls: &Controls,
    ) -> Result<(Run, Vec<String>), Hindrance> {
        let policy = controls.policy;
        // Their clients have the same ids as the new ones.
        let crowded = status.queue.is_none() && pods::delete_all(test).await?;
        if !controls.problems.is_empty() {
            return Err(controls.problems.clone().into());
        }
        // A long wait in the queue should not read the sources every second.
        if let Some(ticket) = &status.queue
            && let Some(rival) = self.cached_rival(test, ticket).filter(|rival| rival.claimed)
        {
            return Err(queued(ticket, &rival));
        }
        let (mut valid, inputs) = check(test).await?;
        let opening = valid.scenario.start_at.map(|at| at.saturating_sub(policy.start_timeout));
        if let Some(opening) = opening.filter(|&opening| opening > throng_loadgen::now()) {
            return Err(Hindrance::Early(opening));
        }
        if crowded {
            let message = "The pods of the previous run have not gone yet.";
            return Err(Hindrance::Blocked(Cause::new("PreviousRunStopping", message)));
        }
        let broker = match &valid.scenario.target.clone() {
            Target::Urls(urls) => Broker { endpoints: urls.clone(), ..Broker::default() },
            Target::AzureIotHub => Broker::default(),
            Target::BrokerCluster(name) => {
                status.queue.get_or_insert_with(|| new_ticket(name, policy));
                let cluster = test.api().get_opt(name).await?;
                let mut broker = Broker::of(name, cluster.as_ref()).map_err(Hindrance::Blocked)?;
                valid.scenario = broker.fit(valid.scenario)?;
                if let Some(cluster) = &cluster {
                    fit::check(
                        &valid.scenario,
                        name,
                        cluster.spec()?,
                        &self.settings.engine_images,
                    )?;
                }
                broker
            }
        };
        let plan = valid.plan(valid.scenario.spread(&broker.endpoints), None);
        valid.check_size(&plan)?;
        self.take_turn(test, status).await?;
        result::prune(test, status).await?;
        secret::create(test, &status.run_name(test), &inputs).await?;
        let run = Run {
            workers: plan.workers,
            endpoints: broker.endpoints,
            meters: broker.meters,
            broker_cores: broker.cores,
            broker_version: broker.version,
            fault: None,
            state: throng_loadgen::new_run().map_err(Error::from)?,
        };
        Ok((run, plan.warnings))
    }

    async fn take_turn(
        &self,
        test: &mut Handle<LoadTest>,
        status: &mut LoadTestStatus,
    ) -> Result<(), Hindrance> {
        let Some(ticket) = status.queue.clone() else { return Ok(()) };
        if let Some(rival) = self.cached_rival(test, &ticket) {
            return Err(queued(&ticket, &rival));
        }
        // A test that was deleted or edited has no ticket, and its load may last a moment longer.
        let lingering = || self.pods.loading(&namespace(test), &ticket.broker_cluster);
        if let Some(pod) = (!ticket.shared).then(lingering).flatten() {
            let broker = &ticket.broker_cluster;
            return Err(Hindrance::Queued(format!(
                "Pod {pod} still loads BrokerCluster {broker}."
            )));
        }
        status.queue = Some(Ticket { claimed: true, ..ticket.clone() });
        report(test, status).await?;
        let tests = test.api::<Object<LoadTest>>().list(&ListParams::default()).await?;
        ticket.rival(test, &tests.items).map_or(Ok(()), |rival| Err(queued(&ticket, &rival)))
    }

    fn cached_rival(&self, test: &Object<LoadTest>, ticket: &Ticket) -> Option<Rival> {
        let neighbours = self.tests.state_filter(|other| other.namespace() == test.namespace());
        ticket.rival(test, neighbours.iter().map(AsRef::as_ref))
    }
}

/// A fault in the spec is reported with no wait for the credentials.
async fn check(test: &Handle<LoadTest>) -> Result<(Valid, Inputs), Hindrance> {
    let spec = read_spec(test)?;
    let (shaping, others): (Vec<_>, Vec<_>) =
        sources::wanted(&spec)?.into_iter().partition(|source| source.shapes_load);
    let mut inputs = Inputs::default();
    sources::read(test, &shaping, &mut inputs).await?;
    let valid = validate(&spec, &inputs)?;
    valid.check_least_size()?;
    sources::read(test, &others, &mut inputs).await?;
    secret::check_size(&inputs)?;
    throng_loadgen::check_access(&valid.scenario, &inputs)?;
    Ok((valid, inputs))
}

fn new_ticket(broker: &str, policy: Policy) -> Ticket {
    Ticket {
        broker_cluster: broker.into(),
        since: throng_loadgen::now(),
        shared: policy.share_broker,
        claimed: false,
    }
}

fn queued(ticket: &Ticket, rival: &Rival) -> Hindrance {
    let does = if rival.claimed { "is using" } else { "is ahead in the queue for" };
    Hindrance::Queued(format!(
        "LoadTest {} {does} BrokerCluster {}; to run together, set policy.shareBroker on both.",
        rival.name, ticket.broker_cluster,
    ))
}
