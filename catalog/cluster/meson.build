cluster = declare_dependency(
  dependencies: [catalog, http_backends],
  link_with: static_library(
    'cluster',
    'archiver.cpp',
    'board.cpp',
    'etcd.cpp',
    'gateway.cpp',
    'leases.cpp',
    'locks.cpp',
    'members.cpp',
    'posted_log.cpp',
    'session.cpp',
    'shared_log.cpp',
    dependencies: [catalog, http_backends, json, dependency('libcrypto')],
  ),
)
