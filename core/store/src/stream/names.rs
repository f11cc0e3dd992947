//! Consumer groups or consumers in the order of their names, in runs that copies share.

use std::collections::VecDeque;
use std::ops::Deref;
use std::rc::Rc;

use crate::part::estimate_sum;
use crate::value::RC_HEADER_SIZE;

/// The most items of a run.
const RUN_LEN: usize = 32;

/// Some neighbouring items. A copy of the map shares them until one of the two changes them.
type NameRun<K, V> = Rc<Vec<(K, V)>>;

/// A map from names, which is copied in a small share of the time that its items would take.
#[derive(Clone, Debug)]
pub struct NameMap<K, V> {
    /// No run is empty.
    runs: VecDeque<NameRun<K, V>>,
    len: usize,
}

impl<K: Clone + Deref<Target = [u8]>, V: Clone> NameMap<K, V> {
    /// The memory of a run, apart from its items.
    const RUN_OVERHEAD: usize = size_of::<usize>() + RC_HEADER_SIZE + size_of::<Vec<()>>();

    pub(super) const fn new() -> Self {
        Self {
            runs: VecDeque::new(),
            len: 0,
        }
    }

    /// How many items there are.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Every item, after its name.
    pub fn iter(&self) -> impl Iterator<Item = &(K, V)> {
        self.runs.iter().flat_map(|run| run.iter())
    }

    /// The item of a name.
    pub fn get(&self, name: &[u8]) -> Option<&V> {
        let (_, value) = self.get_named(name)?;
        Some(value)
    }

    /// The item of a name, after the map's own copy of that name.
    pub(super) fn get_named(&self, name: &[u8]) -> Option<&(K, V)> {
        let (index, position) = self.search(name)?;
        Some(&self.runs[index][position.ok()?])
    }

    pub(super) fn get_mut(&mut self, name: &[u8]) -> Option<&mut V> {
        let (index, position) = self.search(name)?;
        let position = position.ok()?;
        Some(&mut Rc::make_mut(&mut self.runs[index])[position].1)
    }

    /// The first item whose name is above this one.
    pub(super) fn after(&self, name: &[u8]) -> Option<&(K, V)> {
        let (index, position) = self.search(name)?;
        let next = match position {
            Ok(position) => position + 1,
            Err(position) => position,
        };
        let in_next_run = || self.runs.get(index + 1)?.first();
        self.runs[index].get(next).or_else(in_next_run)
    }

    /// The index of the run that would hold a name, and where in it the name is or would be.
    fn search(&self, name: &[u8]) -> Option<(usize, Result<usize, usize>)> {
        let index = match self.runs.len() {
            0 => return None,
            1 => 0,
            _ => (self.runs.partition_point(|run| *run[0].0 <= *name)).saturating_sub(1),
        };
        let position = self.runs[index].binary_search_by(|(own, _)| (**own).cmp(name));
        Some((index, position))
    }

    /// Adds an item, whose name must be new.
    pub(super) fn insert(&mut self, name: K, value: V) {
        self.len += 1;
        let Some((index, position)) = self.search(&name) else {
            self.runs.reserve_exact(1);
            return self.runs.push_back(Rc::new(vec![(name, value)]));
        };
        let position = position.expect_err("the name is new");

        let run = Rc::make_mut(&mut self.runs[index]);
        run.reserve_exact(1);
        run.insert(position, (name, value));
        if run.len() > RUN_LEN {
            let back = run.split_off(RUN_LEN / 2);
            run.shrink_to_fit();
            self.runs.insert(index + 1, Rc::new(back));
        }
    }

    pub(super) fn remove(&mut self, name: &[u8]) -> Option<V> {
        let (index, position) = self.search(name)?;
        let (_, value) = self.remove_at(index, position.ok()?);
        Some(value)
    }

    pub(super) fn first_mut(&mut self) -> Option<&mut V> {
        Some(&mut Rc::make_mut(self.runs.front_mut()?)[0].1)
    }

    pub(super) fn pop_first(&mut self) -> Option<(K, V)> {
        if self.is_empty() {
            return None;
        }
        Some(self.remove_at(0, 0))
    }

    fn remove_at(&mut self, index: usize, position: usize) -> (K, V) {
        let run = Rc::make_mut(&mut self.runs[index]);
        let item = run.remove(position);
        self.len -= 1;

        if run.is_empty() {
            self.runs.remove(index);
            if self.runs.len() < self.runs.capacity() / 4 {
                self.runs.shrink_to_fit();
            }
        } else if run.len() < run.capacity() / 2 {
            run.shrink_to_fit();
        }
        item
    }

    /// The map's memory, apart from what its names and items own.
    pub(super) fn footprint(&self) -> usize {
        self.len * size_of::<(K, V)>() + self.runs.len() * Self::RUN_OVERHEAD
    }

    /// About how much memory the map shares with no copy, given that of an item which it does not.
    pub(super) fn unshared(&self, of_item: impl Fn(&V) -> usize) -> usize {
        estimate_sum(self.runs.len(), |index| {
            let run = &self.runs[index];
            if Rc::strong_count(run) > 1 {
                return size_of_val(run);
            }
            let items: usize = run.iter().map(|(_, value)| of_item(value)).sum();
            Self::RUN_OVERHEAD + size_of_val(&run[..]) + items
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::ops::Bound;

    use super::*;

    #[test]
    fn a_map_and_its_copy_behave_as_two_ordered_maps_do() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut map = NameMap::new();
        let mut model = BTreeMap::<Vec<u8>, u32>::new();

        for removals_percent in [10, 50, 95, 0, 100] {
            let mut copy = map.clone();
            let copied_model = model.clone();

            for step in 0..2_000 {
                let name = rng.u32(..500).to_string().into_bytes();
                let mut above = model.range((Bound::Excluded(name.clone()), Bound::Unbounded));
                let next = map.after(&name).map(|(name, value)| (name, value));
                assert_eq!(next, above.next());
                assert_eq!(map.get(&name), model.get(&name));

                if rng.u8(..100) < removals_percent {
                    assert_eq!(map.remove(&name), model.remove(&name));
                    continue;
                }
                match map.get_mut(&name) {
                    Some(value) => *value = step,
                    None => map.insert(name.clone(), step),
                }
                model.insert(name, step);
            }

            assert_eq!(map.len(), model.len());
            assert!(map.iter().cloned().eq(model.clone()));
            assert!(std::iter::from_fn(|| copy.pop_first()).eq(copied_model));
        }
    }

    #[test]
    fn a_write_unshares_one_run() {
        let mut map = NameMap::new();
        for number in 0..50 * RUN_LEN {
            map.insert(number.to_string().into_bytes(), 0);
        }

        let copy = map.clone();
        *map.get_mut(b"700").unwrap() = 1;
        let own_items = copy.unshared(|_| 1) - copy.unshared(|_| 0);
        assert!((1..=RUN_LEN).contains(&own_items));
    }
}
