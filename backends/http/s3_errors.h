#pragma once

#include "backends/http/message.h"
#include "backends/remote.h"

namespace strewfs::http {

// For an answer that no S3 service would give.
[[nodiscard]] Failure not_s3(std::string_view what);

// What an unwanted answer from S3 means. It is Fault::not_found only if it says that the key is
// missing. Whatever the server repeats of the credentials is left out.
[[nodiscard]] Error explain_s3(const Response& response, const S3Settings& settings);

}  // namespace strewfs::http
