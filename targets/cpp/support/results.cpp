// Spikes, traces and final values, as NumPy files. All are written in pieces, so none needs memory of its own.
#include <string.h>

#include <algorithm>
#include <functional>
#include <type_traits>

#include "folder.hpp"
#include "simulation.hpp"

namespace saltate {
namespace {

// The type in which a column's values are written.
template <class T>
using Wide =
    std::conditional_t<std::is_same_v<T, bool>, bool, std::conditional_t<std::is_integral_v<T>, int64_t, double>>;

constexpr int64_t one_axis = -1;

// A `.npy` file whose rows are yet to come. It is open only while a piece is written, so there may be thousands.
class NpyFile {
public:
    template <class T>
    static NpyFile of(const Part& part, const std::string& name, const char* unit, int64_t width = one_axis) {
        const char* const type = std::is_same_v<T, bool> ? "|b1" : std::is_integral_v<T> ? "<i8" : "<f8";
        return NpyFile(part, part.name + "/" + name + ".npy", unit, type, width);
    }

    // Appends `value(0)` up to `value(count)`.
    template <class Value> void append(int64_t count, Value value) {
        using T = Wide<decltype(value(0))>;
        for (int64_t done = 0; done < count;) {
            const int64_t now = std::min<int64_t>(count - done, piece / sizeof(T));
            char* const room = pending_.room_for(now * sizeof(T));
            for (int64_t at = 0; at < now; ++at) {
                const T wide = value(done + at);
                memcpy(room + at * sizeof(T), &wide, sizeof wide);
            }
            pending_.resize(pending_.size() + now * sizeof(T));
            done += now;
            if (pending_.size() >= piece) flush();
        }
    }

    void finish(const Part& part, int64_t rows) {
        flush();
        pending_ = Buffer<char>(part);
        const std::string shape = std::to_string(rows) + (width_ == one_axis ? "," : ", " + std::to_string(width_));
        std::string header("\x93NUMPY\1\0\x76\0", 10);
        header += std::string("{'descr': '") + type_ + "', 'fortran_order': False, 'shape': (" + shape + "), }";
        header.resize(header_size - 1, ' ');
        header += '\n';
        simulation.folder->write(name_, 0, header.data(), header_size);
    }

private:
    static constexpr size_t header_size = 128, piece = 1 << 18;

    NpyFile(const Part& part, const std::string& name, const char* unit, const char* type, int64_t width)
        : name_(simulation.folder->add(name, unit)), type_(type), width_(width), pending_(part) {}

    void flush() {
        if (!pending_.empty()) simulation.folder->write(name_, written_, pending_.begin(), pending_.size());
        written_ += pending_.size();
        pending_.resize(0);
    }

    std::string name_;
    const char* type_;
    int64_t width_;
    Buffer<char> pending_;
    uint64_t written_ = header_size;
};

}  // namespace

struct Output {
    std::vector<std::function<void()>> finals;

    // Indices and times.
    std::vector<NpyFile> spikes;
    int64_t spike_count = 0;

    // The times come first.
    std::vector<NpyFile> traces;
    std::vector<std::function<void(NpyFile&)>> trace_rows;
    int64_t every = 0, rows = 0, width = 0;
    // Those of a row, or null for all; and the same in ascending order, each once.
    const uint32_t* elements = nullptr;
    std::vector<uint32_t> distinct;

