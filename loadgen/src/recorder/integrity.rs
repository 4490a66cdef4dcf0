//! Whether a delivery is what was sent. Its stamp is enough to make topic and payload again.

use throng_model::{MessageId, Publication, Stamp};

use crate::base::checksum::Checksum;
use crate::protocol::session::Delivery;

/// Keeps its buffers from one delivery to the next.
#[derive(Default)]
pub(super) struct Inspector {
    topic: String,
    payload: Vec<u8>,
}

impl Inspector {
    pub(super) fn has_its_topic(
        &mut self,
        sent: &Publication,
        id: MessageId,
        delivery: &Delivery<'_>,
    ) -> bool {
        self.topic.clear();
        sent.topic.template.write(sent.topic_index(id), &mut self.topic);
        self.topic.as_bytes() == delivery.topic
    }

    pub(super) fn is_intact(
        &mut self,
        sent: &Publication,
        stamp: Stamp,
        delivery: &Delivery<'_>,
    ) -> bool {
        holds(delivery, &sent.recompose(stamp, delivery.size, &mut self.payload))
    }
}

/// Whether its payload is these parts, end to end.
pub(super) fn holds(delivery: &Delivery<'_>, parts: &[&[u8]]) -> bool {
    if parts.iter().map(|part| part.len()).sum::<usize>() != delivery.size {
        return false;
    }
    let (mut head, mut tail) = (delivery.head, Checksum::default());
    for part in parts {
        let (in_head, in_tail) = part.split_at(part.len().min(head.len()));
        let Some(rest) = head.strip_prefix(in_head) else { return false };
        (head, tail) = (rest, tail.extended(in_tail));
    }
    tail == delivery.tail
}
