//! What can go wrong in the operator itself. Faults in a user's resource go to its status.

use std::io;
use std::net::SocketAddr;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("found no cluster; run the operator in a pod, or set KUBECONFIG")]
    NoCluster(#[source] kube::Error),
    #[error("cannot serve on {address}; choose another address with --listen")]
    Listen { address: SocketAddr, source: io::Error },
    #[error("a watch on the API server has ended")]
    WatchEnded,
    #[error("the API server did not answer in time")]
    TimedOut,
    #[error(transparent)]
    Kube(#[from] kube::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("cannot write YAML: {0}")]
    Yaml(String),
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// Whether the object had changed since it was read.
    pub(crate) fn is_conflict(&self) -> bool {
        matches!(self, Self::Kube(kube::Error::Api(status)) if status.code == 409)
    }

    /// The API server's words, if it turned a request down for what it held, as a quota does.
    pub(crate) fn refusal(&self) -> Option<&str> {
        match self {
            Self::Kube(kube::Error::Api(status)) if [400, 403, 413, 422].contains(&status.code) => {
                Some(&status.message)
            }
            _ => None,
        }
    }

    /// A refusal's reason in one word, and the API server's words.
    pub(crate) fn named_refusal(&self) -> Option<(&'static str, &str)> {
        let why = self.refusal()?;
        let is_quota = why.contains("exceeded quota") || why.contains("failed quota");
        Some((if is_quota { "QuotaExceeded" } else { "Refused" }, why))
    }

    /// The API server's words for a refusal, and ours for anything else.
    pub(crate) fn explanation(&self) -> String {
        self.refusal().map_or_else(|| self.to_string(), str::to_owned)
    }

    /// Whether the same request would be refused again, however long we waited.
    pub(crate) fn is_final(&self) -> bool {
        let Self::Kube(kube::Error::Api(status)) = self else { return false };
        [400, 413, 422].contains(&status.code) || status.message.contains("violates PodSecurity")
    }
}
