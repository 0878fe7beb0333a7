#if __has_include(<catch2/catch_session.hpp>)
#include <catch2/catch_session.hpp>
#else
#define CATCH_CONFIG_RUNNER
#include <catch2/catch.hpp>
#endif

#include <cstdlib>

#include "base/log.h"

int main(int argc, char** argv) {
  // Tests provoke many failures; their log lines would bury the results.
  strewfs::log::use_standard_error(secure_getenv("STREWFS_TEST_LOG") != nullptr);
  return Catch::Session().run(argc, argv);
}
