//! What the sessions of a group share, and the requests that follow from it.

use std::hash::BuildHasher;

use amq_protocol::frame::{AMQPContentHeader, AMQPFrame};
use amq_protocol::protocol::{AMQPClass, basic, confirm, connection, exchange, queue};
use amq_protocol::types::{AMQPValue, FieldTable, ShortString};
use rustc_hash::FxBuildHasher;
use throng_model::{Endpoint, Group, Login, Micros, Publication, Qos};

use super::{Product, frames};

/// It carries the consumers, and the messages that need no confirm.
pub(super) const FIRST_CHANNEL: u16 = 1;
/// RabbitMQ deletes a shared queue that a crash has left behind after this many milliseconds.
const SHARED_QUEUE_EXPIRY: i32 = 600_000;

pub(super) struct Setup {
    pub(super) group: Group,
    run: u16,
    pub(super) virtual_host: ShortString,
    pub(super) exchange: ShortString,
    /// The one for QoS 1, if any. A channel confirms all its messages or none.
    pub(super) confirmed_channel: Option<u16>,
    /// For each publication, its channel and its content header.
    pub(super) forms: Vec<(u16, Vec<u8>)>,
    /// A consumer's tag is the position of its queue here.
    pub(super) queues: Vec<Queue>,
}

/// A client has one for its own subscriptions at each QoS, and one for each that it shares.
pub(super) struct Queue {
    pub(super) reliable: bool,
    shared: bool,
    subscriptions: Vec<usize>,
}

impl Setup {
    pub(super) fn new(group: &Group, endpoint: &Endpoint, run: u16) -> Self {
        let sends = |qos: Qos| group.publications.iter().any(|sent| sent.qos == qos);
        let confirmed_channel =
            sends(Qos::AtLeastOnce).then(|| FIRST_CHANNEL + u16::from(sends(Qos::AtMostOnce)));
        let form = |sent: &Publication| {
            let confirmed = confirmed_channel.filter(|_| sent.qos == Qos::AtLeastOnce);
            let channel = confirmed.unwrap_or(FIRST_CHANNEL);
            (channel, content_header(channel, sent, 0))
        };
        let mut queues: Vec<Queue> = Vec::new();
        for (entry, wanted) in group.subscriptions.iter().enumerate() {
            let (reliable, shared) = (wanted.qos == Qos::AtLeastOnce, wanted.share.is_some());
            match queues
                .iter_mut()
                .find(|queue| !shared && !queue.shared && queue.reliable == reliable)
            {
                Some(queue) => queue.subscriptions.push(entry),
                None => queues.push(Queue { reliable, shared, subscriptions: vec![entry] }),
            }
        }
        Self {
            group: group.clone(),
            run,
            virtual_host: endpoint.path().pop().unwrap_or_else(|| "/".into()).into(),
            exchange: endpoint.parameter("exchange").unwrap_or_else(|| "amq.topic".into()).into(),
            confirmed_channel,
            forms: group.publications.iter().map(form).collect(),
            queues,
        }
    }

    pub(super) fn channels(&self) -> u16 {
        self.confirmed_channel.unwrap_or(FIRST_CHANNEL)
    }

    /// A slow consumer remembers each delivery until it acknowledges it, so it needs a limit.
    pub(super) fn prefetch(&self) -> Option<u16> {
        let options = self.group.options.amqp;
        options.prefetch.or((options.ack_delay > 0).then_some(u16::MAX))
    }

    /// A request that changes nothing, and that fails if the exchange is missing.
    pub(super) fn look_for_exchange(&self) -> AMQPClass {
        AMQPClass::Exchange(exchange::AMQPMethod::Declare(exchange::Declare {
            exchange: self.exchange.clone(),
            kind: "topic".into(),
            passive: true,
            ..Default::default()
        }))
    }

    /// Readies the open channels, and gives the number of answers to come.
    pub(super) fn prepare(&self, out: &mut Vec<u8>) -> u8 {
        let limit =
            self.prefetch().map(|prefetch_count| basic::Qos { prefetch_count, global: false });
        let select = confirm::AMQPMethod::Select(confirm::Select { nowait: false });
        let requests = [
            // A missing exchange should fail the connect, and not the first message.
            Some((FIRST_CHANNEL, self.look_for_exchange())),
            limit.map(|limit| (FIRST_CHANNEL, AMQPClass::Basic(basic::AMQPMethod::Qos(limit)))),
            self.confirmed_channel.map(|channel| (channel, AMQPClass::Confirm(select))),
        ];
        let sent = requests
            .into_iter()
            .flatten()
            .map(|(channel, class)| frames::method(out, channel, class));
        sent.count() as u8
    }

