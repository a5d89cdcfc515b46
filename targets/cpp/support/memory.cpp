// The count of memory, and the columns.
#include <stdlib.h>

#include "simulation.hpp"
#include "system.hpp"

namespace saltate {
namespace {

constexpr size_t line = 64, page = 4096, huge_page = 2 << 20;

double bytes_in_use = 0;

[[noreturn]] void fail_for_memory(const Part& owner, double needed, double available) {
    const auto whole = [](double bytes) { return static_cast<uint64_t>(min(bytes, 1e19)); };
    throw Failure{"there is too little memory: `" + owner.name + "` needs " +
                      std::to_string(whole(ceil(needed / 1e6))) + " MB more" +
                      (available > 0 ? ", and " + std::to_string(whole(available / 1e6)) + " MB are left" : ""),
                  report_of("memory", member("part", owner.number) + ", " + member("needed", whole(needed)) + ", " +
                                          member("available", whole(available)))};
}

// Memory that begins on a cache line.
void* new_column(Part& part, size_t bytes) {
    // Large columns that began at the same place in a page would compete for the same sets of the caches.
    const size_t stagger = bytes < page ? 0 : part.columns.size() * 5 % (page / line) * line;
    // Huge pages make scattered accesses cheaper. One is worth taking if it will be half full.
    const size_t alignment = bytes < page ? line : bytes < huge_page / 2 ? page : huge_page;
    const size_t whole = (stagger + bytes + alignment - 1) / alignment * alignment;
    Buffer<char> memory(part);
    memory.resize(whole + alignment);
    char* const aligned = memory.begin() + (0 - reinterpret_cast<uintptr_t>(memory.begin())) % alignment;
    part.columns.push_back({aligned + stagger, std::move(memory)});
    return aligned + stagger;
}

}  // namespace

void require_memory(const Part& owner, double bytes) {
    static const double total = os::free_memory();
    if (bytes > total - bytes_in_use) fail_for_memory(owner, bytes, max(total - bytes_in_use, 0));
}

void* reallocate(const Part& owner, void* block, size_t old_bytes, size_t new_bytes) {
    const double more = static_cast<double>(new_bytes) - static_cast<double>(old_bytes);
    require_memory(owner, more);
    void* const moved = realloc(block, new_bytes);
    if (!moved) fail_for_memory(owner, max(more, 0), 0);
    bytes_in_use += more;
    // Not for a block that grows: the system could then no longer move its pages, and would copy them.
    if (old_bytes == 0 && new_bytes >= huge_page) os::ask_for_huge_pages(moved, new_bytes);
    return moved;
}

void deallocate(void* block, size_t bytes) {
    free(block);
    bytes_in_use -= static_cast<double>(bytes);
}

void release(Part* part, const void* column) {
    for (Column& each : part->columns) {
        if (each.values == column) each = {nullptr, Buffer<char>(*part)};
    }
}

template <class T> T* filled(Part* part, int64_t length, T value) {
    T* const column = static_cast<T*>(new_column(*part, length * sizeof(T)));
    for (int64_t at = 0; at < length; ++at) column[at] = value;
    return column;
}

template <class T> T* given(Part* part, int64_t length, const T* values, int64_t count, Label label) {
    if (count != length) {
        throw Failure{"`" + part->name + "` has " + std::to_string(length) + " elements, but " + std::to_string(count) +
                          " start values of `" + label.name + "`",
                      report_of("given_length", member("column", label.number) + ", " + member("expected", length))};
    }
    T* const column = static_cast<T*>(new_column(*part, length * sizeof(T)));
    for (int64_t at = 0; at < length; ++at) column[at] = values[at];
    return column;
}

template <class T> void check_indices(Part* part, const T* column, int64_t length, int64_t bound, Label label) {
    for (int64_t at = 0; at < length; ++at) {
        const int64_t index = static_cast<int64_t>(column[at]);
        if (index >= 0 && index < bound) continue;
        throw Failure{"`" + std::string(label.name) + "` of `" + part->name + "` links element " + std::to_string(at) +
                          " to element " + std::to_string(index) + " of a group of " + std::to_string(bound),
                      report_of("link_index", member("column", label.number) + ", " + member("element", at) + ", " +
                                                  member("index", index))};
    }
}

template void check_indices(Part*, const int64_t*, int64_t, int64_t, Label);
template void check_indices(Part*, const int32_t*, int64_t, int64_t, Label);
template void check_indices(Part*, const uint32_t*, int64_t, int64_t, Label);

#define SALTATE_INSTANTIATE(T)                \
    template T* filled<T>(Part*, int64_t, T); \
    template T* given<T>(Part*, int64_t, const T*, int64_t, Label);
SALTATE_FOR_EACH_STORAGE(SALTATE_INSTANTIATE)

}  // namespace saltate
