//! Who should receive a message, worked out once and shared by topics that are alike.

use rustc_hash::FxHashMap;
use throng_model::{FanOut, Publication, Scenario};

/// How many topics of ranges are remembered. A range can be far larger than memory.
const REMEMBERED_TOPICS: usize = 50_000;

/// The receiving groups, by position, with how many of each.
type Audience = Vec<(usize, FanOut)>;

#[derive(Default)]
pub(super) struct Audiences {
    known: Vec<Audience>,
    numbers: FxHashMap<Audience, u32>,
    /// By a publication's first stream and a topic index. A fixed topic is kept by its stream.
    of_topics: FxHashMap<(u32, u64), u32>,
}

impl Audiences {
    pub(super) fn of(
        &mut self,
        scenario: &Scenario,
        publication: &Publication,
        topic_index: u64,
    ) -> u32 {
        let topic = (publication.stream(0), topic_index);
        if let Some(&number) = self.of_topics.get(&topic) {
            return number;
        }
        let reached = scenario.groups.iter().map(|group| publication.fan_out(topic_index, group));
        let audience: Audience =
            reached.enumerate().filter(|(_, fan_out)| fan_out.clients > 0).collect();
        let number = *self.numbers.entry(audience).or_insert_with_key(|audience| {
            self.known.push(audience.clone());
            self.known.len() as u32 - 1
        });
        if publication.has_topic_range() && self.of_topics.len() < REMEMBERED_TOPICS {
            self.of_topics.insert(topic, number);
        }
        number
    }

    pub(super) fn get(&self, number: u32) -> &[(usize, FanOut)] {
        &self.known[number as usize]
    }
}
