//! How long a command's calls have taken, to within a hundredth.
//!
//! The buckets are those of an HDR histogram of two digits. The crate of that name takes 60
//! instructions for each call, which is a thirtieth of a `GET`.

/// A time's bucket is chosen by its highest bit, and by this many bits after that.
const PRECISION_BITS: u32 = 7;
/// A call that takes longer than this counts as if it had taken this.
const MAX_NANOS: u64 = 1_000_000_000;
/// How many buckets a search for a percentile passes over in one step.
const BLOCK_BUCKETS: usize = 64;

#[derive(Clone, Default)]
pub(crate) struct Histogram {
    /// The calls in each bucket, up to the highest bucket that has any.
    counts: Vec<u64>,
}

#[inline]
fn bucket_of(nanos: u64) -> usize {
    // The low bits that are dropped. A short time loses none, and is its own bucket.
    let shift = (nanos | 1 << PRECISION_BITS).ilog2() - PRECISION_BITS;
    ((shift as usize) << PRECISION_BITS) + (nanos >> shift) as usize
}

/// The most nanoseconds that fall in a bucket.
fn highest_in(bucket: usize) -> u64 {
    let shift = (bucket >> PRECISION_BITS).saturating_sub(1);
    let leading_bits = bucket - (shift << PRECISION_BITS);
    (((leading_bits + 1) << shift) - 1) as u64
}

impl Histogram {
    #[inline(always)]
    pub(crate) fn record(&mut self, nanos: u64) {
        let bucket = bucket_of(nanos.min(MAX_NANOS));
        if bucket >= self.counts.len() {
            self.counts.resize(bucket + 1, 0);
        }
        self.counts[bucket] += 1;
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.counts.is_empty()
    }

    /// How many calls have been recorded.
    pub(crate) fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// How many calls took less than `nanos`, which must be a power of two.
    pub(crate) fn count_below(&self, nanos: u64) -> u64 {
        self.counts.iter().take(bucket_of(nanos)).sum()
    }

    /// The nanoseconds within which each of some percentages of the calls ended.
    pub(crate) fn percentiles(&self, percents: &[f64]) -> Vec<u64> {
        // Most buckets are empty, and are passed over with their block.
        let blocks = self.counts.chunks(BLOCK_BUCKETS);
        let sums: Vec<u64> = blocks.map(|block| block.iter().sum()).collect();
        let total: u64 = sums.iter().sum();

        let percentile = |percent: &f64| {
            let rank = (percent * total as f64 / 100.0).ceil().max(1.0) as u64;
            let (block, rank_in_block) = locate(&sums, rank);

            let first = (block * BLOCK_BUCKETS).min(self.counts.len());
            let (bucket, _) = locate(&self.counts[first..], rank_in_block);
            highest_in(first + bucket)
        };
        percents.iter().map(percentile).collect()
    }
}

/// Which of some counts has the call of a rank, and the rank of the call within that count.
fn locate(counts: &[u64], mut rank: u64) -> (usize, u64) {
    for (index, &count) in counts.iter().enumerate() {
        if rank <= count {
            return (index, rank);
        }
        rank -= count;
    }
    (counts.len(), rank)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_sorted_list() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut histogram = Histogram::default();
        let mut times = Vec::new();
        for _ in 0..1_000 {
            let nanos = rng.u64(..MAX_NANOS) >> rng.u32(..30);
            histogram.record(nanos);
            times.push(nanos);
        }
        times.sort_unstable();

        for percent in 0..=100 {
            let exact = times[(percent * 10).max(1) - 1];
            let estimate = histogram.percentiles(&[percent as f64])[0];
            assert!((exact..=exact + exact / 100).contains(&estimate));
        }

        for power in 0..32 {
            let limit = 1 << power;
            let exact = times.partition_point(|&nanos| nanos < limit);
            assert_eq!(histogram.count_below(limit), exact as u64);
        }
    }
}
