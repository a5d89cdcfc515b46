// Sharing a part's elements among threads. This is the only file that OpenMP matters to.
#include <string.h>

#include <exception>

#include "simulation.hpp"

#if defined(_OPENMP)
#include <omp.h>
#endif

namespace saltate {
namespace {

// A thread's share must be worth this many additions to repay waking it and waiting for it.
constexpr int64_t min_share = 400'000;

// The elements of one thread.
struct Share {
    int64_t begin, end, found;
    std::exception_ptr error;
};

// Calls `work` for each share, in parallel. A thread has the same elements in every step, so they stay in its cache.
template <class Work> const std::vector<Share>& share_out(int64_t size, int64_t count, Work work) {
    static std::vector<Share> shares;
    shares.resize(count);
    if (count > simulation.threads_used) simulation.threads_used = static_cast<int>(count);
    const int64_t each = (size + count * block - 1) / (count * block) * block;
#if defined(_OPENMP)
#pragma omp parallel for schedule(static, 1) num_threads(simulation.threads)
#endif
    for (int64_t at = 0; at < count; ++at) {
        Share& share = shares[at];
        share = {at * each, (at + 1) * each < size ? (at + 1) * each : size, 0, nullptr};
        try {
            if (share.begin < share.end) work(share);
        } catch (...) {
            share.error = std::current_exception();
        }
    }
    for (const Share& share : shares) {
        if (share.error) std::rethrow_exception(share.error);
    }
    return shares;
}

}  // namespace

int usable_threads([[maybe_unused]] int wanted) {
#if defined(_OPENMP)
    const int cores = omp_get_num_procs();
    return wanted == 0 || wanted > cores ? cores : wanted;
#else
    return 1;
#endif
}

int64_t count_shares(double elements, Cost cost) {
    if (simulation.threads == 1) return 1;
    const double worthwhile = elements * to_float(cost.additions) / min_share;
    return worthwhile < 2 ? 1 : to_integer(min(worthwhile, simulation.threads));
}

void run_shares(Span span, int64_t count, const std::function<void(Span)>& work) {
    const auto work_on = [&](Share& share) { work({span.begin + share.begin, span.begin + share.end}); };
    share_out(span.end - span.begin, count, work_on);
}

void run_span(Span span, RangeKernel kernel, Tick tick, Cost cost) {
    if (const int64_t count = count_shares(to_float(span.end - span.begin), cost); count > 1) {
        run_shares(span, count, [&](Span share) { kernel(share.begin, share.end, tick); });
    } else if (span.begin < span.end) {
        kernel(span.begin, span.end, tick);
    }
}

void run_all(Part* part, RangeKernel kernel, Tick tick, Cost cost) { run_span({0, part->size}, kernel, tick, cost); }

int64_t select_all(const Part& part, RangeSelector kernel, Tick tick, Cost cost, uint32_t* selected) {
    const int64_t count = count_shares(to_float(part.size), cost);
    if (count == 1) return part.size > 0 ? kernel(0, part.size, tick, selected) : 0;
    const auto select = [&](Share& share) {
        share.found = kernel(share.begin, share.end, tick, selected + share.begin);
    };
    int64_t found = 0;
    for (const Share& share : share_out(part.size, count, select)) {
        if (share.found > 0) memmove(selected + found, selected + share.begin, share.found * sizeof *selected);
        found += share.found;
    }
    return found;
}

}  // namespace saltate