    /// One answer comes for each queue. A channel works in order, so it stands for the bindings too.
    pub(super) fn subscribe(&self, index: u64, product: Product, out: &mut Vec<u8>) {
        let mut send = |class| frames::method(out, FIRST_CHANNEL, class);
        for (position, wanted) in self.queues.iter().enumerate() {
            let name = self.queue_name(wanted, index);
            let mut arguments = FieldTable::default();
            if wanted.shared && product == Product::RabbitMq {
                arguments.insert("x-expires".into(), AMQPValue::LongInt(SHARED_QUEUE_EXPIRY));
            }
            send(AMQPClass::Queue(queue::AMQPMethod::Declare(queue::Declare {
                queue: name.clone(),
                passive: false,
                // RabbitMQ 4 deprecates queues that are neither.
                durable: wanted.shared,
                exclusive: !wanted.shared,
                auto_delete: true,
                nowait: true,
                arguments,
            })));
            for &entry in &wanted.subscriptions {
                let filter = self.group.subscriptions[entry].filter.template.render(index);
                send(AMQPClass::Queue(queue::AMQPMethod::Bind(queue::Bind {
                    queue: name.clone(),
                    exchange: self.exchange.clone(),
                    routing_key: routing_key(&filter),
                    nowait: true,
                    arguments: FieldTable::default(),
                })));
            }
            send(AMQPClass::Basic(basic::AMQPMethod::Consume(basic::Consume {
                queue: name,
                consumer_tag: position.to_string().into(),
                no_ack: !wanted.reliable,
                ..Default::default()
            })));
        }
    }

    /// One answer comes for each queue, which goes with its last consumer.
    pub(super) fn unsubscribe(&self, out: &mut Vec<u8>) {
        for position in 0..self.queues.len() {
            let cancel = basic::Cancel { consumer_tag: position.to_string().into(), nowait: false };
            frames::method(out, FIRST_CHANNEL, AMQPClass::Basic(basic::AMQPMethod::Cancel(cancel)));
        }
    }

    /// A client's own queue gets a new name each time, since the broker may still hold the last.
    fn queue_name(&self, queue: &Queue, index: u64) -> ShortString {
        let (role, unique) = if queue.shared {
            let filter = self.group.subscriptions[queue.subscriptions[0]].render(index);
            ("shared", FxBuildHasher.hash_one(filter))
        } else {
            ("own", fastrand::u64(..))
        };
        format!("throng.{:04x}.{role}.{unique:016x}", self.run).into()
    }
}

/// Also turns a filter into a binding key.
pub(super) fn routing_key(topic: &str) -> ShortString {
    let translate = |c: char| match c {
        '/' => '.',
        '+' => '*',
        other => other,
    };
    topic.chars().map(translate).collect::<String>().into()
}

/// Its expiration counts from `since`.
pub(super) fn content_header(channel: u16, sent: &Publication, since: Micros) -> Vec<u8> {
    // RabbitMQ's MQTT plugin takes the persistent mode for QoS 1, in both directions.
    let mut properties = basic::AMQPProperties::default().with_delivery_mode(1 + sent.qos as u8);
    if let Some(seconds) = sent.expiry_seconds {
        let milliseconds = since / 1000 + u64::from(seconds) * 1000;
        properties = properties.with_expiration(milliseconds.to_string().into());
    }
    if !sent.user_properties.is_empty() {
        let mut headers = FieldTable::default();
        for (name, value) in &sent.user_properties {
            headers.insert(name.as_str().into(), AMQPValue::LongString(value.as_str().into()));
        }
        properties = properties.with_headers(headers);
    }
    let header = AMQPContentHeader { class_id: basic::CLASS_ID, body_size: 0, properties };
    let mut bytes = Vec::new();
    frames::write(&mut bytes, &AMQPFrame::Header(channel, header));
    bytes
}

/// With no credentials it is `guest`, as in any AMQP URL.
pub(super) fn introduction(login: &Login) -> connection::StartOk {
    let mut capabilities = FieldTable::default();
    for name in [
        "authentication_failure_close",
        "basic.nack",
        "connection.blocked",
        "consumer_cancel_notify",
    ] {
        capabilities.insert(name.into(), AMQPValue::Boolean(true));
    }
    let mut client_properties = FieldTable::default();
    client_properties.insert("capabilities".into(), AMQPValue::FieldTable(capabilities));
    for (name, text) in [("product", "Throng"), ("connection_name", &login.client_id)] {
        client_properties.insert(name.into(), AMQPValue::LongString(text.into()));
    }
    let username = login.username.as_deref().unwrap_or("guest").as_bytes();
    let response = [&[][..], username, login.password.as_deref().unwrap_or(b"guest")].join(&0);
    connection::StartOk {
        client_properties,
        mechanism: "PLAIN".into(),
        response: response.into(),
        locale: "en_US".into(),
    }
}
