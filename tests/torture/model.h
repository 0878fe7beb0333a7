#pragma once

#include <atomic>
#include <deque>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "fs/volume/volume.h"

// What the volume should hold, now and at every moment that a crash may still go back to.
namespace strewfs::test::torture {

// Part of every name, xattr and write, so that finding it on a backend shows a leak.
inline constexpr std::string_view kSecret = "for-our-eyes-only";
inline constexpr const char* kXattrName = "user.for-our-eyes-only";

struct Content {
  std::uint32_t mode = 0;
  std::string bytes;  // Of a file, or a symbolic link's target.
  std::string xattr;

  bool operator==(const Content&) const = default;
};

// A tree by its paths. Hard links share their pointer.
using Picture = std::map<std::string, std::shared_ptr<const Content>>;

[[nodiscard]] Result<Content> read_content(Volume& volume, InodeId id);
[[nodiscard]] Result<Picture> read_picture(Volume& volume, InodeId directory);

// Empty if they are the same, hard links included.
std::string compare(const Picture& found, const Picture& wanted);

// Orders events across threads.
using Tick = std::uint64_t;
inline constexpr Tick kForEver = UINT64_MAX;

// How far back a crash may go.
struct Floors {
  Tick on_this_machine = 0;
  Tick on_backends = 0;
};

// The clock, and what syncs have promised. Safe to call from many threads.
class Ledger {
 public:
  Tick tick() { return ++clock_; }

  // For a sync that began at `began` and succeeded.
  void acknowledge(Durability durability, Tick began);

  [[nodiscard]] Floors floors() const;
  void reset(Floors floors);

 private:
  std::atomic<Tick> clock_ = 0;
  mutable std::mutex mutex_;
  Floors floors_;
};

// The states that one thread's tree has passed through. For one thread at a time.
class History {
 public:
  // A state may show from when its change began until the next had ended.
  struct Span {
    Tick from = 0;
    Tick until = kForEver;

    [[nodiscard]] bool holds(Tick tick) const { return from <= tick && tick <= until; }
  };

  [[nodiscard]] const Picture& now() const { return states_.back().picture; }
  void add(Picture picture, Tick began, Tick ended);

  [[nodiscard]] std::vector<Span> spans_of(const Picture& found) const;
  [[nodiscard]] const Picture& at(Tick tick) const;

  // Goes back to the state `found` at `tick`, as the volume has.
  void rewind(const Picture& found, Tick tick);
  void forget_before(Tick tick);

 private:
  struct State {
    Picture picture;
    Span span;
  };

  std::deque<State> states_{{}};
};

}  // namespace strewfs::test::torture
