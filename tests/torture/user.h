#pragma once

#include <functional>
#include <optional>
#include <string>

#include "tests/support/random.h"
#include "tests/torture/model.h"

namespace strewfs::test::torture {

// Works at random in a directory of its own, and keeps the model of it. For one thread at a time.
class User {
 public:
  User(Ledger& ledger, InodeId home, std::uint64_t seed)
      : ledger_(ledger), home_(home), random_(seed) {}

  [[nodiscard]] InodeId home() const { return home_; }
  [[nodiscard]] History& history() { return history_; }
  [[nodiscard]] const History& history() const { return history_; }

  // Makes calls until `stop`. Wrong bytes are a failure; so is any error, unless `may_fail`.
  [[nodiscard]] Status work(Volume& volume, bool may_fail, const std::stop_token& stop);

  [[nodiscard]] std::uint64_t calls() const { return calls_; }

 private:
  // A file that stays open, whatever becomes of its names.
  struct OpenFile {
    InodeId id = 0;
    std::shared_ptr<const Content> content;
  };

  [[nodiscard]] Status act();
  [[nodiscard]] Status act_on_name(const std::string& path);
  [[nodiscard]] Status act_on_file(const std::string& path);

  [[nodiscard]] Status create(const std::string& path, const Content& content);
  [[nodiscard]] Status link(const std::string& from, const std::string& to);
  [[nodiscard]] Status remove(const std::string& path);
  [[nodiscard]] Status rename(const std::string& from, const std::string& to);
  [[nodiscard]] Status write(const std::string& path, InodeId file);
  [[nodiscard]] Status punch(const std::string& path, InodeId file);
  [[nodiscard]] Status copy(const std::string& path, InodeId file);
  [[nodiscard]] Status verify(InodeId file, const Content& wanted);
  [[nodiscard]] Status sync(Durability durability);
  void close();

  // These make one call, and if it succeeds note what `expect` makes of the state before.
  [[nodiscard]] Status change(const std::function<Status()>& call,
                              const std::function<void(Picture&)>& expect);
  [[nodiscard]] Status edit(const std::string& path, const std::function<Status()>& call,
                            const std::function<void(Content&)>& expect);

  [[nodiscard]] std::string any_path();
  [[nodiscard]] std::optional<std::string> any_file();
  [[nodiscard]] Result<Tree::Name> name_of(const std::string& path);
  [[nodiscard]] Result<InodeId> inode_of(const std::string& path);

  Ledger& ledger_;
  InodeId home_;
  Random random_;
  History history_;
  Volume* volume_ = nullptr;
  std::optional<OpenFile> open_;
  std::optional<Error> wrong_bytes_;
  std::uint64_t calls_ = 0;
};

}  // namespace strewfs::test::torture
