//! Finding the prefixes of a name among many, without a look at each.

use std::collections::BTreeMap;
use std::ops::Bound;

/// The entries whose keys a name starts with, from the longest key to the shortest.
pub(super) fn prefixes_of<'a, T>(
    map: &'a BTreeMap<Vec<u8>, T>,
    name: &[u8],
) -> impl Iterator<Item = (&'a [u8], &'a T)> {
    // Every prefix that is yet to be found is also one of this.
    let mut longest = Some(name);

    std::iter::from_fn(move || {
        loop {
            let start = longest?;
            let up_to_start = (Bound::Unbounded, Bound::Included(start));
            let (key, value) = map.range::<[u8], _>(up_to_start).next_back()?;

            // No prefix sorts between the key and `start`, so none is longer than what they share.
            let shared = key.iter().zip(start).take_while(|(a, b)| a == b).count();
            if shared == key.len() {
                longest = shared.checked_sub(1).map(|len| &name[..len]);
                return Some((&key[..], value));
            }
            longest = Some(&name[..shared]);
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_look_at_each_key_finds() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut random_name = || Vec::from_iter((0..rng.usize(..6)).map(|_| rng.u8(..3)));

        for size in 0..200 {
            let map = BTreeMap::from_iter((0..size).map(|_| (random_name(), ())));
            let name = random_name();

            let expected = map.keys().rev().filter(|key| name.starts_with(key));
            let found = prefixes_of(&map, &name).map(|(key, _)| key);
            assert_eq!(Vec::from_iter(found), Vec::from_iter(expected));
        }
    }
}
