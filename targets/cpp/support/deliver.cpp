// Carrying spikes to synapses.
//
// The synapses that share a source and a delay are a bundle, and a spike is queued once for each of its bundles.
#include <stdio.h>

#include <algorithm>
#include <numeric>

#include "simulation.hpp"

namespace saltate {
namespace {

// The most steps that the queue spans. A spike with a longer delay goes round it more than once.
constexpr int64_t longest_queue = 1 << 14;

// A bundle that a spike is on its way to.
struct Arrival {
    int64_t step;
    uint32_t bundle;
};

int64_t steps_of(double delay) { return to_integer(min(delay / simulation.dt + 0.5, 0x1p62)); }

// Sorts numbers that are less than `end`. A long list goes by its digits, which takes no branch that could be missed.
void sort(Buffer<uint32_t>& numbers, uint64_t end, Buffer<uint32_t>& scratch) {
    constexpr size_t shortest_by_digits = 64;
    constexpr int digit_bits = 8, base = 1 << digit_bits;
    const size_t count = numbers.size();
    if (count < shortest_by_digits) return std::sort(numbers.begin(), numbers.end());
    scratch.resize(count);
    uint32_t *from = numbers.begin(), *to = scratch.begin();
    for (int shift = 0; (end - 1) >> shift != 0; shift += digit_bits) {
        uint32_t places[base + 1] = {};
        for (size_t at = 0; at < count; ++at) ++places[(from[at] >> shift) % base + 1];
        std::partial_sum(places, places + base, places);
        for (size_t at = 0; at < count; ++at) to[places[(from[at] >> shift) % base]++] = from[at];
        std::swap(from, to);
    }
    if (from != numbers.begin()) std::copy(from, from + count, to);
}

}  // namespace

struct Delivery {
    explicit Delivery(const Part& part) : part(part) {}

    const Part& part;
    // If all synapses have this delay, `bundles` is empty, and the rows of the sources serve in its place.
    int64_t common_delay = 0;
    Rows bundles{part};
    Buffer<int64_t> bundle_delays{part};
    // For each source, its first bundle.
    Buffer<uint32_t> first_bundles{part};
    // The arrivals, at their step modulo its length, which is a power of two. It is empty if there are no delays.
    std::vector<Buffer<Arrival>> queue;

    Rows by_target{part};
    // What is due in this step.
    Buffer<uint32_t> due_bundles{part}, due_synapses{part};

    bool is_bundled() const { return !first_bundles.empty(); }

    void bundle(const double* delays) {
        const Rows& rows = part.by_source;
        std::vector<std::pair<int64_t, uint32_t>> row;
        bundles.order.reserve(part.size);
        for (int64_t source = 0; source < part.source->size; ++source) {
            first_bundles.push_back(static_cast<uint32_t>(bundle_delays.size()));
            row.clear();
            for (uint32_t at = rows.starts[source]; at < rows.starts[source + 1]; ++at) {
                row.emplace_back(steps_of(delays[rows.synapse(at)]), rows.synapse(at));
            }
            std::sort(row.begin(), row.end());
            for (size_t at = 0; at < row.size(); ++at) {
                if (at == 0 || row[at].first != row[at - 1].first) {
                    bundles.starts.push_back(static_cast<uint32_t>(bundles.order.size()));
                    bundle_delays.push_back(row[at].first);
                }
                bundles.order.push_back(row[at].second);
            }
        }
        first_bundles.push_back(static_cast<uint32_t>(bundle_delays.size()));
        bundles.starts.push_back(static_cast<uint32_t>(part.size));
    }

    void enqueue(uint32_t bundle, int64_t now, int64_t delay) {
        if (delay < simulation.steps - now) queue[(now + delay) & (queue.size() - 1)].push_back({now + delay, bundle});
    }

    // Queues the spikes of this step, and gives the bundles that are due in it, in ascending order.
    const Buffer<uint32_t>& advance(int64_t now) {
        const Buffer<uint32_t>& spikes = part.source->spikes;
        if (queue.empty()) return spikes;
        for (const uint32_t source : spikes) {
            if (!is_bundled()) {
                enqueue(source, now, common_delay);
                continue;
            }
            for (uint32_t bundle = first_bundles[source]; bundle < first_bundles[source + 1]; ++bundle) {
                enqueue(bundle, now, bundle_delays[bundle]);
            }
        }
        Buffer<Arrival>& arrivals = queue[now & (queue.size() - 1)];
        size_t later = 0;
        due_bundles.resize(0);
        for (const Arrival arrival : arrivals) {
            if (arrival.step == now) {
                due_bundles.push_back(arrival.bundle);
            } else {
                arrivals[later++] = arrival;
            }
        }
        arrivals.resize(later);
        if (is_bundled()) sort(due_bundles, bundle_delays.size(), scratch);
        return due_bundles;
    }

