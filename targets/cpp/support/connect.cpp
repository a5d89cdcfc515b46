// Making synapses. They are stored by source, so that each costs only the index of its target.
#include <algorithm>

#include "math.hpp"
#include "simulation.hpp"

namespace saltate {
namespace {

// The most candidates that are held at once.
constexpr int64_t batch = 1 << 14;
constexpr double most_synapses = 4294967295.0;
// The most pairs that a filter may test.
constexpr double most_pairs = 1e11;

[[noreturn]] void fail_for_size(const Part& part, const char* kind, const char* key, const char* verb, double count) {
    const uint64_t whole = static_cast<uint64_t>(count);
    throw Failure{"`" + part.name + "` would " + verb + " about " + std::to_string(whole) + " pairs, which is too many",
                  report_of(kind, member("part", part.number) + ", " + member(key, whole))};
}

void check_count(const Part& part, double sure, double estimate) {
    if (sure > most_synapses) fail_for_size(part, "too_many_synapses", "estimate", "link", estimate);
}

SALTATE_EXACT_BEGIN

// How many candidates are passed over before the next one is kept.
SALTATE_HOT double gap(int64_t key, int64_t draw, double scale) {
    return log(1.0 - uniform(random(key, draw))) * scale;
}

SALTATE_EXACT_END

class Connector {
public:
    Connector(Part& part, const Rule& rule, Clock clock) : part_(part), rule_(rule), clock_(clock) {}

    void connect() {
        const int64_t sources = part_.source->size, targets = part_.target->size;
        if (sources > 0) rule_.rows(0, sources, clock_);
        if (rule_.eligible && targets > 0) {
            eligible_.reserve(targets);
            eligible_.resize(rule_.eligible(0, targets, clock_, eligible_.begin()));
        }
        make_room();
        part_.by_source.starts.assign(sources + 1, 0);
        for (int64_t source = 0; source < sources; ++source) {
            connect_source(source);
            const double made = static_cast<double>(part_.targets.size());
            check_count(part_, made, made * to_float(sources) / to_float(source + 1));
            part_.by_source.starts[source + 1] = static_cast<uint32_t>(part_.targets.size());
        }
        part_.targets.shrink_to_fit();
        part_.size = part_.targets.size();
    }

private:
    // The place of a target among the eligible ones.
    int64_t position(uint32_t target) const {
        return rule_.eligible ? std::lower_bound(eligible_.begin(), eligible_.end(), target) - eligible_.begin()
                              : target;
    }

    uint32_t target(int64_t position) const {
        return rule_.eligible ? eligible_[position] : static_cast<uint32_t>(position);
    }

    // Refuses at once a rule that is sure to make too much.
    void make_room() {
        double kept = 0;
        for (int64_t source = 0; source < part_.source->size; ++source) {
            const double candidates = to_float(position(rule_.high[source]) - position(rule_.low[source]));
            kept += max(candidates, 0) * min(max(rule_.chance[source], 0), 1);
        }
        if (rule_.filter_list) {
            if (kept > most_pairs) fail_for_size(part_, "too_many_pairs", "pairs", "test", kept);
            return;
        }
        const double margin = 5 * sqrt(kept);
        check_count(part_, kept - margin, kept);
        require_memory(part_, kept * to_float(rule_.bytes_each));
        part_.targets.reserve(to_integer(kept + margin));
    }

    void connect_source(int64_t source) {
        const double chance = rule_.chance[source];
        if (!(chance > 0)) return;
        const int64_t key = random(random(clock_.seed, rule_.stream), source), end = position(rule_.high[source]);
        const double scale = 1.0 / log1p(-chance);
        const Clock clock{source, clock_.seed};
        Buffer<uint32_t>& targets = part_.targets;
        for (int64_t next = position(rule_.low[source]), draw = 0; next < end;) {
            if (chance >= 1 && rule_.filter_range && !rule_.eligible) {
                const int64_t last = std::min(end, next + batch);
                const int64_t found = rule_.filter_range(next, last, clock, targets.room_for(last - next));
                targets.resize(targets.size() + found);
                next = last;
                continue;
            }
            int64_t count = 0;
            while (count < batch && next < end) {
                const double skipped = chance >= 1 ? 0 : gap(key, draw++, scale);
                next = skipped < to_float(end - next) ? next + to_integer(skipped) : end;
                if (next < end) kept_[count++] = target(next++);
            }
            uint32_t* const room = targets.room_for(count);
            if (rule_.filter_list && count > 0) {
                count = rule_.filter_list(kept_.data(), count, clock, room);
            } else {
                std::copy_n(kept_.data(), count, room);
            }
            targets.resize(targets.size() + count);
        }
    }

    Part& part_;
    const Rule& rule_;
    Clock clock_;
    Buffer<uint32_t> eligible_{part_};
    std::vector<uint32_t> kept_ = std::vector<uint32_t>(batch);
};

}  // namespace

void Rows::sort_by(const uint32_t* keys, int64_t count, int64_t rows) {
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

void connect(Part* synapses, const Rule& rule, Clock clock) { Connector(*synapses, rule, clock).connect(); }

void connect(Part* synapses, const uint32_t* sources, const uint32_t* targets, int64_t count) {
    synapses->size = count;
    synapses->given_sources = sources;
    synapses->by_source.sort_by(sources, count, synapses->source->size);
    synapses->targets.resize(count);
    std::copy_n(targets, count, synapses->targets.begin());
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
    for (int64_t row = 0; row < synapses->source->size; ++row)
        column[row] = static_cast<T>(starts[row + 1] - starts[row]);
    return column;
}

template <class T> T* incoming(Part* synapses) {
    T* const column = filled<T>(synapses, synapses->target->size, 0);
    for (const uint32_t target : synapses->targets) column[target] += 1;
    return column;
}

#define SALTATE_INSTANTIATE(T)      \
    template T* sources<T>(Part*);  \
    template T* outgoing<T>(Part*); \
    template T* incoming<T>(Part*);
SALTATE_FOR_EACH_NUMBER(SALTATE_INSTANTIATE)

}  // namespace saltate
