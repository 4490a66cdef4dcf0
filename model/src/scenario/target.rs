//! The checked target.

use std::net::IpAddr;

use super::{Scenario, azure, logins};
use crate::address::endpoint::Endpoint;
use crate::base::problem::Problems;
use crate::spec::{CredentialsSpec, LoadTestSpec, MAX_SOURCE_ADDRESSES, MAX_URLS, TlsSpec};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    BrokerCluster(String),
    Urls(Vec<Endpoint>),
    /// One endpoint, which only the connection string names. Workers are given none, and use that.
    AzureIotHub,
}

impl Target {
    /// Whether a BrokerCluster does is known only once it is up.
    fn may_use_tls(&self) -> bool {
        match self {
            Self::Urls(urls) => urls.iter().any(Endpoint::uses_tls),
            Self::BrokerCluster(_) | Self::AzureIotHub => true,
        }
    }
}

impl LoadTestSpec {
    /// The paths of the fields that have an effect only over TLS.
    pub fn tls_fields(&self) -> Vec<String> {
        let certificates = self.groups.iter().enumerate().filter_map(|(position, group)| {
            group.credentials.as_ref()?.client_certificate.as_ref()?;
            Some(format!("{}.clientCertificate", CredentialsSpec::path(position)))
        });
        let settings = self.target.tls.as_ref().map(|_| TlsSpec::PATH.to_owned());
        settings.into_iter().chain(certificates).collect()
    }
}

impl Scenario {
    /// The local addresses to connect from. With none, the system chooses.
    pub fn source_addresses(&self) -> Vec<IpAddr> {
        let texts = self.spec.target.source_addresses.iter();
        texts.filter_map(|text| parse_source_address(text).ok()).collect()
    }

    /// How many source addresses each broker address can count on, whatever its family.
    pub fn sources_per_endpoint(&self) -> usize {
        let (v4, v6): (Vec<_>, _) = self.source_addresses().into_iter().partition(IpAddr::is_ipv4);
        [v4.len(), v6.len()].into_iter().filter(|&count| count > 0).min().unwrap_or(1)
    }
}

pub(super) fn check(spec: &LoadTestSpec, problems: &mut Problems) -> Option<Target> {
    let target = check_address(spec, problems);
    check_source_addresses(&spec.target.source_addresses, problems);
    check_tls(spec, target.as_ref(), problems);
    azure::check(spec, target.as_ref(), problems);
    logins::check(spec, problems);
    target
}

/// Refuses what the groups ask for and the target is known not to offer.
pub(super) fn check_fit(scenario: &Scenario, problems: &mut Problems) {
    azure::check_fit(scenario, problems);
    logins::check_fit(scenario, problems);
}

fn check_address(spec: &LoadTestSpec, problems: &mut Problems) -> Option<Target> {
    let target = &spec.target;
    problems.check_len("spec.target.urls", target.urls.len(), MAX_URLS);
    match (&target.broker_cluster, target.urls.as_slice(), &target.azure_iot_hub) {
        (Some(name), [], None) if !name.is_empty() => Some(Target::BrokerCluster(name.clone())),
        (None, [], Some(_)) => Some(Target::AzureIotHub),
        (None, urls @ [_, ..], _) => {
            let wants_tls = !spec.tls_fields().is_empty();
            let checked = urls.iter().enumerate().map(|(position, url)| {
                let url =
                    problems.check(&format!("spec.target.urls[{position}]"), url.trim().parse());
                url.map(|url: Endpoint| if wants_tls { url.secured() } else { url })
            });
            checked.collect::<Vec<_>>().into_iter().collect::<Option<_>>().map(Target::Urls)
        }
        _ => {
            let message = "set either brokerCluster or urls (or azureIotHub, with or without urls)";
            problems.add("spec.target", message);
            None
        }
    }
}

fn check_source_addresses(texts: &[String], problems: &mut Problems) {
    problems.check_len("spec.target.sourceAddresses", texts.len(), MAX_SOURCE_ADDRESSES);
    let mut seen = Vec::new();
    for (position, text) in texts.iter().enumerate().take(MAX_SOURCE_ADDRESSES) {
        let path = format!("spec.target.sourceAddresses[{position}]");
        match problems.check(&path, parse_source_address(text)) {
            Some(address) if seen.contains(&address) => {
                problems.add(path, "repeats an earlier address; remove one");
            }
            address => seen.extend(address),
        }
    }
}

