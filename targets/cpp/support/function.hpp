// What stands between a kernel and a function that was written in C++.
#pragma once

#include <exception>
#include <type_traits>

#include "core.hpp"

namespace saltate {

[[noreturn]] inline void blame(const char* function, const char* reason) {
    FunctionError error{function, {}};
    for (unsigned at = 0; at + 1 < sizeof error.reason && reason[at] != '\0'; ++at) error.reason[at] = reason[at];
    throw error;
}

// Calls a function, and puts its name to whatever it throws.
template <class Call> auto attempt(const char* function, Call call) {
    try {
        return call();
    } catch (const FunctionError&) {
        throw;
    } catch (const std::exception& error) {
        blame(function, error.what());
    } catch (...) {
        blame(function, "it threw an exception");
    }
}

// The result of a function that was declared to give an integer. A plain cast of a float could be undefined.
template <class T> int64_t saltate_integer(T result) {
    if constexpr (std::is_floating_point_v<T>) {
        return to_integer(static_cast<double>(result));
    } else {
        return static_cast<int64_t>(result);
    }
}

}  // namespace saltate
