//! The matrix: every combination of the sweep's values, laid over the templates.

use serde_json::{Value, json};

use super::Values;
use super::label::format_value;
use super::path::{Path, is_within};
use crate::base::decode::decode;
use crate::base::problem::{Kind, Problem, Problems};
use crate::spec::{ExperimentSpec, LoadTestSpec};

const BROKER: &str = "brokerCluster";
/// A longer value is shown by its position.
/// Fields of a LoadTest that have no meaning for one trial of many, with what to do instead.
const UNFIT: [(&str, &str); 4] = [
    ("suspend", "would hold back every trial; remove it"),
    ("abort", "would end every trial; to end the experiment, set spec.abort"),
    ("startAt", "cannot hold for trials that run one after another; remove it"),
    ("rawLog", "an experiment keeps no raw log; run that cell as a LoadTest"),
];

/// What one cell runs.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CellSpec {
    pub label: String,
    pub load_test: LoadTestSpec,
    /// The spec of the broker that `load_test` is to be aimed at, if the experiment has its own.
    pub broker_cluster: Option<Value>,
}

impl CellSpec {
    /// Checks the experiment's own broker, if it has one, and keeps its faults apart from the
    /// LoadTest's.
    pub fn check_broker<T>(
        &self,
        check: impl FnOnce(Value) -> Result<T, Problems>,
    ) -> Result<Option<T>, Problems> {
        let checked = self.broker_cluster.clone().map(check).transpose();
        checked.map_err(|found| found.map_paths(|path| path.replacen("spec", BROKER, 1)))
    }
}

#[derive(Debug, Clone)]
struct Axis {
    text: String,
    path: Path,
    values: Vec<Value>,
}

#[derive(Debug, Clone)]
pub(super) struct Sweep {
    /// The LoadTest's spec, with the BrokerCluster's under its name, as paths see them.
    template: Value,
    axes: Vec<Axis>,
}

/// Where one value of the sweep went.
struct Placement {
    origin: String,
    place: String,
}

fn field(path: &str) -> String {
    format!("spec.sweep[\"{path}\"]")
}

impl Sweep {
    pub(super) fn new(spec: &ExperimentSpec, problems: &mut Problems) -> Self {
        let mut template = json!(spec.load_test);
        if spec.load_test.contains_key(BROKER) {
            let message =
                "is no field of a LoadTest; move it to spec.brokerCluster, or under `target`";
            problems.add("spec.loadTest.brokerCluster", message);
        }
        template[BROKER] = json!(spec.broker_cluster);
        let axes = spec.sweep.iter().filter_map(|(text, values)| {
            let path = problems.check(&field(text), check_axis(text, values, spec))?;
            Some(Axis { text: text.clone(), path, values: values.clone() })
        });
        Self { axes: axes.collect(), template }
    }

    pub(super) fn cells(&self) -> usize {
        self.axes.iter().map(|axis| axis.values.len()).product()
    }

    /// Each axis, with the position of the cell's value on it. The last axis varies fastest.
    fn choices(&self, cell: usize) -> impl Iterator<Item = (&Axis, usize)> {
        let mut stride = self.cells();
        self.axes.iter().map(move |axis| {
            stride /= axis.values.len();
            (axis, cell / stride % axis.values.len())
        })
    }

    pub(super) fn values(&self, cell: usize) -> Values {
        self.choices(cell).map(|(axis, at)| (axis.text.clone(), axis.values[at].clone())).collect()
    }

    pub(super) fn setting(&self, field: &str) -> Option<&str> {
        let mut paths = self.axes.iter().map(|axis| axis.text.as_str());
        paths.find(|path| is_within(path.trim(), field) || is_within(field, path.trim()))
    }

    pub(super) fn label(&self, cell: usize) -> String {
        let ending = |axis: &Axis| axis.text.rsplit('.').next().unwrap_or_default().to_owned();
        let parts = self.choices(cell).map(|(axis, at)| {
            let is_clear = !ending(axis).ends_with(']')
                && self.axes.iter().filter(|other| ending(other) == ending(axis)).count() == 1;
            let name = if is_clear { ending(axis) } else { axis.text.clone() };
            format!("{name}={}", format_value(&axis.text, &Vec::from_iter(&axis.values), at))
        });
        parts.collect::<Vec<_>>().join(", ")
    }

    fn fill(&self, cell: usize) -> Result<(Value, Vec<Placement>), Problems> {
        let (mut spec, mut placements) = (self.template.clone(), Vec::<Placement>::new());
        for (axis, at) in self.choices(cell) {
            let refusal = |message| Problems::one(field(&axis.text), message);
            for place in axis.path.set(&mut spec, &axis.values[at]).map_err(refusal)? {
                let overlaps = |other: &&Placement| {
                    is_within(&place, &other.place) || is_within(&other.place, &place)
                };
                if let Some(Placement { origin, .. }) = placements.iter().find(overlaps) {
                    return Err(refusal(format!("sets what {origin} sets; keep one")));
                }
                placements
                    .push(Placement { origin: format!("{}[{at}]", field(&axis.text)), place });
            }
        }
        Ok((spec, placements))
    }

