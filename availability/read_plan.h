#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

// Which backends to ask for a range of a pack. Pure functions.
namespace strewfs {

// For X-code, the three schemes of Fan, Shou, Li and Dong, in their order.
enum class ReadScheme : std::uint8_t {
  direct,   // Only the cells that hold the range, with nothing to decode.
  fastest,  // Whole columns from the k best backends.
  race,     // Whole columns from more than k, keeping the first k.
};

// The backend that holds one column.
struct ReadSource {
  static constexpr std::size_t kQuantiles = 16;

  bool usable = true;
  std::array<double, kQuantiles> delays{};  // Equally likely, ascending, in seconds.
  double seconds_per_byte = 0;
  std::uint64_t backlog = 0;  // Bytes that it has yet to deliver to others.
  double egress_cost = 0;     // For a terabyte.
  std::uint64_t direct_bytes = 0;
};

struct ReadPlan {
  ReadScheme scheme = ReadScheme::direct;
  std::vector<int> order;  // Every column, best first and the unusable last.
  int width = 0;           // How many of them to ask for whole columns, if it comes to that.
  double seconds = 0;      // Expected.
};

// The scheme with the least expected time, counting also what it pays for egress and how long its
// extra bytes keep links from others. One that fetches more must win by a tenth.
ReadPlan plan_read(std::span<const ReadSource> sources, int k, std::uint64_t column_bytes);

}  // namespace strewfs
