#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "backends/http/message.h"

// AWS Signature Version 4, as S3 uses it.
namespace strewfs::http {

struct Signer {
  std::string access_key;
  std::string secret_key;
  std::string session_token;  // Empty for none.
  std::string region;

  // Adds the date, the token and a signature over all headers of `request`. It must have "host"
  // and "x-amz-content-sha256", and its query must come from `canonical_query`.
  void sign(Request& request, Timestamp now) const;
};

std::string canonical_query(const std::map<std::string, std::string>& parameters);

}  // namespace strewfs::http
