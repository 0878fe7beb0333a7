#include "base/crypto.h"

#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>
#include <openssl/rand.h>

#include <algorithm>
#include <string>

#include "base/error.h"

namespace strewfs {
namespace {

unsigned char* raw(MutableBytes bytes) { return reinterpret_cast<unsigned char*>(bytes.data()); }
const unsigned char* raw(Bytes bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}

int length_of(Bytes bytes) {
  require(bytes.size() <= kGiB, "a length that OpenSSL's int can hold");
  return static_cast<int>(bytes.size());
}

void check(int result, std::source_location where = std::source_location::current()) {
  require(result == 1, "OpenSSL to succeed", where);
}

// Looking an algorithm up costs more than sealing a cell, so it is done once.
const EVP_CIPHER* aes_gcm() {
  static const EVP_CIPHER* const cipher = EVP_CIPHER_fetch(nullptr, "AES-256-GCM", nullptr);
  return cipher;
}

EVP_KDF_CTX* hkdf_expander() {
  using Context = std::unique_ptr<EVP_KDF_CTX, decltype(&EVP_KDF_CTX_free)>;
  thread_local const Context context = [] {
    EVP_KDF* hkdf = EVP_KDF_fetch(nullptr, "HKDF", nullptr);
    Context made(EVP_KDF_CTX_new(hkdf), EVP_KDF_CTX_free);
    EVP_KDF_free(hkdf);
    require(made != nullptr, "OpenSSL to offer HKDF");
    std::string digest = "SHA256";
    int mode = EVP_KDF_HKDF_MODE_EXPAND_ONLY;
    const std::array settings = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, digest.data(), 0),
        OSSL_PARAM_construct_int(OSSL_KDF_PARAM_MODE, &mode), OSSL_PARAM_construct_end()};
    check(EVP_KDF_CTX_set_params(made.get(), settings.data()));
    return made;
  }();
  return context.get();
}

}  // namespace

void fill_random(MutableBytes out) { check(RAND_bytes(raw(out), length_of(out))); }

RandomId random_id() {
  RandomId id;
  fill_random(id);
  return id;
}

std::uint64_t random_number() {
  std::uint64_t number = 0;
  fill_random(std::as_writable_bytes(std::span(&number, 1)));
  return number;
}

Digest sha256(Bytes bytes) {
  Digest digest;
  check(EVP_Digest(bytes.data(), bytes.size(), raw(MutableBytes(digest)), nullptr, EVP_sha256(),
                   nullptr));
  return digest;
}

Key::~Key() { OPENSSL_cleanse(bytes_.data(), bytes_.size()); }

Key Key::random() {
  Key key;
  fill_random(key.bytes_);
  return key;
}

Key Key::from_passphrase(std::string_view passphrase, Bytes salt, unsigned cost) {
  constexpr std::uint64_t kBlocks = 8;
  Key key;
  check(EVP_PBE_scrypt(passphrase.data(), passphrase.size(), raw(salt), salt.size(),
                       std::uint64_t{1} << cost, kBlocks, 1, 2 * kGiB, raw(key.bytes()),
                       key.bytes_.size()));
  return key;
}

Key Key::derive(std::string_view purpose, Bytes context) const {
  std::string info(purpose);
  info += '\0';
  info += text_of(context);
  Key parent = *this;  // OpenSSL's parameters are not const.
  const std::array inputs = {
      OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, parent.bytes_.data(), bytes_.size()),
      OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, info.data(), info.size()),
      OSSL_PARAM_construct_end()};
  Key derived;
  check(EVP_KDF_derive(hkdf_expander(), raw(derived.bytes()), bytes_.size(), inputs.data()));
  return derived;
}

Cipher::Cipher(const Key& key) : context_(EVP_CIPHER_CTX_new(), EVP_CIPHER_CTX_free) {
  require(context_ != nullptr, "memory for a cipher");
  check(EVP_CipherInit_ex2(context_.get(), aes_gcm(), raw(key.bytes()), nullptr, 1, nullptr));
}

void Cipher::run(bool sealing, std::uint64_t position, Bytes bound, Bytes in, MutableBytes out) {
  std::array<unsigned char, 12> nonce{};
  for (std::size_t i = 0; i < sizeof position; ++i) {
    nonce[i] = static_cast<unsigned char>(position >> (8 * i));
  }
  EVP_CIPHER_CTX* context = context_.get();
  int written = 0;
  check(EVP_CipherInit_ex2(context, nullptr, nullptr, nonce.data(), sealing ? 1 : 0, nullptr));
  if (!bound.empty()) {
    check(EVP_CipherUpdate(context, nullptr, &written, raw(bound), length_of(bound)));
  }
  if (!in.empty()) check(EVP_CipherUpdate(context, raw(out), &written, raw(in), length_of(in)));
}

void Cipher::seal(std::uint64_t position, Bytes bound, Bytes plain, MutableBytes sealed) {
  require(sealed.size() == plain.size() + kTagSize, "room for the text and its tag");
  run(true, position, bound, plain, sealed);
  const MutableBytes tag = sealed.last(kTagSize);
  int written = 0;
  check(EVP_CipherFinal_ex(context_.get(), raw(tag), &written));
  check(EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_AEAD_GET_TAG, kTagSize, tag.data()));
}

bool Cipher::open(std::uint64_t position, Bytes bound, Bytes sealed, MutableBytes plain) {
  require(sealed.size() == plain.size() + kTagSize, "room for the text without its tag");
  std::array<std::byte, kTagSize> tag{};
  std::ranges::copy(sealed.last(kTagSize), tag.begin());
  run(false, position, bound, sealed.first(plain.size()), plain);
  check(EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_AEAD_SET_TAG, kTagSize, tag.data()));
  int written = 0;
  return EVP_CipherFinal_ex(context_.get(), raw(MutableBytes(tag)), &written) == 1;
}

std::string to_base64(Bytes bytes) {
  std::string text((4 * divide_up(bytes.size(), 3)) + 1, '\0');
  text.resize(EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                              reinterpret_cast<const unsigned char*>(bytes.data()),
                              static_cast<int>(bytes.size())));
  return text;
}

}  // namespace strewfs
