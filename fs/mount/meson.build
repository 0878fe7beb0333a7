mount = declare_dependency(
  dependencies: [volume, json],
  link_with: static_library(
    'mount',
    'control.cpp',
    'metrics.cpp',
    'metrics_server.cpp',
    'mount_table.cpp',
    'operations.cpp',
    'replies.cpp',
    'request_loop.cpp',
    'requests.cpp',
    'session.cpp',
    'signals.cpp',
    'state_lock.cpp',
    cpp_args: '-DFUSE_USE_VERSION=312',
    dependencies: [volume, json, dependency('cpp-httplib'), dependency('fuse3', version: '>=3.12')],
  ),
)
