backends = declare_dependency(
  dependencies: base,
  link_with: static_library(
    'backends',
    'directory.cpp',
    'fleet.cpp',
    'marker.cpp',
    'member.cpp',
    dependencies: base,
  ),
)
