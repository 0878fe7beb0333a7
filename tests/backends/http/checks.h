#pragma once

#include <source_location>
#include <string>

#include "backends/remote.h"
#include "tests/support/catch.h"

namespace strewfs::test {

// Every secret that a test makes up holds this word.
inline constexpr const char* kSecretWord = "Sesame";

// The call must have failed in this way, saying `words` and no secret.
template <typename T>
Error check_failure(const Result<T>& result, Fault fault, const std::string& words,
                    std::source_location where = std::source_location::current()) {
  Error error = error_of(result, where);
  CAPTURE(where.line(), error.message);
  CHECK(error.fault == fault);
  CHECK_THAT(error.message, says(words));
  CHECK_THAT(error.message, !says(kSecretWord));
  return error;
}

inline std::string read(Backend& backend, const std::string& name, std::uint64_t offset = 0,
                        std::uint64_t length = kGiB) {
  return std::string(text_of(must(backend.get(name, offset, length, {})).bytes()));
}

inline S3Settings made_up_s3(const std::string& origin) {
  return {.endpoint = origin,
          .region = "eu-west-1",
          .bucket = "pail",
          .prefix = "top",
          .access_key = "KeySesame",
          .secret_key = "SecretSesame",
          .session_token = "TokenSesame"};
}

inline WebDavSettings made_up_webdav(const std::string& origin) {
  return {.origin = origin, .path = "top", .user = "me", .password = "Sesame"};
}

}  // namespace strewfs::test
