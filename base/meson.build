base_needs = [dependency('fmt'), dependency('threads')]
base = declare_dependency(
  include_directories: root,
  dependencies: base_needs,
  link_with: static_library(
    'base',
    'buffer.cpp',
    'checksum.cpp',
    'code_spec.cpp',
    'compression.cpp',
    'crypto.cpp',
    'disk.cpp',
    'envelope.cpp',
    'error.cpp',
    'log.cpp',
    'real_disk.cpp',
    'text.cpp',
    'time_text.cpp',
    'units.cpp',
    'worker_pool.cpp',
    include_directories: root,
    dependencies: [base_needs, dependency('libcrypto'), dependency('spdlog'), isal, zstd],
  ),
)
