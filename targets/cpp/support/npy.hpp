// NumPy files that are written in pieces, so that no output needs memory of its own.
#pragma once

#include <string.h>

#include <string>
#include <type_traits>

#include "folder.hpp"
#include "simulation.hpp"

namespace saltate {

// The type in which a column's values are written.
template <class T>
using Wide =
    std::conditional_t<std::is_same_v<T, bool>, bool, std::conditional_t<std::is_integral_v<T>, int64_t, double>>;

// A `.npy` file whose rows are yet to come. It is open only while a piece is written, so there may be thousands.
class NpyFile {
public:
    static constexpr int64_t one_axis = -1;

    // `path` is without its ending. The part answers for the memory.
    template <class T>
    static NpyFile* make(const Part& part, const std::string& path, const char* unit, int64_t width = one_axis) {
        const char* const type = std::is_same_v<T, bool> ? "|b1" : std::is_integral_v<T> ? "<i8" : "<f8";
        return simulation.make<NpyFile>(part, simulation.folder->add(path + ".npy", unit), type, width);
    }

    NpyFile(const Part& part, std::string name, const char* type, int64_t width)
        : part_(part), name_(std::move(name)), type_(type), width_(width) {}

    // Appends `value(0)` up to `value(count)`.
    template <class Value> void append(int64_t count, Value value) {
        using T = Wide<decltype(value(0))>;
        constexpr int64_t max_count = piece / sizeof(T);
        for (int64_t done = 0; done < count;) {
            const int64_t now = count - done < max_count ? count - done : max_count;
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

    void finish(int64_t rows) {
        flush();
        pending_ = Buffer<char>(part_);
        const std::string shape = std::to_string(rows) + (width_ == one_axis ? "," : ", " + std::to_string(width_));
        std::string header("\x93NUMPY\1\0\x76\0", 10);
        header += std::string("{'descr': '") + type_ + "', 'fortran_order': False, 'shape': (" + shape + "), }";
        header.resize(header_size - 1, ' ');
        header += '\n';
        simulation.folder->write(name_, 0, header.data(), header_size);
    }

private:
    static constexpr size_t header_size = 128, piece = 1 << 18;

    void flush() {
        if (!pending_.empty()) simulation.folder->write(name_, written_, pending_.begin(), pending_.size());
        written_ += pending_.size();
        pending_.resize(0);
    }

    const Part& part_;
    std::string name_;
    const char* type_;
    int64_t width_;
    Buffer<char> pending_{part_};
    uint64_t written_ = header_size;
};

}  // namespace saltate
