#include "fs/volume/acl.h"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

namespace strewfs {

Result<Acl> Acl::parse(const std::string& xattr) {
  posix_acl_xattr_header header{};
  posix_acl_xattr_entry entry{};
  if (xattr.size() % sizeof entry != sizeof header) return refuse(EINVAL);
  std::memcpy(&header, xattr.data(), sizeof header);
  if (le32toh(header.a_version) != POSIX_ACL_XATTR_VERSION) return refuse(EINVAL);
  Acl acl;
  for (std::size_t at = sizeof header; at < xattr.size(); at += sizeof entry) {
    std::memcpy(&entry, &xattr[at], sizeof entry);
    acl.rules_.push_back({le16toh(entry.e_tag), le16toh(entry.e_perm), le32toh(entry.e_id)});
  }
  for (const int tag : {ACL_USER_OBJ, ACL_GROUP_OBJ, ACL_OTHER}) {
    if (std::ranges::count(acl.rules_, tag, &Rule::tag) != 1) return refuse(EINVAL);
  }
  if (std::ranges::count(acl.rules_, ACL_MASK, &Rule::tag) != (acl.is_minimal() ? 0 : 1)) {
    return refuse(EINVAL);
  }
  return acl;
}

std::string Acl::to_xattr() const {
  const posix_acl_xattr_header header{htole32(POSIX_ACL_XATTR_VERSION)};
  std::string xattr(reinterpret_cast<const char*>(&header), sizeof header);
  for (const Rule& rule : rules_) {
    const posix_acl_xattr_entry entry{htole16(rule.tag), htole16(rule.permissions),
                                      htole32(rule.id)};
    xattr.append(reinterpret_cast<const char*>(&entry), sizeof entry);
  }
  return xattr;
}

int Acl::shift_of(const Rule& rule) const {
  if (rule.tag == ACL_USER_OBJ) return 6;
  if (rule.tag == (is_minimal() ? ACL_GROUP_OBJ : ACL_MASK)) return 3;
  return rule.tag == ACL_OTHER ? 0 : -1;
}

std::uint32_t Acl::permissions() const {
  std::uint32_t mode = 0;
  for (const Rule& rule : rules_) {
    if (const int shift = shift_of(rule); shift >= 0) mode |= (rule.permissions & 7U) << shift;
  }
  return mode;
}

void Acl::set_permissions(std::uint32_t mode) {
  for (Rule& rule : rules_) {
    if (const int shift = shift_of(rule); shift >= 0) rule.permissions = (mode >> shift) & 7U;
  }
}

}  // namespace strewfs
