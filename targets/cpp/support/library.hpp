// How Saltate calls kernels in a shared library. Its `library.rs` has the same two structures.
#pragma once

#include "core.hpp"

#define SALTATE_EXPORT extern "C" __attribute__((visibility("default")))

namespace saltate {

// An array in which an index that is out of range means the last value.
template <class T> struct Window {
    T* values;
    uintptr_t first, last;

    T& operator[](int64_t index) const {
        const uintptr_t position = static_cast<uintptr_t>(index) - first;
        return values[position < last ? position : last];
    }
};

struct Lent {
    void* values;
    uintptr_t first, last;

    template <class T> T* pointer() const { return static_cast<T*>(values); }

    template <class T> Window<T> window() const { return {pointer<T>(), first, last}; }
};

struct Request {
    const Lent* arrays;
    // Null for the range from `begin` up to `end`; otherwise those are positions in this list.
    const uint32_t* elements;
    int64_t begin, end, step, seed;
    uint32_t* selected;
    FunctionError error;
};

using OnRange = int64_t (*)(int64_t, int64_t, const Request&, uint32_t*);
using OnList = int64_t (*)(const uint32_t*, int64_t, const Request&, uint32_t*);

// Returns the number of selected elements, or -1 if a function threw. One form may be null: the other then serves.
__attribute__((noinline)) inline int64_t serve(Request& request, OnRange on_range, OnList on_list = nullptr) noexcept {
    try {
        const uint32_t* const list = request.elements;
        if (!list && on_range) return on_range(request.begin, request.end, request, request.selected);
        if (list && on_list) return on_list(list, request.end, request, request.selected);
        int64_t found = 0;
        for (int64_t at = request.begin; at < request.end; ++at) {
            const uint32_t element = list ? list[at] : static_cast<uint32_t>(at);
            uint32_t* const rest = request.selected + found;
            found += on_list ? on_list(&element, 1, request, rest) : on_range(element, add(element, 1), request, rest);
        }
        return found;
    } catch (const FunctionError& error) {
        request.error = error;
        return -1;
    }
}

inline int64_t serve(Request& request, OnList on_list) noexcept { return serve(request, nullptr, on_list); }

}  // namespace saltate
