#include "fs/mount/json.h"

#include <nlohmann/json.hpp>

namespace strewfs {

std::string to_text(const Json& json, int indent) {
  return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

Json text_or_null(const std::string& text) { return text.empty() ? Json() : Json(text); }

}  // namespace strewfs
