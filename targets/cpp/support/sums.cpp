// Sums over synapses, cell by cell and band by band.
//
// The copies that a sum reads are sorted by cell. Within a band they are sorted by diagonal instead: first comes the
// first synapse of each cell, then the second of each. A diagonal reads consecutive cells at both ends, so it is vector
// code, and each cell still adds its synapses in their order.
#include <algorithm>

#include "simulation.hpp"

namespace saltate {
namespace {

// The least cells that repay a call for each diagonal, and the most whose values stay in the first-level cache.
constexpr int64_t min_band = 32, max_band = 1024;

// Bands begin and end at whole vectors of so many cells.
constexpr int64_t lanes = 8;

int64_t count_cells(const Part& synapses, Side side) {
    return (side == Side::pre ? synapses.source : synapses.target)->size;
}

// Adds the synapses of the cells in a window.
void add_window(const Part& synapses, Side side, Span window, SumKernels kernels, Tick tick) {
    const Buffer<uint32_t>& starts = synapses.rows(side).starts;
    for (const Band& band : synapses.bands[static_cast<int>(side)]) {
        const int64_t first = std::max(band.cells.begin, window.begin), end = std::min(band.cells.end, window.end);
        if (first >= end) continue;
        if (window.begin < first) kernels.by_cell(window.begin, first, tick);
        int64_t offset = band.cells.begin - starts[band.cells.begin];
        for (const int64_t diagonal : band.diagonals) {
            kernels.by_diagonal(first - offset, end - offset, offset, offset + diagonal, tick);
            offset -= band.cells.end - band.cells.begin;
        }
        window.begin = end;
    }
    if (window.begin < window.end) kernels.by_cell(window.begin, window.end, tick);
}

}  // namespace

void prepare_sums(Part* synapses, Side side) {
    if (side == Side::post) sort_by_target(synapses);
    const Csr& rows = synapses->rows(side);
    Buffer<uint32_t> sources(*synapses);
    if (side == Side::post) {
        sources.reserve(synapses->size);
        synapses->for_each_source([&](uint32_t source) { sources.push_back(source); });
    }
    const uint32_t* const far_ends = side == Side::post ? sources.begin() : synapses->targets.begin();
    const auto is_shifted = [&](int64_t cell) {
        const uint32_t before = rows.starts[cell - 1], start = rows.starts[cell], count = start - before;
        if (rows.starts[cell + 1] - start != count) return false;
        for (uint32_t at = 0; at < count; ++at) {
            if (far_ends[rows.synapse(start + at)] != far_ends[rows.synapse(before + at)] + 1) return false;
        }
        return true;
    };
    const int64_t cells = count_cells(*synapses, side);
    for (int64_t begin = 0, end; begin < cells; begin = end) {
        for (end = begin + 1; end < cells && is_shifted(end);) ++end;
        if (rows.starts[begin] == rows.starts[end]) continue;
        const int64_t last = end / lanes * lanes;
        for (int64_t first = (begin + lanes - 1) / lanes * lanes; last - first >= min_band; first += max_band) {
            Band band{{first, std::min(first + max_band, last)}, {}};
            for (uint32_t at = rows.starts[first]; at < rows.starts[first + 1]; ++at) {
                band.diagonals.push_back(far_ends[rows.synapse(at)] - first);
            }
            synapses->bands[static_cast<int>(side)].push_back(std::move(band));
        }
    }
}

template <class T> const T* sorted_copy(Part* synapses, Side side, const T* column) {
    const Csr& rows = synapses->rows(side);
    const std::vector<Band>& bands = synapses->bands[static_cast<int>(side)];
    if (rows.order.empty() && bands.empty()) return column;
    T* const copy = filled<T>(synapses, synapses->size, T{});
    for (uint32_t at = 0; at < synapses->size; ++at) copy[at] = column[rows.synapse(at)];
    for (const Band& band : bands) {
        T* next = copy + rows.starts[band.cells.begin];
        for (uint32_t diagonal = 0; diagonal < band.diagonals.size(); ++diagonal) {
            for (int64_t cell = band.cells.begin; cell < band.cells.end; ++cell) {
                *next++ = column[rows.synapse(rows.starts[cell] + diagonal)];
            }
        }
    }
    return copy;
}

const uint32_t* row_starts(const Part* synapses, Side side) { return synapses->rows(side).starts.begin(); }

void run_sum(Part* synapses, Side side, SumKernels kernels, Tick tick, Cost cost) {
    if (synapses->size == 0) return;
    const Span all{0, count_cells(*synapses, side)};
    const int64_t shares = count_shares(to_float(synapses->size), cost);
    if (shares == 1) return add_window(*synapses, side, all, kernels, tick);
    run_shares(all, shares, [&](Span window) { add_window(*synapses, side, window, kernels, tick); });
}

#define SALTATE_INSTANTIATE(T) template const T* sorted_copy<T>(Part*, Side, const T*);
SALTATE_FOR_EACH_STORAGE(SALTATE_INSTANTIATE)

}  // namespace saltate
