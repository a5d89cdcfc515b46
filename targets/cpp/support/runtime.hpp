// What a model's own files ask of the support. It includes no heavy header, so that they compile quickly.
#pragma once

#include "core.hpp"

namespace saltate {

// What a kernel knows of the run: the number of its clock's tick, and the seed.
struct Tick {
    int64_t step, seed;
};

// Kernels, over a range or a list that is not empty. A selector lists some of the elements, and returns their number.
using RangeKernel = void (*)(int64_t begin, int64_t end, Tick);
using ListKernel = void (*)(const uint32_t* elements, int64_t count, Tick);
using RangeSelector = int64_t (*)(int64_t begin, int64_t end, Tick, uint32_t* selected);
using ListSelector = int64_t (*)(const uint32_t* elements, int64_t count, Tick, uint32_t* selected);

// Consecutive elements of a group: a subgroup.
struct Span {
    int64_t begin, end;
};

// ---- Clocks

// The times at which some tasks run. A step takes the earliest tick to come, with all others at the same time.
struct Clock {
    // The time step in seconds, or 0 if the times are listed.
    double dt;
    const double* times;
    int64_t count;

    // Its tick in this step if it is due, and else its next.
    Tick tick;
    bool is_due;
};

constexpr Clock every(double dt) { return {dt, nullptr, 0, {0, 0}, false}; }
constexpr Clock at_times(const double* times, int64_t count) { return {0, times, count, {0, 0}, false}; }

// ---- The program

constexpr int64_t no_steps = -1;

struct Settings {
    uint64_t seed;
    // Those of the main clock.
    int64_t steps;
};

struct Schedule {
    // The main clock comes first, and null last.
    Clock* const* clocks;
    void (*set_up)(Tick);
    void (*step)();
};

// In `model/provenance.cpp`: the members of `run.json` that no run changes, and a list that ends with null.
extern const char fixed_summary[];
extern const char* const compiler_warnings[];

// Reads the flags, runs the model, writes the results, and returns the exit status.
int run_program(int argc, char** argv, Settings settings, Schedule schedule);

// What something is called in messages, and the number by which Saltate finds its line in the model.
struct Label {
    int number;
    const char* name;
};

// ---- Parts. They live until the program ends, and so does all that belongs to them.

// A group, or a set of synapses.
struct Part;

Part* new_group(Label label, int64_t size);
Part* new_synapses(Label label, Part* source, Part* target);
int64_t size(const Part* part);

// The presynaptic and the postsynaptic end of a synapse.
enum class Side { pre, post };

// ---- Connecting

// A condition or a generator. There is a row for each element of the group at the `outer` end. Its candidates are the
// eligible numbers from `low` up to `high`. They are sampled, then filtered, and then perhaps expanded. The kernels of
// the last two stages get the row in place of the step.
struct Rule {
    Side outer = Side::pre;
    // Fills `low`, `high`, and either `probability` or `sample_size`, for each row.
    RangeKernel rows = nullptr;
    const uint32_t* low = nullptr;
    const uint32_t* high = nullptr;
    const double* probability = nullptr;
    const int64_t* sample_size = nullptr;
    RangeSelector eligible = nullptr;
    RangeSelector filter_range = nullptr;
    ListSelector filter_list = nullptr;

    // Turns each `candidate` into a number of `copies` of a synapse to `other_end`, which must be `valid`. Without it,
    // a candidate is the other end of one synapse. The three columns get their memory for one row at a time.
    RangeKernel expand = nullptr;
    int64_t** candidate = nullptr;
    int64_t** other_end = nullptr;
    int64_t** copies = nullptr;
    Span valid = {0, 0};

