//! The `target` of a spec, and how clients get in to it.
//!
//! No field here holds a secret, only its source, so a spec can be stored and shown as it is.

use std::fmt;
use std::marker::PhantomData;

use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::{LoadTestSpec, MAX_URLS, Need, Source, scalars};
use crate::address::template::MAX_TEMPLATE_LENGTH;
use crate::base::protocol::Protocol;

pub(crate) const MAX_SOURCE_ADDRESSES: usize = 1024;

/// The broker to test: `brokerCluster`, `urls` or `azureIotHub`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.brokerCluster) != (has(self.azureIotHub) || (has(self.urls) && size(self.urls) > 0))",
    "message": "set either brokerCluster or urls (or azureIotHub, with or without urls)",
}]))]
#[non_exhaustive]
pub struct TargetSpec {
    /// The name of a BrokerCluster in the same namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub broker_cluster: Option<String>,
    /// Broker addresses, such as mqtt://127.0.0.1:1883, with the scheme mqtt, mqtts, ws, wss, amqp,
    /// amqps, coap, xmpp or zmq. A group's connections are spread over all those of its protocol,
    /// and over every address that a name resolves to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_URLS), inner(length(max = 1024)))]
    pub urls: Vec<String>,
    /// What groups speak that name no protocol. Default: that of the first URL, or the first of
    /// the BrokerCluster's engine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<Protocol>,
    /// An Azure IoT Hub. With `urls`, those are used in place of the hub's own address.
    #[serde(default, deserialize_with = "discreetly", skip_serializing_if = "Option::is_none")]
    pub azure_iot_hub: Option<AzureIotHubSpec>,
    /// Settings for mqtts, wss and amqps; with them, xmpp uses STARTTLS. Default: the broker is
    /// verified against the system's roots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<TlsSpec>,
    /// Local IP addresses to connect from, in turn. Each has source ports of its own. Every
    /// generator must have all of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_SOURCE_ADDRESSES), inner(length(max = 64)))]
    pub source_addresses: Vec<String>,
    /// Whether a message must first get from each endpoint to every other, on a topic under
    /// throng-probe/. Default: true for a brokerCluster, false otherwise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check_cluster: Option<bool>,
    /// Whether the broker changes topics on purpose. A message that reaches its subscriber on
    /// another topic then counts as received, and not as misrouted. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rewrites_topics: Option<bool>,
}

/// Settings for TLS.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct TlsSpec {
    /// PEM certificates to trust, in place of the system's roots.
    #[serde(default, deserialize_with = "discreetly", skip_serializing_if = "Option::is_none")]
    pub ca: Option<Source>,
    /// The name to send (SNI) and to expect in the broker's certificate. Default: the URL's host.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub server_name: Option<String>,
    /// Accept any certificate from the broker. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub insecure_skip_verify: Option<bool>,
    /// The certificate of every client whose group has none of its own.
    #[serde(default, deserialize_with = "discreetly", skip_serializing_if = "Option::is_none")]
    pub client_certificate: Option<ClientCertificateSpec>,
    /// The key exchange that clients open with: X25519, P-256 or P-384. The other two are offered
    /// after it. Default: X25519.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_exchange: Option<KeyExchange>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub enum KeyExchange {
    X25519,
    #[serde(rename = "P-256")]
    P256,
    #[serde(rename = "P-384")]
    P384,
}

/// What clients show to a broker that asks for a certificate (mutual TLS).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct ClientCertificateSpec {
    /// The PEM certificate, and any intermediate CAs.
    #[serde(deserialize_with = "discreetly")]
    pub chain: Source,
    /// Its PEM private key, not encrypted.
    #[serde(deserialize_with = "discreetly")]
    pub key: Source,
    /// Whether `chain` and `key` are bundles, from which client i takes the ith. On the target,
    /// the groups that use it are counted through in order. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub per_client: Option<bool>,
}

/// An Azure IoT Hub. Each client logs in as the device whose id is its client id.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct AzureIotHubSpec {
    /// The connection string of a policy with DeviceConnect, or those of devices, one on each line.
    #[serde(deserialize_with = "discreetly")]
    pub connection_string: Source,
    /// How long each SAS token is valid. A client reconnects with a new one before that. Default: 1h.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub token_lifetime: Option<String>,
    /// Or one expiry for all tokens, such as 2031-01-01T00:00:00Z. They are then known in advance,
    /// so a stand-in for the hub can hold them as passwords.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 64))]
    pub token_expiry: Option<String>,
}

