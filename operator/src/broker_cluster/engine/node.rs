//! How one node is run, and the pieces that engines build their start scripts from.
//!
//! Nothing that a user wrote enters a script: it comes from files and variables.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{Container, EnvVar};

use crate::Settings;
use crate::broker_cluster::Broker;

/// The engine's files, and `peers` with each node's host name on a line.
pub(crate) const CONFIG: &str = "/etc/throng/config";
pub(crate) const TLS: &str = "/etc/throng/tls";
pub(crate) const CREDENTIALS: &str = "/etc/throng/credentials";
pub(crate) const LICENSE: &str = "/etc/throng/license";

/// Some runtimes give a soft limit of 1,024 files, and some a hard one too large to size tables by.
const PRELUDE: &str = r#"set -eu
ulimit -n 1048576 2>/dev/null || ulimit -n "$(ulimit -Hn)"
"#;

#[derive(Default)]
pub(crate) struct Node {
    /// The image, the command and the engine's own variables. The rest is added to it.
    pub(crate) container: Container,
    /// For an image that names no numeric user.
    pub(crate) user: Option<i64>,
    /// If it differs from the user's number.
    pub(crate) group: Option<i64>,
    /// Configuration files by name. A change to one rolls the pods.
    pub(crate) files: BTreeMap<String, String>,
    /// One of them that must also appear at a path of the image's choosing.
    pub(crate) placed_file: Option<(&'static str, &'static str)>,
    /// What `storage` keeps.
    pub(crate) data_folder: Option<&'static str>,
    /// What else it writes to, besides /tmp.
    pub(crate) scratch_folders: &'static [&'static str],
    /// Whether the nodes need a shared secret, which they get as `THRONG_COOKIE`.
    pub(crate) needs_cookie: bool,
    pub(crate) readiness: Readiness,
    /// Whether it takes clients before it has joined its peers, and so needs time to settle.
    pub(crate) joins_late: bool,
    /// The default request, where 64Mi is too little.
    pub(crate) memory: Option<&'static str>,
}

/// What shows that a node is ready.
#[derive(Default)]
pub(crate) enum Readiness {
    #[default]
    FirstPort,
    OpenPort(u16),
    /// A port, and a path on it.
    Http(u16, String),
}

pub(super) fn image(broker: &Broker, settings: &Settings, name: &str, official: &str) -> String {
    broker.image.as_deref().or(settings.engine_images.get(name)).unwrap_or(official).into()
}

pub(super) fn scripted(
    image: String,
    shell: &str,
    script: &str,
    variables: &[(&str, &str)],
) -> Container {
    let variables = variables.iter().map(|&(name, value)| EnvVar {
        name: name.into(),
        value: Some(value.into()),
        value_from: None,
    });
    Container {
        image: Some(image),
        command: Some(vec![shell.into(), "-c".into(), format!("{PRELUDE}{script}")]),
        env: Some(variables.collect()),
        ..Container::default()
    }
}

/// A shell word for a key of the credentials, as a JSON string.
pub(super) fn quoted_credential(key: &str) -> String {
    format!(r#""\"$(sed 's/[\\"]/\\&/g' {CREDENTIALS}/{key})\"""#)
}

/// Bash that sets `seed` to a running node to join. Only node 0 may find none and found the
/// cluster, and it too looks first, or it would found a second one after losing its data.
/// `port` must be one that no spec changes, since in a rollout the peers still have the old spec.
pub(super) fn find_seed(port: u16) -> String {
    format!(
        r#"seed=
while :; do
  for peer in $(grep -Fxv "$THRONG_HOST" {CONFIG}/peers); do
    if timeout 3 bash -c ': <"/dev/tcp/$0/{port}"' "$peer" 2>/dev/null; then seed=$peer; break 2; fi
  done
  case $THRONG_POD in *-0) break ;; esac
  sleep 1
done
"#
    )
}

/// An Erlang node fails to start if its own name does not resolve yet.
pub(super) const AWAIT_OWN_NAME: &str =
    "until getent hosts \"$THRONG_HOST\" >/dev/null; do sleep 1; done\n";

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn a_credential_stays_text_through_the_shell() {
        let password = r#" a"b\c $(id) `id` $HOME 'é' & "#;
        let word = quoted_credential("password").replace(&format!(" {CREDENTIALS}/password"), "");
        let script = format!(r#"printf '%s\n' "$1" | printf %s {word}"#);
        let output = Command::new("sh").args(["-c", &script, "sh", password]).output().unwrap();
        assert_eq!(serde_json::from_slice::<String>(&output.stdout).unwrap(), password);
    }
}
