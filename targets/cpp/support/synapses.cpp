// Storing synapses. While they are ordered by source, each costs only the index of its target.
#include <algorithm>

#include "simulation.hpp"

namespace saltate {

void Csr::sort_by(const uint32_t* keys, int64_t count, int64_t rows) {
    // Each entry is first the end of its row, and moves to its start as the row is filled from behind.
    starts.assign(rows + 1, 0);
    for (int64_t synapse = 0; synapse < count; ++synapse) ++starts[keys[synapse]];
    for (int64_t row = 1; row <= rows; ++row) starts[row] += starts[row - 1];
    order.resize(std::is_sorted(keys, keys + count) ? 0 : count);
    for (int64_t synapse = count - 1; synapse >= 0; --synapse) {
        const uint32_t position = --starts[keys[synapse]];
        if (!order.empty()) order[position] = static_cast<uint32_t>(synapse);
    }
}

void add_synapses(Part& part, uint32_t source, size_t count) {
    if (count == 0) return;
    Buffer<uint32_t>& counts = part.by_source.starts;
    if (part.sources.empty() && source < part.last_source) {
        // The sources no longer ascend, so from now on each synapse needs its own.
        part.sources.reserve(part.targets.size());
        for (uint32_t earlier = 0; earlier <= part.last_source; ++earlier)
            part.sources.append(counts[earlier], earlier);
    }
    if (!part.sources.empty()) part.sources.append(count, source);
    counts[source] += static_cast<uint32_t>(count);
    part.last_source = source;
    part.size += count;
}

void connect(Part* synapses, const uint32_t* sources, const uint32_t* targets, int64_t count, int rule_number) {
    // Where an end is itself a set of synapses, its size was not known until now.
    const auto check = [&](const Part& end, uint32_t index, int64_t pair) {
        if (index < end.size) return;
        throw Failure{
            "`" + synapses->name + "` cannot be connected: `" + end.name + "` has no element " + std::to_string(index),
            report_of("invalid_index", member("part", synapses->number) + ", " + member("rule", rule_number) + ", " +
                                           member("row", pair) + ", " + member("index", index))};
    };
    synapses->targets.room_for(count);
    for (int64_t at = 0; at < count; ++at) {
        check(*synapses->source, sources[at], at);
        check(*synapses->target, targets[at], at);
        synapses->targets.push_back(targets[at]);
        add_synapses(*synapses, sources[at], 1);
    }
}

void finish_connecting(Part* synapses) {
    synapses->sources.shrink_to_fit();
    synapses->targets.shrink_to_fit();
    if (!synapses->sources.empty()) {
        return synapses->by_source.sort_by(synapses->sources.begin(), synapses->size, synapses->source->size);
    }
    uint32_t start = 0;
    for (uint32_t& count : synapses->by_source.starts) start += std::exchange(count, start);
}

void sort_by_target(Part* synapses) {
    Csr& rows = synapses->by_target;
    if (rows.starts.empty()) rows.sort_by(synapses->targets.begin(), synapses->size, synapses->target->size);
}

uint32_t* targets(Part* synapses) { return synapses->targets.begin(); }

template <class T> T* sources(Part* synapses) {
    T* const column = filled<T>(synapses, synapses->size, 0);
    synapses->for_each_source([next = column](uint32_t source) mutable { *next++ = static_cast<T>(source); });
    return column;
}

template <class T> T* outgoing(Part* synapses) {
    const Buffer<uint32_t>& starts = synapses->by_source.starts;
    T* const column = filled<T>(synapses, synapses->source->size, 0);
    for (int64_t row = 0; row < synapses->source->size; ++row) {
        column[row] = static_cast<T>(starts[row + 1] - starts[row]);
    }
    return column;
}

template <class T> T* incoming(Part* synapses) {
    T* const column = filled<T>(synapses, synapses->target->size, 0);
    for (const uint32_t target : synapses->targets) column[target] += 1;
    return column;
}

template <class T> T* multisynaptic_index(Part* synapses) {
    const Csr& rows = synapses->by_source;
    T* const column = filled<T>(synapses, synapses->size, 0);
    // For each target, its synapses so far from the source in hand.
    Buffer<uint32_t> seen(*synapses);
    seen.assign(synapses->target->size, 0);
    for (int64_t row = 0; row < synapses->source->size; ++row) {
        const uint32_t begin = rows.starts[row], end = rows.starts[row + 1];
        for (uint32_t at = begin; at < end; ++at) {
            column[rows.synapse(at)] = static_cast<T>(seen[synapses->targets[rows.synapse(at)]]++);
        }
        for (uint32_t at = begin; at < end; ++at) seen[synapses->targets[rows.synapse(at)]] = 0;
    }
    return column;
}

#define SALTATE_INSTANTIATE(T)      \
    template T* sources<T>(Part*);  \
    template T* outgoing<T>(Part*); \
    template T* incoming<T>(Part*); \
    template T* multisynaptic_index<T>(Part*);
SALTATE_FOR_EACH_NUMBER(SALTATE_INSTANTIATE)

}  // namespace saltate
