//! A [`Session`](crate::protocol::session::Session) for each protocol, and what they have in common.

mod amqp;
mod coap;
mod in_flight;
pub(crate) mod keep_alive;
mod mqtt;
pub(crate) mod reassembly;
pub(crate) mod session;
#[cfg(test)]
mod testing;
pub(crate) mod xmpp;
mod zmtp;

pub(crate) use mqtt::CHECK_FILTER;
use throng_model::units::format_duration;
use throng_model::{Endpoint, Group, Micros, Protocol};

use crate::base::error::ConnectionError;
use session::SessionFactory;

/// `endpoint` is any of the group's: they agree on what a session takes from them.
pub(crate) fn session_factory(
    group: &Group,
    endpoint: &Endpoint,
    run: u16,
) -> Result<Box<dyn SessionFactory>, String> {
    Ok(match group.protocol {
        Protocol::Mqtt => Box::new(mqtt::Mqtt::new(group, run)),
        Protocol::Amqp => Box::new(amqp::Amqp::new(group, endpoint, run)),
        Protocol::Coap => Box::new(coap::Coap::new(group, endpoint, run)),
        Protocol::Xmpp => Box::new(xmpp::Xmpp::new(group, endpoint)),
        Protocol::Zmq => Box::new(zmtp::Zmtp::new(group)),
        // The compiler cannot ask for an arm here. The tests in `fuzzing` try every protocol.
        other => return Err(format!("this build has no client for {other}")),
    })
}

fn has_passed(time: Option<Micros>, now: Micros) -> bool {
    time.is_some_and(|time| now >= time)
}

fn earliest<const N: usize>(times: [Option<Micros>; N]) -> Option<Micros> {
    times.into_iter().flatten().min()
}

fn unacknowledged(timeout: Micros) -> ConnectionError {
    ConnectionError::new(format!(
        "the broker did not acknowledge within {}",
        format_duration(timeout)
    ))
}

/// For bytes that make no sense. `greeted` is whether any have so far.
fn malformed_input(protocol: Protocol, greeted: bool) -> ConnectionError {
    if greeted {
        ConnectionError::new("the broker sent a malformed or unexpected packet")
    } else {
        ConnectionError::new(format!("the server does not answer in {protocol}"))
    }
}