    // Whether an index or a sample size that is out of range is passed over or clipped, and is no error.
    bool skip_if_invalid = false;
    // Sets this rule's random numbers apart from all others.
    int64_t stream = 0;
    // Its position among the rules of its synapses, and the memory that a synapse will need.
    int number = 0;
    int64_t bytes_each = 0;
};

// Each call adds synapses after those that are there. `finish_connecting` follows the last.
void connect(Part* synapses, const Rule& rule, Tick tick);
void connect(Part* synapses, const uint32_t* sources, const uint32_t* targets, int64_t count, int rule_number);
void finish_connecting(Part* synapses);

// Prepares for the next two, and for `run_sum`.
void prepare_sums(Part* synapses, Side side);
// A column of the synapses, sorted by their cells at one end. Outside a band, the values of cell `c` begin at
// `row_starts(...)[c]`.
template <class T> const T* sorted_copy(Part* synapses, Side side, const T* column);
const uint32_t* row_starts(const Part* synapses, Side side);

// ---- Columns

template <class T> T* filled(Part* part, int64_t length, T value);
template <class T> T* given(Part* part, int64_t length, const T* values, int64_t count, Label label);
// The ends of each synapse, as indices in the whole groups.
template <class T> T* sources(Part* synapses);
uint32_t* targets(Part* synapses);
// The number of synapses at each source, and at each target.
template <class T> T* outgoing(Part* synapses);
template <class T> T* incoming(Part* synapses);
// For each synapse, the number of earlier ones between the same two cells.
template <class T> T* multisynaptic_index(Part* synapses);
// Throws unless each index of a linked variable is at least 0 and less than `bound`.
template <class T> void check_indices(Part* part, const T* column, int64_t length, int64_t bound, Label label);
// Frees a column.
void release(Part* part, const void* column);

// ---- Events and pathways

// Something that happens to elements of a group, such as a spike. It lists those that fired when it was last tested.
struct Event;

Event* new_event(Part* group);
// Spikes that are known beforehand, sorted by step and then by element. They repeat after `period` steps, unless it is
// 0.
void give_spikes(Event* event, const int64_t* steps, const uint32_t* elements, int64_t count, int64_t period);

// The way of an event to the synapses at its elements, with the spikes in flight.
struct Pathway;

// The order in which the synapses that are due together act. The queue's is by the time of the spike, then by the
// element that fired, and then by number.
enum class Order { number, queue };

Pathway* new_pathway(Label label, Part* synapses, Side side, Event* event, Order order);
// Delays in seconds, one for all synapses or one for each. They are rounded to multiples of `dt`.
void set_delays(Pathway* pathway, double dt, const double* delays, int64_t count);
// Prepares for `deliver_sorted`: keeps a copy of a column that no step changes, sorted by cell and by delay. At each
// tick, `due` will point at the values of the synapses that are due. Their type may be narrower.
template <class T, class Due> void sort_for_delivery(Pathway* pathway, const T* column, const Due** due);
// Tells `deliver` of a column that its range kernel reads, so that rows are loaded ahead of their use.
template <class T> void prefetch_rows(Pathway* pathway, const T* column);
// Follows the last `sort_for_delivery`.
void finish_sorting(Pathway* pathway);

// ---- Outputs

// These are written to `PART/final/` at the end. The ends of synapses count from the starts of their subgroups.
void keep_ends(Part* synapses, int64_t first_source, int64_t first_target);
template <class T> void keep_final(Part* part, const char* name, const char* unit, const T* column, int64_t length);

// A recording, which streams to files in the folder of its name.
struct Monitor;

// Of all elements or of some, at each tick whose number is a multiple of `every`.
Monitor* state_monitor(Label label, Part* part, const Clock& clock, int64_t every);
Monitor* state_monitor(Label label, Part* part, const Clock& clock, int64_t every, const uint32_t* elements,
                       int64_t count);
Monitor* event_monitor(Label label, Event* event, const Clock& clock, Span span);
Monitor* rate_monitor(Label label, Event* event, const Clock& clock, Span span);
template <class T>
void add_variable(Monitor* monitor, const char* name, const char* unit, const T* column, int64_t length);

// ---- Tasks

// About how many additions an element is worth. It is given only where threads may share the elements.
struct Cost {
    int64_t additions = 0;
};

void run_all(Part* part, RangeKernel kernel, Tick tick, Cost cost = {});
void run_span(Span span, RangeKernel kernel, Tick tick, Cost cost = {});
// The two forms of a sum over synapses.
struct SumKernels {
    // It takes cells, and adds all the synapses of each.
    RangeKernel by_cell;
    // It takes positions in the sorted copies. The cells at the two ends are each position plus an offset.
    void (*by_diagonal)(int64_t begin, int64_t end, int64_t near_offset, int64_t far_offset, Tick);
};
// Adds to the cells at one end of some synapses. The cost is that of a synapse.
void run_sum(Part* synapses, Side side, SumKernels kernels, Tick tick, Cost cost);
void run_fired(Event* event, ListKernel kernel, Tick tick);
// These two do nothing at a tick at which the monitor does not record.
void run_monitored(Monitor* monitor, RangeKernel kernel, Tick tick);
void run_monitored(Monitor* monitor, ListKernel kernel, Tick tick);
void record(Monitor* monitor);
template <class T> void clear(T* column, int64_t length) {
    for (int64_t at = 0; at < length; ++at) column[at] = T{};
}
// The elements that the kernel selects are those that fired.
void fire(Event* event, RangeSelector kernel, Tick tick, Cost cost = {});
void fire_given(Event* event, Tick tick);
// These queue the spikes of this tick, and run a kernel on the synapses that are due. Ranges serve only a presynaptic
// pathway whose synapses are ordered by source and all have one delay.
void deliver(Pathway* pathway, RangeKernel kernel, Tick tick, Cost cost = {});
void deliver(Pathway* pathway, ListKernel kernel, Tick tick);
// The same for a kernel that reads the values of the synapses that are due in a row, by their positions.
void deliver_sorted(Pathway* pathway, RangeKernel kernel, Tick tick);

}  // namespace saltate
