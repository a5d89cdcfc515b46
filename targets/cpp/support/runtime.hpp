// What a model's own files ask of the support. It includes no heavy header, so that they compile quickly.
#pragma once

#include "core.hpp"

namespace saltate {

// What a kernel knows of the run.
struct Clock {
    int64_t step, seed;
};

// Kernels, over a range or a list that is not empty. A selector lists some of the elements, and returns their number.
using RangeKernel = void (*)(int64_t begin, int64_t end, Clock);
using ListKernel = void (*)(const uint32_t* elements, int64_t count, Clock);
using RangeSelector = int64_t (*)(int64_t begin, int64_t end, Clock, uint32_t* selected);
using ListSelector = int64_t (*)(const uint32_t* elements, int64_t count, Clock, uint32_t* selected);

// ---- The program

constexpr int64_t no_steps = -1;

struct Settings {
    double dt;
    uint64_t seed;
    int64_t steps;
};

// In `model/provenance.cpp`: the members of `run.json` that no run changes, and a list that ends with null.
extern const char fixed_summary[];
extern const char* const compiler_warnings[];

// Reads the flags, runs the model, writes the results, and returns the exit status.
int run_program(int argc, char** argv, Settings settings, void (*set_up)(Clock), void (*step)(Clock));

// ---- Making parts

// A group, or a set of synapses. It lives until the program ends, and so do its columns.
struct Part;

Part* new_group(int number, const char* name, int64_t size);
Part* new_synapses(int number, const char* name, Part* source, Part* target);
int64_t size(const Part* part);

// Spikes that are known beforehand, sorted by step and then by element.
void give_spikes(Part* group, const int64_t* steps, const uint32_t* elements, int64_t count);

// Each source's candidates are the eligible targets from `low` up to `high`, of which each is kept with its `chance`.
// The filter then selects among those; it gets the source in place of the step.
struct Rule {
    // Fills the next three, for each source.
    RangeKernel rows = nullptr;
    const uint32_t* low = nullptr;
    const uint32_t* high = nullptr;
    const double* chance = nullptr;
    RangeSelector eligible = nullptr;
    RangeSelector filter_range = nullptr;
    ListSelector filter_list = nullptr;
    // Sets this rule's random numbers apart from all others.
    int64_t stream = 0;
    // The memory that a synapse will need.
    int64_t bytes_each = 0;
};

void connect(Part* synapses, const Rule& rule, Clock clock);
void connect(Part* synapses, const uint32_t* sources, const uint32_t* targets, int64_t count);

// Delays in seconds: one for all synapses, or one for each.
void set_delays(Part* synapses, const double* delays, int64_t count);
// Prepares for `deliver_from_targets`.
void listen_to_targets(Part* synapses);

// ---- Columns

// What a column is called in messages.
struct Label {
    int number;
    const char* name;
};

template <class T> T* filled(Part* part, int64_t length, T value);
template <class T> T* given(Part* part, int64_t length, const T* values, int64_t count, Label label);
// The ends of each synapse, and the number of synapses at each source and at each target.
template <class T> T* sources(Part* synapses);
uint32_t* targets(Part* synapses);
template <class T> T* outgoing(Part* synapses);
template <class T> T* incoming(Part* synapses);
// Frees a column.
void release(Part* part, const void* column);

// ---- Results

template <class T> void keep_final(Part* part, const char* name, const char* unit, const T* column, int64_t length);
void keep_spikes(Part* group);
// Says which elements are recorded, in each step whose number is a multiple of `every`.
void record_all(Part* part, int64_t every);
void record_some(Part* part, int64_t every, const uint32_t* elements, int64_t count);
template <class T> void keep_trace(Part* part, const char* name, const char* unit, const T* column, int64_t length);

// ---- A step

// About how many additions an element is worth. It is given only where threads may share the elements.
struct Cost {
    int64_t additions = 0;
};

void run_all(Part* part, RangeKernel kernel, Clock clock, Cost cost = {});
void run_spiked(Part* group, ListKernel kernel, Clock clock);
// These three do nothing unless the part's recording is due.
void run_recorded(Part* part, RangeKernel kernel, Clock clock);
void run_recorded(Part* part, ListKernel kernel, Clock clock);
void record(Part* part, Clock clock);
template <class T> void clear(T* column, int64_t length) {
    for (int64_t at = 0; at < length; ++at) column[at] = T{};
}
// The selected elements are the group's spikes in this step.
void fire(Part* group, RangeSelector kernel, Clock clock, Cost cost = {});
void fire_given(Part* group, Clock clock);
// These run a kernel on the synapses that a spike reaches in this step, in ascending order. Ranges serve only where
// the synapses are ordered by source, and all have one delay.
void deliver_from_sources(Part* synapses, RangeKernel kernel, Clock clock);
void deliver_from_sources(Part* synapses, ListKernel kernel, Clock clock);
// Where targets do not affect each other, it is enough that the synapses of each are in order.
enum class Order { overall, within_targets };
void deliver_from_targets(Part* synapses, ListKernel kernel, Clock clock, Order order);

}  // namespace saltate
