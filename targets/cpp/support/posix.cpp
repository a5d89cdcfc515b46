// The operating system, on Linux and macOS. `posix_memory.cpp` has the rest.
#if !defined(_WIN32)

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "system.hpp"

namespace saltate::os {

using std::string;

string last_error() { return strerror(errno); }

Kind kind_of(const string& path) {
    struct stat found;
    if (lstat(path.c_str(), &found) != 0) return Kind::nothing;
    if (S_ISREG(found.st_mode)) return Kind::file;
    if (S_ISDIR(found.st_mode)) return Kind::folder;
    return S_ISLNK(found.st_mode) ? Kind::link : Kind::other;
}

bool is_same_entry(const string& a, const string& b) {
    struct stat first, second;
    return lstat(a.c_str(), &first) == 0 && lstat(b.c_str(), &second) == 0 && first.st_ino == second.st_ino &&
           first.st_nlink == 1;
}

bool is_writable(const string& folder) { return access(folder.c_str(), W_OK) == 0 || errno == ENOENT; }

std::vector<string> list_folder(const string& path) {
    std::vector<string> names;
    if (DIR* const listing = opendir(path.c_str())) {
        while (const dirent* const entry = readdir(listing)) {
            const string name = entry->d_name;
            if (name != "." && name != "..") names.push_back(name);
        }
        closedir(listing);
    }
    return names;
}

string with_slashes(string path) { return path; }

string allowed_name(string name) { return name; }

bool make_folder(const string& path) { return mkdir(path.c_str(), 0777) == 0 || errno == EEXIST; }

bool remove(const string& path) { return ::remove(path.c_str()) == 0; }

bool rename(const string& from, const string& to) { return ::rename(from.c_str(), to.c_str()) == 0; }

bool write_at(const string& path, uint64_t offset, const char* bytes, size_t count) {
    const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
    if (file < 0) return false;
    while (count > 0) {
        const ssize_t written = pwrite(file, bytes, count, static_cast<off_t>(offset));
        if (written < 0 && errno == EINTR) continue;
        if (written <= 0) break;
        bytes += written, offset += written, count -= written;
    }
    const int error = errno;
    if (close(file) != 0) return false;
    errno = error;
    return count == 0;
}

bool read_file(const string& path, size_t limit, string& text) {
    FILE* const file = fopen(path.c_str(), "rb");
    if (!file) return false;
    char piece[4096];
    while (const size_t count = text.size() < limit ? fread(piece, 1, sizeof piece, file) : 0)
        text.append(piece, count);
    fclose(file);
    return true;
}

FileLock::Outcome FileLock::take(const string& path) {
    const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
    if (file < 0) return Outcome::failed;
    const bool is_locked = flock(file, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    // A run that was ending may have removed the file since it was opened.
    struct stat held;
    if (is_locked || fstat(file, &held) != 0 || held.st_nlink == 0) {
        close(file);
        return Outcome::busy;
    }
    handle_ = file;
    return Outcome::taken;
}

void FileLock::release() {
    if (is_held()) close(static_cast<int>(handle_));
    handle_ = -1;
}

std::vector<string> arguments(int argc, char** argv) { return {argv + (argc > 0), argv + argc}; }

void catch_interrupts(void (*handler)(int)) {
    struct sigaction action = {};
    action.sa_handler = handler;
    action.sa_flags = SA_RESETHAND | SA_RESTART;
    sigaction(SIGINT, &action, nullptr);
    sigaction(SIGTERM, &action, nullptr);
    // A file that outgrows its limit is then an error like any other.
    signal(SIGXFSZ, SIG_IGN);
}

bool is_input_closed() {
    pollfd input{STDIN_FILENO, POLLIN, 0};
    return poll(&input, 1, 0) > 0;
}

bool is_error_output_a_terminal() { return isatty(STDERR_FILENO); }

double now() {
    timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
}

}  // namespace saltate::os

#endif
