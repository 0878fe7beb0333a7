#pragma once

#include <string>

namespace strewfs {

// A repeated put that is cut short may leave a draft beside its object; see draft_of. This gives
// the object's name for a draft's, so that the two are collected alike, and any other as it is.
inline std::string object_of(const std::string& listed) {
  return listed.ends_with(".tmp") ? listed.substr(0, listed.find('.')) : listed;
}

}  // namespace strewfs
