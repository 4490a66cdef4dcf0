//! Where one connection goes, and where it comes from.

use std::net::{IpAddr, SocketAddr};

use rustls::pki_types::ServerName;
use throng_model::Endpoint;

use super::Shaping;

/// The way that one connection takes.
#[derive(Clone, Copy)]
pub(crate) struct Route<'a> {
    pub(crate) address: SocketAddr,
    pub(crate) endpoint: &'a Endpoint,
    /// The name by which the broker is addressed.
    pub(crate) host: &'a str,
    /// There if the endpoint takes TLS.
    pub(crate) tls_name: Option<&'a ServerName<'static>>,
    pub(crate) shaping: Option<Shaping>,
    pub(crate) sources: &'a [IpAddr],
    /// Which of the sources comes first.
    pub(crate) turn: usize,
}

impl Route<'_> {
    pub(crate) fn shaped(self, shaping: Option<Shaping>) -> Self {
        Self { shaping, ..self }
    }

    pub(crate) fn to_port(self, port: u16) -> Self {
        Self { address: SocketAddr::new(self.address.ip(), port), ..self }
    }

    /// The source address whose turn it is, and then the others.
    pub(crate) fn sources(&self) -> impl Iterator<Item = IpAddr> {
        let (earlier, later) = self.sources.split_at(self.turn % self.sources.len().max(1));
        later.iter().chain(earlier).copied()
    }
}
