//! One turn of one Experiment.

use std::time::Duration;

use kube::ResourceExt;
use kube::runtime::controller::Action;
use kube::runtime::events::EventType;
use serde::Deserialize;
use serde_json::json;
use throng_model::experiment::{Experiment as Design, NextTrial, Trial};
use throng_model::{Finding, Problems, Verdict};

use super::children::{self, Leaving};
use super::status::{CurrentTrial, ExperimentStatus};
use super::trial::TrialRun;
use super::{Experiment, records};
use crate::broker_cluster::BrokerCluster;
use crate::conditions::{Cause, now};
use crate::error::Result;
use crate::handle::Handle;
use crate::load_test::result::{self, StoredFile};
use crate::load_test::{LoadTest, check_template, spec_findings};
use crate::resource::Object;
use crate::{EngineImages, check_broker_cluster, names};

const REMOVAL_TIMEOUT_SECONDS: i64 = 600;
/// Watches bring most turns. This one is for deadlines.
const RECHECK: Duration = Duration::from_secs(30);

struct Turn {
    experiment: Handle<Experiment>,
    status: ExperimentStatus,
    /// What the names of this run's children begin with.
    run: String,
    is_aborted: bool,
    images: EngineImages,
}

pub(super) async fn take(experiment: Handle<Experiment>, images: EngineImages) -> Result<Action> {
    let mut workload = experiment.spec().unwrap_or_default();
    let abort = workload.as_object_mut().and_then(|fields| fields.remove("abort"));
    let stored = experiment.status();
    let unreadable = stored.as_ref().err().map(ToString::to_string);
    let mut status = stored.unwrap_or_else(|_| {
        let kept = ["runNumber", "workloadDigest"]
            .map(|field| (field.into(), experiment.status[field].clone()));
        ExperimentStatus::deserialize(serde_json::Map::from_iter(kept)).unwrap_or_default()
    });
    status.observe(experiment.generation(), names::digest(workload), &now());
    let (run, is_aborted) = (experiment.run_name(&status), abort == Some(json!(true)));
    let mut turn = Turn { experiment, status, run, is_aborted, images };
    match unreadable {
        // Taken for none, it would start the load again.
        Some(why) => {
            turn.fail(
                "StateMismatch",
                format!("The stored status cannot be read ({why}); start a new run."),
            )
            .await
        }
        None if turn.status.verdict.is_some() => turn.conclude().await,
        None => turn.proceed().await,
    }
}

impl Turn {
    async fn proceed(&mut self) -> Result<Action> {
        let name = children::trial_name(&self.run, self.status.finished_trials + 1);
        let test = self.experiment.api::<Object<LoadTest>>().get_opt(&name).await?;
        let test = test.filter(|test| !test.is_being_deleted());
        let current = test.as_ref().map(TrialRun::of);
        if let Some(current) = current.as_ref().filter(|current| current.verdict.is_none()) {
            if self.is_aborted {
                children::abort(&self.experiment, &name).await?;
            }
            return self.follow(&current.doing()).await;
        }
        let design = match self.design() {
            Ok(design) => design,
            Err(problems) => {
                self.status.finish(
                    Verdict::Error,
                    "InvalidSpec",
                    &spec_findings(&problems),
                    &now(),
                );
                return self.conclude().await;
            }
        };
        let count = self.status.finished_trials;
        self.status.count(count, design.planned_trials());
        let trials = match records::load(&self.experiment, &self.run, count).await? {
            Ok(trials) => trials,
            Err(record) => {
                let message = format!(
                    "ConfigMap {record} held a finished trial, and is gone or damaged; start a new run."
                );
                return self.fail("RecordLost", message).await;
            }
        };
        let ended = current.and_then(|current| current.verdict.map(|verdict| (current, verdict)));
        match (design.next(&trials), ended) {
            (Some(next), Some((current, verdict))) => {
                let trial = current.conclude(&self.experiment, verdict, next).await?;
                self.record(&design, &trial).await
            }
            (Some(next), None) if !self.is_aborted => self.launch(&design, next).await,
            _ => self.finish(&design, trials).await,
        }
    }

    fn design(&self) -> Result<Design, Problems> {
        let design = Design::new(self.experiment.spec()?)?;
        if self.status.finished_trials == 0 {
            design.check_cells(|cell| {
                cell.check_broker(check_broker_cluster)?;
                check_template(&cell.load_test, cell.broker_cluster, &self.images)
            })?;
        }
        Ok(design)
    }

    async fn follow(&mut self, doing: &str) -> Result<Action> {
        let title = self.status.trial.as_ref().map_or("A trial", |trial| &trial.title);
        let message = format!("{title}: {doing}");
        self.wait("Running", &message, RECHECK).await
    }

    async fn wait(&mut self, phase: &str, message: &str, longest: Duration) -> Result<Action> {
        self.status.enter(phase, message, &now());
        self.experiment.store(&self.status).await?;
        Ok(Action::requeue(longest))
    }

