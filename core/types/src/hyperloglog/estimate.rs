//! Estimating a cardinality from registers.
//!
//! This is the estimator of Otmar Ertl's "New cardinality estimation algorithms for HyperLogLog
//! sketches", whose names for the constant and the two series are kept.

use super::registers::{Histogram, MAX_OBSERVED_VALUE, REGISTER_COUNT};

/// The limit of the bias correction for many registers: 1 / (2 ln 2).
const ALPHA: f64 = std::f64::consts::LOG2_E / 2.0;

pub(super) fn estimate_cardinality(histogram: &Histogram) -> u64 {
    let total = REGISTER_COUNT as f64;
    let untouched = f64::from(histogram[0]);
    let saturated = f64::from(histogram[MAX_OBSERVED_VALUE]);

    // Sum 2^-value over the registers by Horner's rule, with a correction at either extreme.
    let mut sum = total * tau((total - saturated) / total);
    for &count in histogram[1..MAX_OBSERVED_VALUE].iter().rev() {
        sum = (sum + f64::from(count)) * 0.5;
    }
    sum += total * sigma(untouched / total);

    // The estimate is held to 63 bits, to fit in a reply, and in the header beside its flag.
    let estimate = (ALPHA * total * total / sum).round();
    estimate as i64 as u64
}

/// The correction for the share of registers that are still 0.
fn sigma(share: f64) -> f64 {
    let mut sum = share;
    let mut power = share;
    let mut weight = 0.5;

    loop {
        power *= power;
        weight *= 2.0;

        let next_sum = sum + power * weight;
        if next_sum == sum {
            return sum;
        }
        sum = next_sum;
    }
}

/// The correction for saturated registers, given the share of those that are not.
fn tau(share: f64) -> f64 {
    let mut sum = 1.0 - share;
    let mut root = share;
    let mut weight = 1.0;

    loop {
        root = root.sqrt();
        weight *= 0.5;

        let next_sum = sum - (1.0 - root) * (1.0 - root) * weight;
        if next_sum == sum {
            return sum / 3.0;
        }
        sum = next_sum;
    }
}
