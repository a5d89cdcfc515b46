#include "json.hpp"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

namespace saltate::json {
namespace {

// Saltate writes nothing nearly so deep.
constexpr int deepest = 32;

class Parser {
public:
    explicit Parser(const char* text) : at_(text) {}

    bool is_at_end() { return peek() == '\0'; }

    bool value(Value& out, int depth) {
        if (peek() == '"') return string(out.text);
        if (take('{')) return depth < deepest && children(out, '}', depth + 1);
        if (take('[')) return depth < deepest && children(out, ']', depth + 1);
        out.text.assign(at_, strspn(at_, "+-.0123456789Eaeflnrstu"));
        at_ += out.text.size();
        return !out.text.empty();
    }

private:
    char peek() { return *(at_ += strspn(at_, " \t\r\n")); }

    bool take(char wanted) { return peek() == wanted && *at_++; }

    bool children(Value& out, char close, int depth) {
        if (take(close)) return true;
        do {
            Value& child = out.children.emplace_back();
            if (close == '}' && !(string(child.key) && take(':'))) return false;
            if (!value(child, depth)) return false;
        } while (take(','));
        return take(close);
    }

    bool string(std::string& out) {
        if (!take('"')) return false;
        while (*at_ != '"') {
            const char letter = *at_;
            if (letter == '\0' || (letter == '\\' && at_[1] == '\0')) return false;
            if (letter != '\\') {
                out += *at_++;
            } else if (at_[1] != 'u') {
                const char* const known = strchr("bfnrt", at_[1]);
                out += known ? "\b\f\n\r\t"[strcspn("bfnrt", known)] : at_[1];
                at_ += 2;
            } else if (!escaped_character(out)) {
                return false;
            }
        }
        return *at_++;
    }

    bool code_unit(unsigned long& unit) {
        if (strncmp(at_, "\\u", 2) != 0 || strspn(at_ + 2, "0123456789abcdefABCDEF") < 4) return false;
        unit = strtoul(std::string(at_ + 2, 4).c_str(), nullptr, 16);
        at_ += 6;
        return true;
    }

    // Appends the UTF-8 of a character that is written as one or two `\uXXXX`.
    bool escaped_character(std::string& out) {
        unsigned long code = 0, low = 0;
        if (!code_unit(code)) return false;
        if (code >> 10 == 0xd800 >> 10 && code_unit(low)) code = 0x10000 + ((code & 0x3ff) << 10) + (low & 0x3ff);
        const int more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
        out += static_cast<char>(more == 0 ? code : (0xff80 >> more) | code >> 6 * more);
        for (int shift = 6 * (more - 1); shift >= 0; shift -= 6)
            out += static_cast<char>(0x80 | (code >> shift & 0x3f));
        return true;
    }

    const char* at_;
};

}  // namespace

std::string quote(const std::string& text) {
    std::string quoted = "\"";
    for (const char letter : text) {
        char escape[8];
        snprintf(escape, sizeof escape, "\\u%04x", static_cast<unsigned char>(letter));
        const bool is_plain = static_cast<unsigned char>(letter) >= ' ' && letter != '"' && letter != '\\';
        quoted += is_plain ? std::string(1, letter) : escape;
    }
    return quoted + '"';
}

const Value* Value::find(const std::string& wanted) const {
    for (const Value& child : children) {
        if (child.key == wanted) return &child;
    }
    return nullptr;
}

bool parse(const std::string& text, Value& value) {
    const bool has_byte_order_mark = text.compare(0, 3, "\xef\xbb\xbf") == 0;
    Parser parser(text.c_str() + (has_byte_order_mark ? 3 : 0));
    return parser.value(value, 0) && parser.is_at_end();
}

}  // namespace saltate::json
