#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <ranges>
#include <string>
#include <string_view>
#include <vector>

// A volume's keys in etcd (docs/format.md lists them), and changes to them.
namespace strewfs::cluster {

using Revision = std::int64_t;
using LeaseId = std::int64_t;

// Sixteen digits, so that keys sort as their numbers do.
std::string hex_key(std::uint64_t number);

// The `index`th such number after `prefix`, where one character parts each from the next. Zero if
// the key has none.
std::uint64_t number_in(std::string_view key, std::string_view prefix, std::size_t index = 0);

// From `from` and before `to`; with an empty `to`, that one key.
struct Keys {
  std::string from;
  std::string to;

  static Keys under(std::string_view prefix);
};

struct Posting {
  std::string value;
  Revision created = 0;
  Revision modified = 0;
  LeaseId lease = 0;  // Zero unless it goes when a machine does.
};

// All of them, as of one revision.
struct Board {
  std::map<std::string, Posting, std::less<>> postings;
  Revision revision = 0;

  // Null if it is missing.
  [[nodiscard]] const Posting* find(std::string_view key) const {
    const auto found = postings.find(key);
    return found != postings.end() ? &found->second : nullptr;
  }

  [[nodiscard]] auto among(const Keys& keys) const {
    return std::ranges::subrange(postings.lower_bound(keys.from), postings.lower_bound(keys.to));
  }
  [[nodiscard]] auto under(std::string_view prefix) const { return among(Keys::under(prefix)); }
};

struct Event {
  std::string key;
  std::optional<Posting> posting;  // Nothing if it was erased.
  Revision revision = 0;
};

// It is made whole if every guard holds, and otherwise not at all. etcd takes 128 of each kind.
struct Change {
  struct Guard {
    enum class Kind : std::uint8_t {
      absent,
      not_put_since,  // That revision. Erasing does not count.
      put_at_or_since,
      leased_to,
    };

    Keys keys;
    Kind kind = Kind::absent;
    std::int64_t number = 0;
  };

  struct Put {
    std::string key;
    std::string value;
    LeaseId lease = 0;
  };

  std::vector<Guard> guards;
  std::vector<Put> puts;
  std::vector<Keys> erasures;  // None may cover a key that is put.
};

using GuardKind = Change::Guard::Kind;

}  // namespace strewfs::cluster
