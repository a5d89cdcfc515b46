// What the support throws.
#pragma once

#include <string>

namespace saltate {

struct Failure {
    // For people.
    std::string message;
    // For Saltate, which points at the line of the model: a JSON object with the kind of failure as its one key.
    std::string report;
    int status = 1;
};

// The report of a failure of some kind, from the members of a JSON object.
inline std::string report_of(const char* kind, const std::string& members) {
    return std::string("{\"") + kind + "\": {" + members + "}}";
}

template <class Number> std::string member(const char* name, Number value) {
    return std::string("\"") + name + "\": " + std::to_string(value);
}

}  // namespace saltate
