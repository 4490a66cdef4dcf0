//! One direction of a shaped link. Packets wait for their turn on the wire, and then fly.

use std::collections::VecDeque;

use fastrand::Rng;
use throng_model::{Micros, Quality};

/// What Ethernet carries. A line has room for one, so that the next is there when the wire is free.
pub(super) const SEGMENT: usize = 1460;
/// About a kernel's send buffer.
const BUFFER: usize = 64 << 10;
/// About the largest TCP window.
const MOST_FLYING: usize = 4 << 20;
/// A twentieth of a second's worth keeps the wire busy between the turns of a late loop.
const ROOMS_PER_SECOND: u64 = 20;
const NANOS: u64 = 1_000;

pub(super) struct Line {
    quality: Quality,
    cut: bool,
    random: Rng,
    waiting: VecDeque<Vec<u8>>,
    waiting_bytes: usize,
    /// From when, in nanoseconds, the wire works on the rest of the first that waits.
    since: u64,
    /// How much of that one had gone before the bandwidth changed.
    bits_gone: u64,
    /// Each with its time of arrival. None overtakes another.
    flying: VecDeque<(Micros, Vec<u8>)>,
    flying_bytes: usize,
}

impl Line {
    /// Nothing goes before `opens`.
    pub(super) fn new(seed: u64, opens: Micros) -> Self {
        Self {
            quality: Quality::default(),
            cut: false,
            random: Rng::with_seed(seed),
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            since: opens * NANOS,
            bits_gone: 0,
            flying: VecDeque::new(),
            flying_bytes: 0,
        }
    }

    pub(super) fn set(&mut self, quality: Quality, cut: bool, now: Micros) {
        self.advance(now);
        if let (Some(rate), false) = (self.quality.bandwidth, self.cut || self.waiting.is_empty()) {
            let worked = (now * NANOS).saturating_sub(self.since);
            self.bits_gone += (u128::from(worked) * u128::from(rate) / 1_000_000_000) as u64;
        }
        (self.quality, self.cut, self.since) = (quality, cut, self.since.max(now * NANOS));
    }

    pub(super) fn push(&mut self, packet: &[u8], now: Micros) {
        self.advance(now);
        if self.waiting.is_empty() {
            self.since = self.since.max(now * NANOS);
        }
        self.waiting_bytes += packet.len();
        self.waiting.push_back(packet.to_vec());
    }

    /// The next packet that has arrived, or its first `most` bytes.
    pub(super) fn pop(&mut self, most: usize, now: Micros) -> Option<Vec<u8>> {
        self.advance(now);
        let (due, mut packet) = self.flying.pop_front_if(|(due, _)| *due <= now && !self.cut)?;
        if packet.len() > most {
            self.flying.push_front((due, packet.split_off(most)));
        }
        self.flying_bytes -= packet.len();
        if self.is_empty() {
            self.clear();
        }
        Some(packet)
    }

    /// Gives how many packets it held. An idle line keeps no buffer.
    pub(super) fn clear(&mut self) -> usize {
        (self.waiting_bytes, self.flying_bytes, self.bits_gone) = (0, 0, 0);
        std::mem::take(&mut self.waiting).len() + std::mem::take(&mut self.flying).len()
    }

    /// Draws whether a datagram is lost.
    pub(super) fn loses(&mut self) -> bool {
        self.cut || self.random.u16(..Quality::ALL) < self.quality.loss
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.flying.is_empty()
    }

    pub(super) fn bytes(&self) -> usize {
        self.waiting_bytes + self.flying_bytes
    }

    /// Whether it has enough to do, with `more` bytes to come and a buffer of at least `least`.
    pub(super) fn is_full(&self, more: usize, least: usize) -> bool {
        self.waiting_bytes + more > self.room().max(least) || self.flying_bytes > MOST_FLYING
    }

    /// Whether it has had to take a whole buffer more than fills it.
    pub(super) fn overflows(&self) -> bool {
        self.waiting_bytes > self.room() + BUFFER || self.flying_bytes > 2 * MOST_FLYING + BUFFER
    }

    fn room(&self) -> usize {
        let rate = self.quality.bandwidth.filter(|_| !self.cut);
        rate.map_or(BUFFER, |rate| (rate / 8 / ROOMS_PER_SECOND) as usize)
            .clamp(SEGMENT, MOST_FLYING)
    }

