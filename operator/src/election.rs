//! Leader election on a Lease.
//!
//! Each replica times the Lease by its own clock, from when it last saw it change, so the nodes'
//! clocks need not agree. Every write is conditional on the version that was read.

use std::str::FromStr;
use std::time::Duration;

use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::api::PostParams;
use kube::{Api, Client, ResourceExt};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::error::{Error, Result};
use crate::probes::Readiness;
use crate::scope::label;

/// How long the others wait for a leader that has gone silent.
const LEASE_SECONDS: u16 = 15;
/// A leader that has not renewed for this long stops, well before another may start.
const TENURE: Duration = Duration::from_secs(10);
const RENEW_INTERVAL: Duration = Duration::from_secs(2);
const STANDBY_INTERVAL: Duration = Duration::from_secs(1);
const CALL_TIMEOUT: Duration = Duration::from_secs(5);
const NEED: &str = "use the Lease";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LeaseName {
    namespace: String,
    name: String,
}

impl FromStr for LeaseName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (namespace, name) = text.split_once('/').ok_or("write it as NAMESPACE/NAME")?;
        Ok(Self { namespace: label(namespace)?, name: label(name)? })
    }
}

#[derive(Debug, Clone)]
pub struct Election {
    pub lease: LeaseName,
    /// No two live replicas may share it. A restarted one that keeps it need not wait.
    pub identity: String,
}

pub(crate) struct Candidate {
    api: Api<Lease>,
    name: String,
    identity: String,
    readiness: Readiness,
    /// The Lease's version, and since when we have known it.
    seen: (Option<String>, Instant),
    leads_until: Instant,
}

impl Candidate {
    pub(crate) fn new(client: &Client, election: &Election, readiness: &Readiness) -> Self {
        readiness.expect(NEED);
        Self {
            api: Api::namespaced(client.clone(), &election.lease.namespace),
            name: election.lease.name.clone(),
            identity: election.identity.clone(),
            readiness: readiness.clone(),
            seen: (None, Instant::now()),
            leads_until: Instant::now(),
        }
    }

    /// Returns once we lead.
    pub(crate) async fn win(&mut self) {
        while !matches!(self.campaign().await, Ok(true)) {
            sleep(STANDBY_INTERVAL).await;
        }
    }

    /// Renews the Lease, and returns as soon as we may no longer act on it.
    pub(crate) async fn hold(&mut self) {
        loop {
            let deadline = self.leads_until;
            let renewing = async {
                sleep(RENEW_INTERVAL).await;
                self.campaign().await
            };
            if matches!(timeout_at(deadline, renewing).await, Err(_) | Ok(Ok(false))) {
                return;
            }
        }
    }

    /// Frees the Lease if it is ours, so that the next leader need not wait for it to lapse.
    pub(crate) async fn resign(&self) {
        let releasing = async {
            loop {
                // A renewal that was cut short may still arrive, and make our write conflict.
                match self.release().await {
                    Err(error) if error.is_conflict() => {}
                    outcome => return outcome,
                }
            }
        };
        if let Err(error) = timeout(CALL_TIMEOUT, releasing).await.unwrap_or(Err(Error::TimedOut)) {
            tracing::warn!(%error, "the Lease was not released, and will lapse instead");
        }
    }

    async fn release(&self) -> Result<()> {
        let Some(mut lease) = self.api.get_opt(&self.name).await? else { return Ok(()) };
        let holder = &mut lease.spec.get_or_insert_default().holder_identity;
        if holder.take_if(|holder| *holder == self.identity).is_some() {
            self.api.replace(&self.name, &PostParams::default(), &lease).await?;
            tracing::info!("released the Lease");
        }
        Ok(())
    }

    /// Takes or renews the Lease if it can, and gives whether it is ours.
    async fn campaign(&mut self) -> Result<bool> {
        // Counted from before the write, since the others count from after it.
        let began = Instant::now();
        let outcome = timeout(CALL_TIMEOUT, self.try_claim()).await.unwrap_or(Err(Error::TimedOut));
        if matches!(outcome, Ok(true)) {
            self.leads_until = began + TENURE;
        }
        // Losing a race for it is no fault.
        self.readiness.note(NEED, outcome.as_ref().err().filter(|error| !error.is_conflict()));
        outcome
    }

    async fn try_claim(&mut self) -> Result<bool> {
        let mut lease = self.api.get_opt(&self.name).await?.unwrap_or_default();
        if self.seen.0 != lease.resource_version() {
            self.seen = (lease.resource_version(), Instant::now());
        }
        let spec = lease.spec.take().unwrap_or_default();
        lease.spec = claim(spec, &self.identity, self.seen.1.elapsed(), Timestamp::now());
        if lease.spec.is_none() {
            return Ok(false);
        }
        let params = PostParams::default();
        match lease.metadata.name.replace(self.name.clone()) {
            Some(_) => self.api.replace(&self.name, &params, &lease).await?,
            None => self.api.create(&params, &lease).await?,
        };
        Ok(true)
    }
}

/// The Lease as `identity` would hold it, unless it is another's and has not lapsed.
fn claim(
    mut lease: LeaseSpec,
    identity: &str,
    unchanged_for: Duration,
    now: Timestamp,
) -> Option<LeaseSpec> {
    let holder = lease.holder_identity.as_deref().unwrap_or_default();
    if holder != identity {
        let term = lease.lease_duration_seconds.unwrap_or(LEASE_SECONDS.into());
        if !holder.is_empty() && unchanged_for.as_secs_f64() < term.into() {
            return None;
        }
        lease.holder_identity = Some(identity.into());
        lease.acquire_time = Some(MicroTime(now));
        lease.lease_transitions = Some(lease.lease_transitions.map_or(0, |n| n.saturating_add(1)));
    }
    lease.renew_time = Some(MicroTime(now));
    lease.lease_duration_seconds = Some(LEASE_SECONDS.into());
    Some(lease)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::at;

    fn held_by_ann() -> LeaseSpec {
        claim(LeaseSpec::default(), "ann", Duration::ZERO, at(100).0).unwrap()
    }

    #[test]
    fn another_replica_waits_out_the_term_whatever_the_clocks_say() {
        let bob = |seconds, now| claim(held_by_ann(), "bob", Duration::from_secs(seconds), now);
        assert_eq!(bob(14, at(9_000).0), None);
        let taken = bob(15, at(0).0).unwrap();
        assert_eq!(
            (taken.holder_identity.unwrap(), taken.lease_transitions),
            ("bob".into(), Some(1))
        );
    }

    #[test]
    fn a_leader_stops_before_another_may_start() {
        assert_eq!(claim(held_by_ann(), "bob", TENURE + RENEW_INTERVAL, at(0).0), None);
    }

    #[test]
    fn a_renewal_changes_only_the_time_of_renewal() {
        let renewed = LeaseSpec { renew_time: Some(MicroTime(at(102).0)), ..held_by_ann() };
        assert_eq!(claim(held_by_ann(), "ann", Duration::ZERO, at(102).0), Some(renewed));
    }

    #[test]
    fn a_released_lease_is_taken_at_once() {
        let released = LeaseSpec { holder_identity: None, ..held_by_ann() };
        assert!(claim(released, "bob", Duration::ZERO, at(100).0).is_some());
    }
}
