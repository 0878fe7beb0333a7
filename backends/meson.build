backends = declare_dependency(
  dependencies: base,
  link_with: static_library(
    'backends',
    'directory.cpp',
    'fleet.cpp',
    'guard.cpp',
    'locations.cpp',
    'marker.cpp',
    'member.cpp',
    'policies.cpp',
    'removal.cpp',
    'remote_space.cpp',
    'reserve.cpp',
    'speedometer.cpp',
    dependencies: base,
  ),
)

subdir('http')
subdir('sftp')
