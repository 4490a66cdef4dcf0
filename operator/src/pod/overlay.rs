//! A user's `resources` and `podTemplate`, and how they are laid over our pod.

use std::collections::BTreeMap;

use k8s_openapi::DeepMerge;
use k8s_openapi::api::core::v1::{PodTemplateSpec, ResourceRequirements};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use serde_json::{Value, json};
use throng_model::spec::{ResourcesSpec, Scalar};
use throng_model::{Problems, decode};

const QUANTITY_SUFFIXES: [&str; 15] =
    ["Ki", "Mi", "Gi", "Ti", "Pi", "Ei", "n", "u", "m", "k", "M", "G", "T", "P", "E"];

#[derive(Debug, Clone)]
pub(crate) struct Overlay {
    resources: ResourceRequirements,
    template: PodTemplateSpec,
}

impl Overlay {
    /// `path` is the parent of both fields, and `ours` names our containers, the main one first.
    pub(crate) fn check(
        path: &str,
        ours: &[&str],
        resources: Option<&ResourcesSpec>,
        template: Option<&Value>,
        problems: &mut Problems,
    ) -> Self {
        let resources =
            resources.map(|ResourcesSpec { requests, limits, .. }| ResourceRequirements {
                requests: quantities(&format!("{path}.resources.requests"), requests, problems),
                limits: quantities(&format!("{path}.resources.limits"), limits, problems),
                claims: None,
            });
        let template = template
            .and_then(|raw| check_template(&format!("{path}.podTemplate"), ours, raw, problems));
        Self { resources: resources.unwrap_or_default(), template: template.unwrap_or_default() }
    }

    /// Merges as `kubectl patch` does: containers, variables and volumes by name.
    ///
    /// `requests` are for our container, where the user has set neither request nor limit.
    pub(crate) fn lay_over(
        &self,
        mut pod: PodTemplateSpec,
        requests: [(&str, String); 2],
    ) -> PodTemplateSpec {
        let own_metadata = pod.metadata.clone();
        if let Some(main) = pod.spec.as_mut().and_then(|spec| spec.containers.first_mut()) {
            main.resources = Some(self.resources.clone());
        }
        pod.merge_from(self.template.clone());
        // Selectors depend on our labels.
        pod.metadata.merge_from(own_metadata);
        if let Some(main) = pod.spec.as_mut().and_then(|spec| spec.containers.first_mut()) {
            let resources = main.resources.get_or_insert_default();
            for (name, amount) in requests {
                if !resources.limits.as_ref().is_some_and(|limits| limits.contains_key(name)) {
                    let requests = resources.requests.get_or_insert_default();
                    requests.entry(name.into()).or_insert(Quantity(amount));
                }
            }
        }
        pod
    }
}

fn quantities(
    path: &str,
    amounts: &BTreeMap<String, Scalar>,
    problems: &mut Problems,
) -> Option<BTreeMap<String, Quantity>> {
    let checked = amounts.iter().map(|(name, amount)| {
        let amount = amount.to_string();
        if !is_quantity(&amount) {
            let message = format!("`{amount}` is not a quantity; write one such as 500m or 256Mi");
            problems.add(format!("{path}.{name}"), message);
        }
        (name.clone(), Quantity(amount))
    });
    (!amounts.is_empty()).then(|| checked.collect())
}

fn is_quantity(text: &str) -> bool {
    let number = QUANTITY_SUFFIXES.iter().find_map(|suffix| text.strip_suffix(suffix));
    number.unwrap_or(text).parse().is_ok_and(|number: f64| number.is_finite() && number >= 0.0)
}

