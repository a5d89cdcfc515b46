//! Poisson numbers for many elements at once, in loops that the Rust compiler vectorises.

use super::poisson::{MAX_ATTEMPTS, MIN_FOR_REJECTION, PoissonPart, TOO_LARGE, cumulative, poisson};
use super::{exp, random, uniform};

/// Inversion takes as many rounds as the largest draw among so many elements. They are enough to hide the divider's
/// latency.
const GROUP: usize = 32;
/// So many elements share the lists of those whose candidates are not yet accepted.
const BATCH: usize = 256;
/// The widest vector.
const LANES: usize = 8;
/// Fewer elements than this are drawn one by one.
const MIN_FOR_VECTORS: usize = 6;

/// Sets each count to [`poisson`] of its mean and its key. The three slices have one length.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+fma", "x86_64+avx2+fma"))]
pub fn poisson_block(means: &[f64], keys: &[i64], counts: &mut [i64]) {
    for ((means, keys), counts) in means.chunks(BATCH).zip(keys.chunks(BATCH)).zip(counts.chunks_mut(BATCH)) {
        if means.len() < MIN_FOR_VECTORS {
            for ((&mean, &key), count) in means.iter().zip(keys).zip(counts) {
                *count = poisson(mean, key as u64);
            }
            continue;
        }
        // Without an early exit, this loop vectorises.
        let (mut any_small, mut any_large, mut any_other) = (false, false, false);
        for &mean in means {
            any_small |= is_small(mean);
            any_large |= mean >= MIN_FOR_REJECTION;
            any_other |= mean != means[0];
        }
        counts.fill(0);
        if any_small && any_other {
            for ((means, keys), counts) in means.chunks(GROUP).zip(keys.chunks(GROUP)).zip(counts.chunks_mut(GROUP)) {
                invert_each(means, keys, counts);
            }
        } else if any_small {
            invert_shared(means[0], keys, counts);
        }
        if any_large {
            reject(means, keys, counts);
        }
    }
}

#[inline(always)]
fn is_small(mean: f64) -> bool {
    (mean > 0.0) & (mean < MIN_FOR_REJECTION)
}

/// Inversion for one mean, whose cumulative probabilities all elements share. The counts start at 0.
#[inline(always)]
fn invert_shared(mean: f64, keys: &[i64], counts: &mut [i64]) {
    // The bits of floats that are not negative have the order of the floats, and their maximum vectorises.
    let (mut uniforms, mut largest) = ([0; BATCH], 0);
    for (u, &key) in uniforms.iter_mut().zip(keys) {
        *u = uniform(random(key as u64, 0)).to_bits() as i64;
        largest = largest.max(*u);
    }
    for total in cumulative(mean) {
        let total = total.to_bits() as i64;
        if total > largest {
            break;
        }
        for (count, &u) in counts.iter_mut().zip(&uniforms) {
            *count += i64::from(total <= u);
        }
    }
}

/// Inversion for a group, whose elements step through [`cumulative`] together. Those without a small mean give 0.
#[inline(always)]
fn invert_each(given: &[f64], keys: &[i64], results: &mut [i64]) {
    let (mut means, mut uniforms) = ([0.0; GROUP], [0.0; GROUP]);
    for lane in 0..given.len().min(keys.len()).min(GROUP) {
        means[lane] = if is_small(given[lane]) { given[lane] } else { 0.0 };
        uniforms[lane] = uniform(random(keys[lane] as u64, 0));
    }
    let mut probabilities = [0.0; GROUP];
    for lane in 0..GROUP {
        probabilities[lane] = exp(-means[lane]);
    }
    let (mut totals, mut counts, mut next) = (probabilities, [0; GROUP], 1.0);
    loop {
        let mut unfinished = 0;
        for lane in 0..GROUP {
            counts[lane] += i64::from(totals[lane] <= uniforms[lane]);
            probabilities[lane] = PoissonPart::Probability.apply(means[lane], probabilities[lane], next);
            let total = totals[lane] + probabilities[lane];
            totals[lane] = if total == totals[lane] { f64::INFINITY } else { total };
            unfinished |= i64::from(totals[lane] <= uniforms[lane]);
        }
        if unfinished == 0 {
            break;
        }
        next += 1.0;
    }
    results.copy_from_slice(&counts[..results.len()]);
}

/// The elements that have no draw yet, side by side, so that every lane of a vector has work.
struct Pending {
    len: usize,
    positions: [usize; BATCH],
    means: [f64; BATCH],
    keys: [u64; BATCH],
}

/// Rejection for the elements with a large mean.
#[inline(always)]
fn reject(means: &[f64], keys: &[i64], counts: &mut [i64]) {
    let mut pending = Pending { len: 0, positions: [0; BATCH], means: [MIN_FOR_REJECTION; BATCH], keys: [0; BATCH] };
    for (position, (&mean, &key)) in means.iter().zip(keys).enumerate() {
        if mean >= TOO_LARGE {
            counts[position] = i64::MAX;
        } else if mean >= MIN_FOR_REJECTION {
            pending.set(pending.len, position, mean, key as u64);
            pending.len += 1;
        }
    }
    for attempt in 0..MAX_ATTEMPTS {
        pending.try_part(PoissonPart::Squeeze, attempt, counts);
        pending.try_part(PoissonPart::Test, attempt, counts);
        if pending.len == 0 {
            return;
        }
    }
    for at in 0..pending.len {
        counts[pending.positions[at]] = pending.means[at] as i64;
    }
}

impl Pending {
    #[inline(always)]
    fn set(&mut self, at: usize, position: usize, mean: f64, key: u64) {
        (self.positions[at], self.means[at], self.keys[at]) = (position, mean, key);
    }

    /// Gives their draws to the elements that a part accepts, and keeps the others.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "one bound for all arrays lets the loop vectorise")]
    fn try_part(&mut self, part: PoissonPart, attempt: u64, counts: &mut [i64]) {
        let mut outcomes = [0.0; BATCH];
        // Whole vectors spare the scalar loop over the rest.
        for at in 0..self.len.next_multiple_of(LANES).min(BATCH) {
            outcomes[at] = part.attempt(self.means[at], self.keys[at], attempt);
        }
        // A branch on the outcome could not be predicted, so every element is both written and kept in advance.
        let mut kept = 0;
        for at in 0..self.len {
            counts[self.positions[at]] = outcomes[at] as i64;
            self.set(kept, self.positions[at], self.means[at], self.keys[at]);
            kept += usize::from(outcomes[at] < 0.0);
        }
        self.len = kept;
    }
}
