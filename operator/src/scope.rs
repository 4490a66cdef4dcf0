//! Where the operator looks: in chosen namespaces, or in the whole cluster.

use std::collections::BTreeSet;
use std::str::FromStr;

use kube::{Api, Client};

use crate::handle::Namespaced;

/// The namespaces to serve. With none, all are.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Namespaces(BTreeSet<String>);

impl Namespaces {
    /// A watch covers one namespace or all, so each scope gets controllers of its own.
    pub(crate) fn scopes(&self, client: &Client) -> Vec<Scope> {
        let scope = |namespace| Scope { client: client.clone(), namespace };
        if self.0.is_empty() {
            return vec![scope(None)];
        }
        self.0.iter().cloned().map(Some).map(scope).collect()
    }
}

impl FromStr for Namespaces {
    type Err = String;

    fn from_str(list: &str) -> Result<Self, String> {
        // A stray comma is refused: read as no name at all, it would mean the whole cluster.
        let names = list.split(',').filter(|_| !list.is_empty());
        names.map(|name| label(name.trim())).collect::<Result<_, _>>().map(Self)
    }
}

/// Checks a name that goes into the URL of a request.
pub(crate) fn label(name: &str) -> Result<String, String> {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    if (1..=63).contains(&name.len()) && name.chars().all(plain) && name.trim_matches('-') == name {
        return Ok(name.into());
    }
    Err(format!("`{name}` is not a name; write 1 to 63 of a-z, 0-9 and inner hyphens"))
}

#[derive(Clone)]
pub(crate) struct Scope {
    pub(crate) client: Client,
    namespace: Option<String>,
}

impl Scope {
    pub(crate) fn api<T: Namespaced>(&self) -> Api<T> {
        match &self.namespace {
            Some(namespace) => Api::namespaced(self.client.clone(), namespace),
            None => Api::all(self.client.clone()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_namespace_named_twice_is_served_once() {
        let chosen: Namespaces = "lab, team-2,lab".parse().unwrap();
        assert_eq!(Vec::from_iter(chosen.0), ["lab", "team-2"]);
    }

    #[test]
    fn only_an_empty_list_means_the_whole_cluster() {
        assert_eq!("".parse(), Ok(Namespaces::default()));
        for mistake in [",", " ", "lab,", "*", "Lab", "lab/pods", "-lab"] {
            assert!(mistake.parse::<Namespaces>().is_err(), "{mistake}");
        }
    }
}
