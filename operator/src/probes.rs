//! What the operator serves: `/healthz`, `/readyz` and `/metrics`.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use kube::api::ListParams;
use tokio::time::{sleep, timeout};

use crate::broker_cluster::BrokerCluster;
use crate::error::{Error, Result};
use crate::load_test::LoadTest;
use crate::metrics;
use crate::resource::{Kind, Object};
use crate::scope::Scope;

const ACCESS: &str = "list its resources";
const CHECK_TIMEOUT: Duration = Duration::from_secs(10);
const RECHECK_AFTER_SUCCESS: Duration = Duration::from_secs(30);
const RECHECK_AFTER_FAILURE: Duration = Duration::from_secs(2);

/// What this replica needs to do and cannot, with the cause. A standby is ready if it could lead.
#[derive(Clone)]
pub(crate) struct Readiness(Arc<Mutex<BTreeMap<&'static str, String>>>);

impl Readiness {
    pub(crate) fn new() -> Self {
        let readiness = Self(Arc::default());
        readiness.expect(ACCESS);
        readiness
    }

    /// Holds readiness back until `need` has been met.
    pub(crate) fn expect(&self, need: &'static str) {
        self.unmet().insert(need, "not tried yet".into());
    }

    /// Notes how the latest try went. A fault is logged once.
    pub(crate) fn note(&self, need: &'static str, fault: Option<&Error>) {
        let Some(fault) = fault else {
            self.unmet().remove(need);
            return;
        };
        let cause = fault.explanation();
        if self.unmet().insert(need, cause.clone()).as_ref() != Some(&cause) {
            tracing::warn!(
                cause,
                "cannot {need}; check the API server, the CRDs and the RBAC rules"
            );
        }
    }

    /// A watch that is refused only tries again, so a rollout without CRDs or rights would pass.
    pub(crate) async fn check_access(&self, scopes: &[Scope]) -> Infallible {
        loop {
            let fault = can_list_all(scopes).await.err();
            self.note(ACCESS, fault.as_ref());
            sleep(fault.map_or(RECHECK_AFTER_SUCCESS, |_| RECHECK_AFTER_FAILURE)).await;
        }
    }

    fn unmet(&self) -> MutexGuard<'_, BTreeMap<&'static str, String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn can_list_all(scopes: &[Scope]) -> Result<()> {
    for scope in scopes {
        tokio::try_join!(can_list::<LoadTest>(scope), can_list::<BrokerCluster>(scope))?;
    }
    Ok(())
}

async fn can_list<K: Kind>(scope: &Scope) -> Result<()> {
    let (api, one) = (scope.api::<Object<K>>(), ListParams::default().limit(1));
    timeout(CHECK_TIMEOUT, api.list(&one)).await.map_err(|_| Error::TimedOut)??;
    Ok(())
}

pub(crate) fn router(readiness: &Readiness) -> Router {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(scrape))
        .with_state(readiness.clone())
}

async fn ready(State(readiness): State<Readiness>) -> impl IntoResponse {
    let unmet = readiness.unmet();
    let lines: Vec<_> = unmet.iter().map(|(need, why)| format!("cannot {need}: {why}\n")).collect();
    if lines.is_empty() {
        Ok("ok\n")
    } else {
        Err((StatusCode::SERVICE_UNAVAILABLE, lines.concat()))
    }
}

async fn scrape() -> Result<impl IntoResponse, StatusCode> {
    let text = metrics::render().map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], text))
}
