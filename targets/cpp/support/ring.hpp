// A ring buffer in which the values of synapses wait for their delays to pass.
//
// A spike's row is read once, from start to end, and each of its delay groups is copied to the slot of its arrival.
// Groups differ in length, and a branch on that would be mispredicted. So they are cut into bursts, a whole burst is
// always copied, and the next copy to that slot overwrites the surplus. A slot is a list of pages, and those that have
// just been read are the next to be filled, while they are in the cache.
#pragma once

#include <string.h>

#include "simulation.hpp"

namespace saltate {

// A column that the kernel reads in the order of delivery.
struct SortedColumn {
    // Its values by position, and those of the synapses that are due or that wait in a ring.
    Buffer<char> sorted, due;
    size_t width;
    // Points the kernel's own pointer at `due`.
    std::function<void(char*)> publish;
};

inline void prefetch_bytes(const void* begin, const void* end) {
    const char* const last = static_cast<const char*>(end) - 1;
    for (const char* at = static_cast<const char*>(begin); at < last; at += 64) __builtin_prefetch(at);
    __builtin_prefetch(last);
    // GCC takes a function that only prefetches for one that does nothing, and would drop its calls.
    __asm__ volatile("");
}

class ValueRing {
public:
    // The synapses in a burst. A sorted column has room for one more burst after its values.
    static constexpr uint32_t burst = 8;

    // `rows` has the positions of each cell. There is a power of two of slots, and no delay reaches it.
    ValueRing(const Part& part, const Csr& rows, std::vector<SortedColumn>& columns, size_t slots)
        : part(part), rows(rows), columns(columns), ends(slots, no_page), pages(slots) {
        first_bursts.push_back(0);
        for (const SortedColumn& column : columns) synapse_bytes += column.width;
        while (page * synapse_bytes > max_page_bytes && page > 8 * burst) page /= 2;
    }

    // Appends a delay group to the row in hand.
    void add_group(int64_t delay, uint32_t length) {
        for (; length > 0; length -= bursts.end()[-1].length) {
            bursts.push_back({static_cast<uint16_t>(delay), static_cast<uint16_t>(length < burst ? length : burst)});
        }
    }

    void end_row() {
        places.reserve(bursts.size() - first_bursts.end()[-1]);
        first_bursts.push_back(static_cast<uint32_t>(bursts.size()));
    }

    // Copies the rows of the cells that fired at a tick.
    void send(const Buffer<uint32_t>& cells, int64_t now) {
        // Rows with weights are too large to load several at once.
        const size_t ahead = synapse_bytes > sizeof(uint32_t) ? 1 : 6;
        for (const uint32_t cell : cells) {
            __builtin_prefetch(&first_bursts[cell]);
            __builtin_prefetch(&rows.starts[cell]);
        }
        for (size_t at = 0; at < cells.size() + ahead; ++at) {
            if (at < cells.size()) prefetch_row(cells[at]);
            if (at >= ahead) send_row(cells[at - ahead], now);
        }
    }

    // Runs a kernel on the synapses that are due, and frees their pages.
    void deliver(RangeKernel kernel, Tick tick) {
        const size_t slot = tick.step & (ends.size() - 1);
        close_last_page(slot);
        for (SortedColumn& column : columns) column.publish(column.due.begin());
        const std::vector<Span>& due = pages[slot];
        for (size_t at = 0; at < due.size(); ++at) {
            if (at + 1 < due.size()) {
                for (const SortedColumn& column : columns) prefetch_values(column.due, column.width, due[at + 1]);
            }
            kernel(due[at].begin, due[at].end, tick);
            free_pages.push_back(due[at].begin);
        }
        pages[slot].clear();
    }

private:
    struct Burst {
        uint16_t delay, length;
    };

    // Pages begin one burst after the multiples of their length. So a page is full once its end is just after one.
    static constexpr int64_t no_page = 0;
    static constexpr size_t max_page_bytes = 3 << 10;

    static void prefetch_values(const Buffer<char>& values, size_t width, Span span) {
        prefetch_bytes(values.begin() + span.begin * width, values.begin() + span.end * width);
    }

    void prefetch_row(uint32_t cell) const {
        const Span row{rows.starts[cell], rows.starts[cell + 1]};
        if (row.begin == row.end) return;
        prefetch_bytes(bursts.begin() + first_bursts[cell], bursts.begin() + first_bursts[cell + 1]);
        for (const SortedColumn& column : columns) prefetch_values(column.sorted, column.width, row);
    }

    void send_row(uint32_t cell, int64_t now) {
        const Burst* const row = bursts.begin() + first_bursts[cell];
        const size_t count = first_bursts[cell + 1] - first_bursts[cell], slot_mask = ends.size() - 1;
        int64_t* const slot_ends = ends.data();
        int64_t* const to = places.begin();
        const int64_t room_bits = page - burst;
        for (size_t at = 0; at < count; ++at) {
            const size_t slot = (now + row[at].delay) & slot_mask;
            const int64_t end = __builtin_expect(slot_ends[slot] & room_bits, 1) ? slot_ends[slot] : add_page(slot);
            to[at] = end;
            slot_ends[slot] = end + row[at].length;
        }
        for (SortedColumn& column : columns) {
            const auto copy = column.width == 8   ? copy_bursts<8>
                              : column.width == 4 ? copy_bursts<4>
                              : column.width == 2 ? copy_bursts<2>
                                                  : copy_bursts<1>;
            copy(column.sorted.begin() + rows.starts[cell] * column.width, row, count, column.due.begin(), to);
        }
    }

    template <size_t Width>
    static void copy_bursts(const char* from, const Burst* row, size_t count, char* paged, const int64_t* to) {
        for (size_t at = 0; at < count; from += row[at++].length * Width) {
            memcpy(paged + to[at] * Width, from, burst * Width);
        }
    }

    // Gives a slot an empty page, and returns its start.
    __attribute__((noinline)) int64_t add_page(size_t slot) {
        if (free_pages.empty()) {
            for (SortedColumn& column : columns) {
                column.due.room_for((paged + page) * column.width - column.due.size());
                column.due.resize((paged + page) * column.width);
            }
            free_pages.push_back(paged);
            paged += page;
        }
        const int64_t start = free_pages.back();
        free_pages.pop_back();
        close_last_page(slot);
        pages[slot].push_back({start, start});
        return start;
    }

    void close_last_page(size_t slot) {
        if (!pages[slot].empty()) pages[slot].back().end = ends[slot];
        ends[slot] = no_page;
    }

    const Part& part;
    const Csr& rows;
    std::vector<SortedColumn>& columns;
    size_t synapse_bytes = 0;
    // The synapses in a page, and the end of all pages.
    int64_t page = 1024, paged = burst;

    Buffer<Burst> bursts{part};
    // For each cell, its first burst.
    Buffer<uint32_t> first_bursts{part};
    // Where the bursts of the row in hand go.
    Buffer<int64_t> places{part};

    // For each slot, where its next synapse goes, and its pages. The last of them ends there.
    std::vector<int64_t> ends;
    std::vector<std::vector<Span>> pages;
    std::vector<int64_t> free_pages;
};

}  // namespace saltate
