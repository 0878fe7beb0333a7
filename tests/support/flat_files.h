#pragma once

#include <map>
#include <string>

#include "fs/volume/volume.h"
#include "tests/support/bytes.h"

// Whole files in a volume's root, for tests in which calls may fail.
namespace strewfs::test {

[[nodiscard]] inline Result<InodeId> find_file(Volume& volume, const std::string& name) {
  const InodeId id = TRY(volume.tree().lookup({kRootInode, name})).id;
  volume.references().release(id, 1);
  return id;
}

// Makes the file if it is missing, and writes from its start.
[[nodiscard]] inline Status write_file(Volume& volume, const std::string& name,
                                       std::string_view bytes) {
  if (!find_file(volume, name)) {
    volume.references().release(
        TRY(volume.tree().create({kRootInode, name}, {S_IFREG | 0644}, {})).id, 1);
  }
  const InodeId file = TRY(find_file(volume, name));
  for (std::size_t at = 0; at < bytes.size(); at += 128 * kKiB)
    TRY(volume.files().write(file, at, bytes_of(bytes.substr(at, 128 * kKiB))));
  return volume.files().closed(file);
}

[[nodiscard]] inline Status save_file(Volume& volume, const std::string& name,
                                      std::string_view bytes) {
  TRY(write_file(volume, name, bytes));
  return volume.sync();
}

[[nodiscard]] inline Result<std::string> read_file(Volume& volume, const std::string& name) {
  const InodeId file = TRY(find_file(volume, name));
  std::string bytes(TRY(volume.attributes().get(file)).size, '?');
  bytes.resize(TRY(volume.files().read(file, 0, writable(bytes))));
  return bytes;
}

[[nodiscard]] inline Status remove_file(Volume& volume, const std::string& name) {
  return volume.tree().unlink({kRootInode, name});
}

// Each name with its size.
[[nodiscard]] inline Result<std::map<std::string, std::uint64_t>> list_files(Volume& volume) {
  std::map<std::string, std::uint64_t> sizes;
  Tree::Listing listing{kRootInode};
  TRY(volume.tree().list(listing, 0, false,
                         [&](const std::string& name, const Inode& inode, std::uint64_t) {
                           if (!inode.is_directory()) sizes[name] = inode.size;
                           return true;
                         }));
  return sizes;
}

}  // namespace strewfs::test
