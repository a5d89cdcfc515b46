// Carrying spikes to synapses.
//
// The synapses that share a cell and a delay are a delay group, and a spike is queued once for each group of its cell.
// A cell whose synapses 0 to 3 have the delays 2, 5, 2 and 5 has the groups {0, 2} and {1, 3}.
#include <stdio.h>
#include <string.h>

#include <algorithm>
#include <numeric>
#include <optional>

#include "ring.hpp"
#include "simulation.hpp"

namespace saltate {
namespace {

// The most ticks that the queue spans.
constexpr int64_t max_queue_length = 1 << 14;

// Values are copied in blocks of this many bytes. One block holds most groups, and needs no branch on their length.
constexpr size_t copy_block = ValueRing::burst * sizeof(double);

// The synapses of a row act in pieces, and each piece asks for the values of as many that are further on.
constexpr uint32_t piece = 128, prefetch_distance = 768;

// An entry of the queue has several synapses, so fewer of those are asked for ahead.
constexpr size_t entries_ahead = 12;

// The mean length from which a delay group is read as cheaply from its own place as from a ring.
constexpr size_t long_group = 64;

// How many times more an operation costs through an index than in a vector.
constexpr double indexed_cost = 8;

int64_t ticks_of(double delay, double dt) { return to_integer(min(delay / dt + 0.5, 0x1p62)); }

}  // namespace

// The positions of a delay group, or of a whole row, that a spike is on its way to.
struct QueueEntry {
    uint32_t begin, end;
};

// The same for a delay that is longer than the queue, so that the spike goes round it more than once.
struct LateEntry {
    int64_t due;
    QueueEntry entry;
};

// A column whose rows the kernel reads where they are.
struct RowColumn {
    const char* values;
    size_t width;
};

struct Pathway {
    Pathway(Label label, const Part& part, const Csr& rows, const Event& event, Order order)
        : label(label), part(part), rows(rows), event(event), order(order) {
        queue.emplace_back(part);
    }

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
    // The spikes in flight, at their tick modulo the length, which is a power of two.
    std::vector<Buffer<QueueEntry>> queue;
    std::vector<Buffer<LateEntry>> late_queue;
    size_t slot_mask = 0;
    // The run is over by this tick, so later spikes need not be queued.
    int64_t last_tick = 0;
    std::vector<SortedColumn> sorted_columns;
    std::vector<RowColumn> row_columns;
    // If the delay groups are short, the sorted values themselves wait in this, and the queue is not used.
    std::unique_ptr<ValueRing> ring;
    // Whether the targets of each row ascend, once that has been asked.
    std::optional<bool> is_ascending;

    // What is due at this tick.
    Buffer<QueueEntry> due{part};
    Buffer<uint32_t> due_synapses{part};

    bool has_groups() const { return !first_groups.empty(); }
    // What the positions of an entry refer to.
    const Csr& positions() const { return has_groups() ? groups : rows; }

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

    // Hands the delay groups over to a ring.
    void make_ring() {
        ring = std::make_unique<ValueRing>(part, rows, sorted_columns, queue.size());
        for (int64_t cell = 0; cell < event.group.size; ++cell) {
            for (uint32_t group = first_groups[cell]; group < first_groups[cell + 1]; ++group) {
                ring->add_group(group_delays[group], groups.starts[group + 1] - groups.starts[group]);
            }
            ring->end_row();
        }
        groups.starts = Buffer<uint32_t>(part);
        group_delays = Buffer<int64_t>(part);
    }

    void enqueue(QueueEntry entry, int64_t now, int64_t delay) {
        const size_t slot = (now + delay) & slot_mask;
        if (delay < max_queue_length) {
            queue[slot].push_back(entry);
        } else if (delay <= last_tick - now) {
            late_queue[slot].push_back({now + delay, entry});
        }
    }

    void enqueue_groups(int64_t now) {
        const uint32_t* const starts = groups.starts.begin();
        const int64_t* const delays = group_delays.begin();
        // Asking for the groups of all cells first lets their cache misses overlap.
        for (const uint32_t cell : event.fired) {
            for (uint32_t group = first_groups[cell]; group < first_groups[cell + 1]; group += 8) {
                __builtin_prefetch(starts + group);
                __builtin_prefetch(delays + group);
            }
        }
        for (const uint32_t cell : event.fired) {
            for (uint32_t group = first_groups[cell], end = first_groups[cell + 1]; group < end; ++group) {
                enqueue({starts[group], starts[group + 1]}, now, delays[group]);
            }
        }
    }