    bool is_due(Clock clock) const { return every == 1 || (every > 1 && clock.step % every == 0); }
};

static Output& output_of(Part& part) {
    if (!part.output) part.output = std::make_shared<Output>();
    return *part.output;
}

static double time_of(Clock clock) { return static_cast<double>(clock.step) * simulation.dt; }

// `fill` appends the values of a final file, and returns their number.
template <class T>
static void keep(Part& part, const std::string& name, const char* unit, std::function<int64_t(NpyFile&)> fill) {
    const auto file = std::make_shared<NpyFile>(NpyFile::of<T>(part, "final/" + name, unit));
    output_of(part).finals.push_back([&part, file, fill] { file->finish(part, fill(*file)); });
}

template <class T> void keep_final(Part* part, const char* name, const char* unit, const T* column, int64_t length) {
    if constexpr (std::is_same_v<T, double>) simulation.watched.push_back({part, name, column, length});
    keep<Wide<T>>(*part, name, unit, [=](NpyFile& file) {
        file.append(length, [=](int64_t at) { return column[at]; });
        return length;
    });
}

void keep_ends(Part& part) {
    keep<int64_t>(part, "i", "1", [&part](NpyFile& file) {
        part.for_each_source([&](uint32_t source) { file.append(1, [=](int64_t) { return source; }); });
        return part.size;
    });
    keep<int64_t>(part, "j", "1", [&part](NpyFile& file) {
        file.append(part.size, [&](int64_t at) { return part.targets[at]; });
        return part.size;
    });
}

void keep_spikes(Part* group) {
    output_of(*group).spikes.push_back(NpyFile::of<int64_t>(*group, "spikes/i", "1"));
    output_of(*group).spikes.push_back(NpyFile::of<double>(*group, "spikes/t", "second"));
}

void record_spikes(Part& group, Clock clock) {
    Output& output = output_of(group);
    if (output.spikes.empty()) return;
    output.spikes[0].append(group.spikes.size(), [spikes = group.spikes.begin()](int64_t at) { return spikes[at]; });
    output.spikes[1].append(group.spikes.size(), [time = time_of(clock)](int64_t) { return time; });
    output.spike_count += group.spikes.size();
}

void record_all(Part* part, int64_t every) {
    Output& output = output_of(*part);
    output.every = every;
    output.width = part->size;
    output.traces.push_back(NpyFile::of<double>(*part, "trace/t", "second"));
}

void record_some(Part* part, int64_t every, const uint32_t* elements, int64_t count) {
    for (int64_t at = 0; at < count; ++at) {
        if (elements[at] < part->size) continue;
        throw Failure{"`" + part->name + "` has " + std::to_string(part->size) + " elements, so element " +
                          std::to_string(elements[at]) + " cannot be recorded",
                      report_of("record_index", member("part", part->number) + ", " + member("index", elements[at]) +
                                                    ", " + member("size", part->size))};
    }
    record_all(part, every);
    Output& output = output_of(*part);
    output.width = count;
    output.elements = elements;
    output.distinct.assign(elements, elements + count);
    std::sort(output.distinct.begin(), output.distinct.end());
    output.distinct.erase(std::unique(output.distinct.begin(), output.distinct.end()), output.distinct.end());
}

template <class T> void keep_trace(Part* part, const char* name, const char* unit, const T* column, int64_t length) {
    Output& output = output_of(*part);
    output.traces.push_back(NpyFile::of<Wide<T>>(*part, std::string("trace/") + name, unit, output.width));
    output.trace_rows.push_back([=, width = output.width, elements = output.elements](NpyFile& file) {
        file.append(width, [=](int64_t at) { return column[length == 1 ? 0 : elements ? elements[at] : at]; });
    });
}

void run_recorded(Part* part, RangeKernel kernel, Clock clock) {
    if (output_of(*part).is_due(clock)) run_all(part, kernel, clock);
}

void run_recorded(Part* part, ListKernel kernel, Clock clock) {
    const Output& output = output_of(*part);
    if (output.is_due(clock) && !output.distinct.empty()) kernel(output.distinct.data(), output.distinct.size(), clock);
}

void record(Part* part, Clock clock) {
    Output& output = output_of(*part);
    if (!output.is_due(clock)) return;
    output.traces[0].append(1, [=](int64_t) { return time_of(clock); });
    for (size_t at = 0; at < output.trace_rows.size(); ++at) output.trace_rows[at](output.traces[at + 1]);
    ++output.rows;
}

void finish_results(Part& part) {
    Output& output = output_of(part);
    for (NpyFile& file : output.spikes) file.finish(part, output.spike_count);
    for (NpyFile& file : output.traces) file.finish(part, output.rows);
    for (const auto& write : output.finals) write();
}

#define SALTATE_INSTANTIATE(T)                                                       \
    template void keep_final<T>(Part*, const char*, const char*, const T*, int64_t); \
    template void keep_trace<T>(Part*, const char*, const char*, const T*, int64_t);
SALTATE_FOR_EACH_STORAGE(SALTATE_INSTANTIATE)

}  // namespace saltate
