//! How clients reach the broker and log in to it.

mod ec_keys;
mod identities;
mod pem;
mod redaction;
pub(crate) mod resolve;
mod routes;
mod trust;

use std::net::SocketAddr;
use std::ops::Range;
use std::sync::Arc;

use crate::base::error::ConnectionError;
use crate::transport::Route;
use identities::Identities;
use routes::Routes;
use rustls::ClientConfig;
use throng_model::Login;
use throng_model::spec::TlsSpec;
use throng_model::{Endpoint, FailureNote, Inputs, Logins, Micros, Problems, Protocol, Scenario};
use trust::Trust;

/// A run's addresses, certificates and credentials, ready for use by every loop of a worker.
pub(crate) struct Access {
    routes: Routes,
    logins: Logins,
    /// By group; empty if no endpoint takes TLS.
    tls: Vec<identities::GroupTls>,
}

/// Why a worker has no [`Access`].
pub(crate) enum SetupError {
    /// Trying again may work, as with a name that does not resolve yet.
    Transient(String),
    Invalid(Problems),
}

/// One client of the run, and the broker address that it uses.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ClientRef {
    /// Its place among its event loop's clients.
    pub(crate) slot: u32,
    pub(crate) group: usize,
    /// Its index in the group.
    pub(crate) index: u64,
    /// Below [`Access::endpoints`].
    pub(crate) endpoint: usize,
}

/// Finds what is wrong with a run's certificates and credentials, before any worker is started.
pub fn check_access(scenario: &Scenario, inputs: &Inputs) -> Result<(), Problems> {
    let mut problems = Logins::read(scenario, inputs).err().unwrap_or_default();
    Trust::read(scenario, inputs, &mut problems);
    Identities::read(scenario, inputs, &mut problems).check_keys(&mut problems);
    if problems.is_empty() { Ok(()) } else { Err(problems) }
}

impl Access {
    /// With no `endpoints`, it uses the one that the credentials name.
    pub(crate) fn new(
        scenario: &Scenario,
        inputs: &Inputs,
        endpoints: &[Endpoint],
    ) -> Result<Self, SetupError> {
        let logins = Logins::read(scenario, inputs).map_err(SetupError::Invalid)?;
        let endpoints = match logins.hub_endpoint() {
            Some(hub) if endpoints.is_empty() => std::slice::from_ref(hub),
            _ => endpoints,
        };
        let uses_tls = endpoints.iter().any(Endpoint::uses_tls);
        let tls = if uses_tls { read_tls(scenario, inputs) } else { Ok(Vec::new()) };
        let tls = tls.map_err(SetupError::Invalid)?;
        Ok(Self { routes: Routes::new(scenario, endpoints)?, logins, tls })
    }

    /// How many broker addresses there are.
    pub(crate) fn endpoints(&self) -> usize {
        self.routes.endpoints()
    }

    /// The broker addresses that take a protocol. Every group's has at least one.
    pub(crate) fn endpoints_for(&self, protocol: Protocol) -> Range<usize> {
        self.routes.endpoints_for(protocol)
    }

    /// A URL of the broker for a protocol that a group speaks.
    pub(crate) fn url(&self, protocol: Protocol) -> &Endpoint {
        self.routes.url(self.endpoints_for(protocol).start)
    }

    /// How many pairs of a source and a broker address there are. Each has its own source ports.
    pub(crate) fn routes(&self) -> usize {
        self.routes.pairs()
    }

    pub(crate) fn address(&self, endpoint: usize) -> SocketAddr {
        self.routes.address(endpoint)
    }

    pub(crate) fn login(&self, scenario: &Scenario, who: ClientRef, now: Micros) -> Login {
        self.logins.of(scenario, who.group, who.index, now)
    }

    /// What goes with the cause of a client's failure, with that client's credentials taken out.
    pub(crate) fn note(
        &self,
        scenario: &Scenario,
        who: ClientRef,
        cause: &ConnectionError,
    ) -> FailureNote {
        let mut note = FailureNote::default();
        note.remedy = cause.remedy.map(String::from);
        note.quote = cause.quote.as_ref().map(|quote| {
            let Login { username, password, expires, .. } = self.login(scenario, who, 0);
            // A name that is not in the spec may be a device's token.
            let credentials = scenario.spec.groups[who.group].credentials.as_ref();
            let username = username.filter(|_| credentials.is_some_and(|it| it.username.is_none()));
            let secrets = [password.as_deref(), username.as_deref().map(str::as_bytes)];
            let secrets: Vec<&[u8]> = secrets.into_iter().flatten().collect();
            redaction::redact(quote, &secrets, expires.is_some())
        });
        note
    }

