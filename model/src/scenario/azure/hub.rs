//! Connection strings, and the logins that are signed with them.

use std::collections::HashMap;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ring::hmac;

use crate::address::endpoint::Endpoint;
use crate::base::problem::Problems;
use crate::base::units::{Micros, SECOND, parse_duration};
use crate::scenario::Scenario;
use crate::scenario::logins::Login;
use crate::spec::AzureIotHubSpec;
use crate::spec::inputs::Inputs;

const API_VERSION: &str = "2021-04-12";
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
const FORM: &str = "write HostName=…;DeviceId=…;SharedAccessKey=…, \
                    or SharedAccessKeyName in place of DeviceId for a policy";

pub(crate) struct Hub {
    endpoint: Endpoint,
    /// By device. The one under `None` is a policy's, and signs for all the others.
    keys: HashMap<Option<String>, Key>,
    expiry: Expiry,
}

pub(super) struct Key {
    pub(super) bytes: Vec<u8>,
    pub(super) policy: Option<String>,
}

/// When tokens run out, in whole seconds.
#[derive(Clone, Copy)]
pub(super) enum Expiry {
    After(u64),
    At(u64),
}

impl Expiry {
    pub(super) fn check(spec: &AzureIotHubSpec, problems: &mut Problems) -> Option<Self> {
        let (field, expiry) = match (spec.token_lifetime.as_deref(), spec.token_expiry.as_deref()) {
            (lifetime, None) => ("tokenLifetime", Self::after(lifetime.unwrap_or("1h"))),
            (None, Some(time)) => ("tokenExpiry", Self::at(time)),
            _ => ("tokenExpiry", Err("set tokenLifetime or tokenExpiry, not both".into())),
        };
        problems.check(&format!("{}.{field}", AzureIotHubSpec::PATH), expiry)
    }

    fn after(lifetime: &str) -> Result<Self, String> {
        match parse_duration(lifetime)? {
            time if time >= SECOND && time.is_multiple_of(SECOND) => Ok(Self::After(time / SECOND)),
            _ => Err("a token lasts whole seconds, and at least one; round it".into()),
        }
    }

    fn at(text: &str) -> Result<Self, String> {
        let time = text.trim().parse::<Timestamp>().ok();
        (time.and_then(|time| u64::try_from(time.as_second()).ok()).map(Self::At)).ok_or_else(
            || format!("`{text}` is not a time; write one such as 2031-01-01T00:00:00Z"),
        )
    }
}

impl Hub {
    /// Gives `None` too if the target is no hub.
    pub(crate) fn read(
        scenario: &Scenario,
        inputs: &Inputs,
        problems: &mut Problems,
    ) -> Option<Self> {
        let expiry = Expiry::check(scenario.spec.target.azure_iot_hub.as_ref()?, problems)?;
        let path = format!("{}.connectionString", AzureIotHubSpec::PATH);
        let hub = inputs.text(&path).and_then(|text| Self::parse(&text, expiry));
        let hub = problems.check(&path, hub)?;
        if hub.keys.contains_key(&None) {
            return Some(hub);
        }
        for (position, group) in scenario.groups.iter().enumerate() {
            let mut ids = (0..group.count).map(|index| group.client_id.render(index));
            if let Some(id) = ids.find(|id| hub.key(id).is_none()) {
                let message = format!(
                    "no connection string is for the device `{id}`; make the client id its \
                     DeviceId, add a line for each device, or use a policy's connection string"
                );
                problems.add(format!("spec.groups[{position}].clientId"), message);
            }
        }
        Some(hub)
    }

    fn parse(text: &str, expiry: Expiry) -> Result<Self, String> {
        let (mut hub, mut keys) = (None, HashMap::new());
        for (line, text) in (1..).zip(text.lines()).filter(|(_, text)| !text.trim().is_empty()) {
            let (endpoint, device, key) =
                parse_line(text).map_err(|fault| format!("line {line} {fault}"))?;
            if *hub.get_or_insert_with(|| endpoint.clone()) != endpoint {
                return Err(format!("line {line} is for another hub; test one at a time"));
            }
            if keys.insert(device, key).is_some() {
                return Err(format!(
                    "line {line} repeats a device, or is a second policy; remove it"
                ));
            }
        }
        Ok(Self { endpoint: hub.ok_or_else(|| format!("is empty; {FORM}"))?, keys, expiry })
    }

    pub(crate) fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    fn key(&self, device: &str) -> Option<&Key> {
        self.keys.get(&Some(device.to_owned())).or_else(|| self.keys.get(&None))
    }

    pub(crate) fn login(&self, device: String, now: Micros) -> Login {
        let host = self.endpoint.host();
        let (expiry, renewable) = match self.expiry {
            Expiry::After(lifetime) => (now.div_ceil(SECOND) + lifetime, true),
            Expiry::At(time) => (time, false),
        };
        let token =
            self.key(&device).map(|key| key.sign(&format!("{host}/devices/{device}"), expiry));
        Login {
            username: Some(format!("{host}/{device}/?api-version={API_VERSION}")),
            password: token.map(String::into_bytes),
            expires: renewable.then_some(expiry * SECOND),
            client_id: device,
        }
    }
}

impl Key {
    /// A shared access signature.
    pub(super) fn sign(&self, resource: &str, expiry: u64) -> String {
        let encode = |text: &str| utf8_percent_encode(text, RESERVED).to_string();
        let resource = encode(resource);
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.bytes);
        let signature = hmac::sign(&key, format!("{resource}\n{expiry}").as_bytes());
        let signature = encode(&BASE64.encode(signature));
        let policy = self.policy.as_ref().map(|name| format!("&skn={}", encode(name)));
        let policy = policy.unwrap_or_default();
        format!("SharedAccessSignature sr={resource}&sig={signature}&se={expiry}{policy}")
    }
}

fn parse_line(text: &str) -> Result<(Endpoint, Option<String>, Key), String> {
    let [mut host, mut device, mut policy, mut key] = [None; 4];
    // Azure's command line prints it in quotes.
    let parts = text.trim().trim_matches('"').split(';').filter(|part| !part.trim().is_empty());
    for part in parts {
        let (name, value) = part.split_once('=').unwrap_or_default();
        let field = match name.trim().to_lowercase().as_str() {
            "hostname" => &mut host,
            "deviceid" => &mut device,
            "sharedaccesskeyname" => &mut policy,
            "sharedaccesskey" => &mut key,
            "gatewayhostname" => {
                return Err("has a GatewayHostName; name the gateway in `urls` instead".into());
            }
            "moduleid" | "x509" | "sharedaccesssignature" | "endpoint" => {
                return Err(format!("has {}, which is not supported; {FORM}", name.trim()));
            }
            _ => return Err(format!("is not a connection string; {FORM}")),
        };
        *field = Some(value.trim()).filter(|value| !value.is_empty());
    }
    let missing = |name: &str| format!("has no {name}; {FORM}");
    let host = host.ok_or_else(|| missing("HostName"))?;
    let is_name = host.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c));
    let endpoint = format!("mqtts://{host}").parse().ok().filter(|_| is_name);
    let endpoint = endpoint.ok_or("has a HostName that is not a host name; copy it again")?;
    device.or(policy).ok_or_else(|| missing("DeviceId"))?;
    let bytes = BASE64.decode(key.ok_or_else(|| missing("SharedAccessKey"))?);
    let bytes = bytes.map_err(|_| "has a SharedAccessKey that is not base64; copy it again")?;
    Ok((endpoint, device.map(String::from), Key { bytes, policy: policy.map(String::from) }))
}
