backends = declare_dependency(
  dependencies: base,
  link_with: static_library(
    'backends',
    'directory.cpp',
    'fleet.cpp',
    'marker.cpp',
    'member.cpp',
    'policies.cpp',
    dependencies: base,
  ),
)

subdir('http')
subdir('sftp')
