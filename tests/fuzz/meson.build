fuzz_needs = [catalog, erasure, http_backends, sftp_backend, mount]
fuzz_targets = declare_dependency(
  dependencies: fuzz_needs,
  link_with: static_library(
    'fuzz_targets',
    'protocols.cpp',
    'stored.cpp',
    dependencies: fuzz_needs,
    override_options: test_options,
  ),
)
suites += {'fuzz': [files('targets_test.cpp'), [fuzz_targets]]}

# Only scripts/fuzz builds it, with clang.
executable(
  'fuzzer',
  'fuzzer.cpp',
  dependencies: fuzz_targets,
  link_args: '-fsanitize=fuzzer',
  build_by_default: false,
)
