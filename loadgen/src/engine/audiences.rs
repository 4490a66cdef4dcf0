//! Who should receive a stream's messages, worked out once and shared by streams that are alike.

use rustc_hash::FxHashMap;
use throng_model::{FanOut, Publication, Scenario};

/// The receiving groups, by position, with how many of each.
type Audience = Vec<(usize, FanOut)>;

#[derive(Default)]
pub(super) struct Audiences {
    known: Vec<Audience>,
    numbers: FxHashMap<Audience, u32>,
}

impl Audiences {
    /// The number of the audience of one client's publication.
    pub(super) fn of(&mut self, scenario: &Scenario, publication: &Publication, index: u64) -> u32 {
        let reached = scenario.groups.iter().map(|group| publication.fan_out(index, group));
        let audience: Audience =
            reached.enumerate().filter(|(_, fan_out)| fan_out.clients > 0).collect();
        *self.numbers.entry(audience).or_insert_with_key(|audience| {
            self.known.push(audience.clone());
            self.known.len() as u32 - 1
        })
    }

    pub(super) fn get(&self, number: u32) -> &[(usize, FanOut)] {
        &self.known[number as usize]
    }
}
