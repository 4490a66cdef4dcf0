//! What the controllers share: a deadline for each turn, and retries that slow down.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures::StreamExt;
use kube::ResourceExt;
use kube::runtime::controller::{self, Action, Controller};

use crate::error::{Error, Result};
use crate::metrics;
use crate::resource::{Kind, Object};

/// The client itself would wait for ever. This is well within a worker's patience.
const TURN_TIMEOUT: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_millis(100);
const SLOWEST_RETRY: Duration = Duration::from_secs(15);

/// An object's namespace and name.
pub(crate) type Key = (Option<String>, String);

pub(crate) fn key<K: Kind>(object: &Object<K>) -> Key {
    (object.namespace(), object.name_any())
}

/// What is kept in memory about each object between its turns.
pub(crate) struct Memory<T>(Mutex<HashMap<Key, T>>);

impl<T> Memory<T> {
    pub(crate) fn new() -> Self {
        Self(Mutex::default())
    }

    pub(crate) fn take(&self, key: &Key) -> Option<T> {
        self.entries().remove(key)
    }

    pub(crate) fn put(&self, key: Key, value: T) {
        self.entries().insert(key, value);
    }

    fn entries(&self) -> MutexGuard<'_, HashMap<Key, T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) trait Reconciler<K>: Send + Sync + 'static {
    fn reconcile(&self, cached: &Object<K>) -> impl Future<Output = Result<Action>> + Send;

    /// Called for an object that was deleted while it awaited a turn.
    fn forget(&self, _: &Key) {}
}

struct Driver<R> {
    reconciler: R,
    failures: Memory<u32>,
}

pub(crate) async fn drive<K: Kind, R: Reconciler<K>>(
    controller: Controller<Object<K>>,
    reconciler: R,
) {
    let driver = Arc::new(Driver { reconciler, failures: Memory::new() });
    metrics::expect_kind(K::NAME);
    let mut turns = controller.run(take_turn, retry, Arc::clone(&driver)).boxed();
    while let Some(turn) = turns.next().await {
        match turn {
            Ok(_) | Err(controller::Error::ReconcilerFailed(..)) => {}
            Err(controller::Error::ObjectNotFound(gone)) => {
                let key = (gone.namespace, gone.name);
                driver.failures.take(&key);
                driver.reconciler.forget(&key);
            }
            Err(controller::Error::QueueError(error)) => {
                tracing::warn!(kind = K::NAME, %error, "a watch failed; trying again");
            }
            Err(error) => tracing::warn!(kind = K::NAME, %error, "the controller failed"),
        }
    }
}

async fn take_turn<K: Kind, R: Reconciler<K>>(
    object: Arc<Object<K>>,
    driver: Arc<Driver<R>>,
) -> Result<Action> {
    let began = Instant::now();
    let turn = tokio::time::timeout(TURN_TIMEOUT, driver.reconciler.reconcile(&object));
    let outcome = turn.await.unwrap_or(Err(Error::TimedOut));
    metrics::reconciled(K::NAME, outcome.as_ref().err(), began.elapsed());
    let action = outcome?;
    driver.failures.take(&key(&object));
    Ok(action)
}

fn retry<K: Kind, R>(object: Arc<Object<K>>, error: &Error, driver: Arc<Driver<R>>) -> Action {
    let key = key(&object);
    let failures = driver.failures.take(&key).unwrap_or(0);
    // One conflict only means that someone edited the object during our turn.
    if failures > 0 || !error.is_conflict() {
        tracing::warn!(kind = K::NAME, namespace = key.0, name = key.1, %error, "trying again");
    }
    driver.failures.put(key, failures.saturating_add(1));
    Action::requeue(delay_after(failures))
}

fn delay_after(failures: u32) -> Duration {
    FIRST_RETRY.saturating_mul(2_u32.saturating_pow(failures)).min(SLOWEST_RETRY)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_slow_down_to_a_limit() {
        let delays = [0, 1, 4, u32::MAX].map(|failures| delay_after(failures).as_millis());
        assert_eq!(delays, [100, 200, 1600, 15_000]);
    }
}
