//! Which clients each worker runs.

use crate::base::units::Micros;

/// Every `stride`th client of a group, from `first`.
///
/// Clients act in the order of their indices, so a block of neighbours would load one worker at
/// a time. Strides keep all workers evenly busy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shard {
    first: u64,
    stride: u64,
    /// The size of the whole group.
    count: u64,
}

impl Shard {
    pub(crate) fn whole(count: u64) -> Self {
        Self { first: 0, stride: 1, count }
    }

    pub fn clients(&self) -> u64 {
        self.count.saturating_sub(self.first).div_ceil(self.stride)
    }

    /// Its clients whose index is below `end`.
    pub(crate) fn below(&self, end: u64) -> Self {
        Self { count: self.count.min(end), ..*self }
    }

    /// The index in the group of the shard's `nth` client.
    pub fn index(&self, nth: u64) -> u64 {
        self.first + nth * self.stride
    }

    /// When the `nth` client acts, if the whole group is spread evenly over `span`.
    pub fn turn(&self, nth: u64, span: Micros) -> Micros {
        (u128::from(span) * u128::from(self.index(nth)) / u128::from(self.count)) as Micros
    }

    /// Deals a worker's shards out again, to its `parts` event loops.
    pub fn subdivide(shards: &[Self], part: usize, parts: usize) -> Vec<Self> {
        let (part, parts) = (part as u64, parts as u64);
        // Each group is dealt on from where the last one ended, so that totals differ by one at most.
        let mut dealt = 0;
        let deal = |(position, shard): (usize, &Self)| {
            // A group that goes round evenly can start anywhere. Varying its start keeps the two
            // ends of a point-to-point pair on different workers.
            let even = shard.clients().is_multiple_of(parts);
            let start = (dealt + if even { position as u64 } else { 0 }) % parts;
            dealt += shard.clients();
            let first = shard.index((part + parts - start) % parts);
            Self { first, stride: shard.stride * parts, count: shard.count }
        };
        shards.iter().enumerate().map(deal).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn deal(counts: &[u64], workers: usize) -> Vec<Vec<Shard>> {
        let whole: Vec<Shard> =
            counts.iter().map(|&count| Shard { first: 0, stride: 1, count }).collect();
        (0..workers).map(|worker| Shard::subdivide(&whole, worker, workers)).collect()
    }

    fn indices(shard: Shard) -> impl Iterator<Item = u64> {
        (0..shard.clients()).map(move |nth| shard.index(nth))
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn every_client_runs_once_and_workers_are_level(
            counts in prop::collection::vec(1..60_u64, 1..5), workers in 1..9_usize, loops in 1..4_usize,
        ) {
            let dealt = deal(&counts, workers);
            for (group, &count) in counts.iter().enumerate() {
                let mut seen: Vec<u64> = dealt.iter()
                    .flat_map(|shards| (0..loops).map(|part| Shard::subdivide(shards, part, loops)[group]))
                    .flat_map(indices)
                    .collect();
                seen.sort_unstable();
                prop_assert_eq!(seen, (0..count).collect::<Vec<_>>());
            }
            let loads = || dealt.iter().map(|shards| shards.iter().map(Shard::clients).sum::<u64>());
            prop_assert!(loads().max().unwrap() - loads().min().unwrap() <= 1);
        }

        #[test]
        fn the_ends_of_a_pair_are_on_different_workers(count in 1..60_u64, workers in 2..9_usize) {
            for shards in deal(&[count, count], workers) {
                prop_assert!(indices(shards[0]).all(|index| indices(shards[1]).all(|peer| peer != index)));
            }
        }
    }
}
