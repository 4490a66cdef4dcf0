//! Turns an assignment into a worker, or says why it cannot be done.

use throng_model::spec::LoadTestSpec;
use throng_model::{Inputs, Resolution, Scenario, Shard};

use super::{Runtime, Worker};
use crate::api::{Assignment, Refusal};
use crate::base::limits;
use crate::job::{Job, LogBudget};
use crate::target::{Access, SetupError};
use crate::transport::prepare_loss;

impl<R: Runtime> Worker<R> {
    /// `inputs` is the content of the spec's sources.
    pub(crate) fn assigned(
        assignment: &Assignment,
        inputs: &Inputs,
        runtime: R,
        loops: usize,
    ) -> Result<Self, Refusal> {
        let &Assignment { tag, worker, workers, .. } = assignment;
        if worker >= workers {
            return Err(Refusal::Never(format!("there is no worker {worker} among {workers}")));
        }
        let scenario = LoadTestSpec::from_json(assignment.spec.clone())
            .and_then(|spec| Scenario::new(spec, inputs))
            .and_then(|scenario| scenario.reaching(&assignment.endpoints))
            .map_err(|problems| Refusal::Never(problems.to_string()))?;
        let access =
            Access::new(&scenario, inputs, &assignment.endpoints).map_err(|error| match error {
                SetupError::Transient(why) => Refusal::NotYet(why),
                SetupError::Invalid(problems) => Refusal::Never(problems.to_string()),
            })?;
        let shards = scenario.shards(worker, workers);
        let clients: u64 = shards.iter().map(Shard::clients).sum();
        let sockets = shards
            .iter()
            .zip(&scenario.groups)
            .map(|(shard, group)| shard.clients() * group.sockets());
        let ports = scenario.groups.iter().map(|group| group.capabilities().connectivity.ports());
        let routes = access.routes() * ports.max().unwrap_or(1);
        limits::check(sockets.sum(), routes).map_err(Refusal::Overloaded)?;
        tracing::info!(worker, workers, clients, endpoints = access.endpoints(), "assigned");
        let log = scenario.log_limit.map(LogBudget::new);
        let resolution = Resolution::new(&scenario, workers);
        let firewall = prepare_loss(&scenario).map_err(Refusal::Never)?;
        let job = Job { scenario, resolution, tag, worker, access, log, firewall };
        Self::start(job, &shards, runtime, loops)
            .map_err(|error| Refusal::Never(format!("its event loops did not start: {error}")))
    }
}
