// A run's own folder holds `new/`, the staged files; `old/`, where the earlier files wait; and, while files move, a
// journal of both. The earlier `run.json` leaves first and the new one arrives last.
#include "folder.hpp"

#include <vector>

#include "failure.hpp"
#include "json.hpp"

namespace saltate {
namespace {

using os::Kind;
using os::kind_of;
using std::string;

const char work_name[] = ".saltate-staging";
const char manifest[] = "run.json";

[[noreturn]] void fail(const string& message) { throw Failure{message, "{\"output\": " + json::quote(message) + "}"}; }

[[noreturn]] void cannot_write(const string& path) {
    const string reason = os::last_error();
    fail("cannot write to `" + path + "`: " + reason);
}

[[noreturn]] void in_the_way(const string& path) {
    fail("`" + path +
         "` is in the way of the results, and is not from an earlier run; move it, or choose another folder");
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
        const Kind kind = kind_of(tree + "/" + folder);
        if (kind != Kind::nothing && kind != Kind::folder) return tree + "/" + folder;
    }
    const Kind kind = kind_of(tree + "/" + name);
    return kind == Kind::nothing || kind == Kind::file ? "" : tree + "/" + name;
}

bool is_file_in(const string& tree, const string& name) {
    return obstacle(tree, name).empty() && kind_of(tree + "/" + name) == Kind::file;
}

// Whether a name is that of an array, and goes only downwards.
bool is_array_name(const string& name) {
    for (size_t start = 0, end = 0; end != string::npos; start = end + 1) {
        end = name.find('/', start);
        string part = name.substr(start, end - start);
        for (char& letter : part) letter = letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
        if (part.find_first_not_of(". ") == string::npos || part == work_name) return false;
    }
    for (const unsigned char letter : name) {
        if (letter < ' ' || letter == '\\' || letter == 0x7f) return false;
    }
    return name.size() >= 4 && name.compare(name.size() - 4, 4, ".npy") == 0;
}

// The folders on the way to a path that are not there, outermost first.
std::vector<string> missing_folders(const string& path) {
    std::vector<string> folders = folders_of(path);
    // From the inside, because the first parts of a network path are no folders.
    auto first = folders.end();
    while (first != folders.begin() && kind_of(first[-1]) == Kind::nothing) --first;
    folders.erase(folders.begin(), first);
    return folders;
}

void make_folders_for(const string& path) {
    for (const string& folder : missing_folders(path)) {
        if (!os::make_folder(folder)) cannot_write(folder);
    }
}

// Removes those of some folders that are empty, from the last to the first.
void remove_empty(const std::vector<string>& folders) {
    for (auto folder = folders.rbegin(); folder != folders.rend(); ++folder) {
        if (kind_of(*folder) == Kind::folder) os::remove(*folder);
    }
}

bool read_json(const string& path, json::Value& value) {
    string text;
    return kind_of(path) == Kind::file && os::read_file(path, 256 << 20, text) && json::parse(text, value);
}

// Moves a file from one tree to another, never over another file and never through a link.
void move(const string& name, const string& from, const string& to) {
    const string target = to + "/" + name;
    if (!obstacle(to, name).empty() || kind_of(target) != Kind::nothing) in_the_way(target);
    make_folders_for(target);
    if (!os::rename(from + "/" + name, target)) cannot_write(target);
}

void remove_tree(const string& path) {
    if (kind_of(path) == Kind::folder) {
        for (const string& name : os::list_folder(path)) remove_tree(path + "/" + name);
    }
    os::remove(path);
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

Folder::Folder(string root) : root_(os::with_slashes(std::move(root))), work_(root_ + "/" + work_name) {
    try {
        open();
    } catch (...) {
        close();
        throw;
    }
}

Folder::~Folder() { close(); }

void Folder::open() {
    made_ = missing_folders(work_);
    const string lock = work_ + "/lock";
    if (!obstacle(root_, string(work_name) + "/lock").empty()) in_the_way(work_);
    make_folders_for(lock);
    const os::FileLock::Outcome outcome = lock_.take(lock);
    if (outcome == os::FileLock::Outcome::failed) cannot_write(root_);
    if (outcome == os::FileLock::Outcome::busy) {
        fail("another run is writing to `" + root_ + "`; wait for it to end, or choose another folder");
    }
    for (const string& name : os::list_folder(work_)) {
        if (name.find("run-") == 0 && kind_of(work_ + "/" + name) == Kind::folder) settle(work_ + "/" + name);
    }
    earlier_ = earlier_files();
    // The time tells this run from another, even on a file system without locks.
    run_ = work_ + "/run-" + std::to_string(static_cast<uint64_t>(os::now() * 1e6));
    // This keeps its name from any result, and marks the exchange as not yet done.
    make_folders_for(run_ + "/new/");
    write(manifest, 0, "", 0);
}

void Folder::close() noexcept {
    try {
        if (!run_.empty()) settle(run_);
        if (lock_.is_held()) {
            os::remove(work_ + "/lock");
            // On Windows a removed file stays in its folder until it is closed.
            lock_.release();
            os::remove(work_);
        }
        remove_empty(made_);
    } catch (...) {
        // What cannot be settled now stays, and the next run tries again and reports it.
    }
}

Folder::Names Folder::earlier_files() const {
    const string path = root_ + "/" + manifest;
    if (kind_of(path) == Kind::nothing) return {};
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
    if (kind_of(path) != Kind::nothing && ours.count(name) == 0) {
        // Where case is ignored, the earlier run may have had the file under another spelling.
        bool is_ours = false;
        for (const string& other : ours) is_ours = is_ours || os::is_same_entry(path, root_ + "/" + other);
        if (!is_ours) in_the_way(path);
    }
    for (const string& folder : folders_of(name)) {
        if (!os::is_writable(root_ + "/" + folder)) cannot_write(root_ + "/" + folder);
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
            const string stem =
                path + os::allowed_name(wanted.substr(start, (is_file ? wanted.size() - 4 : end) - start));
            string& name = known->second = stem + ending;
            for (int number = 2; kind_of(staging + name) != Kind::nothing; ++number) {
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
    if (!os::write_at(run_ + "/new/" + name, offset, bytes, count)) cannot_write(root_ + "/" + name);
}

void Folder::commit(const string& members) {
    // The user may have changed the folder during the run.
    const Names old = earlier_files();
    Names fresh;
    for (const auto& [name, unit] : units_) {
        check_way(name, old);
        fresh.insert(name);
    }
    const string summary = "{\n" + members + "  \"renamed\": " + json_object(renamed_) +
                           ",\n  \"units\": " + json_object(units_) + "\n}\n";
    write(manifest, 0, summary.data(), summary.size());

    try {
        exchange(old, fresh);
    } catch (const Failure& failure) {
        roll_back(run_);
        const string kept = root_ + "/unsaved-" + run_.substr(work_.size() + 1);
        if (!os::rename(run_ + "/new", kept)) throw;
        fail(failure.message + "; the new results are in `" + kept + "`");
    }
}

void Folder::exchange(const Names& old, const Names& fresh) {
    const string journal = "{\"old\": " + json_list(old) + ", \"new\": " + json_list(fresh) + "}";
    const string draft = run_ + "/draft";
    if (!os::write_at(draft, 0, journal.data(), journal.size())) cannot_write(root_);
    if (!os::rename(draft, run_ + "/journal.json")) cannot_write(root_);
    if (is_file_in(root_, manifest)) move(manifest, root_, run_ + "/old");
    for (const string& name : old) move(name, root_, run_ + "/old");
    for (const string& name : fresh) move(name, run_ + "/new", root_);
    move(manifest, run_ + "/new", root_);
}

// Undoes an exchange that did not reach its end. It may itself be cut short.
void Folder::roll_back(const string& run) const {
    const string path = run + "/journal.json", staged = run + "/new", aside = run + "/old";
    if (kind_of(path) != Kind::nothing) {
        json::Value journal;
        const bool has_link = kind_of(staged) == Kind::link || kind_of(aside) == Kind::link;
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
            if (!obstacle(root_, name).empty()) return;
            std::vector<string> folders = folders_of(name);
            for (string& folder : folders) folder = root_ + "/" + folder;
            remove_empty(folders);
        };
        if (is_file_in(staged, manifest)) {
            each("new", take_back);
            each("old", put_back);
            put_back(manifest);
        }
        each("old", remove_empty_folders);
        each("new", remove_empty_folders);
        if (!os::remove(path)) cannot_write(root_);
    }
}

// Leaves one whole run in the folder, and removes what is left of this one.
void Folder::settle(const string& run) const {
    roll_back(run);
    remove_tree(run);
}

}  // namespace saltate
