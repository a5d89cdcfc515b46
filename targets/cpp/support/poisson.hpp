// Poisson numbers. Saltate's `math/poisson.rs` is the twin of this file: they round alike, operation by operation.
#pragma once

#include "math.hpp"

namespace saltate {
SALTATE_EXACT_BEGIN

// From this mean on, a draw might not fit an integer.
constexpr double too_large_a_mean = 9e18;

inline int64_t poisson_by_inversion(double mean, int64_t key) {
    const double u = uniform(random(key, 0));
    double probability = exp(-mean), total = probability;
    int64_t count = 0;
    while (total <= u) {
        count += 1;
        probability = probability * mean / static_cast<double>(count);
        // Rounding may keep the total just short of 1.
        if (total + probability == total) break;
        total += probability;
    }
    return count;
}

// By Stirling's series, arranged so that nothing of the size of the mean cancels.
inline double poisson_log_probability(double mean, double count) {
    if (count < 16.0) {
        double factorial = 1.0;
        for (double factor = 2.0; factor <= count; factor += 1.0) factorial *= factor;
        return count * log(mean) - mean - log(factorial);
    }
    const double excess = count - mean, z = 1.0 / (count * count);
    const double series = (1.0 / 12.0 - z * (1.0 / 360.0 - z * (1.0 / 1260.0 - z / 1680.0))) / count;
    return excess - count * log1p(excess / mean) - 0.5 * log(6.283185307179586 * count) - series;
}

// Transformed rejection with a squeeze: algorithm PTRS of Hoermann (1993).
inline int64_t poisson_by_rejection(double mean, int64_t key) {
    const double b = 0.931 + 2.53 * sqrt(mean);
    const double a = -0.059 + 0.02483 * b;
    const double inverse_alpha = 1.1239 + 1.1328 / (b - 3.4);
    const double squeeze = 0.9277 - 3.6224 / (b - 2.0);
    for (int64_t attempt = 0; attempt < 200; ++attempt) {
        const double u = uniform(random(key, 2 * attempt)) - 0.5;
        const double v = uniform(random(key, 2 * attempt + 1));
        const double edge = 0.5 - abs(u);
        const double count = floor((2.0 * a / edge + b) * u + mean + 0.43);
        if (edge >= 0.07 && v <= squeeze) return to_integer(count);
        const bool is_possible = count >= 0.0 && count < too_large_a_mean * 1.01 && (edge >= 0.013 || v <= edge);
        if (is_possible && log(v * inverse_alpha / (a / (edge * edge) + b)) <= poisson_log_probability(mean, count)) {
            return to_integer(count);
        }
    }
    return to_integer(mean);
}

// A Poisson number, from the stream with this key. It is 0 unless the mean is positive.
__attribute__((noinline, flatten, unused)) static int64_t poisson(double mean, int64_t key) {
    if (mean >= too_large_a_mean) return INT64_MAX;
    if (mean >= 10.0) return poisson_by_rejection(mean, key);
    return mean > 0.0 ? poisson_by_inversion(mean, key) : 0;
}

SALTATE_EXACT_END
}  // namespace saltate