    // Queues the spikes of this tick, and moves what is due at it to `due`.
    void advance(int64_t now) {
        if (has_groups()) {
            enqueue_groups(now);
        } else {
            for (const uint32_t cell : event.fired) {
                const QueueEntry row{rows.starts[cell], rows.starts[cell + 1]};
                if (row.begin < row.end) enqueue(row, now, common_delay);
            }
        }
        const size_t slot = now & slot_mask;
        due.resize(0);
        if (late_queue.empty()) return std::swap(due, queue[slot]);
        // The longer delays come first, because their spikes are older.
        size_t waiting = 0;
        for (const LateEntry late : late_queue[slot]) {
            if (late.due == now) {
                due.push_back(late.entry);
            } else {
                late_queue[slot][waiting++] = late;
            }
        }
        late_queue[slot].resize(waiting);
        for (const QueueEntry entry : queue[slot]) due.push_back(entry);
        queue[slot].resize(0);
    }

    size_t count_due() const {
        size_t count = 0;
        for (const QueueEntry entry : due) count += entry.end - entry.begin;
        return count;
    }

    bool has_ascending_rows() {
        if (is_ascending) return *is_ascending;
        const uint32_t* const targets = part.targets.begin();
        is_ascending = true;
        for (int64_t cell = 0; cell < event.group.size && *is_ascending; ++cell) {
            is_ascending = std::is_sorted(targets + rows.starts[cell], targets + rows.starts[cell + 1]);
        }
        return *is_ascending;
    }

    // The synapses of the rows that are due whose targets are in a window. The targets of each row must ascend.
    std::vector<QueueEntry> due_in(Span window) const {
        const uint32_t* const targets = part.targets.begin();
        const auto position = [&](QueueEntry row, int64_t target) {
            if (target == 0 || target == part.target->size) return target == 0 ? row.begin : row.end;
            return static_cast<uint32_t>(std::lower_bound(targets + row.begin, targets + row.end, target) - targets);
        };
        std::vector<QueueEntry> cut;
        cut.reserve(due.size());
        for (const QueueEntry row : due) {
            const QueueEntry own{position(row, window.begin), position(row, window.end)};
            if (own.begin < own.end) cut.push_back(own);
        }
        return cut;
    }

    // Runs a kernel on some rows, in pieces.
    template <class Rows> void run_rows(const Rows& entries, RangeKernel kernel, Tick tick) const {
        // What has not been asked for yet: the rest of one row, and the rows from `later` on.
        QueueEntry rest{0, 0};
        size_t later = 0;
        const auto prefetch_more = [&](uint32_t count) {
            while (count > 0 && (rest.begin < rest.end || later < entries.size())) {
                if (rest.begin == rest.end) rest = entries[later++];
                const uint32_t taken = std::min(count, rest.end - rest.begin);
                for (const auto [values, width] : row_columns) {
                    prefetch_bytes(values + rest.begin * width, values + (rest.begin + taken) * width);
                }
                rest.begin += taken;
                count -= taken;
            }
        };
        prefetch_more(prefetch_distance);
        for (auto [begin, end] : entries) {
            while (begin < end) {
                const uint32_t count = end - begin < 2 * piece ? end - begin : piece;
                prefetch_more(count);
                kernel(begin, begin + count, tick);
                begin += count;
            }
        }
    }

    // Lists the synapses that are due, in the pathway's order.
    void list_synapses() {
        // Sorted groups leave few ascending runs of synapses to merge.
        if (order == Order::number && has_groups()) sort_entries();
        const Csr& from = positions();
        due_synapses.resize(0);
        uint32_t* const all = due_synapses.room_for(count_due());
        size_t count = 0;
        run_starts.clear();
        for (size_t next = 0; next < due.size(); ++next) {
            if (next + entries_ahead < due.size() && !from.order.empty()) {
                __builtin_prefetch(from.order.begin() + due[next + entries_ahead].begin);
            }
            const auto [begin, end] = due[next];
            if (order == Order::number && (count == 0 || from.synapse(begin) < all[count - 1]))
                run_starts.push_back(count);
            for (uint32_t at = 0; at < end - begin; ++at) all[count + at] = from.synapse(begin + at);
            count += end - begin;
        }
        due_synapses.resize(count);
        merge_runs();
    }

    // Copies the values of the `count` synapses that are due, one after another.
    void gather(SortedColumn& column, size_t count) const {
        const size_t width = column.width;
        const char* const sorted = column.sorted.begin();
        char* to = column.due.room_for(count * width + copy_block);
        column.publish(to);
        // An entry takes so little time that its values must be asked for long before.
        constexpr int64_t ahead = 4 * entries_ahead;
        const QueueEntry* const last = due.end();
        for (const QueueEntry* entry = due.begin(); entry < last; ++entry) {
            if (last - entry > ahead) {
                __builtin_prefetch(sorted + entry[ahead].begin * width);
                __builtin_prefetch(sorted + entry[ahead].begin * width + copy_block - 1);
            }
            const char* const from = sorted + entry->begin * width;
            const size_t bytes = (entry->end - entry->begin) * width;
            memcpy(to, from, copy_block);
            if (bytes > copy_block) memcpy(to, from, bytes);
            to += bytes;
        }
    }

private:
    // Where each ascending run of `due_synapses` begins.
    std::vector<size_t> run_starts;
    Buffer<uint32_t> scratch{part};
    Buffer<QueueEntry> spare_entries{part};

