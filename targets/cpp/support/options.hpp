// The program's flags.
#pragma once

#include <string>
#include <vector>

#include "runtime.hpp"

namespace saltate {

struct Options {
    Settings settings;
    std::string out = "results";
    // 0 means all cores.
    int threads = 0;
    bool quiet = false;
    bool wants_help = false;
    // If Saltate started the program: where it reads how the run is going, and how long it took to compile.
    std::string report;
    double compile_seconds = 0;
};

extern const char usage[];

// Throws a `Failure` with status 2 if the flags are wrong.
Options read_options(const std::vector<std::string>& words, Settings settings, double dt);

}  // namespace saltate
