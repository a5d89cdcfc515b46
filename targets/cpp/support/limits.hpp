// How much memory the system leaves to this process.
#pragma once

#include <string>

namespace saltate {

// The least of what the machine, the control groups and `ulimit` leave, in bytes. Infinite if none of them says.
// `root` is put before `/proc` and `/sys`.
double free_memory(const std::string& root = "");

}  // namespace saltate
