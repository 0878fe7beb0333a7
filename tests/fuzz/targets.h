#pragma once

#include <string>
#include <string_view>
#include <vector>

// Every parser of ours that reads what a backend, etcd or the control socket sends.
namespace strewfs::test::fuzz {

struct Target {
  std::string_view name;

  // Takes any bytes, and says whether they were accepted. It aborts if a rule is broken.
  bool (*run)(std::string_view input);

  std::vector<std::string> seeds;  // Each is accepted.
};

// What is sealed is tried both as it arrives and, sealed here, as its parser gets it.
std::vector<Target> stored_targets();
std::vector<Target> protocol_targets();

inline std::vector<Target> targets() {
  std::vector<Target> all = stored_targets();
  for (Target& target : protocol_targets()) all.push_back(std::move(target));
  return all;
}

}  // namespace strewfs::test::fuzz
