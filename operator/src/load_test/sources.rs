//! Reads a spec's sources from the Secrets and ConfigMaps of the LoadTest's namespace.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use throng_model::spec::{KeyRef, LoadTestSpec, Need};
use throng_model::{Inputs, Problems};

use super::LoadTest;
use super::prepare::Hindrance;
use crate::conditions::Cause;
use crate::error::Result;
use crate::handle::Handle;
use crate::names;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Holder {
    Secret,
    ConfigMap,
}

type Data = BTreeMap<String, Vec<u8>>;

/// A source as a cluster reads it.
pub(super) struct Wanted<'a> {
    path: String,
    holder: Holder,
    from: &'a KeyRef,
    pub(super) shapes_load: bool,
}

pub(super) fn wanted(spec: &LoadTestSpec) -> Result<Vec<Wanted<'_>>, Problems> {
    let (mut wanted, mut problems) = (Vec::new(), Problems::default());
    for Need { path, source, shapes_load } in spec.needs() {
        let (holder, field, from) = match (&source.secret, &source.config_map) {
            (Some(from), _) => (Holder::Secret, "secret", from),
            (None, Some(from)) => (Holder::ConfigMap, "configMap", from),
            (None, None) => {
                let why = match (&source.file, &source.env) {
                    (Some(_), _) => "a cluster does not read `file`",
                    (None, Some(_)) => "a cluster does not read `env`",
                    (None, None) => "names no source",
                };
                problems.add(path, format!("{why}; add `secret` or `configMap`"));
                continue;
            }
        };
        if !names::is_object_name(&from.name) {
            let message = format!("is not the name of a {holder:?} in this namespace");
            problems.add(format!("{path}.{field}.name"), message);
        }
        wanted.push(Wanted { path, holder, from, shapes_load });
    }
    if problems.is_empty() { Ok(wanted) } else { Err(problems) }
}

/// Each object is read once, so that a certificate and its key are of one version.
pub(super) async fn read(
    test: &Handle<LoadTest>,
    wanted: &[Wanted<'_>],
    inputs: &mut Inputs,
) -> Result<(), Hindrance> {
    let mut objects = BTreeMap::new();
    for source in wanted {
        let data = match objects.entry((source.holder, &source.from.name)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(fetch(test, source).await?),
        };
        inputs.insert(&source.path, source.pick(data.as_ref()).map_err(Hindrance::Blocked)?);
    }
    Ok(())
}

async fn fetch(test: &Handle<LoadTest>, source: &Wanted<'_>) -> Result<Option<Data>> {
    let name = &source.from.name;
    Ok(match source.holder {
        Holder::Secret => test.api::<Secret>().get_opt(name).await?.map(|secret| {
            secret.data.into_iter().flatten().map(|(key, bytes)| (key, bytes.0)).collect()
        }),
        Holder::ConfigMap => test.api::<ConfigMap>().get_opt(name).await?.map(|map| {
            let texts = map.data.into_iter().flatten().map(|(key, text)| (key, text.into_bytes()));
            let binaries = map.binary_data.into_iter().flatten().map(|(key, bytes)| (key, bytes.0));
            texts.chain(binaries).collect()
        }),
    })
}

impl Wanted<'_> {
    fn pick<'d>(&self, data: Option<&'d Data>) -> Result<&'d [u8], Cause> {
        let Self { path, holder, from: KeyRef { name, key, .. }, .. } = self;
        let data = data.ok_or_else(|| {
            let message =
                format!("{path}: there is no {holder:?} {name} in this namespace; create it.");
            Cause::new(format!("{holder:?}NotFound"), message)
        })?;
        data.get(key).map(Vec::as_slice).ok_or_else(|| {
            let message = format!("{path}: {holder:?} {name} has no key `{key}`; add it.");
            Cause::new("KeyNotFound", message)
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::{fleet, from_json};

    fn check(password: Value) -> Result<usize, String> {
        let mut spec = fleet(json!({}));
        spec["groups"][0]["credentials"] = json!({"username": "u", "password": password});
        wanted(&from_json(spec)).map(|all| all.len()).map_err(|found| found.to_string())
    }

    #[test]
    fn a_local_source_is_refused_by_name_unless_it_has_a_twin() {
        assert!(check(json!({"file": "f"})).unwrap_err().contains("does not read `file`"));
        assert!(check(json!({"env": "E"})).unwrap_err().contains("does not read `env`"));
        assert_eq!(check(json!({"env": "E", "secret": {"name": "a.b", "key": "k"}})), Ok(1));
    }

    #[test]
    fn only_a_plain_name_is_looked_up() {
        for name in ["", "..", "other/login", "login?watch=1", "a%2Fb"] {
            let refusal = check(json!({"configMap": {"name": name, "key": "k"}})).unwrap_err();
            assert!(refusal.contains("password.configMap.name: is not the name"), "{refusal}");
        }
    }
}
