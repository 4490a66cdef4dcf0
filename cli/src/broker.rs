//! The embedded broker: rmqtt, with limits high enough that it neither throttles nor drops.

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use async_trait::async_trait;
use rmqtt::context::ServerContext;
use rmqtt::net::Builder;
use rmqtt::retain::{DefaultRetainStorage, RetainStorage};
use rmqtt::server::MqttServer;
use rmqtt::subscribe::SharedSubscription;
use rmqtt::types::{
    ClientId, Id, IsOnline, NodeId, Retain, SharedGroup, SubscriptionIdentifier,
    SubscriptionOptions, TopicFilter, TopicName,
};
use throng_model::Protocol;

pub(crate) const PROTOCOL: Protocol = Protocol::Mqtt;

/// Per client. It bounds the memory that a subscriber which has stopped reading can take.
const QUEUED_MESSAGES: usize = 1_000_000;
const MAX_PACKET_SIZE: u32 = 268_435_455;

/// Listens, and gives the bound address with the future that serves it.
pub(crate) async fn bind(
    address: SocketAddr,
) -> Result<(SocketAddr, impl Future<Output = Result<()>>)> {
    // With the check on, rmqtt refuses clients whenever the machine is busy, as it is in a test.
    let context = ServerContext::new().busy_check_enable(false).build().await;
    *context.extends.retain_mut().await = Box::new(RetainedStore::default());
    *context.extends.shared_subscription_mut().await = Box::new(RoundRobin::default());
    let listener = Builder::new()
        .name("mqtt")
        .laddr(address)
        .reuseaddr(Some(true))
        .backlog(4096)
        .nodelay(true)
        .max_handshaking_limit(4096)
        .max_packet_size(MAX_PACKET_SIZE)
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

/// rmqtt's own store, which it leaves to a plug-in to switch on.
#[derive(Default)]
struct RetainedStore(DefaultRetainStorage);

#[async_trait]
impl RetainStorage for RetainedStore {
    fn enable(&self) -> bool {
        true
    }

    async fn set(&self, topic: &TopicName, retain: Retain, expiry: Option<Duration>) -> Result<()> {
        self.0.set_with_timeout(topic, retain, expiry).await
    }

    async fn get(&self, filter: &TopicFilter) -> Result<Vec<(TopicName, Retain)>> {
        self.0.get_message(filter).await
    }

    async fn count(&self) -> isize {
        self.0.count().await
    }

    async fn max(&self) -> isize {
        self.0.max().await
    }
}

/// Gives the members of a shared subscription a message each in turn.
#[derive(Default)]
struct RoundRobin(AtomicUsize);

type Member =
    (NodeId, ClientId, SubscriptionOptions, Option<Vec<SubscriptionIdentifier>>, Option<IsOnline>);

#[async_trait]
impl SharedSubscription for RoundRobin {
    fn is_supported(&self) -> bool {
        true
    }

    async fn choice(
        &self,
        _: &ServerContext,
        _: &SharedGroup,
        _: &Id,
        _: &TopicName,
        members: &[Member],
    ) -> Option<(usize, IsOnline)> {
        let turn = self.0.fetch_add(1, Ordering::Relaxed).checked_rem(members.len())?;
        let is_online = |&member: &usize| members[member].4.unwrap_or(true);
        let online = (turn..members.len()).chain(0..turn).find(is_online);
        Some((online.unwrap_or(turn), online.is_some()))
    }
}
