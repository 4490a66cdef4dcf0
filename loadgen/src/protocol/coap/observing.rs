//! Observes a resource (RFC 7641), and fetches the rest of a value that comes in blocks.

use std::hash::BuildHasher;

use coap_lite::{CoapOption, MessageType, Packet, RequestType};
use rustc_hash::FxBuildHasher;
use throng_model::units::SECOND;
use throng_model::{Micros, Qos};

use super::exchanges::Purpose;
use super::packets::Block;
use super::{CoapSession, causes, packets};
use crate::base::error::ConnectionError;
use crate::protocol::has_passed;
use crate::protocol::reassembly::Reassembly;
use crate::protocol::session::{Delivery, Effects, Event, Numbering, SendBuffer};

/// Observe numbers have 24 bits.
const NUMBERS: u32 = 1 << 24;
/// After this much silence a notification is the latest, whatever its number.
const NUMBERS_LAPSE: Micros = 128 * SECOND;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Request {
    Register,
    /// An empty PUT, since only a resource that exists can be observed. It has a condition if
    /// the server takes one, so as not to wipe out a value that has come meanwhile.
    Create,
    /// Registers again, in case the server has forgotten.
    Refresh,
    Cancel,
    /// The next block of the value that has this serial number.
    Fetch(u8),
}

#[derive(Default)]
pub(super) struct Watch {
    status: Status,
    /// Whether a request for it is under way.
    is_asking: bool,
    refuses_conditions: bool,
    /// Whether the latest value came in a notification.
    was_notified: bool,
    heard_at: Micros,
    /// The Observe number and a digest of the latest value.
    latest: Option<(u32, u64)>,
    /// Counts values, so that a block of an earlier one is not taken for the latest's.
    serial: u8,
    download: Option<Box<Download>>,
    /// Updates that were passed over, and that the next delivery is to report.
    passed_over: u32,
    /// Unseen updates that were passed over if the notifications are reliable, and lost if not.
    undecided: u32,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Status {
    #[default]
    Unregistered,
    Missing,
    Created,
    Observing,
}

struct Download {
    message: Reassembly,
    origin: Origin,
    is_continuous: bool,
    block_size: usize,
    etag: Option<Vec<u8>>,
}

/// What has brought a value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    /// The resource had it when the observation began.
    Registration,
    Refresh,
    Notification,
    /// A notification with the same number as the one before.
    RepeatedNumber,
}

impl Watch {
    pub(super) fn is_observing(&self) -> bool {
        self.status == Status::Observing
    }

    pub(super) fn is_settled(&self, wanted: bool) -> bool {
        !self.is_asking && self.is_observing() == wanted
    }

    fn refresh_due(&self, keep_alive: Micros) -> Option<Micros> {
        (self.is_observing() && !self.is_asking && keep_alive > 0)
            .then_some(self.heard_at + keep_alive)
    }

    /// A later value has come before the last block of this one.
    fn give_up_download(&mut self) {
        let counts = self.download.take().is_some_and(|download| {
            matches!(download.origin, Origin::Refresh | Origin::Notification)
        });
        self.passed_over = self.passed_over.saturating_add(counts.into());
    }
}

impl CoapSession {
    pub(super) fn refresh_due(&self) -> Option<Micros> {
        let keep_alive = self.setup.group.options.coap.keep_alive;
        self.watches.iter().filter_map(|watch| watch.refresh_due(keep_alive)).min()
    }

    /// Makes the request that an observation needs next, if any.
    pub(super) fn tend(&mut self, entry: usize, now: Micros, out: &mut SendBuffer) {
        let watch = &self.watches[entry];
        let is_stale = has_passed(watch.refresh_due(self.setup.group.options.coap.keep_alive), now);
        let request = match (watch.status, self.wants_subscriptions) {
            _ if watch.is_asking => return,
            (Status::Observing, false) => Request::Cancel,
            (Status::Observing, true) if watch.download.is_some() => Request::Fetch(watch.serial),
            (Status::Observing, true) if is_stale => Request::Refresh,
            (Status::Missing, true) => Request::Create,
            (Status::Unregistered | Status::Created, true) => Request::Register,
            _ => return,
        };
        let packet = self.watch_request(entry, request, true);
        self.exchanges.begin(Purpose::Watch(entry as u8, request), packet, now, out);
        self.watches[entry].is_asking = true;
    }

