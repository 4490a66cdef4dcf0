//! A map for what most clients have one of.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::base::vec::grown_to;

/// Each client's first entry lies in the order of the slots. Clients mostly take their turns in
/// that order, which the processor's cache can follow, as it cannot follow a hash.
pub(super) struct BySlot<K, V> {
    firsts: Vec<Option<(K, V)>>,
    others: FxHashMap<(u32, K), V>,
}

impl<K, V> Default for BySlot<K, V> {
    fn default() -> Self {
        Self { firsts: Vec::new(), others: FxHashMap::default() }
    }
}

impl<K: Copy + Eq + Hash, V> BySlot<K, V> {
    pub(super) fn get(&self, slot: u32, key: K) -> Option<&V> {
        let (first, value) = self.firsts.get(slot as usize)?.as_ref()?;
        if *first == key { Some(value) } else { self.others.get(&(slot, key)) }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (u32, K, &V)> {
        let firsts = self
            .firsts
            .iter()
            .zip(0..)
            .filter_map(|(first, slot)| first.as_ref().map(|(key, value)| (slot, *key, value)));
        firsts.chain(self.others.iter().map(|(&(slot, key), value)| (slot, key, value)))
    }

    pub(super) fn get_or_make(&mut self, slot: u32, key: K, make: impl FnOnce() -> V) -> &mut V {
        match grown_to(&mut self.firsts, slot as usize) {
            Some((first, value)) => {
                if *first == key {
                    value
                } else {
                    self.others.entry((slot, key)).or_insert_with(make)
                }
            }
            empty => &mut empty.insert((key, make())).1,
        }
    }
}
