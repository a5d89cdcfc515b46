//! A seed's Poisson numbers must never change. Every form of the draw is held against its plain definition.

use std::f64::consts::TAU;

use crate::math::{exp, log, log1p, poisson, poisson_block, random, uniform};

fn plain(mean: f64, key: u64) -> i64 {
    match mean {
        9e18.. => i64::MAX,
        10.0.. => by_rejection(mean, key),
        _ if mean > 0.0 => by_inversion(mean, key),
        _ => 0,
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
    for attempt in 0..200 {
        let u = uniform(random(key, 2 * attempt)) - 0.5;
        let v = uniform(random(key, 2 * attempt + 1));
        let edge = 0.5 - u.abs();
        let count = ((2.0 * a / edge + b) * u + mean + 0.43).floor();
        if edge >= 0.07 && v <= squeeze {
            return count as i64;
        }
        let is_possible = (0.0..9e18 * 1.01).contains(&count) && (edge >= 0.013 || v <= edge);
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

fn assert_plain(means: &[f64], keys: &[i64]) {
    let mut counts = vec![-7; means.len()];
    poisson_block(means, keys, &mut counts);
    for ((&mean, &key), count) in means.iter().zip(keys).zip(counts) {
        assert_eq!([count, poisson(mean, key as u64)], [plain(mean, key as u64); 2], "mean {mean}, key {key}");
    }
}

#[test]
fn shared_and_mixed_means_give_the_plain_draws() {
    let usual = [1e-3, 0.3, 2.0, 10f64.next_down(), 10.0, 14.5, 200.0, 1e6, 1e17, 9e18f64.next_down()];
    let means = [&usual[..], &[0.0, -1.0, 5e-324, 9e18, f64::INFINITY, f64::NAN]].concat();
    let keys: Vec<i64> = (0..4001).map(|position| random(13, position) as i64).collect();
    for &mean in &means {
        assert_plain(&vec![mean; keys.len()], &keys);
    }
    let mixed: Vec<f64> = keys.iter().map(|&key| means[key as usize % means.len()]).collect();
    let spread: Vec<f64> = keys.iter().map(|&key| 40.0 * uniform(!key as u64).powi(2)).collect();
    for len in [0, 1, 5, 6, 31, 33, 256, 257, keys.len()] {
        assert_plain(&mixed[..len], &keys[..len]);
        assert_plain(&spread[..len], &keys[..len]);
    }
}

#[test]
fn the_largest_uniform_number_gives_the_plain_draw() {
    // The mixing function of SplitMix64, undone step by step.
    let unshift = |z: u64, by: u32| z ^ z >> by ^ z >> (2 * by);
    let key = unshift(u64::MAX, 31).wrapping_mul(0x3196_42b2_d24d_8ec3);
    let key = unshift(unshift(key, 27).wrapping_mul(0x96de_1b17_3f11_9089), 30);
    assert_eq!(random(key, 0), u64::MAX);
    let means: Vec<f64> = (1..200).map(|twentieths| f64::from(twentieths) / 20.0).collect();
    assert_plain(&means, &[key as i64; 199]);
    for mean in means {
        assert_plain(&[mean; 8], &[key as i64; 8]);
    }
}
