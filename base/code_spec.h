#pragma once

#include <compare>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/error.h"

namespace strewfs {

// The numbers are stored, so they never change.
enum class CodeKind : std::uint8_t { copies = 0, reed_solomon = 1, xcode = 2 };

// Names an erasure code: any k of its n fragments give back the data. Every layer speaks of codes,
// so the name lives here and the arithmetic in erasure/.
struct CodeSpec {
  static constexpr int kMostColumns = 32;

  CodeKind kind = CodeKind::copies;
  int k = 1;
  int n = 1;

  auto operator<=>(const CodeSpec&) const = default;

  // "xcode:5", "rs:4+2" or "copies:3", in any letter case and with any spaces. Fails with
  // Fault::invalid, the cause and the nearest valid choices.
  [[nodiscard]] static Result<CodeSpec> parse(std::string_view text);

  // The best code for k of n: copies if k is 1, else X-code if n is prime and parity is two, else
  // Reed-Solomon. Requires 1 <= k <= n <= kMostColumns.
  static CodeSpec best_for(int k, int n);

  // X-code: n is a prime from 3 up and k is n - 2. Copies: k is 1. All: 1 <= k <= n <= 32.
  [[nodiscard]] bool valid() const;

  [[nodiscard]] int parity() const { return n - k; }

  // "xcode", "rs" or "copies".
  [[nodiscard]] std::string_view kind_name() const;

  // What `parse` takes.
  [[nodiscard]] std::string to_string() const;
};

}  // namespace strewfs
