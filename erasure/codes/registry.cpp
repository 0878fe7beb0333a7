#include <map>
#include <memory>
#include <mutex>
#include <utility>

#include "base/error.h"
#include "erasure/code.h"
#include "erasure/codes/copies.h"
#include "erasure/codes/reed_solomon.h"
#include "erasure/codes/xcode.h"

namespace strewfs {
namespace {

struct Registry {
  std::mutex mutex;
  std::map<CodeSpec, std::unique_ptr<const Code>> codes;
};

std::unique_ptr<Code> make_code(CodeSpec spec) {
  switch (spec.kind) {
    case CodeKind::copies:
      return make_copies(spec.n);
    case CodeKind::reed_solomon:
      return make_reed_solomon(spec.k, spec.n);
    case CodeKind::xcode:
      return make_xcode(spec.n);
  }
  std::unreachable();
}

}  // namespace

const Code& Code::of(CodeSpec spec) {
  require(spec.valid(), "a valid code");
  // Never destroyed: other threads may still be using a code while the process exits.
  static Registry& registry = *new Registry;
  const std::scoped_lock lock(registry.mutex);
  std::unique_ptr<const Code>& code = registry.codes[spec];
  if (!code) code = make_code(spec);
  return *code;
}

}  // namespace strewfs