/// How the clients of a group log in.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct CredentialsSpec {
    /// A template for user names, such as "device-{i}".
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_TEMPLATE_LENGTH))]
    pub username: Option<String>,
    /// Or one user name for all, from a source.
    #[serde(default, deserialize_with = "discreetly", skip_serializing_if = "Option::is_none")]
    pub username_from: Option<Source>,
    /// One password for all, taken as it is but for a line break at its end.
    #[serde(default, deserialize_with = "discreetly", skip_serializing_if = "Option::is_none")]
    pub password: Option<Source>,
    /// Or a source that holds a template for passwords, such as "secret-{i}".
    #[serde(default, deserialize_with = "discreetly", skip_serializing_if = "Option::is_none")]
    pub password_template: Option<Source>,
    /// A CSV file, of which client i takes the ith row. A header names any of the columns
    /// username, password and clientId; without one they are user name and password.
    #[serde(default, deserialize_with = "discreetly", skip_serializing_if = "Option::is_none")]
    pub list: Option<Source>,
    /// A certificate for mutual TLS, in place of the target's.
    #[serde(default, deserialize_with = "discreetly", skip_serializing_if = "Option::is_none")]
    pub client_certificate: Option<ClientCertificateSpec>,
}

impl TlsSpec {
    pub const PATH: &str = "spec.target.tls";
}

impl AzureIotHubSpec {
    pub(crate) const PATH: &str = "spec.target.azureIotHub";
}

impl CredentialsSpec {
    pub fn path(group: usize) -> String {
        format!("spec.groups[{group}].credentials")
    }
}

/// The sources of certificates and credentials.
pub(super) fn needs(spec: &LoadTestSpec) -> Vec<Need<'_>> {
    let mut needs = Vec::new();
    let mut add = |parent: &str, field: &str, source| {
        let need = |source| Need { path: format!("{parent}.{field}"), source, shapes_load: false };
        needs.extend(Option::map(source, need));
    };
    let mut certificates = Vec::new();
    if let Some(hub) = &spec.target.azure_iot_hub {
        add(AzureIotHubSpec::PATH, "connectionString", Some(&hub.connection_string));
    }
    if let Some(tls) = &spec.target.tls {
        add(TlsSpec::PATH, "ca", tls.ca.as_ref());
        certificates.push((TlsSpec::PATH.to_owned(), tls.client_certificate.as_ref()));
    }
    for (position, group) in spec.groups.iter().enumerate() {
        let Some(credentials) = &group.credentials else { continue };
        let path = CredentialsSpec::path(position);
        add(&path, "usernameFrom", credentials.username_from.as_ref());
        add(&path, "password", credentials.password.as_ref());
        add(&path, "passwordTemplate", credentials.password_template.as_ref());
        add(&path, "list", credentials.list.as_ref());
        certificates.push((path, credentials.client_certificate.as_ref()));
    }
    for (path, certificate) in certificates {
        add(&path, "clientCertificate.chain", certificate.map(|certificate| &certificate.chain));
        add(&path, "clientCertificate.key", certificate.map(|certificate| &certificate.key));
    }
    needs
}

/// Reads a map of fields. A plain value in its place may be the secret itself, which serde's own
/// error would quote.
pub(super) fn discreetly<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: Discreet,
{
    deserializer.deserialize_any(MapOnly(PhantomData))
}

/// A field that [`discreetly`] reads.
pub(super) trait Discreet: Sized {
    fn from_map<'de, A: de::MapAccess<'de>>(map: A) -> Result<Self, A::Error>;
}

impl Discreet for Source {
    fn from_map<'de, A: de::MapAccess<'de>>(map: A) -> Result<Self, A::Error> {
        Self::deserialize(MapAccessDeserializer::new(map))
    }
}

impl<T: de::DeserializeOwned> Discreet for Option<T> {
    fn from_map<'de, A: de::MapAccess<'de>>(map: A) -> Result<Self, A::Error> {
        T::deserialize(MapAccessDeserializer::new(map)).map(Some)
    }
}

struct MapOnly<T>(PhantomData<T>);

impl<'de, T: Discreet> de::Visitor<'de> for MapOnly<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map of fields")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
        T::from_map(map)
    }

    fn visit_str<E: de::Error>(self, _: &str) -> Result<T, E> {
        Err(E::custom(
            "takes a map of fields. A spec holds no secret or certificate itself; name its \
             source, such as {file: PATH}, {env: NAME} or {secret: {name: NAME, key: KEY}}",
        ))
    }

    fn visit_u64<E: de::Error>(self, _: u64) -> Result<T, E> {
        self.visit_str("")
    }

    fn visit_i64<E: de::Error>(self, _: i64) -> Result<T, E> {
        self.visit_str("")
    }

    fn visit_f64<E: de::Error>(self, _: f64) -> Result<T, E> {
        self.visit_str("")
    }
}
