#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "fs/cli/config/config.h"

namespace strewfs::config_file {

inline constexpr std::size_t kMostBackends = 256;

// Something that was typed, and "FILE:LINE" or the flag that gave it.
template <typename T>
struct Typed {
  T value;
  std::string where;
};

// A config whose keys are each right, before they are checked against one another.
struct Draft {
  Config config;  // Without code, survive and survive_loss_of, which are settled from those below.
  std::string key_file_where;
  std::optional<Typed<CodeSpec>> code;  // Nothing for "auto".
  std::optional<Typed<int>> survive;
  std::vector<Typed<std::string>> survive_loss_of;
};

}  // namespace strewfs::config_file