    async fn launch(&mut self, design: &Design, next: NextTrial) -> Result<Action> {
        let mut spec = match design.spec_of(&next) {
            Ok(spec) => spec,
            Err(problems) => {
                return self.record(design, &next.refused(&problems.to_string())).await;
            }
        };
        let own_trial = design.wants_fresh_broker().then_some(next.number);
        let broker = (spec.broker_cluster.as_ref())
            .map(|broker| (children::broker_name(&self.run, broker, own_trial), broker));
        let wanted = broker.as_ref().map(|(name, _)| name.as_str());
        // Old pods would compete with the trial for the nodes.
        if let Some(Leaving { title, since }) =
            children::clear(&self.experiment, &self.run, wanted).await?
        {
            let waited = since.map_or(0, |since| now().0.as_second() - since.0.as_second());
            if waited > REMOVAL_TIMEOUT_SECONDS {
                let message = format!(
                    "{title} was deleted {waited}s ago, and has not gone; check its pods and finalizers."
                );
                return self.fail("RemovalTimedOut", message).await;
            }
            return self.wait("Pending", &format!("Waiting for {title} to go."), RECHECK).await;
        }
        let rest = self.status.cool_until.and_then(|end| end.checked_sub(throng_loadgen::now()));
        if let Some(rest) = rest.map(Duration::from_micros) {
            return self.wait("CoolingDown", "Waiting for spec.coolDown.", rest.min(RECHECK)).await;
        }
        let name = children::trial_name(&self.run, next.number);
        self.status.trial =
            Some(CurrentTrial { title: design.title(&next), load_test: name.clone() });
        self.status.cool_until = None;
        // This fails if the spec has changed meanwhile, so no load follows from a stale one.
        let action = self.follow("Starting.").await?;
        let creating = async {
            if let Some((name, broker)) = &broker {
                children::create::<BrokerCluster>(&self.experiment, name, broker).await?;
                spec.load_test.target.broker_cluster = Some(name.clone());
            }
            children::create::<LoadTest>(&self.experiment, &name, &json!(spec.load_test)).await
        };
        match creating.await {
            Ok(()) => Ok(action),
            Err(error) if error.refusal().is_none() => Err(error),
            Err(error) => self.record(design, &next.refused(&error.explanation())).await,
        }
    }

    async fn record(&mut self, design: &Design, trial: &Trial) -> Result<Action> {
        let Trial { number, verdict, reasons, .. } = trial;
        if let Err(error) = records::store(&self.experiment, &self.run, trial).await {
            let Some((reason, why)) = error.named_refusal() else { return Err(error) };
            return self.fail(reason, format!("Trial {number} cannot be recorded: {why}.")).await;
        }
        self.status.count(*number, design.planned_trials());
        self.status.trial = None;
        self.status.cool_until =
            (design.cool_down() > 0).then(|| throng_loadgen::now() + design.cool_down());
        let why = reasons.first().map_or("", String::as_str);
        let message = format!("Trial {number} ended as {verdict}: {why}");
        let action = self.wait("Running", &message, Duration::ZERO).await?;
        self.experiment.announce(EventType::Normal, Cause::new("TrialFinished", message));
        Ok(action)
    }

    async fn finish(&mut self, design: &Design, trials: Vec<Trial>) -> Result<Action> {
        let outcome = design.result(&self.experiment.name_any(), trials);
        self.status.finish(
            outcome.verdict,
            &outcome.verdict.to_string(),
            &outcome.findings,
            &now(),
        );
        self.status.capacity = outcome.capacity;
        self.status.result = Some(result::store(&self.experiment, &self.run, outcome).await);
        self.conclude().await
    }

    async fn fail(&mut self, reason: &str, message: String) -> Result<Action> {
        self.status.finish(Verdict::Error, reason, &[Finding::new(reason.into(), message)], &now());
        self.conclude().await
    }

    /// Stores the verdict, and only then clears away what led to it.
    async fn conclude(&mut self) -> Result<Action> {
        let earlier = self.experiment.status().unwrap_or_default();
        self.experiment.store(&self.status).await?;
        let is_news = earlier.verdict.is_none() || earlier.run_number != self.status.run_number;
        if let Some(cause) = self.status.cause().filter(|_| is_news) {
            let has_passed = self.status.verdict == Some(Verdict::Passed);
            let kind = if has_passed { EventType::Normal } else { EventType::Warning };
            self.experiment.announce(kind, cause);
        }
        children::clear(&self.experiment, &self.run, None).await?;
        // With no stored result, the records are all that is left of the trials.
        let is_stored = self.status.result.iter().flat_map(StoredFile::names).next().is_some();
        if is_stored || self.status.finished_trials == 0 {
            let listed = self.status.files().flat_map(StoredFile::names).collect();
            result::keep_only(&self.experiment, &listed).await?;
        }
        Ok(Action::await_change())
    }
}
