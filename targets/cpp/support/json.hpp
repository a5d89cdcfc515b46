// As much of JSON as `run.json` needs.
#pragma once

#include <string>
#include <vector>

namespace saltate::json {

std::string quote(const std::string& text);

// What was read of a value: the text of a string or a number, and the children of an array or an object.
struct Value {
    // Its name, if it is a member of an object.
    std::string key;
    std::string text;
    std::vector<Value> children;

    // Null if there is no such member.
    const Value* find(const std::string& key) const;
};

// Says whether the text is JSON.
bool parse(const std::string& text, Value& value);

}  // namespace saltate::json
