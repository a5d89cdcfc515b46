// The loops that draw Poisson numbers. The arithmetic of each round is in `math.hpp`, as on Saltate's other targets.
#pragma once

#include "math.hpp"

namespace saltate {
SALTATE_EXACT_BEGIN

// A smaller mean is drawn by inversion.
constexpr double min_mean_for_rejection = 10.0;
// From this mean on, a draw might not fit an integer.
constexpr double too_large_a_mean = 9e18;
// At least three attempts in four succeed, so this bound is never met in practice.
constexpr int64_t max_poisson_attempts = 200;

// The cumulative probability after `total`, or infinity once rounding has stopped its growth just short of 1.
inline double poisson_accumulate(double total, double probability) {
    return select(total + probability == total, infinity, total + probability);
}

// The candidate of an attempt if the quick test or the full one accepts it, and otherwise -1.
template <bool Quick> inline double poisson_attempt(double mean, int64_t key, int64_t attempt) {
    const double u = uniform(random(key, 2 * attempt)), v = uniform(random(key, 2 * attempt + 1));
    return Quick ? poisson_squeeze(mean, u, v) : poisson_test(mean, u, v);
}

// A Poisson number, from the stream with this key. It is 0 unless the mean is positive.
__attribute__((noinline, flatten, unused)) static int64_t poisson(double mean, int64_t key) {
    if (mean >= too_large_a_mean) return INT64_MAX;
    if (mean >= min_mean_for_rejection) {
        for (int64_t attempt = 0; attempt < max_poisson_attempts; ++attempt) {
            double count = poisson_attempt<true>(mean, key, attempt);
            if (count < 0.0) count = poisson_attempt<false>(mean, key, attempt);
            if (count >= 0.0) return to_integer(count);
        }
        return to_integer(mean);
    }
    if (!(mean > 0.0)) return 0;
    const double u = uniform(random(key, 0));
    int64_t count = 0;
    for (double probability = exp(-mean), total = probability; total <= u;) {
        count += 1;
        probability = poisson_probability(mean, probability, static_cast<double>(count));
        total = poisson_accumulate(total, probability);
    }
    return count;
}

// Inversion for a block, whose elements step through their cumulative probabilities together. The counts start at 0.
inline void poisson_by_inversion(int64_t size, const double* given, const int64_t* keys, int64_t* counts) {
    double means[block], uniforms[block], probabilities[block], totals[block];
    for (int64_t i = 0; i < size; ++i) {
        means[i] = select(both(given[i] > 0.0, given[i] < min_mean_for_rejection), given[i], 0.0);
        uniforms[i] = uniform(random(keys[i], 0));
        totals[i] = probabilities[i] = exp(-means[i]);
    }
    for (int64_t next = 1, unfinished = 1; unfinished; ++next) {
        unfinished = 0;
        for (int64_t i = 0; i < size; ++i) {
            counts[i] += totals[i] <= uniforms[i];
            probabilities[i] = poisson_probability(means[i], probabilities[i], static_cast<double>(next));
            totals[i] = poisson_accumulate(totals[i], probabilities[i]);
            unfinished |= totals[i] <= uniforms[i];
        }
    }
}

// The elements of a block that have no draw yet, side by side, so that every lane of a vector has work.
struct PendingDraws {
    int64_t size = 0, positions[block] = {}, keys[block] = {};
    double means[block] = {};

    void set(int64_t at, int64_t position, double mean, int64_t key) {
        positions[at] = position;
        means[at] = mean;
        keys[at] = key;
    }

    // Gives their draws to the elements that a test accepts, and keeps the others.
    template <bool Quick> void test(int64_t attempt, int64_t* counts) {
        double outcomes[block] = {};
        // Whole vectors spare the scalar loop over the rest.
        const int64_t padded = (size + 7) / 8 * 8;
        for (int64_t i = 0; i < padded; ++i) outcomes[i] = poisson_attempt<Quick>(means[i], keys[i], attempt);
        int64_t kept = 0;
        for (int64_t i = 0; i < size; ++i) {
            counts[positions[i]] = static_cast<int64_t>(outcomes[i]);
            set(kept, positions[i], means[i], keys[i]);
            kept += outcomes[i] < 0.0;
        }
        size = kept;
    }
};

// The same draws for a block of elements.
__attribute__((noinline, flatten, unused)) static void poisson(int64_t size, const double* means, const int64_t* keys,
                                                               int64_t* counts) {
    int64_t small = 0, large = 0;
    for (int64_t i = 0; i < size; ++i) {
        small += both(means[i] > 0.0, means[i] < min_mean_for_rejection);
        large += means[i] >= min_mean_for_rejection;
        counts[i] = 0;
    }
    if (small + large == 0) return;
    if (small + large < 4) {
        for (int64_t i = 0; i < size; ++i) counts[i] = means[i] > 0.0 ? poisson(means[i], keys[i]) : 0;
        return;
    }
    if (small > 0) poisson_by_inversion(size, means, keys, counts);
    if (large == 0) return;

    PendingDraws pending;
    for (int64_t i = 0; i < size; ++i) {
        if (means[i] >= too_large_a_mean) {
            counts[i] = INT64_MAX;
        } else if (means[i] >= min_mean_for_rejection) {
            pending.set(pending.size++, i, means[i], keys[i]);
        }
    }
    for (int64_t attempt = 0; attempt < max_poisson_attempts && pending.size > 0; ++attempt) {
        pending.test<true>(attempt, counts);
        pending.test<false>(attempt, counts);
    }
    for (int64_t i = 0; i < pending.size; ++i) counts[pending.positions[i]] = to_integer(pending.means[i]);
}

SALTATE_EXACT_END
}  // namespace saltate
