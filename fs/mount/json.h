#pragma once

#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>

// The JSON of the daemon's replies and of --json. Fields stay in the order in which they are put.
namespace strewfs {

using Json = nlohmann::ordered_json;

// Bytes that are not UTF-8, as file names may hold, become U+FFFD.
std::string to_text(const Json& json, int indent = -1);

// Null for an empty one.
Json text_or_null(const std::string& text);

// The second parameter lets this header do without all of nlohmann's.
template <typename T, typename Value = Json>
Value or_null(const std::optional<T>& value) {
  return value ? Value(*value) : Value();
}

}  // namespace strewfs
