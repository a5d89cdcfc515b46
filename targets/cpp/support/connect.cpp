// Making synapses by a rule, one row at a time. The cost follows the synapses made, not the pairs of cells.
#include <algorithm>

#include "math.hpp"
#include "simulation.hpp"

namespace saltate {
namespace {

// The most candidates that wait for the filter at once.
constexpr int64_t batch = 1 << 14;
constexpr double max_synapses = 4294967295.0;
// The most candidates that kernels may test.
constexpr double max_pairs = 1e11;

[[noreturn]] void fail_for_size(const Part& part, const char* kind, const char* key, const char* verb, double count) {
    const uint64_t whole = static_cast<uint64_t>(min(count, 1e19));
    throw Failure{"`" + part.name + "` would " + verb + " about " + std::to_string(whole) + " pairs, which is too many",
                  report_of(kind, member("part", part.number) + ", " + member(key, whole))};
}

void check_count(const Part& part, double sure, double estimate) {
    if (sure > max_synapses) fail_for_size(part, "too_many_synapses", "estimate", "link", estimate);
}

SALTATE_EXACT_BEGIN

// How many candidates are passed over before the next one is kept.
SALTATE_HOT double gap(int64_t key, int64_t draw, double scale) {
    return log(1.0 - uniform(random(key, draw))) * scale;
}

// One of the numbers below `count`.
uint32_t pick(int64_t key, int64_t draw, int64_t count) {
    return static_cast<uint32_t>(uniform(random(key, draw)) * static_cast<double>(count));
}

SALTATE_EXACT_END

// A hash set of positions, which are less than `UINT32_MAX`.
class PositionSet {
public:
    explicit PositionSet(const Part& owner) : slots_(owner) {}

    void clear_for(int64_t count) {
        bits_ = 1;
        while (int64_t{1} << bits_ < 2 * count) ++bits_;
        slots_.assign(size_t{1} << bits_, UINT32_MAX);
    }

    // Says whether the position is new.
    bool insert(uint32_t position) {
        size_t at = position * 0x9e3779b97f4a7c15u >> (64 - bits_);
        while (slots_[at] != UINT32_MAX && slots_[at] != position) at = (at + 1) & (slots_.size() - 1);
        return std::exchange(slots_[at], position) != position;
    }

private:
    Buffer<uint32_t> slots_;
    int bits_ = 1;
};

class Connector {
public:
    Connector(Part& part, const Rule& rule, Tick tick)
        : part_(part),
          rule_(rule),
          tick_(tick),
          rows_((rule.outer == Side::pre ? part.source : part.target)->size),
          others_((rule.outer == Side::pre ? part.target : part.source)->size) {}

    void connect() {
        if (rows_ > 0) rule_.rows(0, rows_, tick_);
        if (rule_.eligible && others_ > 0) {
            eligible_.reserve(others_);
            eligible_.resize(rule_.eligible(0, others_, tick_, eligible_.begin()));
        }
        make_room();
        for (row_ = 0; row_ < rows_; ++row_) {
            const int64_t key = random(random(tick_.seed, rule_.stream), row_);
            if (rule_.probability) sample_by_probability(key, candidates(row_));
            if (rule_.sample_size) sample_by_size(key, candidates(row_));
            if (!survivors_.empty()) expand();
        }
    }

private:
    // The place of a number among the eligible ones.
    int64_t position(uint32_t number) const {
        if (!rule_.eligible) return number;
        return std::lower_bound(eligible_.begin(), eligible_.end(), number) - eligible_.begin();
    }

    uint32_t candidate(int64_t position) const {
        return rule_.eligible ? eligible_[position] : static_cast<uint32_t>(position);
    }

    // The positions of a row's candidates.
    Span candidates(int64_t row) const {
        const int64_t begin = position(rule_.low[row]);
        const int64_t high = rule_.expand ? rule_.high[row] : std::min<int64_t>(rule_.high[row], others_);
        return {begin, std::max(begin, position(static_cast<uint32_t>(high)))};
    }

    // Refuses at once a rule that is sure to make too much.
    void make_room() {
        double kept = 0;
        for (int64_t row = 0; row < rows_; ++row) {
            const Span span = candidates(row);
            const double count = to_float(span.end - span.begin);
            kept += rule_.probability ? count * min(max(rule_.probability[row], 0), 1)
                                      : min(max(to_float(rule_.sample_size[row]), 0), count);
        }
        if (rule_.filter_list || rule_.expand) {
            if (kept > max_pairs) fail_for_size(part_, "too_many_pairs", "pairs", "test", kept);
            return;
        }
        const double margin = 5 * sqrt(kept), total = to_float(part_.size) + kept;
        check_count(part_, total - margin, total);
        // The synapses of earlier rules have their targets by now, but not yet their variables.
        require_memory(part_, total * to_float(rule_.bytes_each) - to_float(part_.size * sizeof(uint32_t)));
        part_.targets.reserve(to_integer(total + margin));
    }

