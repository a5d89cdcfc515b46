// Carrying spikes to synapses.
//
// The synapses that share a cell and a delay are a delay group, and a spike is queued once for each group of its cell.
// A cell whose synapses 0 to 3 have the delays 2, 5, 2 and 5 has the groups {0, 2} and {1, 3}.
#include <stdio.h>

#include <algorithm>
#include <numeric>

#include "simulation.hpp"

namespace saltate {
namespace {

// The most ticks that the queue spans. A spike with a longer delay goes round it more than once.
constexpr int64_t max_queue_length = 1 << 14;

int64_t ticks_of(double delay, double dt) { return to_integer(min(delay / dt + 0.5, 0x1p62)); }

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

// A delay group that a spike is on its way to.
struct QueueEntry {
    int64_t due;
    uint32_t group;
};

struct Pathway {
    Pathway(Label label, const Part& part, const Csr& rows, const Event& event, Order order)
        : label(label), part(part), rows(rows), event(event), order(order) {}

    const Label label;
    const Part& part;
    // The synapses of each cell that can fire.
    const Csr& rows;
    const Event& event;
    const Order order;

    // If all synapses have this delay, there are no delay groups, and the rows serve in their place.
    int64_t common_delay = 0;
    Csr groups{part};
    Buffer<int64_t> group_delays{part};
    // For each cell, its first group.
    Buffer<uint32_t> first_groups{part};
    // The spikes in flight, at their tick modulo its length, which is a power of two. Without delays it is empty.
    std::vector<Buffer<QueueEntry>> queue;
    // The run is over by this tick, so later spikes need not be queued.
    int64_t last_tick = 0;

    // What is due at this tick.
    Buffer<uint32_t> due_groups{part}, due_synapses{part};

    bool has_groups() const { return !first_groups.empty(); }

    void group_by_delay(const double* delays, double dt) {
        struct Delayed {
            int64_t delay;
            uint32_t synapse;
        };
        Buffer<Delayed> row(part);
        groups.order.reserve(part.size);
        for (int64_t cell = 0; cell < event.group.size; ++cell) {
            first_groups.push_back(static_cast<uint32_t>(group_delays.size()));
            row.resize(0);
            for (uint32_t at = rows.starts[cell]; at < rows.starts[cell + 1]; ++at) {
                row.push_back({ticks_of(delays[rows.synapse(at)], dt), rows.synapse(at)});
            }
            std::sort(row.begin(), row.end(), [](Delayed a, Delayed b) {
                return a.delay != b.delay ? a.delay < b.delay : a.synapse < b.synapse;
            });
            for (size_t at = 0; at < row.size(); ++at) {
                if (at == 0 || row[at].delay != row[at - 1].delay) {
                    groups.starts.push_back(static_cast<uint32_t>(groups.order.size()));
                    group_delays.push_back(row[at].delay);
                }
                groups.order.push_back(row[at].synapse);
            }
        }
        first_groups.push_back(static_cast<uint32_t>(group_delays.size()));
        groups.starts.push_back(static_cast<uint32_t>(part.size));
    }

    void enqueue(uint32_t group, int64_t now, int64_t delay) {
        if (delay <= last_tick - now) queue[(now + delay) & (queue.size() - 1)].push_back({now + delay, group});
    }

    // Queues the spikes of this tick, and gives the groups that are due at it.
    const Buffer<uint32_t>& advance(int64_t now) {
        if (queue.empty()) return event.fired;
        for (const uint32_t cell : event.fired) {
            if (!has_groups()) {
                enqueue(cell, now, common_delay);
                continue;
            }
            for (uint32_t group = first_groups[cell]; group < first_groups[cell + 1]; ++group) {
                enqueue(group, now, group_delays[group]);
            }
        }
        Buffer<QueueEntry>& entries = queue[now & (queue.size() - 1)];
        size_t later = 0;
        due_groups.resize(0);
        for (const QueueEntry entry : entries) {
            if (entry.due == now) {
                due_groups.push_back(entry.group);
            } else {
                entries[later++] = entry;
            }
        }
        entries.resize(later);
        // Sorted groups leave few ascending runs of synapses to merge.
        if (has_groups() && order == Order::number) sort(due_groups, group_delays.size(), scratch);
        return due_groups;
    }

