libssh = dependency('libssh', version: '>=0.10')
sftp_backend = declare_dependency(
  dependencies: base,
  link_with: static_library(
    'sftp_backend',
    'channel.cpp',
    'driver.cpp',
    'listing.cpp',
    'login.cpp',
    'options.cpp',
    'packets.cpp',
    'pool.cpp',
    'reading.cpp',
    'session.cpp',
    'socket.cpp',
    'ssh.cpp',
    'writing.cpp',
    dependencies: [base, libssh],
  ),
)
