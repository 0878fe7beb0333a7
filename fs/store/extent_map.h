#pragma once

#include "catalog/view.h"

// Changes to a file's extents. Those that take an Inode adjust its `allocated`; the caller puts it.
namespace strewfs {

// Makes [from, to) a hole.
[[nodiscard]] Status clear_range(Transaction& transaction, Inode& file, std::uint64_t from,
                                 std::uint64_t to);

// Drops everything from `size` on.
[[nodiscard]] Status clear_from(Transaction& transaction, Inode& file, std::uint64_t size);

// Fills a hole, joining the extent before it where both are one run of a pack.
[[nodiscard]] Status add_extent(Transaction& transaction, Extent extent);

// Whether `next` continues `first` in both the file and the pack.
bool continues(const Extent& first, const Extent& next);

}  // namespace strewfs
