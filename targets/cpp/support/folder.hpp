// A folder of results that changes whole or not at all.
#pragma once

#include <stdint.h>

#include <map>
#include <set>
#include <string>

#include "system.hpp"

namespace saltate {

// Files are staged inside the folder, and exchanged for the earlier run's at the end. Only what the earlier `run.json`
// lists is ever replaced or removed. Saltate itself keeps the same lock and journal, so each can tidy after the other.
class Folder {
public:
    // Makes the folder if need be, locks it, and undoes an exchange that a kill cut short.
    explicit Folder(std::string root);
    // Without a commit, the folder is left as it was found.
    ~Folder();
    Folder(const Folder&) = delete;
    Folder& operator=(const Folder&) = delete;

    // Announces a file such as `P/final/v.npy`, and checks that nothing is in its way. Returns the name to write it
    // under, which differs if the file system takes `wanted` for an earlier one, as macOS takes `J.npy` for `j.npy`.
    std::string add(const std::string& wanted, const std::string& unit);
    // The files whose names differ, by the names that were wanted.
    const std::map<std::string, std::string>& renamed() const { return renamed_; }
    void write(const std::string& name, uint64_t offset, const char* bytes, size_t count);
    // `members` are those of `run.json` apart from those about the files, each with its comma. If the earlier files
    // cannot be moved, the new ones are kept in a folder beside them, which the failure names.
    void commit(const std::string& members);

private:
    using Names = std::set<std::string>;

    void open();
    void close() noexcept;
    Names earlier_files() const;
    void check_way(const std::string& name, const Names& ours) const;
    std::string place(const std::string& wanted);
    void exchange(const Names& old, const Names& fresh);
    void roll_back(const std::string& run) const;
    void settle(const std::string& run) const;

    std::string root_, work_, run_;
    // The folders that had to be made, outermost first.
    std::vector<std::string> made_;
    os::FileLock lock_;
    Names earlier_;
    std::map<std::string, std::string> units_, renamed_;
    // Where each wanted file or folder is.
    std::map<std::string, std::string> placed_;
};

}  // namespace saltate
