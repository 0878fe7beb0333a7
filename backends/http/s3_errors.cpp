#include "backends/http/s3_errors.h"

#include <curl/curl.h>

#include <algorithm>
#include <pugixml.hpp>

#include "backends/remote_space.h"
#include "base/text.h"
#include "base/units.h"

namespace strewfs::http {
namespace {

// The server's words, fit for a log.
std::string cite(std::string text, const S3Settings& settings) {
  constexpr std::size_t kLongest = 200;
  constexpr std::string_view kBlank = "[hidden]";
  for (const std::string& secret :
       {settings.session_token, settings.secret_key, settings.access_key}) {
    if (secret.empty()) continue;
    for (std::size_t at = text.find(secret); at != std::string::npos;
         at = text.find(secret, at + kBlank.size())) {
      text.replace(at, secret.size(), kBlank);
    }
  }
  return quote(text.substr(0, kLongest));
}

std::string describe_skew(const Response& response) {
  const std::time_t theirs = curl_getdate(std::string(response.header("date")).c_str(), nullptr);
  if (theirs < 0) return "too far from";
  const std::chrono::seconds ahead(Timestamp::now().seconds - theirs);
  return format_duration(std::chrono::abs(ahead)) + (ahead.count() > 0 ? " ahead of" : " behind");
}

}  // namespace

Failure not_s3(std::string_view what) {
  return fail(Fault::failed, "the server's answer {}; check that endpoint names an S3 service",
              what);
}

Error explain_s3(const Response& response, const S3Settings& settings) {
  pugi::xml_document document;
  document.load_buffer(response.text.data(), response.text.size());  // No XML gives no code.
  const pugi::xml_node body = document.child("Error");
  const std::string code = body.child_value("Code");
  const std::string words = body.child_value("Message");
  std::string region(response.header("x-amz-bucket-region"));
  if (region.empty()) region = body.child_value("Region");

  const std::string detail =
      code.empty() ? "" : cite(words.empty() ? code : code + ": " + words, settings);
  const auto is = [&](std::initializer_list<std::string_view> codes) {
    return std::ranges::find(codes, code) != codes.end();
  };
  const auto error = [&](Fault fault, std::string_view cause, std::string_view remedy) {
    return Error{fault, 0, describe_refusal(response, cause, detail, remedy)};
  };

  if (response.status == 404 && is({"NoSuchKey"})) {
    return {Fault::not_found, 0, "the bucket has no such object"};
  }
  if (is({"NoSuchBucket", "InvalidBucketName"})) {
    return error(Fault::failed, fmt::format("the bucket {} does not exist", quote(settings.bucket)),
                 "create it, or correct url and endpoint");
  }
  if (is({"RequestTimeTooSkewed"})) {
    return error(Fault::failed,
                 fmt::format("this machine's clock is {} the server's", describe_skew(response)),
                 "set it right, as with NTP");
  }
  if (is({"InvalidAccessKeyId"})) {
    return error(Fault::failed, "the access key was rejected", "check access_key and endpoint");
  }
  if (is({"SignatureDoesNotMatch"})) {
    return error(Fault::failed, "the secret key was rejected", "check secret_key");
  }
  if (is({"ExpiredToken", "InvalidToken", "TokenRefreshRequired"})) {
    return error(Fault::failed, "the session token is wrong or has expired",
                 "get new credentials and mount again");
  }
  if (code.ends_with("QuotaExceeded") || is({"InsufficientCapacity"}) || response.status == 507 ||
      (response.status != 429 && says_storage_is_full(code + " " + words))) {
    return error(Fault::no_space, "the storage is full", "free some space or raise its quota");
  }
  if (is({"RequestTimeout", "IncompleteBody", "BadDigest", "XAmzContentSHA256Mismatch",
          "OperationAborted"})) {
    return error(Fault::busy, "the request did not get through whole",
                 "if this lasts, check the network and any proxy");
  }
  if ((response.status == 400 || response.status / 100 == 3) && !region.empty() &&
      region != settings.region) {
    return error(Fault::failed,
                 fmt::format("the bucket is in the region {}, not {}", cite(region, settings),
                             quote(settings.region)),
                 "set region to that, and any endpoint to match");
  }
  if (is({"AuthorizationHeaderMalformed", "PermanentRedirect", "InvalidRegion", "InvalidRegionName",
          "IllegalLocationConstraintException"})) {
    return error(Fault::failed,
                 fmt::format("the server does not take the region {} or the form of the access key",
                             quote(settings.region)),
                 "check region, endpoint and access_key");
  }
  if (response.status == 401 || response.status == 403) {
    return error(Fault::failed, "access was denied",
                 "check the keys, and that they may get, put, delete and list in this bucket");
  }
  return explain_status(response, detail);
}

}  // namespace strewfs::http
