// Making parts, and the spikes of groups.
#include "simulation.hpp"

namespace saltate {

Simulation simulation;

static Part* new_part(int number, const char* name) {
    simulation.parts.push_back(std::make_unique<Part>(number, name));
    return simulation.parts.back().get();
}

Part* new_group(int number, const char* name, int64_t size) {
    Part* const group = new_part(number, name);
    group->size = size;
    return group;
}

Part* new_synapses(int number, const char* name, Part* source, Part* target) {
    Part* const synapses = new_part(number, name);
    synapses->source = source;
    synapses->target = target;
    keep_ends(*synapses);
    return synapses;
}

int64_t size(const Part* part) { return part->size; }

void give_spikes(Part* group, const int64_t* steps, const uint32_t* elements, int64_t count) {
    group->given_steps = steps;
    group->given_elements = elements;
    group->given_count = count;
}

void fire(Part* group, RangeSelector kernel, Clock clock, Cost cost) {
    group->spikes.reserve(group->size);
    group->spikes.resize(select_all(*group, kernel, clock, cost, group->spikes.begin()));
    if (!group->spikes.empty()) record_spikes(*group, clock);
}

void fire_given(Part* group, Clock clock) {
    group->spikes.resize(0);
    for (; group->given_count > 0 && *group->given_steps == clock.step; --group->given_count, ++group->given_steps) {
        group->spikes.push_back(*group->given_elements++);
    }
    if (!group->spikes.empty()) record_spikes(*group, clock);
}

void run_spiked(Part* group, ListKernel kernel, Clock clock) {
    if (!group->spikes.empty()) kernel(group->spikes.begin(), group->spikes.size(), clock);
}

}  // namespace saltate
