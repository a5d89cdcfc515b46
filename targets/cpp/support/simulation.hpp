// What the files of the support share, and a model's own files need not see.
#pragma once

#include <functional>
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

// Synapses in compressed sparse rows. Row `r` has the positions from `starts[r]` up to `starts[r + 1]`, in ascending
// order of synapses.
struct Csr {
    explicit Csr(const Part& owner) : starts(owner), order(owner) {}

    // Puts each synapse into the row that its key names.
    void sort_by(const uint32_t* keys, int64_t count, int64_t rows);
    uint32_t synapse(uint32_t position) const { return order.empty() ? position : order[position]; }

    Buffer<uint32_t> starts;
    // The synapse at each position; empty if that is the position itself.
    Buffer<uint32_t> order;
};

// Consecutive cells that each have the far ends of the one before, plus one, as on a line or a lattice.
struct Band {
    Span cells;
    // The far ends of its first cell, less that cell's index.
    std::vector<int64_t> diagonals;
};

struct Part {
    explicit Part(Label label) : number(label.number), name(label.name) {}

    int number;
    std::string name;
    int64_t size = 0;
    std::vector<Column> columns;

    // The rest is for synapses.
    Part* source = nullptr;
    Part* target = nullptr;
    // The ends of each. As long as the sources ascend, `sources` is empty and `by_source` tells them.
    Buffer<uint32_t> sources{*this}, targets{*this};
    // Until `finish_connecting`, the starts of `by_source` hold the number of synapses of each source.
    Csr by_source{*this};
    uint32_t last_source = 0;
    // It is filled only if a postsynaptic pathway or a sum needs it.
    Csr by_target{*this};
    // For each end that a sum goes into, its bands in ascending order.
    std::vector<Band> bands[2];

    const Csr& rows(Side side) const { return side == Side::pre ? by_source : by_target; }

    // Calls `visit` with the source of each synapse, in order.
    template <class Visit> void for_each_source(Visit visit) const {
        for (int64_t synapse = 0, row = 0; synapse < size; ++synapse) {
            while (sources.empty() && by_source.starts[row + 1] <= synapse) ++row;
            visit(sources.empty() ? static_cast<uint32_t>(row) : sources[synapse]);
        }
    }
};

struct Event {
    explicit Event(Part& group) : group(group) {}

    Part& group;
    // In ascending order.
    Buffer<uint32_t> fired{group};

    // The given spikes, and the position of the next.
    const int64_t* given_steps = nullptr;
    const uint32_t* given_elements = nullptr;
    int64_t given_count = 0, period = 0, next = 0;
};

// A variable of floats, and when it was first seen to be NaN or infinite.
struct Watched {
    const Part* part;
    const char* name;
    // One of the two is null.
    const double* doubles;
    const float* floats;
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
    // The time step of the main clock, and the number of its steps.
    double dt = 0;
    int64_t steps = 0;
    // The most threads that may be used, and the most that have been.
    int threads = 1, threads_used = 1;
    // The parts, events, pathways and monitors.
    std::vector<std::shared_ptr<void>> objects;
    std::vector<Watched> watched;
    Folder* folder = nullptr;
    // What completes each output, after the last step.
    std::vector<std::function<void()>> finishers;

    // Makes an object that lives as long as the simulation.
    template <class T, class... Arguments> T* make(Arguments&&... arguments) {
        const auto object = std::make_shared<T>(std::forward<Arguments>(arguments)...);
        objects.push_back(object);
        return object.get();
    }
};

extern Simulation simulation;

// In `clocks.cpp`: the time of a clock's tick in seconds, which is infinite once a list has run out.
double time_of(const Clock& clock);
// In `clocks.cpp`: takes the steps of all clocks from a tick of the main clock up to its next.
void take_main_step(const Schedule& schedule, int64_t main_step);

// In `threads.cpp`: how many threads will serve if this many are asked for, 0 meaning all cores.
int usable_threads(int wanted);
// In `threads.cpp`: how many threads so many elements repay, and running a span in as many shares.
int64_t count_shares(double elements, Cost cost);
void run_shares(Span span, int64_t count, const std::function<void(Span)>& work);
// In `threads.cpp`: runs a kernel on all of a part, and returns how many elements it selected.
int64_t select_all(const Part& part, RangeSelector kernel, Tick tick, Cost cost, uint32_t* selected);

// In `finite.cpp`: looks at the watched variables, after this many steps.
void look_for_not_finite(int64_t step);

// In `synapses.cpp`: gives a source to the last `count` of the targets, which makes them synapses.
void add_synapses(Part& synapses, uint32_t source, size_t count);
// In `synapses.cpp`: fills `by_target`, if it is empty.
void sort_by_target(Part* synapses);

}  // namespace saltate
