//! Checked settings of the protocols other than MQTT.

use crate::base::problem::Problems;
use crate::base::units::{Micros, SECOND, parse_duration, parse_positive_duration};
use crate::spec::{AmqpSpec, CoapSpec, GroupSpec, Mechanism, XmppSpec};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    pub amqp: AmqpOptions,
    pub coap: CoapOptions,
    pub xmpp: XmppOptions,
    pub zmq_heartbeat: Micros,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct AmqpOptions {
    pub heartbeat_seconds: u16,
    pub prefetch: Option<u16>,
    pub ack_timeout: Micros,
    pub ack_delay: Micros,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct CoapOptions {
    pub keep_alive: Micros,
    pub ack_timeout: Micros,
    pub max_retransmit: u8,
    pub nstart: u16,
    pub block_size: u16,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct XmppOptions {
    pub mechanism: Option<Mechanism>,
    pub keep_alive: Micros,
    pub ack_timeout: Micros,
}

impl CoapOptions {
    /// The longest from the first transmission until the client gives up: MAX_TRANSMIT_WAIT.
    pub fn longest_wait(&self) -> Micros {
        self.ack_timeout * ((2 << self.max_retransmit) - 1) * 3 / 2
    }
}

/// Checks the fields of one section. A faulty one is filed, and its default stands in.
struct Section<'a> {
    path: String,
    problems: &'a mut Problems,
}

impl Section<'_> {
    fn take<T>(&mut self, field: &str, given: Option<Result<T, String>>, default: T) -> T {
        let path = format!("{}.{field}", self.path);
        given.and_then(|given| self.problems.check(&path, given)).unwrap_or(default)
    }

    fn interval(&mut self, field: &str, text: Option<&str>) -> Micros {
        self.take(field, text.map(parse_duration), 60 * SECOND)
    }

    fn ack_timeout(&mut self, text: Option<&str>, default: Micros) -> Micros {
        self.take("ackTimeout", text.map(parse_positive_duration), default)
    }
}

/// `path` is the group's.
pub(super) fn check(path: &str, group: &GroupSpec, problems: &mut Problems) -> Options {
    let at = |section: &str| format!("{path}.{section}");
    let heartbeat = group.zmq.as_ref().and_then(|zmq| zmq.heartbeat.as_deref());
    Options {
        amqp: amqp(group.amqp.clone().unwrap_or_default(), Section { path: at("amqp"), problems }),
        coap: coap(group.coap.clone().unwrap_or_default(), Section { path: at("coap"), problems }),
        xmpp: xmpp(group.xmpp.clone().unwrap_or_default(), Section { path: at("xmpp"), problems }),
        zmq_heartbeat: Section { path: at("zmq"), problems }.interval("heartbeat", heartbeat),
    }
}

fn amqp(spec: AmqpSpec, mut section: Section<'_>) -> AmqpOptions {
    let heartbeat = spec.heartbeat.as_deref().map(|text| {
        let time = parse_duration(text)?;
        let seconds = u16::try_from(time / SECOND).ok().filter(|_| time.is_multiple_of(SECOND));
        seconds.ok_or_else(|| "AMQP takes whole seconds, up to 65535s; round it".to_owned())
    });
    let prefetch = spec.prefetch.map(|count| allowed(Some(count), count > 0, "at least 1"));
    AmqpOptions {
        heartbeat_seconds: section.take("heartbeat", heartbeat, 60),
        prefetch: section.take("prefetch", prefetch, None),
        ack_timeout: section.ack_timeout(spec.ack_timeout.as_deref(), 30 * SECOND),
        ack_delay: section.take("ackDelay", spec.ack_delay.as_deref().map(parse_duration), 0),
    }
}

fn coap(spec: CoapSpec, mut section: Section<'_>) -> CoapOptions {
    let retransmit = spec.max_retransmit.map(|times| allowed(times, times <= 10, "0 to 10"));
    let nstart = spec.nstart.map(|count| allowed(count, (1..=256).contains(&count), "1 to 256"));
    let block_size = spec.block_size.map(|size| {
        let fits = size.is_power_of_two() && (16..=1024).contains(&size);
        allowed(size, fits, "a power of two from 16 to 1024")
    });
    CoapOptions {
        keep_alive: section.interval("keepAlive", spec.keep_alive.as_deref()),
        ack_timeout: section.ack_timeout(spec.ack_timeout.as_deref(), 2 * SECOND),
        max_retransmit: section.take("maxRetransmit", retransmit, 4),
        nstart: section.take("nstart", nstart, 1),
        block_size: section.take("blockSize", block_size, 1024),
    }
}

fn xmpp(spec: XmppSpec, mut section: Section<'_>) -> XmppOptions {
    XmppOptions {
        mechanism: spec.mechanism,
        keep_alive: section.interval("keepAlive", spec.keep_alive.as_deref()),
        ack_timeout: section.ack_timeout(spec.ack_timeout.as_deref(), 30 * SECOND),
    }
}

fn allowed<T>(value: T, fits: bool, rule: &str) -> Result<T, String> {
    fits.then_some(value).ok_or_else(|| format!("must be {rule}"))
}
