#include "fs/cli/passphrase_input.h"

#include <fcntl.h>
#include <openssl/evp.h>

#include <array>
#include <filesystem>

#include "base/descriptor.h"

namespace strewfs {
namespace {

constexpr std::string_view kPrompt = "prompt";

Result<std::string> prompt(bool is_new) {
  if (!Descriptor(open("/dev/tty", O_RDWR | O_CLOEXEC))) {
    return fail(Fault::invalid,
                "a passphrase is needed, and there is no terminal to ask on. Set passphrase = "
                "\"env:NAME\" or \"file:PATH\" under [volume].");
  }
  // OpenSSL turns the echo off, and on again even if a signal ends the wait.
  std::array<char, 1024> typed{};
  if (EVP_read_pw_string(typed.data(), typed.size() - 1,
                         is_new ? "New passphrase: " : "Passphrase: ", is_new ? 1 : 0) != 0) {
    return fail(Fault::invalid, "no passphrase was given, or the two differ. Nothing was changed.");
  }
  return std::string(typed.data());
}

}  // namespace

Result<std::optional<Secret>> passphrase_source(const std::string& flag_name,
                                                const std::string& typed,
                                                const std::optional<Secret>& fallback) {
  if (typed.empty()) return fallback;
  Secret source = TRY(Secret::parse(typed, std::filesystem::current_path(), flag_name));
  if (source.source != Secret::Source::literal || source.text == kPrompt) return source;
  return fail(Fault::invalid,
              "{} takes prompt, env:NAME or file:PATH; other users can see a command line.",
              flag_name);
}

Result<std::string> get_passphrase(const std::optional<Secret>& source, bool is_new) {
  const bool ask =
      !source || (source->source == Secret::Source::literal && source->text == kPrompt);
  std::string passphrase = TRY(ask ? prompt(is_new) : source->reveal());
  if (passphrase.empty())
    return fail(Fault::invalid, "the passphrase is empty. Nothing was changed.");
  return passphrase;
}

}  // namespace strewfs