    pub(super) fn stop_observing(&mut self, out: &mut SendBuffer) {
        for entry in 0..self.watches.len() {
            if self.watches[entry].is_observing() {
                let mut packet = self.watch_request(entry, Request::Cancel, false);
                self.exchanges.send(&mut packet, self.last_heard.unwrap_or(0), out);
                // Its answer carries the current value, which is no notification.
                self.watches[entry].status = Status::Unregistered;
            }
        }
    }

    fn topic(&self, entry: usize) -> String {
        self.setup.group.subscriptions[entry].render(self.index)
    }

    fn watch_request(&self, entry: usize, request: Request, confirmable: bool) -> Packet {
        let method = if request == Request::Create { RequestType::Put } else { RequestType::Get };
        let mut packet =
            packets::request(method, confirmable, &self.setup.base, &self.topic(entry));
        let size = self.setup.group.options.coap.block_size.into();
        let mut block = Block { offset: 0, size, more: false };
        match (request, &self.watches[entry].download) {
            (Request::Create, _) => {
                if !self.watches[entry].refuses_conditions {
                    packet.add_option(CoapOption::IfNoneMatch, Vec::new());
                }
                return packet;
            }
            (Request::Fetch(_), Some(download)) => {
                (block.offset, block.size) = (download.message.size, download.block_size);
            }
            _ => {
                packet.set_token(packets::watch_token(self.salt, entry));
                packets::add_number(
                    &mut packet,
                    CoapOption::Observe,
                    (request == Request::Cancel).into(),
                );
            }
        }
        block.add_to(&mut packet, CoapOption::Block2);
        packet
    }

    pub(super) fn on_watch_answer(
        &mut self,
        entry: usize,
        request: Request,
        packet: &Packet,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let watch = &mut self.watches[entry];
        (watch.is_asking, watch.heard_at) = (false, effects.now);
        match request {
            Request::Cancel => *watch = Watch::default(),
            Request::Fetch(serial) if serial == watch.serial => {
                self.on_block(entry, packet, effects)
            }
            Request::Fetch(_) => {}
            Request::Register
                if packets::status(packet) == 404 && watch.status == Status::Unregistered =>
            {
                watch.status = Status::Missing;
            }
            Request::Create if packets::is_success(packet) || packets::status(packet) == 412 => {
                watch.status = Status::Created;
            }
            Request::Create if packets::status(packet) == 402 && !watch.refuses_conditions => {
                watch.refuses_conditions = true;
            }
            Request::Create => return Err(causes::refusal("creating a resource", packet)),
            Request::Register | Request::Refresh => {
                let (number, digest) = version(packet)?;
                if packet.header.get_type() != MessageType::Acknowledgement {
                    self.notifications.admit(packet, true);
                }
                watch.status = Status::Observing;
                match watch.latest {
                    // A notification of a later number may be on its way. An earlier one is from a restart.
                    Some((known, same)) if same == digest => {
                        watch.latest = Some((
                            if ahead(number, known).is_some() { known } else { number },
                            digest,
                        ));
                    }
                    earlier => {
                        let steps = earlier.and_then(|(known, _)| ahead(number, known));
                        watch.undecided =
                            watch.undecided.saturating_add(steps.unwrap_or(0).saturating_sub(1));
                        watch.latest = Some((number, digest));
                        let origin = match request {
                            Request::Register => Origin::Registration,
                            _ => Origin::Refresh,
                        };
                        self.on_value(entry, packet, origin, effects);
                    }
                }
            }
        }
        Ok(())
    }