    // Sorts `due` by position. A long list gets a radix sort, which takes no branch that could be mispredicted.
    void sort_entries() {
        constexpr size_t min_for_radix = 64;
        constexpr int digit_bits = 8, base = 1 << digit_bits;
        if (due.size() < min_for_radix) {
            return std::sort(due.begin(), due.end(), [](QueueEntry a, QueueEntry b) { return a.begin < b.begin; });
        }
        spare_entries.resize(due.size());
        for (int shift = 0; (part.size - 1) >> shift != 0; shift += digit_bits) {
            uint32_t places[base + 1] = {};
            for (const QueueEntry entry : due) ++places[(entry.begin >> shift) % base + 1];
            std::partial_sum(places, places + base, places);
            for (const QueueEntry entry : due) spare_entries[places[(entry.begin >> shift) % base]++] = entry;
            std::swap(due, spare_entries);
        }
    }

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
    if (side == Side::post) sort_by_target(synapses);
    return simulation.make<Pathway>(label, *synapses, synapses->rows(side), *event, order);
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
    while (pathway->queue.size() <= static_cast<size_t>(std::min(longest, max_queue_length - 1))) {
        for (size_t more = pathway->queue.size(); more > 0; --more) pathway->queue.emplace_back(pathway->part);
    }
    pathway->slot_mask = pathway->queue.size() - 1;
    for (int64_t slot = 0; longest >= max_queue_length && slot < max_queue_length; ++slot) {
        pathway->late_queue.emplace_back(pathway->part);
    }
}

template <class T, class Due> void sort_for_delivery(Pathway* pathway, const T* column, const Due** due) {
    const Part& part = pathway->part;
    Buffer<char> sorted(part);
    sorted.assign(part.size * sizeof(Due) + copy_block, 0);
    for (uint32_t at = 0; at < part.size; ++at) {
        const Due value = static_cast<Due>(column[pathway->positions().synapse(at)]);
        memcpy(sorted.begin() + at * sizeof value, &value, sizeof value);
    }
    const auto publish = [due](char* values) { *due = reinterpret_cast<const Due*>(values); };
    pathway->sorted_columns.push_back({std::move(sorted), Buffer<char>(part), sizeof(Due), publish});
}

template <class T> void prefetch_rows(Pathway* pathway, const T* column) {
    pathway->row_columns.push_back({reinterpret_cast<const char*>(column), sizeof(T)});
}

void deliver(Pathway* pathway, RangeKernel kernel, Tick tick, Cost cost) {
    pathway->advance(tick.step);
    const int64_t shares = count_shares(to_float(pathway->count_due()) * indexed_cost, cost);
    if (shares == 1 || !pathway->has_ascending_rows()) return pathway->run_rows(pathway->due, kernel, tick);
    // Each thread takes the synapses of its own targets, which then act in the same order as on one thread.
    run_shares({0, pathway->part.target->size}, shares,
               [&](Span window) { pathway->run_rows(pathway->due_in(window), kernel, tick); });
}

void deliver(Pathway* pathway, ListKernel kernel, Tick tick) {
    pathway->advance(tick.step);
    if (pathway->due.empty()) return;
    pathway->list_synapses();
    kernel(pathway->due_synapses.begin(), pathway->due_synapses.size(), tick);
}

void deliver_sorted(Pathway* pathway, RangeKernel kernel, Tick tick) {
    if (pathway->ring) {
        pathway->ring->send(pathway->event.fired, tick.step);
        return pathway->ring->deliver(kernel, tick);
    }
    pathway->advance(tick.step);
    if (pathway->due.empty()) return;
    const size_t count = pathway->count_due();
    for (SortedColumn& column : pathway->sorted_columns) pathway->gather(column, count);
    kernel(0, count, tick);
}

void finish_sorting(Pathway* pathway) {
    pathway->groups.order = Buffer<uint32_t>(pathway->part);
    const bool has_short_groups = pathway->group_delays.size() * long_group > static_cast<size_t>(pathway->part.size);
    if (has_short_groups && pathway->late_queue.empty()) pathway->make_ring();
}

#define SALTATE_INSTANTIATE(T)                                      \
    template void sort_for_delivery(Pathway*, const T*, const T**); \
    template void prefetch_rows<T>(Pathway*, const T*);
SALTATE_FOR_EACH_STORAGE(SALTATE_INSTANTIATE)
template void sort_for_delivery(Pathway*, const uint32_t*, const uint16_t**);

}  // namespace saltate
