// The operating system, on Windows.
#if defined(_WIN32)

#define NOMINMAX 1
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
// Windows' other headers need that one first.
#include <ctype.h>
#include <math.h>
#include <shellapi.h>
#include <signal.h>
#include <string.h>

#include <algorithm>

#include "system.hpp"

namespace saltate::os {
namespace {

using std::string;
using std::wstring;

string to_utf8(const wstring& wide) {
    string text(3 * wide.size(), '\0');
    const int size = static_cast<int>(wide.size());
    text.resize(WideCharToMultiByte(CP_UTF8, 0, wide.data(), size, text.data(), 3 * size, nullptr, nullptr));
    return text;
}

// An absolute path with the prefix that lifts the limit of 260 characters.
wstring native(const string& path) {
    wstring wide(path.size(), L'\0');
    const int size = static_cast<int>(path.size());
    wide.resize(MultiByteToWideChar(CP_UTF8, 0, path.data(), size, wide.data(), size));
    wstring full(GetFullPathNameW(wide.c_str(), 0, nullptr, nullptr), L'\0');
    full.resize(GetFullPathNameW(wide.c_str(), static_cast<DWORD>(full.size()), full.data(), nullptr));
    if (full.compare(0, 4, LR"(\\?\)") == 0 || full.compare(0, 4, LR"(\\.\)") == 0) return full;
    return full.compare(0, 2, LR"(\\)") == 0 ? LR"(\\?\UNC)" + full.substr(1) : LR"(\\?\)" + full;
}

// An open file that others may still read, write, move and remove.
class File {
public:
    File(const string& path, DWORD access, DWORD creation, DWORD flags = FILE_ATTRIBUTE_NORMAL)
        : handle(CreateFileW(native(path).c_str(), access, FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE,
                             nullptr, creation, flags, nullptr)) {}
    File(const File&) = delete;
    ~File() {
        const DWORD error = GetLastError();
        if (is_open()) CloseHandle(handle);
        SetLastError(error);
    }

    bool is_open() const { return handle != INVALID_HANDLE_VALUE; }