    void sample_by_probability(int64_t key, Span span) {
        const double probability = rule_.probability[row_];
        if (!(probability > 0)) return;
        const double scale = 1.0 / log1p(-probability);
        for (int64_t next = span.begin, draw = 0; next < span.end;) {
            if (probability >= 1 && rule_.filter_range && !rule_.eligible) {
                const int64_t last = std::min(span.end, next + batch);
                accept(filtered_.data(), rule_.filter_range(next, last, row_tick(), filtered_.data()));
                next = last;
                continue;
            }
            int64_t count = 0;
            while (count < batch && next < span.end) {
                const double skipped = probability >= 1 ? 0 : gap(key, draw++, scale);
                next = skipped < to_float(span.end - next) ? next + to_integer(skipped) : span.end;
                if (next < span.end) kept_[count++] = candidate(next++);
            }
            filter(kept_.data(), count);
        }
    }

    // Floyd's algorithm, which takes one draw for each candidate that it keeps.
    void sample_by_size(int64_t key, Span span) {
        const int64_t count = span.end - span.begin, wanted = rule_.sample_size[row_];
        const int64_t size = std::clamp<int64_t>(wanted, 0, count);
        if (size != wanted && !rule_.skip_if_invalid) {
            fail("invalid_sample_size",
                 "a sample of " + std::to_string(wanted) + " from " + std::to_string(count) + " candidates",
                 member("size", wanted) + ", " + member("candidates", count));
        }
        chosen_.clear_for(size);
        sample_.resize(size);
        for (int64_t draw = 0; draw < size; ++draw) {
            const uint32_t last = static_cast<uint32_t>(count - size + draw);
            uint32_t at = pick(key, draw, last + int64_t{1});
            if (!chosen_.insert(at)) chosen_.insert(at = last);
            sample_[draw] = candidate(span.begin + at);
        }
        std::sort(sample_.begin(), sample_.end());
        for (int64_t done = 0; done < size; done += batch) filter(sample_.begin() + done, std::min(batch, size - done));
    }

    void filter(const uint32_t* kept, int64_t count) {
        if (!rule_.filter_list || count == 0) return accept(kept, count);
        accept(filtered_.data(), rule_.filter_list(kept, count, row_tick(), filtered_.data()));
    }

    // Takes candidates that have passed the filter.
    void accept(const uint32_t* passed, int64_t count) {
        if (rule_.expand) {
            for (int64_t at = 0; at < count; ++at) survivors_.push_back(passed[at]);
        } else if (rule_.outer == Side::pre) {
            check_room_for(count);
            std::copy_n(passed, count, part_.targets.room_for(count));
            part_.targets.resize(part_.targets.size() + count);
            add_synapses(part_, static_cast<uint32_t>(row_), count);
        } else {
            for (int64_t at = 0; at < count; ++at) add_copies(passed[at], 1);
        }
    }

    void expand() {
        const size_t count = survivors_.size();
        other_ends_.assign(count, 0);
        copies_.assign(count, 0);
        *rule_.candidate = survivors_.begin();
        *rule_.other_end = other_ends_.begin();
        *rule_.copies = copies_.begin();
        rule_.expand(0, count, row_tick());
        survivors_.resize(0);
        const int64_t first = rule_.valid.begin, last = std::min(rule_.valid.end, others_);
        for (size_t at = 0; at < count; ++at) {
            if (copies_[at] <= 0) continue;
            const int64_t end = other_ends_[at];
            if (end >= first && end < last) {
                add_copies(static_cast<uint32_t>(end), copies_[at]);
            } else if (!rule_.skip_if_invalid) {
                fail("invalid_index",
                     "the index " + std::to_string(subtract(end, first)) + " in a group of " +
                         std::to_string(last - first),
                     member("index", end));
            }
        }
    }

    void add_copies(uint32_t other_end, int64_t copies) {
        const uint32_t row = static_cast<uint32_t>(row_);
        check_room_for(copies);
        part_.targets.append(copies, rule_.outer == Side::pre ? other_end : row);
        add_synapses(part_, rule_.outer == Side::pre ? row : other_end, copies);
    }

    void check_room_for(int64_t more) const {
        const double made = to_float(part_.size) + to_float(more);
        if (made > max_synapses) check_count(part_, made, made * to_float(rows_) / to_float(row_ + 1));
    }

    [[noreturn]] void fail(const char* kind, const std::string& wish, const std::string& members) const {
        throw Failure{
            "`" + part_.name + "` cannot be connected: for cell " + std::to_string(row_) + ", a rule asks for " + wish,
            report_of(kind, member("part", part_.number) + ", " + member("rule", rule_.number) + ", " +
                                member("row", row_) + ", " + members)};
    }

    Tick row_tick() const { return {row_, tick_.seed}; }

    Part& part_;
    const Rule& rule_;
    const Tick tick_;
    // The sizes of the groups at the outer end and at the other one.
    const int64_t rows_, others_;
    int64_t row_ = 0;
    Buffer<uint32_t> eligible_{part_}, sample_{part_};
    PositionSet chosen_{part_};
    std::vector<uint32_t> kept_ = std::vector<uint32_t>(batch), filtered_ = std::vector<uint32_t>(batch);
    // The columns of the expansion.
    Buffer<int64_t> survivors_{part_}, other_ends_{part_}, copies_{part_};
};

}  // namespace

void connect(Part* synapses, const Rule& rule, Tick tick) { Connector(*synapses, rule, tick).connect(); }

}  // namespace saltate
