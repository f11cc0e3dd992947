//! Sums over all databases, which take no look at each.
//!
//! Tables change in one database at a time, the **open** one. The sums have that database as it was
//! when it was opened, so a write costs only a check that its database is still the open one.

use std::ops::{Add, Sub};

use super::Keyspace;
use super::layout::Index;

/// What some databases hold. A difference of two may wrap around, and is right once it is added.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Counts {
    keys: usize,
    expiring_keys: usize,
    table_bytes: usize,
}

impl Counts {
    #[inline(always)]
    fn combine(self, other: Self, operation: impl Fn(usize, usize) -> usize) -> Self {
        Self {
            keys: operation(self.keys, other.keys),
            expiring_keys: operation(self.expiring_keys, other.expiring_keys),
            table_bytes: operation(self.table_bytes, other.table_bytes),
        }
    }

    fn keys_among(self, among: Among) -> usize {
        match among {
            Among::AllKeys => self.keys,
            Among::ExpiringKeys => self.expiring_keys,
        }
    }
}

impl Add for Counts {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.combine(other, usize::wrapping_add)
    }
}

impl Sub for Counts {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.combine(other, usize::wrapping_sub)
    }
}

/// The keys by which databases are weighted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Among {
    /// Every key counts.
    AllKeys,
    /// Only the keys that have an expire time count.
    ExpiringKeys,
}

pub(super) struct Census {
    open: usize,
    /// The open database, as the sums have it.
    open_counts: Counts,
    total: Counts,
    /// A Fenwick tree. Node `n`, from 1, sums as many databases below `n` as its lowest bit says.
    sums: Vec<Counts>,
}

impl Census {
    /// The census of so many databases, none of which has a table yet.
    pub(super) fn new(databases: usize) -> Self {
        Self {
            open: 0,
            open_counts: Counts::default(),
            total: Counts::default(),
            sums: vec![Counts::default(); databases + 1],
        }
    }

    fn add(&mut self, database: usize, change: Counts) {
        if change == Counts::default() {
            return;
        }
        self.total = self.total + change;

        let mut node = database + 1;
        while let Some(sum) = self.sums.get_mut(node) {
            *sum = *sum + change;
            node += 1 << node.trailing_zeros();
        }
    }

    /// The database that has the key of a rank, when the keys of all are counted in turn.
    fn database_at(&self, among: Among, mut rank: usize) -> usize {
        let mut database = 0;
        for bit in (0..=self.sums.len().ilog2()).rev() {
            let node = database + (1 << bit);
            if let Some(sum) = self.sums.get(node)
                && sum.keys_among(among) <= rank
            {
                rank -= sum.keys_among(among);
                database = node;
            }
        }
        database
    }
}

impl Keyspace {
    /// Must come before any change to the tables of a database.
    #[inline(always)]
    pub(super) fn open(&mut self, database: usize) {
        if self.census.open != database {
            self.reopen(database);
        }
    }

    /// Brings the sums up to date, and opens a database.
    #[inline(never)]
    fn reopen(&mut self, database: usize) {
        let change = self.counts(self.census.open) - self.census.open_counts;
        self.census.add(self.census.open, change);

        self.census.open = database;
        self.census.open_counts = self.counts(database);
    }

    #[inline]
    fn counts(&self, number: usize) -> Counts {
        let database = &self.databases[number];
        let (key_bytes, index_bytes) = database.footprints();
        Counts {
            keys: database.keys().len(),
            expiring_keys: database.index(Index::Expiring).len(),
            table_bytes: key_bytes + index_bytes,
        }
    }

    #[inline]
    fn total(&self) -> Counts {
        self.census.total + self.counts(self.census.open) - self.census.open_counts
    }

    /// The bytes of the tables of all databases.
    #[inline]
    pub(super) fn table_bytes(&self) -> usize {
        self.total().table_bytes
    }

    /// How many keys all databases have together.
    pub fn total_len(&self) -> usize {
        self.total().keys
    }

    /// Exchanges the contents of two databases.
    pub fn swap(&mut self, one: usize, other: usize) {
        self.reopen(other);
        let gain_of_one = self.counts(other) - self.counts(one);
        self.databases.swap(one, other);
        self.census.add(one, gain_of_one);
    }

    /// A database at random, each in proportion to its keys, unless there are none.
    pub fn random_database(&mut self, among: Among, rng: &mut fastrand::Rng) -> Option<usize> {
        let open = self.census.open;
        let total = self.total().keys_among(among);
        if total == 0 {
            return None;
        }
        if total == self.counts(open).keys_among(among) {
            return Some(open);
        }

        self.reopen(open);
        let rank = rng.u64(..total as u64) as usize;
        Some(self.census.database_at(among, rank))
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::value::Kind;

    const DATABASES: usize = 11;

    fn change_at_random(keyspace: &mut Keyspace, rng: &mut Rng) {
        let database = rng.usize(..DATABASES);
        let other = rng.usize(..DATABASES);
        let key = [rng.u8(..50)];

        match (keyspace.find(database, &key), rng.u8(..20)) {
            (_, 0) => keyspace.flush(database),
            (_, 1) => keyspace.swap(database, other),
            (Err(vacancy), _) => drop(keyspace.create(vacancy, Kind::String, 0)),
            (Ok(place), 2..8) => keyspace.remove(place),
            (Ok(place), 8..14) => keyspace.edit(place).set_deadline(Some(1)),
            (Ok(place), _) => {
                if let Err(vacancy) = keyspace.find(other, &key) {
                    keyspace.rename(place, vacancy);
                }
            }
        }
    }

    #[test]
    fn the_sums_are_those_of_a_look_at_each_database() {
        let mut rng = Rng::with_seed(1);
        let mut keyspace = Keyspace::new(DATABASES, 1);

        for _ in 0..300 {
            for _ in 0..rng.usize(1..20) {
                change_at_random(&mut keyspace, &mut rng);
            }

            let each = Vec::from_iter((0..=DATABASES).map(|number| keyspace.counts(number)));
            let total = each.iter().copied().fold(Counts::default(), Counts::add);
            assert_eq!(keyspace.total(), total);

            keyspace.reopen(0);
            for among in [Among::AllKeys, Among::ExpiringKeys] {
                let mut rank = 0;
                for (database, counts) in each.iter().enumerate() {
                    for _ in 0..counts.keys_among(among) {
                        assert_eq!(keyspace.census.database_at(among, rank), database);
                        rank += 1;
                    }
                }
            }
        }
    }
}
