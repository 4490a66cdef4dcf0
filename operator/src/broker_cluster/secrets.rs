//! The Secrets that a broker names, and the one that its nodes share.

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use kube::api::PostParams;
use throng_loadgen::Token;

use super::engine::{CREDENTIALS, LICENSE, TLS};
use super::{Broker, BrokerCluster, name_taken};
use crate::conditions::Cause;
use crate::error::Result;
use crate::handle::Handle;
use crate::resource::Object;

pub(super) const COOKIE_KEY: &str = "cookie";

/// A user's Secret, whose keys appear as files.
pub(super) struct Mounted<'a> {
    pub(super) field: &'static str,
    pub(super) name: &'a str,
    pub(super) keys: &'static [&'static str],
    pub(super) folder: &'static str,
}

pub(super) fn mounted(broker: &Broker) -> Vec<Mounted<'_>> {
    let all: [(_, _, &[_], _); 3] = [
        ("tls", &broker.tls, &["tls.crt", "tls.key"], TLS),
        ("credentials", &broker.credentials, &["username", "password"], CREDENTIALS),
        ("license", &broker.license, &["license"], LICENSE),
    ];
    let named = all.into_iter().filter_map(|(field, secret, keys, folder)| {
        Some(Mounted { field, name: &secret.as_ref()?.secret_name, keys, folder })
    });
    named.collect()
}

/// A pod whose Secret is missing only says that it is being created.
pub(super) async fn fault(
    cluster: &Handle<BrokerCluster>,
    broker: &Broker,
) -> Result<Option<Cause>> {
    for wanted in mounted(broker) {
        let secret = cluster.api::<Secret>().get_opt(wanted.name).await?;
        if let Err(cause) = wanted.check(secret.as_ref()) {
            return Ok(Some(cause));
        }
    }
    Ok(None)
}

impl Mounted<'_> {
    /// No message holds any of the Secret's content.
    fn check(&self, secret: Option<&Secret>) -> Result<(), Cause> {
        let Self { field, name, .. } = self;
        let fault =
            |reason, what: &str| Cause::new(reason, format!("spec.{field}: Secret {name} {what}."));
        let secret = secret.ok_or_else(|| fault("SecretNotFound", "is not in this namespace"))?;
        for &key in self.keys {
            let value = secret.data.as_ref().and_then(|data| data.get(key));
            let value = value.map_or(&[][..], |value| &value.0);
            let value = value.strip_suffix(b"\n").unwrap_or(value);
            let is_line = str::from_utf8(value).is_ok_and(|text| !text.contains(char::is_control));
            let what = match key {
                _ if value.is_empty() => format!("needs the key {key}"),
                "username" | "password" if !is_line => format!("needs one line of text as {key}"),
                // Mosquitto's and VerneMQ's files end the name there, and RabbitMQ reads a vhost.
                "username" if value.contains(&b':') => "needs a username with no colon".into(),
                _ => continue,
            };
            return Err(fault("InvalidSecret", &what));
        }
        Ok(())
    }
}

pub(super) fn cookie_name(cluster: &Object<BrokerCluster>) -> String {
    format!("{}-cookie", cluster.name_any())
}

/// It is made once: nodes with different cookies cannot talk.
pub(super) async fn ensure_cookie(cluster: &Handle<BrokerCluster>) -> Result<Option<Cause>> {
    // With a letter first, no configuration format takes it for a number. EMQX takes 64 characters.
    let cookie = format!("c{:.48}", Token::generate()?.reveal());
    let secret = Secret {
        metadata: cluster.child_named(cookie_name(cluster)),
        data: Some([(COOKIE_KEY.into(), ByteString(cookie.into()))].into()),
        immutable: Some(true),
        ..Secret::default()
    };
    if cluster.api::<Secret>().get_metadata_opt(&secret.name_any()).await?.is_none() {
        cluster.api().create(&PostParams::default(), &secret).await?;
    }
    name_taken(cluster, &secret).await
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn credentials_that_cannot_work_are_refused_without_being_shown() {
        let spec = json!({"engine": "nats", "credentials": {"secretName": "login"}});
        let broker = Broker::new(spec).unwrap();
        let check = |username: &str, password: &str| {
            let data = [("username", username), ("password", password)]
                .map(|(key, value)| (key.into(), ByteString(value.into())));
            mounted(&broker)[0]
                .check(Some(&Secret { data: Some(data.into()), ..Secret::default() }))
        };
        assert_eq!(check("ann\n", "a:\"$b\n"), Ok(()));
        for (username, password) in [("ann", ""), ("ann", "ann\nb"), ("ann:b", "c")] {
            let Cause { reason, message } = check(username, password).unwrap_err();
            assert!(reason == "InvalidSecret" && !message.contains("ann"), "{message}");
        }
        assert_eq!(mounted(&broker)[0].check(None).unwrap_err().reason, "SecretNotFound");
    }
}
