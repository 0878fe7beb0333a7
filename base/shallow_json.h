#pragma once

#include <nlohmann/json.hpp>
#include <stdexcept>
#include <string_view>

namespace strewfs {

// Parses JSON from outside. What is malformed, or nested so deep that it would take far more memory
// than its text, gives a value that is no object.
template <typename Json>
Json parse_shallow(std::string_view text) {
  constexpr int kDeepest = 16;
  const auto watch = [](int depth, typename Json::parse_event_t /*event*/, Json& /*value*/) {
    if (depth > kDeepest) throw std::length_error("too deep");
    return true;
  };
  try {
    return Json::parse(text, watch, false);
  } catch (const std::length_error&) {
    return {};
  }
}

}  // namespace strewfs