fn check_template(
    path: &str,
    ours: &[&str],
    raw: &Value,
    problems: &mut Problems,
) -> Option<PodTemplateSpec> {
    let template: PodTemplateSpec = decode(raw.clone(), path)
        .map_err(|found| found.iter().for_each(|fault| problems.add(&fault.path, &fault.message)))
        .ok()?;
    find_unknown_fields(path, raw, &json!(template), problems);
    for (field, value) in raw["metadata"].as_object().into_iter().flatten() {
        if !["labels", "annotations"].contains(&field.as_str()) && !value.is_null() {
            problems.add(format!("{path}.metadata.{field}"), "set only labels and annotations");
        }
    }
    for (position, container) in template.spec.iter().flat_map(|spec| &spec.containers).enumerate()
    {
        if !ours.contains(&container.name.as_str()) && container.image.is_none() {
            problems.add(
                format!("{path}.spec.containers[{position}]"),
                format!("name it `{}` to change that container, or give it an image", ours[0]),
            );
        }
    }
    Some(template)
}

/// Kubernetes's types skip what they do not know, so it shows as missing once they are written.
fn find_unknown_fields(path: &str, written: &Value, kept: &Value, problems: &mut Problems) {
    match written {
        Value::Object(fields) => {
            for (name, field) in fields.iter().filter(|(_, field)| !field.is_null()) {
                let path = format!("{path}.{name}");
                match kept.get(name) {
                    Some(kept) => find_unknown_fields(&path, field, kept, problems),
                    None => {
                        problems.add_unknown_field(path, "unknown field; see `kubectl explain pod`")
                    }
                }
            }
        }
        Value::Array(items) => {
            for (position, item) in items.iter().enumerate() {
                let path = format!("{path}[{position}]");
                find_unknown_fields(&path, item, &kept[position], problems);
            }
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::from_json;

    fn lay(resources: Value, template: Value) -> Result<Value, Vec<String>> {
        let mut problems = Problems::default();
        let resources = from_json(resources);
        let overlay =
            Overlay::check("spec", &["main"], Some(&resources), Some(&template), &mut problems);
        if !problems.is_empty() {
            return Err(problems.iter().map(|problem| problem.path.clone()).collect());
        }
        let ours = from_json(json!({
            "metadata": {"labels": {"owner": "us"}},
            "spec": {"containers": [{"name": "main", "image": "ours", "env": [{"name": "A"}]}]},
        }));
        Ok(json!(overlay.lay_over(ours, [("cpu", "50m".into()), ("memory", "64Mi".into())])))
    }

    #[test]
    fn containers_merge_by_name_and_our_labels_stay() {
        let template = json!({
            "metadata": {"labels": {"owner": "them", "team": "iot"}},
            "spec": {"containers": [
                {"name": "sidecar", "image": "theirs"},
                {"name": "main", "env": [{"name": "B"}]},
            ]},
        });
        let pod = lay(json!({}), template).unwrap();
        assert_eq!(pod["metadata"]["labels"], json!({"owner": "us", "team": "iot"}));
        let containers = &pod["spec"]["containers"];
        assert_eq!(containers[0]["image"], "ours");
        assert_eq!(containers[0]["env"], json!([{"name": "A"}, {"name": "B"}]));
        assert_eq!(containers[1], json!({"name": "sidecar", "image": "theirs"}));
    }

    #[test]
    fn a_default_request_never_exceeds_the_users_limit() {
        let pod = lay(json!({"limits": {"memory": "32Mi"}}), json!({})).unwrap();
        assert_eq!(
            pod["spec"]["containers"][0]["resources"],
            json!({"requests": {"cpu": "50m"}, "limits": {"memory": "32Mi"}})
        );
    }

    #[test]
    fn every_mistake_is_refused_with_its_path() {
        let template = json!({
            "metadata": {"name": "mine"},
            "spec": {"containers": [{"name": "mian", "evn": []}]},
        });
        assert_eq!(
            lay(json!({"requests": {"cpu": 2, "memory": "1GB"}}), template).unwrap_err(),
            [
                "spec.resources.requests.memory",
                "spec.podTemplate.spec.containers[0].evn",
                "spec.podTemplate.metadata.name",
                "spec.podTemplate.spec.containers[0]",
            ]
        );
        assert_eq!(
            lay(json!({}), json!({"spec": {"tolerations": "all"}})).unwrap_err(),
            ["spec.podTemplate.spec.tolerations"]
        );
    }
}
