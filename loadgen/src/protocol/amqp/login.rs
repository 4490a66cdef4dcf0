//! From the broker's greeting to an open virtual host.

use amq_protocol::protocol::AMQPClass;
use amq_protocol::protocol::channel::{self, AMQPMethod as Channel};
use amq_protocol::protocol::connection::{self, AMQPMethod as Connection};
use amq_protocol::types::{AMQPValue, FieldTable};

use super::{AmqpSession, Product, State, frames};
use crate::base::error::ConnectionError;
use crate::protocol::session::{Effects, SendBuffer};

/// The standard's. amq-protocol has RabbitMQ 4.1's, which is higher.
const FRAME_MIN_SIZE: u32 = 4096;
/// RabbitMQ's default, and what we take if the broker has no limit.
const FRAME_MAX: u32 = 128 << 10;

pub(super) fn send(out: &mut SendBuffer, method: Connection) {
    out.packet(|bytes| frames::method(bytes, 0, AMQPClass::Connection(method)));
}

fn product(properties: &FieldTable) -> Product {
    let properties = properties.inner();
    match properties.get("product") {
        Some(AMQPValue::LongString(name)) if name.as_bytes().ends_with(b"RabbitMQ") => {
            Product::RabbitMq
        }
        // Its name is a setting.
        _ if properties.keys().any(|key| key.as_str().starts_with("qpid.")) => Product::Qpid,
        _ => Product::Other,
    }
}

impl AmqpSession {
    pub(super) fn on_start(
        &mut self,
        start: &connection::Start,
        out: &mut SendBuffer,
    ) -> Result<(), ConnectionError> {
        let offered = start.mechanisms.as_bytes();
        if !offered.split(|&byte| byte == b' ').any(|name| name == b"PLAIN") {
            return Err(ConnectionError::new("the broker does not offer the PLAIN login")
                .with_remedy("turn it on for this port; some brokers offer it only with amqps://")
                .quoting(offered));
        }
        let link = &mut self.link;
        link.product = product(&start.server_properties);
        send(out, Connection::StartOk(*link.introduction.take().unwrap_or_default()));
        link.state = State::LoggingIn;
        Ok(())
    }

    /// A client may lower the broker's limits, and never raise them. 0 stands for none.
    pub(super) fn on_tune(
        &mut self,
        tune: &connection::Tune,
        out: &mut SendBuffer,
    ) -> Result<(), ConnectionError> {
        let Self { link, setup, .. } = self;
        if (1..FRAME_MIN_SIZE).contains(&tune.frame_max) {
            return Err(ConnectionError::new("the broker's frames are smaller than AMQP allows")
                .with_remedy("raise its largest frame size to 4096 bytes or more"));
        }
        if (1..setup.channels()).contains(&tune.channel_max) {
            return Err(ConnectionError::new(
                "the broker allows one channel, and publishing at both QoS 0 and 1 takes two",
            )
            .with_remedy("raise its limit on channels, or give each QoS a group of its own"));
        }
        link.frame_max =
            if tune.frame_max == 0 { FRAME_MAX } else { tune.frame_max.min(FRAME_MAX) };
        let agreed = connection::TuneOk {
            channel_max: setup.channels(),
            frame_max: link.frame_max,
            heartbeat: setup.group.options.amqp.heartbeat_seconds,
        };
        send(out, Connection::TuneOk(agreed));
        send(out, Connection::Open(connection::Open { virtual_host: setup.virtual_host.clone() }));
        link.state = State::OpeningHost;
        Ok(())
    }

    pub(super) fn on_host_open(&mut self, effects: &mut Effects<'_>) {
        let channels = self.setup.channels();
        for channel in 1..=channels {
            let open = AMQPClass::Channel(Channel::Open(channel::Open {}));
            effects.out.packet(|bytes| frames::method(bytes, channel, open));
        }
        (self.link.state, self.link.unanswered) = (State::OpeningChannels, channels as u8);
        self.in_flight.abandon(|()| true, effects.events);
    }
}
