// What the files of the support share, and a model's own files need not see.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "failure.hpp"
#include "memory.hpp"

// The types of columns, for which the templates of `runtime.hpp` exist.
#define SALTATE_FOR_EACH_NUMBER(X) X(double) X(float) X(int64_t) X(int32_t) X(uint32_t)
#define SALTATE_FOR_EACH_STORAGE(X) \
    SALTATE_FOR_EACH_NUMBER(X)      \
    X(bool)

namespace saltate {

struct Column {
    const void* values;
    Buffer<char> memory;
};

// Synapses in rows. Row `r` has the positions from `starts[r]` up to `starts[r + 1]`, in ascending order of synapses.
struct Rows {
    explicit Rows(const Part& owner) : starts(owner), order(owner) {}

    // Puts each synapse into the row that its key names.
    void sort_by(const uint32_t* keys, int64_t count, int64_t rows);
    uint32_t synapse(uint32_t position) const { return order.empty() ? position : order[position]; }

    Buffer<uint32_t> starts;
    // The synapse at each position; empty if that is the position itself.
    Buffer<uint32_t> order;
};

// Each is defined by the one file that uses it.
struct Delivery;
struct Output;

struct Part {
    Part(int number, const char* name) : number(number), name(name) {}

    int number;
    std::string name;
    int64_t size = 0;
    std::vector<Column> columns;
    std::shared_ptr<Output> output;

    // Of a group: those that spiked in this step, and the given spikes that are yet to come.
    Buffer<uint32_t> spikes{*this};
    const int64_t* given_steps = nullptr;
    const uint32_t* given_elements = nullptr;
    int64_t given_count = 0;

    // Of synapses.
    Part* source = nullptr;
    Part* target = nullptr;
    Rows by_source{*this};
    Buffer<uint32_t> targets{*this};
    // The source of each synapse, if they were given as pairs.
    const uint32_t* given_sources = nullptr;
    std::shared_ptr<Delivery> delivery;

    // Calls `visit` with the source of each synapse, in order.
    template <class Visit> void for_each_source(Visit visit) const {
        for (int64_t synapse = 0, row = 0; synapse < size; ++synapse) {
            while (!given_sources && by_source.starts[row + 1] <= synapse) ++row;
            visit(given_sources ? given_sources[synapse] : static_cast<uint32_t>(row));
        }
    }
};

// A variable of floats, and when it was first seen to be NaN or infinite.
struct Watched {
    const Part* part;
    const char* name;
    const double* values;
    int64_t length;
    // The first such element, or -1.
    int64_t index = -1;
    bool is_nan = false;
    // Steps: the last at which all were finite, and the one at which they were not.
    int64_t finite_at = 0, found_at = 0;

    // One that starts infinite is meant to be.
    bool has_failed() const { return index >= 0 && (is_nan || found_at > 0); }
};

class Folder;

// The one run of this program.
struct Simulation {
    double dt = 0;
    int64_t steps = 0;
    int threads = 1;
    std::vector<std::unique_ptr<Part>> parts;
    std::vector<Watched> watched;
    Folder* folder = nullptr;
};

extern Simulation simulation;

// In `threads.cpp`: how many threads will serve if this many are asked for, 0 meaning all cores.
int usable_threads(int wanted);
// In `threads.cpp`: runs a kernel on all of a part, and returns how many elements it selected.
int64_t select_all(const Part& part, RangeSelector kernel, Clock clock, Cost cost, uint32_t* selected);

// In `finite.cpp`: looks at the watched variables, after this many steps.
void look_for_not_finite(int64_t step);

// In `results.cpp`.
void keep_ends(Part& synapses);
void record_spikes(Part& group, Clock clock);
// Writes what is still to be written.
void finish_results(Part& part);

}  // namespace saltate
