use super::*;
use crate::keyspace::Keyspace;

const KEY: &[u8] = b"hash";

/// The fields of a hash, in the order of their arrival.
type Model = Vec<(Vec<u8>, Vec<u8>)>;

fn edit(keyspace: &mut Keyspace) -> HashMut<'_> {
    match keyspace.find(0, KEY) {
        Ok(place) => HashMut(keyspace.edit(place)),
        Err(vacancy) => HashMut(keyspace.create(vacancy, Kind::Hash, 0)),
    }
}

fn set_in_model(model: &mut Model, name: &[u8], value: &[u8]) {
    match model.iter_mut().find(|(old, _)| old == name) {
        Some((_, old)) => *old = value.to_vec(),
        None => model.push((name.to_vec(), value.to_vec())),
    }
}

fn random_word(rng: &mut fastrand::Rng, bound: u32) -> Vec<u8> {
    let number = rng.u32(..bound);
    let prefix = "x".repeat(number as usize % 7);
    format!("{prefix}{number}").into_bytes()
}

fn pair_of(field: StoredField) -> (Vec<u8>, Vec<u8>) {
    (field.name.to_vec(), field.value.to_vec())
}

fn assert_packed_as(hash: Hash, model: &Model) {
    let Fields::Packed(listed) = hash.fields else {
        panic!("the hash is not packed");
    };
    assert_eq!(hash.count(), model.len());
    assert_eq!(&hash.items().map(pair_of).collect::<Model>(), model);
    for (position, pair) in model.iter().enumerate() {
        assert_eq!(&pair_of(listed.nth(position)), pair);
    }
}

#[test]
fn a_packed_hash_finds_each_position_as_it_grows_and_shrinks() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut keyspace = Keyspace::new(1, 1);
    let mut model = Model::new();

    for removal_percent in [10, 90, 10, 90] {
        for _ in 0..350 {
            let name = random_word(&mut rng, 110);
            let mut hash = edit(&mut keyspace);
            if rng.u8(..100) < removal_percent {
                hash.remove(&name);
                model.retain(|(old, _)| *old != name);
            } else {
                let value = random_word(&mut rng, 100_000);
                hash.set(Field {
                    name: &name,
                    value: &value,
                    deadline: None,
                });
                set_in_model(&mut model, &name, &value);
            }
            assert_packed_as(hash.view(), &model);
        }
    }
}

#[test]
fn setting_all_at_once_is_setting_each_in_turn() {
    let mut rng = fastrand::Rng::with_seed(2);
    for count in [1, 32, 33, 64, 65, 128, 600, 3_000] {
        for name_bound in [10, 1_000, u32::MAX] {
            let words: Model = (0..count)
                .map(|_| (random_word(&mut rng, name_bound), random_word(&mut rng, 99)))
                .collect();
            let mut model = Model::new();
            let mut fields = Vec::new();
            for (name, value) in &words {
                set_in_model(&mut model, name, value);
                fields.push(StoredField::from(Field {
                    name,
                    value,
                    deadline: None,
                }));
            }

            let mut keyspace = Keyspace::new(1, 1);
            let is_packed = count <= keyspace.limits.hash.entries;
            let mut hash = edit(&mut keyspace);
            let is_repeat =
                |&at: &usize| model.get(at).is_none_or(|(name, _)| *name != words[at].0);
            let expected = FieldsSet {
                added: model.len(),
                first_replacing: (0..count).find(is_repeat),
            };
            assert_eq!(hash.set_all(&fields), expected);
            assert_eq!(hash.0.changes(), count as u64);
            if is_packed {
                assert_packed_as(hash.view(), &model);
            }

            assert_eq!(hash.view().count(), model.len());
            for (name, value) in &model {
                assert_eq!(hash.view().get(name), Some(Scalar::parse(value)));
            }
        }
    }
}
