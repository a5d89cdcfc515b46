// How much memory Linux or macOS leaves to this process.
#if !defined(_WIN32)

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "core.hpp"
#include "system.hpp"

namespace saltate::os {
namespace {

using std::string;

std::vector<string> read_lines(const string& path) {
    std::vector<string> lines;
    if (FILE* const file = fopen(path.c_str(), "r")) {
        char line[4096];
        while (fgets(line, sizeof line, file)) lines.emplace_back(line, strcspn(line, "\n"));
        fclose(file);
    }
    return lines;
}

// The number that follows `name` at the start of a line.
double read_number(const string& path, const string& name, double otherwise) {
    for (const string& line : read_lines(path)) {
        double number;
        if (line.compare(0, name.size(), name) == 0 && sscanf(line.c_str() + name.size(), "%lf", &number) == 1) {
            return number;
        }
    }
    return otherwise;
}

double left_in_machine(const string& root) {
    const string path = root + "/proc/meminfo";
    const double kilobytes = read_number(path, "MemAvailable:", infinity) + read_number(path, "SwapFree:", 0);
    if (kilobytes < infinity) return 1024 * kilobytes;
    const double pages = static_cast<double>(sysconf(_SC_PHYS_PAGES));
    return pages > 0 ? pages * static_cast<double>(sysconf(_SC_PAGESIZE)) : infinity;
}

// The names that one version of Linux's control groups uses.
struct CgroupFiles {
    const char *mount, *limit, *usage, *cache;
};

// A limit may be set on any group above the process's own, as Slurm sets it on the job and runs the task below that.
double left_in_cgroup(const string& root, string group, const CgroupFiles& files) {
    double least = infinity;
    while (true) {
        const string folder = root + files.mount + group + "/";
        // Cached files count as used, and give way when memory is wanted.
        const double cached = read_number(folder + "memory.stat", files.cache, 0);
        const double used = max(read_number(folder + files.usage, "", 0) - cached, 0);
        least = min(least, read_number(folder + files.limit, "", infinity) - used);
        const size_t slash = group.rfind('/');
        if (slash == string::npos) return least;
        group.resize(slash);
    }
}

double left_in_cgroups(const string& root) {
    const CgroupFiles version_1{"/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes",
                                "total_inactive_file "};
    const CgroupFiles version_2{"/sys/fs/cgroup", "memory.max", "memory.current", "inactive_file "};
    double least = infinity;
    // Each line is `NUMBER:CONTROLLERS:GROUP`.
    for (const string& line : read_lines(root + "/proc/self/cgroup")) {
        const size_t first = line.find(':'), second = line.find(':', first + 1);
        if (second == string::npos) continue;
        const string controllers = "," + line.substr(first + 1, second - first - 1) + ",";
        const string group = line.substr(second + 1);
        if (controllers == ",,") least = min(least, left_in_cgroup(root, group, version_2));
        if (controllers.find(",memory,") != string::npos) least = min(least, left_in_cgroup(root, group, version_1));
    }
    return least;
}

double left_under_ulimit(const string& root, decltype(RLIMIT_AS) resource, const char* used) {
    rlimit limit;
    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return infinity;
    return static_cast<double>(limit.rlim_cur) - 1024 * read_number(root + "/proc/self/status", used, 0);
}

// The least that the machine, the control groups and `ulimit` leave. `root` is put before `/proc` and `/sys`.
double free_memory_under(const string& root) {
    const double ulimit =
        min(left_under_ulimit(root, RLIMIT_AS, "VmSize:"), left_under_ulimit(root, RLIMIT_DATA, "VmData:"));
    return max(min(min(left_in_machine(root), left_in_cgroups(root)), ulimit), 0);
}

}  // namespace

double free_memory() { return free_memory_under(""); }

void ask_for_huge_pages([[maybe_unused]] void* block, [[maybe_unused]] size_t bytes) {
#if defined(MADV_HUGEPAGE)
    const size_t offset = reinterpret_cast<uintptr_t>(block) % sysconf(_SC_PAGESIZE);
    madvise(static_cast<char*>(block) - offset, offset + bytes, MADV_HUGEPAGE);
#endif
}

}  // namespace saltate::os

#endif
