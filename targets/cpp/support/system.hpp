// All that the support asks of the operating system. `posix.cpp` and `windows.cpp` each provide it.
//
// Paths are UTF-8, with `/` between their parts. A function that returns false has left its reason in `last_error`.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include <string>
#include <vector>

namespace saltate::os {

std::string last_error();

// ---- Files

enum class Kind { nothing, file, folder, link, other };

// What is at a path, without following a link.
Kind kind_of(const std::string& path);
// Whether two paths are spellings of one name. Two hard links are not: moving one away would leave the other.
bool is_same_entry(const std::string& a, const std::string& b);
// Whether files may be made in a folder, as far as the system tells beforehand.
bool is_writable(const std::string& folder);
std::vector<std::string> list_folder(const std::string& path);
// A path that the user gave, with `/` between its parts.
std::string with_slashes(std::string path);
// The nearest name to this one that the system allows for a file or a folder.
std::string allowed_name(std::string name);

// It is no failure if the folder is there.
bool make_folder(const std::string& path);
// Removes a file, a link or an empty folder.
bool remove(const std::string& path);
bool rename(const std::string& from, const std::string& to);
// Makes the file if need be.
bool write_at(const std::string& path, uint64_t offset, const char* bytes, size_t count);
// Reads up to about `limit` bytes.
bool read_file(const std::string& path, size_t limit, std::string& text);

// A lock on a file, which the system gives up when the process dies.
class FileLock {
public:
    enum class Outcome { taken, busy, failed };

    FileLock() = default;
    FileLock(const FileLock&) = delete;
    FileLock& operator=(const FileLock&) = delete;
    ~FileLock() { release(); }

    // Some network file systems have no locks, which is no reason to refuse every run on them: there it is `taken`.
    Outcome take(const std::string& path);
    bool is_held() const { return handle_ != -1; }
    void release();

private:
    intptr_t handle_ = -1;
};

// ---- The process

// The words of the command line after the program's name.
std::vector<std::string> arguments(int argc, char** argv);
// Calls `handler` at the first Ctrl-C or request to end. A second one ends the program.
void catch_interrupts(void (*handler)(int));
bool is_input_closed();
bool is_error_output_a_terminal();
// Seconds from some fixed moment.
double now();

// ---- Memory

// The bytes that this process can still take, or infinity if the system does not say.
double free_memory();
void ask_for_huge_pages(void* block, size_t bytes);

}  // namespace saltate::os
