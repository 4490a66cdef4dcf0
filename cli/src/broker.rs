//! The embedded broker: rmqtt, with limits high enough that it neither throttles nor drops.

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::time::Duration;

use anyhow::{Context, Result};
use rmqtt::context::ServerContext;
use rmqtt::net::Builder;
use rmqtt::server::MqttServer;

/// Per client. It bounds the memory that a subscriber which has stopped reading can take.
const QUEUED_MESSAGES: usize = 1_000_000;
const LARGEST_PACKET: u32 = 268_435_455;

/// Listens, and gives the bound address with the future that serves it.
pub(crate) async fn bind(
    address: SocketAddr,
) -> Result<(SocketAddr, impl Future<Output = Result<()>>)> {
    // With the check on, rmqtt refuses clients whenever the machine is busy, as it is in a test.
    let context = ServerContext::new().busy_check_enable(false).build().await;
    let listener = Builder::new()
        .name("mqtt")
        .laddr(address)
        .reuseaddr(Some(true))
        .backlog(4096)
        .nodelay(true)
        .max_handshaking_limit(100_000)
        .max_packet_size(LARGEST_PACKET)
        .max_inflight(NonZeroU16::MAX)
        .max_mqueue_len(QUEUED_MESSAGES)
        // A resend within a connection would show as a duplicate, and MQTT 5 forbids it.
        .message_retry_interval(Duration::ZERO)
        .bind()
        .and_then(|listener| listener.tcp())
        .with_context(|| format!("cannot listen on {address}; choose another with --listen"))?;
    let bound = listener.local_addr()?;
    Ok((bound, MqttServer::new(context).listener(listener).build().run()))
}