    HANDLE handle;
};

bool is_device(string name) {
    for (char& letter : name) letter = static_cast<char>(tolower(static_cast<unsigned char>(letter)));
    if (name.size() == 4 && name[3] >= '0' && name[3] <= '9') return name.find("com") == 0 || name.find("lpt") == 0;
    return name == "con" || name == "prn" || name == "aux" || name == "nul";
}

}  // namespace

string last_error() {
    wchar_t text[512];
    const DWORD flags = FORMAT_MESSAGE_FROM_SYSTEM | FORMAT_MESSAGE_IGNORE_INSERTS;
    const string message = to_utf8({text, FormatMessageW(flags, nullptr, GetLastError(), 0, text, 512, nullptr)});
    return message.substr(0, message.find_last_not_of(". \r\n") + 1);
}

Kind kind_of(const string& path) {
    const DWORD attributes = GetFileAttributesW(native(path).c_str());
    if (attributes == INVALID_FILE_ATTRIBUTES) return Kind::nothing;
    if (attributes & FILE_ATTRIBUTE_REPARSE_POINT) {
        // The files of OneDrive are reparse points too, but lead nowhere else.
        WIN32_FIND_DATAW found;
        const HANDLE search = FindFirstFileW(native(path).c_str(), &found);
        if (search == INVALID_HANDLE_VALUE) return Kind::link;
        FindClose(search);
        if (IsReparseTagNameSurrogate(found.dwReserved0)) return Kind::link;
    }
    return attributes & FILE_ATTRIBUTE_DIRECTORY ? Kind::folder : Kind::file;
}

bool is_same_entry(const string& a, const string& b) {
    BY_HANDLE_FILE_INFORMATION first, second;
    return GetFileInformationByHandle(File(a, 0, OPEN_EXISTING).handle, &first) &&
           GetFileInformationByHandle(File(b, 0, OPEN_EXISTING).handle, &second) &&
           first.nFileIndexHigh == second.nFileIndexHigh && first.nFileIndexLow == second.nFileIndexLow &&
           first.nNumberOfLinks == 1;
}

bool is_writable(const string& folder) {
    return File(folder, FILE_ADD_FILE, OPEN_EXISTING, FILE_FLAG_BACKUP_SEMANTICS).is_open() ||
           GetLastError() != ERROR_ACCESS_DENIED;
}

std::vector<string> list_folder(const string& path) {
    std::vector<string> names;
    WIN32_FIND_DATAW found;
    const HANDLE search = FindFirstFileW((native(path) + L"\\*").c_str(), &found);
    if (search == INVALID_HANDLE_VALUE) return names;
    do {
        const string name = to_utf8(found.cFileName);
        if (name != "." && name != "..") names.push_back(name);
    } while (FindNextFileW(search, &found));
    FindClose(search);
    return names;
}

string with_slashes(string path) {
    std::replace(path.begin(), path.end(), '\\', '/');
    return path;
}

// Windows forbids some characters, drops a last dot or space, and takes names such as `aux.npy` for devices.
string allowed_name(string name) {
    for (char& letter : name) {
        if (strchr("<>:\"|?*", letter)) letter = '_';
    }
    if (!name.empty() && (name.back() == '.' || name.back() == ' ')) name += '_';
    const size_t end = name.substr(0, name.find('.')).find_last_not_of(' ') + 1;
    if (is_device(name.substr(0, end))) name.insert(end, "_");
    return name;
}

bool make_folder(const string& path) {
    return CreateDirectoryW(native(path).c_str(), nullptr) || GetLastError() == ERROR_ALREADY_EXISTS;
}

bool remove(const string& path) { return RemoveDirectoryW(native(path).c_str()) || DeleteFileW(native(path).c_str()); }

bool rename(const string& from, const string& to) {
    // A virus scanner or the indexer may hold a new file for a moment.
    for (DWORD wait = 1; !MoveFileExW(native(from).c_str(), native(to).c_str(), MOVEFILE_REPLACE_EXISTING); wait *= 2) {
        const bool is_held = GetLastError() == ERROR_SHARING_VIOLATION || GetLastError() == ERROR_ACCESS_DENIED;
        if (!is_held || wait > 1000) return false;
        Sleep(wait);
    }
    return true;
}

bool write_at(const string& path, uint64_t offset, const char* bytes, size_t count) {
    const File file(path, GENERIC_WRITE, OPEN_ALWAYS);
    LARGE_INTEGER position;
    position.QuadPart = static_cast<LONGLONG>(offset);
    if (!file.is_open() || !SetFilePointerEx(file.handle, position, nullptr, FILE_BEGIN)) return false;
    for (DWORD written = 0; count > 0; bytes += written, count -= written) {
        const DWORD piece = static_cast<DWORD>(std::min<size_t>(count, 1 << 30));
        if (!WriteFile(file.handle, bytes, piece, &written, nullptr)) return false;
    }
    return true;
}

bool read_file(const string& path, size_t limit, string& text) {
    const File file(path, GENERIC_READ, OPEN_EXISTING);
    if (!file.is_open()) return false;
    char piece[4096];
    DWORD count = 0;
    while (text.size() < limit && ReadFile(file.handle, piece, sizeof piece, &count, nullptr) && count > 0) {
        text.append(piece, count);
    }
    return true;
}

FileLock::Outcome FileLock::take(const string& path) {
    File file(path, GENERIC_WRITE, OPEN_ALWAYS);
    if (!file.is_open()) return Outcome::failed;
    OVERLAPPED start = {};
    const DWORD flags = LOCKFILE_EXCLUSIVE_LOCK | LOCKFILE_FAIL_IMMEDIATELY;
    if (!LockFileEx(file.handle, flags, 0, MAXDWORD, MAXDWORD, &start) && GetLastError() == ERROR_LOCK_VIOLATION) {
        return Outcome::busy;
    }
    handle_ = reinterpret_cast<intptr_t>(file.handle);
    file.handle = INVALID_HANDLE_VALUE;
    return Outcome::taken;
}

void FileLock::release() {
    if (is_held()) CloseHandle(reinterpret_cast<HANDLE>(handle_));
    handle_ = -1;
}

// `argv` is in the system's code page, which cannot hold every name.
std::vector<string> arguments(int, char**) {
    std::vector<string> words;
    int count = 0;
    if (wchar_t** const wide = CommandLineToArgvW(GetCommandLineW(), &count)) {
        for (int at = 1; at < count; ++at) words.push_back(to_utf8(wide[at]));
        LocalFree(wide);
    }
    return words;
}

// The C library puts the default action back before it calls a handler.
void catch_interrupts(void (*handler)(int)) {
    signal(SIGINT, handler);
    signal(SIGBREAK, handler);
}

bool is_input_closed() {
    return !PeekNamedPipe(GetStdHandle(STD_INPUT_HANDLE), nullptr, 0, nullptr, nullptr, nullptr) &&
           GetLastError() == ERROR_BROKEN_PIPE;
}

bool is_error_output_a_terminal() {
    DWORD mode;
    return GetConsoleMode(GetStdHandle(STD_ERROR_HANDLE), &mode);
}

double now() {
    LARGE_INTEGER count, frequency;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&frequency);
    return static_cast<double>(count.QuadPart) / static_cast<double>(frequency.QuadPart);
}

// What can still be committed, in memory and in the page file.
double free_memory() {
    MEMORYSTATUSEX status = {};
    status.dwLength = sizeof status;
    return GlobalMemoryStatusEx(&status) ? static_cast<double>(status.ullAvailPageFile) : HUGE_VAL;
}

// Large pages need a privilege that users do not have.
void ask_for_huge_pages(void*, size_t) {}

}  // namespace saltate::os

#endif
