//! The requests that wait for an answer, and their retransmission (RFC 7252, section 4).

use coap_lite::{CoapOption, MessageClass, MessageType, Packet};
use throng_model::{CoapOptions, Micros};

use super::message_ids::MessageIds;
use super::observing::Request;
use super::packets;
use crate::base::error::ConnectionError;
use crate::protocol::session::{SendBuffer, SentMessage};
use crate::protocol::unacknowledged;

#[derive(Debug, Clone, Copy)]
pub(super) enum Purpose {
    Ping,
    /// The ping that follows a publisher's messages.
    Confirmation,
    /// A whole confirmable message.
    Put(SentMessage),
    /// The latest block of the upload.
    Block,
    /// For the subscription at this position.
    Watch(u8, Request),
}

struct Exchange {
    purpose: Purpose,
    id: u16,
    token: Vec<u8>,
    confirmable: bool,
    /// Kept for as long as it may have to be sent again.
    datagram: Vec<u8>,
    retransmissions_left: u8,
    wait: Micros,
    due: Micros,
}

pub(super) struct Exchanges {
    options: CoapOptions,
    open: Vec<Exchange>,
    pub(super) ids: MessageIds,
    rng: fastrand::Rng,
}

impl Exchanges {
    pub(super) fn new(options: CoapOptions, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        Self { options, open: Vec::new(), ids: MessageIds::new(rng.u32(..)), rng }
    }

    pub(super) fn has_room(&self) -> bool {
        self.open.len() < self.options.nstart.into()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub(super) fn poll_timeout(&self) -> Option<Micros> {
        self.open.iter().map(|exchange| exchange.due).min()
    }

    /// Sends a message with the next id, and a token unless it has or takes none.
    pub(super) fn send(
        &mut self,
        packet: &mut Packet,
        now: Micros,
        out: &mut SendBuffer,
    ) -> Vec<u8> {
        let counter = self.ids.take(now, &self.options);
        packet.header.message_id = counter as u16;
        if packet.get_token().is_empty() && packet.header.code != MessageClass::Empty {
            packet.set_token(counter.to_be_bytes().into());
        }
        let datagram = packets::bytes(packet);
        out.datagram(&datagram);
        datagram
    }

    /// Sends a message, and waits for its answer.
    pub(super) fn begin(
        &mut self,
        purpose: Purpose,
        mut packet: Packet,
        now: Micros,
        out: &mut SendBuffer,
    ) {
        let datagram = self.send(&mut packet, now, out);
        let confirmable = packet.header.get_type() == MessageType::Confirmable;
        let wait = self.options.ack_timeout + self.rng.u64(..=self.options.ack_timeout / 2);
        self.open.reserve_exact(1);
        self.open.push(Exchange {
            purpose,
            id: packet.header.message_id,
            token: packet.get_token().into(),
            confirmable,
            datagram,
            retransmissions_left: if confirmable { self.options.max_retransmit } else { 0 },
            wait,
            due: now + wait,
        });
    }

    /// Ends the exchange that a message answers, if it does.
    pub(super) fn answer(&mut self, packet: &Packet, now: Micros) -> Option<Purpose> {
        let (kind, is_empty) =
            (packet.header.get_type(), packet.header.code == MessageClass::Empty);
        let position = self.open.iter().position(|exchange| match (kind, exchange.purpose) {
            (MessageType::Acknowledgement | MessageType::Reset, _) => {
                exchange.id == packet.header.message_id
                    && (is_empty || exchange.token == packet.get_token())
            }
            // Notifications have the same token, and go on while it is under way.
            (_, Purpose::Watch(_, Request::Refresh | Request::Cancel))
                if !exchange.datagram.is_empty()
                    && packet.get_first_option(CoapOption::Observe).is_some() =>
            {
                false
            }
            _ => !is_empty && exchange.token == packet.get_token(),
        })?;
        let exchange = &mut self.open[position];
        if kind == MessageType::Acknowledgement
            && is_empty
            && !matches!(exchange.purpose, Purpose::Ping | Purpose::Confirmation)
        {
            // The response will come by itself.
            (exchange.datagram, exchange.retransmissions_left) = (Vec::new(), 0);
            exchange.due = now + self.options.longest_wait();
            return None;
        }
        let purpose = self.open.remove(position).purpose;
        if self.open.is_empty() {
            self.open = Vec::new();
        }
        Some(purpose)
    }

    /// Gives whether a non-confirmable block has gone unanswered, which ends its message.
    pub(super) fn retransmit(
        &mut self,
        now: Micros,
        out: &mut SendBuffer,
    ) -> Result<bool, ConnectionError> {
        let before = self.open.len();
        self.open.retain(|exchange| exchange.confirmable || exchange.due > now);
        for exchange in self.open.iter_mut().filter(|exchange| exchange.due <= now) {
            let left = exchange.retransmissions_left.checked_sub(1);
            exchange.retransmissions_left =
                left.ok_or_else(|| unacknowledged(self.options.longest_wait()))?;
            exchange.wait *= 2;
            exchange.due = now + exchange.wait;
            out.datagram(&exchange.datagram);
        }
        Ok(self.open.len() < before)
    }

    pub(super) fn take_all(&mut self) -> impl Iterator<Item = Purpose> + use<> {
        std::mem::take(&mut self.open).into_iter().map(|exchange| exchange.purpose)
    }
}
