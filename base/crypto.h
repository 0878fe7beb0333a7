#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string_view>

#include "base/bytes.h"

struct evp_cipher_ctx_st;

// Thin wrappers over OpenSSL. They abort if it fails on valid arguments.
namespace strewfs {

using Digest = std::array<std::byte, 32>;
using RandomId = std::array<std::byte, 16>;

void fill_random(MutableBytes out);
RandomId random_id();
std::uint64_t random_number();
Digest sha256(Bytes bytes);

// A 256-bit secret, wiped when it is destroyed.
class Key {
 public:
  Key() = default;
  Key(const Key&) = default;
  Key(Key&&) = default;
  Key& operator=(const Key&) = default;
  Key& operator=(Key&&) = default;
  ~Key();

  static Key random();

  // scrypt with N = 2^`cost`, r = 8 and p = 1. Requires a cost from 1 to kHighestCost.
  static constexpr unsigned kHighestCost = 20;
  static Key from_passphrase(std::string_view passphrase, Bytes salt, unsigned cost);

  // HKDF-Expand with SHA-256; the info is `purpose`, a zero byte, then `context`.
  [[nodiscard]] Key derive(std::string_view purpose, Bytes context = {}) const;

  [[nodiscard]] Bytes bytes() const { return bytes_; }
  [[nodiscard]] MutableBytes bytes() { return bytes_; }

 private:
  Digest bytes_{};
};

// AES-256-GCM with the message's position as its nonce. The caller seals each position at most
// once under a key. For one thread at a time.
class Cipher {
 public:
  static constexpr std::size_t kTagSize = 16;

  explicit Cipher(const Key& key);

  // `sealed` is kTagSize longer than `plain`. `bound` is authenticated but not stored.
  void seal(std::uint64_t position, Bytes bound, Bytes plain, MutableBytes sealed);

  // False if anything differs from what was sealed; `plain` then holds rubbish.
  // `plain` may begin at the same address as `sealed`.
  [[nodiscard]] bool open(std::uint64_t position, Bytes bound, Bytes sealed, MutableBytes plain);

 private:
  void run(bool sealing, std::uint64_t position, Bytes bound, Bytes in, MutableBytes out);

  std::unique_ptr<evp_cipher_ctx_st, void (*)(evp_cipher_ctx_st*)> context_;
};

std::string to_base64(Bytes bytes);

}  // namespace strewfs