    pub(super) fn cell(&self, cell: usize) -> Result<CellSpec, Problems> {
        read(self.label(cell), self.fill(cell)?.0).map_err(|problems| self.locate(cell, &problems))
    }

    /// Gives a cell's faults their place in the Experiment. Values are named by their positions,
    /// since one that is refused may be a URL with a password.
    pub(super) fn locate(&self, cell: usize, found: &Problems) -> Problems {
        let placements = self.fill(cell).map(|(_, placements)| placements).unwrap_or_default();
        let mut problems = Problems::default();
        for (Problem { path, message }, kind) in found.with_kinds() {
            let (place, in_template) = match path.strip_prefix("spec") {
                Some(place) => (place.to_owned(), format!("spec.loadTest{place}")),
                None => (format!(".{path}"), format!("spec.{path}")),
            };
            let message = &in_experiments_terms(message, path.starts_with("spec"));
            let is_unknown = *kind == Kind::UnknownField;
            let cause = placements.iter().find(|set| {
                is_within(&place, &set.place) || (is_unknown && is_within(&set.place, &place))
            });
            match cause {
                Some(set) if set.place == place || is_unknown => problems.add(&set.origin, message),
                Some(set) => {
                    problems.add(format!("{}{}", set.origin, &place[set.place.len()..]), message)
                }
                None if cell == 0 => problems.add(in_template, message),
                None => {
                    let mut origins: Vec<&str> =
                        placements.iter().map(|set| &*set.origin).collect();
                    origins.dedup();
                    problems.add(format!("{in_template}, with {}", origins.join(" and ")), message);
                }
            }
        }
        problems
    }
}

/// A message names fields as a LoadTest or a BrokerCluster has them, and here they lie deeper.
fn in_experiments_terms(message: &str, is_of_load_test: bool) -> String {
    if !is_of_load_test {
        return message.replace(" spec.", &format!(" spec.{BROKER}."));
    }
    let deeper = |text: String, field| {
        text.replace(&format!(" spec.{field}"), &format!(" spec.loadTest.{field}"))
    };
    ["target", "groups", "phases", "faults", "generators", "policy"]
        .into_iter()
        .fold(message.to_owned(), deeper)
}

fn check_axis(text: &str, values: &[Value], spec: &ExperimentSpec) -> Result<Path, String> {
    let path = Path::parse(text)?;
    if let Some(prefix) = ["spec", "loadTest"].iter().find(|prefix| path.begins_with(prefix)) {
        return Err(format!("a path starts inside spec.loadTest; leave out `{prefix}.`"));
    }
    if path.begins_with(BROKER) && spec.broker_cluster.is_none() {
        return Err("matches nothing, since there is no spec.brokerCluster; add one".into());
    }
    if path.begins_with("runId") {
        return Err("changes nothing in a trial; to run a cell again, set spec.repeats".into());
    }
    if text == "target.brokerCluster" && spec.broker_cluster.is_some() {
        return Err(
            "changes nothing, since every trial runs on spec.brokerCluster; remove one".into()
        );
    }
    if values.is_empty() || values.len() as u64 > super::MAX_TRIALS {
        return Err(format!("has {} values; list 1 to {}", values.len(), super::MAX_TRIALS));
    }
    if values.contains(&Value::Null) {
        return Err("has an empty value; write out the default that it stands for".into());
    }
    match (1..values.len()).find(|&at| values[..at].contains(&values[at])) {
        Some(at) => Err(format!("has value [{at}] twice; to run a cell again, set spec.repeats")),
        None => Ok(path),
    }
}

fn read(label: String, mut spec: Value) -> Result<CellSpec, Problems> {
    let broker_cluster = Some(spec[BROKER].take()).filter(|broker| !broker.is_null());
    let is_set = |field: &str| !matches!(spec[field], Value::Null | Value::Bool(false));
    if let Some((field, message)) = UNFIT.iter().find(|(field, _)| is_set(field)) {
        return Err(Problems::one(format!("spec.{field}"), *message));
    }
    if broker_cluster.is_some() && spec["target"].is_null() {
        spec["target"] = json!({});
    }
    let mut load_test: LoadTestSpec = decode(spec, "spec")?;
    if broker_cluster.is_some() {
        let target = &mut load_test.target;
        if !target.urls.is_empty() || target.azure_iot_hub.is_some() {
            let message = "names another broker than spec.brokerCluster; keep one";
            return Err(Problems::one("spec.target", message));
        }
        target.broker_cluster.get_or_insert_with(|| "broker".into());
    }
    Ok(CellSpec { label, load_test, broker_cluster })
}
