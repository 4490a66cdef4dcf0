//! What the scripted broker does wrong, or slowly.

use std::ops::Range;

use throng_model::Micros;

use crate::simulation::packets::Publish;

/// The fractions are chances. The default is a broker that does all at once, and right.
#[derive(Debug, Clone, Default)]
pub(crate) struct Mischief {
    /// Of a delivery.
    pub(crate) drops: f64,
    pub(crate) repeats: f64,
    /// It is held back for a while, and later ones overtake it.
    pub(crate) reorders: f64,
    /// Its last byte is changed.
    pub(crate) damages: f64,
    /// It goes at QoS 0.
    pub(crate) downgrades: f64,
    /// Of a message. It also goes to a subscriber that it is not for.
    pub(crate) misroutes: f64,
    /// Someone else's follows it on its topic.
    pub(crate) adds_foreign: f64,
    pub(crate) refuses_messages: f64,
    /// It is delivered, though it was refused.
    pub(crate) delivers_refused: f64,
    /// It is delivered, and never acknowledged.
    pub(crate) withholds_acks: f64,
    /// Of a connection.
    pub(crate) refuses_connections: f64,
    /// It is closed within a few seconds.
    pub(crate) disconnects: f64,
    pub(crate) forgets_sessions: f64,
    /// How long each message takes through the broker.
    pub(crate) delay: Micros,
    /// How long a reordered or repeated delivery is held back, if not for a random time.
    pub(crate) holds_back: Option<Micros>,
    /// What it does to every delivery.
    pub(in crate::simulation) rewrites: Option<fn(&mut Publish)>,
    pub(crate) forgets_retained: bool,
    pub(crate) forgets_wills: bool,
    /// When it delivers nothing, from the start of the simulation.
    pub(crate) blackout: Range<Micros>,
    /// Whether a client gets a copy for each of its filters that match, as MQTT allows.
    pub(crate) copies_for_each_filter: bool,
    /// How many unanswered messages it takes from an MQTT 5 client.
    pub(crate) receive_maximum: Option<u16>,
    /// A node, and when it is dead, from the start of the simulation.
    pub(crate) outage: Option<(u8, Range<Micros>)>,
    /// When it reads nothing, from the start of the simulation.
    pub(crate) freeze: Range<Micros>,
}
