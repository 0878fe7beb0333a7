#pragma once

#include <nlohmann/json.hpp>

#include "base/code_spec.h"
#include "fs/mount/control.h"
#include "fs/mount/mount_table.h"

namespace strewfs {

// One request to a mount's daemon, and its reply.
[[nodiscard]] inline Result<Json> ask(const MountEntry& mount, const Json& request) {
  return TRY(ControlClient::send(mount.state_dir, request)).receive();
}

// From a reply's `code`, `k` and `n`.
[[nodiscard]] inline Result<CodeSpec> code_in(const Json& reply) {
  const auto kind = reply.at("code").get<std::string>();
  const int k = reply.at("k");
  const int n = reply.at("n");
  return CodeSpec::parse(kind == "rs" ? fmt::format("rs:{}+{}", k, n - k)
                                      : fmt::format("{}:{}", kind, n));
}

// Waits, showing progress, until everything written so far is on the backends. Returns the
// daemon's reply.
[[nodiscard]] Result<Json> sync_mount(const MountEntry& mount, bool to_unmount);

}  // namespace strewfs