    /// When the wire is done with its packet, which makes room.
    pub(super) fn next_departure(&self) -> Option<Micros> {
        self.departure().map(|nanos| nanos.div_ceil(NANOS))
    }

    pub(super) fn next_arrival(&self) -> Option<Micros> {
        self.flying.front().filter(|_| !self.cut).map(|(due, _)| *due)
    }

    fn departure(&self) -> Option<u64> {
        let bits = self.waiting.front().filter(|_| !self.cut)?.len() as u64 * 8;
        let work = |rate: u64| bits.saturating_sub(self.bits_gone) * 1_000_000_000 / rate;
        Some(self.since + self.quality.bandwidth.map_or(0, work))
    }

    pub(super) fn advance(&mut self, now: Micros) {
        while let Some(gone) = self.departure().filter(|&gone| gone <= now * NANOS)
            && let Some(packet) = self.waiting.pop_front()
        {
            let Quality { delay, jitter, .. } = self.quality;
            let delay = (delay + self.random.u64(..=2 * jitter)).saturating_sub(jitter);
            (self.since, self.bits_gone) = (gone, 0);
            self.waiting_bytes -= packet.len();
            self.flying_bytes += packet.len();
            self.flying.push_back((gone.div_ceil(NANOS) + delay, packet));
        }
    }
}

#[cfg(test)]
mod tests {
    use throng_model::units::{MILLISECOND, SECOND};

    use super::*;

    fn quality(delay: Micros, jitter: Micros, bandwidth: Option<u64>) -> Quality {
        let mut quality = Quality::default();
        (quality.delay, quality.jitter, quality.bandwidth) = (delay, jitter, bandwidth);
        quality
    }

    fn line(quality: Quality) -> Line {
        let mut line = Line::new(7, 0);
        line.set(quality, false, 0);
        line
    }

    /// Wakes only when the line asks to, as a loop does.
    fn arrivals(line: &mut Line) -> Vec<(Micros, Vec<u8>)> {
        let mut arrived = Vec::new();
        while let Some(now) = line.next_arrival().into_iter().chain(line.next_departure()).min() {
            arrived.extend(std::iter::from_fn(|| line.pop(usize::MAX, now)).map(|it| (now, it)));
        }
        arrived
    }

    fn times(line: &mut Line) -> Vec<Micros> {
        arrivals(line).iter().map(|(at, _)| at / MILLISECOND).collect()
    }

    #[test]
    fn packets_queue_for_the_wire_and_an_idle_wire_saves_nothing_up() {
        let mut line = line(quality(30 * MILLISECOND, 0, Some(100_000)));
        (0..3).for_each(|_| line.push(&[0; 1250], 5 * SECOND));
        assert!(line.is_full(0, 0));
        assert_eq!(times(&mut line), [5130, 5230, 5330]);
        assert_eq!((line.bytes(), line.flying.capacity()), (0, 0));
    }

    #[test]
    fn a_change_applies_to_the_rest_of_a_packet_and_a_cut_stops_the_wire() {
        let mut line = line(quality(0, 0, Some(10_000)));
        line.push(&[0; 1250], 0);
        line.set(quality(0, 0, Some(10_000)), true, 500 * MILLISECOND);
        assert_eq!(times(&mut line), [0; 0]);
        line.set(quality(0, 0, Some(100_000)), false, 2 * SECOND);
        assert_eq!(times(&mut line), [2050]);
    }

    #[test]
    fn jitter_spreads_evenly_around_the_delay_and_keeps_the_order() {
        let mut line = line(quality(100 * MILLISECOND, 10 * MILLISECOND, None));
        let delays: Vec<Micros> = (0..2000)
            .map(|nth| {
                line.push(&[0], nth * SECOND);
                arrivals(&mut line)[0].0 - nth * SECOND
            })
            .collect();
        assert!(delays.iter().all(|delay| (90_000..=110_000).contains(delay)));
        let below = |limit| delays.iter().filter(|&&delay| delay < limit).count();
        assert!(below(95_000).abs_diff(500) < 70 && below(105_000).abs_diff(1500) < 70);

        (0..=255).for_each(|nth| line.push(&[nth], 3000 * SECOND));
        assert!(arrivals(&mut line).iter().map(|(_, packet)| packet[0]).eq(0..=255));
    }
}
