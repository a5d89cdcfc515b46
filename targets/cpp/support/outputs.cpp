// The final values, and the monitors.
#include <algorithm>

#include "npy.hpp"

namespace saltate {

struct Monitor {
    enum class Kind { state, event, rate };

    Monitor(Kind kind, Label label, const char* subfolder, Part& part, const Clock& clock)
        : kind(kind), folder(std::string(label.name) + "/" + subfolder + "/"), part(part), clock(clock) {
        simulation.finishers.push_back([this] {
            for (NpyFile* file : files) file->finish(rows);
        });
    }

    template <class T> NpyFile* add_file(const char* name, const char* unit, int64_t width = NpyFile::one_axis) {
        files.push_back(NpyFile::make<T>(part, folder + name, unit, width));
        return files.back();
    }

    bool is_due() const { return every == 1 || clock.tick.step % every == 0; }

    const Kind kind;
    const std::string folder;
    Part& part;
    const Clock& clock;

    std::vector<NpyFile*> files;
    int64_t rows = 0;
    NpyFile* times = nullptr;
    // The indices of the elements that fired, or the rates.
    NpyFile* firing = nullptr;
    // Each appends a variable's values at some elements, or at the first `count` if the list is null.
    std::vector<std::function<void(const uint32_t* elements, int64_t count)>> variables;

    // Of a state monitor: the elements of a row, or null for all; and the same in ascending order, each once.
    int64_t every = 1, width = 0;
    const uint32_t* elements = nullptr;
    std::vector<uint32_t> distinct;

    // Of the other two.
    const Event* event = nullptr;
    Span span = {0, 0};
};

template <class T> void keep_final(Part* part, const char* name, const char* unit, const T* column, int64_t length) {
    if constexpr (std::is_same_v<T, double>) simulation.watched.push_back({part, name, column, nullptr, length});
    if constexpr (std::is_same_v<T, float>) simulation.watched.push_back({part, name, nullptr, column, length});
    NpyFile* const file = NpyFile::make<T>(*part, part->name + "/final/" + name, unit);
    simulation.finishers.push_back([=] {
        file->append(length, [=](int64_t at) { return column[at]; });
        file->finish(length);
    });
}

void keep_ends(Part* synapses, int64_t first_source, int64_t first_target) {
    NpyFile* const i = NpyFile::make<int64_t>(*synapses, synapses->name + "/final/i", "1");
    NpyFile* const j = NpyFile::make<int64_t>(*synapses, synapses->name + "/final/j", "1");
    simulation.finishers.push_back([=] {
        synapses->for_each_source(
            [=](uint32_t source) { i->append(1, [=](int64_t) { return source - first_source; }); });
        i->finish(synapses->size);
        j->append(synapses->size, [=](int64_t at) { return synapses->targets[at] - first_target; });
        j->finish(synapses->size);
    });
}

Monitor* state_monitor(Label label, Part* part, const Clock& clock, int64_t every) {
    Monitor* const monitor = simulation.make<Monitor>(Monitor::Kind::state, label, "trace", *part, clock);
    monitor->every = every;
    monitor->width = part->size;
    monitor->times = monitor->add_file<double>("t", "second");
    return monitor;
}

Monitor* state_monitor(Label label, Part* part, const Clock& clock, int64_t every, const uint32_t* elements,
                       int64_t count) {
    for (int64_t at = 0; at < count; ++at) {
        if (elements[at] < part->size) continue;
        throw Failure{"`" + part->name + "` has " + std::to_string(part->size) + " elements, so element " +
                          std::to_string(elements[at]) + " cannot be recorded",
                      report_of("record_index", member("monitor", label.number) + ", " + member("index", elements[at]) +
                                                    ", " + member("size", part->size))};
    }
    Monitor* const monitor = state_monitor(label, part, clock, every);
    monitor->width = count;
    monitor->elements = elements;
    std::vector<uint32_t>& distinct = monitor->distinct;
    distinct.assign(elements, elements + count);
    std::sort(distinct.begin(), distinct.end());
    distinct.erase(std::unique(distinct.begin(), distinct.end()), distinct.end());
    return monitor;
}

Monitor* event_monitor(Label label, Event* event, const Clock& clock, Span span) {
    Monitor* const monitor = simulation.make<Monitor>(Monitor::Kind::event, label, "spikes", event->group, clock);
    monitor->event = event;
    monitor->span = span;
    monitor->firing = monitor->add_file<int64_t>("i", "1");
    monitor->times = monitor->add_file<double>("t", "second");
    return monitor;
}

Monitor* rate_monitor(Label label, Event* event, const Clock& clock, Span span) {
    Monitor* const monitor = simulation.make<Monitor>(Monitor::Kind::rate, label, "rate", event->group, clock);
    monitor->event = event;
    monitor->span = span;
    monitor->firing = monitor->add_file<double>("rate", "hertz");
    monitor->times = monitor->add_file<double>("t", "second");
    return monitor;
}

template <class T>
void add_variable(Monitor* monitor, const char* name, const char* unit, const T* column, int64_t length) {
    NpyFile* const file = monitor->add_file<T>(name, unit, monitor->event ? NpyFile::one_axis : monitor->width);
    monitor->variables.push_back([=](const uint32_t* elements, int64_t count) {
        file->append(count, [=](int64_t at) { return column[length == 1 ? 0 : elements ? elements[at] : at]; });
    });
}

void run_monitored(Monitor* monitor, RangeKernel kernel, Tick tick) {
    if (monitor->is_due()) run_all(&monitor->part, kernel, tick);
}

void run_monitored(Monitor* monitor, ListKernel kernel, Tick tick) {
    if (monitor->is_due() && !monitor->distinct.empty())
        kernel(monitor->distinct.data(), monitor->distinct.size(), tick);
}

static void add_rows(Monitor& monitor, int64_t rows) {
    monitor.times->append(rows, [time = time_of(monitor.clock)](int64_t) { return time; });
    monitor.rows += rows;
}

void record(Monitor* monitor) {
    if (monitor->kind == Monitor::Kind::state) {
        if (!monitor->is_due()) return;
        for (const auto& append : monitor->variables) append(monitor->elements, monitor->width);
        return add_rows(*monitor, 1);
    }
    const Buffer<uint32_t>& fired = monitor->event->fired;
    const Span span = monitor->span;
    const uint32_t* const elements = std::lower_bound(fired.begin(), fired.end(), span.begin);
    const int64_t count = std::lower_bound(fired.begin(), fired.end(), span.end) - elements;
    if (monitor->kind == Monitor::Kind::rate) {
        const double rate = to_float(count) / monitor->clock.dt / to_float(span.end - span.begin);
        monitor->firing->append(1, [=](int64_t) { return rate; });
        add_rows(*monitor, 1);
    } else if (count > 0) {
        monitor->firing->append(count, [=](int64_t at) { return elements[at] - span.begin; });
        for (const auto& append : monitor->variables) append(elements, count);
        add_rows(*monitor, count);
    }
}

#define SALTATE_INSTANTIATE(T)                                                       \
    template void keep_final<T>(Part*, const char*, const char*, const T*, int64_t); \
    template void add_variable<T>(Monitor*, const char*, const char*, const T*, int64_t);
SALTATE_FOR_EACH_STORAGE(SALTATE_INSTANTIATE)

}  // namespace saltate