    /// The way for the caller's next connection.
    pub(crate) fn route(&self, who: ClientRef) -> Route<'_> {
        self.routes.next(who.endpoint)
    }

    /// Notes that a connection to an address has failed, as it does when a name has moved.
    pub(crate) fn mark_stale(&self, endpoint: usize) {
        self.routes.mark_stale(endpoint);
    }

    pub(crate) fn has_stale_addresses(&self) -> bool {
        self.routes.has_stale_addresses()
    }

    /// It blocks on the name server.
    pub(crate) fn look_up_again(&self, moved: impl Fn(usize)) {
        self.routes.look_up_again(moved);
    }

    /// For a route that has a TLS name.
    pub(crate) fn tls(&self, who: ClientRef) -> Arc<ClientConfig> {
        self.tls[who.group].of_client(who.index)
    }
}

/// Keys are not matched with their certificates again: every worker would do it for all clients.
fn read_tls(scenario: &Scenario, inputs: &Inputs) -> Result<Vec<identities::GroupTls>, Problems> {
    let mut problems = Problems::default();
    let identities = Identities::read(scenario, inputs, &mut problems);
    let key_exchange = scenario.spec.target.tls.as_ref().and_then(|tls| tls.key_exchange);
    let config = Trust::read(scenario, inputs, &mut problems)
        .and_then(|trust| problems.check(TlsSpec::PATH, trust.into_config(key_exchange)));
    match config {
        Some(config) if problems.is_empty() => Ok(identities.into_groups(&config)),
        _ => Err(problems),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn access(target: Value, inputs: &Inputs, urls: &[&str]) -> Result<Access, SetupError> {
        let group = json!({"name": "g", "count": 1, "mqtt": {"version": "3.1.1"}});
        let spec = throng_model::decode(json!({"target": target, "groups": [group]}), "spec");
        let endpoints: Vec<Endpoint> = urls.iter().map(|url| url.parse().unwrap()).collect();
        Access::new(&Scenario::new(spec.unwrap(), inputs).unwrap(), inputs, &endpoints)
    }

    const CALLER: ClientRef = ClientRef { slot: 0, group: 0, index: 0, endpoint: 0 };

    #[test]
    fn a_hub_is_reached_at_the_host_of_its_connection_string() {
        let target = json!({"azureIotHub": {"connectionString": {"env": "HUB"}}, "tls": {"insecureSkipVerify": true}});
        let mut inputs = Inputs::default();
        let text = "HostName=localhost;DeviceId=g-0;SharedAccessKey=a2V5";
        inputs.insert("spec.target.azureIotHub.connectionString", text.as_bytes());
        let access = access(target, &inputs, &[]).ok().unwrap();
        assert_eq!(access.address(0).to_string(), "127.0.0.1:8883");
        assert_eq!(access.route(CALLER).tls_name.unwrap().to_str(), "localhost");
    }

    #[test]
    fn a_quote_has_no_token_of_an_earlier_login() {
        let target = json!({"azureIotHub": {"connectionString": {"env": "HUB"}}, "tls": {"insecureSkipVerify": true}});
        let group = json!({"name": "g", "count": 1, "mqtt": {"version": "3.1.1"}});
        let spec = throng_model::decode(json!({"target": target, "groups": [group]}), "spec");
        let mut inputs = Inputs::default();
        let text = "HostName=localhost;DeviceId=g-0;SharedAccessKey=a2V5";
        inputs.insert("spec.target.azureIotHub.connectionString", text.as_bytes());
        let scenario = Scenario::new(spec.unwrap(), &inputs).unwrap();
        let access = Access::new(&scenario, &inputs, &[]).ok().unwrap();
        let token = String::from_utf8(access.login(&scenario, CALLER, 1 << 50).password.unwrap());
        let token = token.unwrap();
        let signature = token.split('&').find_map(|part| part.strip_prefix("sig=")).unwrap();
        for echo in [&token, signature] {
            let cause = ConnectionError::new("no").quoting(format!("bad {echo} again").as_bytes());
            assert_eq!(access.note(&scenario, CALLER, &cause).quote.unwrap(), "bad [hidden] again");
        }
    }

    #[test]
    fn urls_that_share_an_address_take_turns_and_count_as_one_endpoint() {
        let urls = ["ws://127.0.0.1:1/a", "ws://127.0.0.1:1/b"];
        let access = access(json!({"urls": urls}), &Inputs::default(), &urls).ok().unwrap();
        let paths = [(); 4].map(|()| access.route(CALLER).endpoint.resource());
        assert_eq!((access.endpoints(), access.routes(), paths), (1, 1, ["/a", "/b", "/a", "/b"]));
    }

    #[test]
    fn a_broker_address_needs_a_source_of_its_family() {
        let urls = ["mqtt://[::1]"];
        let target = json!({"urls": urls, "sourceAddresses": ["127.0.0.1"]});
        let Err(SetupError::Invalid(problems)) = access(target, &Inputs::default(), &urls) else {
            panic!("it was not refused");
        };
        assert!(problems.to_string().contains("has no address that can reach [::1]:1883"));
    }
}
