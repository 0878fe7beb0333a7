#pragma once

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <string>
#include <string_view>

#include "base/error.h"

namespace strewfs::test {

// A temporary folder, removed with all in it.
class Scratch {
 public:
  Scratch() : path_(std::filesystem::temp_directory_path() / "strewfs-test-XXXXXX") {
    require(mkdtemp(path_.data()) != nullptr, "a temporary folder");
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }

  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] std::string operator/(std::string_view name) const {
    return path_ + "/" + std::string(name);
  }

 private:
  std::string path_;
};

inline void write_file(const std::string& path, std::string_view contents) {
  std::ofstream file(path, std::ios::binary);
  require(static_cast<bool>(file << contents << std::flush), "to write a test's file");
}

inline std::string read_file(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  require(file.is_open(), "to read a test's file");
  return {std::istreambuf_iterator<char>(file), {}};
}

inline void flip_byte(const std::string& path, std::size_t offset) {
  std::string contents = read_file(path);
  contents.at(offset) ^= 1;
  write_file(path, contents);
}

}  // namespace strewfs::test
