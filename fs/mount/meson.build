mount = declare_dependency(
  dependencies: [volume, json],
  link_with: static_library(
    'mount',
    'control.cpp',
    'mount_table.cpp',
    'operations.cpp',
    'requests.cpp',
    'session.cpp',
    'signals.cpp',
    'state_lock.cpp',
    cpp_args: '-DFUSE_USE_VERSION=312',
    dependencies: [volume, json, dependency('fuse3', version: '>=3.12')],
  ),
)
