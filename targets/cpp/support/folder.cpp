// A run's own folder holds `new/`, the staged files; `old/`, where the earlier files wait; and, while files move, a
// journal of both. The earlier `run.json` leaves first and the new one arrives last.
#include "folder.hpp"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <vector>

#include "failure.hpp"
#include "json.hpp"

namespace saltate {
namespace {

using std::string;

const char work_name[] = ".saltate-staging";
const char manifest[] = "run.json";

[[noreturn]] void fail(const string& message) { throw Failure{message, "{\"output\": " + json::quote(message) + "}"}; }

[[noreturn]] void cannot_write(const string& path) {
    const string reason = strerror(errno);
    fail("cannot write to `" + path + "`: " + reason);
}

[[noreturn]] void in_the_way(const string& path) {
    fail("`" + path +
         "` is in the way of the results, and is not from an earlier run; move it, or choose another folder");
}

// The kind of what is at a path, without following a link; 0 if there is nothing.
mode_t kind_of(const string& path) {
    struct stat found;
    return lstat(path.c_str(), &found) == 0 ? found.st_mode & S_IFMT : 0;
}

// Whether two paths are spellings of one name. Two hard links are not: moving one away would leave the other.
bool is_same_entry(const string& a, const string& b) {
    struct stat first, second;
    return lstat(a.c_str(), &first) == 0 && lstat(b.c_str(), &second) == 0 && first.st_ino == second.st_ino &&
           first.st_nlink == 1;
}

// The folders on the way to a path, outermost first.
std::vector<string> folders_of(const string& path) {
    std::vector<string> folders;
    for (size_t end = path.find('/', 1); end != string::npos; end = path.find('/', end + 1)) {
        folders.push_back(path.substr(0, end));
    }
    return folders;
}

// The first thing on the way to a name that is not a plain folder, or at last a plain file; empty if there is none.
string obstacle(const string& tree, const string& name) {
    for (const string& folder : folders_of(name)) {
        const mode_t kind = kind_of(tree + "/" + folder);
        if (kind != 0 && kind != S_IFDIR) return tree + "/" + folder;
    }
    const mode_t kind = kind_of(tree + "/" + name);
    return kind == 0 || kind == S_IFREG ? "" : tree + "/" + name;
}

bool is_file_in(const string& tree, const string& name) {
    return obstacle(tree, name).empty() && kind_of(tree + "/" + name);
}

// Whether a name is that of an array, and goes only downwards.
bool is_array_name(const string& name) {
    for (size_t start = 0, end = 0; end != string::npos; start = end + 1) {
        end = name.find('/', start);
        const string part = name.substr(start, end - start);
        if (part.find_first_not_of(". ") == string::npos || strcasecmp(part.c_str(), work_name) == 0) return false;
    }
    for (const unsigned char letter : name) {
        if (letter < ' ' || letter == '\\' || letter == 0x7f) return false;
    }
    return name.size() >= 4 && name.compare(name.size() - 4, 4, ".npy") == 0;
}

void make_folders_for(const string& path) {
    for (const string& folder : folders_of(path)) {
        if (kind_of(folder) == 0 && mkdir(folder.c_str(), 0777) != 0 && errno != EEXIST) cannot_write(folder);
    }
}

// Returns false, with `errno` set, if it fails.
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

bool read_json(const string& path, json::Value& value) {
    FILE* const file = kind_of(path) == S_IFREG ? fopen(path.c_str(), "rb") : nullptr;
    if (!file) return false;
    string text;
    char piece[4096];
    while (const size_t count = text.size() < 256 << 20 ? fread(piece, 1, sizeof piece, file) : 0)
        text.append(piece, count);
    fclose(file);
    return json::parse(text, value);
}

// Moves a file from one tree to another, never over another file and never through a link.
void move(const string& name, const string& from, const string& to) {
    const string target = to + "/" + name;
    if (!obstacle(to, name).empty() || kind_of(target) != 0) in_the_way(target);
    make_folders_for(target);
    if (rename((from + "/" + name).c_str(), target.c_str()) != 0) cannot_write(target);
}

void remove_tree(const string& path) {
    const auto remove_one = [](const char* each, const struct stat*, int, FTW*) { return remove(each); };
    nftw(path.c_str(), remove_one, 16, FTW_DEPTH | FTW_PHYS);
}

string json_list(const std::set<string>& names) {
    string list;
    for (const string& name : names) list += (list.empty() ? "" : ", ") + json::quote(name);
    return "[" + list + "]";
}

string json_object(const std::map<string, string>& members) {
    string list;
    for (const auto& [key, value] : members) {
        list += (list.empty() ? "\n    " : ",\n    ") + json::quote(key) + ": " + json::quote(value);
    }
    return "{" + list + (list.empty() ? "}" : "\n  }");
}

}  // namespace

Folder::Folder(string root) : root_(std::move(root)), work_(root_ + "/" + work_name) {
    try {
        open();
    } catch (...) {
        close();
        throw;
    }
}

Folder::~Folder() { close(); }

void Folder::open() {
    for (const string& folder : folders_of(work_)) {
        if (made_.empty() && kind_of(folder) == 0) made_ = folder;
    }
    const string lock = work_ + "/lock";
    if (!obstacle(root_, string(work_name) + "/lock").empty()) in_the_way(work_);
    make_folders_for(lock);
    const int file = ::open(lock.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
    if (file < 0) cannot_write(root_);
    // Some network file systems have no locks, which is no reason to refuse every run on them.
    struct stat held;
    if ((flock(file, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) || fstat(file, &held) != 0 ||
        held.st_nlink == 0) {
        ::close(file);
        fail("another run is writing to `" + root_ + "`; wait for it to end, or choose another folder");
    }
    lock_ = file;

    std::vector<string> abandoned;
    if (DIR* const listing = opendir(work_.c_str())) {
        while (const dirent* const entry = readdir(listing)) {
            if (strncmp(entry->d_name, "run-", 4) == 0) abandoned.push_back(work_ + "/" + entry->d_name);
        }
        closedir(listing);
    }
    for (const string& run : abandoned) {
        if (kind_of(run) == S_IFDIR) settle(run);
    }
    earlier_ = earlier_files();
    string run = work_ + "/run-XXXXXX";
    if (!mkdtemp(run.data())) cannot_write(root_);
    run_ = run;
    // This keeps its name from any result, and marks the exchange as not yet done.
    make_folders_for(run_ + "/new/");
    write(manifest, 0, "", 0);
}

void Folder::close() noexcept {
    try {
        if (!run_.empty()) settle(run_);
        if (lock_ >= 0) {
            unlink((work_ + "/lock").c_str());
            rmdir(work_.c_str());
            ::close(lock_);
        }
        // Only an empty folder can be removed.
        const std::vector<string> folders = folders_of(work_);
        for (auto folder = folders.rbegin(); folder != folders.rend(); ++folder) {
            if (!made_.empty() && folder->size() >= made_.size()) rmdir(folder->c_str());
        }
    } catch (...) {
        // What cannot be settled now stays, and the next run tries again and reports it.
    }
}

Folder::Names Folder::earlier_files() const {
    const string path = root_ + "/" + manifest;
    if (kind_of(path) == 0) return {};
    json::Value run;
    if (!read_json(path, run) || !run.find("format") || run.find("format")->text != "1" || !run.find("units"))
        in_the_way(path);
    Names names;
    for (const json::Value& unit : run.find("units")->children) {
        if (is_array_name(unit.key) && is_file_in(root_, unit.key)) names.insert(unit.key);
    }
    return names;
}

void Folder::check_way(const string& name, const Names& ours) const {
    const string found = obstacle(root_, name), path = root_ + "/" + name;
    if (!found.empty()) in_the_way(found);
    if (kind_of(path) != 0 && ours.count(name) == 0) {
        // Where case is ignored, the earlier run may have had the file under another spelling.
        bool is_ours = false;
        for (const string& other : ours) is_ours = is_ours || is_same_entry(path, root_ + "/" + other);
        if (!is_ours) in_the_way(path);
    }
    for (const string& folder : folders_of(name)) {
        if (access((root_ + "/" + folder).c_str(), W_OK) != 0 && errno != ENOENT) cannot_write(root_ + "/" + folder);
    }
}

// Stages an empty file. A name that the file system has already, in any spelling, gets a number: `J-2.npy`.
string Folder::place(const string& wanted) {
    const string staging = run_ + "/new/";
    string path;
    for (size_t start = 0, end = 0; end != string::npos; start = end + 1) {
        end = wanted.find('/', start);
        const bool is_file = end == string::npos;
        const auto [known, is_new] = placed_.try_emplace(wanted.substr(0, end));
        if (!is_new && is_file) fail("two results would both be `" + root_ + "/" + wanted + "`");
        if (is_new) {
            const string ending = is_file ? ".npy" : "";
            const string stem = path + wanted.substr(start, (is_file ? wanted.size() - 4 : end) - start);
            string& name = known->second = stem + ending;
            for (int number = 2; kind_of(staging + name) != 0; ++number) {
                name = stem + "-" + std::to_string(number) + ending;
            }
            if (!is_file) make_folders_for(staging + name + "/");
        }
        path = known->second + (is_file ? "" : "/");
    }
    write(path, 0, "", 0);
    return path;
}

string Folder::add(const string& wanted, const string& unit) {
    if (!is_array_name(wanted)) fail(json::quote(wanted) + " cannot name a result inside `" + root_ + "`");
    const string name = place(wanted);
    check_way(name, earlier_);
    if (name != wanted) renamed_[wanted] = name;
    units_[name] = unit;
    return name;
}

void Folder::write(const string& name, uint64_t offset, const char* bytes, size_t count) {
    if (!write_at(run_ + "/new/" + name, offset, bytes, count)) cannot_write(root_ + "/" + name);
}

void Folder::commit(const string& members) {
    // The user may have changed the folder during the run.
    const Names old = earlier_files();
    Names fresh;
    for (const auto& [name, unit] : units_) {
        check_way(name, old);
        fresh.insert(name);
    }
    const string summary =
        "{\n" + members + "  \"renamed\": " + json_object(renamed_) + ",\n  \"units\": " + json_object(units_) + "\n}\n";
    write(manifest, 0, summary.data(), summary.size());

    const string journal = "{\"old\": " + json_list(old) + ", \"new\": " + json_list(fresh) + "}",
                 draft = run_ + "/draft";
    if (!write_at(draft, 0, journal.data(), journal.size())) cannot_write(root_);
    if (rename(draft.c_str(), (run_ + "/journal.json").c_str()) != 0) cannot_write(root_);
    if (is_file_in(root_, manifest)) move(manifest, root_, run_ + "/old");
    for (const string& name : old) move(name, root_, run_ + "/old");
    for (const string& name : fresh) move(name, run_ + "/new", root_);
    move(manifest, run_ + "/new", root_);
}

// Undoes an exchange that did not reach its end, and removes the run's folder. It may itself be cut short.
void Folder::settle(const string& run) const {
    const string path = run + "/journal.json", staged = run + "/new", aside = run + "/old";
    if (kind_of(path) != 0) {
        json::Value journal;
        const bool has_link = kind_of(staged) == S_IFLNK || kind_of(aside) == S_IFLNK;
        if (has_link || !read_json(path, journal) || !journal.find("old") || !journal.find("new")) {
            fail("cannot put back the earlier results, which an interrupted run left in `" + run + "`");
        }
        const auto each = [&](const char* list, auto act) {
            for (const json::Value& name : journal.find(list)->children) {
                if (is_array_name(name.text)) act(name.text);
            }
        };
        const auto take_back = [&](const string& name) {
            if (!is_file_in(staged, name) && is_file_in(root_, name)) move(name, root_, staged);
        };
        const auto put_back = [&](const string& name) {
            if (is_file_in(aside, name)) move(name, aside, root_);
        };
        const auto remove_empty_folders = [&](const string& name) {
            const std::vector<string> folders =
                obstacle(root_, name).empty() ? folders_of(name) : std::vector<string>();
            for (auto folder = folders.rbegin(); folder != folders.rend(); ++folder)
                rmdir((root_ + "/" + *folder).c_str());
        };
        if (is_file_in(staged, manifest)) {
            each("new", take_back);
            each("old", put_back);
            put_back(manifest);
        }
        each("old", remove_empty_folders);
        each("new", remove_empty_folders);
        if (unlink(path.c_str()) != 0) cannot_write(root_);
    }
    remove_tree(run);
}

}  // namespace saltate
