#pragma once

#include <algorithm>
#include <array>
#include <concepts>
#include <cstdint>
#include <limits>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <vector>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/code_spec.h"

// The one binary encoding of everything stored (docs/format.md): numbers are LEB128, signed ones
// zigzagged first; strings and lists have a count before them; a struct is its fields in order.
namespace strewfs::wire {

// A struct takes part by listing its members: static auto fields(auto& self) { return
// std::tie(...); }
template <typename T>
concept HasFields = requires(T& value) { T::fields(value); };

class Writer {
 public:
  template <std::unsigned_integral T>
  void put(T number) {
    std::uint64_t rest = number;
    for (; rest >= 0x80; rest >>= 7U) out_ += static_cast<char>(rest | 0x80U);
    out_ += static_cast<char>(rest);
  }
  template <std::signed_integral T>
  void put(T number) {
    const auto doubled = static_cast<std::uint64_t>(static_cast<std::int64_t>(number)) << 1U;
    put(number < 0 ? ~doubled : doubled);
  }
  template <typename T>
    requires std::is_enum_v<T>
  void put(T value) {
    put(static_cast<std::underlying_type_t<T>>(value));
  }
  void put(const std::string& text) {
    put(text.size());
    out_ += text;
  }
  template <std::size_t N>
  void put(const std::array<std::byte, N>& bytes) {
    out_ += text_of(bytes);
  }
  template <typename T>
  void put(const std::vector<T>& list) {
    put(list.size());
    for (const T& item : list) put(item);
  }
  template <typename... T>
  void put(const std::tuple<T...>& items) {
    std::apply([this](const auto&... item) { (put(item), ...); }, items);
  }
  template <HasFields T>
  void put(const T& value) {
    put(T::fields(value));
  }
  void put(Timestamp time) { put(std::tie(time.seconds, time.nanoseconds)); }
  void put(CodeSpec code) {
    put(std::tuple(code.kind, static_cast<unsigned>(code.k), static_cast<unsigned>(code.n)));
  }

  [[nodiscard]] std::size_t size() const { return out_.size(); }
  [[nodiscard]] std::string take() { return std::exchange(out_, {}); }

 private:
  std::string out_;
};

// Once the input runs short or holds an impossible value, `ok()` stays false and nothing more is
// read.
class Reader {
 public:
  explicit Reader(Bytes input) : rest_(input) {}

  template <std::unsigned_integral T>
  void get(T& number) {
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = std::to_integer<std::uint64_t>(take(1)[0]);
      value |= (byte & 0x7FU) << shift;
      if (byte >= 0x80) continue;
      if (value > std::numeric_limits<T>::max() || (shift == 63 && byte > 1)) break;
      number = static_cast<T>(value);
      return;
    }
    reject();
  }
  void get(std::int64_t& number) {
    std::uint64_t zigzag = 0;
    get(zigzag);
    number = static_cast<std::int64_t>(zigzag % 2 == 0 ? zigzag >> 1U : ~(zigzag >> 1U));
  }
  template <typename T>
    requires std::is_enum_v<T>
  void get(T& value) {
    std::underlying_type_t<T> number{};
    get(number);
    value = static_cast<T>(number);
  }
  void get(std::string& text) { text = text_of(take(count())); }
  template <std::size_t N>
  void get(std::array<std::byte, N>& bytes) {
    std::ranges::copy(take(N), bytes.begin());
  }
  template <typename T>
  void get(std::vector<T>& list) {
    list.clear();
    for (std::size_t left = count(); left > 0 && ok_; --left) get(list.emplace_back());
  }
  template <typename... T>
  void get(std::tuple<T...>& items) {
    std::apply([this](auto&... item) { (get(item), ...); }, items);
  }
  template <HasFields T>
  void get(T& value) {
    auto members = T::fields(value);
    get(members);
  }
  void get(Timestamp& time) {
    get(time.seconds);
    get(time.nanoseconds);
  }
  void get(CodeSpec& code) {
    std::tuple<CodeKind, std::uint8_t, std::uint8_t> stored{};
    get(stored);
    code = {std::get<0>(stored), std::get<1>(stored), std::get<2>(stored)};
    if (!code.valid()) reject();
  }

  [[nodiscard]] bool ok() const { return ok_; }
  [[nodiscard]] bool at_end() const { return rest_.empty(); }

  void reject() {
    ok_ = false;
    rest_ = {};
  }

 private:
  std::size_t count() {
    std::size_t items = 0;
    get(items);
    return items;
  }

  Bytes take(std::size_t size) {
    if (size > rest_.size()) {
      reject();
      return {};
    }
    const Bytes taken = rest_.first(size);
    rest_ = rest_.subspan(size);
    return taken;
  }

  Bytes rest_;
  bool ok_ = true;
};

template <typename T>
std::string encode(const T& value) {
  Writer writer;
  writer.put(value);
  return writer.take();
}

// Fault::corrupt unless `bytes` is exactly one T.
template <typename T>
Result<T> decode(Bytes bytes) {
  T value{};
  Reader reader(bytes);
  reader.get(value);
  if (!reader.ok() || !reader.at_end()) return fail(Fault::corrupt, "its contents are malformed");
  return value;
}

}  // namespace strewfs::wire
