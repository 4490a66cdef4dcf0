//! A <publish> as a stream of messages.

use serde_json::{Value, json};
use throng_model::units::{Micros, SECOND, format_duration, seconds};

use super::definitions::Definitions;
use super::values::{at_least_one, duration, read_duration, since_mqtt_5, user_properties};
use crate::import::origins::Origins;
use crate::import::tree::{Node, Read, clipped};

/// What clients are spread over when nothing in the file paces them.
const UNPACED: Micros = SECOND;

/// An entry of a group's `publish`.
pub(super) struct Stream<'a> {
    pub(super) node: &'a Node,
    pub(super) origins: Origins<'a>,
    fields: Value,
    /// How long it takes, or 0 if the broker decides that.
    pub(super) length: Micros,
}

/// A <publish> whose pace may still depend on what is around it.
pub(super) struct Publish<'a> {
    node: &'a Node,
    origins: Origins<'a>,
    fields: Value,
    count: u64,
    /// The microseconds between two messages of a client. `None` is back to back.
    gap: Option<f64>,
    burst: u64,
    waits_for_ack: bool,
}

/// The microseconds between two events, at a rate such as `5/10s`.
pub(super) fn gap(rate: &Node) -> Read<f64> {
    rate.parse("a count and a duration, such as 1/10s", |text| {
        let (count, time) = text.split_once('/')?;
        let count = count.trim().parse::<std::num::NonZeroU32>().ok()?;
        let time = read_duration(time).or_else(|| read_duration(&format!("1{time}")));
        Some(time.filter(|&time| time > 0)? as f64 / f64::from(count.get()))
    })
}

/// The text of a <publish> or a <will>, unless a generator makes it.
pub(super) fn static_message(element: &Node) -> Read<Option<&str>> {
    let message = element.get("message")?;
    match element.get("payloadGeneratorType")? {
        Some(generator) if generator.text()? != "static" => {
            generator.warn(format!(
                "the generator `{}` cannot run here, so the default payload is sent; set `payload`",
                clipped(generator.text()?)
            ));
            if let Some(message) = message.filter(|message| message.text() != Ok("")) {
                message.leave_out("it is the generator's input");
            }
            Ok(None)
        }
        _ => Ok(Some(message.map_or(Ok(""), Node::verbatim)?)),
    }
}

fn payload(publish: &Node) -> Read<Value> {
    Ok(match static_message(publish)? {
        None => Value::Null,
        Some("") => json!({"size": 0}),
        Some(text) if has_placeholder(text) => {
            publish
                .need("message")?
                .warn("only its size is kept: a template would fill in its braces");
            json!({"size": text.len()})
        }
        Some(text) => json!({"template": text}),
    })
}

fn has_placeholder(text: &str) -> bool {
    text.split('{').skip(1).filter_map(|rest| rest.split_once('}')).any(|(inside, _)| {
        let is_arithmetic = |rest: &str| rest.chars().all(|c| "0123456789 /%+:".contains(c));
        matches!(inside, "sequence" | "time" | "stamp")
            || inside.trim_start().strip_prefix('i').is_some_and(is_arithmetic)
    })
}

impl<'a> Publish<'a> {
    pub(super) fn read(
        node: &'a Node,
        clients: u64,
        is_mqtt5: bool,
        known: &Definitions<'a>,
    ) -> Read<Self> {
        let topics = known.topics.published_by(node)?;
        let mut fields = topics.for_stream(node, clients)?;
        let mut origins = Origins::default();
        let same = ["count", "messageExpiry", "userProperties"].map(|name| (name, name));
        origins.add_with(
            "",
            node,
            &[&same[..], &[("every", "rate"), ("rate", "rate"), ("payload", "message")]].concat(),
        );
        origins.add(".topic", topics.pattern.node);
        let qos = node.optional("qos", Node::qos)?.unwrap_or(0);
        fields["qos"] = json!(qos);
        fields["retain"] = json!(node.optional("retain", Node::flag)?);
        fields["payload"] = payload(node)?;
        if is_mqtt5 {
            fields["messageExpiry"] =
                json!(node.optional("messageExpiry", duration)?.map(format_duration));
            fields["userProperties"] = user_properties(node)?;
        } else {
            since_mqtt_5(node, &["messageExpiry", "userProperties"]);
        }
        Ok(Self {
            node,
            origins,
            fields,
            count: node.optional("count", at_least_one)?.unwrap_or(1),
            gap: node.optional("rate", gap)?,
            burst: 1,
            waits_for_ack: node.optional("waitForAck", Node::flag)? == Some(true) && qos > 0,
        })
    }