    pub(super) fn on_notification(
        &mut self,
        entry: usize,
        packet: &Packet,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let (watch, header) = (&mut self.watches[entry], &packet.header);
        let confirmable = header.get_type() == MessageType::Confirmable;
        if !watch.is_observing() || !self.notifications.admit(packet, confirmable) {
            return Ok(());
        }
        let (number, digest) = version(packet)?;
        let has_lapsed = effects.now > watch.heard_at + NUMBERS_LAPSE;
        watch.heard_at = effects.now;
        let steps = ahead(number, watch.latest.map_or(number, |(known, _)| known));
        match steps {
            _ if watch.latest == Some((number, digest)) => return Ok(()),
            Some(steps) => {
                let unseen = steps.saturating_sub(1);
                match self.notifications.never_sent(unseen) {
                    Some(skipped) => watch.passed_over = watch.passed_over.saturating_add(skipped),
                    None => watch.undecided = watch.undecided.saturating_add(unseen),
                }
                watch.latest = Some((number, digest));
            }
            None if has_lapsed => watch.latest = Some((number, digest)),
            // It was overtaken, and its other blocks are no longer to be had.
            None if Block::of(packet, CoapOption::Block2).is_some_and(|block| block.more) => {
                return Ok(());
            }
            None => {}
        }
        let origin = if steps == Some(0) { Origin::RepeatedNumber } else { Origin::Notification };
        self.on_value(entry, packet, origin, effects);
        Ok(())
    }

    fn on_value(
        &mut self,
        entry: usize,
        packet: &Packet,
        origin: Origin,
        effects: &mut Effects<'_>,
    ) {
        let message = Reassembly::new(self.topic(entry).into_bytes());
        let watch = &mut self.watches[entry];
        if self.notifications.are_reliable() {
            watch.passed_over =
                watch.passed_over.saturating_add(std::mem::take(&mut watch.undecided));
        }
        watch.give_up_download();
        watch.serial = watch.serial.wrapping_add(1);
        let is_notified = matches!(origin, Origin::Notification | Origin::RepeatedNumber);
        let is_continuous = std::mem::replace(&mut watch.was_notified, is_notified) && is_notified;
        // An empty one only says that the resource was created.
        if !packet.payload.is_empty() {
            let etag = packet.get_first_option(CoapOption::ETag).cloned();
            watch.download =
                Some(Box::new(Download { message, origin, is_continuous, block_size: 0, etag }));
            self.on_block(entry, packet, effects);
        }
    }

    fn on_block(&mut self, entry: usize, packet: &Packet, effects: &mut Effects<'_>) {
        let watch = &mut self.watches[entry];
        let Some(download) = &mut watch.download else { return };
        if packets::is_success(packet)
            && packet.get_first_option(CoapOption::ETag) != download.etag.as_ref()
        {
            return watch.give_up_download();
        }
        let whole = Block { offset: 0, size: 0, more: false };
        let block = Block::of(packet, CoapOption::Block2).unwrap_or(whole);
        let fits = block.offset == download.message.size
            && (!block.more || packet.payload.len() == block.size);
        if !packets::is_success(packet) || !fits {
            return watch.download = None;
        }
        download.message.add(&packet.payload);
        download.block_size = block.size;
        if let Some(download) = watch.download.take_if(|_| !block.more) {
            let reliable = self.setup.group.subscriptions[entry].qos != Qos::AtMostOnce;
            let numbering = Numbering {
                is_continuous: download.is_continuous,
                is_repeated: download.origin == Origin::RepeatedNumber,
                missing: self.notifications.missing(),
                undecided: if self.notifications.may_prove_reliable() {
                    watch.undecided
                } else {
                    0
                },
            };
            (effects.events)(Event::Delivered(Delivery {
                retained: download.origin == Origin::Registration,
                numbering: Some(numbering),
                passed_over: std::mem::take(&mut watch.passed_over),
                ..download.message.delivery(reliable)
            }));
        }
    }
}

/// The Observe number and a digest of the value. Without the number, the observation is over.
fn version(packet: &Packet) -> Result<(u32, u64), ConnectionError> {
    if !packets::is_success(packet) {
        return Err(causes::refusal("observe", packet));
    }
    let number = packets::number(packet, CoapOption::Observe).ok_or_else(causes::not_observable)?;
    Ok((number % NUMBERS, FxBuildHasher.hash_one(&packet.payload)))
}

/// By how much `number` is ahead, unless it is behind.
fn ahead(number: u32, known: u32) -> Option<u32> {
    Some(number.wrapping_sub(known) % NUMBERS).filter(|&steps| steps < NUMBERS / 2)
}