    // Lists the synapses of the groups that are due, in the pathway's order.
    void list_synapses(const Buffer<uint32_t>& due) {
        const Csr& from = has_groups() ? groups : rows;
        due_synapses.resize(0);
        run_starts.clear();
        for (size_t next = 0; next < due.size(); ++next) {
            // Rows are often short and far apart. Where one starts must be fetched before what it holds can be.
            prefetch(due.begin(), next + 2 * look_ahead, due.size(), from.starts.begin());
            if (next + look_ahead < due.size() && !from.order.empty()) {
                __builtin_prefetch(from.order.begin() + from.starts[due[next + look_ahead]]);
            }
            const uint32_t first = from.starts[due[next]], count = from.starts[due[next] + 1] - first;
            if (count == 0) continue;
            uint32_t* const room = due_synapses.room_for(count);
            for (uint32_t at = 0; at < count; ++at) room[at] = from.synapse(first + at);
            if (order == Order::number && (due_synapses.empty() || room[0] < room[-1])) {
                run_starts.push_back(due_synapses.size());
            }
            due_synapses.resize(due_synapses.size() + count);
        }
        merge_runs();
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

Pathway* new_pathway(Label label, Part* synapses, Side side, Event* event, Order order) {
    Csr& rows = side == Side::pre ? synapses->by_source : synapses->by_target;
    if (rows.starts.empty()) rows.sort_by(synapses->targets.begin(), synapses->size, synapses->target->size);
    return simulation.make<Pathway>(label, *synapses, rows, *event, order);
}

void set_delays(Pathway* pathway, double dt, const double* delays, int64_t count) {
    int64_t shortest = INT64_MAX, longest = 0;
    for (int64_t at = 0; at < count; ++at) {
        if (!(delays[at] >= 0 && delays[at] < infinity)) {
            char seconds[32];
            snprintf(seconds, sizeof seconds, "%g", delays[at]);
            throw Failure{"a delay must be finite and not negative, but synapse " + std::to_string(at) + " of `" +
                              pathway->part.name + "` has one of " + seconds + " s on `" + pathway->label.name + "`",
                          report_of("delay", member("pathway", pathway->label.number) + ", " + member("synapse", at) +
                                                 ", " + member("seconds", to_bits(delays[at])))};
        }
        shortest = std::min(shortest, ticks_of(delays[at], dt));
        longest = std::max(longest, ticks_of(delays[at], dt));
    }
    if (longest == 0) return;
    pathway->common_delay = longest;
    pathway->last_tick = ticks_of(to_float(simulation.steps) * simulation.dt, dt) + 1;
    if (shortest != longest) pathway->group_by_delay(delays, dt);
    int64_t length = 1;
    while (length <= longest && length < max_queue_length) length *= 2;
    for (int64_t slot = 0; slot < length; ++slot) pathway->queue.emplace_back(pathway->part);
}

void deliver(Pathway* pathway, RangeKernel kernel, Tick tick) {
    const Buffer<uint32_t>& starts = pathway->rows.starts;
    for (const uint32_t source : pathway->advance(tick.step)) {
        if (starts[source] < starts[source + 1]) kernel(starts[source], starts[source + 1], tick);
    }
}

void deliver(Pathway* pathway, ListKernel kernel, Tick tick) {
    pathway->list_synapses(pathway->advance(tick.step));
    if (!pathway->due_synapses.empty()) kernel(pathway->due_synapses.begin(), pathway->due_synapses.size(), tick);
}

}  // namespace saltate