    /// The microseconds that one client takes.
    pub(super) fn length(&self) -> f64 {
        self.gap.unwrap_or(0.0) * (self.count / self.burst) as f64
    }

    /// As the body of a loop whose rounds take `round` microseconds.
    pub(super) fn repeat(&mut self, times: u64, round: f64) {
        if self.gap.is_some() && round > self.length() && self.count > self.burst {
            self.node.warn("its messages are spaced evenly over each round of the loop");
        } else if self.gap.is_none() && round > 0.0 {
            self.burst = self.count;
        }
        self.gap = (round > 0.0).then(|| round / (self.count / self.burst) as f64);
        self.count = self.count.saturating_mul(times);
    }

    /// `spread` is the time between the first and the last of `clients` to get here.
    pub(super) fn stream(self, clients: u64, spread: Micros) -> Stream<'a> {
        let Self { node, origins, mut fields, count, gap, burst, waits_for_ack } = self;
        fields["count"] = json!(count);
        if gap.is_none() && spread == 0 && fields["qos"] != 0 {
            fields["window"] = json!(if waits_for_ack { 1 } else { count.min(u16::MAX.into()) });
            return Stream { node, origins, fields, length: 0 };
        }
        if waits_for_ack && count > 1 {
            node.warn("waitForAck is left out: messages that are paced do not wait for the broker");
        }
        let (burst, gap) = match gap {
            None if spread == 0 => {
                node.warn(
                    "has no rate, so each client sends all at once, and the clients are spread \
                     over 1s; set `every` to pace them",
                );
                (count, UNPACED as f64)
            }
            None => (count, spread as f64),
            Some(gap) => {
                if clients > 1 && (spread as f64) < gap && gap > UNPACED as f64 {
                    node.warn(format!(
                        "its clients are spread over each gap of {}s, which lowers the peak rate",
                        seconds(gap as Micros)
                    ));
                }
                (burst, paced(node, gap, count / burst, spread))
            }
        };
        fields["burst"] = json!((burst > 1).then_some(burst));
        if gap.fract() == 0.0 {
            fields["every"] = json!(format_duration(gap as Micros));
        } else {
            fields["rate"] = json!(clients as f64 * burst as f64 * SECOND as f64 / gap);
        }
        Stream { node, origins, fields, length: (gap * (count / burst) as f64).round() as Micros }
    }
}

/// A LoadTest spreads clients over one gap. This is the gap that keeps the group's total rate.
fn paced(publish: &Node, gap: f64, gaps: u64, spread: Micros) -> f64 {
    let stretched = spread as f64 / gaps as f64;
    if gaps > 1 && stretched > gap {
        publish.warn(format!(
            "each client's messages are spaced over the whole ramp of {}, which keeps the total rate",
            format_duration(spread)
        ));
    } else if gaps > 1 && spread as f64 > gap {
        publish.warn(format!(
            "the ramp of {} before it is left out: all clients begin within {}s",
            format_duration(spread),
            seconds(gap as Micros)
        ));
    }
    gap.max(stretched)
}

impl Stream<'_> {
    pub(super) fn spec(&self, has_subscribers: bool) -> Value {
        let payload = &self.fields["payload"];
        if has_subscribers && (payload["template"].is_string() || payload["size"] == 0) {
            self.node.warn(
                "its message is sent as it is, with no stamp, and so has no end-to-end latency; \
                 for that, set `payload: {size: 16}` or more",
            );
        }
        self.fields.clone()
    }
}

impl PartialEq for Stream<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.fields == other.fields
    }
}
