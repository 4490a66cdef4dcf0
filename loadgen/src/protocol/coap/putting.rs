//! Sends a message as a PUT, block by block if it is large (RFC 7959).

use std::collections::VecDeque;

use coap_lite::{CoapOption, MessageType, Packet, RequestType};
use throng_model::{Micros, Qos};

use super::exchanges::Purpose;
use super::packets::Block;
use super::{CoapSession, causes, message_ids, packets};
use crate::protocol::session::{Answer, Effects, Event, Message, SendBuffer, SentMessage};

/// A refusal that comes after this many later messages is not told from a loss.
const REMEMBERED: usize = 256;
/// 2.31, which takes a block and not yet the message.
const CONTINUE: u16 = 231;

pub(super) struct Upload {
    sent: SentMessage,
    confirmable: bool,
    /// With no block in it.
    request: Packet,
    payload: Vec<u8>,
    /// The one under way.
    block: Block,
}

impl Upload {
    /// What was sent, if it counts on an answer.
    pub(super) fn owed(&self) -> Option<SentMessage> {
        self.confirmable.then_some(self.sent)
    }
}

pub(super) fn answer(packet: &Packet) -> Answer {
    if packets::is_success(packet) && packets::status(packet) != CONTINUE {
        Answer::Acked
    } else {
        Answer::Rejected(causes::refusal("publish", packet))
    }
}

impl CoapSession {
    /// An observer cannot move, since the server knows it by its port.
    pub(super) fn needs_new_port(&self) -> bool {
        self.watches.is_empty() && self.exchanges.ids.are_short(self.setup.most_blocks)
    }

    pub(super) fn put(&mut self, message: &Message<'_>, now: Micros, out: &mut SendBuffer) {
        if self.needs_new_port() && self.exchanges.is_empty() {
            out.take_new_port(message_ids::lifetime(&self.setup.group.options.coap));
            self.exchanges.ids.start_afresh();
        }
        let (group, sent) = (&self.setup.group, message.sent);
        let confirmable = group.publications[usize::from(sent.publication)].qos != Qos::AtMostOnce;
        let mut request =
            packets::request(RequestType::Put, confirmable, &self.setup.base, message.topic);
        let (payload, size) =
            (message.payload.concat(), usize::from(group.options.coap.block_size));
        if payload.len() > size {
            packets::add_number(&mut request, CoapOption::Size1, payload.len() as u32);
            let block = Block { offset: 0, size, more: true };
            return self.send_block(
                Box::new(Upload { sent, confirmable, request, payload, block }),
                now,
                out,
            );
        }
        request.payload = payload;
        if confirmable {
            return self.exchanges.begin(Purpose::Put(sent), request, now, out);
        }
        self.exchanges.send(&mut request, now, out);
        self.reading.sent();
        if self.unconfirmed.len() == REMEMBERED {
            self.unconfirmed.pop_front();
        }
        self.unconfirmed.extend(packets::token(&request).map(|token| (token, sent)));
    }

    fn send_block(&mut self, mut upload: Box<Upload>, now: Micros, out: &mut SendBuffer) {
        let Upload { request, payload, block, .. } = &mut *upload;
        let end = payload.len().min(block.offset + block.size);
        block.more = end < payload.len();
        let mut packet = request.clone();
        packet.payload = payload[block.offset..end].into();
        block.add_to(&mut packet, CoapOption::Block1);
        self.exchanges.begin(Purpose::Block, packet, now, out);
        self.upload = Some(upload);
    }

    pub(super) fn on_block_taken(&mut self, packet: &Packet, effects: &mut Effects<'_>) {
        let Some(mut upload) = self.upload.take() else { return };
        match answer(packet) {
            _ if upload.block.more && packets::is_success(packet) => {
                let block = &mut upload.block;
                block.offset += block.size;
                // The server may ask for smaller blocks from here on.
                let theirs = Block::of(packet, CoapOption::Block1);
                block.size = block.size.min(theirs.map_or(usize::MAX, |theirs| theirs.size));
                self.send_block(upload, effects.now, effects.out);
            }
            Answer::Acked if !upload.confirmable => {}
            answer => (effects.events)(Event::Answered(upload.sent, answer)),
        }
    }

    pub(super) fn on_unconfirmed_answer(&mut self, packet: &Packet, effects: &mut Effects<'_>) {
        let is_answered = |&(token, _): &(u32, SentMessage)| match packet.header.get_type() {
            MessageType::Reset => token as u16 == packet.header.message_id,
            _ => Some(token) == packets::token(packet),
        };
        let position = self.unconfirmed.iter().position(is_answered);
        let answered = position.and_then(|position| self.unconfirmed.remove(position));
        // One that is no longer remembered still has its token.
        if answered.is_some() || packets::token(packet).is_some() {
            self.reading.answered();
        }
        if answered.is_some() && packets::is_success(packet) {
            self.setup.responds_to_all.set(true);
        }
        if let (Some((_, sent)), refusal @ Answer::Rejected(_)) = (answered, answer(packet)) {
            (effects.events)(Event::Answered(sent, refusal));
        }
        if self.unconfirmed.is_empty() {
            self.unconfirmed = VecDeque::new();
        }
    }
}
