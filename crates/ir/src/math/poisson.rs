//! Poisson numbers. The C++ target has a twin of this file: the two must round alike, operation by operation.

use std::f64::consts::TAU;

use super::{exp, log, log1p, random, uniform};

/// From this mean on, rejection is valid, and faster than inversion.
const LEAST_FOR_REJECTION: f64 = 10.0;
/// From this mean on, a draw might not fit an integer.
const TOO_LARGE: f64 = 9e18;
/// At least three attempts in four succeed, so this bound is never met in practice.
const MOST_ATTEMPTS: u64 = 200;

/// A Poisson number, from the stream with this key. It is 0 unless the mean is positive.
pub fn poisson(mean: f64, key: u64) -> i64 {
    if mean >= TOO_LARGE {
        i64::MAX
    } else if mean >= LEAST_FOR_REJECTION {
        by_rejection(mean, key)
    } else if mean > 0.0 {
        by_inversion(mean, key)
    } else {
        0
    }
}

fn by_inversion(mean: f64, key: u64) -> i64 {
    let u = uniform(random(key, 0));
    let mut probability = exp(-mean);
    let (mut count, mut total) = (0, probability);
    while total <= u {
        count += 1;
        probability = probability * mean / count as f64;
        // Rounding may keep the total just short of 1.
        if total + probability == total {
            break;
        }
        total += probability;
    }
    count
}

/// Transformed rejection with a squeeze: algorithm PTRS of Hörmann (1993).
fn by_rejection(mean: f64, key: u64) -> i64 {
    let b = 0.931 + 2.53 * mean.sqrt();
    let a = -0.059 + 0.02483 * b;
    let inverse_alpha = 1.1239 + 1.1328 / (b - 3.4);
    let squeeze = 0.9277 - 3.6224 / (b - 2.0);
    for attempt in 0..MOST_ATTEMPTS {
        let u = uniform(random(key, 2 * attempt)) - 0.5;
        let v = uniform(random(key, 2 * attempt + 1));
        let edge = 0.5 - u.abs();
        let count = ((2.0 * a / edge + b) * u + mean + 0.43).floor();
        if edge >= 0.07 && v <= squeeze {
            return count as i64;
        }
        let is_possible = (0.0..TOO_LARGE * 1.01).contains(&count) && (edge >= 0.013 || v <= edge);
        if is_possible && log(v * inverse_alpha / (a / (edge * edge) + b)) <= log_probability(mean, count) {
            return count as i64;
        }
    }
    mean as i64
}

/// By Stirling's series, arranged so that nothing of the size of the mean cancels.
fn log_probability(mean: f64, count: f64) -> f64 {
    if count < 16.0 {
        let factorial = (2..=count as i64).product::<i64>();
        return count * log(mean) - mean - log(factorial as f64);
    }
    let (excess, z) = (count - mean, 1.0 / (count * count));
    let series = (1.0 / 12.0 - z * (1.0 / 360.0 - z * (1.0 / 1260.0 - z / 1680.0))) / count;
    excess - count * log1p(excess / mean) - 0.5 * log(TAU * count) - series
}
