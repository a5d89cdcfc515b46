// Making parts, and the events of groups.
#include "simulation.hpp"

namespace saltate {

Simulation simulation;

Part* new_group(Label label, int64_t size) {
    Part* const group = simulation.make<Part>(label);
    group->size = size;
    return group;
}

Part* new_synapses(Label label, Part* source, Part* target) {
    Part* const synapses = simulation.make<Part>(label);
    synapses->source = source;
    synapses->target = target;
    synapses->by_source.starts.assign(source->size + 1, 0);
    return synapses;
}

int64_t size(const Part* part) { return part->size; }

Event* new_event(Part* group) { return simulation.make<Event>(*group); }

void give_spikes(Event* event, const int64_t* steps, const uint32_t* elements, int64_t count, int64_t period) {
    event->given_steps = steps;
    event->given_elements = elements;
    event->given_count = count;
    event->period = period;
}

void fire(Event* event, RangeSelector kernel, Tick tick, Cost cost) {
    event->fired.reserve(event->group.size);
    event->fired.resize(select_all(event->group, kernel, tick, cost, event->fired.begin()));
}

void fire_given(Event* event, Tick tick) {
    const int64_t step = event->period > 0 ? tick.step % event->period : tick.step;
    if (step == 0) event->next = 0;
    event->fired.resize(0);
    for (int64_t& next = event->next; next < event->given_count && event->given_steps[next] == step; ++next) {
        event->fired.push_back(event->given_elements[next]);
    }
}

void run_fired(Event* event, ListKernel kernel, Tick tick) {
    if (!event->fired.empty()) kernel(event->fired.begin(), event->fired.size(), tick);
}

}  // namespace saltate
