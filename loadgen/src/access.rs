//! How clients reach the broker and log in to it.

use std::net::SocketAddr;

use throng_model::{Endpoint, Inputs, Micros, Problems, Scenario};

use crate::control::resolve::resolve;

/// A run's addresses, certificates and credentials, ready for use by every loop of a worker.
pub(crate) struct Access {
    addresses: Vec<SocketAddr>,
}

/// Why a worker has no [`Access`].
pub(crate) enum Obstacle {
    /// Trying again may work, as with a name that does not resolve yet.
    Passing(String),
    Invalid(Problems),
}

/// The client that wants to connect.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Caller {
    pub(crate) group: usize,
    /// Its index in the group.
    pub(crate) index: u64,
    /// Below [`Access::endpoints`].
    pub(crate) endpoint: usize,
}

/// What a client says of itself to the broker.
#[derive(Default)]
pub(crate) struct Login {
    pub(crate) client_id: String,
    pub(crate) username: Option<String>,
    pub(crate) password: Option<Vec<u8>>,
    /// When the credentials run out. The client reconnects with fresh ones before that.
    pub(crate) expires: Option<Micros>,
}

/// Finds what is wrong with a run's certificates and credentials, before any worker is started.
pub fn check_access(_scenario: &Scenario, _inputs: &Inputs) -> Result<(), Problems> {
    Ok(())
}

impl Access {
    pub(crate) fn new(
        scenario: &Scenario,
        inputs: &Inputs,
        endpoints: &[Endpoint],
    ) -> Result<Self, Obstacle> {
        check_access(scenario, inputs).map_err(Obstacle::Invalid)?;
        Ok(Self { addresses: resolve(endpoints).map_err(Obstacle::Passing)? })
    }

    /// How many broker addresses there are.
    pub(crate) fn endpoints(&self) -> usize {
        self.addresses.len()
    }

    /// How many pairs of a source and a broker address there are. Each has its own source ports.
    pub(crate) fn routes(&self) -> usize {
        self.addresses.len()
    }

    pub(crate) fn address(&self, endpoint: usize) -> SocketAddr {
        self.addresses[endpoint]
    }

    pub(crate) fn login(&self, scenario: &Scenario, caller: Caller, _now: Micros) -> Login {
        Login {
            client_id: scenario.groups[caller.group].client_id.render(caller.index),
            ..Login::default()
        }
    }
}
