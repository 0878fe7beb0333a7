#include "base/compression.h"

#include <zstd.h>

#include <memory>

namespace strewfs {

std::size_t compress_bound(std::size_t size) { return ZSTD_compressBound(size); }

std::optional<std::size_t> compress(Bytes plain, MutableBytes out) {
  constexpr int kFastLevel = 1;
  thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                                  ZSTD_freeCCtx);
  require(context != nullptr, "memory for a zstd context");
  const std::size_t size = ZSTD_compressCCtx(context.get(), out.data(), out.size(), plain.data(),
                                             plain.size(), kFastLevel);
  if (ZSTD_isError(size) != 0) return std::nullopt;
  return size;
}

Status decompress(Bytes frame, MutableBytes out) {
  thread_local const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                                  ZSTD_freeDCtx);
  require(context != nullptr, "memory for a zstd context");
  const std::size_t size =
      ZSTD_decompressDCtx(context.get(), out.data(), out.size(), frame.data(), frame.size());
  if (ZSTD_isError(size) != 0) return fail(Fault::corrupt, "zstd: {}", ZSTD_getErrorName(size));
  if (size != out.size()) {
    return fail(Fault::corrupt, "a zstd frame holds {} bytes instead of {}", size, out.size());
  }
  return {};
}

}  // namespace strewfs
