//! Poisson numbers: by inversion for a small mean, and by rejection for a large one.
//!
//! A draw takes a number of rounds that is not known beforehand. The arithmetic of one round is a [`PoissonPart`],
//! which has no branches, and is the same text for all targets. The loops around it come in three forms that give the
//! same draws: [`poisson`] for one element, [`poisson_block`](super::poisson_block) for many, and [`inline_poisson`]
//! for a small constant mean.

use std::borrow::Cow;
use std::f64::consts::TAU;

use super::logarithm::{log, log1p};
use super::real::Real;
use super::{Math1, Math2, Rare, exp, random, uniform};
use crate::{Binary, Builder, Comparison, Kernel, Op, Scalar, Value};

/// From this mean on, rejection is valid, and faster than inversion.
pub const MIN_FOR_REJECTION: f64 = 10.0;
/// From this mean on, a draw might not fit an integer.
pub const TOO_LARGE: f64 = 9e18;
/// At least three attempts in four succeed, so this bound is never met in practice.
pub const MAX_ATTEMPTS: u64 = 200;
/// What a part gives for a candidate that it does not accept.
const REJECTED: f64 = -1.0;
/// Inline code leaves this share of the draws to the scalar routine. One more comparison would cost more than it saves.
const INLINE_TAIL: f64 = 2e-4;

/// The arithmetic of one round of a draw: a float from three floats, of which the first is the mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PoissonPart {
    /// From the probability of `count - 1` and from `count`, the probability of `count`.
    Probability,
    /// From two uniform numbers, their candidate if the quick test accepts it, and otherwise -1.
    Squeeze,
    /// The same with the full test, for candidates that the quick one has not accepted.
    Test,
}

impl PoissonPart {
    /// Every part.
    pub const ALL: [Self; 3] = [Self::Probability, Self::Squeeze, Self::Test];

    #[inline(always)]
    pub(super) fn apply<R: Real>(self, mean: R, a: R, b: R) -> R {
        match self {
            Self::Probability => a * mean / b,
            Self::Squeeze => squeeze(mean, a, b),
            Self::Test => test(mean, a, b),
        }
    }

    /// What it gives for the two uniform numbers of an attempt.
    #[inline(always)]
    pub(super) fn attempt(self, mean: f64, key: u64, attempt: u64) -> f64 {
        self.apply(mean, uniform(random(key, 2 * attempt)), uniform(random(key, 2 * attempt + 1)))
    }
}

/// A Poisson number, from the stream with this key. It is 0 unless the mean is positive.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
pub fn poisson(mean: f64, key: u64) -> i64 {
    if mean >= TOO_LARGE {
        i64::MAX
    } else if mean >= MIN_FOR_REJECTION {
        by_rejection(mean, key)
    } else if mean > 0.0 {
        let u = uniform(random(key, 0));
        cumulative(mean).take_while(|&total| total <= u).count() as i64
    } else {
        0
    }
}

/// The cumulative probabilities of 0, 1, 2 and so on, until rounding stops their growth just short of 1.
///
/// A draw by inversion is the number of them that do not exceed a uniform number.
#[inline(always)]
pub fn cumulative(mean: f64) -> impl Iterator<Item = f64> {
    let (mut count, mut probability, mut total) = (0.0, exp(-mean), 0.0);
    std::iter::from_fn(move || {
        let before = total;
        total += probability;
        count += 1.0;
        probability = PoissonPart::Probability.apply(mean, probability, count);
        (total != before).then_some(total)
    })
}

#[inline(always)]
fn by_rejection(mean: f64, key: u64) -> i64 {
    for attempt in 0..MAX_ATTEMPTS {
        for part in [PoissonPart::Squeeze, PoissonPart::Test] {
            let count = part.attempt(mean, key, attempt);
            if count >= 0.0 {
                return count as i64;
            }
        }
    }
    mean as i64
}

/// A candidate of transformed rejection: algorithm PTRS of Hörmann (1993), whose letters these are.
struct Candidate<R> {
    a: R,
    b: R,
    /// How far the uniform number is from the nearer end of its range.
    edge: R,
    count: R,
}

impl<R: Real> Candidate<R> {
    #[inline(always)]
    fn new(mean: R, uniform: R) -> Self {
        let b = mean.root() * 2.53 + 0.931;
        let (a, u) = (b * 0.02483 - 0.059, uniform - 0.5);
        let edge = mean.constant(0.5) - u.magnitude();
        Self { a, b, edge, count: ((a * 2.0 / edge + b) * u + mean + 0.43).round_down() }
    }
}

