#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/error.h"

namespace strewfs {

// A POSIX ACL in the kernel's xattr format. The kernel enforces it; keeping it in step with the
// mode, and handing it down to new files, is the filesystem's job.
class Acl {
 public:
  static constexpr const char* kAccessName = "system.posix_acl_access";
  static constexpr const char* kDefaultName = "system.posix_acl_default";

  // EINVAL unless it is well formed and has an owner, a group and an other entry.
  [[nodiscard]] static Result<Acl> parse(const std::string& xattr);
  [[nodiscard]] std::string to_xattr() const;

  // The nine permission bits that stand for it.
  [[nodiscard]] std::uint32_t permissions() const;
  void set_permissions(std::uint32_t mode);

  // Whether the permission bits alone say as much.
  [[nodiscard]] bool is_minimal() const { return rules_.size() == 3; }

 private:
  struct Rule {
    std::uint16_t tag;
    std::uint16_t permissions;
    std::uint32_t id;
  };

  // How far up the mode a rule's bits lie; -1 if the mode does not show it.
  [[nodiscard]] int shift_of(const Rule& rule) const;

  std::vector<Rule> rules_;
};

}  // namespace strewfs
