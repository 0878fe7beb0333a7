#include "base/checksum.h"
#include "base/compression.h"
#include "base/crypto.h"
#include "base/envelope.h"
#include "base/text.h"
#include "base/wire.h"
#include "tests/support/bytes.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"

namespace strewfs::test {
namespace {

std::string unhex(std::string_view hex) {
  std::string bytes(hex.size() / 2, '\0');
  REQUIRE(from_hex(hex, writable(bytes)));
  return bytes;
}

template <typename T>
std::string wire_hex(const T& value) {
  return to_hex(bytes_of(wire::encode(value)));
}

template <typename T>
bool is_malformed(std::string_view hex) {
  const Result<T> decoded = wire::decode<T>(bytes_of(unhex(hex)));
  return !decoded && decoded.error().fault == Fault::corrupt;
}

struct Record {
  std::uint64_t number = 0;
  std::int64_t difference = 0;
  std::vector<std::string> names;
  RandomId id{};
  Timestamp time;
  CodeSpec code;

  bool operator==(const Record&) const = default;
  static auto fields(auto& self) {
    return std::tie(self.number, self.difference, self.names, self.id, self.time, self.code);
  }
};

TEST_CASE("the wire encoding is LEB128, with zigzag for signs and counts before lists") {
  CHECK(wire_hex(127U) == "7f");
  CHECK(wire_hex(624485U) == "e58e26");
  CHECK(wire_hex(UINT64_MAX) == "ffffffffffffffffff01");
  CHECK(wire_hex(std::vector<std::int64_t>{0, -1, 1, -64, 64}) == "050001027f8001");
  CHECK(wire_hex(std::string("ab")) == "026162");
  CHECK(wire_hex(CodeSpec{CodeKind::xcode, 3, 5}) == "020305");
}

TEST_CASE("a record comes back from the wire whole, and never when cut short or extended") {
  Random random;
  for (unsigned bits = 0; bits < 64; ++bits) {
    const Record record{.number = UINT64_MAX >> bits,
                        .difference = (bits % 2 == 0 ? INT64_MIN : INT64_MAX) >> (bits / 2),
                        .names = {"", random.bytes(random.below(200))},
                        .id = random_id(),
                        .time = {static_cast<std::int64_t>(random.next()), 999'999'999},
                        .code = CodeSpec::best_for(3, static_cast<int>(random.between(3, 32)))};
    const std::string encoded = wire::encode(record);
    REQUIRE(must(wire::decode<Record>(bytes_of(encoded))) == record);
    REQUIRE_FALSE(wire::decode<Record>(bytes_of(encoded + '\0')));
    for (std::size_t size = 0; size < encoded.size(); ++size) {
      REQUIRE_FALSE(wire::decode<Record>(bytes_of(encoded).first(size)));
    }
  }
}

TEST_CASE("impossible values on the wire are corrupt") {
  CHECK(is_malformed<std::uint8_t>("8002"));
  CHECK(is_malformed<std::uint32_t>("8080808010"));
  CHECK(is_malformed<std::uint64_t>("ffffffffffffffffff02"));
  CHECK(is_malformed<std::uint64_t>("8080808080808080808000"));
  CHECK(is_malformed<std::string>("ffffffffffffffffff0161"));
  CHECK(is_malformed<std::vector<std::string>>("ffffffffffffffffff0100"));
  CHECK(is_malformed<CodeSpec>("020406"));  // An X-code whose width is no prime.
  CHECK(is_malformed<CodeSpec>("010003"));
  CHECK(is_malformed<CodeSpec>("090305"));
}

TEST_CASE("CRC-32C matches RFC 3720, and continues from any split") {
  CHECK(crc32c({}) == 0);
  CHECK(crc32c(bytes_of("123456789")) == 0xE3069283);
  CHECK(crc32c(bytes_of(std::string(32, '\0'))) == 0x8A9136AA);
  CHECK(crc32c(bytes_of(std::string(32, '\xFF'))) == 0x62A8AB43);
  const std::string text = Random().bytes(1000);
  const Bytes bytes = bytes_of(text);
  for (std::size_t split = 0; split <= bytes.size(); ++split) {
    REQUIRE(crc32c(bytes.subspan(split), crc32c(bytes.first(split))) == crc32c(bytes));
  }
}

TEST_CASE("SHA-256 matches FIPS 180") {
  CHECK(to_hex(sha256(bytes_of("abc"))) ==
        "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

TEST_CASE("key derivation matches RFC 8448, whatever was derived before") {
  // The info of TLS 1.3 begins with a zero byte, which is an empty purpose.
  Key secret;
  REQUIRE(
      from_hex("33ad0a1c607ec03b09e6cd9893680ce210adf300aa1f2660e1b22e10f170f92a", secret.bytes()));
  const std::string context = "\x20\x0dtls13 derived\x20" + std::string(text_of(sha256({})));
  std::ignore = Key::random().derive("another purpose", bytes_of(std::string(100, 'x')));
  CHECK(to_hex(secret.derive("", bytes_of(context)).bytes()) ==
        "6f2615a108c702c5678f54fc9dbab69716c076189c48250cebeac3576c3611ba");
}

TEST_CASE("a key's volume id never changes") {
  // The start of HMAC-SHA-256(32 zeros, "volume id\0\1").
  CHECK(to_hex(volume_id(Key())) == "703a29f9e28a36cde9101c6e4a175f51");
}

TEST_CASE("the cipher matches test cases 13 and 14 of the GCM specification") {
  Cipher cipher{Key()};
  std::string sealed(Cipher::kTagSize, '\0');
  cipher.seal(0, {}, {}, writable(sealed));
  CHECK(sealed == unhex("530f8afbc74536b9a963b4f1c4cb738b"));
  sealed.resize(32);
  cipher.seal(0, {}, bytes_of(std::string(16, '\0')), writable(sealed));
  CHECK(sealed == unhex("cea7403d4d606b6e074ec5d3baf39d18d0d1c8a799996bf0265b98b5d48ab919"));
}

TEST_CASE("a sealed text opens only at its position and with its bound bytes") {
  const std::string plain = Random().bytes(37);
  Cipher cipher(Key::random());
  std::string sealed(plain.size() + Cipher::kTagSize, '\0');
  cipher.seal(0, bytes_of("bound"), bytes_of(plain), writable(sealed));

  std::string opened(plain.size(), '\0');
  for (unsigned bit = 0; bit < 64; ++bit) {
    REQUIRE_FALSE(cipher.open(1ULL << bit, bytes_of("bound"), bytes_of(sealed), writable(opened)));
  }
  CHECK_FALSE(cipher.open(0, {}, bytes_of(sealed), writable(opened)));
  REQUIRE(
      cipher.open(0, bytes_of("bound"), bytes_of(sealed), writable(sealed).first(plain.size())));
  CHECK(sealed.starts_with(plain));
}

TEST_CASE("an envelope") {
  const Key key = Key::random();
  const std::string contents = GENERATE(as<std::string>(), "", "the secret contents");
  const std::string sealed = seal_envelope(key, "name", bytes_of(contents));
  const auto fault_of = [&](std::string_view changed) {
    return error_of(open_envelope(key, "name", bytes_of(changed))).fault;
  };

  SECTION("gives back its contents, hides them, and never repeats") {
    CHECK(must(open_envelope(key, "name", bytes_of(sealed))) == contents);
    CHECK(sealed.size() == contents.size() + kEnvelopeOverhead);
    CHECK(sealed.find("secret") == std::string::npos);
    CHECK_FALSE(seal_envelope(key, "name", bytes_of(contents)).ends_with(sealed.substr(40)));
  }
  SECTION("is refused with any bit flipped, and never mistaken for a newer format") {
    const std::size_t id_at = sealed.find(text_of(volume_id(key)));
    for (std::size_t bit = 0; bit < 8 * sealed.size(); ++bit) {
      CAPTURE(bit);
      std::string changed = sealed;
      writable(changed)[bit / 8] ^= std::byte{1} << (bit % 8);
      const bool in_volume_id = bit / 8 >= id_at && bit / 8 < id_at + sizeof(RandomId);
      REQUIRE(fault_of(changed) == (in_volume_id ? Fault::foreign : Fault::corrupt));
    }
  }
  SECTION("is corrupt at any other length") {
    CHECK(fault_of(sealed + '\0') == Fault::corrupt);
    for (std::size_t size = 0; size < sealed.size(); ++size) {
      REQUIRE(fault_of(sealed.substr(0, size)) == Fault::corrupt);
    }
  }
  SECTION("tells another name, another volume and a newer format apart") {
    CHECK(fault_of(seal_envelope(key, "other", bytes_of(contents))) == Fault::corrupt);
    CHECK(fault_of(seal_envelope(Key::random(), "name", bytes_of(contents))) == Fault::foreign);
    CHECK(fault_of(seal_envelope(key, "name", bytes_of(contents), kFormatVersion + 1)) ==
          Fault::newer);
  }
}

TEST_CASE("a zstd frame unpacks only whole and to exactly its size") {
  const std::string plain = Random().prose(10'000);
  std::string frame(compress_bound(plain.size()), '\0');
  CHECK_FALSE(compress(bytes_of(plain), writable(frame).first(20)));
  frame.resize(compress(bytes_of(plain), writable(frame)).value());

  std::string out(plain.size() + 1, '\0');
  CHECK(error_of(decompress(bytes_of(frame), writable(out))).fault == Fault::corrupt);
  out.resize(plain.size() - 1);
  CHECK(error_of(decompress(bytes_of(frame), writable(out))).fault == Fault::corrupt);
  out.resize(plain.size());
  CHECK_FALSE(decompress(bytes_of(frame).first(frame.size() - 1), writable(out)));
  must(decompress(bytes_of(frame), writable(out)));
  REQUIRE_SAME_BYTES(out, plain);
}

}  // namespace
}  // namespace strewfs::test