#[inline(always)]
fn squeeze<R: Real>(mean: R, u: R, v: R) -> R {
    let Candidate { b, edge, count, .. } = Candidate::new(mean, u);
    let bound = mean.constant(0.9277) - mean.constant(3.6224) / (b - 2.0);
    count.unless(edge.below(0.07) | bound.below(v), REJECTED)
}

#[inline(always)]
fn test<R: Real>(mean: R, u: R, v: R) -> R {
    let Candidate { a, b, edge, count } = Candidate::new(mean, u);
    let inverse_alpha = mean.constant(1.1328) / (b - 3.4) + 1.1239;
    let (height, bound) = (log(v * inverse_alpha / (a / (edge * edge) + b)), log_probability(mean, count));
    let is_possible = count.above(REJECTED) & count.below(TOO_LARGE * 1.01);
    let accepted = mean.constant(REJECTED).unless(is_possible & (height.below(bound) | height.equals(bound)), count);
    accepted.unless(edge.below(0.013) & edge.below(v), REJECTED)
}

/// From the factorial below 16, and above by Stirling's series, arranged so that nothing of the size of the mean cancels.
#[inline(always)]
fn log_probability<R: Real>(mean: R, count: R) -> R {
    let constant = |value: f64| mean.constant(value);
    let mut factorial = constant(1.0);
    let mut exact = 1.0;
    for factor in 2..16 {
        exact *= f64::from(factor);
        factorial = constant(exact).unless(count.below(f64::from(factor)), factorial);
    }
    // The two forms share one logarithm.
    let is_small = count.below(16.0);
    let last_log = log((count * TAU).unless(is_small, factorial));

    let (excess, z) = (count - mean, constant(1.0) / (count * count));
    let tail = constant(1.0 / 360.0) - z * (constant(1.0 / 1260.0) - z / constant(1680.0));
    let series = (constant(1.0 / 12.0) - z * tail) / count;
    let large = excess - count * log1p(excess / mean) - last_log * 0.5 - series;
    large.unless(is_small, count * log(mean) - mean - last_log)
}

/// The mean of a Poisson draw, if it is a constant for which [`inline_poisson`] writes code.
pub fn inlined_poisson_mean(kernel: &Kernel, op: Op) -> Option<f64> {
    let Op::Rare { function: Rare::Poisson, arguments: [mean, _], .. } = op else { return None };
    match kernel.inst(mean).op {
        Op::Constant(Scalar::Float(mean)) if mean > 0.0 && mean < MIN_FOR_REJECTION => Some(mean),
        _ => None,
    }
}

/// A kernel that gives the same draws, and compares a uniform number with constants wherever the mean is small and
/// constant. Such a draw still calls [`Rare::Poisson`], but only in the far tail.
pub fn inline_poisson(kernel: &Kernel) -> Cow<'_, Kernel> {
    if kernel.insts.iter().all(|inst| inlined_poisson_mean(kernel, inst.op).is_none()) {
        return Cow::Borrowed(kernel);
    }
    Cow::Owned(Builder::rebuild(kernel, |builder, value, op| {
        let mean = inlined_poisson_mean(kernel, kernel.inst(value).op)?;
        let Op::Rare { guard, arguments: [_, key], .. } = op else { return None };
        Some(by_comparisons(builder, guard, mean, key))
    }))
}

fn by_comparisons(builder: &mut Builder, guard: Value, mean: f64, key: Value) -> Value {
    let zero = builder.constant(0);
    let bits = builder.math2(Math2::Random, key, zero);
    let u = builder.math1(Math1::Uniform, bits);
    let (mut count, mut is_beyond) = (zero, guard);
    for (index, total) in cumulative(mean).enumerate() {
        let (threshold, next) = (builder.constant(total), builder.constant(index as i64 + 1));
        is_beyond = builder.compare(Comparison::LessOrEqual, threshold, u);
        if 1.0 - total < INLINE_TAIL {
            break;
        }
        count = builder.select(is_beyond, next, count);
    }
    let (is_beyond, mean) = (builder.binary(Binary::And, guard, is_beyond), builder.constant(mean));
    let tail = builder.push(Op::Rare { function: Rare::Poisson, guard: is_beyond, arguments: [mean, key] });
    let count = builder.select(is_beyond, tail, count);
    builder.select(guard, count, zero)
}