fn parse_source_address(text: &str) -> Result<IpAddr, String> {
    let address = text.trim().trim_matches(['[', ']']).parse::<IpAddr>().ok();
    (address.map(|address| address.to_canonical()))
        .filter(|address| !address.is_unspecified() && !address.is_multicast())
        .ok_or_else(|| {
            format!("`{text}` is not one host's IP address; write one such as 127.0.0.2")
        })
}

fn check_tls(spec: &LoadTestSpec, target: Option<&Target>, problems: &mut Problems) {
    let tls = spec.target.tls.as_ref();
    if tls.is_some_and(|tls| tls.ca.is_some() && tls.insecure_skip_verify == Some(true)) {
        problems.add(TlsSpec::PATH, "insecureSkipVerify would leave `ca` unused; remove one");
    }
    if let Some(name) = tls.and_then(|tls| tls.server_name.as_deref()) {
        problems.check(&format!("{}.serverName", TlsSpec::PATH), check_server_name(name));
    }
    if target.is_none_or(Target::may_use_tls) {
        return;
    }
    for path in spec.tls_fields() {
        problems.add(
            path,
            "needs TLS; put an mqtts://, wss://, amqps:// or xmpp:// URL in spec.target.urls",
        );
    }
}

fn check_server_name(name: &str) -> Result<(), String> {
    let is_label = |label: &str| {
        !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    let is_name = name.strip_suffix('.').unwrap_or(name).split('.').all(is_label);
    if is_name || name.parse::<IpAddr>().is_ok() {
        return Ok(());
    }
    Err(format!("`{name}` is not a host name; write it with no scheme, port or wildcard"))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use crate::testing::try_scenario;

    fn refusal(target: Value, credentials: Value) -> String {
        let group = json!({"name": "a", "count": 1, "credentials": credentials});
        try_scenario(json!({"target": target, "groups": [group]})).unwrap_err().to_string()
    }

    #[test]
    fn target_settings_that_cannot_work_are_refused() {
        let (plain, secure) = (["mqtt://127.0.0.1"], ["mqtts://127.0.0.1"]);
        let file = json!({"file": "f"});
        for (target, expected) in [
            (json!({"urls": plain, "tls": {}}), "spec.target.tls: needs TLS"),
            (json!({"urls": secure, "tls": {"ca": file, "insecureSkipVerify": true}}), "unused"),
            (json!({"urls": secure, "tls": {"ca": {}}}), "spec.target.tls.ca: names no source"),
            (json!({"urls": secure, "tls": {"ca": {"fil": "f"}}}), "tls.ca.fil: unknown field"),
            (json!({"urls": secure, "tls": {"serverName": "b.test:8883"}}), "not a host name"),
            (json!({"urls": plain, "sourceAddresses": ["0.0.0.0"]}), "not one host's IP"),
            (json!({"urls": plain, "sourceAddresses": ["127.0.0.0/8"]}), "not one host's IP"),
            (json!({"urls": plain, "sourceAddresses": ["::1", "[::1]"]}), "[1]: repeats"),
            (json!({"brokerCluster": "b", "azureIotHub": {"connectionString": file}}), "either"),
        ] {
            let refusal = refusal(target, Value::Null);
            assert!(refusal.contains(expected), "{refusal}");
        }
        let certificate = json!({"clientCertificate": {"chain": file, "key": file}});
        assert!(refusal(json!({"urls": plain}), certificate).contains("Certificate: needs TLS"));
    }

    #[test]
    fn a_secret_written_into_the_spec_is_refused_and_not_repeated() {
        let urls = json!({"urls": ["mqtts://127.0.0.1"]});
        for (target, credentials) in [
            (urls.clone(), json!({"username": "u", "password": "pw9876"})),
            (urls.clone(), json!({"username": "u", "password": 9876})),
            (urls.clone(), json!({"username": "u", "passwordTemplate": "pw9876-{i}"})),
            (urls.clone(), json!({"clientCertificate": {"chain": {"file": "f"}, "key": "9876"}})),
            (urls, json!("u:pw9876")),
            (json!({"azureIotHub": "SharedAccessKey=9876"}), Value::Null),
            (json!({"azureIotHub": {"connectionString": "SharedAccessKey=9876"}}), Value::Null),
        ] {
            let refusal = refusal(target, credentials);
            assert!(refusal.contains("name its source") && !refusal.contains("9876"), "{refusal}");
        }
    }
}
