#include "tests/fs/cli/config/config_folder.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

TEST_CASE_METHOD(ConfigFolder, "one backend is a whole config") {
  const Config config = accepted(backends(1));
  CHECK(config.path == file());
  CHECK(config.key_file == at("volume.key"));
  CHECK(config.state_dir == at("state"));
  CHECK(config.state_dir_where == file());
  CHECK_FALSE(config.passphrase);
  CHECK(config.compress);
  CHECK(config.fsync_to_backends);
  CHECK_FALSE(config.backends.at(0).capacity);
  CHECK_FALSE(std::filesystem::exists(at("b1")));
}

TEST_CASE_METHOD(ConfigFolder, "every key reaches its field") {
  const Config config = accepted(R"([volume]
key_file = "keys/k"
state_dir = "/var/lib/strewfs/"
passphrase = "file:keys/phrase"
cache_size = "1 GB"
spool_size = "32m"
code = "Copies:2"
compression = "NONE"
fsync = " Local "
keep_history = "2 days"
io_timeout = "5s"
repair_after = "1h"
[target]
availability = "99.99%"
survive = 0
survive_loss_of = ["Site", "site"]
[backends.zulu]
url = "file:///mnt/z"
availability = "95%"
capacity = "2TB"
domains = { Site = "Home", rack = 7 }
storage_cost = 6.5
egress_cost = 10
max_connections = 256
[backends.alpha]
url = "a"
domains.site = "work"
[domains.site.HOME]
availability = 0.999
)");
  CHECK(config.key_file == at("keys/k"));
  CHECK(config.state_dir == "/var/lib/strewfs");
  CHECK(config.state_dir_where == file() + ":3");
  CHECK(config.passphrase.value().text == at("keys/phrase"));
  CHECK(config.passphrase.value().where == file() + ":4");
  CHECK(config.cache_size == 1'000'000'000);
  CHECK(config.spool_size == 32 * kMiB);
  CHECK(config.code.to_string() == "copies:2");
  CHECK_FALSE(config.compress);
  CHECK_FALSE(config.fsync_to_backends);
  CHECK(config.keep_history == 48h);
  CHECK(config.io_timeout == 5s);
  CHECK(config.repair_after == 1h);
  CHECK(config.target_unavailability == 0.0001);
  CHECK(config.survive == 0);
  CHECK(config.survive_loss_of == std::vector<std::string>{"site"});
  CHECK(config.domain_unavailability.at("site").at("home") == 0.001);

  REQUIRE(config.backends.size() == 2);
  const BackendConfig& first = config.backends[0];
  CHECK(first.name == "zulu");
  CHECK(first.where == file() + ":18");
  CHECK(first.address.path == "/mnt/z");
  CHECK(first.unavailability == 0.05);
  CHECK(first.capacity == 2'000'000'000'000);
  CHECK(first.domains == decltype(first.domains){{"rack", "7"}, {"site", "home"}});
  CHECK(first.storage_cost == 6.5);
  CHECK(first.egress_cost == 10);
  CHECK(first.max_connections == 256);
}

TEST_CASE_METHOD(ConfigFolder, "numbers work with and without quotes") {
  const Config config = accepted(R"(
volume = { cache_size = 1_000_000, spool_size = 1e10, keep_history = 0 }
target = { availability = 0.999999999999, survive = "0" }
backends.z = { url = "z", availability = 99.9, storage_cost = "1.5" }
backends.a = { url = "a" }
)");
  CHECK(config.cache_size == 1'000'000);
  CHECK(config.spool_size == 10'000'000'000);
  CHECK(config.keep_history == 0s);
  CHECK(config.target_unavailability == 1e-12);
  CHECK(config.survive == 0);
  CHECK(config.backends.at(0).unavailability == 0.001);
  CHECK(config.backends.at(0).storage_cost == 1.5);
}

TEST_CASE_METHOD(ConfigFolder, "a wrong key or value gets its line, cause and remedy") {
  const auto [heading, line, message] = GENERATE(table<std::string, std::string, std::string>({
      {"[volume]", "cache_szie = 1", R"("cache_szie" in [volume]. Did you mean "cache_size"?)"},
      {"[volume]", "State-Dir = 1", R"(Did you mean "state_dir"?)"},
      {"[volume]", "timeout = 1", R"(Did you mean "io_timeout"?)"},
      {"[volume]", "survive = 1", "It belongs under [target]."},
      {"[volume]", "survives = 1", R"(Did you mean "survive", under [target]?)"},
      {"[volume]", "availability = 1", "under [target] or under [backends.NAME] or"},
      {"[target]", "colour = 1",
       R"(use "availability", "survive", "survive_loss_of", "optimize" or "max_yearly_loss".)"},
      {"[target]", R"("\u001b[2J" = 1)", R"(unknown key "\x1b[2J")"},
      {"", "code = 'auto'", "It belongs under [volume]."},
      {"", "[volumes]", R"(unknown table "volumes". Did you mean "volume"?)"},
      {"", "[backend.a]\nurl = 'a'", R"(Did you mean "backends"?)"},
      {"", "[backends.my.disk]\nurl = 'a'", "quotes around a name that has a dot"},
      {"[backends.a]", "uri = 'a'", R"(Did you mean "url"?)"},
      {"[backends.a]", "uri = 's3://a'\nregion = 'r'", R"(Did you mean "url"?)"},
      {"[volume]", "region = 'r'", "It belongs under [backends.NAME]."},
      {"[domains.site.home]", "availabilty = 1", R"(Did you mean "availability"?)"},
      {"", "[cluster]\netcd = []", "[cluster] names no etcd"},
      {"[cluster]", "etcd = ['ftp://a']", "https://"},
      {"[cluster]", "lease = '1s'", "Make it at least"},
      {"[cluster]", "lease = '2h'", "Keep it to an hour"},
      {"[cluster]", "ectd = 'a'", R"(Did you mean "etcd"?)"},
      {"", "[cluster]\netcd = 'a'\ncert_file = 'c'", "lacks its key_file"},
      {"", "[cluster]\netcd = 'a'\n[volume]\nfsync = 'local'", R"(Remove fsync = "local".)"},
      {"", "[backends.a]", R"(backend "a" has no url)"},
      {"", "[backends.'']\nurl = 'a'", "cannot name a backend"},
      {"", "volume = 1", "cannot be a number. Write it like [volume]."},
      {"[backends]", "a = '/mnt/a'", "cannot be a string. Write it like [backends.NAME]."},
      {"[domains.site]", "availability = 1", "Write it like [domains.KIND.NAME]."},
      {"[volume]", "compression = true", R"(true or false. Write it like "zstd" or "none".)"},
      {"[volume]", "compression = 'gzip'", R"(cannot be "gzip". Use "zstd" or "none".)"},
      {"[volume]", "state_dir = ['a']", "cannot be a list"},
      {"[volume]", "io_timeout = 00:01:00", "cannot be a date or time"},
      {"[volume]", "io_timeout = 60", "needs a unit"},
      {"[volume]", "io_timeout = '0s'", "Make it at least"},
      {"[volume]", "spool_size = '32MB'", R"(only 30.5 MiB. Make it at least "32 MiB".)"},
      {"[volume]", "cache_size = -1", "negative"},
      {"[volume]", "cache_size = 1e300", "under 16 EiB"},
      {"[volume]", "cache_size = inf", "is not a size"},
      {"[volume]", "code = 'xcode:6'", "prime"},
      {"[target]", "availability = '99,9%'", "comma"},
      {"[target]", "survive = -1", "a whole number from 0"},
      {"[target]", "survive = 1.5", "a whole number from 0"},
      {"[target]", "survive = 4294967296", "a whole number from 0"},
      {"[target]", "survive_loss_of = [['site']]", "cannot be a list"},
      {"[backends.a]", "max_connections = 0", "from 1 to 256"},
      {"[backends.a]", "max_connections = 257", "from 1 to 256"},
      {"[backends.a]", "capacity = 2", "capacity is only 2 B"},
      {"[backends.a]", "storage_cost = nan", "from 0 up"},
      {"[backends.a]", "egress_cost = -1", "from 0 up"},
      {"[backends.a]", "domains = 'home'", R"(domains = { site = "home" })"},
      {"[backends.a]", "domains = { site = '' }", "empty name"},
      {"[backends.a]", "domains = { site = 'a', Site = 'b' }", "given twice"},
  }));
  CAPTURE(line);
  CHECK_THAT(refusal(heading + "\n" + line + "\n" + backends(1), 2), says(message));
}

TEST_CASE_METHOD(ConfigFolder, "[cluster] takes endpoints, certificates and a lease") {
  CHECK_FALSE(accepted(backends(1)).cluster);
  const std::string text = R"([cluster]
etcd = ["a.example.net:2379", "http://B.example.net:2379/", "https://a.example.net:2379"]
ca_file = "/tls/ca.crt"
cert_file = "/tls/me.crt"
key_file = "/tls/me.key"
lease = "30s"
)";
  const cluster::Settings wanted{{"https://a.example.net:2379", "http://b.example.net:2379"},
                                 "/tls/ca.crt",
                                 "/tls/me.crt",
                                 "/tls/me.key",
                                 30s};
  CHECK((accepted(text + backends(1)).cluster == wanted));
}

TEST_CASE_METHOD(ConfigFolder, "the first mistake in the file is the one reported") {
  CHECK_THAT(refusal("[volume]\nzzz = 1\naaa = 1\n", 2), says("zzz"));
}

TEST_CASE_METHOD(ConfigFolder, "there are from 1 to 256 backends") {
  CHECK_THAT(refusal("", 0), says("no backends"));
  CHECK_THAT(refusal("[backends]", 0), says("no backends"));
  CHECK(accepted(backends(256)).backends.size() == 256);
  CHECK_THAT(refusal(backends(257), 513), says("257 backends"));
}

TEST_CASE_METHOD(ConfigFolder, "a backend has up to 16 kinds of domain") {
  std::string text = backends(1);
  for (int kind = 0; kind < 16; ++kind) text += fmt::format("domains.kind{} = 'a'\n", kind);
  CHECK(accepted(text).backends.at(0).domains.size() == 16);
  CHECK_THAT(refusal(text + "domains.more = 'a'", 19), says("17 kinds"));
}

TEST_CASE_METHOD(ConfigFolder, "a domain that no backend is in is refused, not left out") {
  const std::string name = GENERATE("site.hom", "sites.home");
  const std::string text = backends(1) + "domains.site = 'home'\n[domains]\n";
  CHECK_THAT(refusal(text + name + ".availability = '99%'", 5), says("no backend has"));
}

}  // namespace
}  // namespace strewfs::test
