//! What must be so before a run gets its pods.

use throng_model::{Endpoint, Problems, Target};

use super::status::Run;
use super::validate::{Valid, check_size};
use super::{LoadTest, pods, result, token};
use crate::broker_cluster::BrokerCluster;
use crate::conditions::Cause;
use crate::error::Result;
use crate::handle::Handle;
use crate::resource::Object;

pub(super) enum Prepared {
    Ready {
        run: Run,
        warnings: Vec<String>,
    },
    /// Waiting may help.
    Blocked(Cause),
    Refused(Problems),
}

pub(super) async fn prepare(test: &Handle<LoadTest>, valid: &Valid) -> Result<Prepared> {
    try_to_prepare(test, valid).await.or_else(|error| {
        let refusal = error.refusal().map(|why| Cause::new("Refused", format!("{why}.")));
        refusal.map(Prepared::Blocked).ok_or(error)
    })
}

async fn try_to_prepare(test: &Handle<LoadTest>, valid: &Valid) -> Result<Prepared> {
    // Their clients have the same ids as the new ones.
    if pods::delete_all(test).await? {
        let message = "The pods of the previous run have not gone yet.";
        return Ok(Prepared::Blocked(Cause::new("PreviousRunStopping", message)));
    }
    let endpoints = match &valid.scenario.target {
        Target::Urls(endpoints) => endpoints.clone(),
        Target::AzureIotHub => Vec::new(),
        Target::BrokerCluster(name) => {
            // The name goes into a URL, and is the user's.
            let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
            if !name.chars().all(plain) {
                let message = "is not the name of a BrokerCluster in this namespace";
                return Ok(Prepared::Refused(Problems::one("spec.target.brokerCluster", message)));
            }
            match endpoints_of(name, test.api().get_opt(name).await?.as_ref()) {
                Ok(endpoints) => endpoints,
                Err(cause) => return Ok(Prepared::Blocked(cause)),
            }
        }
    };
    let plan = valid.plan(endpoints.len(), None);
    if let Err(problems) = check_size(&plan) {
        return Ok(Prepared::Refused(problems));
    }
    result::delete_all(test).await?;
    token::create(test).await?;
    let run = Run { workers: plan.workers, endpoints, state: throng_loadgen::new_run()? };
    Ok(Prepared::Ready { run, warnings: plan.warnings })
}

fn endpoints_of(
    name: &str,
    cluster: Option<&Object<BrokerCluster>>,
) -> Result<Vec<Endpoint>, Cause> {
    let Some(cluster) = cluster.filter(|cluster| !cluster.is_being_deleted()) else {
        let message = format!(
            "There is no BrokerCluster {name} in this namespace; create it, or correct spec.target."
        );
        return Err(Cause::new("BrokerClusterNotFound", message));
    };
    let status = cluster.status().ok();
    let status = status.filter(|status| status.observed_generation == cluster.generation());
    let ready = status.as_ref().filter(|status| status.conditions.holds("Ready"));
    let endpoints: Option<Vec<Endpoint>> =
        ready.and_then(|status| status.endpoints.iter().map(|url| url.parse().ok()).collect());
    endpoints.filter(|endpoints| !endpoints.is_empty()).ok_or_else(|| {
        let why = status.and_then(|status| status.conditions.cause());
        let why = why.map(|cause| format!(" {}", cause.message)).unwrap_or_default();
        Cause::new("BrokerClusterNotReady", format!("BrokerCluster {name} is not ready.{why}"))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::object;

    fn found(observed: i64, ready: &str) -> Result<Vec<Endpoint>, Cause> {
        let mut cluster = object(json!({}));
        cluster.status = json!({
            "observedGeneration": observed,
            "endpoints": ["mqtt://plant-0:1883"],
            "conditions": [{
                "type": "Ready",
                "status": ready,
                "reason": "Some",
                "message": "Its own words.",
                "lastTransitionTime": "2030-01-01T00:00:00Z",
            }],
        });
        endpoints_of("plant", Some(&cluster))
    }

    #[test]
    fn a_broker_counts_as_ready_only_for_its_current_spec() {
        assert_eq!(found(1, "True"), Ok(vec!["mqtt://plant-0".parse().unwrap()]));
        assert_eq!(found(0, "True").unwrap_err().reason, "BrokerClusterNotReady");
    }

    #[test]
    fn a_broker_that_is_missing_or_unready_is_named_with_its_cause() {
        assert_eq!(endpoints_of("plant", None).unwrap_err().reason, "BrokerClusterNotFound");
        assert_eq!(
            found(1, "False").unwrap_err().message,
            "BrokerCluster plant is not ready. Its own words."
        );
    }
}