    // Runs a kernel on the synapses of some rows: row by row, or merged into ascending order.
    void run(const Rows& rows, const Buffer<uint32_t>& due, ListKernel kernel, Clock clock, bool merges) {
        due_synapses.resize(0);
        run_starts.clear();
        for (size_t next = 0; next < due.size(); ++next) {
            // Rows are often short and far apart. Where one starts must be fetched before what it holds can be.
            prefetch(due.begin(), next + 2 * look_ahead, due.size(), rows.starts.begin());
            if (next + look_ahead < due.size() && !rows.order.empty()) {
                __builtin_prefetch(rows.order.begin() + rows.starts[due[next + look_ahead]]);
            }
            const uint32_t first = rows.starts[due[next]], count = rows.starts[due[next] + 1] - first;
            if (count == 0) continue;
            uint32_t* const room = due_synapses.room_for(count);
            for (uint32_t at = 0; at < count; ++at) room[at] = rows.synapse(first + at);
            if (due_synapses.empty() || room[0] < room[-1]) run_starts.push_back(due_synapses.size());
            due_synapses.resize(due_synapses.size() + count);
        }
        if (due_synapses.empty()) return;
        if (merges) merge_runs();
        kernel(due_synapses.begin(), due_synapses.size(), clock);
    }

private:
    // Where each ascending run of `due_synapses` begins.
    std::vector<size_t> run_starts;
    Buffer<uint32_t> scratch{part};

    // Merges neighbouring runs until one is left. Runs that do not overlap cost nothing but the search.
    void merge_runs() {
        uint32_t* const all = due_synapses.begin();
        while (run_starts.size() > 1) {
            size_t kept = 0;
            for (size_t at = 0; at < run_starts.size(); at += 2) {
                if (at + 1 < run_starts.size()) {
                    const size_t end = at + 2 < run_starts.size() ? run_starts[at + 2] : due_synapses.size();
                    merge(all + run_starts[at], all + run_starts[at + 1], all + end);
                }
                run_starts[kept++] = run_starts[at];
            }
            run_starts.resize(kept);
        }
    }

    void merge(uint32_t* first, uint32_t* middle, const uint32_t* end) {
        uint32_t* out = std::upper_bound(first, middle, *middle);
        scratch.resize(middle - out);
        std::copy(out, middle, scratch.begin());
        const uint32_t *left = scratch.begin(), *right = middle;
        while (left != scratch.end() && right != end) {
            const bool takes_right = *right < *left;
            *out++ = takes_right ? *right : *left;
            right += takes_right;
            left += !takes_right;
        }
        std::copy(left, static_cast<const uint32_t*>(scratch.end()), out);
    }
};

static Delivery& delivery_of(Part& synapses) {
    if (!synapses.delivery) synapses.delivery = std::make_shared<Delivery>(synapses);
    return *synapses.delivery;
}

void set_delays(Part* synapses, const double* delays, int64_t count) {
    int64_t shortest = INT64_MAX, longest = 0;
    for (int64_t at = 0; at < count; ++at) {
        if (!(delays[at] >= 0 && delays[at] < infinity)) {
            char seconds[32];
            snprintf(seconds, sizeof seconds, "%g", delays[at]);
            throw Failure{"a delay must be finite and not negative, but synapse " + std::to_string(at) + " of `" +
                              synapses->name + "` has one of " + seconds + " s",
                          report_of("delay", member("part", synapses->number) + ", " + member("synapse", at) + ", " +
                                                 member("seconds", to_bits(delays[at])))};
        }
        shortest = std::min(shortest, steps_of(delays[at]));
        longest = std::max(longest, steps_of(delays[at]));
    }
    if (longest == 0) return;
    Delivery& delivery = delivery_of(*synapses);
    delivery.common_delay = longest;
    if (shortest != longest) delivery.bundle(delays);
    int64_t length = 1;
    while (length <= longest && length < longest_queue) length *= 2;
    for (int64_t slot = 0; slot < length; ++slot) delivery.queue.emplace_back(*synapses);
}

void listen_to_targets(Part* synapses) {
    delivery_of(*synapses).by_target.sort_by(synapses->targets.begin(), synapses->size, synapses->target->size);
}

void deliver_from_sources(Part* synapses, RangeKernel kernel, Clock clock) {
    const Buffer<uint32_t>& starts = synapses->by_source.starts;
    for (const uint32_t source : delivery_of(*synapses).advance(clock.step)) {
        if (starts[source] < starts[source + 1]) kernel(starts[source], starts[source + 1], clock);
    }
}

void deliver_from_sources(Part* synapses, ListKernel kernel, Clock clock) {
    Delivery& delivery = delivery_of(*synapses);
    const Rows& rows = delivery.is_bundled() ? delivery.bundles : synapses->by_source;
    delivery.run(rows, delivery.advance(clock.step), kernel, clock, true);
}

void deliver_from_targets(Part* synapses, ListKernel kernel, Clock clock, Order order) {
    Delivery& delivery = delivery_of(*synapses);
    delivery.run(delivery.by_target, synapses->target->spikes, kernel, clock, order == Order::overall);
}

}  // namespace saltate
